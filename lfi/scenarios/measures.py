"""What is kept of each run: its prediction, and a few series to plot."""

import warnings
from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..data.names import find_name
from ..problem import Problem
from ..problem.expressions import Watched
from ..problem.outputs import Outputs, for_users
from .changes import step_labels
from .sites import Prediction

MOST_SERIES, MOST_STEPS = 2, 5000
LATE = 0.8  # of the data's rows, after which they show where a history stands


class Measures:
    """Filled batch by batch. An arm is the fitted model or a scenario; a block shares its seed.

    Attributes:
        values: Blocks × arms: each run's prediction, or NaN for one that failed.
        sites: Blocks × arms × sites: the same at each, if it has a meaning there.
        read: The outputs that the prediction reads.
        lengths: How many steps the runs had.
    """

    def __init__(self, problem: Problem, predict: Prediction, blocks: int, arms: int) -> None:
        self._problem, self._predict = problem, predict
        self.values = np.full((blocks, arms), np.nan)
        self.sites: np.ndarray | None = np.full((blocks, arms, len(predict.sites)), np.nan)
        self.read: list[str] = []
        self.lengths: set[int] = set()
        self._first: Outputs | None = None
        self._vectors: dict[tuple[int, int], np.ndarray] = {}
        self._labels: dict[str, pd.Index] = {}
        self._series: dict[tuple[int, str], list[np.ndarray]] = {}

    def add(self, arm: int, blocks: range, outputs: Sequence[Outputs | None]) -> None:
        good = {block: run for block, run in zip(blocks, outputs, strict=True) if run is not None}
        if not good:
            return
        objective = self._problem.objective
        runs = [objective.whole(run) for run in good.values()]
        self.lengths.update(map(objective.length, runs))
        self.values[list(good), arm] = self._predict.numbers(runs)
        if self.sites is None or (each := self._predict.by_site(runs)) is None:
            self.sites = None
        else:
            self.sites[list(good), arm] = each
        score = objective.score_run
        self._vectors |= {(block, arm): score(run).vector for block, run in good.items()}
        if self._first is None:
            self._first = max(runs, key=lambda run: sum(map(np.size, run.values())))
            self._choose(self._first)
        # Beside a whole run, those that ended early are continued as far.
        for run in objective.fitted([self._first, *runs])[1:]:
            for name, labels in self._labels.items():
                values = np.atleast_1d(run.get(name, ()))[: len(labels)]
                row = np.full(len(labels), np.nan)
                row[: len(values)] = values.sum(axis=1) if values.ndim > 1 else values
                self._series.setdefault((arm, name), []).append(row)

    def _choose(self, run: Outputs) -> None:
        """The series that the prediction reads, then the observed ones."""
        objective, watched = self._problem.objective, Watched(for_users(run))
        self._predict.value(watched)
        self.read, (seen,) = list(watched.read), objective.fitted([run])
        observed = [find_name(name, seen) or name for name in objective.observed.series]
        steps = step_labels(self._problem)
        unordered = dict.fromkeys([*objective.observed.samples, *objective.individuals])
        for name in dict.fromkeys([*self.read, *observed]):
            shape = np.shape(seen.get(name, 0))
            single = len(shape) == 1 or shape[1:] == (len(self._predict.sites),)
            if single and 1 < shape[0] <= MOST_STEPS and len(self._labels) < MOST_SERIES:
                labels = objective.row_labels(shape[0]) if name in observed else steps
                if len(labels) == shape[0] and not find_name(name, unordered):
                    self._labels[name] = labels

    def distances(self) -> np.ndarray:
        """Blocks × arms: how far each run lies from the last of the data; NaN where unknown."""
        objective, distances = self._problem.objective, np.full(self.values.shape, np.nan)
        late = (objective.row < 0) | (objective.row >= LATE * objective.row.max(initial=0))
        whole = {at: v[late] for at, v in self._vectors.items() if v.size == late.size > 0}
        if whole:
            runs, (blocks, arms) = np.array(list(whole.values())), np.transpose(list(whole))
            fitted = runs[arms == arms.min()]
            errors = (runs - objective.values[late]) / (fitted.std(axis=0) + 1e-100)
            distances[blocks, arms] = np.abs(errors[:, np.ptp(fitted, axis=0) > 0]).sum(axis=1)
        return distances

    def table(self, names: Sequence[str], draws: np.ndarray, seeds: Sequence[int]) -> pd.DataFrame:
        """A row a run."""
        blocks = pd.DataFrame({"draw": draws, "seed": seeds})
        arms = zip(names, self.values.T, strict=True)
        parts = [blocks.assign(scenario=name, prediction=values) for name, values in arms]
        return pd.concat(parts, ignore_index=True)

    def series(self, names: Sequence[str]) -> pd.DataFrame:
        """A row for each arm, series and step, with dates as text. Sites are summed."""
        columns, parts = ["scenario", "output", "time", "mean", "low", "high"], []
        for (arm, name), rows in self._series.items():
            labels = self._labels[name]
            # A step at which no run has a number stays empty.
            with warnings.catch_warnings(action="ignore", category=RuntimeWarning):
                ends = np.nanmean(rows, axis=0), *np.nanquantile(rows, [0.05, 0.95], axis=0)
            times = labels.astype(str) if labels.dtype.kind == "M" else labels
            cells = zip(columns, [names[arm], name, times, *ends], strict=True)
            parts.append(pd.DataFrame(dict(cells)))
        return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=columns)
