"""A best fit from reused runs alone: between them, where a regression of their outputs says."""

import dataclasses
from collections.abc import Callable

import numpy as np

from ..interface.base import Estimate
from ..interface.task import Task

MOST_VALUES = 20
RUNS_A_TERM, FEWEST_RUNS = 4, 12
TURNS = 3


def between_runs(task: Task, estimate: Estimate) -> Estimate:
    """Fit a quadratic to the runs nearest the best, move to its least loss, and fit again there."""
    objective, layout = task.objective, task.layout(clusters=estimate.clusters)
    runs = [e for e in task.earlier() if e.ok and e.vectors.size]
    plain = not (callable(objective.loss) or task.varying("time") or layout.size > MOST_VALUES)
    if not plain or len(runs) < max(FEWEST_RUNS, 2 * layout.size + 2):
        return estimate
    x = np.array([layout.encode(e.params) for e in runs])
    size = 0.1 * np.abs(objective.values).mean() + objective.relative
    y = np.arcsinh(np.array([e.vectors.mean(axis=0) for e in runs]) / size)

    def loss(outputs: np.ndarray) -> float:
        return float(objective.vector_loss(size * np.sinh(outputs.clip(-300, 300))))

    centre, free = layout.encode(estimate.best), ~layout.unordered & (np.ptp(x, axis=0) > 0)
    same = (x[:, ~free] == centre[~free]).all(axis=1)
    x, y = x[same][:, free], y[same]
    if len(x) < FEWEST_RUNS or not free.any():
        return estimate
    count = RUNS_A_TERM * (x.shape[1] + 1) * (x.shape[1] + 2) // 2
    for _ in range(TURNS):
        order = np.argsort((((x - centre[free]) / (x.std(axis=0) + 1e-12)) ** 2).sum(axis=1))
        # Replications tell nothing of slopes, so it is distinct points that count.
        distinct = np.sort(np.unique(x[order], axis=0, return_index=True)[1])
        near = order[: distinct[count] if count < len(distinct) else len(x)]
        centre[free] = _least(x[near], y[near], centre[free], loss)
    if not task.feasible(best := layout.decode(centre)):
        return estimate
    task.note(f"The answer lies between the runs, by a regression on the nearest {len(near)}.")
    return dataclasses.replace(estimate, best=best)


def _least(
    x: np.ndarray, y: np.ndarray, start: np.ndarray, loss: Callable[[np.ndarray], float]
) -> np.ndarray:
    """Where among the points a quadratic in them has the least loss."""
    from scipy.optimize import minimize

    from lfi_surrogates.regression import Ridge

    middle, sd, (a, b) = x.mean(axis=0), x.std(axis=0) + 1e-12, np.triu_indices(x.shape[1])

    def terms(z: np.ndarray) -> np.ndarray:
        return np.hstack([z, z[:, a] * z[:, b] / 2])

    z = (x - middle) / sd
    model, low, high = Ridge(terms(z), y), z.min(axis=0), z.max(axis=0)
    solution = minimize(
        lambda point: loss(model.predict(terms(point[None]))[0]),
        ((start - middle) / sd).clip(low, high),
        method="L-BFGS-B",
        bounds=list(zip(low, high, strict=True)),
    )
    return np.asarray(middle + sd * solution.x).clip(0, 1)
