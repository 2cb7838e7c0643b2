"""From a user's file to a typed DataFrame."""

import os
from collections.abc import Mapping, Sequence
from pathlib import Path
from typing import Any

import pandas as pd

from ...errors import DataWarning, one_of, warn
from .cells import Cells
from .choice import as_names, as_where, chosen_rows, column_named
from .decimals import decimal_mark
from .marks import Missing
from .rows import excel_grid, json_grid, text_grid
from .text import decode, read_bytes
from .typist import Typist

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
) -> pd.DataFrame:
    """Read a CSV, TSV, Excel or JSON file into columns of numbers, dates and text.

    The options are found from the file. Where it can be read in two ways, the error names the one
    that settles it.
    """
    path = Path(path).expanduser()
    names, wanted, marks = as_names(columns), as_where(where), Missing.of(missing)
    data = read_bytes(path)
    if data.startswith(_SPREADSHEET_MARKS):
        grid = excel_grid(data, path, sheet)
    elif path.suffix.lower() in (".json", ".jsonl", ".ndjson"):
        grid = json_grid(decode(data, path, encoding), path)
    else:
        grid = text_grid(decode(data, path, encoding), path, delimiter)
    whole = Cells.of(grid)
    if decimal is None:
        decimal = decimal_mark(whole, marks, path)
    one_of("decimal", decimal, ".,")
    typist = Typist(path, whole, decimal, dayfirst, marks)
    rows = chosen_rows(wanted, typist)
    names = [column_named(name, whole.columns, path) for name in names or whole.columns]
    table = pd.DataFrame({name: typist.typed(name, rows) for name in names})
    for note in typist.notes.values():
        warn(note, DataWarning)
    return table
