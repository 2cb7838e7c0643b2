"""From a user's file to a typed DataFrame."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ...errors import DataError, DataWarning, must_be, one_of, warn
from ..names import plain_name
from . import quick
from .blanks import Lines, squeezed
from .cells import Cells
from .choice import Where, as_names, as_where, chosen_rows, column_named
from .dates import is_time_label
from .decimals import decimal_mark
from .lengths import pop_length, rows_of_length
from .marks import Missing
from .numbers import looks_numeric
from .packed import unpacked
from .parquet import parquet_cells
from .parser import WEEKS, ColumnParser
from .quick import quick_cells
from .records import json_grid
from .rows import text_grid
from .text import as_utf8, decode, read_bytes
from .turn import turned
from .wide import time_names, with_keys_apart
from .workbooks import excel_grid

_SPREADSHEET_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
    columns: Sequence[str] | None = None,
    where: Mapping[str, Any] | None = None,
    missing: Sequence[str | float] | None = None,
    wide: bool | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel, JSON or Parquet file into columns of numbers, dates and text.

    The file may be compressed. Its layout is found from the file; where it can be read in two ways,
    the error names the option that settles it.

    Args:
        sheet: The sheet of a workbook, or the file in a zip archive.
        columns: The columns to keep, in this order.
        where: The rows to keep: for each column, a value or a list of values.
            ``{"period": "month"}`` chooses among years, quarters and months.
        missing: Further texts and numbers that stand for a missing value.
        wide: Whether time runs across the top, so that the table is turned to have a row a date.
    """
    path = Path(path).expanduser()
    names, wanted, marks = as_names(columns), as_where(where), Missing.of(missing)
    if wide not in (None, True, False):
        raise must_be("wide", "True, False or None", wide)
    data, suffix, sheet = unpacked(read_bytes(path), path, sheet)
    if data.startswith(_SPREADSHEET_MARKS):
        cells = Cells.of(excel_grid(data, path, sheet, marks))
    elif data.startswith(b"PAR1") and (data.endswith(b"PAR1") or suffix.lower() == ".parquet"):
        cells = parquet_cells(data, path)
    elif suffix.lower() in (".json", ".jsonl", ".ndjson"):
        cells = Cells.of(json_grid(decode(data, path, encoding), path, marks))
    else:
        data = as_utf8(data, path, encoding)
        lines = squeezed(data) if len(data) >= quick.LARGE else Lines(data)
        split = None if wide else quick_cells(lines, path, delimiter, decimal, marks, wanted)
        cells = split or Cells.of(
            text_grid(decode(lines.data, path, "utf-8"), path, delimiter, marks, lines.numbers)
        )
    _check_twice(cells, names, wanted, path)
    for note in cells.notes:
        warn(note, DataWarning)
    cells = cells if wide is False else with_keys_apart(cells)
    if decimal is None:
        decimal = _decimal_mark(cells, names, marks, path)
    one_of("decimal", decimal, ".,")
    parser = ColumnParser(path, cells, decimal, dayfirst, marks)
    table = _table(parser, names, wanted, wide)
    for note in parser.notes.values():
        warn(note, DataWarning)
    if parser.weeks:
        table.attrs[WEEKS] = parser.weeks
    return table


def _check_twice(cells: Cells, names: list[str] | None, where: Where, path: Path) -> None:
    """A name that comes twice does no harm, unless it is asked for or is a date across the top."""
    asked = {plain_name(name) for name in (*(names or ()), *where)}
    for _, name in cells.twice:
        said = f"{path} has two columns named {name!r}."
        if is_time_label(name) or looks_numeric(name):
            raise DataError(said)
        if names is None or plain_name(name) in asked:
            titles = " and ".join(repr(unique) for unique, shared in cells.twice if shared == name)
            advice = f"Name the columns to keep in columns=, where these are {titles}."
            raise DataError(f"{said} {advice}")


def _decimal_mark(cells: Cells, names: list[str] | None, marks: Missing, path: Path) -> str:
    """From the whole file; or, if that fails, from the columns that are wanted."""
    try:
        return decimal_mark(cells, marks, path)
    except DataError:
        kept = {name: column for name, column in cells.columns.items() if name in (names or ())}
        if not kept or len(kept) < len(names or ()):
            raise
        return decimal_mark(cells._replace(columns=kept), marks, path)


def _table(parser: ColumnParser, names: list[str] | None, where: Where, wide: bool | None) -> Any:
    path, length = parser.path, pop_length(where, parser.whole)
    rows = chosen_rows(where, parser)
    if times := time_names(parser, wide):
        table = turned(rows, times, length, names, parser)
        known = dict.fromkeys(table)
        kept = [column_named(name, known, path) for name in names or ()]
        return table[list(dict.fromkeys([table.columns[0], *kept]))] if kept else table
    rows = rows_of_length(rows, length, path)
    kept = [column_named(name, rows.columns, path) for name in names or rows.columns]
    return pd.DataFrame({name: parser.typed(name, rows) for name in kept}, copy=False)
