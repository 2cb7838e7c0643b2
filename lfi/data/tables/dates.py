"""Dates, as people spell them."""

import contextlib
import re
from collections.abc import Iterable, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError
from ..calendars import STEADY, numbered_periods
from ..stamps import local
from .cells import Column, as_text, most_strays
from .numbers import parse_number
from .periods import are_split_years, is_split_year, period_of

_MONTH_NAME = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_CLOCK = r"(?:[ T]\d{1,2}:\d\d.*)?"
_YEAR_FIRST = re.compile(rf"\d{{4}}(?:[-/]\d{{1,2}}|([-/.])\d{{1,2}}\1\d{{1,2}}{_CLOCK})")
_YEAR_LAST = re.compile(rf"(\d{{1,2}})([-/.])(\d{{1,2}})\2(?:\d{{4}}|\d\d){_CLOCK}")
_MONTH_YEAR = re.compile(r"(\d{1,2})[-/](\d{4})")
_DOTTED = re.compile(r"\d\d?\.\d{4}|\d{4}\.\d\d")
_SHORT_MONTH = re.compile(rf"({_MONTH_NAME})[- ](\d\d)", re.IGNORECASE)
_WORDED = re.compile(rf"(?=.*\d\d).*\b{_MONTH_NAME}\b.*", re.IGNORECASE)
_PERIOD = re.compile(r"(\d{4})[- ]?([QM])(\d{1,2})", re.IGNORECASE)
_ISO = re.compile(rf"\d{{4}}-\d\d-\d\d{_CLOCK}")
_DAY = re.compile(r"(\d{4})M(\d\d)D(\d\d)")
_DIGIT = re.compile(r"\d")
_ZONE = re.compile(r"(:\d\d(?:\.\d+)?(?: ?[AP]M)?) ?(?:Z|(?:UTC|GMT)?[-+]\d\d(?::?\d\d)?|UTC|GMT)$")
_ZONE_NAME = re.compile(r"(?<=:\d\d) (?!GMT)[A-Z]{2,3}T$")  # gives no offset: IST has three
_SERIALS = (10_000, 80_000)  # 1927 to 2119


def parse_dates(
    cells: Sequence[str], where: str, dayfirst: bool | None = None
) -> pd.DatetimeIndex | None:
    """The cells as dates, or None unless all are. Empty cells become NaT."""
    return column_dates(Column.of(cells), where, dayfirst)[0]


def column_dates(
    column: Column, where: str, dayfirst: bool | None, others: Iterable[Any] = (), name: str = ""
) -> tuple[pd.DatetimeIndex | None, str | None]:
    """The rows' dates, and ``"week"`` if they start numbered weeks. Those that are :func:`undated`
    become NaT.

    ``others`` are cells of rows that were left out. They too show the calendar, and whether the day
    comes first.
    """
    dated = (column.cells != "") & ~undated(column)
    labels = list(column.cells[dated])
    if not labels or not all(map(_DIGIT.search, labels)) or are_split_years(labels):
        return None, None
    known = [*labels, *(cell for cell in map(str, others) if _DIGIT.search(cell))]
    weeks = numbered_periods(known, name) or numbered_periods(labels, name)
    if weeks and weeks[1] == "week":
        places = np.where(dated, dated.cumsum() - 1, -1)
        return column.spread(weeks[0].take(places, fill_value=pd.NaT)), "week"
    cells = np.where(dated, column.cells, "")
    return _written(column._replace(cells=cells), where, dayfirst, others), None


def undated(column: Column) -> np.ndarray:
    """Which cells are mere words, such as "unknown", if few rows of a column of time have such."""
    filled = column.cells != ""
    words = filled & np.array([not _DIGIT.search(str(cell)) for cell in column.cells], bool)
    return np.asarray(words & (column.rows_with(words) <= most_strays(column.rows_with(filled))))


def _written(
    column: Column, where: str, dayfirst: bool | None, others: Iterable[Any]
) -> pd.DatetimeIndex | None:
    texts = [_spelt_out(cell) for cell in column.cells]
    filled = np.array([bool(text) for text in texts], bool)
    strays = filled & np.array([not _is_date(text) for text in texts], bool)
    if strays.any() and column.rows_with(strays) <= column.rows_with(filled) / 5:
        stray = texts[strays.argmax()]
        raise DataError(f"{where} holds {stray!r}, which is not a date like the rest.")
    if strays.any():
        return None
    numeric = [match for text in texts if (match := _YEAR_LAST.fullmatch(text))]
    if numeric:
        numeric += [match for cell in others if (match := _YEAR_LAST.fullmatch(str(cell)))]
    if _day_first(numeric, where, dayfirst):  # pandas would also swap those of year-first dates
        texts = [re.sub(r"^(\d{1,2})([-/.])(\d{1,2})\2", r"\3/\1/", text) for text in texts]
    try:
        return column.spread(_to_dates(texts))
    except (ValueError, OverflowError) as error:
        if any(_WORDED.fullmatch(text) for text in texts):
            return None  # text that happens to hold a month's name
        raise DataError(f"{where} holds a date that does not exist: {error}.") from None


def iso_dates(column: Column) -> pd.DatetimeIndex | None:
    """A quick way for the usual case, in which every cell is a date such as 2020-01-31."""
    if all(isinstance(cell, str) and _ISO.fullmatch(cell) for cell in column.cells):
        with contextlib.suppress(ValueError, OverflowError):
            return column.spread(_to_dates(list(column.cells)))
    return None


