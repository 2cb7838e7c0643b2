"""The paper's four scenarios: total sales from the sales so far."""

from functools import cache
from typing import Any

import numpy as np

import lfi

from .model import TRUTH, WEEKS, simulate

PAPER_SALES = {70: 24.4, 105: 63.8, 140: 86.5, 175: 99.0, 7 * WEEKS: 124.0}
REAL_SYSTEM_RUNS = 1000


@cache
def _real_system() -> np.ndarray:
    return np.asarray(
        np.mean([simulate({}, seed)["sales"] for seed in range(REAL_SYSTEM_RUNS)], axis=0)
    )


def total_sales(outputs: dict[str, Any]) -> float:
    return float(outputs["sales"][-1])


def problem(days: int = 70) -> lfi.Problem:
    """One observation: sales to date after 70, 105, 140 or 175 days, as a mean of 1,000 runs."""
    if days not in list(PAPER_SALES)[:4]:
        raise lfi.ProblemError(f"days must be 70, 105, 140 or 175, got {days!r}.")
    parameters = {
        "liking": lfi.Real(55, 95),
        "disliking": lfi.Real(-95, -55),
        "criterion": lfi.Real(45, 85),
        "exposure": lfi.Real(0.05, 0.5),
        "talk": lfi.Real(0.02, 0.3),
        "forgetting": lfi.Real(0, 0.03),
    }
    weeks = np.arange(1, WEEKS + 1)
    observed = {"week": weeks, "sales": np.where(weeks == days // 7, _real_system(), np.nan)}
    return lfi.Problem(
        simulate, parameters, observed, truth=TRUTH, name=f"word of mouth, {days} days"
    )
