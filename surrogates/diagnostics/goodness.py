"""Tests of whether a fit is good enough, each with the sum of squares at which it flips."""

from typing import NamedTuple

import numpy as np
from scipy import stats


class Test(NamedTuple):
    statistic: float
    p_value: float
    valid: bool
    bound: float
    power: float


def f_power(n: int, k: int, noncentrality: float, critical: float) -> float:
    if not noncentrality:
        return float(stats.f.sf(critical, k - 1, n - k))
    return float(stats.ncf.sf(critical, k - 1, n - k, noncentrality))


def against_constant(
    ssr: float, constant_ssr: float, n: int, k: int, critical: float, noncentrality: float
) -> Test:
    """The extra sum-of-squares test of a model with ``k`` values against the data's mean."""
    bound = constant_ssr / (1 + critical * (k - 1) / (n - k))
    statistic = (n - k) / (k - 1) * (constant_ssr - ssr) / ssr if ssr else np.inf
    p_value = float(stats.f.sf(statistic, k - 1, n - k))
    power = f_power(n, k, noncentrality, critical)
    return Test(statistic, p_value, bool(ssr <= bound), bound, power)


def f_critical(n: int, k: int, alpha: float) -> float:
    return float(stats.f.isf(alpha, k - 1, n - k))


def bic_critical(n: int, k: int) -> float:
    """The F at which the model's BIC equals the constant's."""
    return float((n ** ((k - 1) / n) - 1) * (n - k) / (k - 1))


def confidence_region(
    ssr: float, least_ssr: float, n: int, k: int, alpha: float, noncentrality: float
) -> Test:
    """Whether a fit lies in the confidence region around the least-squares one."""
    critical = float(stats.f.isf(alpha, k, n - k))
    statistic = max(ssr - least_ssr, 0.0) / k / max(least_ssr / (n - k), 1e-300)
    bound = least_ssr * (1 + k / (n - k) * critical)
    power = float(stats.ncf.sf(critical, k, n - k, noncentrality))
    return Test(statistic, float(stats.f.sf(statistic, k, n - k)), bool(ssr <= bound), bound, power)


def lack_of_fit(
    observed: np.ndarray, runs: np.ndarray, alpha: float, margin: float, ratio: float = 3.0
) -> Test:
    """Whether the data is no farther from the runs' mean than ``margin`` times one more run is.

    The statistic is that ratio of sums of squares. Outputs that move together, or differ in
    variance, count as fewer (Satterthwaite). The power is that against a true ratio of ``ratio``.
    """
    count = len(runs)
    centred = runs - runs.mean(axis=0)
    products = centred @ centred.T / (count - 1)
    pure = np.trace(products)
    # Unbiased estimates of tr(Σ²) and of tr(Σ)², for Gaussian noise.
    correction = (count - 1) ** 2 / ((count - 2) * (count + 1))
    squares = correction * ((products**2).sum() - pure**2 / (count - 1))
    freedom = float(np.clip(pure**2 / max(squares, 1e-300) - 2 / (count - 1), 1, observed.size))
    law, expected = stats.f(freedom, freedom * (count - 1)), pure * (1 + 1 / count)
    ssr, critical = float(((observed - runs.mean(axis=0)) ** 2).sum()), margin * law.isf(alpha)
    statistic, bound = float(ssr / expected), float(expected * critical)
    p_value, power = float(law.sf(statistic / margin)), float(law.sf(critical / ratio))
    return Test(statistic, p_value, ssr <= bound, bound, power)
