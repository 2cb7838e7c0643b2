"""Sampling a posterior whose prior is standard normal, and densities made of weighted points."""

from collections.abc import Callable

import numpy as np
from scipy.optimize import brentq
from scipy.spatial import KDTree
from scipy.special import logsumexp

from .likelihood import normalised

LogDensity = Callable[[np.ndarray], np.ndarray]


def log_prior(z: np.ndarray) -> np.ndarray:
    return np.asarray(-0.5 * (z**2 + np.log(2 * np.pi)).sum(axis=-1))


def effective_size(weights: np.ndarray) -> float:
    return float(weights.sum() ** 2 / (weights**2).sum())


def resample(weights: np.ndarray, count: int, rng: np.random.Generator) -> np.ndarray:
    """Indices by systematic resampling, in random order."""
    places = (rng.random() + np.arange(count)) / count
    return rng.permutation(
        np.searchsorted(weights.cumsum() / weights.sum(), places).clip(max=len(weights) - 1)
    )


def largest_power(log_factor: np.ndarray, size: float, most: float) -> float:
    """The largest power of a factor, up to ``most``, that leaves this effective sample size."""

    def surplus(power: float) -> float:
        return effective_size(normalised(power * log_factor)) - size

    if surplus(most) >= 0:
        return most
    return (
        float(np.exp(brentq(lambda p: surplus(np.exp(p)), -60, np.log(most))))
        if surplus(np.exp(-60)) > 0
        else 0.0
    )


def tempered_smc(
    log_likelihood: LogDensity,
    start: np.ndarray,
    rng: np.random.Generator,
    count: int,
    moves: int = 8,
    power: float = 1.0,
) -> tuple[np.ndarray, float]:
    """``count`` samples of prior × likelihood^power, from prior draws ``start``.

    Also returns the share of samples that the last moves left distinct. Moves follow differences
    between particles, which takes them between modes and along ridges.
    """
    z, values, heat = start, log_likelihood(start), 0.0
    if not np.isfinite(values).any():
        return start[resample(np.ones(len(start)), count, rng)], 0.0
    for _ in range(60):
        alive = np.isfinite(values)
        z, values = z[alive], values[alive]
        step = largest_power(values, 0.5 * len(z), power - heat)
        heat, last = heat + step, step >= power - heat
        chosen = resample(normalised(step * values), count if last else len(start), rng)
        z, values = z[chosen], values[chosen]
        for _ in range(3 * moves if last else moves):
            a, b = rng.integers(len(z), size=(2, len(z)))
            scale = np.minimum(10 ** rng.uniform(-1.7, 0.2, (len(z), 1)), 1.0)
            trial = z + scale * (z[a] - z[b] + 0.01 * z.std(axis=0) * rng.normal(size=z.shape))
            trial_values = log_likelihood(trial)
            gain = max(heat, 1e-300) * (trial_values - values) + log_prior(trial) - log_prior(z)
            taken = np.log(rng.random(len(z))) < gain
            z, values = np.where(taken[:, None], trial, z), np.where(taken, trial_values, values)
        if last:
            break
    z = z[resample(np.ones(len(z)), count, rng)]
    return z, len(np.unique(z[:, 0])) / count * float(last)


class Kernels:
    """A mixture of Gaussians, one on each weighted point and shaped like its neighbours."""

    def __init__(self, points: np.ndarray, weights: np.ndarray, width: float = 1.0) -> None:
        self._points, self._weights = points, weights / weights.sum()
        count, size = points.shape
        spread = points.std(axis=0) if count > 1 else np.ones(size)
        spread = np.maximum(spread, 1e-9)
        near = min(count, max(count // 5, 5 * size, 10))
        neighbours = points[
            KDTree(points / spread).query(points / spread, near)[1].reshape(count, -1)
        ]
        offsets = neighbours - neighbours.mean(axis=1, keepdims=True)
        covariances = offsets.transpose(0, 2, 1) @ offsets / max(near - 1, 1)
        ridge = np.diag(spread**2) * (1e-5 if near > 2 * size else 0.3)
        self._roots = width * np.linalg.cholesky(covariances + ridge)

    def sample(self, count: int, rng: np.random.Generator) -> np.ndarray:
        chosen = resample(self._weights, count, rng)
        noise = rng.normal(size=(count, self._points.shape[1]))
        return np.asarray(
            self._points[chosen] + np.einsum("nij,nj->ni", self._roots[chosen], noise)
        )

    def log_density(self, z: np.ndarray) -> np.ndarray:
        volumes = np.log(np.diagonal(self._roots, axis1=1, axis2=2)).sum(axis=1)
        standard = (z - self._points[:, None]) @ np.linalg.inv(self._roots).transpose(0, 2, 1)
        return np.asarray(
            logsumexp(log_prior(standard) - volumes[:, None], b=self._weights[:, None], axis=0)
        )


def smoothed(
    points: np.ndarray, weights: np.ndarray, count: int, rng: np.random.Generator
) -> np.ndarray:
    """Equally weighted samples near weighted points, with the same mean and spread."""
    width = effective_size(weights) ** (-1 / (points.shape[1] + 4))
    samples = Kernels(points, weights, width).sample(count, rng)
    mean = np.average(points, axis=0, weights=weights)
    spread = np.sqrt(np.average((points - mean) ** 2, axis=0, weights=weights))
    return np.asarray(
        mean + (samples - mean) * np.where(spread > 0, spread / samples.std(axis=0), 1.0)
    )
