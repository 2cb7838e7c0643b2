"""The tests that ``meta`` puts each component to."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...problem.objective import Objective
from ..interface.evaluation import Evaluation

TESTS = ("f-test", "bic", "confidence-region", "lack-of-fit")
FIGURES = ("statistic", "p_value", "power", "bound")
NONCENTRALITY = 20.0  # at which the paper states its powers


@dataclass(frozen=True)
class Fit:
    """What a test gets. Values are scaled by the roots of the outputs' weights.

    Attributes:
        observed: The observed points.
        runs: A row for each run on a fresh seed.
        n_parameters: How many values were fitted.
        least_ssr: The sum of squared residuals of the component's own best fit.
        constant_ssr: That of a constant for each output.
    """

    observed: np.ndarray
    runs: np.ndarray
    n_parameters: int
    least_ssr: float
    constant_ssr: float
    alpha: float

    @property
    def ssr(self) -> float:
        return float(((self.observed - self.runs.mean(axis=0)) ** 2).sum())


Test = str | Callable[[Fit], Any]


def scaled(objective: Objective, vectors: np.ndarray) -> np.ndarray:
    """Points in the units in which the loss weighs them."""
    return np.asarray(vectors * np.sqrt(objective.weights) / objective.scale(objective.values))


def ssr(objective: Objective, evaluation: Evaluation) -> float:
    if not evaluation.vectors.size:
        return np.inf
    return float((scaled(objective, evaluation.vectors.mean(axis=0) - objective.values) ** 2).sum())


def make_fit(
    objective: Objective, evaluation: Evaluation, count: int, alpha: float, least: float = np.inf
) -> Fit | None:
    """None where there are no observed points to test."""
    if not evaluation.vectors.size:
        return None
    squared = scaled(objective, np.ones(objective.values.size)) ** 2
    # Outputs that are single numbers share one constant, or they would fit themselves exactly.
    groups = np.zeros(objective.values.size, int)
    for i, where in enumerate(objective.slices.values(), 1):
        groups[where] = i * (where.stop - where.start > 1)
    totals = np.maximum(np.bincount(groups, squared), 1e-300)
    means = np.bincount(groups, squared * objective.values) / totals
    constant = float(squared @ (objective.values - means[groups]) ** 2)
    observed, runs = scaled(objective, objective.values), scaled(objective, evaluation.vectors)
    return Fit(observed, runs, count, min(least, ssr(objective, evaluation)), constant, alpha)


def apply_tests(tests: Sequence[Test], fit: Fit | None, margin: float) -> list[dict[str, Any]]:
    """A row for each test. One that is undefined has ``valid`` None, and the reason."""
    rows = []
    for test in tests:
        name = test if isinstance(test, str) else getattr(test, "__name__", "custom")
        outcome = "it has no observed points" if fit is None else _apply(test, fit, margin)
        figures = {key: float(getattr(outcome, key, np.nan)) for key in FIGURES}
        valid, why = (None, outcome) if isinstance(outcome, str) else (bool(outcome.valid), "")
        rows.append({"test": name, "valid": valid, **figures, "undefined": why})
    return rows


def _apply(test: Test, fit: Fit, margin: float) -> Any:
    from lfi_surrogates.diagnostics import goodness

    if callable(test):
        return test(fit)
    n, k = fit.observed.size, fit.n_parameters
    if test == "lack-of-fit":
        if len(fit.runs) < 4 or not np.ptp(fit.runs, axis=0).any():
            return "it needs at least 4 runs of a model with noise"
        return goodness.lack_of_fit(fit.observed, fit.runs, fit.alpha, margin)
    if n <= k:
        return f"it needs more observations ({n}) than fitted values ({k})"
    if test == "confidence-region":
        return goodness.confidence_region(fit.ssr, fit.least_ssr, n, k, fit.alpha, NONCENTRALITY)
    if k < 2:
        return "it needs at least two fitted values"
    if not fit.constant_ssr > 1e-24 * (fit.observed**2).sum():
        return "the data is constant"
    critical = (
        goodness.bic_critical(n, k) if test == "bic" else goodness.f_critical(n, k, fit.alpha)
    )
    return goodness.against_constant(fit.ssr, fit.constant_ssr, n, k, critical, NONCENTRALITY)


def decisive(rows: list[dict[str, Any]]) -> dict[str, Any]:
    """The test that settles the verdict: one that fails, or else the last that is defined."""
    return min(reversed(rows), key=lambda row: {False: 0, True: 1, None: 2}[row["valid"]])


def blame(valid: dict[str, bool | None]) -> tuple[list[str], str]:
    """What is at fault, and a sentence that says so."""
    agents = {name: ok for name, ok in valid.items() if name != "whole"}
    if wrong := [name for name, ok in agents.items() if ok is False]:
        names = ", ".join(map(repr, wrong))
        said = f"At fault: {names}, whose own model does not fit its own data. Mend that first."
        return wrong, said
    if valid["whole"] is False and agents and all(agents.values()):
        return ["environment"], (
            "The agents are valid and the whole model is not, so the environment's structure is at "
            "fault, unless the budget was too small to fit it."
        )
    if valid["whole"] is False:
        return ["whole"], "The whole model is not valid, and no tested component narrows that down."
    if untested := [name for name, ok in valid.items() if ok is None]:
        return [], f"No test could be applied to {', '.join(map(repr, untested))}."
    return [], "Every component and the whole model are valid."
