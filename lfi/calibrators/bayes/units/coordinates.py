"""A task's parameters as a hierarchy: a sampler's entries on top, and each site's local values.

A parameter by site stands for a `.mean` and an `.sd` among the entries. One by time and site has
a common path there, and a site's local values are its departures from that on the probit scale.
"""

import copy
import math
from collections.abc import Mapping
from dataclasses import replace
from typing import Any, NamedTuple, cast

import numpy as np
from scipy.linalg import block_diag
from scipy.special import ndtr, ndtri

from lfi_surrogates.units.pooling import Level
from lfi_surrogates.units.sampler import Draws

from ....errors import ProblemError
from ....problem import Choice, Params, Real
from ....problem.expressions import Constraint
from ....problem.space import Space
from ...interface.task import Task
from ..transform import Transform

MOST_KNOTS = 10  # of a site's departure from a walk, which is straight between them
LASTING = (0.1, 10.0)  # the least and the most time that a departure lasts, over the data's length
PROBIT_SLOPE = math.sqrt(2 * math.pi)  # of the probit scale, in the middle of the range
LEAST_SD, EDGE = 1e-4, 1e-6  # on the unit scale
UNPOOLED_REACH = 4.0  # of the sites' mean on the standard normal scale


class Part(NamedTuple):
    """Some of the shared values.

    Attributes:
        where: Their places: spans × clusters × width, of which the first two are mostly 1.
        role: The ``value`` ``of`` a parameter; the ``average`` of its sites, or an ``offset`` to
            them all, which is 0 but for a common error; or the size of an output's ``noise``.
    """

    where: np.ndarray
    of: str
    role: str
    by_time: bool = False
    by_cluster: bool = False


