"""Observed data, from a file, a table or a dict, as named arrays with labelled steps."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, DataWarning, must_be, warn
from .names import plain_name
from .tables import read_table
from .tables.numbers import looks_numeric
from .timeline import TIME_NAMES, calendar, in_order, is_dated, step_labels, time_columns

MAX_VALUES = 50_000_000  # observed, or given by one run; a row of the store holds at most 1 GB


class Sample:
    """An observation whose values have no order, such as incomes.

    It is compared with the simulator's output of the same name by Wasserstein distance, so the two
    may differ in length.
    """

    def __init__(self, values: Any) -> None:
        array = _numbers("a Sample", values).ravel()
        self.values = np.sort(array[~np.isnan(array)])
        if not self.values.size:
            raise DataError("A Sample needs at least one value.")

    def __repr__(self) -> str:
        return f"Sample({self.values.size} values)"


@dataclass(frozen=True)
class Observed:
    """Named observations, with NaN for gaps."""

    values: dict[str, np.ndarray]
    samples: frozenset[str] = frozenset()
    time: pd.Index | None = None

    @property
    def steps(self) -> int | None:
        lengths = [len(v) for name, v in self.values.items() if v.ndim and name not in self.samples]
        return max(lengths, default=None)


def read_observed(source: Any, time: str | bool | None = None) -> Observed:
    """``time`` names the column that labels the steps; None finds it, and False means none."""
    if source is None or isinstance(source, Observed):
        return source or Observed({})
    if isinstance(source, str | os.PathLike):
        source = read_table(source)
    if isinstance(source, pd.Series) and source.name is not None:
        source = source.to_frame()
    if isinstance(source, pd.DataFrame):
        return _from_table(source, time)
    if not isinstance(source, Mapping) or not source:
        raise must_be("observed", "a path, a DataFrame, or a dict of arrays and numbers", source)
    data = {str(name): value for name, value in source.items()}
    if (size := sum(getattr(value, "size", 1) for value in data.values())) > MAX_VALUES:
        raise DataError(f"There are {size:,} observed values; the limit is {MAX_VALUES:,}.")
    samples = {name: value.values for name, value in data.items() if isinstance(value, Sample)}
    series = {name: value for name, value in data.items() if name not in samples}
    columns = {name: np.asarray(v) for name, v in series.items() if np.ndim(v) == 1}
    lengths = {len(column) for column in columns.values()}
    table = pd.DataFrame(columns) if len(lengths) == 1 else pd.DataFrame()
    labelled = _from_table(table, time) if time_columns(table, time) else Observed({})
    if labelled.time is not None:
        series = {name: value for name, value in series.items() if name not in columns}
    values = {name: _numbers(f"observed {name!r}", value) for name, value in series.items()}
    return Observed(labelled.values | values | samples, frozenset(samples), labelled.time)


def _numbers(what: str, values: Any) -> np.ndarray:
    array = np.asarray(values)
    if array.dtype.kind not in "biuf":
        array = np.array(array, object)
        for position, value in enumerate(array.flat):
            try:
                array.flat[position] = np.nan if pd.isna(value) else float(value)
            except (TypeError, ValueError):
                raise DataError(
                    f"In {what}, entry {position + 1} is {value!r}, which is not a number. Mend it "
                    "or leave it empty; if this column labels the steps, name it in time=."
                ) from None
    array = array.astype(float)
    if np.isinf(array).any():
        raise DataError(f"There is an infinite value in {what}. Leave it empty to skip it.")
    return array


def _is_text(column: pd.Series) -> bool:
    filled = column.dropna()
    words = (isinstance(cell, str) and not looks_numeric(cell) for cell in filled)
    return len(filled) > 0 and all(words)


def _from_table(table: pd.DataFrame, time: str | bool | None) -> Observed:
    name = table.index.name
    if name and name not in table and (plain_name(str(name)) in TIME_NAMES or name == time):
        table = table.reset_index()
    table = table.rename(columns=str)
    if table.columns.has_duplicates:
        twice = table.columns[table.columns.duplicated()][0]
        raise DataError(f"The observed data has two columns named {twice!r}.")
    labels = time_columns(table, time)
    index = step_labels(table, labels) if labels else table.index
    table = table.drop(columns=labels)
    for name in [name for name in table if _is_text(table[name])]:
        warn(f"The observed column {name!r} holds no numbers, so it is left out.", DataWarning)
        table = table.drop(columns=name)
    if table.empty:
        raise DataError("The observed data has no values to fit.")
    values = {name: _numbers(f"observed {name!r}", table[name]) for name in table}
    if not labels and (time is False or not is_dated(index)):
        return Observed(values)
    if time is None and index.dtype.kind in "iuf" and index.is_unique and len(index) > 2:
        sorted_so = index.is_monotonic_increasing or index.is_monotonic_decreasing
        if not sorted_so and calendar(index.sort_values()) is None:
            raise DataError(
                f"Column {index.name!r} is neither in order nor evenly spaced. Pass "
                f"time={index.name!r} "
                "if it labels the steps, or time=False if it is a target."
            )
    ordered = in_order(pd.DataFrame(values, index=index))
    return Observed(
        {name: ordered[name].to_numpy(copy=True) for name in ordered}, time=ordered.index
    )
