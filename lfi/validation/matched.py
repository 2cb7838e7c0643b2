"""Runs lined up with the data, whatever the loss."""

import warnings

import numpy as np

from ..calibrators import Evaluation
from ..calibrators.bayes.series import Data
from ..errors import DataWarning
from ..problem import Problem
from ..problem.outputs import BadOutput, Outputs

MOST_POINTS, MOST_SERIES = 100_000, 1000
MAP_COLUMNS = 16  # from here, a table with neither labels nor keys may be a map


def plain_problem(problem: Problem, run: Outputs) -> Problem | None:
    """In place of a loss of the user's own, a built-in one on the observations that ``run`` gives.

    None if it gives none. Individuals are left out, as they have a check of their own.
    """
    objective, loss = problem.objective, "rmse" if callable(problem.loss) else problem.loss
    if callable(objective.loss):
        weights = {name: float(_gives(problem, name, run)) for name in objective.targets}
    elif objective.individuals:
        weights = objective.output_weights | dict.fromkeys(objective.individuals, 0.0)
    else:
        return problem
    if not any(weights[name] for name in objective.slices):
        return None
    # They were said of the problem itself.
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        return problem.replace(loss=loss, weights=weights)


def _gives(problem: Problem, name: str, run: Outputs) -> bool:
    objective = problem.objective
    try:
        if objective.summaries is not None:
            return bool(objective.score_run(run).vector.size)
        values, wanted = objective.match(name, run), objective.targets[name]
    except BadOutput:
        return False
    if name in objective.observed.samples:
        return bool(values.size)
    seen = objective.observed
    bare = seen.time is None and name not in seen.keyed and problem.clock is None
    if values.size != wanted.size or (bare and wanted.ndim > 1 and wanted[0].size >= MAP_COLUMNS):
        return False
    return bool(np.isfinite(values.reshape(wanted.shape)[~np.isnan(wanted)]).all())


class Matched:
    """Turns evaluations into rows that line up with ``data.observed``.

    Attributes:
        data: The observed series; None if they are too many to look at each.
        agents: Whether the problem has a table of agents.
    """

    def __init__(self, problem: Problem, rescore: bool, rng: np.random.Generator) -> None:
        self.objective, self._rescore, self._rng = problem.objective, rescore, rng
        self.agents = problem.agents is not None
        series = sum(
            seen[0].size
            for name, seen in self.objective.seen.items()
            if self.objective.row[self.objective.slices[name].start] >= 0
        )
        small = self.objective.values.size <= MOST_POINTS and series <= MOST_SERIES
        self.data = Data(self.objective) if small else None

    def points(self, evaluation: Evaluation) -> np.ndarray:
        """A row for each run that succeeded, at the objective's points."""
        rows = []
        for run in evaluation.replicates if self._rescore else ():
            try:
                rows.append(self.objective.score_run(run).vector)
            except BadOutput:
                continue
        vectors = rows if self._rescore else evaluation.vectors
        return np.reshape(vectors, (-1, self.objective.values.size))

    def __call__(self, evaluation: Evaluation) -> np.ndarray:
        """The same, with a sample's slices as noisy as those of one of the data's size."""
        assert self.data is not None
        objective, rows = self.objective, self.points(evaluation)
        samples = objective.observed.samples & objective.slices.keys()
        larger = [
            name
            for name in (sorted(samples) if len(rows) and objective.summaries is None else ())
            if objective.match(name, evaluation.replicates[0]).size
            > 1.2 * objective.targets[name].size
        ]
        vectors = [self.data.vector(row, larger, self._rng) for row in rows]
        return np.reshape(vectors, (-1, self.data.observed.size))
