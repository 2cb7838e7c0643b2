"""Knowing a table of series that has time across the top."""

import re

import numpy as np

from ...errors import DataError
from .cells import Cells, Column
from .dates import looks_dated
from .header import times_across
from .marks import is_word
from .numbers import looks_numeric
from .parser import ColumnParser
from .periods import NUMBERED, first_month, may_name_time, month_number

_AGENT = re.compile(
    r"(?:.*[ _])?id|(?:agent|person|individual|respondent|household|firm)s?(?:[ _]?\w+)?",
    re.IGNORECASE,
)
_CODE = re.compile(
    r"code|fips|\b(?:lat|lon)|iso|m49|id$|index|total|note|unnamed|year", re.IGNORECASE
)


def with_keys_apart(table: Cells) -> Cells:
    """Eurostat joins its keys in one column, named such as ``unit,geo\\time``."""
    columns = {}
    for name, column in table.columns.items():
        match = re.fullmatch(r"(.+)\\time(?:_period)?", name, re.IGNORECASE)
        names = match[1].split(",") if match else []
        parts = [text.split(",") for text in column.texts()] if match else []
        if not match or any(len(keys) != len(names) for keys in parts):
            columns[name] = column
        else:
            keys = np.array(parts, object).T
            columns |= {n: Column.of(column.spread(k)) for n, k in zip(names, keys, strict=True)}
    return table._replace(columns=columns)


def time_names(parser: ColumnParser, wide: bool | None) -> list[str]:
    """The columns that are each of one time, if the table is to be turned."""
    table = parser.whole
    names = list(table.columns)
    times = [] if wide is False else [names[i] for i in times_across(names)]
    if not wide:
        return times if times and _holds_series(parser, times) else []
    times = times or [n for n in names if first_month(n)]
    times = times or [n for n in names if looks_numeric(n)]
    times = times or [n for n in names[1:] if NUMBERED.fullmatch(n) and "unnamed" not in n]
    if not times:
        raise DataError(f"{parser.path} has no dates, years or steps across the top for wide=True.")
    return times


def _holds_series(parser: ColumnParser, times: list[str]) -> bool:
    """Not a table of words, a matrix, a table of days by years, or one of agents."""
    columns = parser.whole.columns
    labels = {name: column for name, column in columns.items() if name not in times}
    cells = [cell for name in times[:50] for cell in columns[name].cells[:20]]
    if sum(map(parser.missing.is_prose, cells)) > len(cells) / 2:
        return False
    if not labels:
        return True
    name, column = next(iter(labels.items()))
    first = column.texts()
    if may_name_time(name) and any(map(looks_numeric, first)):
        return False
    if all(month_number(text) or looks_dated(text) for text in first):
        return False
    if {text.removesuffix(".0") for text in times} == set(first):
        return False
    return not (all(map(looks_numeric, times)) and _are_agents(labels, len(parser.whole.lines)))


def _are_agents(labels: dict[str, Column], size: int) -> bool:
    """Agents may have a column for each year. Series have names that differ, and no measures."""
    keys = zip(*(column.spread(column.cells) for column in labels.values()), strict=True)
    if _AGENT.fullmatch(next(iter(labels))) or len(set(keys)) < size:
        return True
    numeric = [
        name
        for name, column in labels.items()
        if any(map(looks_numeric, column.cells)) and not any(map(is_word, column.cells))
    ]
    return len(labels) > 1 and not all(map(_CODE.search, numeric))
