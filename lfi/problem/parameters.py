"""The kinds of parameter, and their maps to and from the unit interval that calibrators search."""

import ast
from abc import ABC, abstractmethod
from collections.abc import Mapping, Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any, Literal

import numpy as np

from ..errors import ProblemError, finite_number, must_be, whole_number

Params = dict[str, Any]


@dataclass(frozen=True, eq=False, kw_only=True)
class Parameter(ABC):
    """What all kinds share.

    Attributes:
        varies: ``"time"`` for one value a step, ``"agent"`` for one value an agent.
        shape: The shape of one value. With ``varies``, steps or agents are the first axis.
        start: The uncalibrated value; by default the middle of the range.
        prior: For posterior methods: a frozen ``scipy.stats`` distribution, cut to the range, or
            for a choice a weight for each option. By default uniform on the search scale.
    """

    varies: Literal["time", "agent"] | None = None
    shape: tuple[int, ...] = ()
    start: Any = None
    prior: Any = None

    def __post_init__(self) -> None:
        if self.varies not in (None, "time", "agent"):
            raise must_be("varies", "'time', 'agent' or None", self.varies)
        sizes = self.shape if isinstance(self.shape, tuple | list) else (self.shape,)
        object.__setattr__(
            self, "shape", tuple(whole_number("Each size in shape", n) for n in sizes)
        )
        if self.start is not None and not self.contains(self.start):
            raise must_be("start", self.domain, self.start)

    @property
    @abstractmethod
    def domain(self) -> str:
        """The allowed values, in words."""

    @property
    def levels(self) -> int | None:
        """How many values there are to take, or None for a continuum."""
        return None

    @abstractmethod
    def contains(self, value: Any) -> bool:
        """Whether every element of ``value`` is allowed."""

    @abstractmethod
    def from_unit(self, unit: np.ndarray) -> Any:
        """The value at ``unit`` in [0, 1]: a Python scalar for a 0-d input, else an array."""

    @abstractmethod
    def to_unit(self, value: Any) -> np.ndarray:
        """The inverse of :meth:`from_unit`."""

    def prior_to_unit(self, quantile: np.ndarray) -> np.ndarray:
        """The place in the unit interval of each quantile of the prior."""
        if self.prior is None:
            return quantile
        return np.interp(quantile, *self._prior_table)

    def unit_to_prior(self, unit: np.ndarray) -> np.ndarray:
        return unit if self.prior is None else np.interp(unit, *self._prior_table[::-1])

    @property
    @abstractmethod
    def _prior_table(self) -> tuple[np.ndarray, np.ndarray]:
        """The prior's cumulative chances, and the places in the unit interval that have them."""

    def describe(self) -> dict[str, Any]:
        """The parameter as JSON, which :func:`parameter_from` reads back."""
        return {"kind": type(self).__name__, "varies": self.varies, "shape": list(self.shape)}


@dataclass(frozen=True, eq=False)
class _Range(Parameter):
    low: float
    high: float
    _: KW_ONLY
    log: bool = False

    def __post_init__(self) -> None:
        low, high = finite_number("low", self.low), finite_number("high", self.high)
        if low >= high:
            raise ProblemError(f"low must be less than high, got {self.low} and {self.high}.")
        if self.log and low <= 0:
            raise must_be("With log=True, low", "above zero", self.low)
        super().__post_init__()
        if self.prior is not None:
            if not (hasattr(self.prior, "cdf") and hasattr(self.prior, "dist")):
                raise must_be(
                    "prior", "a frozen distribution, as scipy.stats.norm(0, 1)", self.prior
                )
            low, high = self._span()
            if not self.prior.cdf(high) > self.prior.cdf(low):
                raise ProblemError(f"The prior has no weight {self.domain}.")

    def _span(self) -> tuple[float, float]:
        pad = 0.5 if self.levels else 0.0  # so that the end integers get a full share
        return self.low - pad, self.high + pad

    @cached_property
    def _prior_table(self) -> tuple[np.ndarray, np.ndarray]:
        low, high = self._span()
        first, last = self.prior.cdf([low, high])
        tail = np.geomspace(1e-9, 0.5, 3000)  # fine at both ends, where a posterior may lie
        shares = np.concatenate([tail, 1 - tail, np.linspace(0, 1, 4000)])
        values = np.concatenate([self.prior.ppf(first + shares * (last - first)), [low, high]])
        values = values[np.isfinite(values)]
        if self.levels:  # the edges of each integer's share
            values = np.concatenate([np.round(values) - 0.5, np.round(values) + 0.5])
        values = np.unique(values.clip(low, high))
        return (self.prior.cdf(values) - first) / (last - first), self.to_unit(values)

    @property
    def domain(self) -> str:
        return f"between {self.low} and {self.high}"

    def contains(self, value: Any) -> bool:
        array = np.asarray(value)
        return array.dtype.kind in "iuf" and bool(
            np.all((array >= self.low) & (array <= self.high))
        )

    def _ends(self) -> tuple[float, float]:
        low, high = self._span()
        return (np.log(low), np.log(high)) if self.log else (low, high)

    def from_unit(self, unit: np.ndarray) -> Any:
        low, high = self._ends()
        value = low + np.asarray(unit, float) * (high - low)
        value = np.minimum(np.maximum(np.exp(value) if self.log else value, self.low), self.high)
        if self.levels:
            value = np.rint(value).astype(np.int64)
        return value if value.ndim else value.item()

    def to_unit(self, value: Any) -> np.ndarray:
        low, high = self._ends()
        array = np.asarray(value, float)
        return np.asarray(((np.log(array) if self.log else array) - low) / (high - low))

    def describe(self) -> dict[str, Any]:
        ends = {"low": float(self.low), "high": float(self.high), "log": bool(self.log)}
        return super().describe() | ends


class Real(_Range):
    """A real number from ``low`` to ``high``; ``log=True`` searches on a log scale."""


class Integer(_Range):
    """A whole number from ``low`` to ``high``, both included."""

    def __post_init__(self) -> None:
        for end in ("low", "high"):
            value = finite_number(end, getattr(self, end))
            if not value.is_integer():
                raise must_be(f"An Integer's {end}", "a whole number", value)
            object.__setattr__(self, end, int(value))
        super().__post_init__()

    @property
    def domain(self) -> str:
        return f"a whole number {super().domain}"

    @property
    def levels(self) -> int:
        return int(self.high - self.low) + 1

    def contains(self, value: Any) -> bool:
        return super().contains(value) and bool(np.all(np.mod(value, 1) == 0))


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
            if (
                weights.shape != (len(given),)
                or weights.dtype.kind not in "iuf"
                or not (weights > 0).all()
            ):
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
        """The position of each element of ``value`` among the options, -1 for a stranger."""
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


def spell(option: Any) -> str:
    """A literal for the option. Other objects go by name: their repr holds an address."""
    text = repr(option.item() if isinstance(option, np.generic) else option)
    try:
        ast.literal_eval(text)
    except (ValueError, SyntaxError):
        plain = type(option).__name__ if " at 0x" in text else text
        return repr(getattr(option, "__name__", plain))
    return text


def parameter_from(description: Mapping[str, Any]) -> Parameter:
    settings = dict(description)
    kind = settings.pop("kind")
    if kind != "Choice":
        return (Integer if kind == "Integer" else Real)(**settings)
    texts = settings.pop("options")
    options = [
        ast.literal_eval(text) if texts.count(text) == 1 else f"{ast.literal_eval(text)} #{i}"
        for i, text in enumerate(texts)
    ]
    return Choice(options, **settings)
