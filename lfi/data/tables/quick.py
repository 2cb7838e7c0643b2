"""Large text files, split by pandas.

The first and last lines are read the careful way, which finds the layout. If anything between them
might be read otherwise by pandas, the whole file is. Both ways give cells to the same parser.
"""

import csv
import io
import warnings
from collections.abc import Collection
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError
from ..names import find_name
from .blanks import DELIMITERS, Lines, is_empty
from .cells import Cells, Column, Grid
from .grid import clean
from .header import times_across
from .marks import Missing, is_word, unflagged
from .numbers import decimal_evidence, is_missing
from .rows import is_behaviorspace, text_grid

LARGE = 50_000  # bytes
_HEAD, _TAIL = 200, 20  # lines
_GAPS = ["", "NA", "NaN", "nan", "N/A", "null", "NULL"]
# Before 3.1, pandas' usual reading of a number may be off in the last digit.
_OLD = tuple(map(int, pd.__version__.split(".")[:2])) < (3, 1)
_EXACT: dict[str, Any] = {"float_precision": "round_trip"} if _OLD else {}


def quick_cells(
    lines: Lines,
    path: Path,
    delimiter: str | None,
    decimal: str | None,
    missing: Missing,
    keys: Collection[str],
) -> Cells | None:
    """The cells of UTF-8 text, or None. The columns named by ``keys`` keep their spelling."""
    if len(lines.data) < LARGE or not (layout := _layout(lines.data, path, delimiter, missing)):
        return None
    grid, offset = layout
    first = grid.rows[0][0] - 1
    if lines.filled is not None:
        if len(grid.names) == 1:
            return None  # its empty lines are gaps
        lines, offset = lines.only(lines.filled & (np.arange(len(lines.filled)) >= first)), 0
    data = lines.data
    sample = Cells.of(grid)
    spelt = {find_name(key, sample.columns) for key in keys}
    times = times_across(grid.names)
    numeric = {
        i
        for i, (name, column) in enumerate(sample.columns.items())
        if name not in spelt and (i in times or not times) and not any(map(is_word, column.cells))
    }
    try:
        columns = _columns(data, offset, grid, numeric)
        if columns and not _points_are_decimal(columns, sample, decimal, missing):
            columns = _columns(data, offset, grid, set())
    except ValueError:
        return None
    if not columns or not _all_rows_are_data(columns, grid):
        return None
    named = dict(zip(grid.names, columns, strict=True))
    size = len(columns[0].cells if columns[0].codes is None else columns[0].codes)
    if grid.names[0] == "unnamed 1" and _counts(columns[0], size):  # the sample's gap hid that
        del named["unnamed 1"]
    numbers = np.arange(size) + first + 1 if lines.numbers is None else lines.numbers
    return Cells(named, numbers, grid.delimiter, twice=grid.twice) if len(numbers) == size else None


def _counts(column: Column, size: int) -> bool:
    cells = column.cells
    if column.codes is not None:
        cells = np.array([int(c) if c.isdecimal() else -1 for c in cells])
    return cells[0] in (0, 1) and np.array_equal(cells, np.arange(size) + cells[0])


def _layout(
    data: bytes, path: Path, delimiter: str | None, missing: Missing
) -> tuple[Grid, int] | None:
    """The first and last rows, and the byte at which the data starts, if these rows are plain."""
    end, start = 0, len(data)
    for _ in range(_HEAD):
        end = data.find(b"\n", end) + 1 or len(data)
    for _ in range(_TAIL):
        start = max(data.rfind(b"\n", 0, start), 0)
    lines = (data[:end] + data[max(start + 1, end) :]).splitlines(keepends=True)
    text = b"\n".join(line.rstrip(b"\r\n") for line in lines).decode()
    if end == len(data) or is_behaviorspace(text):
        return None
    try:
        grid = text_grid(text, path, delimiter, missing)
    except DataError:
        return None
    first = grid.rows[0][0]
    filled = [n for n, line in enumerate(lines, 1) if n >= first and not is_empty(line)]
    plain = [line for line, _ in grid.rows] == filled
    if grid.notes or not plain or first > _HEAD / 2 or grid.delimiter == " ":
        return None
    return grid, sum(map(len, lines[: first - 1]))


