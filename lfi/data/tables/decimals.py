"""Whether a file's decimal mark is the point or the comma."""

from pathlib import Path
from typing import Any

from ...errors import DataError
from .cells import Cells
from .dates import written_months
from .marks import Missing, unflagged
from .numbers import decimal_evidence, looks_numeric


def decimal_mark(table: Cells, missing: Missing, path: Path) -> str:
    columns = [
        [unflagged(cell) for cell in column.cells if _has_mark(cell) and not missing.has(cell)]
        for column in table.columns.values()
        if column.codes is not None and written_months(column.cells) is None
    ]
    evidence = decimal_evidence(cell for cells in columns for cell in cells)
    if "." in evidence and "," in evidence:
        raise DataError(f"{path} mixes decimal marks: {evidence['.']!r} and {evidence[',']!r}.")
    if "." in evidence or "," in evidence or "either" not in evidence:
        return "," if "," in evidence else "."
    # Commas separate cells only where the point is the decimal mark.
    if table.delimiter == ",":
        return "."
    # Three decimals throughout are usual in a text file, but not 987 beside 1.052.
    if table.delimiter not in (";", None) and not any(
        _may_be_grouped([unflagged(cell) for cell in column.cells if not missing.has(cell)])
        for column in table.columns.values()
        if column.codes is not None
    ):
        return "."
    raise DataError(
        f"{path}: {evidence['either']!r} could have a decimal mark or a thousands separator. Set "
        "decimal='.' or decimal=',' in lfi.read_table or in the project file."
    )


def _has_mark(cell: Any) -> bool:
    return isinstance(cell, str) and ("." in cell or "," in cell)


def _may_be_grouped(cells: list[Any]) -> bool:
    numbers = [cell for cell in cells if looks_numeric(cell)]
    return any("," in n for n in numbers) or len({"." in n for n in numbers}) > 1
