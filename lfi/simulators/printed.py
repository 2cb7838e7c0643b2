"""What a program printed or wrote, as outputs: JSON, CSV, or a table of NetLogo's BehaviorSpace."""

import contextlib
import csv
import itertools
import json
import re
import warnings
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from ..data.tables.numbers import is_missing
from ..data.tables.records import json_grid
from ..data.tables.rows import is_behaviorspace, long_cells, text_grid
from ..data.tables.text import decode
from ..errors import DataError, DataWarning
from ..problem.outputs import Outputs, as_outputs
from .lists import list_in, padded

_TRUTH = {"true": 1.0, "false": 0.0}


class Printed(NamedTuple):
    """``ticks`` is the step of each row, where NetLogo wrote them; ``texts`` may be labels."""

    outputs: Outputs
    ticks: np.ndarray | None = None
    texts: dict[str, Any] | None = None


def read_printed(data: bytes, source: Path) -> Printed:
    with warnings.catch_warnings(), long_cells():
        warnings.simplefilter("ignore", DataWarning)  # of lines of a log, which are expected here
        text = decode(data, source)
        if is_behaviorspace(text):
            grid = text_grid(text, source, None)
            outputs = _columns(grid.names, [cells for _, cells in grid.rows])
            ticks = outputs.pop("[step]")
            order = np.argsort(ticks)
            return Printed({name: rows[order] for name, rows in outputs.items()}, ticks[order])
        if (document := _json_in(text)) is not None:
            if isinstance(document, dict) and not {"columns", "data"} <= set(document):
                outputs = as_outputs(document)
                texts = {name: value for name, value in document.items() if name not in outputs}
                return Printed(outputs, texts=texts)
            grid = json_grid(json.dumps(document), source)
        elif source.suffix.lower() == ".json" or text.lstrip().startswith("{"):
            grid = json_grid(text, source)  # JSON Lines, or else the place of the fault
        else:
            return _table(*_table_in(text, source))
    return _table(grid.names, [cells for _, cells in grid.rows])


def _table(names: list[str], rows: list[list[Any]]) -> Printed:
    outputs = _columns(names, rows)
    cells = {name: [row[i] for row in rows] for i, name in enumerate(names) if name}
    texts = {n: c for n, c in cells.items() if n not in outputs or np.isnan(outputs[n]).all()}
    return Printed(outputs, texts={n: c for n, c in texts.items() if not all(map(is_missing, c))})


def _json_in(text: str) -> Any:
    """The one JSON document that starts a line, among any lines of a log."""
    if start := re.search(r'(?m)^[ \t]*(?=\{\s*"|\[\s*[\[{])', text):
        with contextlib.suppress(json.JSONDecodeError):
            document, end = json.JSONDecoder().raw_decode(text, start.end())
            return None if text[end:].lstrip().startswith("{") else document
    return None


def _table_in(text: str, source: Path) -> tuple[list[str], list[list[str]]]:
    """The names and rows of the largest table, among any lines of a log."""
    lines = [line for line in text.split("\n") if line.strip()]
    largest: tuple[list[str], list[list[str]]] = [], []
    most = 0
    for delimiter in [mark for mark in ";\t|, " if mark in text] or ",":
        rows = [_cells(line, delimiter) for line in lines]
        # Which of a line's cells hold values. The rows of a table agree in that.
        shapes = [tuple(number_in(cell) is not None for cell in row) for row in rows]
        counts = Counter(shapes)
        for i, (shape, below) in enumerate(itertools.pairwise(shapes)):
            named = not any(value and cell for value, cell in zip(shape, rows[i], strict=True))
            larger = counts[below] * sum(below) > most
            if named and larger and len(shape) == len(below) and any(below):
                later = zip(rows[i + 1 :], shapes[i + 1 :], strict=True)
                body = [row for row, filled in later if _fits(filled, below)]
                if len(body) * sum(below) > most:
                    largest, most = (rows[i], body), len(body) * sum(below)
    if not largest[1]:
        raise DataError(f"{source} has no JSON, and no row of names above rows of numbers")
    return largest


def _cells(line: str, delimiter: str) -> list[str]:
    try:
        cells = next(csv.reader([line.strip(" #")], delimiter=delimiter, skipinitialspace=True))
    except csv.Error:
        return []
    return [cell.strip() for cell in cells]


def _fits(shape: tuple[bool, ...], first: tuple[bool, ...]) -> bool:
    """A row may have lost one value to text, which then counts as NaN."""
    lost = sum(was and not now for was, now in zip(first, shape, strict=False))
    return len(shape) == len(first) and lost <= min(1, sum(first) - 1)


def number_in(cell: Any) -> Any:
    """As programs write them: no thousands separators, and perhaps ``-nan`` or a NetLogo list."""
    if not isinstance(cell, str):
        return cell
    if is_missing(cell):
        return np.nan
    if cell.startswith("[") and cell.endswith("]"):
        return list_in(cell, number_in)
    try:
        return float(cell.replace(",", "."))
    except ValueError:
        return _TRUTH.get(cell.lower())


def _columns(names: list[str], rows: list[list[Any]]) -> Outputs:
    columns: dict[str, Any] = {
        name: [number_in(row[i]) for row in rows] for i, name in enumerate(names) if name
    }
    for name, cells in columns.items():
        if list in set(map(type, cells)):
            with contextlib.suppress(TypeError, ValueError):  # JSON's lists may hold anything
                columns[name] = padded(cells)
    return as_outputs({n: c for n, c in columns.items() if any(v is not None for v in c)})