def _to_dates(texts: list[str]) -> pd.DatetimeIndex:
    texts = [_ZONE_NAME.sub("", text) for text in texts]
    utc = pd.to_datetime(texts, format="mixed", utc=True).tz_localize(None)
    wall = [_ZONE.sub(r"\1", text) for text in texts]
    return utc if wall == texts else local(_to_dates(wall), utc)


def numbered_dates(numbers: np.ndarray) -> tuple[pd.DatetimeIndex, bool] | None:
    """Dates written as 20200131, as 202001 or as Excel's count of days, and whether the last."""
    low, high = np.fmin.reduce(numbers), np.fmax.reduce(numbers)
    if _SERIALS[0] <= low <= high <= _SERIALS[1]:
        seconds = pd.to_timedelta(np.round(numbers * 86_400), "s")
        return (pd.Timestamp("1899-12-30") + seconds).as_unit("us"), True
    # Within one year, 201201 to 201212 may as well be days of December 2020.
    if 170_001 <= low <= high <= 220_012 and low // 100 < high // 100:
        numbers = numbers * 100 + 1
    elif not 17_000_101 <= low <= high <= 22_001_231:
        return None
    codes, distinct = pd.factorize(numbers, use_na_sentinel=False)
    dates = pd.to_datetime([as_text(n) for n in distinct], format="%Y%m%d", errors="coerce")
    return (dates.take(codes), False) if (dates.isna() == np.isnan(distinct)).all() else None


def dotted_months(numbers: np.ndarray) -> pd.DatetimeIndex | None:
    """Months written as 01.2020 or 2020.01, which pass for numbers. Only a step from December to
    January tells them from such."""
    if not (abs(numbers) < 2200).all():
        return None
    codes, distinct = pd.factorize(numbers)  # a long table repeats each label many times
    whole, part = np.floor(distinct), distinct % 1
    for year, month in ((part * 10_000, whole), (whole, part * 100)):
        if not np.allclose([year, month], np.round([year, month]), 0, 1e-6):
            continue
        year, month = year.round(), month.round()
        if ((year >= 1800) & (year < 2200) & (month >= 1) & (month <= 12)).all():
            counts = (12 * (year - 1970) + month - 1).astype(int)
            seen = np.unique(counts)
            steady = np.diff(seen) == 1
            if (steady & (seen[1:] % 12 == 0)).any() and steady.mean() > STEADY:
                months = counts.astype("datetime64[M]").astype("datetime64[us]")
                return pd.DatetimeIndex(months[codes])
    return None


def written_months(cells: np.ndarray) -> pd.DatetimeIndex | None:
    """The same from cells, whatever the file's decimal mark."""
    if not len(cells) or not _DOTTED.fullmatch(str(cells[0])):
        return None
    return dotted_months(np.array([parse_number(cell, ".") for cell in cells], float))


def is_serial(cell: Any) -> bool:
    return _SERIALS[0] <= (parse_number(cell, ".") or 0) <= _SERIALS[1]


def is_time_label(cell: Any) -> bool:
    text = str(cell)
    text = text[:4] if text[4:] == ".0" else text  # a year in a spreadsheet
    return bool(period_of(text)) or is_split_year(text) or looks_dated(text)


def looks_dated(cell: str) -> bool:
    text = _spelt_out(cell)
    if _YEAR_FIRST.fullmatch(text) or _YEAR_LAST.fullmatch(text):
        return True
    return _is_date(text) and len(re.findall("[A-Za-z]{3,}", text)) <= 2 and ":" not in text


def _is_date(text: str) -> bool:
    return any(form.fullmatch(text) for form in (_YEAR_FIRST, _YEAR_LAST, _WORDED))


def _spelt_out(text: str) -> str:
    if len(text) == 10 and text[4] == text[7] == "-":
        return text
    if (period := period_of(text)) and period.length != "year":
        return period.start.isoformat()
    if match := _DAY.fullmatch(text):
        return "-".join(match.groups())
    if match := _MONTH_YEAR.fullmatch(text):
        return f"{match[2]}-{match[1]}"
    if match := _SHORT_MONTH.fullmatch(text):  # Excel shows January 2015 as Jan-15
        return f"1 {match[1]} {match[2]}"
    if match := _PERIOD.fullmatch(text):
        number = int(match[3])
        return f"{match[1]}-{3 * number - 2 if match[2] in 'Qq' else number}"
    return text


def _day_first(matches: list[re.Match[str]], where: str, given: bool | None) -> bool:
    if not matches:
        return False
    days_first = next((m[0] for m in matches if int(m[1]) > 12), None)
    months_first = next((m[0] for m in matches if int(m[3]) > 12), None)
    if days_first and months_first:
        raise DataError(f"{where} mixes two date orders: {days_first!r} and {months_first!r}.")
    if given is not None:
        if against := (months_first if given else days_first):
            raise DataError(f"{where} holds {against!r}, which does not fit dayfirst={given}.")
        return given
    if days_first or months_first:
        return bool(days_first)
    unclear = next((m[0] for m in matches if int(m[1]) != int(m[3]) and m[2] != "."), None)
    if unclear:
        raise DataError(
            f"{where}: {unclear!r} could have the day or the month first. Set dayfirst= in "
            "lfi.read_table or in the project file."
        )
    return True  # dates with dots always start with the day
