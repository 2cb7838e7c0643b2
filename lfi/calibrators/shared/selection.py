"""Choosing an answer among noisy candidates."""

from collections.abc import Sequence

import numpy as np

from ...problem import Params
from ..interface.evaluation import Evaluation
from ..interface.task import Task

PRICE = 0.03  # the share of the loss that a further fitted value must save
MOST_PRICE = 0.3
AS_GOOD_AS_TRUE = 1.0  # a loss below this multiple of the noise's only fits the noise


def reserve(task: Task, least: int = 0) -> int:
    """The runs to keep for a play-off: a twentieth, and ``least`` where the budget allows it."""
    return max(task.remaining // 20, min(least, task.remaining // 4))


def play_off(task: Task, finalists: Sequence[Params], sizes: Sequence[int] | None = None) -> int:
    """The index of the finalist that does best on common seeds, using all the runs left.

    The lowest of many noisy losses is mostly noise, so the leaders are run again. The first wins
    where there are no runs to decide. ``sizes``, their numbers of values, favours simple ones.
    """
    finalists = finalists[: task.remaining]
    if len(finalists) < 2:
        return 0
    seeds = task.seeds(task.remaining // len(finalists))
    evaluations = task.evaluate(finalists, seeds=seeds)
    losses = np.array([e.loss for e in evaluations])
    if sizes is not None and np.isfinite(losses.min()):
        extra = np.array(sizes[: len(finalists)]) - min(sizes)
        losses = np.maximum(losses, AS_GOOD_AS_TRUE * _noise(task, evaluations[losses.argmin()]))
        losses += abs(losses.min()) * np.minimum(PRICE * extra, MOST_PRICE)
    return int(losses.argmin())


def _noise(task: Task, evaluation: Evaluation) -> float:
    """The loss that the true parameters would have, were the data one run of them."""
    objective, vectors = task.objective, evaluation.vectors
    if callable(objective.loss) or len(vectors) < 2:
        return -np.inf
    return float(objective.vector_loss(objective.values + vectors - vectors.mean(axis=0)).mean())
