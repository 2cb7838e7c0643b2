"""A file's cells by column, before they have a type."""

import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

Row = tuple[int, list[Any]]  # its line in the file, and its cells


class Grid(NamedTuple):
    """``notes`` says which rows were skipped. ``twice`` has the columns that share a name: what
    each is called here, and that name."""

    names: list[str]
    rows: list[Row]
    delimiter: str | None = None
    notes: tuple[str, ...] = ()
    twice: tuple[tuple[str, str], ...] = ()


class Column(NamedTuple):
    """The distinct cells in the order of their first use, and which of them each row has.

    So each spelling is judged once, however many rows there are. A column that is already known to
    hold numbers has a float for each row, and no ``codes``.
    """

    cells: np.ndarray
    codes: np.ndarray | None = None

    @classmethod
    def of(cls, cells: Sequence[Any] | np.ndarray) -> "Column":
        codes, distinct = pd.factorize(np.array(cells, object))
        return cls(distinct, codes)

    def spread(self, values: Any) -> Any:
        """From a value for each of ``cells`` to a value for each row."""
        return values if self.codes is None else values.take(self.codes)

    def rows_with(self, chosen: np.ndarray) -> int:
        """How many rows have one of the chosen cells."""
        if chosen.all():
            return len(self.cells if self.codes is None else self.codes)
        return int(np.count_nonzero(self.spread(chosen)))

    def take(self, rows: np.ndarray) -> "Column":
        if self.codes is None:
            return Column(self.cells[rows])
        codes, used = pd.factorize(self.codes[rows])
        return Column(self.cells[used], codes)

    def texts(self) -> list[str]:
        return [as_text(cell) for cell in self.cells]


class Cells(NamedTuple):
    """A table by column. ``lines`` has each row's line in the file; the rest is as in a Grid."""

    columns: dict[str, Column]
    lines: np.ndarray
    delimiter: str | None = None
    notes: tuple[str, ...] = ()
    twice: tuple[tuple[str, str], ...] = ()

    @classmethod
    def of(cls, grid: Grid) -> "Cells":
        columns = {
            name: Column.of([cells[i] for _, cells in grid.rows])
            for i, name in enumerate(grid.names)
        }
        table = cls(columns, np.array([line for line, _ in grid.rows]), *grid[2:])
        if len(columns) > 1:
            return table
        # In one column an empty line is a gap, and a long run of them came as its two ends.
        empty = np.array([cells[0] == "" for _, cells in grid.rows])
        counts = np.append(np.where(empty[:-1] & empty[1:], np.diff(table.lines), 1), 1)
        return table.take(np.repeat(np.arange(len(counts)), counts))

    def take(self, rows: np.ndarray) -> "Cells":
        columns = {name: column.take(rows) for name, column in self.columns.items()}
        return self._replace(columns=columns, lines=self.lines[rows])


def most_strays(filled: int) -> float:
    """With more cells of text than this, a column is one of text."""
    return max(filled / 5, filled > 2)


def listed(given: Any) -> list[Any]:
    """One value or several, as a list."""
    several = isinstance(given, Iterable) and not isinstance(given, str | bytes | Mapping)
    return list(given) if several else [given]


def as_text(cell: Any) -> str:
    """A spreadsheet holds the year 2020 as 2020.0."""
    if isinstance(cell, float):
        return "" if cell != cell else str(cell).removesuffix(".0")
    return str(cell)


def at(cells: Sequence[Any], places: Sequence[int]) -> list[Any]:
    """A short row is empty past its end."""
    return [cells[i] if i < len(cells) else "" for i in places]


def as_typed(text: str) -> str:
    """Without what the eye cannot tell: the kind of a space, and accents stored on their own."""
    return " ".join(unicodedata.normalize("NFC", text).split())
