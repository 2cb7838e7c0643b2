"""Tests of a fit's sum of squared residuals."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from ..errors import ProblemError, at_least, fraction, whole_number


@dataclass(frozen=True)
class FitTest:
    """``valid`` is true exactly where the sum of squared residuals is at most ``bound``."""

    statistic: float
    p_value: float
    valid: bool
    bound: float


def f_test(observed: Any, fitted: Any, n_parameters: int, alpha: float = 0.1) -> FitTest:
    """Whether a model with ``n_parameters`` fits better than a constant. Gaps are skipped.

    That is a low bar, which a wrong model often clears: see :func:`lack_of_fit_test`.
    """
    from lfi_surrogates.diagnostics import goodness

    values, (model,) = paired(observed, [fitted], "fitted")
    n, k = values.size, _degrees(values.size, n_parameters)
    constant = float(((values - values.mean()) ** 2).sum())
    ssr = float(((values - model) ** 2).sum())
    if not np.ptp(values):
        raise ProblemError("The F-test is undefined for observations that are all the same.")
    critical = goodness.f_critical(n, k, fraction("alpha", alpha))
    return FitTest(*goodness.against_constant(ssr, constant, n, k, critical, 0)[:4])


def f_test_power(n: int, n_parameters: int, noncentrality: float, alpha: float = 0.1) -> float:
    """The chance that :func:`f_test` finds a model valid, from the non-central F distribution."""
    from lfi_surrogates.diagnostics import goodness

    k = _degrees(whole_number("n", n), n_parameters)
    at_least("noncentrality", noncentrality, 0)
    critical = goodness.f_critical(n, k, fraction("alpha", alpha))
    return goodness.f_power(n, k, noncentrality, critical)


def lack_of_fit_test(observed: Any, runs: Any, alpha: float = 0.1, margin: float = 1.0) -> FitTest:
    """Whether the data could be one more of ``runs``, a row a replication.

    The statistic is the data's sum of squares about the runs' mean, over that of a run. The fit
    is valid unless that is significantly above ``margin``.
    """
    from lfi_surrogates.diagnostics import goodness

    values, table = paired(observed, runs, "each run")
    if len(table) < 4 or not np.ptp(table, axis=0).any():
        raise ProblemError("The lack-of-fit test needs at least 4 runs of a model with noise.")
    at_least("margin", margin, 1)
    return FitTest(*goodness.lack_of_fit(values, table, fraction("alpha", alpha), margin)[:4])


def _degrees(n: int, n_parameters: int) -> int:
    k = whole_number("n_parameters", n_parameters)
    if k == 1:
        raise ProblemError("The F-test is undefined for n_parameters=1: a constant has one too.")
    if n <= k:
        raise ProblemError(
            f"The F-test is undefined unless there are more observations ({n}) than "
            f"parameters ({k})."
        )
    return k


def paired(observed: Any, rows: Any, what: str) -> tuple[np.ndarray, np.ndarray]:
    try:
        values, table = np.asarray(observed, float), np.asarray(rows, float)
    except (TypeError, ValueError) as error:
        raise ProblemError(f"observed and {what} must be arrays of numbers: {error}.") from None
    if table.shape[1:] != values.shape:
        raise ProblemError(f"observed has shape {values.shape}, but {what} has {table.shape[1:]}.")
    seen = ~np.isnan(values)
    if not (np.isfinite(values[seen]).all() and np.isfinite(table[:, seen]).all()):
        raise ProblemError(f"observed and {what} must be finite wherever there is an observation.")
    return values[seen], table[:, seen]
