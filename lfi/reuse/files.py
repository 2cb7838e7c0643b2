"""From files of runs to tables and records."""

import contextlib
import csv
import io
import json
import re
import unicodedata
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd

from ..data.tables import read_table
from ..data.tables.rows import long_cells
from ..data.tables.text import decode, read_bytes
from ..errors import DataError
from ..simulators.printed import number_in, read_printed

TABLES = (".csv", ".tsv", ".txt", ".json", ".jsonl", ".xlsx", ".parquet", ".gz", ".out", ".dat")
_NETLOGOS = ("[run number]", "[step]")
_PRINTED = re.compile(rb"(?i)\b(nan?|inf|infinity|BehaviorSpace)\b")
Record = dict[str, Any]  # a run: "params" and "outputs", and perhaps "seed", "error" and "number"


def read_file(path: Path) -> pd.DataFrame | list[Record]:
    data = read_bytes(path)
    if b"BehaviorSpace results" in data[:2000].replace(b"\0", b""):
        return behaviorspace(decode(data, path), path)
    if path.suffix.lower() in (".json", ".jsonl", ".ndjson"):
        return _json(decode(data, path), path)
    return read_table(path, wide=False)


def _json(text: str, path: Path) -> list[Record]:
    try:
        records = json.loads(text)
    except json.JSONDecodeError as error:
        try:
            records = [json.loads(line) for line in text.split("\n") if line.strip()]
        except json.JSONDecodeError:
            raise DataError(f"{path} is not JSON: {error}.") from None
    records = [records] if isinstance(records, dict) else records
    if not isinstance(records, list) or not all(isinstance(item, dict) for item in records):
        raise DataError(f"{path} must hold a JSON object for a run, or a list of them.")
    return records


def behaviorspace(text: str, path: Path) -> pd.DataFrame:
    """NetLogo's table: six lines about the experiment, then a row for each run and step."""
    header = re.search(r"(?im)^.*\[run number\].*\[step\]|^.*\[step\].*\[run number\]", text)
    if not header:
        raise DataError(f"{path} is not BehaviorSpace's table output. Run NetLogo with --table.")
    with long_cells():
        delimiter = max(",;\t", key=header[0].count)
        lines = csv.reader(io.StringIO(text[header.start() :]), delimiter=delimiter)
        rows = [[unicodedata.normalize("NFKC", cell).strip() for cell in row] for row in lines]
    names = [name.lower() if name.lower() in _NETLOGOS else name for name in rows[0]]
    body = [row for row in rows[1:] if any(row)]
    if body and len(body[-1]) < len(names):  # NetLogo was stopped in the middle of a line
        body.pop()
    for row in body:
        if len(row) != len(names):
            raise DataError(
                f"{path} has a row of {len(row)} cells under {len(names)} names: {row}."
            )

    def cell(text: str) -> Any:
        if text.lower() in ("true", "false"):
            return text.lower() == "true"
        return text.strip('"') if (number := number_in(text)) is None else number

    return pd.DataFrame({n: [cell(row[i]) for row in body] for i, n in enumerate(names) if n})


def files_in(folder: Path) -> list[Path]:
    """In the order of their numbers, without hidden ones."""
    files = [
        path
        for path in folder.rglob("*")
        if path.is_file()
        and path.suffix.lower() in TABLES
        and not any(part.startswith((".", "~$", "__")) for part in path.relative_to(folder).parts)
    ]
    return sorted(files, key=lambda path: re.sub(r"\d+", lambda m: m[0].zfill(20), str(path)))


def number_of(path: Path) -> int | None:
    """The last number in a file's name, or else in its folder's."""
    stem, folder = path.name.partition(".")[0], path.parent.name
    numbers = re.findall(r"\d+", stem) or re.findall(r"\d+", folder)
    return int(numbers[-1]) if numbers else None


def outputs_in(path: Path) -> dict[str, Any]:
    """One run's outputs, as a program may print them or a spreadsheet save them."""
    if path.suffix.lower() in (".xlsx", ".parquet", ".gz"):
        return dict(read_table(path, wide=False).items())
    data, table = read_bytes(path), {}
    # Rows of NaN are a failure, which a data file's reader would take for a margin.
    if path.suffix.lower() in (".csv", ".tsv") and not _PRINTED.search(data):
        with contextlib.suppress(DataError):
            table = {str(n): c.to_numpy() for n, c in read_table(path, wide=False).items()}
    try:
        outputs, ticks, texts = read_printed(data, path)
    except DataError:
        if not table:
            raise
        return table
    if table and _numbers(table) >= _numbers(outputs):
        return table
    return outputs | dict(texts or {}) | ({} if ticks is None else {"step": ticks})


def _numbers(columns: dict[str, Any]) -> int:
    return sum(int(np.isfinite(c).sum()) for c in columns.values() if c.dtype.kind in "biuf")
