"""Choosing an answer among noisy candidates."""

from collections.abc import Sequence

import numpy as np

from ..problem import Params
from .task import Task

PRICE = 0.03  # the share of the loss that a further fitted value must save
MOST_PRICE = 0.3


def play_off(task: Task, finalists: Sequence[Params], sizes: Sequence[int] | None = None) -> int:
    """The index of the finalist that does best on common seeds, using all the runs left.

    The lowest of many noisy losses is mostly luck, so the leaders are run again. The first wins
    where there are no runs to decide. ``sizes``, their numbers of values, favours simple ones.
    """
    finalists = finalists[: task.remaining]
    if len(finalists) < 2:
        return 0
    seeds = task.seeds(task.remaining // len(finalists))
    losses = np.array([e.loss for e in task.evaluate(finalists, seeds=seeds)])
    if sizes is not None and np.isfinite(losses.min()):
        extra = np.array(sizes[: len(finalists)]) - min(sizes)
        losses += abs(losses.min()) * np.minimum(PRICE * extra, MOST_PRICE)
    return int(losses.argmin())
