"""Residuals by step, on which the dynamic method weighs its candidates."""

from collections.abc import Sequence

import numpy as np

from lfi_surrogates.likelihood import log_likelihood

from ...problem.objective import Objective
from ..interface.evaluation import Evaluation
from ..shared.scales import output_sizes

ACCUMULATES = 0.7  # the variance of increments over that of levels: 2 for noise, 0 for a walk


class StepResiduals:
    """Errors at each step: on levels, or on increments for outputs that accumulate.

    An error in a stock, such as wealth or a price index, is mostly the fault of earlier steps.
    """

    def __init__(self, objective: Objective, steps: int) -> None:
        self._objective, self._steps = objective, steps
        self._timed = objective.step >= 0
        self._series = {n: w for n, w in objective.slices.items() if self._timed[w].all()}
        self._before = np.full(objective.values.size, -1)  # the point that an increment starts from
        self._scale = output_sizes(objective)
        self.increments: list[str] = []

    def usable(self, evaluations: Sequence[Evaluation]) -> bool:
        return bool(self._series) and all(e.vectors.size for e in evaluations)

    def choose(self, evaluations: Sequence[Evaluation], mode: str) -> None:
        """Decide for each output, from candidates whose values were drawn anew at each step."""
        means = np.array([e.vectors.mean(axis=0) for e in evaluations])
        deviations = means - (means.mean(axis=0) if len(means) > 1 else self._objective.values)
        for name, where in self._series.items():
            before = self._objective.previous(name)
            later = np.flatnonzero(before >= 0) + where.start
            if not later.size:
                continue
            changes = deviations[:, later] - deviations[:, before[before >= 0]]
            ratio = changes.var(axis=1).sum() / (deviations[:, where].var(axis=1).sum() or 1e-300)
            if mode == "increments" or (mode == "auto" and ratio < ACCUMULATES):
                self._before[where] = before
                self.increments.append(name)

    def _errors(self, evaluation: Evaluation) -> np.ndarray:
        errors = (evaluation.vectors - self._objective.values) / self._scale
        return np.asarray(errors - np.where(self._before >= 0, errors[:, self._before], 0.0))

    def weigh(
        self, evaluations: Sequence[Evaluation], widen: float
    ) -> tuple[np.ndarray, np.ndarray]:
        """Log synthetic likelihoods (candidates × steps), and residuals (the same × outputs)."""
        errors = [self._errors(e) for e in evaluations]
        means = np.array([e.mean(axis=0) for e in errors])
        # A few replications give a poor variance, so pool it over candidates and over each output.
        variance = np.mean([e.var(axis=0, ddof=len(e) > 1) for e in errors], axis=0)
        for where in self._objective.slices.values():
            misfit = np.mean(means[:, where] ** 2, axis=1).min()
            floor = (variance[where].mean() + misfit) / 2 + 1e-24
            variance[where] = variance[where] / 2 + floor
        weights = self._objective.weights / self._objective.weights.mean()
        widened = widen**2 * variance
        by_point = weights * (log_likelihood(means, widened) - log_likelihood(0 * widened, widened))
        by_step = np.array([self._by_step(row[self._timed], self._timed) for row in by_point])
        standard = means / np.sqrt(variance)
        tables = [[self._by_step(row[w], w) for w in self._series.values()] for row in standard]
        return by_step, np.transpose(tables, (0, 2, 1))

    def _by_step(self, values: np.ndarray, where: slice | np.ndarray) -> np.ndarray:
        steps = np.minimum(self._objective.step[where], self._steps - 1)
        return np.bincount(steps, values, self._steps)
