"""Reals and integers between two bounds."""

from collections.abc import Sequence
from dataclasses import KW_ONLY, dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...errors import ProblemError, finite_number, must_be
from .base import Parameter, is_frozen


@dataclass(frozen=True, eq=False)
class Range(Parameter):
    """Numbers between two bounds. Where those or the priors differ by element, the maps take
    arrays whose last axes are ``shape``."""

    low: Any
    high: Any
    _: KW_ONLY
    log: bool = False
    ordered: bool = False

    _can_pool = True

    def __post_init__(self) -> None:
        if self._split():
            return super().__post_init__()
        low, high = finite_number("low", self.low), finite_number("high", self.high)
        if low >= high:
            raise ProblemError(f"low must be less than high, got {self.low} and {self.high}.")
        if self.log and low <= 0:
            raise must_be("With log=True, low", "above zero", self.low)
        if self.ordered not in (True, False):
            raise must_be("ordered", "True or False", self.ordered)
        if self.ordered and self.shape in ((), []) and self.names is None:
            raise ProblemError(
                "ordered=True orders the values along the last axis of shape=, so give one, as "
                "shape=(3,). For a path that never falls, use the constraint 'diff(name) >= 0'."
            )
        super().__post_init__()
        if self.prior is not None:
            if not is_frozen(self.prior):
                rule = "a frozen distribution, as scipy.stats.norm(0, 1)"
                raise must_be("prior", rule, self.prior)
            low, high = self._span()
            if not self.prior.cdf(high) > self.prior.cdf(low):
                raise ProblemError(f"The prior has no weight {self.domain}.")
        return None

    def _split(self) -> bool:
        """Make a kind for each element, if the bounds or the prior are given by element."""
        given = [np.array(end, object) for end in (self.low, self.high)] + [_by_element(self.prior)]
        if not any(array.ndim for array in given):
            return False
        self._check_shape()
        shape = self.shape or max((array.shape for array in given), key=len)
        if self.ordered:
            raise ProblemError("Ordered values need the same bounds and prior for every element.")
        try:
            each = zip(*(np.broadcast_to(array, shape).flat for array in given), strict=True)
        except ValueError:
            shapes = " and ".join(str(array.shape) for array in given if array.ndim)
            raise ProblemError(
                f"Bounds and priors by element must fit the shape {shape}, got {shapes}."
            ) from None
        parts = [type(self)(low, high, log=self.log, prior=prior) for low, high, prior in each]
        for end in ("low", "high"):
            object.__setattr__(self, end, np.reshape([getattr(p, end) for p in parts], shape))
        vars(self).update(shape=shape, _parts=parts)
        return True

    @property
    def parts(self) -> Sequence[Parameter]:
        return vars(self).get("_parts") or (self,)

    def _by_value(self, array: Any) -> tuple[np.ndarray, tuple[int, ...]]:
        """The array with the elements on its last axes, and the shape to give it back in."""
        array = np.asarray(array, float)
        if "_parts" not in vars(self):
            return array, array.shape
        array = array if array.ndim else np.broadcast_to(array, self.shape)
        return array.reshape(-1, *self.shape), array.shape

    def _through(self, method: str, array: np.ndarray) -> np.ndarray:
        if "_parts" not in vars(self):
            return np.asarray(getattr(super(), method)(array))
        array, shape = self._by_value(array)
        pairs = zip(self.parts, array.reshape(len(array), len(self.parts)).T, strict=True)
        mapped = [getattr(part, method)(column) for part, column in pairs]
        return np.column_stack(mapped).reshape(shape)

    def prior_to_unit(self, quantile: np.ndarray) -> np.ndarray:
        return self._through("prior_to_unit", quantile)

    def unit_to_prior(self, unit: np.ndarray) -> np.ndarray:
        return self._through("unit_to_prior", unit)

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
        low, high = (np.asarray(end).tolist() for end in (self.low, self.high))
        return f"between {low} and {high}" + (", in rising order" if self.ordered else "")

    @property
    def ends(self) -> tuple[float, float]:
        return np.min(self.low).item(), np.max(self.high).item()

    @property
    def flat(self) -> bool:
        return self.prior is None and not self.log

    @property
    def tied(self) -> bool:
        return bool(self.ordered)

    def arranged(self, unit: np.ndarray) -> np.ndarray:
        return np.sort(unit) if self.ordered else unit

    def middle(self, shape: tuple[int, ...]) -> Any:
        if not self.ordered:
            return super().middle(shape)
        return self.from_unit(np.broadcast_to(np.arange(1, shape[-1] + 1) / (shape[-1] + 1), shape))

    def contains(self, value: Any) -> bool:
        array = np.asarray(value)
        bounds = np.shape(self.low)
        fits = not bounds or array.shape[-len(bounds) :] in ((), bounds)
        if array.dtype.kind not in "iuf" or not fits:
            return False
        falls = self.ordered and array.ndim and (array[..., 1:] < array[..., :-1]).any()
        return not falls and bool(np.all((array >= self.low) & (array <= self.high)))

    @property
    def search_ends(self) -> tuple[float, float]:
        """The ends of the range on the scale that is searched."""
        low, high = self._span()
        return (np.log(low), np.log(high)) if self.log else (low, high)

    def from_unit(self, unit: np.ndarray) -> Any:
        (low, high), (unit, shape) = self.search_ends, self._by_value(unit)
        value = low + unit * (high - low)
        value = np.minimum(np.maximum(np.exp(value) if self.log else value, self.low), self.high)
        value = value.reshape(shape)
        if self.levels:
            value = np.rint(value).astype(np.int64)
        return value if value.ndim else value.item()

    def to_unit(self, value: Any) -> np.ndarray:
        (low, high), (array, shape) = self.search_ends, self._by_value(value)
        unit = ((np.log(array) if self.log else array) - low) / (high - low)
        return np.asarray(unit).reshape(shape)

    def describe(self) -> dict[str, Any]:
        low, high = np.array([self.low, self.high], float).tolist()
        ends = {"low": low, "high": high, "log": bool(self.log)}
        kind = {"kind": f"Ordered{type(self).__name__}"} if self.ordered else {}
        return super().describe() | ends | kind


class Real(Range):
    """A real number from ``low`` to ``high``; ``log=True`` searches on a log scale.

    The bounds and the prior may be lists, with an entry for each element. With ``ordered=True``,
    the values along the last axis of ``shape`` never fall.
    """

    _can_walk = True


class Integer(Range):
    """A whole number from ``low`` to ``high``, both included."""

    def __post_init__(self) -> None:
        for end in (end for end in ("low", "high") if not np.ndim(getattr(self, end))):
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
        return int(np.max(self.high - self.low)) + 1

    def contains(self, value: Any) -> bool:
        return super().contains(value) and bool(np.all(np.mod(value, 1) == 0))


def _by_element(prior: Any) -> np.ndarray:
    """A list of priors, or one with lists as its arguments, as an array of single ones."""
    given = np.broadcast(0, *prior.args, *prior.kwds.values()) if is_frozen(prior) else None
    if given is None or not given.shape:
        return np.array(prior, object)
    count = len(prior.args)
    each = [
        prior.dist(*v[:count], **dict(zip(prior.kwds, v[count:], strict=True))) for _, *v in given
    ]
    return np.array(each, object).reshape(given.shape)
