"""From a text, Excel or JSON file to a header and rows of cells."""

import contextlib
import csv
import io
import json
import re
import zipfile
from collections import Counter
from pathlib import Path
from typing import Any

from ...errors import DataError, suggest
from .cells import Grid, Row
from .header import untitled, with_header
from .numbers import looks_numeric
from .text import MAX_BYTES


def text_grid(text: str, path: Path, delimiter: str | None) -> Grid:
    if is_behaviorspace(text):
        return _behaviorspace(text, path)
    if declared := re.match(r'"?sep=(.)"?\n', text):
        delimiter, text = delimiter or declared[1], text[declared.end() - 1 :]
    if delimiter is not None and len(delimiter) != 1:
        raise DataError(f"delimiter must be one character, got {delimiter!r}.")
    delimiter = delimiter or _sniff(text)
    try:
        return with_header(_split(untitled(text, delimiter), delimiter), path)._replace(
            delimiter=delimiter
        )
    except csv.Error as error:
        raise DataError(f"{path} cannot be split into cells: {error}. Check its quotes.") from None


def is_behaviorspace(text: str) -> bool:
    return bool(re.search(r'(?m)^"?BehaviorSpace results', text[:100_000]))


def _behaviorspace(text: str, path: Path) -> Grid:
    """NetLogo's table has a header, then the run's number, its variables, the step and the metrics.

    The step and the metrics are kept.
    """
    lines = [(n, next(csv.reader([line]), [])) for n, line in enumerate(text.split("\n"), 1)]
    names = next((cells for _, cells in lines if cells[:1] == ["[run number]"]), [])
    if "[step]" not in names:
        raise DataError(f"{path} is not BehaviorSpace's table output. Run NetLogo with --table.")
    rows = [(n, cells) for n, cells in lines if len(cells) == len(names) and cells[0].isdigit()]
    if (runs := len({cells[0] for _, cells in rows})) != 1:
        raise DataError(
            f"{path} holds {runs} runs of BehaviorSpace. The experiment must make exactly one: "
            "one repetition, and one value for each variable."
        )
    step = names.index("[step]")
    by_step = {cells[step]: (n, cells[step:]) for n, cells in rows}  # the last may come twice
    return Grid(names[step:], list(by_step.values()), ",")


def _split(text: str, delimiter: str) -> list[Row]:
    if delimiter == " ":
        text = text.replace("\t", " ")
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    return [(reader.line_num, row) for row in reader]


def _sniff(text: str) -> str:
    """The delimiter that gives most lines, a header among them, the same number of cells."""
    head = "\n".join(text[:200_000].split("\n")[:200])
    scores = {"\t": 0.0}  # a single column, which may hold decimal commas
    for delimiter in "\t;|, ":
        try:
            rows = [
                [cell for cell in row if cell or delimiter != " "]
                for _, row in _split(head, delimiter)
            ]
        except csv.Error:
            continue
        rows = [row for row in rows if any(cell.strip() for cell in row)]
        width, count = next(iter(Counter(map(len, rows)).most_common(1)), (0, 0))
        first = next((row for row in rows if len(row) >= width), [])
        if (
            width > 1
            and not all(map(looks_numeric, first))
            and (delimiter != " " or not any(scores.values()))
        ):
            scores[delimiter] = count / len(rows)
    return max(scores, key=scores.__getitem__)


def excel_grid(data: bytes, path: Path, sheet: str | None) -> Grid:
    from python_calamine import CalamineError, CalamineWorkbook

    with contextlib.suppress(zipfile.BadZipFile), zipfile.ZipFile(io.BytesIO(data)) as archive:
        if (size := sum(part.file_size for part in archive.infolist())) > 4 * MAX_BYTES:
            raise DataError(f"{path} unpacks to {size:,} bytes; the limit is {4 * MAX_BYTES:,}.")
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        if sheet is not None and sheet not in book.sheet_names:
            raise DataError(f"{path} has no sheet {sheet!r}. {suggest(sheet, book.sheet_names)}")
        sheets = {
            name: book.get_sheet_by_name(name).to_python(skip_empty_area=False)
            for name in ([sheet] if sheet else book.sheet_names)
        }
    except CalamineError as error:
        raise DataError(f"{path} cannot be read as a spreadsheet: {error}.") from None
    filled = {name: cells for name, cells in sheets.items() if len(cells) > 1}
    with_numbers = {
        name: rows
        for name, rows in filled.items()
        if any(looks_numeric(c) for r in rows for c in r)
    }
    filled = with_numbers or filled  # the others hold notes
    if len(filled) > 1:
        raise DataError(f"{path} has the sheets {', '.join(map(repr, filled))}: set sheet=.")
    return with_header(list(enumerate(next(iter(filled.values()), []), 1)), path)


def json_grid(text: str, path: Path) -> Grid:
    try:
        data = json.loads(text)
    except json.JSONDecodeError as error:
        try:
            data = [json.loads(line) for line in text.splitlines() if line.strip()]
        except json.JSONDecodeError:
            raise DataError(f"{path}, line {error.lineno}: not valid JSON ({error.msg}).") from None
    if isinstance(data, dict) and {"columns", "data"} <= set(data):
        data = [data["columns"], *data["data"]]
    elif isinstance(data, dict):
        tables = [v for v in data.values() if isinstance(v, list) and v and isinstance(v[0], dict)]
        data = tables[0] if len(tables) == 1 else _records(data, path)
    if isinstance(data, list) and data and all(isinstance(row, dict) for row in data):
        names = list({name: None for row in data for name in row})
        data = [names, *([row.get(name) for name in names] for row in data)]
    if not isinstance(data, list) or not all(isinstance(row, list) for row in data):
        raise DataError(f"{path} must hold a list of records, or a list of values for each column.")
    return with_header(list(enumerate(data)), path)


def _records(columns: dict[str, Any], path: Path) -> list[list[Any]] | None:
    if all(isinstance(column, dict) for column in columns.values()):
        keys = list({key: None for column in columns.values() for key in column})
        return [list(columns), *([column.get(key) for column in columns.values()] for key in keys)]
    if not all(isinstance(column, list) for column in columns.values()):
        return None
    if len({len(column) for column in columns.values()}) > 1:
        raise DataError(f"The columns of {path} differ in length. Write null for a missing value.")
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]
