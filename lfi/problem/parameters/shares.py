"""Values that sum to 1."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import must_be, whole_number
from .base import Parameter

ROUNDING = 1e-6  # by which shares may miss a sum of 1


@dataclass(frozen=True, eq=False)
class Shares(Parameter):
    """``n`` values of zero or more that sum to 1, along the last axis.

    The ``prior`` is a Dirichlet: ``scipy.stats.dirichlet``, or its concentration for each share or
    for all. By default all sets of shares are equally likely.
    """

    n: int

    def __post_init__(self) -> None:
        object.__setattr__(self, "n", whole_number("The number of shares", self.n, 2))
        shape = tuple(self.shape) if isinstance(self.shape, tuple | list) else (self.shape,)
        if shape and shape[-1] != self.n:
            raise must_be("shape", f"one that ends in the {self.n} shares", self.shape)
        object.__setattr__(self, "shape", shape or (self.n,))
        if self.prior is not None:
            given = np.asarray(getattr(self.prior, "alpha", self.prior))
            numbers = given.shape in ((), (self.n,)) and given.dtype.kind in "iuf"
            if not (numbers and ((given > 0) & np.isfinite(given)).all()):
                rule = f"a Dirichlet, or its {self.n} positive concentrations"
                raise must_be("The prior of shares", rule, self.prior)
        super().__post_init__()

    @property
    def concentrations(self) -> np.ndarray:
        return np.ones(self.n) * (1 if self.flat else getattr(self.prior, "alpha", self.prior))

    @property
    def domain(self) -> str:
        return f"{self.n} shares of zero or more that sum to 1"

    @property
    def tied(self) -> bool:
        return True

    def arranged(self, unit: np.ndarray) -> np.ndarray:
        return np.asarray(unit / unit.sum(axis=-1, keepdims=True))

    def contains(self, value: Any) -> bool:
        array = np.atleast_1d(value)
        if array.dtype.kind not in "iuf" or array.shape[-1] not in (1, self.n):
            return False
        totals = array.mean(axis=-1) * self.n
        return bool((array >= 0).all() and (np.abs(totals - 1) <= ROUNDING).all())

    def from_unit(self, unit: np.ndarray) -> Any:
        return np.clip(unit, 0.0, 1.0)

    def to_unit(self, value: Any) -> np.ndarray:
        return np.asarray(value, float)

    def describe(self) -> dict[str, Any]:
        return super().describe() | {"n": self.n, "prior": self.concentrations.tolist()}
