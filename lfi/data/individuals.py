"""Surveys and panels whose rows match no agent."""

import os
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, DataWarning, must_be, suggest, warn
from .keys import key_codes, key_places, warn_of_twins
from .names import as_list, find_name, names_identifier
from .tables import read_table
from .tables.cells import Column
from .tables.codes import are_codes
from .values import is_text, numbers

MOST_CATEGORIES = 100
MOST_COLUMNS = 100


@dataclass(frozen=True, eq=False)
class Rows:
    """Individuals as numbers.

    Attributes:
        columns: Their names, the given ones first.
        given: How many of them are given.
        values: Rows by columns, with NaN for gaps and a category's place for the category.
        categories: The categories of each column that has any.
        weights: A weight a row.
        weighted_by: The column that those came from.
    """

    columns: list[str]
    given: int
    values: np.ndarray
    categories: dict[str, list[str]] = field(default_factory=dict)
    weights: np.ndarray = field(default_factory=lambda: np.empty(0))
    weighted_by: str | None = None

    @property
    def effective(self) -> float:
        """How many rows of equal weight they are worth."""
        return float(self.weights.sum() ** 2 / (self.weights**2).sum())

    def like(self, values: np.ndarray, categories: Mapping[str, list[str] | None]) -> "Rows":
        """Another table's rows in this coding. A category that is not among ours gets one more
        code. ``categories`` has an entry for each column of ``values``: None for numbers."""
        places = {name: place for place, name in enumerate(categories)}
        coded = np.empty((len(values), len(self.columns)))
        for place, name in enumerate(self.columns):
            if (column := find_name(name, places)) is None:
                raise DataError(f"it has no column {name!r}. {suggest(name, places)}")
            coded[:, place] = self._recoded(name, values[:, places[column]], categories[column])
        column = find_name(self.weighted_by, places) if self.weighted_by else None
        weights = values[:, places[column]] if column else np.ones(len(values))
        if not (np.isfinite(weights) & (weights >= 0)).all() or not weights.any():
            raise DataError(f"its weights {column!r} must be zero or more, and not all zero.")
        return Rows(self.columns, self.given, coded, self.categories, weights, self.weighted_by)

    def _recoded(self, name: str, column: np.ndarray, theirs: list[str] | None) -> np.ndarray:
        ours, known = self.categories.get(name), ~np.isnan(column)
        if ours is None:
            if theirs is not None:
                texts = pd.Series(theirs, dtype=object)
                values = pd.to_numeric(texts, errors="coerce").to_numpy(float)
                if np.isnan(values).any():
                    raise DataError(f"its column {name!r} is text, and the data's holds numbers.")
                column = np.append(values, np.nan)[np.where(known, column, -1).astype(int)]
            if np.isinf(column).any():
                raise DataError(f"its column {name!r} holds infinity.")
            return column
        codes = column[known]
        if theirs is None:  # such as 1 for the data's "01"
            distinct, codes = np.unique(codes, return_inverse=True)
            theirs = [f"{value:.17g}" for value in distinct]
        places = key_places(tuple(theirs), tuple(ours))
        if len(places) and (places < 0).all():
            raise DataError(
                f"its column {name!r} has {', '.join(map(repr, theirs[:5]))}, and the data's has "
                f"{', '.join(map(repr, ours[:5]))}."
            )
        coded = np.full(len(column), np.nan)
        coded[known] = np.where(places < 0, len(ours), places)[codes.astype(int)]
        return coded


def decoded(values: np.ndarray, columns: Mapping[str, list[str] | None]) -> pd.DataFrame:
    """Rows as people read them. ``columns`` has the categories of each, or None."""
    table = pd.DataFrame(values, columns=list(columns), copy=True)
    for name, categories in columns.items():
        if categories is not None:
            table[name] = table[name].map(dict(enumerate(categories)))
    return table


def coded_column(name: str, column: pd.Series) -> tuple[np.ndarray, list[str] | None]:
    """A column as floats, and its categories in sorted order if it has any."""
    if column.dtype.kind in "mM":
        raise DataError(f"Column {name!r} holds dates. Turn them into numbers, or leave it out.")
    if not (isinstance(column.dtype, pd.CategoricalDtype) or is_text(column) or _codes(column)):
        return numbers(f"column {name!r}", column), None
    known, coded = column.notna().to_numpy(), np.full(len(column), np.nan)
    coded[known], categories = key_codes([column[known]], [name])
    return coded, [str(category) for category in categories]


def _codes(column: pd.Series) -> bool:
    """Whether it is text that only passes for numbers, as 01 does."""
    texts = pd.api.types.infer_dtype(column) == "string"
    return texts and are_codes(str(column.name), Column.of(column.dropna()))


