"""Whole parameter sets from a result's posterior."""

from typing import Any

import numpy as np

from ..errors import ProblemError
from ..problem import Choice, Params, Problem
from ..report.columns import ParameterSets
from ..result import Result

MOST_SAMPLES = 1000
MOST_SPANS = 8  # of a path, that stand for it in the features
MOST_SITES = 8  # with more, their mean stands for them


class Draws:
    """The samples of a posterior, or else the one best fit.

    Attributes:
        best: The result's answer, for this problem's steps and fixed values.
        scores: A row a sample, with values as places in their prior, on the normal scale.
        owners: The parameter of each column of ``scores``.
    """

    def __init__(self, problem: Problem, result: Result) -> None:
        self._space, self._result = problem.space, result
        self._names = _same_parameters(problem, result)
        self._best = {name: self._best_value(name) for name in self._names}
        self.best = self._space.carried_over(self._best)
        self._sets = ParameterSets(result, MOST_SAMPLES)
        self.count = self._sets.count
        self.scores, self.owners = self._scores()

    def _best_value(self, name: str) -> Any:
        """A store knows an option that is an object only by its place and name."""
        ours, theirs = self._space.parameters[name], self._result.parameters[name]
        value = self._result.best[name]
        if isinstance(ours, Choice) and isinstance(theirs, Choice) and not ours.contains(value):
            return ours.pick(theirs.index(value)) if ours.levels == theirs.levels else value
        return value

    def _scores(self) -> tuple[np.ndarray, list[str]]:
        from scipy.special import ndtri

        parts, owners = [np.empty((self.count, 0))], []
        for name, values in self._sets.values.items():
            kind = self._space.parameters[name]
            unit = (
                (values + 0.5) / kind.levels if isinstance(kind, Choice) else kind.to_unit(values)
            )
            scores = ndtri(kind.unit_to_prior(unit).clip(1e-4, 1 - 1e-4))
            if kind.by_time and scores.shape[1] > MOST_SPANS:
                # The last level, which carries on, stands alone.
                spans = np.array_split(scores[:, :-1], MOST_SPANS - 1, axis=1)
                scores = np.stack([*(span.mean(axis=1) for span in spans), scores[:, -1]], axis=1)
            if kind.unit == "site" and scores.shape[len(kind.axes)] > MOST_SITES:
                scores = scores.mean(axis=len(kind.axes))
            parts.append(scores.reshape(self.count, -1))
            owners += [name] * parts[-1].shape[1]
        return np.hstack(parts), owners

    @property
    def features(self) -> np.ndarray:
        """The scores, centred and of one size."""
        mean, sd = self.scores.mean(axis=0), self.scores.std(axis=0)
        return np.asarray((self.scores - mean) / np.where(sd > 1e-12, sd, 1))

    def params(self, row: int) -> Params:
        return self._space.carried_over(self._best | self._sets.params(row, self._space.parameters))


def _same_parameters(problem: Problem, result: Result) -> list[str]:
    """The names that were fitted. The problem may have more steps, and other fixed values."""
    if not result.finished or not result.best:
        raise ProblemError("The calibration has not finished. The same call resumes it.")
    names = problem.space.fitted(problem.parameters)
    fitted = [name for name, kind in result.parameters.items() if kind.domain != "fixed"]
    if apart := sorted({*names} ^ {*fitted}):
        raise ProblemError(
            f"The result is not of this problem: only one of them fits {apart[0]!r}. A value that "
            "only scenarios change is a fixed parameter."
        )
    by_site = any(kind.unit == "site" for kind in problem.parameters.values())
    if by_site and result.sites != problem.space.sites:
        raise ProblemError("The result is not of this problem: it has other sites.")
    return names
