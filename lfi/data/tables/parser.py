"""From a column's cells to numbers, dates, truth values or text."""

import re
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError
from ..calendars import part_of
from .cells import Cells, Column, as_text, most_strays
from .codes import are_codes, marks_that_are_codes
from .dates import (
    column_dates,
    dotted_months,
    is_time_label,
    iso_dates,
    numbered_dates,
    undated,
    written_months,
)
from .marks import Missing, is_unpublished, is_word, may_be_mark, missing_code, unflagged
from .numbers import parse_number
from .periods import may_name_time, names_dates

WEEKS = "weeks"  # in a table's attrs: the columns whose dates start numbered weeks, and the weekday

_GROUP = re.compile(r"\d+ ?(?:\+|[-–] ?\d+|and over|or more)|total|all(?: \w+)?", re.IGNORECASE)
_FOREVER = re.compile(r"\+?(?:inf|infinity|∞)", re.IGNORECASE)
_ROW_DATES = ("date", "dates", "datetime", "datum", "fecha", "observation_date", "time period")
# Spellings of a period that could as well be codes, outside a column of time.
_CODE_LIKE = re.compile(r"(?!\d{4}-W)\d{4}.?[HSW]\d\d?|[HSQMW]\d\d?.?\d{4}", re.IGNORECASE)


