"""A forecast from any runs: their mean, with the data's errors about it carried on."""

import numpy as np

from .ar1 import AR1PlusNoise
from .series import Scale

PILED = 0.05  # the share of the runs that must meet at their highest value, for it to be a cap
BAND_SDS = 3.29  # the width of a normal 90% interval


def anchored(
    data: np.ndarray,
    runs: np.ndarray,
    count: int,
    rng: np.random.Generator,
    band: np.ndarray | None = None,
) -> np.ndarray:
    """Later steps × ``count`` paths: the mean run, with the data's errors about it carried on.

    They are at least as wide as the runs' own futures, forecast in the same way.

    Args:
        data: One series, with NaN at gaps.
        runs: Steps × runs, which go on past it.
        band: Later steps × 2: the range of 90% of runs whose parameters differ, if there are any.
    """
    past, seen, mean = len(data), data[~np.isnan(data)], runs.mean(axis=1, keepdims=True)
    both = np.column_stack([data, runs[:past]])
    whole, low = not (seen % 1).any(), min(seen.min(), np.nanmin(runs))
    if np.allclose(seen, mean[:past][~np.isnan(data), 0], 1e-12, 0):  # no errors to go by
        return np.asarray(runs[past:, rng.integers(runs.shape[1], size=count)])
    fits = []
    for scale in _scales(seen, runs, whole, low):
        errors = AR1PlusNoise(scale(both) - scale(mean[:past]))
        slopes = np.log(scale.slope(data[errors.rows]))
        fits.append((errors.log_evidence + errors.weights @ slopes, scale, errors))
    _, scale, errors = max(fits, key=lambda fit: fit[0])
    steps, location = len(runs) - past, scale(mean[past:])
    later = errors.draw(steps, count, rng)
    apart = scale(runs[past:]) - location
    run_errors = apart - errors.expected(steps)[:, 1:]
    if runs.shape[1] >= 3:
        theirs = run_errors.var(axis=1, ddof=1, keepdims=True) + 1e-300
        # Few runs would often seem to be wider by chance.
        lacking = 1 - later.var(axis=1, keepdims=True) * (1 + 3 / runs.shape[1]) / theirs
        mixed = (run_errors - run_errors.mean(axis=1, keepdims=True)) @ rng.normal(
            size=(runs.shape[1], count)
        )
        later += np.sqrt(lacking.clip(0) / (runs.shape[1] - 1)) * mixed
    if band is not None:
        doubt = np.nan_to_num(np.diff(scale(band)) / BAND_SDS) ** 2
        doubt -= apart.var(axis=1, keepdims=True)
        later += np.sqrt(doubt.clip(0)) * rng.normal(size=count)
    paths = within_reason(scale.back(location + later), seen, runs)
    if (np.diff(seen) >= 0).all() and len(seen) >= 8 and (np.diff(runs, axis=0) >= 0).all():
        paths = np.maximum.accumulate(np.maximum(paths, seen[-1]), axis=0)  # a running total
    return np.asarray(paths.round() if whole and not (runs % 1).any() else paths)


def _scales(seen: np.ndarray, runs: np.ndarray, whole: bool, low: float) -> list[Scale]:
    high = max(np.abs(seen).max(), np.nanmax(np.abs(runs)))
    plain = Scale(1, 0.0, -1e3 * high, 1e3 * high)
    if low < 0 or not seen.any() or len(seen) < 5:
        return [plain]
    shift = 1.0 if whole else 0.0 if low > 0 else seen[seen > 0].min() / 2
    return [plain, *(Scale(p, shift, low / 30, 1e3 * high) for p in (0.5, 0))]


def within_reason(paths: np.ndarray, seen: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """No sign that neither the data nor a run had, and no value so wild that it sets the mean."""
    low, high = min(seen.min(), np.nanmin(runs)), max(seen.max(), np.nanmax(runs))
    reach = 3 * (high - low) + (0 if (seen % 1).any() else 3)
    least = max(low - reach, 0) if low >= 0 else low - reach
    is_share = low >= 0 and 0.9 < high <= 1 and len(set(seen)) > 2
    return np.asarray(paths.clip(least, 1 if is_share else high + reach))


def under_ceilings(paths: np.ndarray, seen: np.ndarray, runs: np.ndarray) -> np.ndarray:
    """``paths`` (later steps × paths) within what caps the runs, such as the number of agents.

    A value or a total is capped where several runs reach the highest, and none gets beyond.
    """

    def ceiling(highest: np.ndarray, data: float) -> float:
        piled = (highest == highest.max()).sum() >= max(PILED * len(highest), 4)
        return float(highest.max()) if piled and data <= highest.max() else np.inf

    paths = np.minimum(paths, ceiling(runs.max(axis=0), seen.max()))
    if runs.min() >= 0 and (most := ceiling(runs.sum(axis=0), seen.sum())) < np.inf:
        sums = np.minimum(paths.cumsum(axis=0), most - seen.sum())
        paths = np.diff(sums, axis=0, prepend=0)
    return np.asarray(paths)
