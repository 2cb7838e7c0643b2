"""Lists in a table's cells, as NetLogo and Python print them."""

import re
from collections.abc import Callable
from typing import Any

import numpy as np

# A bracket, quoted text, an agent such as (turtle 3), or anything else up to a space or comma.
_TOKEN = re.compile(r'[\[\]]|"(?:\\.|[^"\\])*"|\([^()]*\)|[^\s,\[\]]+')


def list_in(cell: str, number: Callable[[str], Any]) -> list[Any] | None:
    """None unless the cell is one list, which may hold others."""
    open_lists: list[list[Any]] = [[]]
    for token in _TOKEN.findall(cell):
        if token == "[":
            open_lists.append([])
            open_lists[-2].append(open_lists[-1])
        elif token != "]":
            open_lists[-1].append(number(token))
        elif len(open_lists) > 1:
            open_lists.pop()
        else:
            return None
    return open_lists[0][0] if len(open_lists) == len(open_lists[0]) == 1 else None


def padded(items: list[Any]) -> np.ndarray:
    """Lists of unequal lengths are filled up with NaN, which also stands for what is no list."""
    if list not in set(map(type, items)):
        return np.array(items, float)
    parts = {i: padded(item) for i, item in enumerate(items) if isinstance(item, list)}
    depth = max(part.ndim for part in parts.values())
    parts = {i: part for i, part in parts.items() if part.ndim == depth}
    whole = np.full((len(items), *np.max([part.shape for part in parts.values()], 0)), np.nan)
    for i, part in parts.items():
        whole[i][tuple(slice(size) for size in part.shape)] = part
    return whole