class Coordinates:
    """Attributes:
    layout: The problem's own, with a value for each span, cluster and site.
    top: The transform of the sampler's entries.
    local: For each by-site parameter, its places among a site's local values: knots × width.
    parts: Those of the shared values that the step models take, by their entries' names.
    """

    def __init__(self, task: Task, clusters: np.ndarray | None, noisy: list[str]) -> None:
        self.task, self._kinds = task, task.space.parameters
        kinds, names = self._kinds, task.varying("site")
        names.sort(key=lambda name: (not kinds[name].by_time, kinds[name].pools))
        self._static = [name for name in names if not kinds[name].by_time]
        self.top = top = Transform(self._top_task(names, noisy), clusters)
        self.layout, self.prior = task.layout(top.spans, clusters), top.prior
        self.sites, spans = len(task.sites or ()) if names else 1, int(top.spans.max()) + 1
        self._knots = np.linspace(0, spans - 1, min(spans, MOST_KNOTS))
        shapes = {name: (self.hats(name).shape[1], self._width(name)) for name in names}
        self.local, self.local_size = _places(shapes)
        self.bounded = sum(self._width(name) for name in self._static if kinds[name].pools)
        self.parts, self.size = dict[str, Part](), 0
        for name in (name for name in task.names if name not in self._static):
            by_time, by_cluster = kinds[name].by_time, kinds[name].unit == "agent"
            self.parts[name] = Part(
                self._more(self._shape(name)), name, "value", by_time, by_cluster
            )
        roles = [(n, role, self._width(n)) for n in self._static for role in ("average", "offset")]
        for name, role, width in [*roles, *((name, "noise", 1) for name in noisy)]:
            self.parts[f"{name}.{role}"] = Part(self._more((1, 1, width)), name, role)
        averages = [self.parts[f"{name}.average"].where.ravel() for name in self._static]
        self.averages = np.concatenate([np.empty(0, int), *averages])

    def _more(self, shape: tuple[int, ...]) -> np.ndarray:
        """The places of further shared values."""
        self.size += math.prod(shape)
        return np.arange(self.size - math.prod(shape), self.size).reshape(shape)

    def _width(self, name: str) -> int:
        return math.prod(self._kinds[name].shape)

    def _options(self, name: str) -> int:
        """The indicators that stand for one value of a choice; 0 for another kind."""
        kind = self._kinds[name]
        return max(kind.levels - 1, 1) if isinstance(kind, Choice) else 0

    def _shape(self, name: str) -> tuple[int, ...]:
        kind, shape = self._kinds[name], self.layout.shapes[name]
        where = self.top.layout.slices[name]
        spans = shape[0] if kind.by_time else 1
        clusters = shape[kind.by_time] if kind.unit == "agent" else 1
        width = (where.stop - where.start) // (spans * clusters)
        return spans, clusters, width * max(self._options(name), 1)

    def _top_task(self, by_site: list[str], noisy: list[str]) -> Task:
        task, top = self.task, copy.copy(self.task)
        kinds = {name: kind for name, kind in self._kinds.items() if kind.unit != "site"}
        start = {name: task.start[name] for name in kinds}
        for name in by_site:
            kind, share = self._kinds[name], Real(0, 1, shape=self._kinds[name].shape)
            if kind.pools:
                common = name if kind.by_time else f"{name}.mean"
                varies = "time" if kind.by_time else None
                kinds[common] = replace(kind, varies=varies, start=None, spread=None)  # type: ignore[arg-type]
                places = kind.to_unit(task.start[name])
                start[common] = kind.from_unit(places.mean(axis=int(kind.by_time)))
                kinds[f"{name}.sd"] = share
            if not kind.by_time:
                kinds[f"{name}.average"] = share
            if kind.path == "walk":
                kinds[f"{name}.lasting"] = Real(0, 1)
        kinds |= {f"{name}.noise": Real(0, 1) for name in noisy}
        # The others are met by leaving out the draws that break them.
        shared = {name: value for name, value in task.start.items() if name not in by_site}
        rules = [rule for rule in task.space.constraints if _applies(rule, shared)]
        top.space = Space(kinds, task.space.steps, task.space.n_agents, rules)
        top.names = tuple(n for n in kinds if n in task.names or n not in self._kinds)
        top.start = top.space.start | start
        return top

    def _entries(self, z: np.ndarray) -> dict[str, np.ndarray]:
        unit = self.top.runs.unit(z)
        snapped = self.top.layout.snap(unit) if self.top.layout.levels.any() else unit
        return {
            name: (snapped if name in self._kinds else unit)[:, where]
            for name, where in self.top.layout.slices.items()
        }

    def _shared(self, entries: dict[str, np.ndarray]) -> np.ndarray:
        shared = np.zeros((len(next(iter(entries.values()))), self.size))
        for name in self.parts.keys() & entries.keys():
            values = entries[name]
            if name in self.local:
                values = _probit(values)
            elif name in self._kinds and (count := self._options(name)):
                chosen = np.floor(values * (self._kinds[name].levels or 1))
                values = (chosen[..., None] == np.arange(1, count + 1)).reshape(len(values), -1)
            shared[:, self.parts[name].where.ravel()] = values
        return shared

    def spread(self, name: str, share: np.ndarray) -> np.ndarray:
        """`.sd` at these quantiles of its prior, as a share of the range."""
        if (prior := self._kinds[name].spread) is None:
            return np.maximum(share / 2, LEAST_SD)
        low, high = cast(Real, self._kinds[name]).search_ends
        values = prior.isf(prior.sf(0) * (1 - share).clip(EDGE))
        return np.asarray(values / np.ravel(high - low)).clip(LEAST_SD, 10)

    def level(self, z: np.ndarray) -> Level:
        entries, kinds = self._entries(z), self._kinds
        mean = np.zeros((len(z), self.local_size))
        precision = np.tile(np.eye(self.local_size), (len(z), 1, 1))
        for name, places in self.local.items():
            if not (kind := kinds[name]).pools:
                entries[f"{name}.average"] = UNPOOLED_REACH * (2 * entries[f"{name}.average"] - 1)
                continue
            sd = self.spread(name, entries[f"{name}.sd"]) * (PROBIT_SLOPE if kind.by_time else 1)
            mean[:, places[0]] = 0 if kind.by_time else entries[f"{name}.mean"]
            inverse = np.ones((len(z), 1, 1))
            if len(places) > 1:
                time = LASTING[0] * (LASTING[1] / LASTING[0]) ** entries[f"{name}.lasting"]
                apart = np.abs(self._knots - self._knots[:, None]) / self.top.seen
                inverse = np.linalg.inv(np.exp(-apart / time[..., None]))
            for knots, size in zip(places.T, sd.T, strict=True):
                precision[:, knots[:, None], knots] = inverse / size[:, None, None] ** 2
        # An average has no prior of its own, so its entry's is taken out.
        flat = (len(self.averages) - self.bounded) * np.log(2 * UNPOOLED_REACH)
        log_weight = np.where(self.top.runs.allowed(z), flat, -np.inf)
        return Level(self._shared(entries), mean, precision, log_weight)

    def unit(self, draws: Draws) -> np.ndarray:
        """Draws as vectors of the ``layout``."""
        entries, unit = self._entries(draws.z), np.empty((len(draws.z), self.layout.size))
        for name, where in self.layout.slices.items():
            values, kind = entries.get(name), self._kinds[name]
            if name in self.local:
                local = draws.local[:, :, self.local[name]]
                if values is not None:
                    common = _probit(values).reshape(len(local), -1, 1, local.shape[3])
                    values = ndtr(common + np.einsum("sk,cukw->csuw", self.hats(name), local))
                elif not kind.pools:
                    values = kind.prior_to_unit(ndtr(local).reshape(len(local), -1))
                else:
                    values = local
            unit[:, where] = np.reshape(values, (len(unit), -1))  # type: ignore[arg-type]
        return unit

    def encode(self, points: list[Params]) -> tuple[np.ndarray, np.ndarray]:
        """The shared values and the local values of runs. Their noises' sizes are left at 0."""
        unit, rng = np.array([self.layout.encode(params) for params in points]), self.task.rng
        entries = {name: unit[:, where] for name, where in self.layout.slices.items()}
        local = np.empty((len(unit), self.sites, self.local_size))
        for name, places in self.local.items():
            kind, values = self._kinds[name], entries.pop(name)
            if kind.levels:  # anywhere within the level's share
                values = values + rng.uniform(-0.5, 0.5, values.shape) / kind.levels
            if kind.by_time:
                values = _probit(values).reshape(len(unit), -1, self.sites, places.shape[1])
                entries[name] = ndtr(common := values.mean(axis=2)).reshape(len(unit), -1)
                fit = np.linalg.pinv(self.hats(name))
                local[:, :, places] = np.einsum("ks,csuw->cukw", fit, values - common[:, :, None])
                continue
            values = values if kind.pools else _probit(kind.unit_to_prior(values.clip(0, 1)))
            local[:, :, places[0]] = values.reshape(len(unit), self.sites, -1)
            entries[f"{name}.average"] = local[:, :, places[0]].mean(axis=1)
        return self._shared(entries), local

    def hyperparameters(self, z: np.ndarray) -> dict[str, Any]:
        """Each `.mean` in its parameter's units and each `.sd` on its scale: draws × elements."""
        entries, by_name = self._entries(z), {}
        for name in (name for name in self.task.names if self._kinds[name].pools):
            kind = cast(Real, self._kinds[name])
            (low, high), shape = kind.search_ends, (len(z), *kind.shape)
            if not kind.by_time:
                mean = low + entries[f"{name}.mean"].reshape(shape) * (high - low)  # never rounded
                by_name[f"{name}.mean"] = np.exp(mean) if kind.log else mean
            share = self.spread(name, entries[f"{name}.sd"]).reshape(shape)
            by_name[f"{name}.sd"] = share * (high - low)
        return by_name

    def hats(self, name: str) -> np.ndarray:
        """Spans × knots: how a site's local values give its departure from a common path."""
        spans = np.arange(self.top.spans.max() + 1)
        if self._kinds[name].path == "steps":
            return np.ones((len(spans), 1))
        return np.transpose(
            [np.interp(spans, self._knots, row) for row in np.eye(len(self._knots))]
        )

    @property
    def ties(self) -> np.ndarray:
        """Shared values × the ways to shift them: each by itself, but a path as a whole."""
        blocks = [np.tile(np.eye(p.where[0].size), (len(p.where), 1)) for p in self.parts.values()]
        return np.asarray(block_diag(*blocks))


def _places(shapes: Mapping[str, tuple[int, ...]]) -> tuple[dict[str, np.ndarray], int]:
    places, size = {}, 0
    for name, shape in shapes.items():
        places[name] = np.arange(size, size := size + math.prod(shape)).reshape(shape)
    return places, size


def _probit(unit: np.ndarray) -> np.ndarray:
    return np.asarray(ndtri(unit.clip(EDGE, 1 - EDGE)))


def _applies(rule: Constraint, params: Params) -> bool:
    try:
        rule.value(params)
    except ProblemError:
        return False
    return True
