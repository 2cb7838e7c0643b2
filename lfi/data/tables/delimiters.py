"""Splitting text into cells, and finding what separates them."""

import csv
import io
import itertools
import re
from collections import Counter

from .cells import Row
from .dates import is_time_label
from .header import times_across
from .marks import is_value, is_word
from .numbers import is_missing, looks_numeric

# In a table of aligned columns these have no column of their own.
_ASIDES = re.compile(r"(?mi)(?<=[\d*#-]) +(?:provisional|preliminary) *$|(?<! ) +$")


def split(text: str, delimiter: str) -> list[Row]:
    if delimiter == " ":
        text = _ASIDES.sub("", text.replace("\t", " "))
    reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
    rows = [(reader.line_num, row) for row in reader]
    return _uncommented(rows) if delimiter == " " else rows


def _uncommented(rows: list[Row]) -> list[Row]:
    """Spaces split comments too. Only the last above the data is kept, if it names the columns."""
    filled = [(line, row) for line, row in rows if row]
    first = next((i for i, (_, row) in enumerate(filled) if not row[0].startswith("#")), 0)
    if not first or not all(is_time_label(c) or not is_word(c) for c in filled[first][1]):
        return rows[filled[first][0] - 1 :] if first else rows
    comments = [(n, row[1:] if row[0] == "#" else row) for n, row in filled[:first]]
    width = len(filled[first][1])
    names = [(n, row) for n, row in comments if len(row) == width and not any(map(is_value, row))]
    return names[-1:] + filled[first:] if names else rows


def sniff(text: str) -> str:
    lines = text[:200_000].split("\n")
    notes = sum(1 for _ in itertools.takewhile(lambda line: line.startswith("#"), lines))
    head = "\n".join(lines[max(notes - 20, 0) :][:200])
    tables = {}
    for delimiter in "\t;|, ":
        try:
            rows = [[c.strip() for c in row] for _, row in split(head, delimiter)]
        except csv.Error:
            continue
        tables[delimiter] = [row for row in rows if any(row)]
    usual = _most_even(tables)
    # Where notes outnumber the data, the delimiter is the one that sets numbers apart.
    best = max("\t;|,", key=lambda mark: _rows_of_values(tables.get(mark, [])))
    valued = sum(any(map(is_value, row)) for row in tables.get(usual, []))
    if usual == " ":
        valued = _rows_of_values(tables[usual])
    return best if _rows_of_values(tables.get(best, [])) > valued else usual


def _most_even(tables: dict[str, list[list[str]]]) -> str:
    """The delimiter that gives most lines, a header among them, the same number of cells."""
    scores = {"\t": 0.0}  # a single column, which may hold decimal commas
    for delimiter, rows in tables.items():
        width, count = next(iter(Counter(map(len, rows)).most_common(1)), (0, 0))
        first = next((row for row in rows if len(row) >= width), [])
        wanted = delimiter != " " or not any(scores.values())  # spaces only as a last resort
        if wanted and width > 1 and not all(map(looks_numeric, first)):
            scores[delimiter] = count / len(rows)
    return max(scores, key=scores.__getitem__)


def _rows_of_values(rows: list[list[str]]) -> int:
    """How many rows of one width hold a number, if a header of that width is among the rest."""
    valued = [len(row) for row in rows if len(row) > 1 and any(map(is_value, row))]
    width, count = next(iter(Counter(valued).most_common(1)), (0, 0))
    alike = (row for row in rows if len(row) == width)
    return count if any(times_across(r) or not any(map(is_value, r)) for r in alike) else 0


def untitled(text: str, delimiter: str) -> str:
    """Without a title that happens to split into as many cells as the header below it.

    It gives itself away by a space after each delimiter, or by an empty line below it.
    """
    lines = text.split("\n", 20)
    filled = [i for i, line in enumerate(lines[:20]) if line.strip(f" {delimiter}")]
    for i, below in itertools.pairwise(filled):
        cells = [cell.strip(' "') for cell in lines[below].split(delimiter)]
        if any(is_value(cell) or is_missing(cell) for cell in cells):
            break
        spaced = f"{delimiter} " in lines[i] and f"{delimiter} " not in lines[below]
        after = [c.strip(' "') for j in filled if j > below for c in lines[j].split(delimiter)]
        if (spaced or below > i + 1) and any(map(looks_numeric, after[: len(cells)])):
            lines[i] = ""
    return "\n".join(lines)
