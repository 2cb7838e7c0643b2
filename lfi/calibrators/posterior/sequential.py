"""Rounds of runs around the posterior of a likelihood that is learnt from them."""

from collections.abc import Callable

import numpy as np

from lfi_surrogates.inference.moves import moves_for
from lfi_surrogates.inference.priors import GaussianReference, Prior
from lfi_surrogates.inference.smc import sample
from lfi_surrogates.sampling import LogDensity

from .base import SAMPLES, PosteriorMethod, Samples
from .runs import ReferenceTable
from .smc_abc import SmcAbc
from .start import around_start

PARTICLES = 2000
LEAST_RUNS = 6
FROM_PRIOR = 20  # one in so many of a round's points
FROM_START = 0.3  # of the budget
LEAST_REACHED = 0.03  # of the prior's draws, within the region where the likelihood is known


def learn_and_sample(
    method: PosteriorMethod, runs: ReferenceTable, learn: Callable[[bool], LogDensity], beta: float
) -> Samples | None:
    """``learn(last)`` fits the likelihood. Rounds follow it at an inverse temperature ``beta``
    below 1, so that the posterior's edges are learnt too."""
    task, turn, before = runs.task, 0, None
    least = max(20, 3 * runs.size)

    def posterior(count: int, beta: float) -> tuple[np.ndarray, float]:
        def log_density(z: np.ndarray) -> np.ndarray:
            return np.asarray(beta * likelihood(z) + runs.log_success(z))

        prior, reference = Prior(runs.size), None
        size = min(PARTICLES, 20 * len(runs.z) + 200)
        if np.isfinite(likelihood(prior.draw(size, task.rng))).mean() < LEAST_REACHED:
            # The prior's draws would miss so small a region, so the sampler sets out from the runs.
            good = runs.z[runs.ok]
            good = good[known] if (known := np.isfinite(likelihood(good))).sum() > 1 else good
            root = np.diag(1.5 * good.std(axis=0) + 1e-12)
            reference = GaussianReference(runs.size, mean=good.mean(axis=0), root=root)
        smc = sample(
            *(prior, log_density, moves_for(prior), task.rng, size),
            sweeps=3 + min(runs.size, 12) // 2,
            collections=-(-count // size),
            reference=reference,
        )
        return smc.particles[-count:], smc.ess

    first = around_start(runs)
    if first and first.narrow and (early := int(FROM_START * task.remaining)) >= least:
        # No regression spans both the start's surroundings and the prior, so distance leads first.
        runs.task = task.restrict(task.names, budget=early)
        turn = max(1, round(FROM_START * method.rounds))
        SmcAbc(rounds=turn + 1, adjust=False).populations(runs, first)
        runs.task = task
    while task.remaining:
        count = method.batch(runs, turn, least)
        z = first.sample(count, task.rng) if first and not turn else runs.from_prior(count)
        if runs.ok.sum() >= LEAST_RUNS:
            likelihood = learn(False)
            before = posterior(max(count, 500), beta)[0]
            # A few draws from the prior let a mode that was wrongly ruled out come back.
            proposed = before[runs.allowed(before)][: count - count // FROM_PRIOR]
            z[: len(proposed)] = proposed
        runs.run(z)
        turn += 1
    if runs.ok.sum() < LEAST_RUNS:
        return None
    likelihood = learn(True)
    z, ess = posterior(SAMPLES, 1.0)
    # No number of samples makes up for a likelihood that was learnt from few runs.
    return Samples(z, max(min(ess, runs.ok.sum() / 2), 1.0), before)
