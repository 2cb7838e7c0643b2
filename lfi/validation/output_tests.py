"""Tests of one output against its replications.

A series' points are not independent, so each test compares one statistic of the whole series with
that statistic's distribution over runs.
"""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import ProblemError, fraction, positive
from .fit_tests import paired


@dataclass(frozen=True)
class OutputTest:
    """``valid`` is true where the data passes the test."""

    statistic: float
    p_value: float
    valid: bool


def _as_one_more(observed: float, runs: np.ndarray, alpha: float) -> OutputTest:
    from scipy import stats

    if len(runs) < 2:
        raise ProblemError("The test needs at least 2 runs.")
    sd = runs.std(ddof=1) * np.sqrt(1 + 1 / len(runs)) + 1e-12 * abs(observed) + 1e-300
    with np.errstate(over="ignore"):
        statistic = float((observed - runs.mean()) / sd)
    p_value = float(2 * stats.t.sf(abs(statistic), len(runs) - 1))
    return OutputTest(statistic, p_value, p_value >= fraction("alpha", alpha))


def mean_test(observed: Any, runs: Any, alpha: float = 0.05) -> OutputTest:
    """Whether the series' mean could be that of one more of ``runs``, a row a replication."""
    values, table = paired(observed, runs, "each run")
    return _as_one_more(values.mean(), table.mean(axis=1), alpha)


def variance_test(observed: Any, runs: Any, alpha: float = 0.05) -> OutputTest:
    """The same for its variance over time, whose cube root is near normal."""
    values, table = paired(observed, runs, "each run")
    return _as_one_more(np.cbrt(values.var()), np.cbrt(table.var(axis=1)), alpha)


def distribution_test(sample: Any, runs: Any, alpha: float = 0.05) -> OutputTest:
    """Whether a sample over agents could be one more of ``runs``.

    The statistic is its Wasserstein distance from the pooled runs, and the p-value its rank among
    the runs' own distances, so 19 runs are the fewest that can reject at 0.05. Larger samples are
    thinned to the size of the smallest.
    """
    samples = [np.asarray(values, float).ravel() for values in (sample, *runs)]
    samples = [values[~np.isnan(values)] for values in samples]
    if len(samples) < 3 or not (size := min(map(len, samples))):
        raise ProblemError("The test needs a sample and at least 2 runs, none of them empty.")
    rng = np.random.default_rng(0)
    table = np.sort([rng.permutation(values)[:size] for values in samples])
    distances = np.abs(table - (table.sum(axis=0) - table) / (len(table) - 1)).mean(axis=1)
    p_value = float(np.mean(distances >= distances[0]))
    return OutputTest(float(distances[0]), p_value, p_value > fraction("alpha", alpha))


def equivalence_test(runs_a: Any, runs_b: Any, margin: float, alpha: float = 0.05) -> OutputTest:
    """Whether two sets of runs have means within ``margin`` of each other at every point.

    Two one-sided Welch tests. Unlike the lack of a significant difference, too few runs make it
    fail, not pass. The statistic is the largest difference that cannot be ruled out.
    """
    from scipy import stats

    positive("margin", margin)
    gap, error, freedom = welch(runs_a, runs_b)
    with np.errstate(over="ignore"):
        p_value = float(stats.t.sf((margin - gap) / error, freedom).max())
    at_most = gap + stats.t.isf(fraction("alpha", alpha), freedom) * error
    return OutputTest(float(at_most.max()), p_value, p_value < alpha)


def share_held(observed: np.ndarray, runs: np.ndarray, level: float = 0.9) -> float:
    """The share of the points in the prediction interval for one more of the runs × points."""
    from scipy import stats

    reach = stats.t.ppf((1 + level) / 2, len(runs) - 1) * np.sqrt(1 + 1 / len(runs))
    return float(np.mean(np.abs(runs.mean(axis=0) - observed) <= reach * runs.std(axis=0, ddof=1)))


def welch(runs_a: Any, runs_b: Any) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """At each point: the gap between the means, its standard error, and the degrees of freedom."""
    a, b = np.asarray(runs_a, float), np.asarray(runs_b, float)
    if a.shape[1:] != b.shape[1:] or min(a.ndim and len(a), b.ndim and len(b)) < 2:
        raise ProblemError(
            f"Each side needs 2 or more runs of one shape, got {a.shape} and {b.shape}."
        )
    va, vb = (runs.var(axis=0, ddof=1) / len(runs) + 1e-150 for runs in (a, b))
    freedom = (va + vb) ** 2 / (va**2 / (len(a) - 1) + vb**2 / (len(b) - 1))
    return np.abs(a.mean(axis=0) - b.mean(axis=0)), np.sqrt(va + vb), freedom
