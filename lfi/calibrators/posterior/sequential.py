"""Rounds of runs around the posterior of a likelihood that is learnt from them."""

from collections.abc import Callable

import numpy as np

from lfi_surrogates.sampling import LogDensity, tempered_smc

from .base import SAMPLES, PosteriorMethod, Samples
from .runs import Runs

PARTICLES = 2000
LEAST_RUNS = 6


def learn_and_sample(
    method: PosteriorMethod, runs: Runs, learn: Callable[[bool], LogDensity], power: float
) -> Samples | None:
    """``learn(last)`` fits the likelihood. Rounds follow it to ``power``, a little wider than the
    posterior, so that its edges are learnt too."""
    task, turn, before = runs.task, 0, None
    least = max(20, 3 * runs.size)

    def posterior(count: int, power: float) -> tuple[np.ndarray, float]:
        def log_density(z: np.ndarray) -> np.ndarray:
            return np.asarray(likelihood(z) + runs.log_success(z) / power)

        start = task.rng.normal(size=(min(PARTICLES, 20 * len(runs.z) + 200), runs.size))
        return tempered_smc(log_density, start, task.rng, count, 4 + min(runs.size, 12), power)

    while task.remaining:
        count = method.batch(runs, turn, least)
        z = runs.from_prior(count)
        if runs.ok.sum() >= LEAST_RUNS:
            likelihood = learn(False)
            before = posterior(max(count, 500), power)[0]
            # A few draws from the prior let a mode that was wrongly ruled out come back.
            proposed = before[runs.allowed(before)][: count - count // 20]
            z[: len(proposed)] = proposed
        runs.run(z)
        turn += 1
    if runs.ok.sum() < LEAST_RUNS:
        return None
    likelihood = learn(True)
    z, distinct = posterior(SAMPLES, 1.0)
    # No number of samples makes up for a likelihood that was learnt from few runs.
    return Samples(z, max(min(distinct * PARTICLES, runs.ok.sum() / 2), 1.0), before)