@dataclass
class ColumnParser:
    """Types the columns of one file. ``whole`` has all of its rows, chosen or not."""

    path: Path
    whole: Cells
    decimal: str
    dayfirst: bool | None
    missing: Missing
    notes: dict[str, str] = field(default_factory=dict)  # the first of each kind
    weeks: dict[str, int] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.first, column = next(iter(self.whole.columns.items()))
        first_cells = column.take(np.arange(min(20, len(self.whole.lines)))).cells
        # Only in a table over time is a letter among numbers more likely a mark than a category.
        self.over_time = (
            any(map(may_name_time, self.whole.columns))
            or all(map(is_time_label, first_cells))
            or sum(is_time_label(name) for name in self.whole.columns) > 1
        )

    def typed(self, name: str, table: Cells, codes: bool = True) -> Any:
        column, whole = table.columns[name], self.whole.columns[name]
        if column.codes is None:
            return self._finished(name, column.cells)
        if self.missing.texts.isdisjoint(column.cells) and (iso := iso_dates(column)) is not None:
            return iso
        # A count of steps passes through 999 with nothing missing.
        missing = Missing(self.missing.texts - set(map(as_text, self.missing.values)))
        missing = missing if may_name_time(name) else self.missing
        kept = marks_that_are_codes(name, whole.cells) - {text.upper() for text in missing.texts}
        cells = [cell if cell in kept or not missing.has(cell) else "" for cell in column.cells]
        column = column._replace(cells=np.array(cells, object))
        if self._may_be_time(name) and (months := written_months(column.cells)) is not None:
            return column.spread(months)
        if codes and not may_name_time(name) and are_codes(name, whole, missing):
            return _text(column, column.texts())
        numbers = self._numbers(name, column, table.lines)
        if numbers is not None:
            return self._finished(name, numbers)
        texts = [str(cell) for cell in column.cells]
        if {text.casefold() for text in texts} <= {"true", "false"}:
            return column.spread(np.array([text.casefold() == "true" for text in texts]))
        if not self._may_be_time(name) and any(map(_CODE_LIKE.fullmatch, texts)):
            return _text(column, texts)
        dates = self._dates(name, column._replace(cells=np.array(texts, object)))
        return _text(column, texts) if dates is None else dates

    def _dates(self, name: str, column: Column) -> pd.DatetimeIndex | None:
        others = self.whole.columns[name].cells
        dates, period = column_dates(column, self._where(name), self.dayfirst, others, name)
        if dates is None:
            return None
        if period == "week":
            self.weeks[name] = dates.min().weekday()
        if (words := undated(column)).any():
            self._say_undated(name, column.cells[words][0])
        return dates

    def _say_undated(self, name: str, word: str) -> None:
        said = f"{self._where(name)}: {word!r} is no date, and was read as a missing one."
        self.notes.setdefault("undated", said)

    def numbers(self, name: str, table: Cells) -> np.ndarray:
        """For a column that can hold nothing else."""
        values = self.typed(name, table, codes=False)
        if values.dtype.kind in "iuf":
            return np.asarray(values, float)
        column = table.columns[name]
        strays = np.array([is_word(c) and not self.missing.has(c) for c in column.cells])
        strays = strays if strays.any() else column.cells != ""
        line = table.lines[column.spread(strays).argmax()]
        raise self._stray(name, list(column.cells[strays]), line)

    def _may_be_time(self, name: str) -> bool:
        return name == self.first or may_name_time(name)

    def _labels_rows(self, name: str, values: np.ndarray) -> bool:
        """Whether numbers are the rows' dates, and not such as the agents' dates of birth."""
        if name.casefold() in _ROW_DATES:
            return True
        gaps = np.diff(values) if name == self.first and names_dates(name) else np.empty(0)
        return len(gaps) > 1 and bool((gaps >= 0).all() or (gaps <= 0).all())

    def _where(self, name: str) -> str:
        return f"{self.path}, column {name!r}"

    def _numbers(self, name: str, column: Column, lines: np.ndarray) -> np.ndarray | None:
        """A number for each row, or None for a column of something else."""
        cells = column.cells
        values = np.array([parse_number(cell, self.decimal) for cell in cells], float)
        if may_name_time(name):  # a measurement at the steady state
            values[[bool(_FOREVER.fullmatch(str(cell))) for cell in cells]] = np.inf
        filled = cells != ""
        strays = filled & np.isnan(values)
        if not strays.any():
            return column.spread(values)
        most = most_strays(column.rows_with(filled))
        if self.over_time or column.rows_with(strays) <= most:
            values[strays] = [parse_number(unflagged(c), self.decimal) for c in cells[strays]]
            flagged = cells[strays & ~np.isnan(values)]
            strays &= np.isnan(values)
            strays[strays] = [not is_unpublished(cell) for cell in cells[strays]]
            if (names_dates(name) or part_of(name)) and (words := undated(column) & strays).any():
                self._say_undated(name, cells[words][0])
                strays &= ~words
            if not strays.any():
                if flagged.size:
                    self.notes.setdefault(
                        "flags",
                        f"{self._where(name)}: flags after numbers were dropped, so {flagged[0]!r} "
                        f"is read as {unflagged(flagged[0])}.",
                    )
                return column.spread(values)
        count = column.rows_with(strays)
        if np.isnan(values).all() and count > most:
            return None
        repeated = self.over_time and name != self.first and count > strays.sum()
        if repeated and all(_GROUP.fullmatch(str(cell)) for cell in cells[strays]):
            return None  # a key of a long table, such as ages up to 85+
        if count <= most or (self.over_time and all(map(may_be_mark, cells[strays]))):
            raise self._stray(name, list(cells[strays]), lines[column.spread(strays).argmax()])
        return None

    def _stray(self, name: str, strays: list[Any], line: int) -> DataError:
        marks = [cell for cell in strays if may_be_mark(cell)] if may_be_mark(strays[0]) else []
        given = [*sorted(self.missing.texts), *(marks or strays[:1])]
        others = [
            other
            for other, column in self.whole.columns.items()
            if other != name and (column.codes is None or strays[0] not in column.cells)
        ]
        leave = f" To leave the column out, name the others in columns={_shown(others)}."
        labels = name == self.first or is_time_label(name) or may_name_time(name)
        # A mistyped number is no gap, and to call it one would lose it.
        mistyped = not marks and re.match(r"(?!#).*\d", str(strays[0]))
        gap = "" if mistyped else f" or, if it stands for a missing value, set missing={given!r}"
        return DataError(
            f"{self._where(name)}, line {line}: {strays[0]!r} is not a number, unlike the rest of "
            f"the column. Mend it{gap}.{'' if labels else leave}"
        )

    def _finished(self, name: str, values: np.ndarray) -> Any:
        values = values if values.flags.writeable else values.copy()
        if self.missing.values and not (may_name_time(name) and _evenly_spaced(values)):
            values = np.where(np.isin(values, self.missing.values), np.nan, values)
        if self._labels_rows(name, values) and (parsed := numbered_dates(values)):
            dates, serial = parsed
            if serial:
                self.notes["serial"] = (
                    f"{self._where(name)} was read as Excel's serial dates: "
                    f"{np.nanmin(values):g} is {dates.min():%Y-%m-%d}."
                )
            return dates
        if self._may_be_time(name) and (months := dotted_months(values)) is not None:
            return months
        if self.over_time and (code := missing_code(values)) is not None:
            self.notes.setdefault(
                f"code {code}",
                f"{self._where(name)} holds {code:g}, far below its other values. If that stands "
                f"for a missing value, set missing=[{code:g}].",
            )
        return whole_if_possible(values)


def whole_if_possible(values: np.ndarray) -> np.ndarray:
    whole = all(np.all(part == np.round(part)) for part in (values[:100], values))
    whole = whole and np.abs(values).max() < 2**53
    return values.astype(np.int64) if whole else values


def _text(column: Column, texts: list[str]) -> Any:
    return column.spread(pd.Series([text or None for text in texts]).array)


def _evenly_spaced(values: np.ndarray) -> bool:
    gaps = np.diff(np.unique(values[~np.isinf(values)]))
    return len(gaps) > 1 and bool(np.ptp(gaps) == 0)


def _shown(names: list[str]) -> str:
    return repr(names) if len(names) <= 20 else f"{repr(names[:5])[:-1]}, ...]"
