"""Metropolis–Hastings proposals for a whole population of particles.

A move gives a trial for each particle, and the log of the chance of the way back over that of the
way there.
"""

from collections.abc import Callable
from functools import partial

import numpy as np

from .priors import Prior
from .walks import Walk

Move = Callable[[np.ndarray, np.random.Generator], tuple[np.ndarray, np.ndarray]]

ALONE = 0.25  # the share of the steps beside paths that move one plain value


def moves_for(prior: Prior) -> list[Move]:
    """One sweep."""
    difference = partial(differential_evolution, prior)
    if not prior.paths:
        return [crank_nicolson, difference]
    moves: list[Move] = []
    for path in prior.paths:
        if isinstance(path, Walk):
            of_path = partial(path.propose, given=prior.plain)
            plain = moves_for(Prior(int(prior.plain.sum()))) if prior.plain.any() else []
            others = [partial(along_ridge, prior, move) for move in plain] or [difference]
            moves += [of_path, *others, of_path]
        else:
            moves += [path.propose, path.propose, difference]
    return moves


def along_ridge(
    prior: Prior, move: Move, z: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """A ``move`` of the plain values, which the walks follow by their regression."""
    trial = z.copy()
    trial[:, prior.plain], log_ratio = move(z[:, prior.plain], rng)
    for path in prior.paths:
        if isinstance(path, Walk):
            trial[:, path.where] = path.following(z, trial, prior.plain)
    return trial, log_ratio


def differential_evolution(
    prior: Prior, z: np.ndarray, rng: np.random.Generator
) -> tuple[np.ndarray, np.ndarray]:
    """Differences between particles lead along ridges and from mode to mode."""
    a, b = rng.integers(len(z), size=(2, len(z)))
    scale = np.minimum(10 ** rng.uniform(-1.5, 0.2, (len(z), 1)), 1.0)
    step = z[a] - z[b] + (0.02 * z.std(axis=0) + 1e-12) * rng.normal(size=z.shape)
    if prior.paths:  # whose differences are rough
        alone = (rng.random(len(z)) < ALONE)[:, None] & prior.plain.any()
        chosen = (rng.random(z.shape) * prior.plain).argmax(axis=1)
        step *= ~alone | (np.arange(z.shape[1]) == chosen[:, None])
        scale = np.where(alone, np.sqrt(scale), scale / 2)
    for path in prior.paths:
        step[:, path.where] = path.within_regimes(z, step)
    return z + scale * step, np.zeros(len(z))


def crank_nicolson(z: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, np.ndarray]:
    """A step that keeps the population's own normal: in many dimensions it goes furthest."""
    mean, sizes = z.mean(axis=0), z.std(axis=0) + 1e-14
    scaled = (z - mean) / sizes
    root = np.linalg.cholesky(scaled.T @ scaled / len(z) + 1e-10 * np.eye(z.shape[1])) * 1.05
    white = np.linalg.solve(root, scaled.T).T
    fresh = np.minimum(10 ** rng.uniform(-0.8, 0.7, (len(z), 1)), 1.0)
    trial = np.sqrt(1 - fresh**2) * white + fresh * rng.normal(size=z.shape)
    return mean + sizes * (trial @ root.T), 0.5 * (trial**2 - white**2).sum(axis=1)
