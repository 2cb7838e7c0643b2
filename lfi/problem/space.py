"""The parameters of one problem together, and the vectors that stand for them in a search."""

from collections.abc import Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..data.names import element_name
from ..errors import ProblemError, must_be, suggest, warn
from .constraints.folding import Folding
from .constraints.planes import Plane
from .constraints.ties import Member, Ties, values_of, with_values
from .expressions import Constraint
from .parameters import Choice, Fixed, Parameter, Params, as_parameter, spell
from .titles import Titles

MAX_VALUES = 100_000_000  # in one parameter set
_REMEDIES = {
    "time": "steps= or an observed series",
    "agent": "agents=",
    "site": "by=, naming a column of keys in the data or in sites=",
}


class Space:
    """Parameters with their full shapes, start values and constraints.

    Attributes:
        sites: The names of the sites, if the problem has any.
    """

    def __init__(
        self,
        parameters: Mapping[str, Any],
        steps: int | None = None,
        n_agents: int | None = None,
        constraints: Sequence[Constraint] = (),
        sites: list[str] | None = None,
    ) -> None:
        if not isinstance(parameters, Mapping) or not parameters:
            raise must_be("parameters", "a dict with at least one entry", parameters)
        if all(isinstance(p, Fixed) or not isinstance(p, Parameter) for p in parameters.values()):
            raise ProblemError(
                "There is nothing to fit, since a plain value is fixed. Make at least one "
                "parameter an lfi.Real, lfi.Integer, lfi.Choice or lfi.Shares."
            )
        self.parameters = {name: as_parameter(name, p) for name, p in parameters.items()}
        self.steps, self.n_agents, self.constraints = steps, n_agents, tuple(constraints)
        self.sites = sites
        self.shapes = {name: self._shape(name, p) for name, p in self.parameters.items()}
        size = sum(np.prod(shape, dtype=float) for shape in self.shapes.values())
        if size > MAX_VALUES:
            raise ProblemError(
                f"The parameters hold {size:,.0f} values; the limit is {MAX_VALUES:,}."
            )
        self.start = {name: self._start(name, p) for name, p in self.parameters.items()}
        for constraint in self.constraints:  # a faulty one should fail here, not in a search
            constraint.exactly(self.start)
        self.ties = Ties(self.parameters, self.start, self.constraints)
        for members, plane in self.ties.planes:
            self.start |= with_values(self.start, members, self._start_on(plane, members))
        pinned = sum(len(members) for members, plane in self.ties.planes if not plane.freedom)
        if pinned == sum(np.size(self.start[name]) for name in self.fitted(self.parameters)):
            raise ProblemError("There is nothing to fit: the equalities settle every value.")
        self.ties.refuse_hidden_equalities()

    def fitted(self, names: Iterable[str]) -> list[str]:
        """Those of ``names`` that are not fixed."""
        return [name for name in names if not isinstance(self.parameters[name], Fixed)]

    def _start_on(self, plane: Plane, members: list[Member]) -> np.ndarray:
        """Start values that meet an equality; if they can, with those that were given."""
        values = values_of(self.start, members)
        if plane.holds(values):
            return values
        given = np.array([kind.start is not None for kind in plane.kinds])
        if given.all() or plane.given(given, values).centre is None:
            warn(f"The start values break {plane.label}, so they were moved to meet it.")
            given[:] = False
        values[~given] = plane.given(given, values).near(values[~given])
        return values

    def _shape(self, name: str, parameter: Parameter) -> tuple[int, ...]:
        if not isinstance(name, str) or not name:
            raise must_be("A parameter's name", "text", name)
        for axis in parameter.axes:
            if not self.length(axis):
                raise ProblemError(f"Parameter {name!r} varies by {axis}: give {_REMEDIES[axis]}.")
        return (*map(self.length, parameter.axes), *parameter.shape)

    def length(self, axis: str) -> int:
        """How many steps, sites or agents there are."""
        lengths = {"time": self.steps, "agent": self.n_agents, "site": len(self.sites or ())}
        return lengths[axis] or 0

    def _start(self, name: str, parameter: Parameter) -> Any:
        if parameter.start is None:
            return parameter.middle(self.shapes[name])
        return self.expand(name, parameter.start, "start")

    def expand(self, name: str, value: Any, what: str = "value") -> Any:
        """``value`` in the shape and type that the simulator gets for ``name``."""
        if name not in self.parameters:
            raise ProblemError(f"There is no parameter {name!r}. {suggest(name, self.parameters)}")
        parameter, shape = self.parameters[name], self.shapes[name]
        if isinstance(parameter, Fixed):
            if not parameter.contains(value):
                raise ProblemError(
                    f"{name!r} is fixed at {spell(parameter.value):.60}, got {spell(value):.60}. "
                    "To change it, use problem.replace(parameters=...)."
                )
            return parameter.value
        if not parameter.contains(value):
            raise must_be(f"The {what} of {name!r}", parameter.domain, value)
        exact = parameter.to_unit(value) if parameter.levels else np.asarray(value, float)
        try:
            full = np.array(np.broadcast_to(exact, shape))
        except ValueError:
            raise ProblemError(
                f"The {what} of {name!r} must be one value or have shape {shape}, got "
                f"{exact.shape}."
            ) from None
        if parameter.levels:
            return parameter.from_unit(full)
        return full if shape else full.item()

    def complete(self, params: Mapping[str, Any]) -> Params:
        """A checked, whole parameter set: ``params`` over the start values."""
        return self.start | {name: self.expand(name, value) for name, value in params.items()}

    def carried_over(self, params: Mapping[str, Any]) -> Params:
        """An earlier answer as a start. Where there are now more steps, its last value goes on."""
        values = dict(params)
        for name, value in params.items():
            kind = self.parameters.get(name)
            if kind and kind.by_time and np.ndim(value) == len(self.shapes[name]):
                steps = np.minimum(np.arange(self.shapes[name][0]), len(value) - 1)
                values[name] = np.asarray(value)[steps]
        return self.complete(values)

    def between(self, a: Params, b: Params, share: float) -> Params:
        """The point ``share`` of the way from ``a`` to ``b``. A choice takes the nearer one's."""
        params = {}
        for name, kind in self.parameters.items():
            if isinstance(kind, Choice | Fixed) or np.array_equal(a[name], b[name]):
                params[name] = (a if share < 0.5 else b)[name]
            elif name in self.ties.on_planes and not kind.levels:  # linear, to stay on the plane
                params[name] = (1 - share) * a[name] + share * b[name]
            else:
                unit = (1 - share) * kind.to_unit(a[name]) + share * kind.to_unit(b[name])
                params[name] = kind.from_unit(unit)
        return params

    def violations(self, params: Params) -> int:
        """How many constraints ``params`` breaks."""
        broken = sum(not constraint(params) for constraint in self.constraints)
        # On a plane, shares and ordered values are no longer kept so by their own chart.
        kinds = ((name, self.parameters[name]) for name in self.ties.on_planes)
        return broken + sum(kind.tied and not kind.contains(params[name]) for name, kind in kinds)


