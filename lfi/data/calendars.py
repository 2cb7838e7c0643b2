"""Dates that are written in parts: a year with a quarter, a month, a week or a day."""

import calendar
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .names import plain_name

PARTS = {
    **dict.fromkeys(("year", "iso_year", "mmwr_year", "epi_year", "epiyear"), "year"),
    **dict.fromkeys(("week", "iso_week", "mmwr_week", "epi_week", "epiweek"), "week"),
    **{name: name for name in ("quarter", "month", "day", "hour")},
}
_MONTHS = {name.casefold(): number for number, name in enumerate(calendar.month_abbr) if name}
_WEEK = re.compile(r"(\d{4})[- ]?W(\d\d?)", re.IGNORECASE)


def from_parts(columns: Mapping[str, Any]) -> tuple[pd.DatetimeIndex, str | None] | None:
    """The first day of the period that each row names, and that period; None if they name none."""
    kinds = {PARTS.get(plain_name(name)): column for name, column in columns.items()}
    parts = {k: numbers for k, c in kinds.items() if k and (numbers := _whole(c)) is not None}
    dated = [column for column in columns.values() if column.dtype.kind == "M"]
    found = (pd.DatetimeIndex(dated[0]), None) if dated else _days(parts, " ".join(columns))
    if found is None or found[0].hasnans:
        return None
    if "hour" in parts:
        found = found[0] + pd.to_timedelta(parts["hour"], "h"), None
    return found[0].rename("date"), found[1]


def _days(parts: dict[str, np.ndarray], names: str) -> tuple[pd.DatetimeIndex, str | None] | None:
    year = parts.get("year")
    if year is None or year.min() < 1000 or year.max() > 9000:
        return None
    if "month" in parts and "day" in parts:
        return _dates(year, parts["month"], parts["day"]), None
    if "week" in parts and parts["week"].min() >= 1 and parts["week"].max() <= 53:
        sunday = "mmwr" in names.casefold() or "epi" in names.casefold()
        return week_starts(year, parts["week"], sunday), "week"
    if "month" in parts:
        return _dates(year, parts["month"], 1), "month"
    if "quarter" in parts:
        return _dates(year, 3 * parts["quarter"] - 2, 1), "quarter"
    if "day" in parts and parts["day"].min() >= 1 and parts["day"].max() <= 366:
        return _dates(year, 1, 1) + pd.to_timedelta(parts["day"] - 1, "D"), None
    return None


def _dates(year: np.ndarray, month: Any, day: Any) -> pd.DatetimeIndex:
    fields = pd.DataFrame({"year": year, "month": month, "day": day})
    return pd.DatetimeIndex(pd.to_datetime(fields, errors="coerce"))


def _whole(column: Any) -> np.ndarray | None:
    """Whole numbers, also from ``Jan``, ``Q1``, ``M01`` and ``W05``."""
    if column.dtype.kind in "iuf":
        values = np.asarray(column, float)
        return None if not values.size or (values % 1 != 0).any() else values.astype(int)
    codes, distinct = pd.factorize(column)
    numbers = []
    for text in (str(cell).strip().casefold() for cell in distinct):
        match = re.fullmatch(r"[a-z]* ?(\d+)", text)
        numbers.append(int(match[1]) if match else _MONTHS.get(text[:3]))
    return None if None in numbers or not numbers else np.array(numbers)[codes]


def week_starts(year: np.ndarray, week: np.ndarray, sunday: bool = False) -> pd.DatetimeIndex:
    """The Mondays of ISO weeks, or the Sundays of the CDC's (MMWR) weeks.

    In both, week 1 holds 4 January. They differ in which years have a week 53, so the data may show
    which it follows.
    """

    def first(years: np.ndarray, shift: int) -> np.ndarray:
        fourth = (years - 1970).astype("M8[Y]").astype("M8[D]").astype(int) + 3
        return np.asarray(fourth - (fourth + 3 + shift) % 7)  # day 0 was a Thursday

    readings = []
    for shift in (1, 0) if sunday else (0, 1):
        days = first(year, shift) + 7 * (week - 1)
        impossible = bool((days >= first(year + 1, shift)).any())
        skips = bool((np.diff(np.unique(days)) > 7).any())
        readings.append((impossible, skips, days))
    impossible, _, days = min(readings, key=lambda reading: reading[:2])
    if impossible:  # weeks counted from 1 January, with a short one at the year's end
        days = (year - 1970).astype("M8[Y]").astype("M8[D]").astype(int) + 7 * (week - 1)
    return pd.DatetimeIndex(days.astype("M8[D]").astype("M8[us]"))


def written_weeks(texts: Sequence[str]) -> pd.DatetimeIndex | None:
    """Texts such as ``2020-W05`` as dates, if all are such."""
    found = [match for text in texts if (match := _WEEK.fullmatch(text.strip()))]
    if not found or len(found) < len(texts):
        return None
    return week_starts(*np.array([(int(m[1]), int(m[2])) for m in found]).T)
