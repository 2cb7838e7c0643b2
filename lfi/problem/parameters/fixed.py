"""Values that the simulator is given, and that are not fitted."""

import json
from dataclasses import dataclass, field
from typing import Any, Literal

import numpy as np

from ...errors import must_be, warn
from .base import Parameter, is_frozen, spell

MOST_KEPT = 100_000  # elements of a fixed array that a store keeps


@dataclass(frozen=True, eq=False)
class Fixed(Parameter):
    """A value of any type that is passed on and not fitted. A plain value stands for one."""

    value: Any
    varies: None = field(default=None, init=False)
    shape: tuple[int, ...] = field(default=(), init=False)
    start: None = field(default=None, init=False)
    prior: None = field(default=None, init=False)
    pooled: bool = field(default=True, init=False)
    spread: None = field(default=None, init=False)
    path: Literal["steps"] = field(default="steps", init=False)
    names: None = field(default=None, init=False)

    @property
    def domain(self) -> str:
        return "fixed"

    def middle(self, shape: tuple[int, ...]) -> Any:
        return self.value

    def contains(self, value: Any) -> bool:
        return value is self.value or _written(value) == _written(self.value)

    def from_unit(self, unit: np.ndarray) -> Any:
        return self.value

    def to_unit(self, value: Any) -> np.ndarray:
        return np.empty(0)

    def describe(self) -> dict[str, Any]:
        return super().describe() | _written(self.value)


def _written(value: Any) -> dict[str, Any]:
    """A fixed value as JSON: whole if it is an array or a literal, and else by its name."""
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufU" and value.size <= MOST_KEPT:
        return {"value": json.dumps(value.tolist()), "dtype": value.dtype.str}
    if isinstance(value, float):  # NaN and infinity have no literal
        return {"value": json.dumps(value), "dtype": "float"}
    if isinstance(value, set | frozenset) and value:  # whose order differs between processes
        return {"value": "{" + ", ".join(sorted(map(spell, value))) + "}", "dtype": None}
    return {"value": spell(value), "dtype": None}


def as_parameter(name: str, given: Any) -> Parameter:
    """``given``, or if it is a plain value, a parameter that is fixed at it."""
    if isinstance(given, Parameter):
        return given
    if isinstance(given, type) and issubclass(given, Parameter):
        raise must_be(f"Parameter {name!r}", "made with its arguments, as lfi.Real(0, 1)", given)
    pair = isinstance(given, tuple) and len(given) == 2
    bounds = pair and all(isinstance(end, int | float) for end in given) and given[0] < given[1]
    if bounds or is_frozen(given):
        meant = f"lfi.Real{given}" if bounds else "lfi.Real(low, high, prior=...)"
        warn(
            f"Parameter {name!r} is a plain value, so it is fixed. To fit it, write {meant}. To "
            "fix it without this warning, wrap it in lfi.problem.parameters.Fixed."
        )
    return Fixed(given)
