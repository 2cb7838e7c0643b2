"""A local Gaussian process for many outputs at once.

All outputs share one kernel (linear plus squared-exponential), so one factorisation serves them
all. Each has its own noise level. Inputs are given relative to the point of interest, and runs far
from it count as noisier, which keeps their curvature from bending the fit there.
"""

from typing import NamedTuple

import numpy as np
from scipy.linalg import eigh

_NUGGETS = 10.0 ** np.arange(-12, 2.6, 0.5)  # an output's noise variance, beside the kernel's


class Shape(NamedTuple):
    """The kernel's hyperparameters, as powers of 2, in units of the nearest runs' distance.

    Attributes:
        length: The squared exponential's length scale.
        curvature: Its variance, beside the linear term's.
        reach: The distance beyond which runs count as noisier.
    """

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
        self._run_weights = run_weights = 1 / np.sqrt(1 + (self._squares / 4.0**shape.reach) ** 3)
        spectrum, self._basis = eigh(
            self._kernel(inputs) * np.outer(run_weights, run_weights),
            driver="evd",
            check_finite=False,
        )
        # In the kernel's eigenbasis each output's likelihood is a sum, for any noise level.
        self._variances = np.maximum(spectrum, 0.0) + 1e-15 * spectrum[-1] + _NUGGETS[:, None]
        self.fit(outputs)

    def fit(self, outputs: np.ndarray) -> None:
        """Take other outputs at the same inputs."""
        run_weights, basis, variances = self._run_weights, self._basis, self._variances
        self._mean, projected = self._weighted_mean(outputs), self.decorrelated(outputs)
        levels = (1 / variances) @ projected**2
        fits = np.log(levels + 1e-300) + np.log(variances).mean(axis=1)[:, None]
        self._chosen = chosen = fits.argmin(axis=0)
        self._levels = levels[chosen, np.arange(chosen.size)] / len(run_weights)
        solved = basis @ (projected / variances[chosen].T)
        self._coefficients = run_weights[:, None] * solved
        self.errors = solved / (basis**2 @ (1 / variances).T)[:, chosen] / run_weights[:, None]

    def _weighted_mean(self, columns: np.ndarray) -> np.ndarray:
        return np.asarray(self._run_weights**2 @ columns / (self._run_weights**2).sum())

    def decorrelated(self, columns: np.ndarray) -> np.ndarray:
        """Runs × anything, turned so that the rows of an output are independent."""
        return np.asarray(
            self._basis.T @ (self._run_weights[:, None] * (columns - self._weighted_mean(columns)))
        )

    def standard_deviations(self, which: np.ndarray) -> np.ndarray:
        """The standard deviation of those rows for these outputs; none is far below the others."""
        deviations = np.sqrt(self._variances[self._chosen[which]].T * self._levels[which])
        return np.asarray(
            deviations
            + np.median(deviations, axis=1, keepdims=True)
            + 1e-12 * deviations.max()
            + 1e-100
        )

    def _squared_exponential(self, points: np.ndarray, products: np.ndarray) -> np.ndarray:
        apart = (points**2).sum(axis=1)[:, None] + self._squares - 2 * products
        return np.asarray(self._curvature * np.exp(-0.5 * np.maximum(apart, 0.0) / self._length**2))

    def _kernel(self, points: np.ndarray) -> np.ndarray:
        products = points @ self._inputs.T
        return np.asarray(10.0 + products + self._squared_exponential(points, products))

    def predict(self, points: np.ndarray) -> np.ndarray:
        return np.asarray(self._mean + self._kernel(points) @ self._coefficients)

    def variance(self, points: np.ndarray) -> np.ndarray:
        """Of each prediction (points × outputs), without the noise of a run."""
        basis, variances, chosen = (
            self._run_weights[:, None] * self._basis,
            self._variances,
            self._chosen,
        )
        prior = 10.0 + (points**2).sum(axis=1) + self._curvature
        left = prior[:, None] - (self._kernel(points) @ basis) ** 2 @ (1 / variances).T
        return np.asarray(np.maximum(left, 0.0)[:, chosen] * self._levels)

    def jacobian(self, point: np.ndarray, directions: np.ndarray) -> np.ndarray:
        """The outputs' derivatives (outputs × directions) along each column of ``directions``."""
        correlated = self._squared_exponential(point[None], (self._inputs @ point)[None])[0]
        slopes = self._inputs + correlated[:, None] * (self._inputs - point) / self._length**2
        return np.asarray(self._coefficients.T @ (slopes @ directions))
