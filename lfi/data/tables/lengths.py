"""Tables that list years, quarters and months together, of which the user chooses one."""

from collections import Counter
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from ...errors import DataError
from .cells import Cells
from .choice import Where
from .dates import is_time_label
from .periods import LENGTHS, may_name_time, period_of


def length_key(table: Cells) -> str:
    """The key of ``where=`` that chooses the length, which no column of something else has."""
    taken = next((c for name, c in table.columns.items() if name.casefold() == "period"), None)
    return "period" if taken is None or is_time_label(taken.cells[0]) else "period length"


def pop_length(where: Where, table: Cells) -> str | None:
    key = length_key(table)
    if len(where.get(key, ())) == 1 and where[key][0] in LENGTHS:
        return str(where.pop(key)[0])
    return None


def of_length(labels: Sequence[str], wanted: str | None, key: str, where: str) -> np.ndarray:
    """Which labels have the length that is wanted. With none wanted, all must have the same."""
    periods = [period_of(label) for label in labels]
    lengths = [period.length if period else "day" for period in periods]
    counts = Counter(length for label, length in zip(labels, lengths, strict=True) if label)
    present = [length for length in LENGTHS if counts[length]]
    if wanted is not None and wanted not in present:
        raise DataError(f"{where} has no period of a {wanted}, only of a {' or a '.join(present)}.")
    if wanted is None and len(set(present) - {"day"}) > 1:
        shown = ", ".join(f"{n!r} such as {labels[lengths.index(n)]!r}" for n in present)
        raise DataError(
            f"{where} mixes periods of several lengths: {shown}. Choose one, as in "
            f"where={{{key!r}: {present[-1]!r}}}."
        )
    return np.array([wanted in (None, length) for length in lengths])


def rows_of_length(table: Cells, wanted: str | None, path: Path) -> Cells:
    for place, (name, column) in enumerate(table.columns.items()):
        if (place and not may_name_time(name)) or (column.codes is None and wanted is None):
            continue
        # Periods of one length are not searched through: there may be millions of dates.
        if wanted is None and not any(period_of(str(cell)) for cell in column.cells[[0, -1]]):
            continue
        labels = column.texts()
        if all(is_time_label(label) for label in labels if label):
            keep = of_length(labels, wanted, length_key(table), f"{path}, column {name!r}")
            return table if keep.all() else table.take(column.spread(keep))
    if wanted is not None:
        raise DataError(f"{path} has no column of periods from which to choose a {wanted}.")
    return table
