"""Rounds of runs, each drawn from a likelihood that the rounds before have taught."""

import time
from functools import partial

import numpy as np
from threadpoolctl import ThreadpoolController

from lfi_surrogates.units.sampler import PARTICLES, Draws

from ...interface.base import Estimate
from ...interface.clustering import Clustering
from ...interface.task import Task
from ..settings import Tuning, band_runs
from .learner import ROUND, Fit, Learner
from .summary import Summary

FIRST_SHARE, LEAST_SHARE = 1 / 4, 1 / 6  # of the runs: from the prior, and in a later round
FEWEST_RUNS = 12  # to learn from
# The rounds' inverse temperature rises from that which so many observed values would have, to that
# at which the runs lie three times as wide as the posterior.
FIRST_VALUES, LAST_BETA, LOCAL_BETA, WARM_AT = 30, 0.1, 0.15, 0.7
FINAL_ROUNDS = 8  # the last fit takes about as long as so many rounds, unless it is hurried


def search(
    task: Task, batch: int | None, clustering: Clustering, tuning: Tuning
) -> Estimate | None:
    learner = Learner(task, task.clusters(clustering), tuning)
    # Sums differ by thread count, which a sampler magnifies. The simulator keeps its threads.
    one_thread = partial(ThreadpoolController().limit, limits=1, user_api="blas")
    learner.add([*task.partial(), *task.earlier()])
    total, top = len(learner.evaluations) + task.remaining, learner.coordinates.top
    if len(learner.evaluations) >= FEWEST_RUNS:  # they may lie anywhere, so find the region first
        with one_thread():
            _propose(learner, learner.learn(ROUND), len(learner.evaluations) / total, 0)
    while task.remaining and len(learner.evaluations) < FEWEST_RUNS:
        usual = max(int(FIRST_SHARE * task.remaining / (1 + task.overlap)), FEWEST_RUNS + 2)
        count = min(batch or usual, task.remaining)
        learner.run(learner.from_prior(count, top.first_round(count)))
    if len(learner.evaluations) < FEWEST_RUNS:
        return Summary(learner).from_prior() if task.best else None
    kept, parts, seconds = band_runs(task, batch), 1 + task.overlap, 0.0
    even = -(-(task.remaining - kept) // (max(tuning.rounds - 1, 1) * parts))
    size = batch or max(even, int(LEAST_SHARE * total / parts), 4)
    while task.remaining > kept:
        began, count = time.monotonic(), min(size, task.remaining - kept)
        with one_thread():
            fit = learner.learn(ROUND)
            draws = _propose(learner, fit, len(learner.evaluations) / total, count)
        seconds = time.monotonic() - began
        learner.run(draws)
    task.wait()
    summary = Summary(learner, task.seconds_left < FINAL_ROUNDS * seconds)
    with one_thread():
        estimate = summary.from_runs()
    summary.add_bands(estimate)
    return estimate


def _propose(learner: Learner, fit: Fit, spent: float, count: int) -> Draws:
    first = min(FIRST_VALUES / fit.posterior.likelihood.size, LAST_BETA / 2)
    beta = float(np.exp(np.interp(spent, (FIRST_SHARE, WARM_AT), np.log([first, LAST_BETA]))))
    beta = min(beta, max(learner.moved, 1) ** -2)  # the runs must cover where it may move next
    learner.screen(fit)
    learner.proposal = fit.posterior.widened(max(2 * count, PARTICLES), beta, LOCAL_BETA)
    allowed = learner.allowed(learner.proposal)
    draws = allowed if len(allowed.z) >= count else learner.proposal  # a run pulls those inside
    return draws.take(slice(count))
