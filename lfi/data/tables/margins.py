"""What stands around the data below the header: units, comments, totals, notes and legends."""

import re
from typing import Any

from .cells import Row, at
from .dates import is_time_label, looks_dated
from .marks import Missing, is_unpublished, is_value, is_word, may_be_mark
from .numbers import is_missing, looks_numeric

_TOTAL = re.compile(r"(grand )?totals?:?|sum:?|average:?|mean:?", re.IGNORECASE)
_HEADING = re.compile(
    r"(?:(?:foot)?notes?|sources?|(?:symbol )?legend|special values?|(?:\w+ )?flags|data from)\b.*"
    r"|_{3,}|-{3,}|©.*",
    re.IGNORECASE,
)


def trimmed(body: list[Row], names: list[Any], missing: Missing) -> tuple[list[Row], list[str]]:
    """The rows of data, and a note on what was skipped."""
    body = [row for row in body if not _is_comment(row[1])]
    notes = []
    again = (i for i in range(1, len(body) - 1) if body[i + 1][1] == names)
    if title := next((i for i in again if _is_note(body[i][1]) and _is_title(body[i][1][0])), 0):
        line, cells = body[title]
        notes.append(f"line {line}: {cells[0]!r} starts another table, which was skipped.")
        del body[title:]
    body = [row for row in body if row[1] != names]
    if body and _are_units(body[0][1], body[1:], missing):
        notes.append(f"line {body.pop(0)[0]}: a row of units was skipped.")
    if (start := _legend_start(body, missing)) < len(body):
        line, cells = body[start]
        text = str(next(cell for cell in cells if cell != ""))[:40]
        notes.append(f"line {line}: {text!r} starts notes below the data, which were skipped.")
        del body[start:]
    while body and _is_footer(body[-1][1], body[0][1]):
        line, cells = body.pop()
        notes.append(f"line {line}: {cells[0]!r} starts a note or a total, which was skipped.")
    return body, notes


def _is_note(cells: list[Any]) -> bool:
    filled = [cell for cell in cells if cell != ""]
    return len(filled) == 1 and not looks_numeric(filled[0]) and not is_missing(filled[0])


def _is_title(cell: Any) -> bool:
    return is_word(cell) and " " in cell and not looks_dated(cell)


def _is_comment(cells: list[Any]) -> bool:
    return str(cells[0]).startswith("#") and _is_note(cells)


def _legend_start(body: list[Row], missing: Missing) -> int:
    """The first row of the text that follows the last row of data."""
    head = [cells for _, cells in body[:200]]
    places = sorted({i for cells in head for i, cell in enumerate(cells) if i and is_value(cell)})
    labels = [cells[0] for cells in head if any(map(is_value, at(cells, places)))]
    if not labels:
        return len(body)
    timed = all(map(is_time_label, labels[:-1] or labels))
    labelled = timed or all(map(looks_numeric, labels))
    start = len(body)
    for i in range(len(body) - 1, 0, -1):
        line, cells = body[i]
        valued = any(map(is_value, at(cells, places)))
        if is_time_label(cells[0]) if timed else valued:
            break
        if valued or looks_numeric(cells[0]):
            continue  # perhaps a numbered footnote, but never the first
        apart = line > body[i - 1][0] + 1
        prose = any(map(missing.is_prose, at(cells, places)))
        heading = _HEADING.fullmatch(str(cells[0])) and (apart or _is_note(cells))
        if heading or (prose and (apart or timed)) or (labelled and is_word(cells[0])):
            start = i
    return start


def _is_footer(cells: list[Any], first_row: list[Any]) -> bool:
    first = str(cells[0])
    total = _TOTAL.fullmatch(first)
    if total or not _is_note(cells) or " " not in first or looks_dated(first):
        return bool(total)
    # In a column of text it may be a row like the others, whose values are missing.
    labelled = looks_numeric(first_row[0]) or looks_dated(str(first_row[0]))
    return labelled or len(cells) < len(first_row) or ":" in first or first.endswith(".")


def _are_units(cells: list[Any], below: list[Row], missing: Missing) -> bool:
    """Whether a row has only text, also in the two or more columns that hold numbers below it."""
    rows = [row for _, row in below[:20]]
    numeric = [
        cell for i, cell in enumerate(cells) if any(is_value(r[i]) for r in rows if i < len(r))
    ]
    words = [
        cell
        for cell in numeric
        if not (missing.has(cell) or is_unpublished(cell)) or (cell == "-" and "" in cells)
    ]
    withheld = cells[0] != "" and len(set(words)) == 1 and may_be_mark(words[0])
    return (
        len(numeric) > 1
        and bool(words)
        and not (withheld and len(words) == len(numeric))
        and not any(is_value(cell) or is_time_label(cell) for cell in cells)
    )
