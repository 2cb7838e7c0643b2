"""The runs of a backtest: those of earlier origins, stored ones, and new ones.

Where a calibration's runs lie was decided by all of the data, so a fit that simply learnt from
them would know the future. Each origin therefore chooses its own points, and a stored run only
stands in for one that is very near.
"""

import warnings
from collections.abc import Callable, Iterator, Sequence
from dataclasses import replace

import numpy as np

from ..calibrators import Calibrator, Estimate, Evaluation, Task, optimise
from ..calibrators.interface.evaluation import Pending, Seeds
from ..calibrators.shared.forecast import AtOrigin, Forecast, Forecasting
from ..data.timeline import label_text
from ..errors import ConvergenceWarning, SimulatorError
from ..execution.judging import combined
from ..forecasting.anchored import from_runs
from ..problem import Params, Problem
from ..problem.outputs import BadOutput, Outputs, Scored
from .origins import row_labels

NEAR = 0.3  # standard deviations of a round's points, within which a run stands in for one


class Pool:
    """What all origins share.

    Attributes:
        known: The evaluations that origins have had so far.
        spare: The stored ones that none has had.
        spent: How many runs were new.
        reused: How many were stored ones.
    """

    def __init__(self, task: Task, stored: Sequence[Evaluation]) -> None:
        self._source, self._layout = task._source, task.layout()
        self.seeds, self._device = task.seeds, task.device
        self.known: list[Evaluation] = []
        self.spare, self.spent, self.reused = list(stored), 0, 0
        self._promised: list[Evaluation] = []

    def forecast(
        self, past: Problem, method: Calibrator, budget: int, horizon: int, rng: np.random.Generator
    ) -> tuple[Forecast, Estimate]:
        """From a fit to ``past``, which knows nothing of later rows or of any fit to them."""
        task = AtOrigin(past, SeenFrom(self, past), budget, rng)
        task.horizon, task.stand_ins, task.device = horizon, self.stand_ins, self._device
        checks = int(np.clip(budget // 10, 4, 20))
        # This fit is not the answer.
        with warnings.catch_warnings(action="ignore", category=ConvergenceWarning):
            estimate = optimise(method, task.sparing(checks))
        if estimate is None:
            labels = row_labels(past)
            raise SimulatorError(
                f"No run succeeded on the data up to {label_text(labels, len(labels) - 1)}."
            )
        if isinstance(estimate, Forecasting):
            return estimate.forecast, estimate
        (check,) = task.evaluate([estimate.best], checks)
        bands = None if estimate.posterior is None else estimate.tables.get("bands")
        paths = task.varying("time")
        return from_runs(task.objective, check.replicates, rng, paths, bands, horizon), estimate

    def stand_ins(self, z: np.ndarray, encode: Callable[[Params], np.ndarray]) -> np.ndarray:
        """Points × values, with each point that has a spare run near it moved there."""
        from scipy.spatial.distance import cdist

        if not self.spare or len(z) <= z.shape[1] + 2:
            return z
        spare = np.array([encode(e.params) for e in self.spare])
        spectrum, axes = np.linalg.eigh(np.atleast_2d(np.cov(z.T)))
        white = axes / np.sqrt(np.maximum(spectrum, 1e-24))
        apart, moved, taken = cdist(z @ white, spare @ white), z.copy(), []
        single = (cdist(z, z) == 0).sum(axis=1) == 1  # twins show whether there is any noise
        for row in np.flatnonzero(single):
            if apart[row, nearest := int(apart[row].argmin())] < NEAR:
                moved[row], apart[:, nearest] = spare[nearest], np.inf
                taken.append(nearest)
        self._promised = [self.spare[i] for i in taken]
        self.spare = [e for i, e in enumerate(self.spare) if i not in taken]
        return moved

    def _promise_for(self, params: Params) -> Evaluation | None:
        place = self._layout.encode(params) if self._promised else None
        for i, stored in enumerate(self._promised):
            if np.abs(self._layout.encode(stored.params) - place).max() < 1e-9:
                return self._promised.pop(i)
        return None

    def evaluate(self, points: Sequence[Params], seeds: Seeds) -> list[Evaluation]:
        stored = [self._promise_for(params) for params in points]
        wanted = [i for i, lent in enumerate(stored) if lent is None]
        new = self._source.evaluate([points[i] for i in wanted], [seeds[i] for i in wanted])
        self.spent += sum(e.runs for e in new)
        self.reused += len(points) - len(wanted)
        evaluations = [lent or new.pop(0) for lent in stored]
        self.known += evaluations
        return evaluations


class SeenFrom:
    """The pool as a source for one origin, whose runs are scored on its rows alone."""

    def __init__(self, pool: Pool, past: Problem) -> None:
        self._pool, self._past, self.seeds = pool, past, pool.seeds
        self._earlier = [self._scored(evaluation) for evaluation in pool.known]

    def _scored(self, evaluation: Evaluation) -> Evaluation:
        if not evaluation.replicates:
            return evaluation
        scores = dict(enumerate(map(self._score, evaluation.replicates)))
        rescored = combined(self._past, evaluation.params, scores)
        return replace(rescored, runs=evaluation.runs, number=evaluation.number)

    def _score(self, run: Outputs) -> Scored | None:
        try:
            return self._past.objective.score_run(run)
        except BadOutput:
            return None

    def evaluate(self, points: Sequence[Params], seeds: Seeds) -> list[Evaluation]:
        return [self._scored(evaluation) for evaluation in self._pool.evaluate(points, seeds)]

    def submit(self, points: Sequence[Params], seeds: Seeds) -> Pending:
        return lambda: self.evaluate(points, seeds)

    def earlier(self) -> Iterator[Evaluation]:
        return iter(self._earlier)

    def others(self) -> Iterator[Evaluation]:
        return iter(())

    partial = others
