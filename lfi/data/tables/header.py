"""Finding the header among titles, notes and rows that describe the series."""

import itertools
import re
from collections.abc import Sequence
from typing import Any, NamedTuple

from .cells import as_text, at
from .dates import is_serial, is_time_label, looks_dated
from .marks import is_value, is_word
from .numbers import looks_numeric
from .periods import may_name_time

Line = Sequence[Any]

_DESCRIBES = re.compile(
    r"(?:title|cdid|(?:series )?(?:id|description|type|name|start|end|key)|source(?: dataset id)?"
    r"|(?:pre)?units?(?: multiplier| of measure)?|multiplier|currency|unique identifier|frequency"
    r"|(?:release|publication) date|next release|last updated?|(?:important )?notes?|comment"
    r"|decimals|data type|collection month|no\. obs|seasonal adjustment|ticker|date):?",
    re.IGNORECASE,
)


class Header(NamedTuple):
    """The data starts at row ``end``. ``alone`` says that the table has one column."""

    names: list[Any]
    at: int
    end: int
    alone: bool = False


def find_header(rows: list[list[Any]], lines: list[int]) -> Header:
    usual = _above_numbers(rows)
    return _of_times(rows) or _above_times(rows, lines, usual) or usual


def times_across(cells: Line) -> list[int]:
    """The places of two or more time labels in a row that has no other numbers."""
    places = [i for i, cell in enumerate(cells) if is_time_label(cell)]
    others = [cells[i] for i in set(range(len(cells))).difference(places) if cells[i] != ""]
    if len(places) < 2 or any(map(looks_numeric, others)):
        return []
    if places[0] > 0:
        return places
    # A row that starts with a year or a date is more often one of data.
    only_dates = not others and not any(map(looks_numeric, cells))
    return places if only_dates or (others and places[:3] == [0, 1, 2]) else []


def _count(cells: Line) -> int:
    return len(cells) - cells.count("")


def _are_names(cells: Line) -> bool:
    return "" not in cells and len(set(cells)) == len(cells)


def _above_numbers(rows: list[list[Any]]) -> Header:
    """The fullest row of text before the first number."""
    counts = [_count(cells) for cells in rows[:200]]
    usual = sorted(counts)[len(counts) // 2]
    full = [i for i, count in enumerate(counts) if count >= max(usual - 1, min(usual, 2))]
    first = next((i for i, cells in enumerate(rows) if any(map(is_value, cells))), 0)
    if full and first < full[0] and not any(map(is_value, rows[full[0]])):  # a number in a title
        first = next((i for i in full if any(map(is_value, rows[i]))), 0)
    full = [i for i in full if i < first]
    named = [i for i in full if not str(rows[i][0]).startswith("#")] or full
    top = max(named, key=lambda i: (counts[i], i if usual == 1 else -i), default=0)
    return Header(rows[top], top, top + 1, counts[top] == 1 == usual)


def _of_times(rows: list[list[Any]]) -> Header | None:
    """A row of dates or years, unless the data or its names came before it."""
    values = 0
    for top, cells in enumerate(rows[:-1]):
        if places := times_across(cells):
            named = any(_are_names(at(above, places)) for above in rows[:top])
            return None if named else Header(cells, top, top + 1)
        values += (count := sum(map(is_value, cells)))
        if count > 1 or values > 5:
            break
    return None


def _above_times(rows: list[list[Any]], lines: list[int], usual: Header) -> Header | None:
    """Where rows start with a time label, the data is plain to see however much text is above."""
    start, time = _first_time(rows)
    original, rows = rows, [[*at(row, [time]), *row[:time], *row[time + 1 :]] for row in rows]
    data = rows[start : start + 50]
    places = sorted({i for row in data for i, cell in enumerate(row) if i and is_value(cell)})
    if not start or not places or (usual.at + 1 == start and not usual.alone):
        return None
    numeric = (all(map(is_value, at(row, [0, *places]))) for row in rows[usual.end : start])
    if any(map(all, itertools.pairwise(numeric))):
        return None  # an earlier table, whose labels are plain numbers
    top = _best_names(rows[:start], lines, places)
    if top is None:
        return None
    between = rows[top + 1 : start]
    if not all(_describes(row, places) for row in between):
        return None
    names, first = list(original[top]), str(rows[top][0])
    # A first cell such as "Title" names its own row, as do those below it.
    keyed = not first or _DESCRIBES.fullmatch(first) or any(row[0] == "Date" for row in between)
    if between and keyed and not may_name_time(first):
        years = all(re.fullmatch(r"\d{4}", as_text(row[0])) for row in rows[start : start + 500])
        names[time : time + 1] = ["year" if years else "date"]
    elif top > usual.at and not first and _are_names(at(usual.names, [0, *places])):
        return None  # units, set apart from their header
    return Header(names, top, start)


def _first_time(rows: list[list[Any]]) -> tuple[int, int]:
    """The row and the column at which time labels start."""
    named = False
    for start, pair in enumerate(itertools.pairwise(rows)):
        if all(is_time_label(row[0]) or (named and is_serial(row[0])) for row in pair):
            return start, 0
        if all(looks_dated(str(row[-1])) and any(map(is_value, row)) for row in pair):
            return start, len(pair[0]) - 1
        named = named or may_name_time(str(pair[0][0]))
    return 0, 0


def _best_names(above: list[list[Any]], lines: list[int], places: list[int]) -> int | None:
    """The last row of names that starts with a word for time, or the first of the last block."""
    fitting = [
        i
        for i, cells in enumerate(above)
        if _are_names(at(cells, places))
        and not any(is_value(cell) or looks_dated(str(cell)) for cell in cells)
    ]
    if timed := [i for i in fitting if may_name_time(str(above[i][0]).lstrip("# "))]:
        return timed[-1]
    first = len(above) - 1
    while first and not _is_title(above[first - 1]):
        if lines[first] > lines[first - 1] + 1 and not _DESCRIBES.fullmatch(str(above[first][0])):
            break
        first -= 1
    return next((i for i in fitting if i >= first), None)


def _is_title(cells: Line) -> bool:
    return _count(cells) == 1 and cells[0] != "" and not _DESCRIBES.fullmatch(str(cells[0]))


def _describes(cells: Line, places: list[int]) -> bool:
    if _DESCRIBES.fullmatch(str(cells[0])):
        return True
    plain = not any(is_value(cell) or is_time_label(cell) for cell in cells)
    return plain and any(map(is_word, at(cells, places)))
