"""Observed data, from a file, a table or a dict, as named arrays with labelled steps."""

import dataclasses
import os
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, must_be, suggest
from .features import Features
from .individuals import Individuals, Rows
from .keys import cell_numbers, key_codes, spread, warn_of_twins
from .names import as_list, find_name, plain_name
from .parts import Part, index_as_columns, index_labels, read_part
from .repeats import ERRORS, REPEATED, SIZES, Precision, combined
from .tables import read_table
from .timeline import Time, in_order, is_dated, names_time, spells_time
from .values import Sample, numbers, unmasked

__all__ = ["MAX_VALUES", "Observed", "Sample", "read_observed"]

MAX_VALUES = 50_000_000  # observed, or given by one run; a row of the store holds at most 1 GB


@dataclass(frozen=True)
class Observed:
    """Named observations, with NaN for gaps.

    Attributes:
        time: The label of each row.
        by: The names of the keys of a long table, on either side.
        keys: The keys, in sorted order.
        keyed: The values that have an axis of keys, after that of the rows if they have one.
        timeless: The values whose first axis is not the rows.
        given: For each series, the rows that it came with, empty or not.
        period: What each label names and starts: a week, a month, a quarter or a year.
        errors: Standard errors, in the shape of their values.
        sizes: The ``out_of`` of each count that has one. :meth:`head` keeps the later rows' too.
        repeated: The series whose values are means of several measurements.
        notes: Choices that were made in reading.
        whole: The data that this is the :meth:`head` of.
        individuals: The tables whose rows match no agent. Their ``values`` are their features.
        sited: Whether a table of sites has keys, though these values may have none.
    """

    values: dict[str, np.ndarray]
    samples: frozenset[str] = frozenset()
    time: pd.Index | None = None
    by: tuple[str, ...] = ()
    keys: pd.Index | None = None
    keyed: frozenset[str] = frozenset()
    timeless: frozenset[str] = frozenset()
    given: dict[str, np.ndarray] = field(default_factory=dict)
    period: str | None = None
    errors: dict[str, np.ndarray] = field(default_factory=dict)
    notes: tuple[str, ...] = ()
    whole: "Observed | None" = None
    individuals: dict[str, Rows] = field(default_factory=dict)
    sizes: dict[str, np.ndarray] = field(default_factory=dict)
    repeated: frozenset[str] = frozenset()
    sited: bool = False

    @cached_property
    def features(self) -> dict[str, Features]:
        return {name: Features(rows) for name, rows in self.individuals.items()}

    @cached_property
    def series(self) -> dict[str, np.ndarray]:
        """The values whose first axis is the rows."""
        apart = self.samples | self.timeless
        return {name: v for name, v in self.values.items() if v.ndim and name not in apart}

    @cached_property
    def steps(self) -> int | None:
        """How many rows there are."""
        return max(map(len, self.series.values()), default=None)

    def has_value(self, name: str) -> np.ndarray:
        """Which rows of a series have any value."""
        values = self.values[name]
        return np.asarray(~np.isnan(values).reshape(len(values), -1).all(axis=1))

    def head(self, rows: int, names: Collection[str]) -> "Observed":
        """The first rows of some series."""
        return dataclasses.replace(
            self,
            values={name: self.values[name][:rows] for name in names},
            samples=frozenset(),
            individuals={},
            time=None if self.time is None else self.time[:rows],
            sizes={name: sizes for name, sizes in self.sizes.items() if name in names},
            errors={name: sd[:rows] for name, sd in self.errors.items() if name in names},
            whole=self.whole or self,
        )


