"""Matching names as people mean them."""

import functools
import re
from collections.abc import Callable, Iterable, Mapping
from typing import Any


@functools.lru_cache(maxsize=2**16)
def plain_name(name: str) -> str:
    """A name without the differences that people do not mean: case, spaces and dashes."""
    return re.sub(r"[\s_-]+", "_", name.strip()).casefold()


def as_list(names: Iterable[str] | bool | None) -> list[str]:
    """An argument that may be one name or several; or None, True or False for none."""
    if isinstance(names, bool | None):
        return []
    return [names] if isinstance(names, str) else list(names)


def find_name(name: str, among: Mapping[str, Any]) -> str | None:
    """``name`` as ``among`` spells it; None if no name or several are like it."""
    if name in among:
        return name
    alike = [other for other in among if plain_name(other) == plain_name(str(name))]
    return alike[0] if len(alike) == 1 else None


@functools.lru_cache(maxsize=8)
def name_finder(among: tuple[str, ...]) -> Callable[[str], str | None]:
    """:func:`find_name` for many look-ups among the same names."""
    exact, alike = set(among), dict[str, str | None]()
    for name in among:
        alike[plain_name(name)] = None if plain_name(name) in alike else name
    return lambda name: name if name in exact else alike.get(plain_name(name))


def names_identifier(name: str) -> bool:
    return bool(re.search(r"(^|_)(id|index|who)$|^unnamed", plain_name(name)))


def element_name(name: str, index: tuple[int | str, ...]) -> str:
    """What a table calls one element of an array, such as ``rate[2,0]`` or ``rate[2, Ohio]``."""
    comma = ", " if any(isinstance(label, str) for label in index) else ","
    return f"{name}[{comma.join(map(str, index))}]" if index else name
