"""From a user's file to a typed DataFrame."""

import os
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ...errors import DataError, one_of
from .dates import parse_dates
from .header import Grid
from .numbers import decimal_evidence, is_missing, looks_numeric, parse_number
from .rows import excel_grid, json_grid, text_grid
from .text import decode, read_bytes

_SPREADSHEET_MARKS = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")


def read_table(
    path: str | os.PathLike[str],
    *,
    sheet: str | None = None,
    encoding: str | None = None,
    delimiter: str | None = None,
    decimal: str | None = None,
    dayfirst: bool | None = None,
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel or JSON file into columns of numbers, dates and text.

    The options are found from the file. Where it can be read in two ways, the error names the one
    that settles it.
    """
    path = Path(path).expanduser()
    data = read_bytes(path)
    if data.startswith(_SPREADSHEET_MARKS):
        grid = excel_grid(data, path, sheet)
    elif path.suffix.lower() in (".json", ".jsonl", ".ndjson"):
        grid = json_grid(decode(data, path, encoding), path)
    else:
        grid = text_grid(decode(data, path, encoding), path, delimiter)
    lines = [line for line, _ in grid.rows]
    columns = {
        name: ["" if is_missing(cells[i]) else cells[i] for _, cells in grid.rows]
        for i, name in enumerate(grid.names)
    }
    if decimal is None:
        decimal = _decimal_mark(grid, columns, path)
    one_of("decimal", decimal, ".,")
    return pd.DataFrame(
        {
            name: _column(cells, lines, f"{path}, column {name!r}", decimal, dayfirst)
            for name, cells in columns.items()
        }
    )


def _decimal_mark(grid: Grid, columns: dict[str, list[Any]], path: Path) -> str:
    found = decimal_evidence(cell for cells in columns.values() for cell in cells)
    if "." in found and "," in found:
        raise DataError(f"{path} mixes decimal marks: {found['.']!r} and {found[',']!r}.")
    if "." in found or "," in found or "either" not in found:
        return "," if "," in found else "."
    # Commas separate cells only where the point is the decimal mark.
    if grid.delimiter == ",":
        return "."
    # Three decimals throughout are usual in a text file, but not 987 beside 1.052.
    if grid.delimiter not in (";", None) and not any(map(_may_be_grouped, columns.values())):
        return "."
    raise DataError(
        f"{path}: {found['either']!r} could have a decimal mark or a thousands separator. Set "
        "decimal='.' or decimal=',' in lfi.read_table or in the project file."
    )


def _may_be_grouped(cells: list[Any]) -> bool:
    numbers = [cell for cell in cells if looks_numeric(cell)]
    return any("," in n for n in numbers) or len({"." in n for n in numbers}) > 1


def _column(
    cells: list[Any], lines: list[int], where: str, decimal: str, dayfirst: bool | None
) -> Any:
    known = {cell: parse_number(cell, decimal) for cell in cells if isinstance(cell, str)}
    known[""] = np.nan
    numbers = [known[c] if isinstance(c, str) else parse_number(c, decimal) for c in cells]
    strays = [i for i, number in enumerate(numbers) if number is None]
    if not strays:
        array = np.array(numbers, float)
        whole = np.all(array == np.round(array)) and np.abs(array).max() < 2**53
        return array.astype(np.int64) if whole else array
    texts = [str(cell) for cell in cells]
    filled = sum(map(bool, texts))
    if len(strays) <= max(filled / 5, filled > 2):
        raise DataError(
            f"{where}, line {lines[strays[0]]}: {cells[strays[0]]!r} is not a number, unlike the "
            "rest of the column. Mend it, or leave it empty."
        )
    if {text.casefold() for text in texts} <= {"true", "false"}:
        return np.array([text.casefold() == "true" for text in texts])
    dates = parse_dates(texts, where, dayfirst)
    return [text or None for text in texts] if dates is None else dates
