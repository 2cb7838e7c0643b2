"""What all kinds of parameter share: their axes, and their maps to and from the unit interval."""

import ast
from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np

from ...errors import ProblemError, must_be, one_of, whole_number

Params = dict[str, Any]
Varies = Literal["time", "agent", "site"] | tuple[str, str] | None
VARIES: tuple[Varies, ...] = (None, "time", "agent", "site", ("time", "site"), ("time", "agent"))


@dataclass(frozen=True, eq=False, kw_only=True)
class Parameter(ABC):
    """What all kinds share.

    Attributes:
        varies: ``"time"`` for one value a step, ``"agent"`` for one an agent, ``"site"`` for one
            for each key of ``by=``; or ``("time", "site")`` or ``("time", "agent")``.
        shape: The shape of one value. The axes of ``varies`` come before it.
        start: The uncalibrated value; by default the middle of the range.
        prior: For posterior methods: a frozen ``scipy.stats`` distribution, cut to the range, or
            for a choice a weight for each option. By default uniform on the search scale.
        pooled: Whether the sites' values are drawn from one normal on the search scale, cut to the
            range, whose ``.mean`` and ``.sd`` are fitted too. ``prior`` is then that of the mean.
        spread: The prior of ``.sd``, a frozen distribution. By default uniform to half the range.
        path: For a value by time: ``"steps"`` for levels and jumps, ``"walk"`` for a random walk.
        names: A name for each element, which tables and plots use; a list of them for each axis of
            a ``shape`` that has several. It gives the shape, if that is not given.
    """

    varies: Varies = None
    shape: tuple[int, ...] = ()
    start: Any = None
    prior: Any = None
    pooled: bool = True
    spread: Any = None
    path: Literal["steps", "walk"] = "steps"
    names: Any = None

    _can_walk = _can_pool = False  # by kind: both need a scale on which values are normal

    def __post_init__(self) -> None:
        self._check_varies()
        self._check_shape()
        if self.start is not None and not self.contains(self.start):
            raise must_be("start", self.domain, self.start)

    def _check_shape(self) -> None:
        sizes = self.shape if isinstance(self.shape, tuple | list) else (self.shape,)
        shape = tuple(whole_number("Each size in shape", n) for n in sizes)
        if self.names is not None:
            given = list(self.names) if np.iterable(self.names) else []
            axes = given if given and all(map(np.ndim, given)) else [given]
            names = tuple(tuple(map(str, axis)) for axis in axes)
            shape = shape or tuple(map(len, names))
            distinct = tuple(len(set(axis)) for axis in names)
            if isinstance(self.names, str) or not given or distinct != shape:
                raise must_be("names", "a list with a different name for each element", self.names)
            object.__setattr__(self, "names", names)
        object.__setattr__(self, "shape", shape)

    @property
    def parts(self) -> Sequence["Parameter"]:
        """A kind for each element, if their bounds or priors differ; else just this one."""
        return (self,)

    def part(self, index: int) -> "Parameter":
        """The kind of the value that has this place in row-major order."""
        return self.parts[index % len(self.parts)]

    def _check_varies(self) -> None:
        given: Any = self.varies
        if isinstance(given, list | tuple):
            given = given[0] if len(given) == 1 else tuple(given)
        if not isinstance(given, str | tuple | None) or given not in VARIES:
            raise must_be("varies", ", ".join(map(repr, VARIES[1:])) + " or None", self.varies)
        object.__setattr__(self, "varies", given)
        one_of("path", self.path, ("steps", "walk"))
        if self.path == "walk" and not (self.by_time and self._can_walk and not self.tied):
            raise ProblemError("path='walk' is for an lfi.Real that varies by time, in no order.")
        if self.pooled not in (True, False):
            raise must_be("pooled", "True or False", self.pooled)
        if not self.pooled and self.unit != "site":
            raise ProblemError("pooled=False is for a parameter that varies by site.")
        if self.pools and (self.tied or not self._can_pool):
            raise ProblemError(
                "Choices, shares and ordered values cannot be pooled, as they are not normal on "
                "any scale. Give pooled=False, so that each site's are fitted apart."
            )
        if self.spread is not None:
            if not self.pools:
                raise ProblemError("spread= is for a parameter that is pooled by site.")
            if not is_frozen(self.spread) or not self.spread.cdf(0) < 1:
                rule = "a frozen distribution above zero, as scipy.stats.halfnorm(0, 1)"
                raise must_be("spread", rule, self.spread)

    @property
    def axes(self) -> tuple[str, ...]:
        """What it varies by, in the order of its first axes."""
        return (self.varies,) if isinstance(self.varies, str) else self.varies or ()

    @property
    def by_time(self) -> bool:
        return "time" in self.axes

    @property
    def unit(self) -> str | None:
        """``"site"`` or ``"agent"``, if it varies by either."""
        return next((axis for axis in self.axes if axis != "time"), None)

    @property
    def pools(self) -> bool:
        """Whether it varies by site and is pooled."""
        return self.unit == "site" and bool(self.pooled)

    @property
    @abstractmethod
    def domain(self) -> str:
        """The allowed values, in words."""

    @property
    def levels(self) -> int | None:
        """How many values there are to take, or None for a continuum."""
        return None

    @property
    def ends(self) -> tuple[float, float]:
        """The least and the most that a number of this kind can be."""
        return 0.0, 1.0

    @property
    def flat(self) -> bool:
        """Whether the prior is uniform in the value itself."""
        return self.prior is None

    @property
    def tied(self) -> bool:
        """Whether the elements along the last axis depend on each other."""
        return False

    def arranged(self, unit: np.ndarray) -> np.ndarray:
        """Places in the unit interval that were drawn apart, sorted or scaled to meet their tie."""
        return unit

    def middle(self, shape: tuple[int, ...]) -> Any:
        """The start, unless one is given."""
        return self.from_unit(self.arranged(np.full(shape, 0.5)))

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
    def _prior_table(self) -> tuple[np.ndarray, np.ndarray]:
        """The prior's cumulative chances, and the places in the unit interval that have them."""
        return np.array([0.0, 1.0]), np.array([0.0, 1.0])

    def describe(self) -> dict[str, Any]:
        """The parameter as JSON, which ``parameter_from`` reads back."""
        varies = list(self.axes) if len(self.axes) > 1 else self.varies
        about = {"kind": type(self).__name__, "varies": varies, "shape": list(self.shape)}
        pooled = {"pooled": bool(self.pooled)} if self.unit == "site" else {}
        path = {"path": self.path} if self.path != "steps" else {}
        names = {"names": list(map(list, self.names))} if self.names else {}
        return {**about, **pooled, **path, **names}


def is_frozen(given: Any) -> bool:
    """Whether it is a distribution of ``scipy.stats`` with its arguments."""
    return hasattr(given, "cdf") and hasattr(given, "dist")


def spell(option: Any) -> str:
    """A literal for the option. Other objects go by name: their repr holds an address."""
    text = repr(option.item() if isinstance(option, np.generic) else option)
    try:
        ast.literal_eval(text)
    except (ValueError, SyntaxError):
        plain = type(option).__name__ if " at 0x" in text else text
        return repr(getattr(option, "__name__", plain))
    return text
