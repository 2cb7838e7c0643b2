"""From a text, Excel or JSON file to a header and rows of cells."""

import contextlib
import csv
import datetime
import io
import itertools
import json
import re
import zipfile
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

from ...errors import DataError, DataWarning, suggest, warn
from .dates import looks_dated
from .numbers import is_missing, looks_numeric
from .text import MAX_BYTES

Row = tuple[int, list[Any]]  # its line in the file, and its cells


class Grid(NamedTuple):
    names: list[str]
    rows: list[Row]
    delimiter: str | None = None


def text_grid(text: str, path: Path, delimiter: str | None) -> Grid:
    if is_behaviorspace(text):
        return _behaviorspace(text, path)
    if declared := re.match(r'"?sep=(.)"?\n', text):
        delimiter, text = delimiter or declared[1], text[declared.end() - 1 :]
    if delimiter is not None and len(delimiter) != 1:
        raise DataError(f"delimiter must be one character, got {delimiter!r}.")
    delimiter = delimiter or _sniff(text)
    try:
        return _with_header(_split(_untitled(text, delimiter), delimiter), path)._replace(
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


def _untitled(text: str, delimiter: str) -> str:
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
    return _with_header(list(enumerate(next(iter(filled.values()), []), 1)), path)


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
    return _with_header(list(enumerate(data)), path)


def _records(columns: dict[str, Any], path: Path) -> list[list[Any]] | None:
    if all(isinstance(column, dict) for column in columns.values()):
        keys = list({key: None for column in columns.values() for key in column})
        return [list(columns), *([column.get(key) for column in columns.values()] for key in keys)]
    if not all(isinstance(column, list) for column in columns.values()):
        return None
    if len({len(column) for column in columns.values()}) > 1:
        raise DataError(f"The columns of {path} differ in length. Write null for a missing value.")
    return [list(columns), *map(list, zip(*columns.values(), strict=True))]


def _clean(cell: Any) -> Any:
    if isinstance(cell, str):
        return cell.strip().strip("\u200b\ufeff")
    if isinstance(cell, datetime.date):
        return cell.isoformat()
    return "" if cell is None else cell


def _is_note(cells: list[Any]) -> bool:
    filled = [cell for cell in cells if cell != ""]
    return len(filled) == 1 and not looks_numeric(filled[0]) and not is_missing(filled[0])


def _with_header(rows: list[Row], path: Path) -> Grid:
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
