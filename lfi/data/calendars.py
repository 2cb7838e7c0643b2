"""Dates that are written in parts: a year with a quarter, a month, a week or a day."""

import calendar
import functools
import re
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .names import plain_name

_WORDS = {
    "year": "year|yr|yyyy|jahr|jaar|år|vuosi|ann[ée]e|anno|a[ñn]o",
    "week": "week|wk|ww|woche|kw|vecka|vecko|uge|uke|viikko|semaine|semana|settimana",
    "month": "month|monat|maand|m[åa]nad|måned|mois|mes|mese|mês",
    **{name: name for name in ("quarter", "day", "hour")},
}
_QUALIFIED = (
    "(?:(?:iso|mmwr|cdc|epi|epidemiological|calendar|kalender|melde)_?)?(?:{})"
    "(?:_?(?:n[or]|num|number|nummer|of_year))?"
)
_PARTS = {part: re.compile(_QUALIFIED.format(words)) for part, words in _WORDS.items()}
_JOINED = {
    part: re.compile(f"(?:.*_|{_WORDS['year']})?" + _QUALIFIED.format(words) + "(?:_.*)?")
    for part, words in (("week", _WORDS["week"]), ("month", _WORDS["month"] + "|mm"))
}
_LAST = {4: "quarter", 12: "month", 52: "week", 53: "week", 365: "day", 366: "day"}  # of a year
_MONTHS = {name.casefold(): number for number, name in enumerate(calendar.month_abbr) if name}
YEAR, _NUMBER = r"(?P<year>(?:1[6-9]|2[0-2])\d\d)", r"(?P<number>\d\d?)"
_WEEK = rf"(?P<week>(?:{_WORDS['week']}|[ec]?w) ?)"
_NUMBERED = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"{YEAR}[-_ :/]?{_WEEK}{_NUMBER}",
        rf"{_WEEK}{_NUMBER}[-_ /,]*{YEAR}",
        rf"{YEAR}(?:[-_ /]|(?=\d\d)){_NUMBER}",
        rf"{_NUMBER}[-/]{YEAR}",
    )
]
_DATED = re.compile("date|period", re.IGNORECASE)
STEADY = 0.7  # of the steps between labels that are one period, where nothing else shows a calendar


@functools.lru_cache(maxsize=2**16)
def part_of(name: str) -> str | None:
    """The part of a date that a column of this name holds, such as ``"week"``."""
    return next((part for part, words in _PARTS.items() if words.fullmatch(plain_name(name))), None)


def from_parts(
    columns: Mapping[str, Any], only: bool = False
) -> tuple[pd.DatetimeIndex, str | None] | None:
    """The first day of the period that each row names, and that period; None if they name none.

    If they are the ``only`` parts of a date, their values may show which, under any names.
    """
    whole = {name: numbers for name, c in columns.items() if (numbers := _whole(c)) is not None}
    parts = {part: numbers for name, numbers in whole.items() if (part := part_of(name))}
    if only and len(parts) < len(whole) == len(columns) == 2:
        parts = _by_values(whole)
    dated = [column for column in columns.values() if column.dtype.kind == "M"]
    joined = (pd.DatetimeIndex(dated[0]), None) if dated else _days(parts, " ".join(columns))
    if joined is None or joined[0].hasnans:
        return None
    if "hour" in parts:
        joined = joined[0] + pd.to_timedelta(parts["hour"], "h"), None
    return joined[0].rename("date"), joined[1]


