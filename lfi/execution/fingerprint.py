"""Short digests of data and code."""

import functools
import hashlib
import types
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..problem.loading import NamedFunction


def digest(value: Any) -> str:
    """A digest of data, or of a function's code with the helpers and constants that it uses.

    For code it is a hint only: it also changes with Python's version, and it cannot see files or
    other packages that the code relies on.
    """
    state = hashlib.sha256()
    value = value.__wrapped__ if isinstance(value, NamedFunction) else value
    for part in _parts(value, getattr(value, "__module__", None), set(), 0):
        state.update(part if isinstance(part, bytes) else part.encode(errors="replace"))
        state.update(b"\0")
    return state.hexdigest()[:16]


def _parts(value: Any, home: str | None, seen: set[int], depth: int) -> Iterator[str | bytes]:
    if isinstance(value, str | bytes | int | float | np.generic | None):
        yield repr(value)
    elif isinstance(value, pd.DataFrame):
        for name, column in value.items():
            yield str(name)
            yield from _parts(column.to_numpy(), home, seen, depth)
    elif isinstance(value, np.ndarray):
        yield repr(value.shape)
        numeric = value.dtype.kind in "biuf"
        yield value.astype("<f8").tobytes() if numeric else "\0".join(map(str, value.flat))
    elif id(value) not in seen and depth < 12:
        seen.add(id(value))
        for member in _members(value, home):
            yield from _parts(member, home, seen, depth + 1)


def _members(value: Any, home: str | None) -> list[Any]:
    value = getattr(value, "py_func", value) if callable(value) else value  # inside numba
    if isinstance(value, tuple | list):
        return list(value)
    if isinstance(value, dict):
        return [part for item in value.items() for part in item]
    if isinstance(value, functools.partial):
        return [digest(value.func), value.args, value.keywords]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_names, value.co_consts]
    if isinstance(value, types.FunctionType):
        return [value.__code__, value.__defaults__, value.__kwdefaults__, *_uses(value, home)]
    kind = value if isinstance(value, type) else type(value)
    if _package(kind.__module__) != _package(home):
        return [kind.__name__]
    methods = [m for m in vars(kind).values() if isinstance(m, types.FunctionType)]
    state = {} if value is kind else getattr(value, "__dict__", {})
    return methods + _without_logs(state.values())


def _without_logs(values: Iterable[Any]) -> list[Any]:
    """The lists that a simulator reaches are more often logs than settings."""
    return [value for value in values if not isinstance(value, list)]


def _package(module: str | None) -> str:
    return str(module).partition(".")[0]


def _uses(function: types.FunctionType, home: str | None) -> list[Any]:
    """What a function closes over, and the globals that it names."""
    used = []
    for cell in function.__closure__ or ():
        try:
            used.append(cell.cell_contents)
        except ValueError:  # a variable that has no value yet
            continue
    if _package(function.__module__) == _package(home):
        codes = [function.__code__]
        for code in codes:
            codes.extend(c for c in code.co_consts if isinstance(c, types.CodeType))
            used.extend(function.__globals__[n] for n in code.co_names if n in function.__globals__)
    return _without_logs(used)
