"""What publishers write in place of a number, or after it."""

import numbers
import re
from typing import Any, NamedTuple

import numpy as np

from ...errors import must_be
from .cells import as_text, listed
from .numbers import is_missing, looks_numeric, parse_number

# Eurostat's letters. Not k, m or bn, which may multiply the number.
_LETTERS = "(?!bn)[bcdefnprsuz]{1,3}"
_FLAG = re.compile(
    rf"([^a-df-z]*[\d%])(?: +({_LETTERS}|[EPR])|(?<=\.\d)([Eepr])|(?<=\.\d\d)([Eepr])"
    rf"| *(\((?i:{_LETTERS})\)|\[(?i:{_LETTERS}|note \d+)\]|[*†‡#]+))"
)
_UNPUBLISHED = re.compile(
    r":(?: *@?[a-z]{1,3})?|…|\.{4,}|-{3,}|\*{3,}|\[[cuwxz]\]|\((?:na|d|s|x)\)|n\.[ad]\.?"
    r"|not available|no data",
    re.IGNORECASE,
)
_MAY_BE_MARK = re.compile(
    r"[x*#/]{1,2}|n[drp]|[<>≤] ?\d+|suppressed|unreliable|withheld|not \w+", re.IGNORECASE
)
_CODES = (-99.0, -99.9, -99.99, -999.0, -999.9, -999.99, -9999.0, -9999.9, -99999.0, -999999.0)


class Missing(NamedTuple):
    """The user's own marks for a missing value."""

    texts: frozenset[str] = frozenset()
    values: tuple[float, ...] = ()

    @classmethod
    def of(cls, given: Any) -> "Missing":
        marks = [] if given is None else listed(given)
        if not all(isinstance(m, str | numbers.Real) and not isinstance(m, bool) for m in marks):
            raise must_be("missing", "a list of texts and numbers, such as ['X', -999]", given)
        texts = [as_text(mark).strip().casefold() for mark in marks]
        values = [parse_number(text, ".") for text in texts]
        return cls(frozenset(texts), tuple(value for value in values if value is not None))

    def has(self, cell: Any) -> bool:
        return is_missing(cell) or (bool(self.texts) and as_text(cell).casefold() in self.texts)

    def is_prose(self, cell: Any) -> bool:
        """Whether the cell is text that could not even be a mark."""
        return is_word(cell) and not (self.has(cell) or may_be_mark(cell))


NO_MARKS = Missing()


def is_unpublished(cell: Any) -> bool:
    """Whether the cell is a mark that, among numbers, can only mean that there is none."""
    return isinstance(cell, str) and bool(_UNPUBLISHED.fullmatch(cell))


def may_be_mark(cell: Any) -> bool:
    return bool(_MAY_BE_MARK.fullmatch(str(cell)))


def unflagged(cell: Any) -> Any:
    """``12.3`` for ``12.3 p``; any other cell as it is."""
    match = _FLAG.fullmatch(cell) if isinstance(cell, str) else None
    return match[1] if match and looks_numeric(match[1]) else cell


def is_value(cell: Any) -> bool:
    return looks_numeric(cell) or unflagged(cell) is not cell


def is_word(cell: Any) -> bool:
    """Whether the cell is text that neither is a number nor stands for one."""
    return not (is_missing(cell) or is_unpublished(cell) or is_value(cell))


def missing_code(values: np.ndarray) -> float | None:
    """A value such as -999, if it lies far below all the others."""
    lowest = float(np.fmin.reduce(values))
    if lowest not in _CODES:
        return None
    others = values[values > lowest]
    return lowest if not others.size or others.min() > lowest / 2 else None
