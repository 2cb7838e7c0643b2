"""Matching names as people mean them."""

import re
from collections.abc import Mapping
from typing import Any


def plain_name(name: str) -> str:
    """A name without the differences that people do not mean: case, spaces and dashes."""
    return re.sub(r"[\s_-]+", "_", name.strip()).casefold()


def find_name(name: str, among: Mapping[str, Any]) -> str | None:
    if name in among:
        return name
    alike = [other for other in among if plain_name(other) == plain_name(str(name))]
    return alike[0] if len(alike) == 1 else None


def element_name(name: str, index: tuple[int, ...]) -> str:
    """What a table calls one element of an array, such as ``rate[2,0]``."""
    return f"{name}[{','.join(map(str, index))}]" if index else name
