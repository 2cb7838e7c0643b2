"""The noise that a series has beyond its replications', judged from one step to the next."""

from dataclasses import replace

import numpy as np

from .observation import FORMS, Noise

FREEDOM = 10.0  # of Student's tails, so that a jump or an outlier is not taken for noise
SIZES = np.geomspace(1e-3, 30, 90)  # to try, in units of the size that would explain everything


def forms(data: np.ndarray, declared: str | None) -> list[Noise]:
    if declared:
        return FORMS[declared]
    if data.min() < 0:
        return [Noise(1, 0)]
    return [Noise(1, 0), Noise(1, 0.5), Noise(1, 1, not (data % 1).any())]


def excess_noise(data: np.ndarray, runs: np.ndarray, sd: np.ndarray, kinds: list[Noise]) -> Noise:
    """The likeliest of ``kinds``, with its size, to add to ``runs`` and the standard errors ``sd``.

    Second differences leave out a miss that is slow, which must not be excused as noise.
    """
    mean = runs.mean(axis=0)
    squares, simulated = np.diff(data - mean, 2) ** 2, np.diff(runs, 2).var(axis=0)
    least = 1e-12 * (squares.mean() + np.mean(data**2)) + 1e-200
    level = np.abs(mean) + 0.05 * (not (data % 1).any()) + 1e-9 * np.abs(data).max() + 1e-100
    by_cost = {}
    for kind in kinds:
        usual = np.sqrt(np.mean(squares + least) / np.mean(level ** (2 * kind.power)) / 6)
        sizes = usual * SIZES * kind.size
        added = kind.variance(level[:, None], sd[:, None], sizes) + np.zeros((len(data), 1))
        variance = simulated[:, None] + added[2:] + 4 * added[1:-1] + added[:-2] + least
        tails = (FREEDOM + 1) * np.log1p(squares[:, None] / variance / (FREEDOM - 1.5))
        cost = (np.log(variance) + tails).sum(axis=0)
        by_cost[cost.min()] = replace(kind, size=float(sizes[cost.argmin()]))
    return by_cost[min(by_cost)]
