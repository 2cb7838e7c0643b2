"""Whether a posterior method's intervals hold the truth as often as they claim."""

import contextlib
import dataclasses
import warnings
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .. import calibrators
from ..calibration import calibrate
from ..calibrators import Calibrator, Task
from ..calibrators.posterior.base import PosteriorMethod
from ..calibrators.posterior.runs import ReferenceTable
from ..data.observed import Observed
from ..errors import LfiWarning, MethodError, SimulatorError, fraction, whole_number
from ..execution.worker import Job, run_call
from ..problem import Problem
from ..problem.outputs import BadOutput, Outputs
from ..problem.titles import Titles


def coverage(
    problem: Problem,
    method: str | Calibrator,
    budget: int,
    trials: int = 50,
    levels: Sequence[float] = (0.5, 0.9),
    seed: int = 0,
    **running: Any,
) -> pd.DataFrame:
    """Draw parameters from the prior, simulate data, calibrate, and count how often the truth lies
    in each central interval. It costs ``trials * (budget + 1)`` runs.

    Returns a row for each value and level: the ``coverage``, and the ``p_value`` of a binomial
    test against the level. A coverage well below the level means intervals that are too narrow.
    """
    from scipy.stats import binomtest

    calibrator = calibrators.get(method)
    if not isinstance(calibrator, PosteriorMethod) or not problem.observed:
        raise MethodError("coverage needs observed data and a method that gives a posterior.")
    for level in levels:
        fraction("Each level", level)
    if not problem.settled:
        with contextlib.suppress(Exception):  # the trials say why runs fail
            problem.run()  # the model's calendar decides how many values vary by time
    task = Task(problem, None, 0, np.random.default_rng(whole_number("seed", seed, 0)))
    runs = ReferenceTable(task, calibrator.layout(task)[0])
    ranks, titles = [], Titles(problem.parameters, problem.space.sites, problem.cluster_names)
    for trial in range(whole_number("trials", trials)):
        z, data = _made_up(problem, runs)
        with warnings.catch_warnings(action="ignore", category=LfiWarning):
            made_up = problem.replace(observed=data, derived=None)
            samples = calibrate(made_up, calibrator, budget, seed + trial, **running).posterior
        assert samples is not None
        samples = samples.select_dtypes("number")
        drawn = runs.layout.table(runs.unit(z[None])).rename(columns=titles.named)
        truth = drawn.loc[0, samples.columns]
        # Ties, which integers have, are broken at random.
        ranks.append(samples.lt(truth).mean() + task.rng.random() * samples.eq(truth).mean())
    rows = []
    for name, rank in pd.DataFrame(ranks).items():
        for level in levels:
            inside = int((np.abs(rank - 0.5) <= level / 2).sum())
            rows.append((name, level, inside / trials, binomtest(inside, trials, level).pvalue))
    return pd.DataFrame(rows, columns=["value", "level", "coverage", "p_value"])


def _made_up(problem: Problem, runs: ReferenceTable) -> tuple[np.ndarray, Observed]:
    """A draw from the prior, and one run of it with the real data's length and gaps."""
    objective = problem.objective
    for z in runs.from_prior(50):
        job = Job(0, runs.params(z), int(runs.task.rng.integers(2**31)))
        (outcome,) = run_call(problem.simulator, [job])
        try:
            objective.score_run(outputs := outcome.outputs or {})
        except BadOutput:
            continue
        kept = {
            name: _noisy(problem, name, outputs, runs.task.rng)
            for name in problem.observed
            if objective.output_weights.get(name, 1)
        }
        data = {
            name: np.sort(values)
            if name in objective.observed.samples
            else np.where(np.isnan(problem.observed[name]), np.nan, values)
            for name, values in kept.items()
        }
        return z, dataclasses.replace(objective.observed, values=problem.observed | data)
    raise SimulatorError("Fifty runs from the prior all failed.")


def _noisy(problem: Problem, name: str, run: Outputs, rng: np.random.Generator) -> np.ndarray:
    """The observed quantity, with as much of its noise as the problem states in full."""
    objective, rule = problem.objective, problem.objective.matcher.rule(name)
    values, sd = objective.match(name, run), objective.observed.errors.get(name)
    if reporting := objective.matcher.reporting.get(name):
        values = reporting.drawn(values, rng)
    counts = np.nan_to_num(values).clip(0)
    if objective.noise.get(name) == "poisson":
        return np.asarray(rng.poisson(counts), float)
    if objective.noise.get(name) == "binomial" and rule.scale is not None:
        share = getattr(run, "params", {}).get(rule.scale, rule.scale)
        if np.size(share) == 1 and 0 < share <= 1:
            return np.asarray(rng.binomial(np.rint(counts / share).astype(int), share), float)
    if sd is not None and rule.noise in (None, "normal") and sd.shape == values.shape:
        return np.asarray(values + np.nan_to_num(sd) * rng.standard_normal(values.shape))
    return values
