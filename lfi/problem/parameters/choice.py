"""A parameter that is one of several options."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import must_be
from .base import Parameter, spell


@dataclass(frozen=True, eq=False)
class Choice(Parameter):
    """One of ``options``, which have no order."""

    options: Sequence[Any]

    def __post_init__(self) -> None:
        given = self.options.tolist() if isinstance(self.options, np.ndarray) else self.options
        if isinstance(given, str) or not isinstance(given, Sequence) or not given:
            raise must_be("options", "a list with at least one entry", self.options)
        object.__setattr__(self, "options", tuple(given))
        if any(self._find(option) != i for i, option in enumerate(given)):
            raise must_be("options", "all different", self.options)
        if self.prior is not None:
            weights = np.asarray(self.prior)
            numeric = weights.shape == (len(given),) and weights.dtype.kind in "iuf"
            if not (numeric and (weights > 0).all()):
                raise must_be("A Choice's prior", f"{len(given)} positive weights", self.prior)
        super().__post_init__()

    @property
    def domain(self) -> str:
        return "one of " + ", ".join(map(repr, self.options))

    @property
    def levels(self) -> int:
        return len(self.options)

    @cached_property
    def _prior_table(self) -> tuple[np.ndarray, np.ndarray]:
        return np.cumsum([0, *self.prior]) / np.sum(self.prior), np.linspace(0, 1, self.levels + 1)

    def _find(self, value: Any) -> int:
        for same in (lambda a, b: a is b, np.array_equal):
            for i, option in enumerate(self.options):
                if same(option, value):
                    return i
        return -1

    def index(self, value: Any) -> np.ndarray:
        """The position of each element of ``value`` among the options, -1 if it is none."""
        if not (self.varies or self.shape) or not isinstance(value, np.ndarray | list):
            return np.asarray(self._find(value))
        array = np.asarray(value)
        if array.dtype == object:
            return np.reshape([self._find(element) for element in array.flat], array.shape)
        distinct, inverse = np.unique(array, return_inverse=True)
        return np.array([self._find(v) for v in distinct.tolist()])[inverse].reshape(array.shape)

    def pick(self, index: Any) -> Any:
        """The inverse of :meth:`index`."""
        if np.ndim(index) == 0:
            return self.options[int(index)]
        if {type(option) for option in self.options} in ({str}, {int}, {float}, {bool}):
            return np.array(self.options)[index]
        return np.fromiter(self.options, object)[index]

    def contains(self, value: Any) -> bool:
        return bool(np.all(self.index(value) >= 0))

    def from_unit(self, unit: np.ndarray) -> Any:
        return self.pick(np.clip(np.asarray(unit) * self.levels, 0, self.levels - 1).astype(int))

    def to_unit(self, value: Any) -> np.ndarray:
        return np.asarray((self.index(value) + 0.5) / self.levels)

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"options": [spell(option) for option in self.options]}
