"""The data as it was known at earlier times, from a table of its versions."""

import os
from dataclasses import replace
from typing import Any

import numpy as np
import pandas as pd

from ..data.keys import key_places
from ..data.names import find_name
from ..data.observed import Observed, read_observed
from ..data.tables import read_table
from ..data.timeline import as_labels, label_text
from ..errors import DataError, must_be
from ..problem import Problem
from ..problem.time.clock import labels_at, places
from ..store.fingerprint import digest
from .origins import fitted_series

AS_OF = "as_of"
PARTS = ("values", "errors", "sizes")


class Vintages:
    """Each version may hold all rows, or only those that are new or revised."""

    def __init__(self, problem: Problem, source: Any) -> None:
        table = read_table(source) if isinstance(source, str | os.PathLike) else source
        column = find_name(AS_OF, dict.fromkeys(table)) if isinstance(table, pd.DataFrame) else None
        if column is None:
            raise must_be("as_known", f"a table like the data's, with a column {AS_OF!r}", source)
        self._problem, self._data = problem, problem.objective.observed
        time, known = self._data.time, as_labels(table[column], AS_OF)[0]
        kinds = {"M" if time is None else time.dtype.kind, known.dtype.kind}
        if time is None or known.hasnans or not (kinds == {"M"} or kinds <= set("iuf")):
            raise DataError(
                f"as_known needs an {AS_OF!r} in each row, and time labels in the data: both as "
                "dates, or both as numbers."
            )
        self._table, self._known = table.drop(columns=column), places(known)
        self._dated = "M" in kinds
        self._rows, self.digest = places(time), digest(table)

    def at(self, moment: float) -> Observed:
        """The problem's rows, with the latest version of each that was known by then."""
        data, names = self._data, list(fitted_series(self._problem))
        latest = {
            part: {n: np.full_like(v, np.nan) for n, v in getattr(data, part).items() if n in names}
            for part in PARTS
        }
        for when in np.unique(self._known[self._known <= moment]):
            version = self._read(self._table[self._known == when])
            for part, arrays in latest.items():
                for name, array in arrays.items():
                    new = self._aligned(version, part, name, moment)
                    array[~np.isnan(new)] = new[~np.isnan(new)]
        if not any(np.isfinite(values).any() for values in latest["values"].values()):
            when = label_text(labels_at(np.array([moment]), self._dated, None), 0)
            raise DataError(f"as_known has none of the data's rows by {when}. Give later origins.")
        return replace(data, **latest)  # type: ignore[arg-type]

    def _read(self, table: pd.DataFrame) -> Observed:
        problem, rules = self._problem, self._problem.observe
        errors = {n: rule.sd for n, rule in rules.items() if isinstance(rule.sd, str)}
        sizes = {n: rule.out_of for n, rule in rules.items() if rule.out_of}
        time, names = problem._arguments["time"], list(self._data.values)
        return read_observed(table, time, self._data.by, errors, names, True, sizes)

    def _aligned(self, version: Observed, part: str, name: str, moment: float) -> np.ndarray:
        """One array of a version, on the data's rows and keys."""
        data, spelt = self._data, find_name(name, version.values)
        if (
            spelt is None
            or version.time is None
            or (spelt in version.keyed) != (name in data.keyed)
        ):
            raise DataError(
                f"as_known needs {name!r} with its time labels and keys, as in the data."
            )
        if (given := getattr(version, part).get(spelt)) is None:  # errors that are no column
            return np.asarray(getattr(data, part)[name])
        rows = pd.Index(places(version.time)).get_indexer(self._rows)
        aligned = np.where((rows >= 0) & (self._rows <= moment), given[rows].T, np.nan).T
        if name in data.keyed and data.keys is not None and version.keys is not None:
            keys = key_places(tuple(data.keys), tuple(version.keys))
            aligned = np.where(keys >= 0, aligned[:, keys], np.nan)
        return aligned
