"""From a file's rows to a header above a rectangle of data."""

import datetime
from collections import Counter
from pathlib import Path
from typing import Any

from ...errors import DataError
from .cells import Grid, Row
from .header import find_header, times_across
from .margins import trimmed
from .marks import NO_MARKS, Missing, is_value
from .numbers import looks_numeric


def with_header(rows: list[Row], path: Path, missing: Missing = NO_MARKS) -> Grid:
    """Find the header below any titles, and drop empty rows, empty columns and closing notes."""
    rows = [(n, row if row.count("") == len(row) else list(map(clean, row))) for n, row in rows]
    filled = [(line, cells) for line, cells in rows if cells.count("") < len(cells)]
    if len(filled) < 2:
        raise DataError(f"{path} has no data: it needs a row of names and a row of values.")
    margin = 0  # empty columns on the left
    while all(cells[margin] == "" for _, cells in filled):
        margin += 1
    if margin:
        rows, filled = ([(n, cells[margin:]) for n, cells in part] for part in (rows, filled))
    header = find_header([cells for _, cells in filled[:1000]], [n for n, _ in filled[:1000]])
    names, body = header.names, filled[header.end :]
    across = bool(times_across(names))
    if not across and all(looks_numeric(cell) for cell in names if cell != ""):
        line = filled[header.at][0]
        raise DataError(f"{path}, line {line}: the first row must name the columns.")
    if header.alone:  # in one column, an empty line is a missing value
        body = [(n, cells or [""]) for n, cells in rows if body and body[0][0] <= n <= body[-1][0]]
        return _rectangle(names, body, margin, path)
    body, notes = trimmed(body, names, missing)
    if described := [line for line, _ in filled[header.at + 1 : header.end]]:
        what = "a row of units was" if len(described) == 1 else "rows that describe the series were"
        notes.insert(0, f"line {described[0]}: {what} skipped.")
    if across:
        body = [(line, _without_flag(cells, names)) for line, cells in body]
    grid = _rectangle(names, body, margin, path)
    return grid._replace(notes=tuple(f"{path}, {note}" for note in notes))


def _without_flag(cells: list[Any], names: list[Any]) -> list[Any]:
    """In a workbook, each date's flags may have an unnamed column after it."""
    width = len(names)
    while names[width - 1] == "":
        width -= 1
    return cells if any(map(is_value, cells[width:])) else cells[:width]


def clean(cell: Any) -> Any:
    if isinstance(cell, str):
        return cell.strip().strip("\u200b\ufeff")
    if isinstance(cell, datetime.date):
        return cell.isoformat()
    if isinstance(cell, list | dict):
        return str(cell)
    return "" if cell is None or cell != cell else cell


def _holds_data(cells: list[Any]) -> bool:
    """Of an unnamed column, in which R and pandas write the rows' numbers."""
    texts = list(map(str, cells))
    counts = ([str(base + row) for row in range(len(texts))] for base in (0, 1))
    return any(texts) and texts not in counts


def _rectangle(header: list[Any], body: list[Row], margin: int, path: Path) -> Grid:
    if not body:
        raise DataError(f"{path} has no data: it needs a row of names and a row of values.")
    names = [" ".join(str(name).split()) for name in header]
    last = max(i for i, name in enumerate(names) if name)
    for line, cells in body:
        if len(cells) > last + 1 and any(cell != "" for cell in cells[last + 1 :]):
            raise DataError(
                f"{path}, line {line}: there are more values than the {last + 1} named columns. "
                "Name every column, and quote numbers that hold the delimiter."
            )
        cells.extend([""] * (last + 1 - len(cells)))
    keep = [i for i in range(last + 1) if names[i] or _holds_data([row[i] for _, row in body])]
    names = [names[i] or f"unnamed {margin + i + 1}" for i in keep]
    counts, twice = Counter(names), dict[str, str]()
    for place, name in enumerate(names):
        if counts[name] > 1:
            names[place] = f"{name} (column {margin + keep[place] + 1})"
            twice[names[place]] = name
    if len(keep) <= last:
        body = [(line, [cells[i] for i in keep]) for line, cells in body]
    return Grid(names, body, twice=tuple(twice.items()))
