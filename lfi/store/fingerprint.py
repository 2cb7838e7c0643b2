"""Short digests of data and code."""

import functools
import hashlib
import types
from collections.abc import Iterable, Iterator
from typing import Any

import numpy as np
import pandas as pd

from ..problem.loading import NamedFunction
from ..problem.simulator import Adapter

_DATA = (str, bytes, int, float, np.generic, type(None), np.ndarray, pd.DataFrame)


def digest(value: Any) -> str:
    """A digest of data, or of a function's code with the helpers and constants that it uses.

    For code it is a hint only: it also changes with Python's version, and it cannot see files or
    other packages that the code relies on.
    """
    state = hashlib.sha256()
    for part in (part for item, _ in reach(value) for part in _bytes_of(item)):
        state.update(part if isinstance(part, bytes) else part.encode(errors="replace"))
        state.update(b"\0")
    return state.hexdigest()[:16]


def reach(value: Any, depth: int = 0) -> Iterator[tuple[Any, str]]:
    """``value`` and all that it uses within its own package, each with that package's name."""
    value = value.__wrapped__ if isinstance(value, NamedFunction) else value
    if isinstance(value, Adapter):
        for part in value.identity():
            yield from reach(part, depth + 1)
    else:
        inner = value.func if isinstance(value, functools.partial) else value
        yield from _walk(value, package(getattr(inner, "__module__", None)), {}, depth)


def _walk(value: Any, home: str, seen: dict[int, Any], depth: int) -> Iterator[tuple[Any, str]]:
    if isinstance(value, _DATA):
        yield value, home
    elif id(value) not in seen and depth < 16:
        seen[id(value)] = value  # kept, so that its id is not used again
        if isinstance(value, Adapter | NamedFunction):
            yield from reach(value, depth + 1)
            return
        yield value, home
        for member in _members(value, home):
            yield from _walk(member, home, seen, depth + 1)


def _bytes_of(value: Any) -> Iterator[str | bytes]:
    """The same under any numpy and pandas, whose reprs and units of time have changed."""
    if isinstance(value, pd.DataFrame):
        for name, column in value.items():
            yield str(name)
            yield from _bytes_of(column.to_numpy())
    elif isinstance(value, np.ndarray):
        yield repr(value.shape)
        if value.size > 200_000_000:
            value = value.flat[:: value.size // 10_000_000]
        if value.dtype.kind in "biuf":
            yield value.astype("<f8").tobytes()
        else:
            items = value.astype("M8[us]") if value.dtype.kind == "M" else value
            yield "\0".join(map(str, np.where(pd.isna(items), "", items.astype(object)).flat))
    elif isinstance(value, _DATA):
        yield repr(value.item() if isinstance(value, np.generic) else value)


def _members(value: Any, home: str) -> list[Any]:
    value = getattr(value, "py_func", value) if callable(value) else value  # inside numba
    if isinstance(value, tuple | list):
        return list(value)
    if isinstance(value, dict):
        return [part for item in value.items() for part in item]
    if isinstance(value, functools.partial):
        return [value.func, value.args, value.keywords]
    if isinstance(value, types.MethodType):
        return [value.__func__, value.__self__]
    if isinstance(value, types.CodeType):
        return [value.co_code, value.co_names, value.co_consts]
    if isinstance(value, types.FunctionType):
        return [value.__code__, value.__defaults__, value.__kwdefaults__, *_uses(value, home)]
    kind = value if isinstance(value, type) else type(value)
    if package(kind.__module__) != home:
        return [kind.__name__]
    methods = [
        member
        for base in kind.__mro__
        if package(base.__module__) == home
        for name, member in vars(base).items()
        if isinstance(member, types.FunctionType | int | float) and name != "__firstlineno__"
    ]
    state = {} if value is kind else getattr(value, "__dict__", {})
    return methods + _without_logs(state.values())


def _without_logs(values: Iterable[Any]) -> list[Any]:
    """The lists that a simulator reaches are more often logs than settings."""
    return [value for value in values if not isinstance(value, list)]


def package(module: str | None) -> str:
    return str(module).partition(".")[0]


def _uses(function: types.FunctionType, home: str) -> list[Any]:
    """What a function closes over, and the globals that it names."""
    used = []
    for cell in function.__closure__ or ():
        try:
            used.append(cell.cell_contents)
        except ValueError:  # a variable that has no value yet
            continue
    if package(function.__module__) == home:
        codes = [function.__code__]
        for code in codes:
            codes.extend(c for c in code.co_consts if isinstance(c, types.CodeType))
            used.extend(function.__globals__[n] for n in code.co_names if n in function.__globals__)
    return _without_logs(used)
