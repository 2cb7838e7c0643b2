"""The emulator's view of the parameters: a value for every step and cluster, tied into groups."""

import copy

import numpy as np

from lfi_surrogates.lags import Lagged, LagModel
from lfi_surrogates.partition import Chain, cost, indicator

from ...problem import Choice, Params
from ...problem.objective import Objective
from ..interface.base import Estimate
from ..interface.task import Task
from . import constants as c


class Coordinates:
    """The finest vector that the search can tell apart, and what is known of it beforehand.

    Every run is a point of this one space, whatever its regimes, so all runs inform the emulator.

    Attributes:
        size: The number of entries.
        levels: For each entry, how many integers or options it has; 0 if it is real.
        unordered: Which entries are choices.
        order: The vector's entries, arranged so that each chain is contiguous.
        chains: The entries of each value that varies, over time or over clusters.
        varying: The entries of each parameter that has chains.
        coarsest: Labels that tie each chain into one group.
        lags: A model of how paths act on series, if there are both.
        covariance: That of a random move of unit size; neighbouring steps move together.
        metric: The prior measure of distance between two vectors' features.
        scale: The share of each entry's range that a move of unit size spans.
    """

    def __init__(self, task: Task, clusters: np.ndarray | None) -> None:
        self._task, self._clusters = task, clusters
        kinds = task.space.parameters
        flat = task.layout(clusters=clusters)
        paths = sum(int(np.prod(flat.shapes[name])) for name in task.varying("time"))
        timed = int(np.clip(c.SPANS_A_RUN * task.budget, c.MOST_SPANS, c.MOST_TIMED))
        spans = min(c.MOST_SPANS, max(c.FEWEST_SPANS, timed // max(paths, 1)))
        blocks = {
            n: _spans(task, c.CHOICE_SPANS if isinstance(kinds[n], Choice) else spans)
            for n in task.varying("time")
        }
        self._layout = task.layout(blocks, clusters)
        self.size = self._layout.size
        self.chains: list[Chain] = []
        self.levels, self.unordered = self._layout.levels, self._layout.unordered
        self.covariance, metric = np.eye(self.size), np.eye(self.size)
        self.coarsest = np.arange(self.size)
        order: list[int] = []
        lagged: list[Lagged] = []
        for name, where in self._layout.slices.items():
            kind = kinds[name]
            count = self._layout.shapes[name][0] if kind.varies not in (None, "site") else 1
            for members in np.arange(where.start, where.stop).reshape(count, -1).T:
                span = slice(len(order), len(order) + members.size)
                order.extend(members)
                if members.size > 1:
                    self.covariance[span, span], metric[span, span] = _priors(
                        members.size, kind.by_time
                    )
                    if not isinstance(kind, Choice):
                        self.chains.append(Chain(span.start, span.stop, kind.by_time))
                        self.coarsest[span] = span.start
                        if kind.by_time:
                            steps = np.minimum(task.objective.step, len(blocks[name]) - 1)
                            lagged.append(Lagged(span, self._layout.groups[name][steps]))
        series = _series(task.objective) if lagged else []
        self.lags = LagModel(lagged, series) if series else None
        self.varying = [
            where
            for where in self._layout.slices.values()
            if any(where.start <= chain.start < where.stop for chain in self.chains)
        ]
        self.order, self._back = np.array(order, int), np.argsort(order)
        self.coarsest = np.unique(self.coarsest, return_inverse=True)[1]
        self._choices = np.flatnonzero(self.unordered)
        self.metric = np.eye(self.size + self.levels[self._choices].sum()) / 2
        self.metric[: self.size, : self.size] = metric
        self.scale = np.ones(self.size)

    def narrowed(self, scale: np.ndarray) -> "Coordinates":
        """The same coordinates, in which moves are shorter by ``scale`` and count as longer."""
        narrow, all_scales = copy.copy(self), np.ones(len(self.metric))
        narrow.scale = all_scales[: self.size] = scale
        narrow.metric = self.metric / np.outer(all_scales, all_scales)
        return narrow

    def decode(self, x: np.ndarray) -> Params:
        return self._layout.decode(x[self._back])

    def encode(self, params: Params) -> np.ndarray:
        return np.asarray(self._layout.encode(params)[self.order])

    def snap(self, x: np.ndarray) -> np.ndarray:
        """The nearest point within the bounds whose integers and choices are whole."""
        x = x.clip(0, 1)
        return self._layout.snap(x[..., self._back])[..., self.order] if self.levels.any() else x

    def neighbour(self, x: np.ndarray, entry: int, direction: int) -> float:
        """The next integer up (1) or down (-1) from ``x[entry]``; at an end, the only one."""
        name = next(
            n for n, where in self._layout.slices.items() if where.start <= entry < where.stop
        )
        place = self.order[entry] - self._layout.slices[name].start
        kind = self._task.space.parameters[name].part(place)
        value = kind.from_unit(x[entry])
        return float(
            kind.to_unit(
                value + direction if kind.contains(value + direction) else value - direction
            )
        )

    def features(self, x: np.ndarray) -> np.ndarray:
        """Rows of ``x`` for the emulator, with each choice spelt out as one column an option."""
        if not self._choices.size:
            return x
        options = [
            np.floor(x[:, [i]] * self.levels[i]) == np.arange(self.levels[i]) for i in self._choices
        ]
        return np.hstack([x * ~self.unordered, *options])

    def tied(self, x: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """``x`` with each group's entries at their mean."""
        return np.asarray((np.bincount(labels, x) / np.bincount(labels))[labels])

    def labels_of(self, x: np.ndarray) -> np.ndarray:
        """Labels that tie the equal values of each chain."""
        return np.unique(2 * self.coarsest + x.round(9), return_inverse=True)[1]

    def cost(self, x: np.ndarray) -> int:
        """How many values and change points ``x`` has."""
        return cost(self.labels_of(x), self.chains)

    def covariance_for(self, labels: np.ndarray) -> np.ndarray:
        """The covariance of moves that half keep to the groups, and half test them."""
        members = indicator(labels)
        edges = np.zeros(self.size)
        for chain in self.chains:
            if chain.ordered:  # the steps beside a change point tell whether it is in its place
                changes = chain.start + np.flatnonzero(np.diff(labels[chain.start : chain.stop]))
                edges[changes] = edges[changes + 1] = c.CHANGE_VARIANCE
        covariance = (members @ members.T + self.covariance) / 2 + np.diag(edges)
        return np.asarray(covariance * np.outer(self.scale, self.scale))

    def estimate(self, x: np.ndarray) -> Estimate:
        best = self.decode(x)
        regimes = self._task.regimes_in(best) or None
        return Estimate(best, regimes, self._clusters, n_values=self.cost(x))


def reflected(x: np.ndarray) -> np.ndarray:
    """``x`` mirrored at the faces of the unit cube."""
    return np.asarray(1 - np.abs(1 - np.abs(x)))


def _spans(task: Task, count: int) -> np.ndarray:
    """A label a step. Where the data is sparser than the model, spans end at its points: it cannot
    place a change between two of them, or before the first. In a gap, any spike would be free."""
    objective = task.objective
    ends = np.unique(objective.step[objective.step >= 0])
    if len(ends) < 2 or task.steps <= len(ends):
        return task.blocks(count)
    periods = np.searchsorted(ends, np.arange(task.steps)).clip(max=len(ends) - 1)
    return task.carried_on(periods * min(count, len(ends)) // len(ends))


def _series(objective: Objective) -> list[np.ndarray]:
    """For each observed series that is long enough to show lags, its places among the outputs."""
    series = []
    for name, where in objective.slices.items() if not callable(objective.loss) else ():
        if objective.step[where.start] >= 0:
            seen = objective.seen[name]
            column = np.nonzero(seen.reshape(len(seen), -1))[1]
            order = where.start + np.argsort(column, kind="stable")
            series += np.split(order, np.flatnonzero(np.diff(np.sort(column))) + 1)
    return [places for places in series if places.size >= c.SHORTEST_SERIES]


def _priors(size: int, ordered: bool) -> tuple[np.ndarray, np.ndarray]:
    """A chain's covariance and metric. Moving all of it is as far as moving one static value."""
    if ordered:
        apart = np.abs(np.arange(size)[:, None] - np.arange(size))
        covariance = (
            sum(np.exp(-decay * apart / size) for decay in c.PATH_DECAYS) + np.eye(size)
        ) / 2
    else:
        covariance = c.CLUSTER_CORRELATION + (1 - c.CLUSTER_CORRELATION) * np.eye(size)
    return covariance, 2 * covariance / covariance.sum()