def read_observed(
    source: Any,
    time: Time = None,
    by: Sequence[str] = (),
    errors: Mapping[str, Any] | None = None,
    named: Collection[str] = (),
    quiet: bool = False,
    sizes: Mapping[str, str | int] | None = None,
) -> Observed:
    """``time`` names the column that labels the steps; None finds it, and False means none.

    Args:
        by: The columns whose keys tell the series of a long table apart.
        errors: For some targets a column's name, a number, or an array in the data's own order.
        named: Columns that the user speaks of, which are therefore no mere identifiers.
        quiet: Whether skipped rows need no warning, as no row is taken for a step.
        sizes: For some targets what they are out of: a column's name, or a number.
    """
    if source is None or isinstance(source, Observed):
        return source or Observed({}, by=tuple(by))
    if isinstance(source, str | os.PathLike):
        source = read_table(source)
    if isinstance(source, pd.Series) and source.name is not None:
        source = source.to_frame()
    if isinstance(source, Individuals | Sample):
        raise DataError(f"Give {source} the name of its output, as observed={{'survey': ...}}.")
    if not isinstance(source, pd.DataFrame | Mapping) or not len(source.keys()):
        raise must_be("observed", "a path, a DataFrame, or a dict of arrays and numbers", source)
    source, columns = _with_errors(source, errors or {})
    precision = Precision(columns, sizes or {})
    if isinstance(source, pd.DataFrame):
        data = _joined([read_part(source, time, by)], by, quiet, precision)
        if not any(values.size for values in data.values.values()):
            raise DataError("The observed data has no values to fit.")
    else:
        entries = {str(name): value for name, value in source.items()}
        data = _from_dict(entries, time, by, quiet, precision)
    return _without_identifiers(_sizes_apart(_errors_apart(data, columns), precision.sizes), named)


def _from_dict(
    data: dict[str, Any], time: Time, by: Sequence[str], quiet: bool, precision: Precision
) -> Observed:
    if (size := sum(getattr(value, "size", 1) for value in data.values())) > MAX_VALUES:
        raise DataError(f"There are {size:,} observed values; the limit is {MAX_VALUES:,}.")
    samples = {name: value.values for name, value in data.items() if isinstance(value, Sample)}
    rest = {name: value for name, value in data.items() if name not in samples}
    tables = {name: rest.pop(name).rows for name in data if isinstance(data[name], Individuals)}
    indexed = {n: part for n, v in rest.items() if (part := _indexed_part(n, v, time, by))}
    rest = {name: value for name, value in rest.items() if name not in indexed}
    shared, taken = _shared_part(rest, None if indexed and time else time, by)
    parts = [*([shared] if shared else []), *indexed.values()]
    loose = {n: numbers(f"observed {n!r}", v) for n, v in rest.items() if n not in taken}
    joined = _joined(parts, by, quiet or bool(indexed), precision)
    timeless = set(joined.timeless)
    for name, array in loose.items():
        if joined.time is None or not array.ndim:
            continue
        if indexed and len(array) == len(joined.time):
            if all(joined.time.equals(part.labels) for part in indexed.values()):
                continue  # there is one order that it can have
            raise DataError(
                f"Observed {name!r} has no time labels, and other series have. Give it an index "
                "too."
            )
        timeless.add(name)
    features = {name: Features(rows).observed for name, rows in tables.items()}
    return dataclasses.replace(
        joined,
        values=joined.values | loose | samples | features,
        samples=frozenset(samples),
        timeless=frozenset(timeless | tables.keys()),
        individuals=tables,
    )


def _indexed_part(name: str, value: Any, time: Time, by: Sequence[str]) -> Part | None:
    """A Series or a DataFrame whose index has its labels or keys."""
    if not isinstance(value, pd.Series | pd.DataFrame) or names_time(name) or name == time:
        return None
    table = index_as_columns(pd.DataFrame({name: 0.0}, value.index), time, by)
    if table.shape[1] == 1 and (time is False or index_labels(value.index) is None):
        return None
    part = read_part(table, time if time is False or table.shape[1] > 1 else None, by)
    part.values[name] = numbers(f"observed {name!r}", value := value[part.rows])
    if isinstance(value, pd.DataFrame) and by and not part.keys and part.labels is not None:
        if value.columns.nlevels != len(by):
            raise DataError(f"The columns of observed {name!r} need a level for each of {by}.")
        rows, columns = np.divmod(np.arange(value.size), value.shape[1])
        keys = {key: value.columns.get_level_values(i)[columns] for i, key in enumerate(by)}
        return Part({name: part.values[name].ravel()}, part.labels[rows], part.period, keys)
    return part


