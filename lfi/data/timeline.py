"""The column that labels the steps, and the steps that it skips."""

import functools
import re
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, DataWarning, suggest, warn
from .calendars import from_parts, numbered_periods, part_of
from .names import as_list, plain_name
from .stamps import hour_moves, seconds
from .tables.cells import Column
from .tables.dates import column_dates, looks_dated
from .tables.parser import WEEKS

Time = str | Sequence[str] | bool | None

_PERIODS = {"W": "week", "M": "month", "Q": "quarter", "Y": "year", "A": "year"}
TIME_NAMES = {
    *("t", "time", "step", "tick", "timestep", "time_step", "period", "date", "datetime"),
    *("timestamp", "hour", "day", "week", "month", "quarter", "year", "[step]"),
}
PACKED = 160_001, 229_953  # a year, then two digits
SAMPLE = 100  # rows that show how a column is spelt
STEP_NAMES = {"step", "steps", "tick", "ticks", "[step]", "timestep", "time_step"}


def names_time(name: object) -> bool:
    """Whether a column of this name is taken to label the steps."""
    return plain_name(str(name)) in TIME_NAMES or part_of(str(name)) is not None


def time_columns(table: pd.DataFrame, time: Time) -> list[str]:
    if time is False:
        return []
    if not isinstance(time, bool | None):
        columns = []
        for given in as_list(time):
            if not (alike := [name for name in table if plain_name(name) == plain_name(given)]):
                hint = suggest(given, table)
                raise DataError(f"The observed data has no column {given!r}. {hint}")
            columns += alike
        return columns
    dated = [name for name in table if is_dated(table[name])]
    named = [name for name in table if names_time(name) and name not in dated]
    # Beside the first, one with fractions is a measurement, such as a travel time.
    fractional = [n for n in named if table[n].dtype.kind == "f" and (table[n] % 1).any()]
    named = [name for name in named if name == (dated + named)[0] or name not in fractional]
    spelt = [name for name in table if name not in dated + named and spells_time(table[name])]
    # The only column is a target, whatever its name.
    return dated + named + spelt if table.shape[1] > 1 else []


def spells_time(column: pd.Series) -> bool:
    """Whether text or numbers are dates or periods by their spelling, under any name."""
    first = column.iloc[:SAMPLE].dropna()
    if not len(first):
        return False
    if column.dtype.kind in "iuf":
        return bool(first.between(*PACKED).all()) and _packed(pd.Index(column.dropna())) is not None
    texts = [str(cell) for cell in first.unique()]
    dated = sum(bool(looks_dated(text) or numbered_periods([text], "week")) for text in texts)
    return dated > len(texts) / 2 and column.nunique() > 1


def _packed(index: pd.Index) -> tuple[pd.Index, str] | None:
    """Weeks or months that are written as one number, such as 202540 or 2025.40."""
    if index.dtype.kind == "f" and part_of(str(index.name)) == "week" and index.max() < PACKED[0]:
        index = (100 * index).round(6)
    if not len(index) or not PACKED[0] <= index.min() <= index.max() <= PACKED[1]:
        return None
    codes, distinct = pd.factorize(index, use_na_sentinel=False)
    periods = numbered_periods([f"{number:.10g}" for number in distinct], str(index.name))
    return periods and (periods[0][codes].rename(index.name), periods[1])


def is_dated(values: Any) -> bool:
    if values.dtype.kind == "M" or isinstance(values.dtype, pd.PeriodDtype):
        return True
    return values.dtype == object and pd.api.types.infer_dtype(values) in ("date", "datetime")


def as_labels(column: Any, name: str | None) -> tuple[pd.Index, str | None]:
    """One column as labels, and the period that each names, if it does."""
    index = pd.Index(column, name=name)
    if isinstance(index, pd.CategoricalIndex):
        index = index.astype(index.categories.dtype)
    if isinstance(index, pd.PeriodIndex):
        return index.to_timestamp(), _PERIODS.get(index.freqstr.partition("-")[0])
    if is_dated(index):
        return pd.DatetimeIndex(index), None
    if index.dtype.kind == "m":
        return pd.Index(index / pd.Timedelta(days=1), name="day"), None
    if index.dtype.kind in "iuf":
        return _packed(index) or (pd.Index(np.asarray(index), name=name), None)
    codes, distinct = pd.factorize(index.astype(object).fillna(""))
    parsed, period = _from_text(tuple(map(str, distinct)), name)
    return (index, None) if parsed is None else (parsed[codes].rename(name), period)


@functools.lru_cache(maxsize=8)  # a model gives the same texts in every run
def _from_text(texts: tuple[str, ...], name: str | None) -> tuple[pd.Index | None, str | None]:
    if all(re.fullmatch(r"-?\d+", text) for text in texts):
        return as_labels([int(text) for text in texts], name)
    return column_dates(Column.of(texts), f"Column {name!r}", None, name=str(name))


