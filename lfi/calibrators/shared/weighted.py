"""A task whose loss is least squares, with each error in units of the data's own noise."""

import copy
import dataclasses
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ...problem import Params
from ...problem.objective import Objective
from ..interface.evaluation import Evaluation, Source
from ..interface.task import Task

FEWEST_POINTS = 6  # of a series, to judge its noise by its roughness
LEAST_NOISE = 0.01  # as a share of a series' size: no model is trusted to do better


def noise_sizes(objective: Objective) -> np.ndarray:
    """A rough standard deviation for each observed point, from the data alone."""
    sizes = objective.relative * LEAST_NOISE * 5
    for name, where in objective.slices.items():
        if objective.row[where.start] >= 0:
            seen = objective.seen[name]
            column = np.nonzero(seen.reshape(len(seen), -1))[1]
            order = where.start + np.argsort(column, kind="stable")
            for own in np.split(order, np.flatnonzero(np.diff(np.sort(column))) + 1):
                sizes[own] = _of_series(objective.values[own], objective.noise[name])
    return np.where(objective.sd > 0, objective.sd, sizes)


def _of_series(y: np.ndarray, declared: str | None) -> np.ndarray:
    if not y.any():
        return np.ones_like(y)
    # A point's own value must not set its weight, or low points would count for more.
    window = np.array([1.0, 2, 2, 2, 1]) if len(y) >= FEWEST_POINTS else np.ones(1)
    level = np.convolve(np.abs(y), window, "same") / np.convolve(np.ones_like(y), window, "same")
    counts = y.min() >= 0 and not (y % 1).any()
    level = np.maximum(level, max(y.mean(), 1) ** 0.3 if counts else 0.02 * level.mean())
    powers = {"normal": [0.0], "log-normal": [1.0], "poisson": [0.5]}.get(declared or "")
    powers = powers or ([0.0] if y.min() < 0 else [0.5, 1.0] if counts else [0.0, 0.5, 1.0])
    if len(y) < FEWEST_POINTS:
        return np.asarray(5 * LEAST_NOISE * level.mean() * (level / level.mean()) ** powers[0])
    jumps, fits = np.abs(np.diff(y, 2)) / 2, {}
    for power in powers:
        shape = (level / level.mean()) ** power
        size = np.hypot(
            (jumps / shape[1:-1]).mean(), LEAST_NOISE * min(level.mean(), np.ptp(y) or np.inf)
        )
        fits[float(np.log(size * shape).sum() + 2 * power)] = size * shape
    return np.asarray(fits[min(fits)])


class _Rescored:
    """A source's evaluations under another loss.

    Attributes:
        own: The new ones as they came, by the number of their first run.
    """

    def __init__(self, source: Source, objective: Objective) -> None:
        self._source, self._objective, self.seeds = source, objective, source.seeds
        self.own: dict[int | None, Evaluation] = {}

    def rescored(self, evaluation: Evaluation) -> Evaluation:
        if not evaluation.ok:
            return evaluation
        loss = float(self._objective.vector_loss(evaluation.vectors.mean(axis=0)))
        return dataclasses.replace(evaluation, loss=loss)

    def evaluate(
        self, points: Sequence[Params], seeds: Sequence[Sequence[int]]
    ) -> list[Evaluation]:
        return self._kept(self._source.evaluate(points, seeds))

    def submit(
        self, points: Sequence[Params], seeds: Sequence[Sequence[int]]
    ) -> Callable[[], list[Evaluation]]:
        wait = self._source.submit(points, seeds)
        return lambda: self._kept(wait())

    def partial(self) -> Iterator[Evaluation]:
        return self._source.partial()

    def _kept(self, found: list[Evaluation]) -> list[Evaluation]:
        self.own |= {evaluation.number: evaluation for evaluation in found}
        return list(map(self.rescored, found))

    def earlier(self) -> Iterator[Evaluation]:
        return map(self.rescored, self._source.earlier())

    def others(self) -> Iterator[Evaluation]:
        return map(self.rescored, self._source.others())


class Weighted(Task):
    """Part of a task's budget, under that loss. The whole task still sees its own."""

    def __init__(self, task: Task, budget: int, known: Sequence[Evaluation] = ()) -> None:
        vars(self).update(vars(task.restrict(task.names, budget=budget)))
        self.objective = copy.copy(task.objective)
        self.objective.loss = "rmse"
        self.objective.weights = task.objective.weights / noise_sizes(task.objective) ** 2
        self._source = self._rescored = _Rescored(task._source, self.objective)
        self._known = [self._rescored.rescored(evaluation) for evaluation in known]
        self.best = min((e for e in self.earlier() if e.ok), key=lambda e: e.loss, default=None)
        self.start = self.best.params if self.best else task.start

    @property
    def made(self) -> list[Evaluation]:
        """The evaluations so far, under the problem's own loss."""
        return list(self._rescored.own.values())

    def earlier(self) -> Iterator[Evaluation]:
        yield from super().earlier()
        yield from self._known

    def _record(self, evaluation: Evaluation) -> None:
        parent, self._parent = self._parent, None
        super()._record(evaluation)
        self._parent = parent
        assert parent is not None
        inner = isinstance(parent, Weighted)
        parent._record(evaluation if inner else self._rescored.own[evaluation.number])
