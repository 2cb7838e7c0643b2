"""What a simulator returned, as outputs with their time labels and in the data's order of keys."""

import copy
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..data.calendars import from_parts
from ..data.keys import cell_numbers, first_repeat, key_codes, key_places, key_text, spread
from ..data.names import find_name, name_finder, plain_name
from ..data.observed import Observed
from ..data.parts import index_labels
from ..data.timeline import STEP_NAMES, as_labels, calendar, is_dated, label_text, names_time
from ..errors import DataError, first_few
from .individuals import tables_apart
from .outputs import BadOutput, Labelled, as_outputs


class Reader:
    """Reads each run of one problem. ``sources`` has the output that each target comes from."""

    def __init__(self, data: Observed, sources: Mapping[str, str], timed: bool) -> None:
        self._data, self._sources, self._timed = data, dict(sources), timed
        self._targets = {plain_name(name) for name in sources.values()}
        self._keys = () if data.keys is None else tuple(data.keys)
        self._heading = "" if data.time is None else plain_name(str(data.time.name))
        self._dated = data.time is not None and data.time.dtype.kind == "M"

    def __call__(self, returned: Any) -> Labelled:
        framed = self._data.individuals and isinstance(returned, Mapping | pd.DataFrame)
        if not framed:
            return returned if isinstance(returned, Labelled) else self._read(returned)
        rest, tables = tables_apart(returned, self._data.individuals, self._sources)
        run = copy.copy(returned) if isinstance(returned, Labelled) else self._read(rest)
        for name, (values, columns) in tables.items():
            run[name], run.tables = values, run.tables | {name: columns}
        return run

    def _read(self, returned: Any) -> Labelled:
        if isinstance(returned, pd.Series) and returned.name and self._has_labels(returned.index):
            returned = returned.to_frame()
        run = Labelled(as_outputs(returned))
        if isinstance(returned, pd.Series) or not (self._timed or self._data.by):
            return run
        try:
            self._read_table(returned, run)
            for name, value in () if isinstance(returned, pd.DataFrame) else returned.items():
                self._read_entry(str(name), value, run)
            if self._keys:
                self._gather(run)
        except DataError as error:
            raise BadOutput(f"in the outputs, {str(error)[0].lower()}{str(error)[1:]}") from None
        if self._data.by and not (self._keys or run.keyed or self._data.sited):
            said = f"by names {self._data.by[0]!r}, which neither the data nor the outputs have."
            run.remarks[said] = True
        return run

    def _has_labels(self, index: pd.Index) -> bool:
        named = any(self._wanted(name) for name in index.names if name)
        return index_labels(index) is not None or named

    def _wanted(self, name: object) -> bool:
        """Whether a column of this name holds labels or keys."""
        plain = plain_name(str(name))
        timely = names_time(name) or plain == self._heading or plain in STEP_NAMES
        return (timely and plain not in self._targets) or plain in map(plain_name, self._data.by)

    def _index_columns(self, index: pd.Index) -> dict[str, Any]:
        if (labels := index_labels(index)) is not None:
            return {str(index.name or labels.name or "date"): labels}
        columns = {}
        for place, name in enumerate(index.names):
            level = index.get_level_values(place)
            if is_dated(level) or (name and self._wanted(name)):
                columns[str(name or "date")] = level
            elif name is None and index.nlevels == 1 and len(level):
                if level.dtype.kind in "iuf" and not level.equals(pd.RangeIndex(len(level))):
                    columns["index"] = level
                elif level.dtype.kind == "O" and len(self._data.by) == 1:
                    columns[self._data.by[0]] = level
        return columns

    def _read_table(self, returned: Any, run: Labelled) -> None:
        """Label the outputs that are as long as a column of labels or keys."""
        columns = {}
        for name, value in returned.items():
            dated = getattr(getattr(value, "dtype", None), "kind", "") == "M"
            if (self._wanted(name) or dated or str(name) not in run) and _is_column(value):
                column = pd.Index(value)
                if self._wanted(name) or is_dated(column):
                    columns[str(name)] = column
        if isinstance(returned, pd.DataFrame):
            for name, level in self._index_columns(returned.index).items():
                columns.setdefault(name, level)
        if columns:
            indexed = {
                str(name)
                for name, value in (returned.items() if isinstance(returned, Mapping) else ())
                if isinstance(value, pd.Series | pd.DataFrame) and self._has_labels(value.index)
            }
            self._arrange(columns, [name for name in run if name not in indexed], run)

    def _read_entry(self, name: str, value: Any, run: Labelled) -> None:
        """An entry of a dict that has labels or keys of its own."""
        if self._data.by and isinstance(value, Mapping) and value:
            if not all(np.ndim(part) for part in value.values()):
                value = pd.Series(value).rename_axis(list(self._data.by))
            else:
                value = pd.DataFrame(value)
            run |= as_outputs({name: value})
        if hasattr(value, "to_pandas") and getattr(value, "ndim", 0) in (1, 2):  # xarray
            value = value.to_pandas()
        if not isinstance(value, pd.Series | pd.DataFrame) or name not in run or name in run.times:
            return
        if columns := self._index_columns(value.index):
            self._arrange(columns, [name], run)
        by_column = isinstance(value, pd.DataFrame) and not isinstance(value.columns, pd.RangeIndex)
        if self._data.by and by_column and name not in run.keyed:
            keys = value.columns
            if keys.nlevels > 1 and set(keys.names) == set(self._data.by):
                keys = keys.reorder_levels(list(self._data.by))
            self._by_key(name, tuple(keys), 1, run)

    def _arrange(self, columns: dict[str, pd.Index], names: list[str], run: Labelled) -> None:
        by = self._data.by
        key_names = [column for name in by if (column := find_name(name, columns))]
        keys = [columns[name] for name in key_names] if len(key_names) == len(by) else []
        rest = {name: column for name, column in columns.items() if name not in key_names}
        labels = self._labels(rest, bool(keys))
        names = [name for name in names if run[name].ndim and not (keys and name in columns)]
        long = bool(keys) and (labels is None or len(labels) == len(keys[0]))
        if long and labels is not None and labels.is_unique:  # keys may head columns instead
            long = all(run[name].ndim == 1 for name in names)
        if labels is not None and not long:
            self._by_time(labels, [name for name in names if len(run[name]) == len(labels)], run)
        if not keys:
            return
        codes, distinct = key_codes(keys, by)
        for name in names:
            if (not long or labels is None) and run[name].shape[1:2] == codes.shape:
                self._by_key(name, tuple(distinct[codes]), 1, run)
        names = [n for n in names if long and len(run[n]) == len(codes) and n not in run.keyed]
        if names:
            self._pivot(labels, codes, distinct, names, run)
            for name in columns:
                run.pop(name, None)

    def _by_time(self, labels: pd.Index, names: list[str], run: Labelled) -> None:
        if not labels.is_unique and names:
            raise BadOutput(
                f"the outputs have more than one row for "
                f"{label_text(labels, int(np.argmax(labels.duplicated())))}. Return one row a "
                "step, or name the column that tells them apart in by=."
            )
        if not labels.is_monotonic_increasing:
            order = labels.argsort()
            labels = labels[order]
            run |= {name: run[name][order] for name in names}
        run.times |= dict.fromkeys(names, labels)

    def _pivot(
        self,
        labels: pd.Index | None,
        codes: np.ndarray,
        keys: pd.Index,
        names: list[str],
        run: Labelled,
    ) -> None:
        if labels is None:  # each key's rows are its steps, in order
            rows, steps = pd.Series(codes).groupby(codes).cumcount().to_numpy(), None
        else:
            rows, steps = pd.factorize(labels, sort=True)
        shape = int(rows.max()) + 1, len(keys)
        cells = cell_numbers(rows, codes, shape)
        if labels is not None and (row := first_repeat(cells)) is not None:
            raise BadOutput(
                f"the outputs have more than one row for {label_text(labels, row)} and "
                f"{key_text(keys[codes[row]])!r}. Return one, or name every key in by=."
            )
        timeless, among = labels is None and shape[0] == 1, tuple(keys)
        for name in names:
            table = spread(run[name], cells, shape)
            run[name] = table[0] if timeless else table
            self._by_key(name, among, 0 if timeless else 1, run)
        if labels is not None and steps is not None:
            labels = steps.rename(labels.name)
            run.times |= dict.fromkeys([*names, *sorted(run.keyed - run.times.keys())], labels)

    def _by_key(self, name: str, keys: tuple[Any, ...], axis: int, run: Labelled) -> None:
        """Put an axis of ``keys`` in the data's order, or split it for data in wide form."""
        run.keyed.add(name)
        if not self._keys:
            return self._split(name, keys, axis, run)
        where = key_places(self._keys, keys)
        if (where < 0).any():
            if plain_name(name) not in self._targets:
                return None
            raise BadOutput(
                f"{' and '.join(self._data.by)} {key_text(self._keys[np.argmin(where)])!r} is "
                f"observed, but output {name!r} has only {first_few([*map(key_text, keys)], 10)}. "
                "Simulate it, or leave its rows out of the data."
            )
        run[name] = run[name].take(where, axis)
        if len(keys) > len(where):
            note = f"The model has a {self._data.by[0]} that the data lacks; it is left out."
            run.remarks[note] = False
        return None

    def _split(self, name: str, keys: tuple[Any, ...], axis: int, run: Labelled) -> None:
        """Columns are named by a key, or by a key and an output."""
        find = name_finder(tuple(self._sources))
        for place, key in enumerate(map(key_text, keys)):
            for spelling in (f"{name} {key}", f"{key} {name}", key):
                if (target := find(spelling)) is None:
                    continue
                source = self._sources[target]
                if source != target and plain_name(source) != plain_name(name):
                    continue
                if target in run.keyed:
                    raise BadOutput(
                        f"several outputs have a {self._data.by[0]} {key!r}. Say which is "
                        f"observed, as in observe={{{target!r}: {name!r}}}.",
                        certain=True,
                    )
                run[target] = run[name].take(place, axis)
                run.keyed.add(target)
                if name in run.times:
                    run.times[target] = run.times[name]

    def _gather(self, run: Labelled) -> None:
        """Outputs that are named by their keys, for a long table of data."""
        find, keyed = name_finder(tuple(run)), self._data.keyed & self._sources.keys()
        for source in {self._sources[target] for target in keyed}:
            if (output := find(source)) is not None:
                if output not in run.keyed and len(self._keys) > 1:
                    shown = first_few([*map(key_text, self._keys)], 5)
                    said = (
                        f"Output {output!r} has no {' or '.join(self._data.by)} labels, so its "
                        f"columns are taken in sorted order: {shown}. If they have another, return "
                        "a DataFrame with the keys as its columns."
                    )
                    run.remarks[said] = True
                continue
            for form in ("{0} {1}", "{1} {0}", *["{1}"] * (len(keyed) == 1)):
                parts = [n for key in self._keys if (n := find(form.format(source, key_text(key))))]
                if len(parts) == len(self._keys) and len({run[n].shape for n in parts}) == 1:
                    run[source] = np.stack([run[n] for n in parts], min(run[parts[0]].ndim, 1))
                    if parts[0] in run.times:
                        run.times[source] = run.times[parts[0]]
                    break

    def _labels(self, columns: dict[str, pd.Index], repeated: bool) -> pd.Index | None:
        """The time labels among some columns: those that are most like the data's."""
        options = []
        for name, column in columns.items():
            labels = as_labels(column, name)[0]
            if labels.dtype.kind in "Miuf" and len(labels) and not labels.hasnans:
                options.append(labels)
        dates = [labels for labels in options if labels.dtype.kind == "M"]
        if len(columns) > 1 and len({len(column) for column in columns.values()}) == 1:
            wanted = not dates or (not repeated and not dates[0].is_unique)
            if wanted and self._dated and (joined := from_parts(columns)):
                dates.insert(0, joined[0])
        alike = [
            labels
            for labels in options
            if plain_name(str(labels.name)) == self._heading
            and (labels.dtype.kind == "M") == self._dated
            and (repeated or labels.is_unique or len(dates) < 2)
            and not _measured(labels, repeated)
        ]
        # Any other column must rise, or it is a measurement such as a travel time.
        rising = [o for o in options if repeated or (o.is_unique and o.is_monotonic_increasing)]
        counts = [labels for labels in rising if labels.dtype.kind != "M"]
        dates.sort(key=lambda labels: not (labels.is_unique or names_time(labels.name)))
        dates = [d for d in dates if names_time(d.name) or any(d is o for o in rising)]
        return next(iter(alike + (dates + counts if self._dated else counts + dates)), None)


def _measured(labels: pd.Index, repeated: bool) -> bool:
    """Numbers in no order and with no even spacing, such as travel times."""
    if labels.dtype.kind != "f" or repeated or labels.is_monotonic_increasing:
        return False
    return bool((labels % 1).any()) and calendar(labels.unique().sort_values()) is None


def _is_column(value: Any) -> bool:
    if isinstance(value, list | tuple | range):
        return len(value) > 0 and not np.ndim(value[0])
    return isinstance(value, np.ndarray | pd.Series | pd.Index) and value.ndim == 1
