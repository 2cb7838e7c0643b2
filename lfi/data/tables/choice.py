"""The rows and columns that the user asked for."""

import datetime
import numbers
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError, must_be, suggest
from ..names import find_name
from .cells import Cells, as_text, as_typed
from .dates import looks_dated, parse_dates
from .numbers import parse_number
from .typist import Typist

Where = dict[str, list[Any]]

_VALUES = (str, numbers.Real, np.bool_, datetime.date, np.datetime64, type(None))


def _listed(given: Any) -> list[Any]:
    several = isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)
    return list(given) if several else [given]


def as_names(columns: Any) -> list[str] | None:
    if columns is None:
        return None
    names = _listed(columns)
    if not names or not all(isinstance(name, str | numbers.Integral) for name in names):
        raise must_be("columns", "a list of the names of columns", columns)
    return [str(name) for name in names]


def as_where(where: Any) -> Where:
    if where is None:
        return {}
    if isinstance(where, Mapping):
        wanted = {str(name): _listed(values) for name, values in where.items()}
        if all(found and all(isinstance(v, _VALUES) for v in found) for found in wanted.values()):
            return wanted
    raise must_be("where", "a dict from a column's name to a value or a list of values", where)


def column_named(name: str, among: Mapping[str, Any], path: Path) -> str:
    if (found := find_name(name, among)) is None:
        raise DataError(f"{path} has no column {name!r}. {suggest(name, among)}")
    return found


def chosen_rows(where: Where, typist: Typist) -> Cells:
    table = typist.whole
    if not where:
        return table
    keep = np.ones(len(table.lines), bool)
    for given, values in where.items():
        name = column_named(given, table.columns, typist.path)
        keep &= np.logical_or.reduce([_rows_with(value, name, typist) for value in values])
    if not keep.any():
        raise DataError(f"{typist.path} has no row that fits all of where={where!r}.")
    return table.take(keep)


def _rows_with(value: Any, name: str, typist: Typist) -> np.ndarray:
    """By the cell's text; or else by its number, its date, or its text in any case."""
    column = typist.whole.columns[name]
    texts = column.texts()
    text = "" if value is None else as_text(value).strip()
    if isinstance(value, numbers.Real) and not isinstance(value, bool):
        found = np.array([parse_number(cell, typist.decimal) == value for cell in column.cells])
    else:
        found = np.array([cell == text for cell in texts])
    if not found.any():
        found = np.array([as_typed(cell).casefold() == as_typed(text).casefold() for cell in texts])
    rows = column.spread(found)
    if looks_dated(text) and not (found.any() and isinstance(value, str)):
        dates = typist.typed(name, typist.whole)
        wanted = parse_dates([text], "where=", typist.dayfirst)
        if isinstance(dates, pd.DatetimeIndex) and wanted is not None:
            rows = np.asarray(dates == wanted[0])
    if not rows.any():
        raise DataError(
            f"{typist.path} has no row whose {name!r} is {value!r}. {suggest(text, texts)}"
        )
    return rows