def _columns(data: bytes, offset: int, grid: Grid, numeric: set[int]) -> list[Column]:
    """Nothing, unless each named column is there and no other has values."""
    width = len(grid.names)
    table = _read(data, offset, grid, numeric)
    if table.shape[1] < width or table.iloc[:, width:].notna().any(axis=None):
        return []
    if wrong := [i for i in numeric if not _are_numbers(table[i], [r[i] for _, r in grid.rows])]:
        table = _read(data, offset, grid, numeric := numeric.difference(wrong))
    return [
        Column(table[i].to_numpy(float)) if i in numeric else _cells(table[i]) for i in range(width)
    ]


def _read(data: bytes, offset: int, grid: Grid, numeric: set[int]) -> Any:
    file = io.BytesIO(data)
    file.seek(offset)
    # Naming a type is slower than letting pandas find it, so text is asked for only if need be.
    words = [is_word(c) and c.casefold() not in ("true", "false") for c in grid.rows[0][1]]
    types = {i: str for i, word in enumerate(words) if not word and i not in numeric}
    gaps = dict.fromkeys(numeric, _GAPS) | {len(grid.names): [""]}  # lines may end in a delimiter
    with warnings.catch_warnings(action="ignore", category=pd.errors.DtypeWarning):
        return pd.read_csv(
            file,
            sep=grid.delimiter,
            header=None,
            dtype=types or None,
            na_values=gaps,
            keep_default_na=False,
            skip_blank_lines=False,
            **_EXACT,
        )


def _are_numbers(values: pd.Series, sample: list[str]) -> bool:
    """One with fewer digits than any cell of the sample may be a code that has lost its zeros."""
    if values.dtype.kind not in "iuf" or np.isinf(values.to_numpy()).any():
        return False
    width = min((len(c) if c.isdigit() else 0 for c in sample if not is_missing(c)), default=0)
    return width < 2 or not values.min() < 10.0 ** min(width - 1, 300)


def _cells(values: pd.Series) -> Column:
    codes, distinct = pd.factorize(values, use_na_sentinel=False)
    cells = [clean(cell) for cell in distinct.tolist()]
    if not all(isinstance(cell, str) for cell in cells):
        raise ValueError("Cells have lost their spelling.")
    text = "\0".join(cells)
    if "\n" in text or "\r" in text or text.startswith('"') or '\0"' in text:
        raise ValueError("A cell spans lines, or has a space before its quote.")
    if max(map(len, cells)) >= csv.field_size_limit():
        raise ValueError("A cell is too long.")
    merged = Column.of(cells)
    return merged.take(codes) if len(merged.cells) < len(cells) else Column(merged.cells, codes)


def _points_are_decimal(
    columns: list[Column], sample: Cells, decimal: str | None, missing: Missing
) -> bool:
    """Whether pandas' numbers, which have lost their spelling, were rightly read with a point."""
    if all(column.codes is not None for column in columns):
        return True
    if decimal is not None:
        return decimal != ","

    def marks(among: Collection[Column]) -> set[str]:
        cells = (c for column in among if column.codes is not None for c in column.cells)
        spelt = (c for c in cells if ("." in c or "," in c) and not missing.has(c))
        return set(decimal_evidence(map(unflagged, spelt)))

    shown = sample.delimiter == "," or "." in marks(sample.columns.values())
    return shown and marks(columns) <= {"."}


def _all_rows_are_data(columns: list[Column], grid: Grid) -> bool:
    """No comment, no empty row and no second header."""
    names = grid.names
    if columns[0].codes is not None:
        again = "" if names[0] == "unnamed 1" else names[0]
        if any(c.startswith("#") or " ".join(c.split()) == again for c in columns[0].cells):
            return False
    if str(grid.delimiter) in DELIMITERS and any(column.codes is None for column in columns):
        return True  # the empty rows have gone, so one without numbers has marks such as NA
    empty: Any = True
    for column in columns:
        gaps = np.isnan(column.cells) if column.codes is None else column.cells == ""
        if not gaps.any() or not (empty := empty & column.spread(gaps)).any():
            return True
    return False
