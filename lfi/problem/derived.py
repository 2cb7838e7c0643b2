"""Values that follow from the parameters, and are reported like them."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import ProblemError, must_be
from .copies import lent
from .expressions import Expression, Watched
from .parameters import VARIES, Parameter, Params
from .space import Space

MOST_ELEMENTS = 10_000  # of one value


@dataclass(frozen=True, eq=False, kw_only=True)
class Derived(Parameter):
    """What a result knows of a derived value: its axes, and its ``rule`` in words."""

    rule: str = ""

    @property
    def domain(self) -> str:
        return f"= {self.rule}"

    @property
    def pools(self) -> bool:
        return False

    def contains(self, value: Any) -> bool:
        return True

    def from_unit(self, unit: np.ndarray) -> Any:
        return unit

    def to_unit(self, value: Any) -> np.ndarray:
        return np.asarray(value, float)

    def describe(self) -> dict[str, Any]:
        return {key: getattr(self, key) for key in ("varies", "shape", "names", "rule")}


class Derivation:
    """A rule for one derived value.

    Attributes:
        reads: The parameters that it uses.
        kind: Its axes: those of these parameters whose lengths its own first axes have.
    """

    def __init__(self, name: str, rule: Any, space: Space) -> None:
        if not isinstance(name, str) or not name or name in space.parameters:
            raise must_be("The name of a derived value", "text that no parameter has", name)
        self.rule = Expression(f"Derived value {name!r} as", rule)
        self.rule.check_names(space.parameters)
        self.reads, self._widened = self.rule.names or list(space.parameters), list[str]()
        used = self.reads
        if callable(rule):
            self.rule.value(watched := Watched(space.start))
            used = list(watched.read) or used
        kinds = [space.parameters[read] for read in used]
        if not callable(rule) and any(kind.unit for kind in kinds):
            self._widened = [n for n in used if space.parameters[n].varies == "time"]
        shape, axes = self(space.start).shape, {axis for kind in kinds for axis in kind.axes}
        for varies in reversed(VARIES):
            leading = Derived(varies=varies).axes
            lengths = tuple(map(space.length, leading))
            if axes.issuperset(leading) and shape[: len(leading)] == lengths:
                break
        if np.prod(shape := shape[len(leading) :]) > MOST_ELEMENTS:
            raise ProblemError(f"Derived value {name!r} has over {MOST_ELEMENTS:,} elements.")
        names = next((kind.names for kind in kinds if kind.shape == shape and kind.names), None)
        self.kind = Derived(varies=varies, shape=shape, names=names, rule=self.rule.label)

    def __call__(self, params: Params) -> np.ndarray:
        # In text, a path meets the values of sites or agents step by step.
        values = params | {name: params[name][:, None] for name in self._widened}
        with lent([values]) as (copies,):
            value = self.rule.value(copies)
        if np.asarray(value).dtype.kind not in "biuf":
            raise must_be(f"{self.rule.kind} {self.rule.label!r}", "numbers", value)
        return np.asarray(value, float)


def read_derived(rules: Any, space: Space) -> dict[str, Derivation]:
    if not isinstance(rules, Mapping | None):
        raise must_be("derived", "a dict such as {'R0': 'contact / recovery'}", rules)
    return {name: Derivation(name, rule, space) for name, rule in (rules or {}).items()}
