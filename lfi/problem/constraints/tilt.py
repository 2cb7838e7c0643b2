"""A density on a small cube, as a map from uniform quantiles (Rosenblatt's transformation)."""

from collections.abc import Callable

import numpy as np

CELLS = {1: 2**16, 2: 512, 3: 64}  # along each axis, by the number of axes
ROUGH = 0.2  # the mean change between neighbouring cells, beyond which the grid is too coarse


class Tilt:
    """The density is taken to be constant within each cell of a grid.

    Attributes:
        fine: Whether the grid is fine enough to follow it.
    """

    def __init__(self, density: Callable[[np.ndarray], np.ndarray], size: int) -> None:
        self._count = count = CELLS[size]
        weights = density((np.moveaxis(np.indices((count,) * size), 0, -1) + 0.5) / count)
        change = max(np.abs(np.diff(weights, axis=axis)).sum() for axis in range(size))
        self.fine = bool(change < ROUGH * weights.sum())
        weights = weights + 1e-6 * weights.mean() + 1e-300
        # A row for each cell of the earlier axes. Adding its number makes all rows one rising list.
        self._chances = []
        for axis in range(size):
            rows = weights.reshape(count**axis, count, -1).sum(axis=2).cumsum(axis=1)
            self._chances.append(np.append(0, rows / rows[:, -1:] + np.arange(len(rows))[:, None]))

    def draw(self, quantiles: np.ndarray) -> np.ndarray:
        x, row = np.empty(quantiles.shape), np.zeros(quantiles.shape[:-1], int)
        for axis, chances in enumerate(self._chances):
            place = np.interp(row + quantiles[..., axis], chances, np.arange(len(chances)))
            x[..., axis] = (place / self._count - row).clip(0, 1)
            row = self._next(row, x[..., axis])
        return x

    def quantiles(self, x: np.ndarray) -> np.ndarray:
        """The inverse of :meth:`draw`."""
        quantiles, row = np.empty(x.shape), np.zeros(x.shape[:-1], int)
        for axis, chances in enumerate(self._chances):
            place = (row + x[..., axis]) * self._count
            quantiles[..., axis] = np.interp(place, np.arange(len(chances)), chances) - row
            row = self._next(row, x[..., axis])
        return quantiles

    def _next(self, row: np.ndarray, x: np.ndarray) -> np.ndarray:
        return np.asarray(row * self._count + np.clip(x * self._count, 0, self._count - 1), int)
