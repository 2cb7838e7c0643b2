"""Whole parameter sets from a result's posterior."""

from typing import Any

import numpy as np
import pandas as pd

from ..data.names import element_name
from ..errors import ProblemError
from ..problem import Choice, Params, Problem
from ..problem.parameters import spell
from ..report.answer import value_groups
from ..result import Result

MOST_SAMPLES = 1000
MOST_SPANS = 8  # of a path, that stand for it in the features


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
        self._best = {name: self._own(name) for name in self._names}
        self.best = self._space.carried_over(self._best)
        table = result.tables.get("draws", result.posterior)
        table = pd.DataFrame(index=[0]) if table is None else table
        table = table.iloc[
            np.linspace(0, len(table) - 1, min(len(table), MOST_SAMPLES)).astype(int)
        ]
        self.count = len(table)
        self._groups = {name: self._labels(name) for name in self._names}
        self._values = {
            name: values for name in self._names if (values := self._read(table, name)) is not None
        }
        self.scores, self.owners = self._scores()

    def _own(self, name: str) -> Any:
        """A store knows an option that is an object only by its place and name."""
        ours, theirs = self._space.parameters[name], self._result.parameters[name]
        value = self._result.best[name]
        if isinstance(ours, Choice) and isinstance(theirs, Choice) and not ours.contains(value):
            return ours.pick(theirs.index(value)) if ours.levels == theirs.levels else value
        return value

    def _labels(self, name: str) -> np.ndarray | None:
        """The posterior's column for each step or agent."""
        result, varies = self._result, self._result.parameters[name].varies
        if varies is None:
            return None
        whole = varies == "time" and "draws" in result.tables
        return np.asarray(result.details["spans"]) if whole else value_groups(result, name)

    def _read(self, table: pd.DataFrame, name: str) -> np.ndarray | None:
        """Samples × groups × shape; a choice as its position. None for a value that was held."""
        kind, labels = self._space.parameters[name], self._groups[name]
        shape = kind.shape if labels is None else (labels.max() + 1, *kind.shape)
        columns = [element_name(name, index) for index in np.ndindex(shape)]
        if not set(columns) <= set(table):
            return None
        values = table[columns].to_numpy()
        if isinstance(kind, Choice):
            texts = [o if isinstance(o, str) else spell(o).strip("'") for o in kind.options]
            if len(set(texts)) < len(texts):
                raise ProblemError(
                    f"Two options of {name!r} are written alike, so the posterior cannot tell "
                    "them apart. Give each a name of its own."
                )
            values = np.array([texts.index(str(value)) for value in values.flat])
        return np.asarray(values.reshape(len(table), *shape))

    def _scores(self) -> tuple[np.ndarray, list[str]]:
        from scipy.special import ndtri

        parts, owners = [np.empty((self.count, 0))], []
        for name, values in self._values.items():
            kind = self._space.parameters[name]
            unit = (
                (values + 0.5) / kind.levels if isinstance(kind, Choice) else kind.to_unit(values)
            )
            scores = ndtri(kind.unit_to_prior(unit).clip(1e-4, 1 - 1e-4))
            if self._result.parameters[name].varies == "time" and scores.shape[1] > MOST_SPANS:
                # The last level, which carries on, stands alone.
                spans = np.array_split(scores[:, :-1], MOST_SPANS - 1, axis=1)
                scores = np.stack([*(span.mean(axis=1) for span in spans), scores[:, -1]], axis=1)
            parts.append(scores.reshape(self.count, -1))
            owners += [name] * parts[-1].shape[1]
        return np.hstack(parts), owners

    @property
    def features(self) -> np.ndarray:
        """The scores, centred and of one size."""
        spread = self.scores.std(axis=0)
        return np.asarray(
            (self.scores - self.scores.mean(axis=0)) / np.where(spread > 1e-12, spread, 1)
        )

    def params(self, row: int) -> Params:
        drawn = dict(self._best)
        for name, values in self._values.items():
            kind, labels = self._space.parameters[name], self._groups[name]
            value = values[row] if labels is None else values[row][labels]
            drawn[name] = kind.pick(value) if isinstance(kind, Choice) else value
        return self._space.carried_over(drawn)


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
    return names
