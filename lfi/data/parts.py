"""One table of observed data, as values with a time label and a key for each row."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from ..errors import DataError, DataWarning, warn
from .calendars import part_of
from .keys import first_repeat, key_codes, key_text
from .names import as_list, find_name, plain_name
from .repeats import REPEATED
from .tables.cells import Column
from .tables.dates import looks_dated, undated
from .timeline import (
    Time,
    as_labels,
    calendar,
    is_dated,
    label_text,
    names_time,
    step_labels,
    time_columns,
)
from .values import is_text, numbers

YEAR_TURNED = 0.8  # of a year: a step back that is more likely one into the next
_REPEAT = re.compile(r"(rep|replicate|repeat|repetition|measurement)_?(id|no|number)?")
MOST_UNDATED = 0.2  # of the rows


@dataclass
class Part:
    """Values that share their rows. ``period`` is what a label names, such as a week, and
    ``rows`` says which of its table's rows it has. ``repeated`` rows share a time and a key."""

    values: dict[str, np.ndarray]
    labels: pd.Index | None = None
    period: str | None = None
    keys: dict[str, pd.Series] = field(default_factory=dict)
    rows: np.ndarray = field(default_factory=lambda: np.empty(0, bool))
    repeated: bool = False


def index_labels(index: pd.Index) -> pd.Index | None:
    """An index that holds time labels whatever its name: dates, also as text, or a run of years."""
    if is_dated(index):
        return index
    if index.nlevels > 1 or len(index) < 2:
        return None
    if index.dtype.kind in "iu":
        even = not np.ptp(np.diff(np.sort(index))) and index.is_unique
        return index.rename("year") if even and 1800 <= index.min() < index.max() <= 2200 else None
    dated = isinstance(index[0], str) and looks_dated(index[0])
    return labels if dated and is_dated(labels := as_labels(index, index.name)[0]) else None


def index_as_columns(table: pd.DataFrame, time: Time, by: Sequence[str]) -> pd.DataFrame:
    """The table with those levels of its index that hold time labels or keys as columns."""
    wanted = {plain_name(name) for name in (*by, *as_list(time))}
    several = table.index.nlevels > 1
    levels = {}
    for place, name in enumerate(table.index.names):
        level = table.index.get_level_values(place)
        if name is None and several and time is not False and is_dated(level):
            name = "date"
        timely = time is not False and (names_time(name) or (several and is_dated(level)))
        key = several and level.dtype.kind == "O"
        if name and name not in table and (timely or key or plain_name(str(name)) in wanted):
            levels[str(name)] = level
    table = table.rename(columns=str) if table.columns.inferred_type != "string" else table
    if not levels:
        return table
    return pd.concat([pd.DataFrame(levels), table.reset_index(drop=True)], axis=1)


def read_part(table: pd.DataFrame, time: Time, by: Sequence[str]) -> Part:
    table = index_as_columns(table, time, by)
    if table.columns.has_duplicates:
        twice = table.columns[table.columns.duplicated()][0]
        raise DataError(f"The observed data has two columns named {twice!r}.")
    key_columns = {name: find_name(name, dict.fromkeys(table)) for name in by}
    keys = [column for column in key_columns.values() if column]
    if keys and len(keys) < len(by):
        lacking = next(name for name, column in key_columns.items() if not column)
        raise DataError(f"by names {lacking!r}, which is no column of the observed data.")
    names = time_columns(table.drop(columns=keys), time)
    part = Part({}, rows=np.ones(len(table), bool))
    for name in names:
        part.rows &= table[name].notna().to_numpy()
        if table[name].dtype.kind == "O" and not is_dated(table[name]):
            column = Column.of(table[name].astype(object).fillna(""))
            part.rows &= ~column.spread(undated(column))
    if names:
        part.labels, part.period = step_labels(_kept(table, part.rows), names, keys)
    elif time is not False and (index := index_labels(table.index)) is not None:
        part.labels, part.period = as_labels(index, index.name)
    if part.labels is not None:
        part.rows[part.rows] = part.labels.notna()
        part.labels = part.labels.dropna()
        _say_undated(part.rows, " or ".join(map(repr, names)) or "date")
    table = _kept(table, part.rows)
    part.keys = {name: table[column] for name, column in key_columns.items() if column}
    rest = table.drop(columns=keys + names)
    if len(table) and (part.labels is not None or keys):
        try:
            rest = _check_rows(part, rest, time)
        except DataError as error:
            lead = f"by names {by[0]!r}, which is no column. " if by and not keys else ""
            raise DataError(f"{lead}{error}") from None
    for name in rest:
        if is_text(rest[name]):
            warn(f"The observed column {name!r} holds no numbers, so it is left out.", DataWarning)
        else:
            part.values[name] = numbers(f"observed {name!r}", rest[name])
    return part


def _kept(table: pd.DataFrame, rows: np.ndarray) -> pd.DataFrame:
    return table if rows.all() else table[rows]


