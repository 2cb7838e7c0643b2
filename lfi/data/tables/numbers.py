"""Numbers and missing values, as people spell them."""

import re
from collections.abc import Iterable
from typing import Any

_MISSING = {
    *("", "na", "n/a", "n.a.", "nan", "null", "none", "nil", "missing", "<na>", "nat"),
    *("-", "--", "–", "—", ".", "..", "...", "?", "#n/a", "#na", "\\n"),
}
_SPACES = re.compile(r"(?<=\d)[ \u00a0\u202f\u2009'’](?=\d{3}(?!\d))")
_WIDE = {code + 0xFEE0: code for code in range(0x21, 0x7F)}  # East Asian full-width forms
_CURRENCY = re.compile(r"\s*[$€£¥₩₹]\s*")


def _pattern(decimal: str, thousands: str) -> re.Pattern[str]:
    d, t = re.escape(decimal), re.escape(thousands)
    whole = rf"(?:\d+|[1-9]\d{{0,2}}(?:{t}\d{{3}})+|[1-9]\d?(?:{t}\d\d)+{t}\d{{3}})"
    return re.compile(rf"[+-]?(?:{whole}(?:{d}\d*)?|{d}\d+)(?:[eE][+-]?\d+)?")


_PATTERNS = {".": _pattern(".", ","), ",": _pattern(",", ".")}


_PLAIN = {".": re.compile(r"-?[0-9]+(?:\.[0-9]+)?"), ",": re.compile(r"-?[0-9]+")}  # a quick way
_NEVER = re.compile(r"[a-df-zA-DF-Z/:]|[0-9]-")  # and a quick way to rule out words and dates


def is_missing(cell: Any) -> bool:
    return cell.casefold() in _MISSING if isinstance(cell, str) else cell != cell


def parse_number(cell: Any, decimal: str) -> float | None:
    """The cell's value with this decimal mark, or None if it is not a number."""
    if not isinstance(cell, str):
        return float(cell) if isinstance(cell, int | float) else None
    if _PLAIN[decimal].fullmatch(cell):
        return float(cell)
    if _NEVER.search(cell):
        return None
    text = _CURRENCY.sub("", _SPACES.sub("", cell.translate(_WIDE))).replace("−", "-")
    if text.startswith("(") and text.endswith(")"):
        text = "-" + text[1:-1]
    percent = text.endswith("%")
    text = text.removesuffix("%").rstrip()
    if not _PATTERNS[decimal].fullmatch(text):
        return None
    value = float(text.replace("," if decimal == "." else ".", "").replace(",", "."))
    return value / 100 if percent else value


def looks_numeric(cell: Any) -> bool:
    return parse_number(cell, ".") is not None or parse_number(cell, ",") is not None


def decimal_evidence(cells: Iterable[Any]) -> dict[str, str]:
    """An example of a cell that needs ``"."``, that needs ``","``, and that reads ``"either"``
    way."""
    examples: dict[str, str] = {}
    for cell in cells:
        # Once a point is known to be the mark, one more cell with a point says nothing new.
        if isinstance(cell, str) and ("," in cell or cell.count(".") > ("." in examples)):
            point, comma = parse_number(cell, "."), parse_number(cell, ",")
            if point != comma:
                mark = "," if point is None else "." if comma is None else "either"
                examples.setdefault(mark, cell)
    return examples