class Individuals:
    """A survey or panel whose rows match no agent, as a value of ``observed=``.

    The simulator returns a DataFrame, or a dict of columns, of any length under the same name. All
    columns are fitted jointly. They may hold zeros, negative values, text and gaps.

    Args:
        source: A path, a DataFrame or a dict of columns.
        given: Columns that are taken as they are: the others are fitted given these.
        weights: The column with survey weights. The model's rows are weighted if they have it too.
        columns: The columns to fit; by default all others but identifiers.
        categories: Columns of numbers that are codes, with no order. Text always is.
    """

    def __init__(
        self,
        source: Any,
        given: Sequence[str] = (),
        weights: str | None = None,
        columns: Sequence[str] | None = None,
        categories: Sequence[str] = (),
    ) -> None:
        if isinstance(source, str | os.PathLike):
            source = read_table(source, wide=False, columns=needed(given, weights, columns))
        if not isinstance(source, pd.DataFrame | Mapping):
            raise must_be("Individuals", "a path, a DataFrame or a dict of columns", source)
        try:
            table = pd.DataFrame(source).rename(columns=str).infer_objects()
        except ValueError:
            raise DataError("The columns of Individuals must be equally long lists.") from None
        if table.columns.has_duplicates:
            twice = table.columns[table.columns.duplicated()][0]
            raise DataError(f"The individuals have two columns named {twice!r}.")
        if not isinstance(weights, str | None):
            raise must_be("weights", "the name of a column", weights)
        first = _columns_named("given", given, table)
        weighing = _columns_named("weights", weights or (), table)
        rest = _fitted(table) if columns is None else _columns_named("columns", columns, table)
        rest = [name for name in rest if name not in first + weighing]
        if not rest or not len(table):
            raise DataError("Individuals need at least one row, and a column that is not given.")
        if len(names := first + rest) > MOST_COLUMNS:
            raise DataError(
                f"The individuals have {len(names):,} columns; the limit is {MOST_COLUMNS}. Name "
                "those to fit in columns=."
            )
        weight = _weights(table[weighing[0]]) if weighing else np.ones(len(table))
        for name in _columns_named("categories", categories, table):
            table[name] = table[name].convert_dtypes().astype("category")
        coded = {name: _checked(name, table[name][weight > 0]) for name in names}
        self.rows = Rows(
            names,
            len(first),
            np.column_stack([values for values, _ in coded.values()]),
            {name: levels for name, (_, levels) in coded.items() if levels is not None},
            weight[weight > 0],
            weighing[0] if weighing else None,
        )

    def __repr__(self) -> str:
        return f"Individuals({len(self.rows.values)} rows of {', '.join(self.rows.columns)})"


def needed(given: Any, weights: str | None, columns: Any) -> list[str] | None:
    """The columns to read from a file; None for all."""
    names = [*as_list(given), *as_list(weights), *as_list(columns)]
    return None if columns is None else list(dict.fromkeys(names))


def _columns_named(what: str, names: Sequence[str], table: pd.DataFrame) -> list[str]:
    columns = []
    for name in as_list(names):
        if (column := find_name(name, table)) is None:
            raise DataError(f"{what} names {name!r}, which is no column. {suggest(name, table)}")
        columns.append(column)
    return list(dict.fromkeys(columns))


def _fitted(table: pd.DataFrame) -> list[str]:
    idle = [name for name in table if names_identifier(name) and table[name].is_unique]
    if idle:
        said = f"The individuals' column {idle[0]!r} only tells them apart, so it is left out."
        warn(f"{said} To choose the columns, give columns=.", DataWarning)
    return [name for name in table if name not in idle]


def _weights(column: pd.Series) -> np.ndarray:
    weights = numbers(f"column {column.name!r}", column)
    if (bad := ~(weights >= 0)).any():
        row = int(np.argmax(bad))
        raise must_be(f"The weight in row {row + 1} of {column.name!r}", "0 or more", weights[row])
    if not weights.any():
        raise DataError(f"All weights in {column.name!r} are zero.")
    return weights


def _checked(name: str, column: pd.Series) -> tuple[np.ndarray, list[str] | None]:
    values, categories = coded_column(name, column)
    if np.isnan(values).all():
        raise DataError(f"The individuals' column {name!r} is empty. Leave it out with columns=.")
    if categories and len(categories) > MOST_CATEGORIES:
        raise DataError(
            f"The individuals' column {name!r} has {len(categories):,} categories; the limit is "
            f"{MOST_CATEGORIES}. Merge some, or leave it out with columns=."
        )
    warn_of_twins(pd.Index(categories or ()))
    return values, categories
