"""Start values that somebody chose, which say where to look first."""

from collections.abc import Callable, Iterable

import numpy as np

from ..interface.task import Task

SHRINK, MOST_ROUNDS = 5.0, 6


def has_own_start(task: Task) -> bool:
    """Whether the search begins afresh, from more than the middle of the ranges."""
    space = task.space
    return task.best is None and any(
        space.parameters[name].start is not None
        or not np.array_equal(task.start[name], space.start[name])
        for name in space.fitted(task.names)
    )


def small_change(to_nearest_pilot: float, noise: float) -> float:
    """A change in the outputs that is well short of what any leap across the bounds gave."""
    return max(0.3 * to_nearest_pilot, 1.5 * noise)


def gradual_steps(
    task: Task,
    movable: np.ndarray,
    changes: Callable[[np.ndarray, np.ndarray], Iterable[float]],
    small: float,
) -> np.ndarray:
    """For each value, the share of a first step that changes the outputs by at most ``small``.

    ``changes(which, shares)`` runs a step in each of those values. All shares are 1 unless some
    value is so sharp that an ordinary search would step over it.
    """
    shares, which = np.ones(movable.size), np.flatnonzero(movable)
    for _ in range(MOST_ROUNDS):
        if not 0 < 4 * which.size <= task.remaining:
            break
        which = which[[change > small for change in changes(which, shares[which])]]
        shares[which] /= SHRINK
    return shares if shares.min(initial=1) < 1 / SHRINK else np.ones(movable.size)