def _shared_part(
    data: dict[str, Any], time: Time, by: Sequence[str]
) -> tuple[Part | None, list[str]]:
    """The entries that are as long as a column of labels or keys: their part, and their names."""
    arrays = {
        name: value.array if isinstance(value, pd.Series | pd.Index) else unmasked(value)
        for name, value in data.items()
        if np.ndim(value)
    }
    columns = {name: array for name, array in arrays.items() if array.ndim == 1}
    timed = as_list(time)
    asked = {plain_name(name) for name in (*by, *timed)}
    heads = [name for name in columns if plain_name(name) in asked]
    if time is None or time is True:
        heads += [name for name, c in columns.items() if _is_time(name, c)]
    if timed and not heads:
        raise DataError(f"The observed data has no column {timed[0]!r}. {suggest(timed[0], data)}")
    if not heads:
        return None, []
    alike = {name: a for name, a in arrays.items() if len(a) == len(columns[heads[0]])}
    table = pd.DataFrame({n: a if a.ndim == 1 else np.zeros(len(a)) for n, a in alike.items()})
    part = read_part(table, time, by)
    if part.labels is None and not part.keys:
        return None, []
    wide = {name: array[part.rows] for name, array in alike.items() if array.ndim > 1}
    part.values |= {name: numbers(f"observed {name!r}", array) for name, array in wide.items()}
    return part, list(alike)


def _is_time(name: str, column: Any) -> bool:
    return names_time(name) or is_dated(column) or spells_time(pd.Series(column, name=name))


def _joined(parts: list[Part], by: Sequence[str], quiet: bool, precision: Precision) -> Observed:
    """The parts on common rows and keys."""
    labelled = [part.labels for part in parts if part.labels is not None]
    if len({labels.dtype.kind == "M" for labels in labelled}) > 1:
        raise DataError("Some observed series have dates and others have not. Label all alike.")
    time = None
    if labelled:
        distinct = labelled[0].append(labelled[1:]).unique()
        time = in_order(distinct.rename(labelled[0].name), quiet)
    keys, codes = None, np.empty(0, int)
    if keyed := [part for part in parts if part.keys]:
        columns = [pd.concat([pd.Series(part.keys[name]) for part in keyed]) for name in by]
        codes, keys = key_codes(columns, by)
        warn_of_twins(keys)
    values, given, timeless = {}, dict[str, np.ndarray](), set()
    repeated = set[str]()
    for part in parts:
        cells, shape = None, list[int]()
        if time is not None and part.labels is not None:
            cells, shape = time.get_indexer(part.labels), [len(time)]
            given |= dict.fromkeys(part.values, np.bincount(cells, minlength=len(time)) > 0)
        elif part.keys or time is not None:
            timeless |= set(part.values)
        if part.keys and keys is not None:
            key, codes = np.split(codes, [len(part.keys[by[0]])])
            cells = key if cells is None else cell_numbers(cells, key, (shape[0], len(keys)))
            shape.append(len(keys))
        if cells is not None and part.repeated:
            cells, groups = np.unique(cells, return_inverse=True)
            part.values = combined(part.values, groups, precision)
            repeated |= part.values.keys()
        for name, array in part.values.items():
            values[name] = array if cells is None else spread(array, cells, tuple(shape))
    periods = {part.period for part in parts if part.labels is not None}
    return Observed(
        values,
        time=time,
        by=tuple(by),
        keys=keys,
        keyed=frozenset(name for part in keyed for name in part.values),
        timeless=frozenset(timeless),
        given=given,
        period=periods.pop() if len(periods) == 1 else None,
        notes=(*_zone_notes(time), *[REPEATED] * bool(repeated)),
        repeated=frozenset(repeated),
    )


def _zone_notes(time: pd.Index | None) -> tuple[str, ...]:
    if not isinstance(time, pd.DatetimeIndex) or time.tz is None or time.is_normalized:
        return ()
    return (f"A clock or outputs that have no time zone are taken to be in the data's, {time.tz}.",)


def _with_errors(source: Any, errors: Mapping[str, Any]) -> tuple[Any, dict[str, Any]]:
    """Arrays of standard errors become columns, so that they are sorted with their values."""
    columns, names = dict(errors), {str(name): name for name in source}
    for target, sd in errors.items():
        if not np.ndim(sd) or (column := find_name(target, names)) is None:
            continue
        values = source[names[column]]
        if not isinstance(sd, pd.Series) and np.shape(sd) != np.shape(values):
            raise DataError(
                f"The sd of {target!r} has shape {np.shape(sd)}, and its values {np.shape(values)}."
            )
        if isinstance(values, pd.Series | pd.DataFrame):
            labelled = isinstance(sd, pd.Series) and not sd.index.equals(values.index)
            if labelled and not values.index.isin(sd.index).any():
                raise DataError(f"The sd of {target!r} has another index than its values.")
            sd = sd.reindex(values.index) if labelled else type(values)(unmasked(sd), *values.axes)
        source = source.copy() if isinstance(source, pd.DataFrame) else dict(source)
        source[ERRORS + target], columns[target] = sd, ERRORS + target
    return source, columns


