"""Time labels that name a period: a year, a half, a quarter, a month or a week."""

import contextlib
import datetime
import re
from collections.abc import Sequence
from typing import NamedTuple

from ..calendars import YEAR, part_of

MONTHS = (
    *("january", "february", "march", "april", "may", "june", "july", "august", "september"),
    *("october", "november", "december"),
)
LENGTHS = ("year", "half", "quarter", "month", "week", "day")
NUMBERED = re.compile(r"[A-Za-z_ ]*?(\d+(?:\.\d+)?)")  # such as 7, day_7 or X2020

_PART = r"(?P<letter>[HSQMW])(?P<number>\d{1,2})"
_WORD = r"(?P<word>[a-z]{3,9})\.?"
_SPELLINGS = [
    re.compile(pattern, re.IGNORECASE)
    for pattern in (
        rf"{YEAR}(?: \[YR\d{{4}}\])?",
        rf"{YEAR}[-_ :/]?{_PART}",
        rf"{_PART}[-_ /]?{YEAR}",
        rf"{YEAR}[-/](?P<number>\d{{1,2}})",
        rf"(?P<number>\d{{1,2}})[-/]{YEAR}",
        rf"{YEAR}[- ]{_WORD}",
        rf"{_WORD}[- ]{YEAR}",
    )
]
_MONTHS_IN = {"H": ("half", 6), "S": ("half", 6), "Q": ("quarter", 3), "M": ("month", 1)}
_SPLIT_YEAR = re.compile(rf"{YEAR}[-/–](?:\d\d)?(\d\d)")
_TIME_NAME = re.compile(
    r"t|step|tick|time(?:[ _]?(?:step|stamp|period))?|period|year[ _]?(?:week|month)",
    re.IGNORECASE,
)
_DATE_NAME = re.compile(
    r"(?:.*[ _])?date(?:time|s)?(?:[ _].*)?|datum|fecha|(?:week|month)[ _](?:end|start|beginn)\w*",
    re.IGNORECASE,
)


class Period(NamedTuple):
    length: str
    start: datetime.date


def period_of(text: str) -> Period | None:
    match = next((m for p in _SPELLINGS if (m := p.fullmatch(text))), None)
    if match is None:
        return None
    year, parts = int(match["year"]), match.groupdict()
    if len(parts) == 1:
        return Period("year", datetime.date(year, 1, 1))
    number = month_number(parts["word"]) if "word" in parts else int(parts["number"])
    letter = parts.get("letter", "M").upper()
    with contextlib.suppress(ValueError):
        if letter == "W":  # any year has a week 53 in some calendar
            start = datetime.date.fromisocalendar(year, number - (number == 53), 1)
            return Period("week", start + datetime.timedelta(weeks=number == 53))
        length, months = _MONTHS_IN[letter]
        return Period(length, datetime.date(year, months * (number - 1) + 1, 1))
    return None


def month_number(word: str) -> int:
    """From 1, or 0 if the word is no month's name."""
    word = word.casefold().removesuffix(".")
    return next((n for n, name in enumerate(MONTHS, 1) if name.startswith(word) and word[2:]), 0)


def is_split_year(text: str) -> bool:
    match = _SPLIT_YEAR.fullmatch(text)
    return match is not None and (int(match[1]) + 1) % 100 == int(match[2])


def are_split_years(texts: Sequence[str]) -> bool:
    """Seasons or fiscal years. Alone, ``2010-11`` is a November."""
    return all(map(is_split_year, texts)) and (len(set(texts)) > 1 or not period_of(texts[0]))


def names_dates(name: str) -> bool:
    return bool(_DATE_NAME.fullmatch(name))


def may_name_time(name: str) -> bool:
    """Wider than ``timeline.names_time``: a date of birth is typed as time, but labels no step."""
    return bool(_TIME_NAME.fullmatch(name)) or names_dates(name) or bool(part_of(name))


def first_month(name: str) -> int:
    """Of a month or a quarter that has no year; otherwise 0."""
    return 3 * int(name[1]) - 2 if re.fullmatch("Q[1-4]", name) else month_number(name)
