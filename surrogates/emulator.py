"""A local emulator of many outputs at once.

All outputs share one kernel (linear plus squared-exponential), so one factorisation serves them
all. Each has its own noise level. Inputs are given relative to the point of interest, and runs far
from it count as noisier, which keeps their curvature from bending the fit there.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

_RIDGES = 10.0 ** np.arange(-12, 2.6, 0.5)


class Shape(NamedTuple):
    """The kernel's settings, as powers of 2. Distances are in units of the nearest runs' spread."""

    length: float = 2.0
    curvature: float = 2.0
    reach: float = 1.0

    def nudged(self, attempt: int) -> "Shape":
        """A neighbouring shape. Successive attempts go down and up in each setting."""
        which, by = attempt // 2 % 3, 1 if attempt % 2 else -1
        low, high = ((-1, 5), (-6, 14), (-1, 5))[which]
        values = list(self)
        values[which] = float(np.clip(values[which] + by * (1, 3, 1)[which], low, high))
        return Shape(*values)


class OutputEmulator:
    """Fitted to ``outputs`` (runs × outputs) at ``inputs`` (runs × features).

    Attributes:
        errors: Each run's leave-one-out errors.
    """

    def __init__(self, inputs: np.ndarray, outputs: np.ndarray, shape: Shape) -> None:
        self._inputs, self._squares = inputs, (inputs**2).sum(axis=1)
        self._length, self._curvature = 2.0**shape.length, 2.0**shape.curvature
        trust = 1 / np.sqrt(1 + (self._squares / 4.0**shape.reach) ** 3)
        self._mean = trust**2 @ outputs / (trust**2).sum()
        spectrum, basis = eigh(
            self._kernel(inputs) * np.outer(trust, trust), driver="evd", check_finite=False
        )
        spectrum = np.maximum(spectrum, 0.0) + 1e-15 * spectrum[-1]
        projected = basis.T @ (trust[:, None] * (outputs - self._mean))
        # In the kernel's eigenbasis each output's likelihood is a sum, for any noise level.
        variances = spectrum + _RIDGES[:, None]
        fits = (
            np.log((1 / variances) @ projected**2 + 1e-300)
            + np.log(variances).mean(axis=1)[:, None]
        )
        chosen = fits.argmin(axis=0)
        solved = basis @ (projected / variances[chosen].T)
        self._weights = trust[:, None] * solved
        self.errors = solved / (basis**2 @ (1 / variances).T)[:, chosen] / trust[:, None]

    def _bumps(self, points: np.ndarray, products: np.ndarray) -> np.ndarray:
        apart = (points**2).sum(axis=1)[:, None] + self._squares - 2 * products
        return np.asarray(self._curvature * np.exp(-0.5 * np.maximum(apart, 0.0) / self._length**2))

    def _kernel(self, points: np.ndarray) -> np.ndarray:
        products = points @ self._inputs.T
        return np.asarray(10.0 + products + self._bumps(points, products))

    def predict(self, points: np.ndarray) -> np.ndarray:
        return np.asarray(self._mean + self._kernel(points) @ self._weights)

    def jacobian(self, point: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """The outputs' derivatives (outputs × directions) along each column of ``directions``."""
        bumps = self._bumps(point[None], (self._inputs @ point)[None])[0]
        slopes = self._inputs + bumps[:, None] * (self._inputs - point) / self._length**2
        return np.asarray(self._weights.T @ (slopes @ directions))
