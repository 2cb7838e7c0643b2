"""Names for the rows of a table with time across the top, which become its columns."""

import numpy as np

from ...errors import DataError
from .cells import Cells, as_typed
from .marks import is_value, is_word
from .parser import ColumnParser


def series_names(
    rows: Cells, labels: list[str], filled: np.ndarray, parser: ColumnParser
) -> tuple[list[str], list[str]]:
    """A name for each row, and the columns of numbers that had no part in it.

    Only the rows that are ``filled`` with values must differ.
    """
    labels = [name for name in labels if _is_label(name, rows)]
    worded = [name for name in labels if any(map(is_word, parser.whole.columns[name].cells))]
    numeric = [name for name in labels if name not in worded]
    if filled.sum() > 1 or len(parser.whole.lines) == 1:
        keys = _keys(rows.take(filled), worded, numeric)
    else:  # one row is named as it would be among the others
        keys = _keys(parser.whole, worded, numeric)
    names = _joined(rows, keys)
    seen: dict[str, int] = {}
    for name, line in zip(np.array(names, object)[filled], rows.lines[filled], strict=True):
        if seen.setdefault(name, line) != line:
            raise DataError(
                f"{parser.path}, lines {seen[name]} and {line}: nothing tells these two series "
                f"apart ({name!r}). Give each a name of its own, or set wide=False."
            )
    return names, [name for name in numeric if name not in keys]


def _is_label(name: str, rows: Cells) -> bool:
    """Not an empty column, or an unnamed one of flags."""
    cells = rows.columns[name].cells
    if name.startswith("unnamed ") and name != next(iter(rows.columns)):
        return any(is_value(cell) or len(str(cell)) > 3 for cell in cells)
    return any(rows.columns[name].texts())


def _keys(rows: Cells, worded: list[str], numeric: list[str]) -> list[str]:
    """The first column of text that names every row, or else as few as do so together."""
    for name in worded:
        if _score(rows, [name]) == (len(rows.lines), len(rows.lines)):
            return [name]
    keys: list[str] = []
    for name in worded + numeric:
        if _score(rows, [*keys, name]) > _score(rows, keys):
            keys.append(name)
    return keys


def _score(rows: Cells, keys: list[str]) -> tuple[int, int]:
    """How many names differ, and how many rows have one."""
    parts = _parts(rows, keys)
    return len(set(parts)), sum(map(any, parts))


def _parts(rows: Cells, keys: list[str]) -> list[tuple[str, ...]]:
    columns = [rows.columns[name] for name in keys]
    return list(zip(*(c.spread(np.array(c.texts(), object)) for c in columns), strict=True))


def _joined(rows: Cells, keys: list[str]) -> list[str]:
    if not keys:
        return ["value"] if len(rows.lines) == 1 else [f"line {line}" for line in rows.lines]
    return [as_typed(", ".join(filter(None, parts))) or "value" for parts in _parts(rows, keys)]
