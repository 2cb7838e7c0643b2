"""Knowing a table of series that has time across the top."""

import re

import numpy as np

from ...errors import DataError
from .cells import Cells, Column
from .dates import looks_dated
from .header import times_across
from .marks import is_word
from .numbers import looks_numeric
from .periods import NUMBERED, first_month, month_number, names_time
from .typist import Typist

_AGENT = re.compile(
    r"(?:.*[ _])?id|(?:agent|person|individual|respondent|household|firm)s?(?:[ _]?\w+)?",
    re.IGNORECASE,
)


def with_keys_apart(table: Cells) -> Cells:
    """Eurostat joins its keys in one column, named such as ``unit,geo\\time``."""
    first, column = next(iter(table.columns.items()))
    match = re.fullmatch(r"(.+)\\time(?:_period)?", first, re.IGNORECASE)
    names, parts = match[1].split(",") if match else [], [t.split(",") for t in column.texts()]
    if not match or any(len(keys) != len(names) for keys in parts):
        return table
    keys = {n: Column.of(column.spread(np.array(parts, object)[:, i])) for i, n in enumerate(names)}
    return table._replace(columns=keys | {n: c for n, c in table.columns.items() if n != first})


def time_names(typist: Typist, wide: bool | None) -> list[str]:
    """The columns that are each of one time, if the table is to be turned."""
    table = typist.whole
    names = list(table.columns)
    times = [] if wide is False else [names[i] for i in times_across(names)]
    if not wide:
        return times if times and _holds_series(typist, times) else []
    times = times or [n for n in names if first_month(n)]
    times = times or [n for n in names if looks_numeric(n)]
    times = times or [n for n in names[1:] if NUMBERED.fullmatch(n) and "unnamed" not in n]
    if not times:
        raise DataError(f"{typist.path} has no dates, years or steps across the top for wide=True.")
    return times


def _holds_series(typist: Typist, times: list[str]) -> bool:
    """Not a table of agents with a column for each year, a matrix, or a table of days by years."""
    columns = typist.whole.columns
    labels = [name for name in columns if name not in times]
    cells = [cell for name in times[:50] for cell in columns[name].cells[:20]]
    words = [c for c in cells if typist.missing.is_prose(c)]
    if len(words) > len(cells) / 2 or not labels:
        return len(words) <= len(cells) / 2
    first = columns[labels[0]].texts()
    numbered = names_time(labels[0]) and any(map(looks_numeric, first))
    if numbered or all(month_number(text) or looks_dated(text) for text in first):
        return False
    if {text.removesuffix(".0") for text in times} == set(first):
        return False
    if not all(map(looks_numeric, times)):
        return True
    if len(set(zip(*(columns[n].spread(columns[n].cells) for n in labels), strict=True))) < len(
        typist.whole.lines
    ):
        return False  # series have names that differ
    worded = any(is_word(cell) for name in labels for cell in columns[name].cells[:20])
    return not _AGENT.fullmatch(labels[0]) and (worded or len(labels) == 1)
