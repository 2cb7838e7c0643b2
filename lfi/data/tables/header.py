"""Finding the header and the data among a file's rows."""

import datetime
import itertools
import re
from collections import Counter
from pathlib import Path
from typing import Any

from ...errors import DataError, DataWarning, warn
from .cells import Grid, Row
from .dates import looks_dated
from .numbers import is_missing, looks_numeric


def untitled(text: str, delimiter: str) -> str:
    """Without a title that happens to split into as many cells as the header below it.

    It gives itself away by a space after each delimiter, or by an empty line below it.
    """
    lines = text.split("\n", 20)
    filled = [i for i, line in enumerate(lines[:20]) if line.strip(f" {delimiter}")]
    for i, below in itertools.pairwise(filled):
        cells = [cell.strip(' "') for cell in lines[below].split(delimiter)]
        if any(looks_numeric(cell) or is_missing(cell) for cell in cells):
            break
        spaced = f"{delimiter} " in lines[i] and f"{delimiter} " not in lines[below]
        after = [cell for j in filled if j > below for cell in lines[j].split(delimiter)][
            : len(cells)
        ]
        if (spaced or below > i + 1) and any(looks_numeric(cell.strip(' "')) for cell in after):
            lines[i] = ""
    return "\n".join(lines)


def _clean(cell: Any) -> Any:
    if isinstance(cell, str):
        return cell.strip().strip("\u200b\ufeff")
    if isinstance(cell, datetime.date):
        return cell.isoformat()
    if isinstance(cell, list | dict):
        return str(cell)
    return "" if cell is None or cell != cell else cell


def _is_note(cells: list[Any]) -> bool:
    filled = [cell for cell in cells if cell != ""]
    return len(filled) == 1 and not looks_numeric(filled[0]) and not is_missing(filled[0])


def with_header(rows: list[Row], path: Path) -> Grid:
    """Find the header below any titles, and drop empty rows, empty columns and closing notes."""
    rows = [(line, [_clean(cell) for cell in cells]) for line, cells in rows]
    filled = [(line, cells) for line, cells in rows if cells.count("") < len(cells)]
    if len(filled) < 2:
        raise DataError(f"{path} has no data: it needs a row of names and a row of values.")
    counts = [sum(cell != "" for cell in cells) for _, cells in filled[:200]]
    usual = sorted(counts)[len(counts) // 2]
    # The header is the last full row of text before the first number.
    first = next((i for i, (_, c) in enumerate(filled) if any(map(looks_numeric, c))), 0)
    full = [i for i in range(min(first, len(counts))) if counts[i] >= max(usual - 1, min(usual, 2))]
    named = [i for i in full if not str(filled[i][1][0]).startswith("#")] or full
    top = max(named, key=lambda i: (counts[i], i if usual == 1 else -i), default=0)
    (header_line, header), body = filled[top], filled[top + 1 :]
    if all(looks_numeric(cell) for cell in header if cell != ""):
        raise DataError(f"{path}, line {header_line}: the first row must name the columns.")
    if counts[top] == 1 == usual:  # in one column, an empty line is a missing value
        body = [(n, cells or [""]) for n, cells in rows if body and body[0][0] <= n <= body[-1][0]]
    else:
        body = [row for row in body if row[1] != header and not _is_comment(row[1])]
        if body and _are_units(body[0][1], body[1:]):
            warn(f"{path}, line {body.pop(0)[0]}: a row of units was skipped.", DataWarning)
        while body and _is_footer(body[-1][1], body[0][1]):
            line, cells = body.pop()
            warn(
                f"{path}, line {line}: {cells[0]!r} starts a note or a total, which was skipped.",
                DataWarning,
            )
    return _rectangle(header, body, path)


def _is_footer(cells: list[Any], first_row: list[Any]) -> bool:
    first = str(cells[0])
    total = re.fullmatch(r"(grand )?totals?:?|sum:?|average:?|mean:?", first, re.IGNORECASE)
    if total or not _is_note(cells) or " " not in first or looks_dated(first):
        return bool(total)
    # In a column of text it may be a row like the others, whose values are missing.
    labelled = looks_numeric(first_row[0]) or looks_dated(str(first_row[0]))
    return labelled or len(cells) < len(first_row) or ":" in first or first.endswith(".")


def _are_units(cells: list[Any], below: list[Row]) -> bool:
    """Whether a row has only text, also in the two or more columns that hold numbers below it."""
    rows = [row for _, row in below[:20]]
    numeric = [
        cell for i, cell in enumerate(cells) if any(looks_numeric(r[i]) for r in rows if i < len(r))
    ]
    words = [c for c in numeric if not is_missing(c) or (c == "-" and "" in cells)]
    return (
        len(numeric) > 1
        and bool(words)
        and not any(looks_numeric(c) or looks_dated(str(c)) for c in cells)
    )


def _is_comment(cells: list[Any]) -> bool:
    return str(cells[0]).startswith("#") and _is_note(cells)


def _rectangle(header: list[Any], body: list[Row], path: Path) -> Grid:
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
    keep = []
    for i, name in enumerate(names[: last + 1]):
        column = [] if name else [str(cells[i]) for _, cells in body]
        counting = not name and column in (
            [str(n + base) for n in range(len(body))] for base in (0, 1)
        )
        if name or (any(column) and not counting):  # R and pandas write row numbers unnamed
            keep.append(i)
    names = [names[i] or f"unnamed {i + 1}" for i in keep]
    if twice := [name for name, count in Counter(names).items() if count > 1]:
        raise DataError(f"{path} has two columns named {twice[0]!r}.")
    if len(keep) <= last:
        body = [(line, [cells[i] for i in keep]) for line, cells in body]
    return Grid(names, body)
