"""How close to a good start the search must stay, where the bounds are far too wide."""

from collections.abc import Iterable

import numpy as np

from ..interface.evaluation import Evaluation
from ..shared.starts import gradual_steps, small_change
from . import constants as c
from .context import Context


def narrow_ranges(
    context: Context, start: Evaluation, initial: list[Evaluation]
) -> np.ndarray | None:
    """For each entry, the share of its range within which the outputs change gradually.

    None if no value needs less than its range, or if there are too few runs to find out.
    """
    task, coordinates, response = context.task, context.coordinates, context.response
    x, here = coordinates.encode(start.params), response.transformed(start)
    members = coordinates.coarsest == np.arange(coordinates.coarsest.max() + 1)[:, None]
    fine = (coordinates.levels == 0) | (coordinates.levels > 1 / c.TRIAL_STEP)
    movable = members @ (fine & ~coordinates.unordered)
    others = [e for e in initial if e is not start]
    if not others or not 0 < c.TRIAL_RUNS_A_VALUE * movable.sum() <= task.remaining:
        return None

    def change(e: Evaluation) -> float:
        if not e.ok:
            return np.inf if e.runs else 0.0
        return float(response.size(response.transformed(e) - here))

    def changes(which: np.ndarray, shares: np.ndarray) -> Iterable[float]:
        moves = c.TRIAL_STEP * shares[:, None] * members[which] * np.where(x > 0.5, -1, 1)
        runs = task.evaluate([coordinates.decode(x + move) for move in moves])
        context.archive.add(runs)
        return map(change, runs)

    noise = max(map(change, task.evaluate([start.params] * c.TRIAL_REPEATS)))
    small = small_change(min(map(change, others)), noise)
    shares = gradual_steps(task, movable, changes, small)
    if (shares == 1).all():
        return None
    return np.where(shares < 1, c.STEPS_A_RANGE * c.TRIAL_STEP * shares, 1.0)[coordinates.coarsest]
