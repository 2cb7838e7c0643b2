"""The parameters of one problem together, and the vectors that stand for them in a search."""

from collections.abc import Iterable, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..data.names import element_name
from ..errors import ProblemError, must_be, suggest
from .expressions import Constraint
from .parameters import Choice, Parameter, Params, spell

MAX_VALUES = 100_000_000  # in one parameter set


class Space:
    """Parameters with their full shapes, start values and constraints."""

    def __init__(
        self,
        parameters: Mapping[str, Parameter],
        steps: int | None = None,
        n_agents: int | None = None,
        constraints: Sequence[Constraint] = (),
    ) -> None:
        if not isinstance(parameters, Mapping) or not parameters:
            raise must_be("parameters", "a dict with at least one entry", parameters)
        self.parameters = dict(parameters)
        self.steps, self.n_agents, self.constraints = steps, n_agents, tuple(constraints)
        self.shapes = {name: self._shape(name, p) for name, p in self.parameters.items()}
        if (
            size := sum(np.prod(shape, dtype=float) for shape in self.shapes.values())
        ) > MAX_VALUES:
            raise ProblemError(
                f"The parameters hold {size:,.0f} values; the limit is {MAX_VALUES:,}."
            )
        self.start = {name: self._start(name, p) for name, p in self.parameters.items()}

    def _shape(self, name: str, parameter: Parameter) -> tuple[int, ...]:
        if not isinstance(name, str) or not name:
            raise must_be("A parameter's name", "text", name)
        if not isinstance(parameter, Parameter):
            raise must_be(
                f"Parameter {name!r}", "an lfi.Real, lfi.Integer or lfi.Choice", parameter
            )
        if parameter.varies is None:
            return parameter.shape
        length = self.steps if parameter.varies == "time" else self.n_agents
        if length is None:
            remedy = "steps= or an observed series" if parameter.varies == "time" else "agents="
            raise ProblemError(f"Parameter {name!r} varies by {parameter.varies}: give {remedy}.")
        return (length, *parameter.shape)

    def _start(self, name: str, parameter: Parameter) -> Any:
        if parameter.start is None:
            return parameter.from_unit(np.full(self.shapes[name], 0.5))
        return self.expand(name, parameter.start, "start")

    def expand(self, name: str, value: Any, what: str = "value") -> Any:
        """``value`` in the shape and type that the simulator gets for ``name``."""
        if name not in self.parameters:
            raise ProblemError(f"There is no parameter {name!r}. {suggest(name, self.parameters)}")
        parameter, shape = self.parameters[name], self.shapes[name]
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
            if kind and kind.varies == "time" and np.ndim(value) == len(self.shapes[name]):
                values[name] = np.asarray(value)[
                    np.minimum(np.arange(self.shapes[name][0]), len(value) - 1)
                ]
        return self.complete(values)

    def between(self, a: Params, b: Params, share: float) -> Params:
        """The point ``share`` of the way from ``a`` to ``b``. A choice takes the nearer one's."""
        return {
            name: (a if share < 0.5 else b)[name]
            if isinstance(kind, Choice) or np.array_equal(a[name], b[name])
            else kind.from_unit((1 - share) * kind.to_unit(a[name]) + share * kind.to_unit(b[name]))
            for name, kind in self.parameters.items()
        }

    def violations(self, params: Params) -> int:
        """How many constraints ``params`` breaks."""
        return sum(not constraint(params) for constraint in self.constraints)


class Layout:
    """A map between vectors in the unit cube and parameter sets.

    ``groups`` gives, for a parameter that varies, an integer label a step or agent. Those with the
    same label share a value; without labels all do. Parameters outside ``names`` keep their value
    in ``held``.
    """

    def __init__(
        self,
        space: Space,
        names: Iterable[str] | None = None,
        groups: Mapping[str, np.ndarray] | None = None,
        held: Params | None = None,
    ) -> None:
        self.space = space
        self.held = held or space.start
        self.groups: dict[str, np.ndarray] = {}
        self.slices: dict[str, slice] = {}
        self.size = 0
        for name in space.parameters if names is None else names:
            parameter, count = space.parameters[name], 1
            if parameter.varies:
                labels = (groups or {}).get(name, np.zeros(space.shapes[name][0], int))
                self.groups[name] = relabel(labels)
                count = int(self.groups[name].max()) + 1
            width = count * int(np.prod(parameter.shape, dtype=int))
            self.slices[name] = slice(self.size, self.size + width)
            self.size += width

    @property
    def unordered(self) -> np.ndarray:
        """Which entries stand for a choice, and so cannot be averaged or stepped along."""
        mask = np.zeros(self.size, bool)
        for name, where in self.slices.items():
            mask[where] = isinstance(self.space.parameters[name], Choice)
        return mask

    def decode(self, x: np.ndarray) -> Params:
        """The whole parameter set at ``x``."""
        params = dict(self.held)
        for name, where in self.slices.items():
            parameter = self.space.parameters[name]
            if parameter.varies:
                values = parameter.from_unit(x[where].reshape(-1, *parameter.shape))
                params[name] = values[self.groups[name]]
            else:
                params[name] = parameter.from_unit(x[where].reshape(parameter.shape))
        return params

    def encode(self, params: Params) -> np.ndarray:
        """The nearest vector to ``params``: each group takes its members' mean."""
        x = np.empty(self.size)
        for name, where in self.slices.items():
            unit = self.space.parameters[name].to_unit(params[name])
            if (labels := self.groups.get(name)) is not None:
                sums = [np.bincount(labels, column) for column in unit.reshape(len(labels), -1).T]
                unit = (sums / np.bincount(labels)).T
            x[where] = unit.ravel()
        return x.clip(0, 1)

    def table(self, x: np.ndarray) -> pd.DataFrame:
        """Rows of ``x`` as values, a column each: ``beta[2]`` is the third regime, cluster or
        element."""
        columns = {}
        for name, where in self.slices.items():
            kind = self.space.parameters[name]
            shape = ((int(self.groups[name].max()) + 1,) if kind.varies else ()) + kind.shape
            for index, unit in zip(np.ndindex(shape), x[:, where].T, strict=True):
                values = kind.from_unit(unit)
                if values.dtype == object:
                    values = np.array(
                        [v if isinstance(v, str) else spell(v).strip("'") for v in values]
                    )
                columns[element_name(name, index)] = values
        return pd.DataFrame(columns)

    def snap(self, x: np.ndarray) -> np.ndarray:
        """Vectors (the last axis) with integers and choices moved onto the values that they
        give."""
        x = x.copy()
        for name, where in self.slices.items():
            parameter = self.space.parameters[name]
            if isinstance(parameter, Choice):
                count = parameter.levels
                x[..., where] = (
                    np.minimum(np.floor(x[..., where] * count), count - 1) + 0.5
                ) / count
            elif parameter.levels:
                x[..., where] = parameter.to_unit(parameter.from_unit(x[..., where]))
        return x


def relabel(labels: Any) -> np.ndarray:
    """The same groups, numbered from 0 in order of first appearance."""
    _, first, inverse = np.unique(labels, return_index=True, return_inverse=True, axis=0)
    return np.argsort(np.argsort(first))[inverse.ravel()]