class Layout:
    """A map between vectors in the unit cube and parameter sets.

    ``groups`` gives, for a parameter that varies, an integer label for each place on its first
    axis, and ``units`` for the sites or agents of one that varies by time too. Those with the same
    label share a value. Without labels all steps and all agents do, and each site has its own.
    Parameters outside ``names`` keep their value in ``held``, and fixed ones have no entries.

    A parameter's entries are in the order of ``shapes[name]``: spans, then units, then elements.

    A search, which gives ``groups`` or ``held``, gets an entry for each degree of freedom: ``n``
    shares have ``n - 1``, and an equality takes one away. With neither, every value has an entry
    of its own, as a study of each value's effect needs, and decoding moves them onto their ties.
    """

    def __init__(
        self,
        space: Space,
        names: Iterable[str] | None = None,
        groups: Mapping[str, np.ndarray] | None = None,
        held: Params | None = None,
        units: Mapping[str, np.ndarray] | None = None,
        by_value: bool = False,
    ) -> None:
        self.space = space
        self.held = held or space.start
        self.groups: dict[str, np.ndarray] = {}
        self.units: dict[str, np.ndarray] = {}
        self.shapes: dict[str, tuple[int, ...]] = {}
        self.clusters: dict[str, np.ndarray] = {}
        for name in space.fitted(space.parameters if names is None else names):
            parameter, counts = space.parameters[name], []
            labelled = (groups, self.groups), (units, self.units)
            axes = zip(parameter.axes, space.shapes[name], labelled, strict=False)
            for axis, length, (given, kept) in axes:
                labels = (given or {}).get(name, np.arange(length) * (axis == "site"))
                kept[name] = relabel(labels)
                counts.append(int(kept[name].max()) + 1)
                if axis == "agent":
                    self.clusters[name] = np.asarray(labels)
            self.shapes[name] = (*counts, *parameter.shape)
        by_value |= groups is None and held is None
        self._folding = Folding(space.parameters, self.shapes, space.ties, self.held, by_value)
        self.slices, self.size = self._folding.slices, self._folding.size

    @property
    def unordered(self) -> np.ndarray:
        """Which entries stand for a choice, and so cannot be averaged or stepped along."""
        mask = np.zeros(self.size, bool)
        for name, where in self.slices.items():
            mask[where] = isinstance(self.space.parameters[name], Choice)
        return mask

    @property
    def levels(self) -> np.ndarray:
        """How many values each entry picks among by itself; 0 for a real or a tied one."""
        levels = np.zeros(self.size, int)
        for name, where in self.slices.items():
            counts = [part.levels or 0 for part in self.space.parameters[name].parts]
            levels[where] = np.resize(counts, where.stop - where.start)
        return np.asarray(levels * self._folding.plain)

    def _values(self, x: np.ndarray) -> Iterator[tuple[str, Any]]:
        """Each parameter's values at ``x``, in the shape ``(*x.shape[:-1], *shapes[name])``."""
        places = self._folding.places(x)
        for name, where in self._folding.values.items():
            unit = places[..., where].reshape((*x.shape[:-1], *self.shapes[name]))
            yield name, self.space.parameters[name].from_unit(unit)

    def decode(self, x: np.ndarray) -> Params:
        """The whole parameter set at ``x``."""
        return self.held | {name: self.spread(name, values) for name, values in self._values(x)}

    def spread(self, name: str, values: Any) -> Any:
        """A value for each group, as one for each step, site or agent."""
        values = values[:, self.units[name]] if name in self.units else values
        return values[self.groups[name]] if name in self.groups else values

    def decode_all(self, x: np.ndarray) -> Iterator[Params]:
        """The parameter set at each row of ``x``, much sooner than one by one."""
        columns = {n: v if self.shapes[n] else v.tolist() for n, v in self._values(x)}
        for row in range(len(x)):
            yield self.held | {n: self.spread(n, column[row]) for n, column in columns.items()}

    def encode(self, params: Params) -> np.ndarray:
        """The nearest vector to ``params``: each group takes its members' mean."""
        places = np.empty(self._folding.count)
        for name, where in self._folding.values.items():
            unit = self.space.parameters[name].to_unit(params[name])
            if name in self.groups:
                unit = group_means(unit, self.groups[name])
            if name in self.units:
                unit = group_means(unit.swapaxes(0, 1), self.units[name]).swapaxes(0, 1)
            places[where] = unit.ravel()
        return self._folding.entries(places.clip(0, 1)).clip(0, 1)

    def table(self, x: np.ndarray) -> pd.DataFrame:
        """Rows of ``x`` as values, a column each: ``beta[2]`` is the third regime, cluster or
        element, and ``rate[Ohio]`` a site's."""
        columns = {}
        for name, values in self._values(x):
            if name in self.clusters:  # numbered as the clusters' labels are
                axis = len(self.space.parameters[name].axes)
                values = values.take(_first_of_each(self.clusters[name]), axis)
            titles = self.titles(name)
            for title, column in zip(titles, values.reshape(len(x), len(titles)).T, strict=True):
                if column.dtype == object:
                    texts = [v if isinstance(v, str) else spell(v).strip("'") for v in column]
                    column = np.array(texts)
                columns[title] = column
        return pd.DataFrame(columns)

    def titles(self, name: str) -> list[str]:
        """The columns of :meth:`table` that a parameter has. A result names their clusters and
        elements too."""
        if self.space.parameters[name].unit == "site":
            return Titles(self.space.parameters, self.space.sites).of(name, self.shapes[name])
        return [element_name(name, index) for index in np.ndindex(self.shapes[name])]

    @classmethod
    def as_wholes(cls, space: Space, names: Iterable[str], held: Params | None = None) -> "Layout":
        """With one value for all steps, sites and agents."""
        alike = np.zeros(space.length("site"), int)
        by_site = {name: kind for name, kind in space.parameters.items() if kind.unit == "site"}
        groups = {name: alike for name, kind in by_site.items() if not kind.by_time}
        return cls(space, names, groups, held, dict.fromkeys(by_site, alike), by_value=held is None)

    def snap(self, x: np.ndarray) -> np.ndarray:
        """Vectors (the last axis) with integers and choices moved onto their values' places."""

        def snapped(kind: Parameter, unit: np.ndarray) -> np.ndarray:
            if isinstance(kind, Choice):
                option = np.minimum(np.floor(unit * kind.levels), kind.levels - 1)
                return np.asarray((option + 0.5) / kind.levels)
            return kind.to_unit(kind.from_unit(unit)) if kind.levels else unit

        return self._folding.snapped(x, self._folding.each(x, snapped))

    def from_prior(self, quantiles: np.ndarray) -> np.ndarray:
        """Vectors that follow the prior where the constraints hold, given uniform quantiles."""
        return self._folding.through("prior_to_unit", "from_prior", quantiles)

    def to_prior(self, x: np.ndarray) -> np.ndarray:
        """The inverse of :meth:`from_prior`."""
        return self._folding.through("unit_to_prior", "to_prior", x)


def group_means(values: np.ndarray, labels: np.ndarray) -> np.ndarray:
    sums = [np.bincount(labels, column) for column in values.reshape(len(labels), -1).T]
    return np.asarray(sums / np.bincount(labels)).T.reshape(-1, *values.shape[1:])


def _first_of_each(labels: np.ndarray) -> np.ndarray:
    """For each label in sorted order, its place in the order of first appearance."""
    return np.asarray(relabel(labels)[np.unique(labels, return_index=True, axis=0)[1]])


def by_cluster(
    table: pd.DataFrame, name: str, shape: tuple[int, ...], labels: np.ndarray
) -> pd.DataFrame:
    """Columns that were numbered in the agents' order, numbered as the clusters' labels are."""
    names = {
        element_name(name, (int(group), *index)): element_name(name, (label, *index))
        for label, group in enumerate(_first_of_each(labels))
        for index in np.ndindex(shape)
    }
    return table.rename(columns=names)[table.columns]


def relabel(labels: Any) -> np.ndarray:
    """The same groups, numbered from 0 in order of first appearance."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True, axis=0)
    return np.argsort(np.argsort(first))[inverse.ravel()]