def _by_values(columns: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    name, first = sorted(columns, key=lambda name: columns[name].min())
    year, number = columns[first], columns[name]
    part = part_of(name) or _named_period(name) or _turning(year, number)
    if not part and np.ptp(year) and 31 < number.max() <= 53:
        part = "week"
    return {"year": year, part: number} if part else {}


def _named_period(name: str) -> str | None:
    return next((p for p, words in _JOINED.items() if words.fullmatch(plain_name(name))), None)


def _turning(year: np.ndarray, number: np.ndarray) -> str | None:
    """What the numbers count, if they go on steadily over a New Year."""
    years, numbers = np.divmod(np.unique(1000 * year + number), 1000)
    turns = (np.diff(years) == 1) & (numbers[1:] == 1)
    if not turns.any() or (turns | (np.diff(1000 * years + numbers) == 1)).mean() < STEADY:
        return None
    part = _LAST.get(numbers[:-1][turns].max())
    return part if part == _LAST.get(numbers.max()) else None


def numbered_periods(texts: Sequence[str], name: str) -> tuple[pd.DatetimeIndex, str] | None:
    """The first days of weeks or months such as ``2020-W05``, ``2020-05`` or ``202005``, and which
    they are. Without a letter, the numbers or the column's ``name`` must show that."""
    parsed = []
    for text in texts:
        if not (match := next((m for p in _NUMBERED if (m := p.fullmatch(text.strip()))), None)):
            return None
        parsed.append((int(match["year"]), int(match["number"]), "week" in match.groupdict()))
    year, number, lettered = np.array(parsed, int).reshape(-1, 3).T
    if not parsed or number.min() < 1 or lettered.any() != lettered.all():
        return None
    part = "week" if lettered.all() else _named_period(name) or _turning(year, number)
    weekly = len(np.unique(number[number > 12])) > 1  # one such number among months is a slip
    if not part and not texts[0].isdigit():
        part = "week" if weekly else "month"
    elif not part and weekly and _DATED.search(name) and (year % 100 > 12).all():
        part = "week"  # but 200113 may be a day in 2020
    if part not in ("week", "month") or number.max() > (53 if part == "week" else 12):
        return None
    return week_starts(year, number, name) if part == "week" else _dates(year, number, 1), part


def _days(parts: dict[str, np.ndarray], names: str) -> tuple[pd.DatetimeIndex, str | None] | None:
    year = parts.get("year")
    if year is None or year.min() < 1000 or year.max() > 9000:
        return None
    if "month" in parts and "day" in parts:
        return _dates(year, parts["month"], parts["day"]), None
    if "week" in parts and parts["week"].min() >= 1 and parts["week"].max() <= 53:
        return week_starts(year, parts["week"], names), "week"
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
        whole = values.size and np.isfinite(values).all() and not (values % 1).any()
        return values.astype(int) if whole else None
    if column.dtype.kind in "Mm":
        return None
    codes, distinct = pd.factorize(column)
    numbers = []
    for text in (str(cell).strip().casefold() for cell in distinct):
        match = re.fullmatch(r"[a-z]* ?(\d+)", text)
        numbers.append(int(match[1]) if match else _MONTHS.get(text[:3]))
    whole = numbers and None not in numbers and (codes >= 0).all()
    return np.array(numbers)[codes] if whole else None


def week_starts(year: np.ndarray, week: np.ndarray, names: str) -> pd.DatetimeIndex:
    """The Mondays of ISO weeks, or the Sundays of the CDC's (MMWR) weeks.

    In both, week 1 holds 4 January. They differ in which years have a week 53, so the data may show
    which it follows, if the ``names`` of its columns do not.
    """

    def first(years: np.ndarray, shift: int) -> np.ndarray:
        fourth = (years - 1970).astype("M8[Y]").astype("M8[D]").astype(int) + 3
        return np.asarray(fourth - (fourth + 3 + shift) % 7)  # day 0 was a Thursday

    named = re.search(r"(?<![a-z])(?:(iso|ecdc)|(mmwr|cdc)|epi)", names.casefold())
    readings = []
    for shift in (1, 0) if named and not named[1] else (0, 1):
        days = first(year, shift) + 7 * (week - 1)
        impossible = bool((days >= first(year + 1, shift)).any())
        skips = 0 if named and named.lastindex else int((np.diff(np.unique(days)) > 7).sum())
        readings.append((impossible, skips, days))
    impossible, _, days = min(readings, key=lambda reading: reading[:2])
    if impossible:  # weeks counted from 1 January, with a short one at the year's end
        days = (year - 1970).astype("M8[Y]").astype("M8[D]").astype(int) + 7 * (week - 1)
    return pd.DatetimeIndex(days.astype("M8[D]").astype("M8[us]"))
