"""A run's tables of individuals, as a matrix each, and in the coding of the data."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..data.individuals import Rows, coded_column
from ..data.names import find_name, plain_name
from ..data.observed import MAX_VALUES, Observed
from ..errors import DataError
from .outputs import BadOutput, Outputs
from .tensors import on_host

Columns = dict[str, list[str] | None]


def tables_apart(
    returned: Any, observed: Mapping[str, Rows], sources: Mapping[str, str]
) -> tuple[Any, dict[str, tuple[np.ndarray, Columns]]]:
    """What a simulator returned but for its tables of individuals; and those, with their columns.

    A run keeps its own categories, so that it can serve for other data too.
    """
    rest, wanted = {str(name): value for name, value in returned.items()}, dict[str, set[str]]()
    for name, rows in observed.items():
        output = find_name(sources[name], rest)
        if output is None and all(find_name(column, rest) for column in rows.columns):
            # Its columns stand among the outputs, as those of a program's one table do.
            columns = {find_name(c, rest) for c in (*rows.columns, rows.weighted_by or "")}
            others = {find_name(source, rest) for source in sources.values()}
            table = {c: rest[c] if c in others else rest.pop(c) for c in list(rest) if c in columns}
            rest[output := sources[name]] = table
        if output and isinstance(rest[output], Mapping | pd.DataFrame):
            wanted.setdefault(output, set()).update(map(plain_name, rows.columns))
    if not wanted:
        return returned, {}
    return rest, {name: _matrix(name, rest.pop(name), columns) for name, columns in wanted.items()}


def _matrix(name: str, given: Any, wanted: set[str]) -> tuple[np.ndarray, Columns]:
    """The columns that are ``wanted``, and all others that hold numbers."""
    try:
        table = pd.DataFrame(given if isinstance(given, pd.DataFrame) else on_host(dict(given)))
        table = table.reset_index([n for n in table.index.names if n not in (None, *table)])
        coded = {
            str(title): coded_column(str(title), column)
            for title, column in table.infer_objects().items()
            if plain_name(str(title)) in wanted or column.dtype.kind in "biuf"
        }
    except (DataError, ValueError) as error:
        raise BadOutput(f"output {name!r} is no table of individuals. {error}") from None
    if len(table) * len(coded) > MAX_VALUES:
        raise BadOutput(f"output {name!r} has over {MAX_VALUES:,} values.", certain=True)
    matrix = np.array([values for values, _ in coded.values()]).reshape(len(coded), len(table)).T
    return matrix, {title: categories for title, (_, categories) in coded.items()}


def distributions(data: Observed, runs: Mapping[str, Sequence[Rows]]) -> pd.DataFrame:
    """The quantiles, shares and means of the data's individuals, and 90% of some runs'."""
    parts = []
    for name, tables in runs.items():
        curves = data.features[name].curves
        seen = curves(data.individuals[name])
        ends = np.quantile([[*curves(run).values()] for run in tables], [0.05, 0.5, 0.95], axis=0)
        table = pd.DataFrame(list(seen), columns=["column", "group", "feature", "level"])
        table.insert(0, "output", name)
        parts.append(
            table.assign(observed=list(seen.values()), low=ends[0], median=ends[1], high=ends[2])
        )
    return pd.concat(parts, ignore_index=True)


def rows_of(run: Outputs, output: str, data: Rows) -> Rows:
    """A run's individuals in the coding of ``data``. A plain array must have that already."""
    values, columns = run[output], getattr(run, "tables", {}).get(output)
    if columns is None:
        values = values[:, None] if values.ndim == 1 else values
        if values.shape[1:] != (len(data.columns),):
            raise BadOutput(
                f"output {output!r} has shape {run[output].shape}, but individuals are observed. "
                f"Return a DataFrame with the columns {', '.join(map(repr, data.columns))}.",
                certain=True,
            )
        columns = {name: data.categories.get(name) for name in data.columns}
    if not len(values):
        raise BadOutput(f"output {output!r} has no rows.")
    try:
        return data.like(values, columns)
    except DataError as error:
        raise BadOutput(f"output {output!r} cannot meet the data: {error}") from None
