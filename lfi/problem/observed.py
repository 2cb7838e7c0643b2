"""Observed data, from a file, a table or a dict, as named arrays with labelled steps."""

import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, DataWarning, must_be, suggest, warn
from .tables import read_table
from .tables.dates import parse_dates
from .tables.numbers import looks_numeric

MAX_VALUES = 50_000_000  # observed, or given by one run; a row of the store holds at most 1 GB
_TIME_NAMES = {
    *("t", "time", "step", "tick", "timestep", "time_step", "period", "date", "datetime"),
    *("timestamp", "hour", "day", "week", "month", "quarter", "year", "[step]"),
}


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


def plain_name(name: str) -> str:
    """A name without the differences that people do not mean: case, spaces and dashes."""
    return re.sub(r"[\s_-]+", "_", name.strip()).casefold()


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
    labelled = _from_table(table, time) if _time_columns(table, time) else Observed({})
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


def _time_columns(table: pd.DataFrame, time: str | bool | None) -> list[str]:
    if time is False:
        return []
    if isinstance(time, str):
        found = [name for name in table if plain_name(name) == plain_name(time)]
        if not found:
            raise DataError(f"The observed data has no column {time!r}. {suggest(time, table)}")
        return found
    dated = [name for name in table if _is_dated(table[name])]
    named = [name for name in table if plain_name(name) in _TIME_NAMES and name not in dated]
    # Beside the first, one with fractions is a measurement, such as a travel time.
    named = [
        n
        for n in named
        if n == (dated + named)[0] or table[n].dtype.kind != "f" or not (table[n] % 1).any()
    ]
    # The only column is a target, whatever its name.
    return dated + named if table.shape[1] > 1 else []


def _is_text(column: pd.Series) -> bool:
    filled = column.dropna()
    words = (isinstance(cell, str) and not looks_numeric(cell) for cell in filled)
    return len(filled) > 0 and all(words)


def _is_dated(values: pd.Series | pd.Index) -> bool:
    return values.dtype.kind == "M" or isinstance(values.dtype, pd.PeriodDtype)


def _from_table(table: pd.DataFrame, time: str | bool | None) -> Observed:
    name = table.index.name
    if name and name not in table and (plain_name(str(name)) in _TIME_NAMES or name == time):
        table = table.reset_index()
    table = table.rename(columns=str)
    if table.columns.has_duplicates:
        twice = table.columns[table.columns.duplicated()][0]
        raise DataError(f"The observed data has two columns named {twice!r}.")
    labels = _time_columns(table, time)
    index = _labels(table, labels) if labels else table.index
    table = table.drop(columns=labels)
    for name in [name for name in table if _is_text(table[name])]:
        warn(f"The observed column {name!r} holds no numbers, so it is left out.", DataWarning)
        table = table.drop(columns=name)
    if table.empty:
        raise DataError("The observed data has no values to fit.")
    values = {name: _numbers(f"observed {name!r}", table[name]) for name in table}
    if not labels and (time is False or not _is_dated(index)):
        return Observed(values)
    if time is None and index.dtype.kind in "iuf" and index.is_unique and len(index) > 2:
        in_order = index.is_monotonic_increasing or index.is_monotonic_decreasing
        if not in_order and _calendar(index.sort_values()) is None:
            raise DataError(
                f"Column {index.name!r} is neither in order nor evenly spaced. Pass "
                f"time={index.name!r} "
                "if it labels the steps, or time=False if it is a target."
            )
    ordered = _in_order(pd.DataFrame(values, index=index))
    return Observed(
        {name: ordered[name].to_numpy(copy=True) for name in ordered}, time=ordered.index
    )


def _labels(table: pd.DataFrame, names: list[str]) -> pd.Index:
    for name in names:
        if table[name].isna().any():
            row = int(np.argmax(table[name].isna())) + 1
            raise DataError(f"Row {row} of the observed data has no {name!r}.")
    parts = {plain_name(name): table[name] for name in names}
    if {"year", "month"} <= set(parts) and all(c.dtype.kind in "iuf" for c in parts.values()):
        fields = {"year": parts["year"], "month": parts["month"], "day": parts.get("day", 1)}
        dates = pd.to_datetime(pd.DataFrame(fields), errors="coerce")
        if dates.notna().all() and dates.is_unique:
            return pd.DatetimeIndex(dates, name="date")
    column = next((table[name] for name in names if table[name].is_unique), None)
    if column is None and len(names) > 1:
        return pd.Index(table[names].astype(str).agg(" ".join, axis=1), name=" ".join(names))
    column = table[names[0]] if column is None else column
    if column.dtype.kind == "O" and not _is_dated(column):
        texts = [str(value) for value in column]
        if (parsed := parse_dates(texts, f"Column {column.name!r}")) is not None:
            return parsed.rename(column.name)
    return pd.Index(column)


def _in_order(table: pd.DataFrame) -> pd.DataFrame:
    """One row a step: sorted, with empty rows where a regular calendar skips a step."""
    if isinstance(table.index, pd.PeriodIndex):
        table = table.to_timestamp()
    name = table.index.name or "time"
    if table.index.has_duplicates:
        twice = table.index[table.index.duplicated()][0]
        raise DataError(
            f"The observed data has more than one row for {name} {twice}. Keep one row a step, "
            "or pass time=False if this column is a target."
        )
    if table.index.dtype.kind not in "Miuf":
        return table
    table = table.sort_index()
    full = _calendar(table.index)
    if full is None or len(full) == len(table):
        return table
    missing = full.difference(table.index)
    warn(
        f"The observed data has no row for {len(missing)} of its {len(full)} steps (the first is "
        f"{name} {missing[0]}). They count as steps with no observation.",
        DataWarning,
    )
    return table.reindex(full.rename(table.index.name))


def _calendar(index: pd.Index) -> pd.Index | None:
    """The evenly spaced labels that ``index`` is part of, or None if it has no usual spacing."""
    if len(index) < 3:
        return None
    candidates = []
    if isinstance(index, pd.DatetimeIndex):
        months = int(np.diff(index.year * 12 + index.month).min())
        if months and index.is_month_end.all():
            candidates.append(pd.offsets.MonthEnd(months))
        elif months:
            candidates.append(pd.DateOffset(months=months))
        gap = (index[1:] - index[:-1]).min()
        if gap == pd.Timedelta(days=1) and len(index) >= 10 and index.dayofweek.max() < 5:
            candidates.append(pd.offsets.BDay())
        if (index[-1] - index[0]) / gap < 2 * len(index):
            candidates.append(gap)
        grids = [pd.date_range(index[0], index[-1], freq=step) for step in candidates]
    else:
        gap = np.diff(index).min()
        places = (index.to_numpy() - index[0]) / gap
        if places[-1] >= 2 * len(index) or not np.allclose(places, places.round(), 0, 1e-6):
            return None
        grid = index[0] + gap * np.arange(round(places[-1]) + 1)
        grid[places.round().astype(int)] = index
        grids = [pd.Index(grid)]
    return next((g for g in grids if index.isin(g).all() and len(g) <= 2 * len(index)), None)
