"""The table of sites: a row for each key of a long table, with what is known of it."""

import dataclasses
import os
from collections.abc import Mapping
from typing import Any

import numpy as np
import pandas as pd

from ..data.keys import first_repeat, key_codes, key_places, key_text
from ..data.names import find_name
from ..data.observed import Observed
from ..data.parts import index_as_columns
from ..data.tables import read_table
from ..errors import DataError, ProblemError, must_be, suggest


def read_sites(source: Any, data: Observed) -> tuple[pd.DataFrame | None, Observed]:
    """The table, sorted by key and with the keys first; and the data, with a column for each row.

    Without a ``source``, the table has the data's keys alone.
    """
    if source is None:
        return None if data.keys is None else data.keys.to_frame(index=False), data
    if not data.by:
        raise ProblemError("sites= has a row for each key of by=: name the column of keys in by=.")
    if isinstance(source, str | os.PathLike):
        source = read_table(source, wide=False)
    if not isinstance(source, pd.DataFrame | Mapping) or not len(table := pd.DataFrame(source)):
        raise must_be("sites", "a path or a table with a row for each site", source)
    table, columns = index_as_columns(table, False, data.by), []
    for name in data.by:
        if (column := find_name(name, table)) is None:
            raise DataError(f"The sites have no column {name!r} of keys. {suggest(name, table)}")
        columns.append(column)
    codes, keys = key_codes([table[name] for name in columns], data.by)
    if (row := first_repeat(codes)) is not None:
        raise DataError(f"The sites have more than one row for {key_text(keys[codes[row]])!r}.")
    rest = table.drop(columns=columns).iloc[np.argsort(codes)].reset_index(drop=True)
    if data.keys is not None:
        keys, order, data = _with_keys(data, keys)
        rest = rest.iloc[order].reset_index(drop=True)
    table = pd.concat([keys.to_frame(index=False), rest], axis=1)
    return table, dataclasses.replace(data, sited=True)


def _with_keys(data: Observed, keys: pd.Index) -> tuple[pd.Index, np.ndarray, Observed]:
    """All keys, the place of each among ``keys``, and the data with NaN for those that it lacks."""
    assert data.keys is not None
    places = key_places(tuple(data.keys), tuple(keys))
    if (places < 0).any():
        lacking = key_text(data.keys[np.argmin(places)])
        raise DataError(
            f"{' and '.join(data.by)} {lacking!r} is observed, but has no row in sites=. "
            f"{suggest(lacking, map(key_text, keys))} Add one, or leave its rows out of the data."
        )
    if (twice := first_repeat(places)) is not None:
        raise DataError(f"Two keys of the data stand for site {key_text(keys[places[twice]])!r}.")
    if len(keys) == len(places):  # the data's spelling, and so its order
        return data.keys, places, data

    def widened(arrays: Mapping[str, np.ndarray]) -> dict[str, np.ndarray]:
        wide = dict(arrays)
        for name in data.keyed & arrays.keys():
            axis = int(name not in data.timeless)
            by_key = np.moveaxis(arrays[name], axis, 0)
            full = np.full((len(keys), *by_key.shape[1:]), np.nan)
            full[places] = by_key
            wide[name] = np.ascontiguousarray(np.moveaxis(full, 0, axis))
        return wide

    changes: dict[str, Any] = {
        part: widened(getattr(data, part)) for part in ("values", "errors", "sizes")
    }
    return keys, np.arange(len(keys)), dataclasses.replace(data, keys=keys, **changes)


def site_names(table: pd.DataFrame | None, by: tuple[str, ...]) -> list[str] | None:
    if table is None:
        return None
    return [key_text(key) for key in table[list(by)].itertuples(index=False, name=None)]