def _say_undated(rows: np.ndarray, label: str) -> None:
    """A few such rows count what could not be dated; many are a fault of the table."""
    if not (count := int((~rows).sum())):
        return
    said = f"Row {np.argmin(rows) + 1} of the observed data has no {label}"
    said += f", and nor have {count - 1:,} more" * (count > 1)
    if count > max(MOST_UNDATED * len(rows), len(rows) > 2):
        raise DataError(f"{said}. Give every row its own, or leave those rows out.")
    warn(f"{said}. Rows without a date are left out.", DataWarning)


def _check_rows(part: Part, rest: pd.DataFrame, time: Time) -> pd.DataFrame:
    """Gives ``rest`` without any column that only numbers repeated measurements."""
    labels = part.labels
    cells = np.zeros(len(rest), int) if labels is None else pd.factorize(labels)[0]
    if part.keys:
        codes, keys = key_codes(list(part.keys.values()), list(part.keys))
        cells = cells * len(keys) + codes
        if cells.max() > 4 * len(cells):
            cells = pd.factorize(cells)[0]
    if (row := first_repeat(cells)) is not None:
        where = [] if labels is None else [label_text(labels, row)]
        where += [f"{name} {key_text(column.iloc[row])}" for name, column in part.keys.items()]
        said = f"The observed data has more than one row for {', '.join(where)}. "
        unnumbered = rest.drop(columns=[n for n in rest if _REPEAT.fullmatch(plain_name(n))])
        unnumbered, counts = unnumbered if unnumbered.size else rest, np.bincount(cells)
        if advice := _advice(cells, unnumbered, list(part.keys), labels):
            raise DataError(said + advice)
        rest, part.repeated = unnumbered, True
        if np.median(counts[counts > 0]) < 2:
            warn(f"{said}{REPEATED} If one corrects the other, keep only that.", DataWarning)
        labels = None if labels is None else labels.unique()
    if labels is not None and labels.dtype.kind in "iuf" and not part.keys and len(labels) > 2:
        _check_order(labels, time)
    return rest


def _advice(cells: np.ndarray, rest: pd.DataFrame, by: list[str], labels: pd.Index | None) -> str:
    """Name the columns that tell the repeated rows apart. Measurements need no advice."""

    def distinct(names: list[str]) -> int:
        return len(rest[names].assign(**{"\0": cells}).drop_duplicates())

    few = len(rest) / 2
    options = [n for n in rest if is_text(rest[n])]
    options += [n for n in rest if rest[n].dtype.kind in "iuO" and 1 < rest[n].nunique() <= few]
    chosen = next(([name] for name in options if distinct([name]) == len(rest)), [])
    for name in [] if chosen else options:
        chosen += [name] if distinct([*chosen, name]) > distinct(chosen) else []
    # Whole numbers that are measured take more values than a key would need.
    coded = [n for n in options if rest[n].nunique() <= 1.5 * np.bincount(cells).max()]
    spelt = [n for n in rest if is_text(rest[n]) or pd.api.types.infer_dtype(rest[n]) == "string"]
    keyed = distinct(spelt) > distinct([])  # also by codes such as 01, which look like numbers
    keyed |= len(coded) < rest.shape[1] and distinct(coded) == len(rest)
    alike = distinct(list(rest)) == distinct([])
    if labels is not None and labels.dtype.kind in "Miuf" and not keyed and not alike:
        return ""
    if chosen and distinct(chosen) == len(rest):
        keys, one = [*by, *chosen], {name: rest[name].tolist()[0] for name in chosen}
        return (
            f"They differ in {' and '.join(map(repr, chosen))}: pass "
            f"by={keys[0] if len(keys) == 1 else keys!r} to fit a series for each, or keep one "
            f"with lfi.read_table(path, where={one!r}). If they are measurements of one "
            "quantity, leave that out of the table."
        )
    if labels is None:
        return "Keep one row a key, or name the column that labels the steps in time=."
    measured = labels.dtype.kind in "iuf"
    return f"Keep one row a step{', or pass time=False if this column is a target' * measured}."


def _check_order(labels: pd.Index, time: Time) -> None:
    if labels.is_monotonic_increasing or labels.is_monotonic_decreasing:
        return
    length = {"week": 52, "month": 12}.get(part_of(str(labels.name)) or "", np.inf)
    steps = np.diff(labels)
    if (steps == 1).mean() >= 0.5 and steps.min() < -YEAR_TURNED * length:
        last, first = labels[steps.argmin() :][:2]
        raise DataError(
            f"Column {labels.name!r} starts again at {first} after {last}. If a new year "
            "begins there, add a column 'year'; if all rows are of one year, sort them."
        )
    whole = np.array_equal(labels, np.round(labels))
    # A travel time may be named "time", but no measurement is a whole "day" or "year".
    plain = whole and plain_name(str(labels.name)) not in ("time", "period", "hour")
    if time is None and not plain and calendar(labels.sort_values()) is None:
        raise DataError(
            f"Column {labels.name!r} is neither in order nor evenly spaced. Pass "
            f"time={labels.name!r} if it labels the steps, or time=False if it is a target."
        )
