"""A task whose loss is least squares, with each error in units of the data's own noise."""

import copy
import dataclasses
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ...problem import Params
from ...problem.objective import Objective
from ..interface.base import Calibrator, Estimate, optimise
from ..interface.evaluation import Evaluation, Source
from ..interface.task import Task

FEWEST_POINTS = 6  # to judge noise by: a series' roughness, or else the errors of a fit
LEAST_NOISE = 0.01  # as a share of a series' size: no model is trusted to do better
USUAL_NOISE = 0.05  # the same, where nothing shows it
LEAST_LEVEL = 0.02  # of a series' mean, so that a quiet stretch does not decide the fit
LEAST_COUNT = 0.3  # the same for counts, as a power of their mean
LEAST_FITTED = 0.1  # of the data's level: a fit that misses a stretch says nothing of its noise
CHANCE = 3.0  # over the root of its length: how far a series' log noise may stray from the rest
POWER_COST = 2  # in log likelihood, of noise that grows in step with the level
PILOT_SHARE, PILOT_BEST = 0.5, 0.25  # of the budget for the first fit; of its runs for the levels
FEWEST_PILOT_RUNS = 16
WINDOW = (1.0, 2, 2, 2, 1)
POWERS = {"normal": [0.0], "poisson": [0.5], "log-normal": [1.0]}


def noise_sizes(objective: Objective, fitted: np.ndarray | None = None) -> np.ndarray:
    """A rough standard deviation for each observed point, which may grow with its level.

    That level is the ``fitted`` one. Without a fit it is the data's own, so that points which are
    low by chance count for more: such sizes find a fit, but pull it down.
    """
    sizes = np.empty(objective.values.size)
    for name, where in objective.slices.items():
        y, seen = objective.values[where], objective.seen[name]
        if objective.row[where.start] < 0:
            level = objective.relative[where]
            if fitted is not None and name not in (
                *objective.observed.samples,
                *objective.individuals,
            ):
                level = np.maximum(np.abs(fitted[where]), LEAST_FITTED * level)
            sizes[where] = USUAL_NOISE * level
            continue
        # A column a series, closed up over its gaps.
        seen = seen.reshape(len(seen), -1)
        cells = (seen.cumsum(axis=0) - 1)[seen], np.nonzero(seen[:, seen.any(axis=0)])[1]
        table, fit = np.full((2, *(int(places.max()) + 1 for places in cells)), np.nan)
        table[cells], fit[cells] = y, np.nan if fitted is None else fitted[where]
        sizes[where] = _of_output(table, fit, objective.noise[name])[cells] if y.any() else 1.0
    return np.where(objective.sd > 0, objective.sd, sizes)


def _of_output(y: np.ndarray, fit: np.ndarray, declared: str | None) -> np.ndarray:
    """For rows × series: a size for each series, times the likeliest power of the level."""
    values = y[~np.isnan(y)]
    counts = values.min() >= 0 and not (values % 1).any()
    powers = [0.0] if values.min() < 0 else [0.5, 1.0] if counts else [0.0, 0.5, 1.0]
    powers = POWERS.get(declared or "", powers)
    level = _levels(np.abs(y), np.abs(fit), counts)
    mean = np.nanmean(level, axis=0)
    errors = np.abs(y - fit)
    if len(y) >= FEWEST_POINTS:
        errors[1:-1], errors[[0, -1]] = np.abs(np.diff(y, 2, axis=0)) / 2, np.nan
    if values.size < FEWEST_POINTS or np.isnan(errors).all():
        return np.asarray(USUAL_NOISE * mean * (level / mean) ** powers[0])
    spread = np.nanmax(y, axis=0) - np.nanmin(y, axis=0)
    least = LEAST_NOISE * np.minimum(mean, np.where(spread > 0, spread, np.inf))
    fits = {}
    for power in powers:
        size = _pooled(errors / level**power)
        sizes = np.hypot(size, least / mean**power) * level**power
        fits[float(np.nansum(np.log(sizes)) + POWER_COST * power)] = sizes
    return np.asarray(fits[min(fits)])


def _levels(y: np.ndarray, fit: np.ndarray, counts: bool) -> np.ndarray:
    from scipy.ndimage import convolve1d

    seen, window = ~np.isnan(y), WINDOW if len(y) >= FEWEST_POINTS else (1.0,)
    total, weight = convolve1d(np.array([np.nan_to_num(y), seen]), window, axis=1, mode="constant")
    level = total / np.where(seen, weight, np.nan)
    level = np.where(np.isnan(fit), level, np.maximum(fit, LEAST_FITTED * level))
    mean = np.nanmean(level, axis=0)
    if counts:
        return np.asarray(np.maximum(level, np.maximum(mean, 1) ** LEAST_COUNT))
    return np.asarray(
        np.maximum(level, LEAST_LEVEL * np.where(mean > 0, mean, float(np.nanmean(y))))
    )


def _pooled(errors: np.ndarray) -> np.ndarray:
    """Each series' mean error; as far as chance explains it, that of them all.

    With skewed noise, a series that is calm by chance is also low.
    """
    count, usual = np.maximum((~np.isnan(errors)).sum(axis=0), 1), np.nanmean(errors)
    by_point, slack = np.nansum(errors, axis=0) / count, np.exp(CHANCE / np.sqrt(count))
    judged = (by_point > 0) & (count >= FEWEST_POINTS)
    return np.where(judged, np.clip(usual, by_point / slack, by_point * slack), usual)


def reweighted(method: Calibrator, task: Task, batch: int | None = None) -> Estimate | None:
    """Feasible generalised least squares: a first fit gives the levels that weigh the second."""
    budget = int(PILOT_SHARE * task.remaining)
    budget -= budget % (batch or 1)  # a part of a round takes as long as a whole one
    pilot = Weighted(task, budget if budget >= FEWEST_PILOT_RUNS else 0)
    estimate = optimise(method, pilot) if pilot.remaining else None
    if estimate is not None and not task.remaining:
        return estimate
    runs = [e for e in (*pilot.earlier(), *pilot.made) if e.ok]
    fitted = None
    if len(runs) >= FEWEST_PILOT_RUNS:
        vectors = np.array([e.vectors.mean(axis=0) for e in runs])
        order = np.argsort(pilot.objective.vector_loss(vectors), kind="stable")
        fitted = vectors[order[: int(PILOT_BEST * len(runs))]].mean(axis=0)
    return method.search(Weighted(task, task.remaining, pilot.made, fitted))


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

    def _kept(self, evaluations: list[Evaluation]) -> list[Evaluation]:
        self.own |= {evaluation.number: evaluation for evaluation in evaluations}
        return list(map(self.rescored, evaluations))

    def earlier(self) -> Iterator[Evaluation]:
        return map(self.rescored, self._source.earlier())

    def others(self) -> Iterator[Evaluation]:
        return map(self.rescored, self._source.others())


class Weighted(Task):
    """Part of a task's budget, under that loss. The whole task still sees its own.

    ``known`` are further runs to go on from, and ``fitted`` is as for :func:`noise_sizes`.
    """

    def __init__(
        self,
        task: Task,
        budget: int,
        known: Sequence[Evaluation] = (),
        fitted: np.ndarray | None = None,
    ) -> None:
        vars(self).update(vars(task.restrict(task.names, budget=budget)))
        self.objective = copy.copy(task.objective)
        self.objective.loss = "rmse"
        self.objective.weights = task.objective.weights / noise_sizes(task.objective, fitted) ** 2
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
