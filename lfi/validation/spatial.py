"""Comparing maps. A cell has no data where it is NaN, masked, or equal to ``nodata``."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..errors import ProblemError, finite_number, must_be, whole_number


@dataclass(frozen=True, eq=False)
class MultiResolutionFit:
    total: float
    by_window: np.ndarray
    windows: np.ndarray


@dataclass(frozen=True, eq=False)
class Roc:
    auc: float
    false_positive_rate: np.ndarray
    true_positive_rate: np.ndarray
    thresholds: np.ndarray


@dataclass(frozen=True, eq=False)
class Confusion:
    """``matrix`` counts cells: observed classes × simulated ones."""

    matrix: pd.DataFrame
    accuracy: float
    kappa: float


def _read(grid: Any, nodata: float | None) -> np.ndarray:
    try:
        values = np.ma.filled(np.ma.asarray(grid).astype(float), np.nan)
    except (TypeError, ValueError):
        raise must_be("A map", "an array of numbers", grid) from None
    return np.where(values == nodata, np.nan, values)


def _cells(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """Where both maps have data."""
    if a.shape != b.shape:
        raise ProblemError(f"The maps must have one shape, got {a.shape} and {b.shape}.")
    if not (known := ~np.isnan(a + b)).any():
        raise ProblemError("The maps have no cell in which both have data.")
    return np.asarray(known)


def multi_resolution_fit(
    map_a: Any,
    map_b: Any,
    k: float = 0.1,
    *,
    nodata: float | None = None,
    windows: Sequence[int] | None = None,
) -> MultiResolutionFit:
    """Costanza's fit of two maps of classes, which gives credit for near misses.

    A w × w window slides one cell at a time, and scores the share of its cells that could be
    matched by rearranging them. The total weighs window w by exp(−k(w − 1)). ``windows`` are by
    default all that fit. The result has ``total``, ``by_window`` and ``windows``.
    """
    a, b = _read(map_a, nodata), _read(map_b, nodata)
    known = _cells(a, b)
    classes = np.union1d(a[known], b[known])
    if a.ndim != 2 or classes.size > 1000:
        raise ProblemError(
            f"A map must have 2 dimensions and at most 1,000 classes, got {a.ndim} and "
            f"{classes.size:,}."
        )
    return _fit([(a == c).astype(np.int64) - (b == c) for c in classes], known, k, windows)


def _fit(
    differences: Sequence[np.ndarray], known: np.ndarray, k: float, windows: Sequence[int] | None
) -> MultiResolutionFit:
    """From each class's surplus in each cell.

    Summed-area tables make a window linear in the cells.
    """
    windows = range(1, min(known.shape) + 1) if windows is None else windows
    sizes = np.array([whole_number("Each window", w) for w in windows])
    if not sizes.size or sizes.max() > min(known.shape) or finite_number("k", k) < 0:
        raise ProblemError(f"windows must be from 1 to {min(known.shape)}, and k zero or more.")
    counts, *tables = (
        np.pad(np.where(known, layer, 0).cumsum(0).cumsum(1), (1, 0))
        for layer in (known, *differences)
    )

    def sums(table: np.ndarray, w: int) -> np.ndarray:
        return np.asarray(table[w:, w:] - table[:-w, w:] - table[w:, :-w] + table[:-w, :-w])

    unmatched = np.array([sum(np.abs(sums(t, w)).sum() for t in tables) for w in sizes])
    fits = 1 - unmatched / [2 * sums(counts, w).sum() for w in sizes]
    total = np.average(fits, weights=np.exp(-k * (sizes - sizes.min())))
    return MultiResolutionFit(float(total), fits, sizes)


def multi_resolution_loss(
    name: str, k: float = 0.1, *, nodata: float | None = None, windows: Sequence[int] | None = None
) -> Callable[[Any, Any], float]:
    """A loss: one minus the fit of the output ``name`` to the observed map of that name.

    A loss sees the mean over replications, and a mean of class numbers means nothing. So the output
    is a map of 0 and 1, or has a layer of 0 and 1 for each class, from class 0 up.
    """

    def loss(outputs: Any, observed: Any) -> float:
        seen, made = _read(observed[name], nodata), np.asarray(outputs[name])
        if made.ndim == 2:
            if np.nanmax(seen) > 1:
                raise ProblemError(
                    f"With more than two classes, output {name!r} needs a layer for each."
                )
            made = np.array([1 - made, made])
        surpluses = [layer - (seen == c) for c, layer in enumerate(made)]
        return 1 - _fit(surpluses, _cells(seen, made[0]), k, windows).total

    return loss


def roc(observed: Any, score: Any, *, nodata: float | None = None) -> Roc:
    """How well ``score`` ranks the cells where ``observed`` is 1 above those where it is 0.

    The result has ``auc``, ``false_positive_rate``, ``true_positive_rate`` and ``thresholds``.
    """
    from sklearn import metrics

    truth, values = _read(observed, nodata), _read(score, None)
    known = _cells(truth, values)
    if (classes := np.unique(truth[known]).tolist()) != [0, 1]:
        raise must_be("The observed classes", "both 0 and 1, and no others", classes)
    false, true, thresholds = metrics.roc_curve(truth[known], values[known])
    return Roc(float(metrics.auc(false, true)), false, true, thresholds)


def confusion(observed: Any, simulated: Any, *, nodata: float | None = None) -> Confusion:
    """The confusion ``matrix``, ``accuracy`` and Cohen's ``kappa`` (NaN for a single class)."""
    a, b = _read(observed, nodata), _read(simulated, nodata)
    known = _cells(a, b)
    classes = np.union1d(a[known], b[known])
    if (classes % 1).any():
        raise ProblemError("Classes must be whole numbers. Is one map a mean over runs?")
    matrix = pd.crosstab(
        a[known].astype(int), b[known].astype(int), rownames=["observed"], colnames=["simulated"]
    )
    matrix = matrix.reindex(index=classes.astype(int), columns=classes.astype(int), fill_value=0)
    shares = matrix.to_numpy() / known.sum()
    accuracy, chance = float(np.trace(shares)), float(shares.sum(axis=0) @ shares.sum(axis=1))
    return Confusion(matrix, accuracy, (accuracy - chance) / (1 - chance) if chance < 1 else np.nan)