def step_labels(
    table: pd.DataFrame, names: list[str], keys: Sequence[str] = ()
) -> tuple[pd.Index, str | None]:
    """A label a row, and the period that each names. Rows of other ``keys`` may share one."""

    def labels_of(name: str) -> tuple[pd.Index, str | None]:
        labels, period = as_labels(table[name], name)
        weekday = table.attrs.get(WEEKS, {}).get(name)
        weekly = weekday is not None and is_dated(labels) and (labels.day_of_week == weekday).all()
        return labels, "week" if weekly else period

    def tells_apart(labels: Any) -> bool:
        columns = [np.asarray(labels), *(table[key] for key in keys)]
        return bool(pd.MultiIndex.from_arrays(columns).is_unique)

    def keeps_order(name: str) -> bool:
        """A number that starts again in a new year does not."""
        if not all(table[n].dtype.kind in "iuf" for n in (name, names[0])):
            return True
        return bool(table.sort_values([names[0], name])[name].is_monotonic_increasing)

    if len(names) == 1 or (is_dated(table[names[0]]) and tells_apart(table[names[0]])):
        return labels_of(names[0])
    joined = from_parts({name: table[name] for name in names}, only=True)
    if joined and tells_apart(joined[0]):
        return joined
    if alone := next((n for n in names if tells_apart(table[n]) and keeps_order(n)), None):
        return labels_of(alone)
    if joined:
        return joined
    return pd.Index(table[names].astype(str).agg(" ".join, axis=1), name=" ".join(names)), None


def in_order(labels: pd.Index, quiet: bool = False) -> pd.Index:
    """Distinct labels as the data's rows: sorted, with those that a regular calendar skips."""
    if labels.dtype.kind not in "Miuf":
        return labels
    labels = labels.sort_values()
    full = calendar(labels)
    if full is None or len(full) == len(labels):
        return labels
    missing = full.difference(labels)
    if not quiet:
        warn(
            f"The observed data has no row for {len(missing)} of its {len(full)} steps (the first "
            f"is {labels.name or 'time'} {missing[0]}). They count as steps with no observation.",
            DataWarning,
        )
    return full.rename(labels.name)


def label_text(time: pd.Index, place: int) -> str:
    """One label, as people write it."""
    if not isinstance(time, pd.DatetimeIndex):
        value = time[place]
        return f"{time.name or 'time'} {f'{value:.10g}' if isinstance(value, float) else value}"
    if (time != time.normalize()).any():
        return str(time[place])
    monthly = len(time) > 1 and (time.day == 1).all()
    return str(time[place].strftime("%Y-%m" if monthly else "%Y-%m-%d"))


def calendar(index: pd.Index) -> pd.Index | None:
    """The evenly spaced labels that ``index`` is part of, or None if it has no usual spacing."""
    if len(index) < 3:
        return None
    candidates = []
    if isinstance(index, pd.DatetimeIndex):
        if hour_moves(seconds(index)):
            days = calendar(index.normalize())
            skipped = None if days is None else days.difference(index.normalize())
            return None if skipped is None else index.append(skipped).sort_values()
        months = int(np.diff(index.year * 12 + index.month).min())
        if months and index.is_month_end.all():
            candidates.append(pd.offsets.MonthEnd(months))
        elif months:
            candidates.append(pd.DateOffset(months=months))
        gap = (index[1:] - index[:-1]).min()
        if gap == pd.Timedelta(days=1) and len(index) >= 10 and index.day_of_week.max() < 5:
            candidates.append(pd.offsets.BDay())
        if (index[-1] - index[0]) / gap < 2 * len(index):
            candidates.append(gap)
        grids = [pd.date_range(index[0], index[-1], freq=step) for step in candidates]
    else:
        gap = np.diff(index).min()
        places = (index.to_numpy() - index[0]) / gap
        if not places[-1] < 2 * len(index) or not np.allclose(places, places.round(), 0, 1e-6):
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
    if isinstance(time, pd.DatetimeIndex) and hour_moves(seconds(time)):
        days = carried_labels(time.normalize(), steps)[len(time) :]
        return time.append(days + (time[-1] - time[-1].normalize())).rename(time.name or "time")
    later = time[-1] + (time[-1] - time[0]) / (len(time) - 1) * more
    if isinstance(time, pd.DatetimeIndex):
        months = np.diff(time.year * 12 + time.month)
        if months[0] and not np.ptp(months) and (time.is_month_end.all() or not np.ptp(time.day)):
            month = pd.offsets.MonthEnd() if time.is_month_end.all() else pd.DateOffset(months=1)
            later = pd.DatetimeIndex([time[-1] + month * int(months[0] * n) for n in more])
        elif len(time) >= 10 and time.equals(pd.bdate_range(time[0], time[-1], normalize=False)):
            later = pd.bdate_range(time[-1], periods=more.size + 1, normalize=False)[1:]
    elif time.dtype.kind in "iu" and not (later % 1).any():
        later = later.astype(int)
    return time.append(pd.Index(later)).rename(time.name or "time")
