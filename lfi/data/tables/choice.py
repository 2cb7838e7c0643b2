"""The rows and columns that the user asked for."""

import datetime
import numbers
from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError, must_be, suggest
from ..names import find_name
from .cells import Cells, as_text, as_typed, listed
from .dates import looks_dated, parse_dates
from .numbers import parse_number
from .parser import ColumnParser

Where = dict[str, list[Any]]

_VALUES = (str, numbers.Real, np.bool_, datetime.date, np.datetime64, type(None))


def as_names(columns: Any) -> list[str] | None:
    if columns is None:
        return None
    names = listed(columns)
    if not names or not all(isinstance(name, str | numbers.Integral) for name in names):
        raise must_be("columns", "a list of the names of columns", columns)
    return [str(name) for name in names]


def as_where(where: Any) -> Where:
    if where is None:
        return {}
    if isinstance(where, Mapping):
        wanted = {str(name): listed(values) for name, values in where.items()}
        if all(row and all(isinstance(v, _VALUES) for v in row) for row in wanted.values()):
            return wanted
    raise must_be("where", "a dict from a column's name to a value or a list of values", where)


def column_named(name: str, among: Mapping[str, Any], path: Path) -> str:
    if (column := find_name(name, among)) is None:
        raise DataError(f"{path} has no column {name!r}. {suggest(name, among)}")
    return column


def chosen_rows(where: Where, parser: ColumnParser) -> Cells:
    table = parser.whole
    if not where:
        return table
    keep = np.ones(len(table.lines), bool)
    for given, values in where.items():
        name = column_named(given, table.columns, parser.path)
        keep &= np.logical_or.reduce([_rows_with(value, name, parser) for value in values])
    if not keep.any():
        raise DataError(f"{parser.path} has no row that fits all of where={where!r}.")
    return table.take(keep)


def _rows_with(value: Any, name: str, parser: ColumnParser) -> np.ndarray:
    """By the cell's text; or else by its number, its date, or its text in any case."""
    column = parser.whole.columns[name]
    texts = column.texts()
    text = "" if value is None else as_text(value).strip()
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        matches = np.array([parse_number(cell, parser.decimal) == value for cell in column.cells])
    else:
        matches = np.array([cell == text for cell in texts])
    if not matches.any():
        matches = np.array([as_typed(c).casefold() == as_typed(text).casefold() for c in texts])
    rows = column.spread(matches)
    if looks_dated(text) and not (matches.any() and isinstance(value, str)):
        dates = parser.typed(name, parser.whole)
        wanted = parse_dates([text], "where=", parser.dayfirst)
        if isinstance(dates, pd.DatetimeIndex) and wanted is not None:
            rows = np.asarray(dates == wanted[0])
    if not rows.any():
        hint = suggest(text, texts)
        raise DataError(f"{parser.path} has no row whose {name!r} is {value!r}. {hint}")
    return rows
