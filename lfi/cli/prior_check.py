"""The prior predictive check of ``lfi check``: whether runs from the priors reach the data."""

import contextlib

import numpy as np

from ..calibrators import Task
from ..execution.backends import Backend
from ..execution.worker import Job
from ..problem import Problem
from ..problem.outputs import BadOutput
from ..report.text import aligned, number, span

USUAL_RUNS, FEWEST_RUNS, MOST_SECONDS = 40, 10, 30.0
MOST_OUTSIDE = 0.5  # of a series' values, that may lie beyond all runs
TRIES = 100  # for each draw, at one within the constraints


def runs_within_time(seconds: float) -> int:
    """How many to make unasked, if each takes so long."""
    count = min(USUAL_RUNS, int(MOST_SECONDS / max(seconds, 1e-9)))
    return count if count >= FEWEST_RUNS else 0


def prior_check(problem: Problem, backend: Backend, count: int) -> str:
    if not count:
        return f"Prior predictive check: not made. --prior-runs {USUAL_RUNS} makes it."
    objective, vectors = problem.objective, []
    rng = np.random.default_rng(0)
    layout = Task(problem, None, count, rng).layout()
    draws = (
        layout.decode(layout.from_prior(rng.random(layout.size))) for _ in range(TRIES * count)
    )
    allowed = (params for params in draws if not problem.space.violations(params))
    jobs = [Job(i, params, i + 1) for i, params in zip(range(count), allowed, strict=False)]
    for run in (run for batch in backend.run(jobs) for run in batch):
        with contextlib.suppress(BadOutput):
            if run.outputs is not None and (vector := problem.scored(run.outputs).vector).size:
                vectors.append(vector)
    title = f"Prior predictive check, from {len(jobs)} runs at draws from the priors"
    if lacking := len(jobs) - len(vectors):
        title += f", of which {lacking} gave nothing to compare"
    if len(vectors) < FEWEST_RUNS // 2:
        return f"{title}: too few to tell."
    runs, data, missed = np.array(vectors), objective.values, []
    rows = [("name", "data's mean", "90% of the runs' means", "above all runs", "below")]
    for name, where in objective.slices.items():
        above = (data[where] > runs[:, where].max(axis=0)).mean()
        below = (data[where] < runs[:, where].min(axis=0)).mean()
        means = span(*np.quantile(runs[:, where].mean(axis=1), [0.05, 0.95]))
        rows.append((name, number(data[where].mean()), means, f"{above:.0%}", f"{below:.0%}"))
        missed += [repr(name)] * bool(above + below > MOST_OUTSIDE)
    advice = (
        f"\n  Most of {', '.join(missed[:6])} lies BEYOND ALL these runs. Check its units, and the "
        "parameters' bounds and priors."
    )
    return f"{title}:\n{aligned(rows, '  ')}{advice * bool(missed)}"
