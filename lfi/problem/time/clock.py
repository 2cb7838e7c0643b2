"""The calendar of a model whose outputs have no time labels."""

import contextlib
import datetime
import numbers
import re
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ...data.calendars import numbered_periods
from ...data.stamps import DAY, hour_moves, seconds
from ...data.tables.dates import parse_dates
from ...errors import DataError, ProblemError, finite_number, must_be, positive

SECONDS = {"second": 1.0, "minute": 60.0, "hour": 3600.0, "day": DAY, "week": 7 * DAY}
MONTHS = {"month": 1, "quarter": 3, "year": 12}
MEAN_MONTH = 30.436875 * DAY
OFF_GRID = 0.15  # of a step: how far rounding may move a label, as of months in decimal years
LONGER = 1.5  # a gap of more than so many steps is more than one
_SHORT = {"s": "second", "min": "minute", "h": "hour", "d": "day", "w": "week", "y": "year"}
_SHORT |= {"daily": "day"} | {f"{unit}ly": unit for unit in ("hour", "week", *MONTHS)}


@dataclass(frozen=True)
class Span:
    """A length of time: whole months, or else seconds or the labels' own units."""

    size: float
    months: bool = False

    @classmethod
    def of(cls, what: str, value: Any, dated: bool) -> "Span":
        if not dated:
            return cls(positive(f"{what}, where labels are numbers,", value))
        if isinstance(value, datetime.timedelta | np.timedelta64):
            return cls(positive(what, pd.Timedelta(value).total_seconds()))
        match = re.fullmatch(r"\s*(\d*\.?\d+)?\s*([a-z]+)\s*", str(value).casefold())
        unit = _SHORT.get(match[2], match[2].removesuffix("s")) if match else ""
        count = float(match[1] or 1) if match else 0.0
        if count and unit in SECONDS:
            return cls(count * SECONDS[unit])
        if count and unit in MONTHS and not count * MONTHS[unit] % 1:
            return cls(count * MONTHS[unit], months=True)
        raise must_be(what, "a length such as '1 day', '6 hours', '2 weeks' or '1 month'", value)

    def after(self, start: Any, counts: Any) -> np.ndarray:
        """The places that lie ``counts`` of these spans after ``start``."""
        if not self.months:
            return np.asarray(start + self.size * np.asarray(counts))
        day, rest = as_days(start), np.mod(start, DAY)
        month = day.astype("M8[M]")
        later = month + np.rint(self.size * np.asarray(counts)).astype(int)
        last = (later + 1).astype("M8[D]") - 1
        same = np.minimum(later.astype("M8[D]") + (day - month.astype("M8[D]")), last)
        at_end = (day + 1).astype("M8[M]") != month
        return np.asarray(np.where(at_end, last, same).astype(int) * DAY + rest)

    @property
    def about(self) -> float:
        """Its mean length in seconds, or in the labels' units."""
        return self.size * (MEAN_MONTH if self.months else 1)

    def text(self, dated: bool) -> str:
        if not dated:
            return f"{self.size:g}"
        units = MONTHS if self.months else SECONDS
        unit = next((u for u in reversed(units) if not self.size % units[u]), "second")
        count = self.size / units[unit]
        return f"{count:g} {unit}{'s' * (count != 1)}"


def places(labels: pd.Index) -> np.ndarray:
    """Labels as numbers; dates as seconds of their local time."""
    return seconds(labels) if isinstance(labels, pd.DatetimeIndex) else np.asarray(labels, float)


def as_days(where: Any) -> np.ndarray:
    """The day that each place lies in, as a ``datetime64``."""
    return np.asarray(where // DAY).astype(int).astype("M8[D]")


def labels_at(where: np.ndarray, dated: bool, name: Any) -> pd.Index:
    """The inverse of :func:`places`."""
    if dated:
        return pd.DatetimeIndex(np.rint(where * 1e6).astype(np.int64).astype("M8[us]"), name=name)
    whole = np.isfinite(where).all() and not (where % 1).any()
    return pd.Index(where.astype(int) if whole else where, name=name)


def spacing(where: np.ndarray, dated: bool) -> Span | None:
    """The longest span of which every gap between these places is a multiple."""
    if len(where) < 2 or np.isinf(where[-1]):
        return None
    where = where - where % DAY if dated and hour_moves(where) else where
    gaps = np.diff(where)
    if dated and gaps.min() >= 28 * DAY:
        days = as_days(where)
        months = days.astype("M8[M]")
        if not np.ptp(days - months.astype("M8[D]")) or ((days + 1).astype("M8[M]") > months).all():
            return Span(int(np.gcd.reduce(np.diff(months.astype(int)))), months=True)
    if not (gaps % 1).any():
        return Span(float(np.gcd.reduce(gaps.astype(np.int64))))
    counts = gaps / gaps.min()
    if np.abs(counts - counts.round()).max() < OFF_GRID:
        return Span(float(gaps.sum() / counts.round().sum()))
    return None


@dataclass(frozen=True)
class Clock:
    """The time labels of a model whose outputs have none.

    Args:
        start: The label of step 0, which is the outputs' first row: a date, or a number.
        step: A step's length. With a date, text such as ``"1 day"``, ``"6 hours"`` or
            ``"1 month"``, or a timedelta; with a number, a number.
    """

    start: Any
    step: Any = 1

    def __post_init__(self) -> None:
        if isinstance(self.start, numbers.Real):
            finite_number("A clock's start", self.start)
        elif isinstance(self.step, numbers.Real):
            raise ProblemError(
                f"A clock that starts on a date needs a step with a unit, such as "
                f"'{self.step} day' or '{self.step} week'."
            )
        _ = self.origin, self.span

    @property
    def dated(self) -> bool:
        return not isinstance(self.start, numbers.Real) or not isinstance(self.step, numbers.Real)

    @property
    def span(self) -> Span:
        return Span.of("A clock's step", self.step, self.dated)

    @property
    def origin(self) -> float:
        """The place of step 0."""
        if not self.dated:
            return float(self.start)
        start, dates = self.start, None
        if isinstance(start, datetime.date | np.datetime64 | pd.Period):
            dates = pd.DatetimeIndex([start.start_time if isinstance(start, pd.Period) else start])
        elif re.fullmatch(r"\d{4}", str(start)):
            dates = pd.DatetimeIndex([f"{start}-01-01"])
        elif isinstance(start, str):
            with contextlib.suppress(DataError):
                dates = parse_dates([start.strip()], "A clock's start")
        if dates is None or dates.hasnans:
            rule = "a date such as '2020-02-01', or a number with a number as its step"
            raise must_be("A clock's start", rule, start)
        return float(places(dates)[0])

    @property
    def zone(self) -> datetime.timezone | None:
        """The offset that its start has, unless its steps are whole days."""
        with contextlib.suppress(ValueError, TypeError):
            offset = pd.Timestamp(self.start).utcoffset()
            if offset is not None and self.span.about < DAY:
                return datetime.timezone(offset)
        return None

    def counting(self, period: str | None) -> "Clock":
        """Beside numbered weeks or months, ``Clock(202540, 1)`` counts those."""
        if self.dated or period not in ("week", "month") or self.step % 1:
            return self
        periods = numbered_periods([f"{self.start:.10g}"], period)
        return Clock(periods[0][0], f"{self.step:g} {period}") if periods else self

    def labels(self, steps: int) -> pd.Index:
        """The labels of the first ``steps`` steps."""
        where = self.span.after(self.origin, np.arange(steps))
        return labels_at(where, self.dated, "date" if self.dated else "time")
