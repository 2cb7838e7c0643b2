"""Long tables: the keys, such as sites or age groups, that tell their series apart."""

import contextlib
import functools
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from ..errors import DataError, DataWarning, warn
from .names import plain_name

MAX_CELLS = 50_000_000


def key_codes(columns: Sequence[Any], names: Sequence[str]) -> tuple[np.ndarray, pd.Index]:
    """The distinct keys in sorted order, and each row's place among them."""
    codes, levels = [], []
    for name, column in zip(names, columns, strict=True):
        places, distinct = pd.factorize(pd.Index(column))
        if (places < 0).any():
            raise DataError(
                f"Row {np.argmin(places) + 1} has no {name!r}. If pandas took a code such as NA "
                "for a gap, read the file with lfi.read_table."
            )
        distinct = pd.Index(distinct.tolist(), name=name, tupleize_cols=False)
        order = _sortable(distinct).argsort()
        codes.append(np.argsort(order)[places])
        levels.append(distinct[order])
    if len(levels) == 1:
        return codes[0], levels[0]
    shape = [len(level) for level in levels]
    joint, used = pd.factorize(np.ravel_multi_index(codes, shape), sort=True)
    return joint, pd.MultiIndex(levels, np.unravel_index(used, shape), names=list(names))


def _sortable(keys: pd.Index) -> pd.Index:
    """Codes that are padded with zeros keep the order of their numbers."""
    if keys.dtype.kind != "O":
        return keys
    texts = keys.astype(str)
    padded = texts.str.isdecimal().all() and texts.str.match(r"0\d").any()
    return texts.str.zfill(texts.str.len().max()) if padded else texts


def key_text(key: Any) -> str:
    return " ".join(map(str, key)) if isinstance(key, tuple) else str(key)


def _plain_key(key: Any) -> str:
    """The same for 1, 1.0 and "01", and for names that differ in case."""
    if isinstance(key, tuple):
        return "_".join(map(_plain_key, key))
    with contextlib.suppress(TypeError, ValueError):
        return f"{float(key):.17g}"
    return plain_name(unicodedata.normalize("NFKC", str(key)))


def warn_of_twins(keys: pd.Index) -> None:
    """Two spellings of one key would split its series in two."""
    first: dict[str, str] = {}
    for text in map(key_text, keys):
        twin = first.setdefault(_plain_key(text), text)
        if twin != text:
            said = f"The keys {twin!a} and {text!a} count as two. If they are one, spell it alike."
            return warn(said, DataWarning)
    return None


@functools.lru_cache(maxsize=8)  # a model gives the same keys in every run
def key_places(wanted: tuple[Any, ...], among: tuple[Any, ...]) -> np.ndarray:
    """The place of each wanted key, or -1."""
    exact = {key: place for place, key in enumerate(among)}
    alike: dict[str, int] = {}
    for place, plain in enumerate(map(_plain_key, among)):
        alike[plain] = -1 if plain in alike else place
    return np.array([exact[k] if k in exact else alike.get(_plain_key(k), -1) for k in wanted], int)


def cell_numbers(rows: np.ndarray, codes: np.ndarray, shape: tuple[int, int]) -> np.ndarray:
    """Each row's place in a flat table of labels by keys."""
    if shape[0] * shape[1] > MAX_CELLS:
        raise DataError(
            f"{shape[0]:,} time labels by {shape[1]:,} keys are over the limit of {MAX_CELLS:,} "
            "values."
        )
    return np.asarray(rows * shape[1] + codes)


def first_repeat(cells: np.ndarray) -> int | None:
    """The first row whose cell has more than one."""
    repeated = np.bincount(cells)[cells] > 1
    return int(np.argmax(repeated)) if repeated.any() else None


def spread(values: np.ndarray, cells: np.ndarray, shape: tuple[int, ...]) -> np.ndarray:
    """Rows in their cells, with NaN in the others."""
    table = np.full((int(np.prod(shape)), *values.shape[1:]), np.nan)
    table[cells] = values
    return table.reshape(*shape, *values.shape[1:])
