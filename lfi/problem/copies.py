"""A simulator that edits its inputs must not change later runs."""

import contextlib
import copy
import enum
import random
import sys
import types
from collections.abc import Hashable, Iterator, Sequence
from typing import Any

import numpy as np
import pandas as pd

_SHARED = (
    *(str, bytes, int, float, complex, np.generic, type(None), frozenset, enum.Enum),
    *(type, types.FunctionType, types.BuiltinFunctionType, types.MethodType, types.ModuleType),
)


@contextlib.contextmanager
def lent(sets: Sequence[dict[str, Any]]) -> Iterator[list[dict[str, Any]]]:
    """Copies for one call. An object that is known by its identity stays the same object, since a
    model may test for it, but it has a copy of its attributes until the call ends."""
    originals: dict[int, tuple[Any, dict[str, Any]]] = {}

    def copied(value: Any) -> Any:
        if isinstance(value, _SHARED) or type(value) is object or hasattr(value, "__wrapped__"):
            return value
        if type(value) is dict:
            return {key: copied(item) for key, item in value.items()}
        if type(value) in (list, tuple):
            return type(value)(map(copied, value))
        if isinstance(value, np.ndarray) and value.dtype == object and value.size:
            return np.fromiter(map(copied, value.flat), object, value.size).reshape(value.shape)
        if isinstance(value, np.ndarray | pd.DataFrame | pd.Series | set):
            return value.copy()
        with contextlib.suppress(Exception):  # such as a lock or a connection, which is shared
            by_identity = isinstance(value, Hashable) and type(value).__eq__ is object.__eq__
            if not (by_identity and hasattr(value, "__dict__")):
                return copy.deepcopy(value, _surroundings(value))
            if id(value) not in originals:
                kept, same = vars(value), _surroundings(value) | {id(value): value}
                object.__setattr__(value, "__dict__", copy.deepcopy(kept, same))
                originals[id(value)] = value, kept
        return value

    try:
        yield [copied(dict(values)) for values in sets]
    finally:
        for value, attributes in originals.values():
            object.__setattr__(value, "__dict__", attributes)


def _surroundings(value: Any) -> dict[int, Any]:
    """Generators that an object may point to, and that a run seeds by another name."""
    module = getattr(sys.modules.get(type(value).__module__), "__dict__", {})
    named = [v for v in module.values() if isinstance(v, random.Random | np.random.RandomState)]
    everyones = [getattr(draw, "__self__", None) for draw in (random.random, np.random.normal)]
    return {id(generator): generator for generator in (*named, *everyones)}