def _errors_apart(data: Observed, columns: Mapping[str, Any]) -> Observed:
    errors, used = {}, set()
    for target, sd in columns.items():
        if (name := find_name(target, data.values)) is None:
            continue  # the objective names this mistake
        if isinstance(sd, str):
            if (column := find_name(sd, data.values)) is None or column == name:
                hint = suggest(sd, data.values.keys() - {name})
                raise DataError(f"The sd of {target!r} is {sd!r}, which is no other column. {hint}")
            sd = data.values[column]
            used.add(column)
        shape = data.values[name].shape
        if np.shape(sd) not in ((), shape):
            raise DataError(f"The sd of {target!r} has shape {sd.shape}, and its values {shape}.")
        errors[name] = np.broadcast_to(np.asarray(sd, float), shape)
        if (errors[name][~np.isnan(data.values[name])] <= 0).any():
            raise DataError(
                f"The sd of {target!r} must be above zero. Leave it empty where it is not known."
            )
    of_means = {name: ERRORS + name for name in data.repeated if ERRORS + name in data.values}
    errors |= {name: data.values[column] for name, column in of_means.items()}
    used |= set(of_means.values())
    values = {name: array for name, array in data.values.items() if name not in used}
    return dataclasses.replace(data, values=values, errors=errors)


def _sizes_apart(data: Observed, columns: Mapping[str, str | int]) -> Observed:
    sizes, used = {}, set()
    for target, given in columns.items():
        if (name := find_name(target, data.values)) is None:
            continue  # the objective names this mistake
        column = SIZES + name if SIZES + name in data.values else given
        values, size = data.values[name], np.asarray(given)
        if isinstance(column, str):
            if (size_column := find_name(column, data.values)) in (None, name):
                hint = suggest(column, data.values.keys() - {name})
                raise DataError(f"{target!r} is out of {given!r}, which is no other column. {hint}")
            size = data.values[str(size_column)]
            used.add(size_column)
        if size.shape not in ((), values.shape):
            raise DataError(f"{target!r} has shape {values.shape}, and {given!r} {size.shape}.")
        sizes[name] = size = np.broadcast_to(size.astype(float), values.shape)
        counts = (values >= 0) & (values <= size) & (values % 1 == 0) & (size % 1 == 0)
        if (wrong := ~counts & ~np.isnan(values)).any() or (size < 0).any():
            raise DataError(
                f"{target!r} must be a whole number from 0 to its out_of, and is "
                f"{values.flat[wrong.argmax()]:g} out of {size.flat[wrong.argmax()]:g}. Give the "
                "counts, not their share, and leave a count empty where its size is not known."
            )
    kept = {n: array for n, array in data.values.items() if n not in used or n in sizes}
    return dataclasses.replace(data, values=kept, sizes=sizes)


def _without_identifiers(data: Observed, named: Collection[str]) -> Observed:
    """A column such as a region's code, which only repeats the key, is no target."""
    mentioned, identifiers = {plain_name(str(name)) for name in named}, []
    for name, values in data.series.items():
        if name in data.keyed and values.ndim == 2 and plain_name(name) not in mentioned:
            low, high = np.fmin.reduce(values), np.fmax.reduce(values)
            fixed = len(values) > 1 and np.array_equal(low, high, equal_nan=True)
            identifiers += [name] if fixed and len(np.unique(low)) == len(low) > 1 else []
    if not identifiers or len(identifiers) == len(data.values):
        return data
    note = (
        f"Left out, as it is one number for each {' and '.join(data.by)}: "
        f"{', '.join(map(repr, identifiers))}. To fit such a column, give it a weight."
    )
    kept = {name: array for name, array in data.values.items() if name not in identifiers}
    return dataclasses.replace(data, values=kept, notes=(*data.notes, note))
