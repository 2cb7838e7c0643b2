"""Which fits are acceptable."""

import numpy as np
from scipy import stats

from ...problem.objective import Objective
from ..interface.evaluation import Evaluation
from .settings import Settings

ALPHA = 0.05


class Rule:
    """A loss threshold, or the paper's rule: the observation lies in the 95% confidence interval
    of the mean. For many outputs, each interval is widened so that 95% holds for all at once
    (Bonferroni), whatever their correlation."""

    def __init__(self, settings: Settings, objective: Objective) -> None:
        self.objective, self.max_loss = objective, settings.max_loss
        self._data_share = 1 / settings.observed_runs if settings.observed_runs else 0.0

    def critical(self, runs: int) -> float:
        return float(stats.t.isf(ALPHA / 2 / self.objective.values.size, max(runs - 1, 1)))

    def error(self, sd: np.ndarray, runs: int) -> np.ndarray:
        """The standard error of the difference between the data and the mean of ``runs``."""
        rounding = 1e-9 * np.maximum(np.abs(self.objective.values), 1e-9)
        return np.asarray(np.maximum(sd * np.sqrt(1 / runs + self._data_share), rounding))

    def excess(self, evaluation: Evaluation) -> float:
        """Above zero for a fit that is not acceptable: by loss, or by standard errors."""
        if not evaluation.ok:
            return np.inf
        if self.max_loss is not None:
            return evaluation.loss - self.max_loss
        vectors = evaluation.vectors
        errors = self.error(vectors.std(axis=0, ddof=len(vectors) > 1), len(vectors))
        z = np.abs(vectors.mean(axis=0) - self.objective.values) / errors
        return float(z.max() - self.critical(len(vectors)))

    def describe_miss(self, evaluation: Evaluation) -> str:
        if self.max_loss is not None:
            return f"The nearest has a loss of {evaluation.loss:.4g}, above {self.max_loss:g}."
        critical = self.critical(len(evaluation.vectors))
        return (
            f"The nearest, with a loss of {evaluation.loss:.4g}, is "
            f"{self.excess(evaluation) + critical:.3g} standard errors from the data, where "
            f"{critical:.3g} are allowed. If the data is one run's worth, pass observed_runs=1; or "
            "set max_loss."
        )
