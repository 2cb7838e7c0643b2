"""Text with ``{name}`` in it, for a command's arguments and its input files."""

import json
import re
from collections.abc import Callable, Mapping
from typing import Any

import numpy as np

# Only a plain name is a placeholder, so that JSON and code keep their braces.
_PLACEHOLDER = re.compile(r"\{\{(\w[\w?.-]*)\}\}|(?<!\$)\{(\w[\w?.-]*)\}")


def names_in(text: str) -> set[str]:
    return {match[2] for match in _PLACEHOLDER.finditer(text) if match[2]}


def filled(text: str, values: Mapping[str, Any], escape: Callable[[str], str] = str) -> str:
    """In one pass, so that a value is never read as a placeholder. ``{{name}}`` is ``{name}``."""
    return _PLACEHOLDER.sub(
        lambda match: escape(spelt(values[match[2]])) if match[2] else f"{{{match[1]}}}", text
    )


def spelt(value: Any) -> str:
    """Numbers in full, truth as ``true`` or ``false``, and an array's values with commas
    between."""
    if isinstance(value, np.ndarray | np.generic):
        value = np.ravel(value).tolist()
    if isinstance(value, list | tuple):
        return ",".join(map(spelt, value))
    return json.dumps(value) if isinstance(value, bool | None) else str(value)


def as_json(value: Any) -> str:
    def plain(item: Any) -> Any:
        if isinstance(item, np.ndarray | np.generic):
            return item.tolist()
        raise TypeError(f"{item!r} is not a number or text")

    return json.dumps(value, default=plain)
