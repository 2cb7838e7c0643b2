"""The column that labels the steps, and the steps that it skips."""

import numpy as np
import pandas as pd

from ..errors import DataError, DataWarning, suggest, warn
from .names import plain_name
from .tables.dates import parse_dates

TIME_NAMES = {
    *("t", "time", "step", "tick", "timestep", "time_step", "period", "date", "datetime"),
    *("timestamp", "hour", "day", "week", "month", "quarter", "year", "[step]"),
}


def time_columns(table: pd.DataFrame, time: str | bool | None) -> list[str]:
    if time is False:
        return []
    if isinstance(time, str):
        found = [name for name in table if plain_name(name) == plain_name(time)]
        if not found:
            raise DataError(f"The observed data has no column {time!r}. {suggest(time, table)}")
        return found
    dated = [name for name in table if is_dated(table[name])]
    named = [name for name in table if plain_name(name) in TIME_NAMES and name not in dated]
    # Beside the first, one with fractions is a measurement, such as a travel time.
    named = [
        n
        for n in named
        if n == (dated + named)[0] or table[n].dtype.kind != "f" or not (table[n] % 1).any()
    ]
    # The only column is a target, whatever its name.
    return dated + named if table.shape[1] > 1 else []


def is_dated(values: pd.Series | pd.Index) -> bool:
    return values.dtype.kind == "M" or isinstance(values.dtype, pd.PeriodDtype)


def step_labels(table: pd.DataFrame, names: list[str]) -> pd.Index:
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
    if column.dtype.kind == "O" and not is_dated(column):
        texts = [str(value) for value in column]
        if (parsed := parse_dates(texts, f"Column {column.name!r}")) is not None:
            return parsed.rename(column.name)
    return pd.Index(column)


def in_order(table: pd.DataFrame) -> pd.DataFrame:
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
    full = calendar(table.index)
    if full is None or len(full) == len(table):
        return table
    missing = full.difference(table.index)
    warn(
        f"The observed data has no row for {len(missing)} of its {len(full)} steps (the first is "
        f"{name} {missing[0]}). They count as steps with no observation.",
        DataWarning,
    )
    return table.reindex(full.rename(table.index.name))


def calendar(index: pd.Index) -> pd.Index | None:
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


def carried_labels(time: pd.Index | None, steps: int) -> pd.Index:
    """A label for each of ``steps``: past the data, on its calendar or at its mean spacing."""
    if time is None or len(time) < 2 or time.dtype.kind not in "Miuf":
        return pd.RangeIndex(steps, name="step")
    more = np.arange(1, steps - len(time) + 1)
    if not more.size:
        return time[:steps].rename(time.name or "time")
    later = time[-1] + (time[-1] - time[0]) / (len(time) - 1) * more
    if isinstance(time, pd.DatetimeIndex):
        months = np.diff(time.year * 12 + time.month)
        if months[0] and not np.ptp(months) and (time.is_month_end.all() or not np.ptp(time.day)):
            month = pd.offsets.MonthEnd() if time.is_month_end.all() else pd.DateOffset(months=1)
            later = pd.DatetimeIndex([time[-1] + month * int(months[0] * n) for n in more])
    elif time.dtype.kind in "iu" and not (later % 1).any():
        later = later.astype(int)
    return time.append(pd.Index(later)).rename(time.name or "time")
