"""One calibration of a comparison, and its scores."""

import contextlib
import dataclasses
import os
import warnings
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from ..backtesting.origins import up_to
from ..calibration import calibrate, rescore
from ..calibrators import Calibrator, Evaluation
from ..errors import ProblemError, SimulatorError
from ..execution.backends import Backend
from ..execution.placement import Placement
from ..problem import Params, Problem
from ..problem.losses import pooled
from ..result import Result
from ..store.codec import pack_params
from ..store.fingerprint import digest
from ..store.store import Store
from . import scores
from .cases import Case


class Key(NamedTuple):
    problem: str
    method: str
    budget: int
    seed: int


class Outcome(NamedTuple):
    """``curve`` has the rescored loss after some numbers of runs, and ends with the answer's."""

    row: dict[str, float]
    curve: list[tuple[int, float]]
    result: Result | None


@dataclass(frozen=True)
class Trial:
    """``first`` marks the one trial on its data that also scores the true parameters, and
    ``recheck`` the one on its store that repeats stored runs."""

    key: Key
    case: Case
    calibrator: Calibrator
    store: str | os.PathLike[str] | None
    first: bool
    recheck: bool
    score_runs: int
    checkpoints: int
    holdout: float | None

    def run(self, progress: bool | None, running: dict[str, Any]) -> Outcome:
        whole = self.case.draw(self.key.seed)
        problem = beginning(whole, self.holdout)
        budget, seed = self.key.budget, self.key.seed
        options: dict[str, Any] = {"store": self.store, "progress": progress, **running}
        with warnings.catch_warnings():  # a cache that has filled since the check is no edit
            warnings.filterwarnings("ignore", "The simulator's code has changed")
            result = calibrate(
                problem, self.calibrator, budget, seed, recheck=self.recheck, **options
            )
        file = Store(self.store)
        with file.writing(), Placement(**running).open(problem.simulator) as backend:
            scorer = _Scorer(problem, backend, file, self.score_runs)
            curve = self._curve(result, scorer)
            row = {"loss": curve[-1][1]}
            if self.first and problem.truth is not None:
                row["floor"] = scorer(problem.truth)
            if self.holdout:
                later = _loss_from(whole, problem.objective.observed.steps or 0)
                scorer = dataclasses.replace(scorer, problem=whole)
                row["held_out_loss"] = scorer(result.best, later, f"/{self.holdout}")
        if self.first and (flat := problem.objective.flat_line_loss()) is not None:
            row["flat_line"] = flat
        row |= {name: getattr(result, name) for name in ("runs", "failures", "n_values", "seconds")}
        row["parameter_error"] = scores.parameter_error(problem, result)
        row["coverage"] = scores.coverage(problem, result)
        if (reference := self.case.samples(seed)) is not None:
            row |= scores.against_reference(result, reference)
        return Outcome(row, curve, result)

    def _curve(self, result: Result, scorer: "_Scorer") -> list[tuple[int, float]]:
        """What stopping early would have given: the run with the lowest loss so far, rescored."""
        budget, points = self.key.budget, []
        marks = np.unique(np.geomspace(budget, max(budget / 25, 1), self.checkpoints).round())
        for mark in marks[marks < result.runs].astype(int)[: len(marks) - 1]:
            if (losses := result.history["loss"].iloc[:mark]).notna().any():
                points.append((mark, scorer(result.run(losses.idxmin()).params)))
        return [*points, (result.runs, scorer(result.best))]


def beginning(problem: Problem, holdout: float | None) -> Problem:
    """The problem without the last share of its rows."""
    if not holdout:
        return problem
    objective = problem.objective
    rows = objective.observed.steps or 0
    cut = round((1 - holdout) * rows)
    if callable(problem.loss) or (objective.row < 0).any():
        raise ProblemError("holdout= needs a built-in loss on series alone, with no summaries.")
    if not objective.row.min() < cut <= objective.row.max():
        raise ProblemError(f"holdout={holdout} of {rows} rows leaves nothing to fit or to score.")
    if not problem.settled:
        with contextlib.suppress(Exception):  # a search would get past one failed run
            problem.run()  # which shows the model's calendar, and so how many steps reach the end
    return up_to(problem, cut, list(objective.observed.series))


def _loss_from(problem: Problem, row: int) -> Callable[[Evaluation], float]:
    objective, later = problem.objective, problem.objective.row >= row

    def loss(evaluation: Evaluation) -> float:
        mean = evaluation.vectors.mean(axis=0)
        errors = (mean - objective.values) / objective.scale(mean)
        return float(pooled(objective.name, errors[later], objective.weights[later]))

    return loss


@dataclass
class _Scorer:
    """Losses on the scoring seeds, each worked out once for a store."""

    problem: Problem
    backend: Backend
    store: Store
    runs: int

    def __call__(
        self, params: Params, measure: Callable[[Evaluation], float] | None = None, tag: str = ""
    ) -> float:
        key = digest(pack_params(self.problem.parameters, params)) + tag
        if (loss := self.store.score(key, self.runs)) is None:
            try:
                rescored = rescore(self.problem, self.backend, params, self.runs)
                loss = measure(rescored) if measure and rescored.ok else rescored.loss
            except (ProblemError, SimulatorError):  # an answer that cannot be run has lost
                loss = np.inf
            self.store.add_score(key, self.runs, loss)
        return loss
