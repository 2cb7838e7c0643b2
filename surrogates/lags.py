"""The effect of a path on a series, as a function of the lag that changes slowly over time.

A slope for each pair of steps needs as many runs as the path has steps. These slopes share a few
coefficients, which every step of every run informs.
"""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .emulator import OutputEmulator

DRIFTS = np.array([1.0, 0.4, 0.2])  # the prior size of each cosine over time
RIDGES = np.array([1e-3, 1e-2, 0.1, 1.0, 10.0, 1e3])
FOLDS = 4
MOST_WORK = 5e8  # multiplications in a fit


class Lagged(NamedTuple):
    """A path's entries in the inputs, and for each output the one that is then in force."""

    where: slice
    current: np.ndarray


class LagModel:
    """Distributed lags of each path on each series, which lists its outputs."""

    def __init__(self, paths: Sequence[Lagged], series: Sequence[np.ndarray]) -> None:
        self._paths, self._series = paths, series
        self._filters = [_filters(path.where.stop - path.where.start) for path in paths]
        self._count = sum(len(filters) for filters in self._filters)

    def _drifts(self, runs: int) -> np.ndarray:
        """As many as there is time for."""
        rows, solves = runs * sum(map(len, self._series)), len(self._series) * FOLDS * len(RIDGES)
        sizes = self._count * np.arange(1.0, len(DRIFTS) + 1)
        return DRIFTS[rows * sizes**2 + solves * sizes**3 < MOST_WORK]

    def slopes(self, x: np.ndarray, y: np.ndarray, rest: OutputEmulator) -> np.ndarray:
        """Inputs × outputs, by generalised least squares: ``rest`` models what they leave over."""
        slopes, drifts = np.zeros((x.shape[1], y.shape[1])), self._drifts(len(x))
        if not drifts.size:
            return slopes
        x, y = rest.decorrelated(x), rest.decorrelated(y)
        filtered = [
            f @ x[:, path.where].T for path, f in zip(self._paths, self._filters, strict=True)
        ]
        for places in self._series:
            time = (np.arange(places.size) + 0.5) / places.size
            waves = drifts[:, None] * np.cos(np.pi * np.arange(drifts.size)[:, None] * time)
            now = [path.current[places] for path in self._paths]
            weights = 1 / rest.standard_deviations(places)
            features = np.concatenate([f[:, at] for f, at in zip(filtered, now, strict=True)]).T
            features = features[..., None] * (weights[..., None] * waves.T)[:, :, None]
            coefficients = _ridge_by_runs(
                features.reshape(len(x), places.size, -1), y[:, places] * weights
            )
            at_output = coefficients.reshape(self._count, -1) @ waves
            for path, filters, at in zip(self._paths, self._filters, now, strict=True):
                of_path, at_output = np.split(at_output, [len(filters)])
                slopes[path.where, places] = np.einsum("ko,koe->eo", of_path, filters[:, at])
        return slopes


def _filters(size: int) -> np.ndarray:
    """Filters × steps × earlier steps: sums over the latest 1, 2, 4, ... steps, with soft ends."""
    knots = np.append(0, 2 ** np.arange(np.ceil(np.log2(size)) + 1))
    lags = np.arange(size)[:, None] - np.arange(size)
    filters = np.array([np.interp(lags, knots, knots <= knot, left=0) for knot in knots])
    return np.asarray(filters / np.sqrt(filters.sum(axis=2).mean(axis=1))[:, None, None])


def _ridge_by_runs(features: np.ndarray, targets: np.ndarray) -> np.ndarray:
    """Ridge coefficients for runs × outputs × features. A run's outputs err together, so the
    penalty is the one that best predicts whole runs left out."""
    folds = [features[i::FOLDS].reshape(-1, features.shape[2]) for i in range(FOLDS)]
    grams = np.array([rows.T @ rows for rows in folds])
    sums = np.array([targets[i::FOLDS].ravel() @ rows for i, rows in enumerate(folds)])
    gram, total = grams.sum(axis=0), sums.sum(axis=0)
    ridges = RIDGES[:, None, None] * np.eye(len(gram)) * (np.trace(gram) / len(gram) or 1.0)
    fits = np.linalg.solve(gram - grams + ridges[:, None], (total - sums)[None, ..., None])
    errors = (fits * (grams @ fits - 2 * sums[..., None])).sum(axis=(1, 2, 3))
    return np.asarray(np.linalg.solve(gram + ridges[errors.argmin()], total))
