"""Several measurements at one time, as their mean and its standard error."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from .names import find_name

ERRORS, SIZES = "sd of ", "size of "  # before a target's name, for a column that lfi made

REPEATED = (
    "Rows of one time are taken for several measurements: their mean is fitted, with a standard "
    "error from their scatter or their sd=. With out_of= they are added up."
)
POWERS = (0.0, 0.5, 1.0)  # of the value, to which a measurement's scatter may be in proportion
ODDS = (2.0, 0.0, 0.0)  # their log prior odds


class Precision(NamedTuple):
    """For some targets their standard errors, or what they are out of: a column, or a number."""

    errors: Mapping[str, Any]
    sizes: Mapping[str, Any]


def combined(
    values: Mapping[str, np.ndarray], cells: np.ndarray, precision: Precision
) -> dict[str, np.ndarray]:
    """A row a cell. Counts add up with their sizes, and other values are averaged."""

    def beside(name: str, given: Mapping[str, Any]) -> np.ndarray | None:
        other = given.get(find_name(name, given) or "")
        other = values.get(find_name(other, values) or "") if isinstance(other, str) else other
        fits = other is not None and np.shape(other) in ((), values[name].shape)
        return np.broadcast_to(np.asarray(other, float), values[name].shape) if fits else None

    merged, derived = {}, {}
    texts = [column for given in precision for column in given.values() if isinstance(column, str)]
    apart = {find_name(column, values) for column in texts}
    for name, rows in values.items():
        if (sizes := beside(name, precision.sizes)) is not None:
            merged[name] = totals(rows, cells)
            column = precision.sizes[find_name(name, precision.sizes) or ""]
            title = find_name(column, values) if isinstance(column, str) else None
            unknown = np.isnan(merged[name])[cells]  # a size alone serves the forecast
            counted = np.where(np.isnan(rows) > unknown, np.nan, sizes)
            derived[title or SIZES + name] = totals(counted, cells)
        else:
            merged[name], sd = averaged(rows, cells, beside(name, precision.errors))
            derived |= {} if sd is None or name in apart else {ERRORS + name: sd}
    return merged | derived


def totals(values: np.ndarray, cells: np.ndarray) -> np.ndarray:
    """The sum of each cell's rows, and NaN where all are."""
    sums, counts = np.zeros((2, cells.max() + 1, *values.shape[1:]))
    np.add.at(sums, cells, np.nan_to_num(values))
    np.add.at(counts, cells, ~np.isnan(values))
    return np.where(counts > 0, sums, np.nan)


def averaged(
    values: np.ndarray, cells: np.ndarray, sd: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray | None]:
    """Each cell's mean, and its standard error: from ``sd``, or from the scatter in all cells."""
    given = np.where(np.isnan(values), np.nan, 1.0)
    if sd is not None and (sd[given == 1] > 0).all():
        precision = totals(given / sd**2, cells)
        return totals(values / sd**2, cells) / precision, precision**-0.5
    counts = totals(given, cells)
    means = totals(values, cells) / counts
    squares, several = totals((values - means[cells]) ** 2, cells), counts > 1
    if squares[several].sum() <= 1e-24 * np.nansum(means**2):
        return means, None
    freedom, sizes = counts[several] - 1, np.abs(means) + 0.01 * np.nanmean(np.abs(means))
    fits = []
    for power, odds in zip(POWERS, ODDS, strict=True):
        shape = (sizes + (not sizes[several].all())) ** (2 * power)
        variance = shape * (squares / shape)[several].sum() / freedom.sum()
        fits.append((odds - freedom @ np.log(variance[several]) / 2, variance))
    return means, np.sqrt(max(fits, key=lambda fit: fit[0])[1] / counts)
