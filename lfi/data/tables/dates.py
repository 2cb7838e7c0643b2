"""Dates, as people spell them."""

import re
from collections.abc import Sequence

import pandas as pd

from ...errors import DataError

_MONTH_NAME = r"(?:jan|feb|mar|apr|may|jun|jul|aug|sep|oct|nov|dec)[a-z]*"
_CLOCK = r"(?:[ T]\d{1,2}:\d\d.*)?"
_YEAR_FIRST = re.compile(rf"\d{{4}}(?:[-/]\d{{1,2}}|([-/.])\d{{1,2}}\1\d{{1,2}}{_CLOCK})")
_YEAR_LAST = re.compile(rf"(\d{{1,2}})([-/.])(\d{{1,2}})\2(?:\d{{4}}|\d\d){_CLOCK}")
_MONTH_YEAR = re.compile(r"(\d{1,2})[-/](\d{4})")
_SHORT_MONTH = re.compile(rf"({_MONTH_NAME})[- ](\d\d)", re.IGNORECASE)
_WORDED = re.compile(rf"(?=.*\d\d).*\b{_MONTH_NAME}\b.*", re.IGNORECASE)
_PERIOD = re.compile(r"(\d{4})[- ]?([QM])(\d{1,2})", re.IGNORECASE)


def parse_dates(
    cells: Sequence[str], where: str, dayfirst: bool | None = None
) -> pd.DatetimeIndex | None:
    """The cells as dates, or None unless all are. Empty cells become NaT."""
    spelt = {cell: _spelt_out(cell) for cell in set(cells)}
    texts = [spelt[cell] for cell in cells]
    filled = [text for text in texts if text]
    patterns = (_YEAR_FIRST, _YEAR_LAST, _WORDED)
    dated = {text for text in spelt.values() if any(p.fullmatch(text) for p in patterns)}
    strays = [text for text in filled if text not in dated]
    if 0 < len(strays) <= len(filled) / 5:
        raise DataError(f"{where} holds {strays[0]!r}, which is not a date like the rest.")
    if strays or not filled:
        return None
    numeric = [match for text in filled if (match := _YEAR_LAST.fullmatch(text))]
    dayfirst = _day_first(numeric, where, dayfirst)
    if dayfirst:  # pandas would also swap the day and month of year-first dates
        texts = [re.sub(r"^(\d{1,2})([-/.])(\d{1,2})\2", r"\3/\1/", text) for text in texts]
    try:
        return pd.to_datetime(texts, format="mixed", utc=True).tz_localize(None)
    except (ValueError, OverflowError) as error:
        if any(_WORDED.fullmatch(text) for text in filled):
            return None  # text that happens to hold a month's name
        raise DataError(f"{where} holds a date that does not exist: {error}.") from None


def looks_dated(cell: str) -> bool:
    text = _spelt_out(cell)
    worded = (
        _WORDED.fullmatch(text) and len(re.findall("[A-Za-z]{3,}", text)) <= 2 and ":" not in text
    )
    return bool(worded or _YEAR_FIRST.fullmatch(text) or _YEAR_LAST.fullmatch(text))


def _spelt_out(text: str) -> str:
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
