"""What a search for the extremes has seen, and the confirmation that both searches share."""

from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import stats

from ...problem.expressions import Expression
from ..interface.base import Estimate
from ..interface.evaluation import Evaluation
from ..interface.task import Task
from .rule import ALPHA, Rule
from .settings import Settings

SIGNS = {"low": -1, "high": 1}
TRIES = 5  # confirmations for each end; many would select on the noise again
MOST_FAN, MOST_POINTS, MOST_STEPS = 60, 4000, 5000  # of the plots: lines, points, a line's length


class Seen(NamedTuple):
    """A point of the unit cube. It fits, and keeps its series, unless ``excess`` is positive."""

    x: np.ndarray
    prediction: float
    excess: float
    series: dict[str, np.ndarray]


class Confirmed(NamedTuple):
    evaluation: Evaluation
    seen: Seen
    half_width: float


class Findings:
    def __init__(self, settings: Settings, task: Task) -> None:
        self.task, self.replications = task, settings.replications
        self.rule = Rule(settings, task.objective)
        self.layout = settings.layout(task)[0]
        self._predict = Expression("Prediction", settings.predict)
        self._seen: list[Seen] = []
        self._tested: list[Confirmed] = []

    def predictions(self, evaluation: Evaluation) -> np.ndarray:
        """The prediction of each run."""
        return self._predict.numbers(evaluation.replicates)

    def see(self, evaluation: Evaluation, excess: float | None = None) -> Seen:
        """Keep a point for the plots, and return what the searches need of it."""
        x = self.layout.encode(evaluation.params)
        if not evaluation.ok:
            return Seen(x, np.nan, np.inf, {})
        excess = self.rule.excess(evaluation) if excess is None else excess
        outputs = evaluation.outputs if excess <= 0 else {}
        series = {n: v for n, v in outputs.items() if v.ndim == 1 and 1 < v.size <= MOST_STEPS}
        self._seen.append(Seen(x, float(self.predictions(evaluation).mean()), excess, series))
        return self._seen[-1]

    def confirm(self, x: np.ndarray) -> tuple[Evaluation, bool] | None:
        """Put a point to the rule on fresh seeds; None if the budget no longer allows that."""
        if self.task.remaining < self.replications:
            return None
        (evaluation,) = self.task.evaluate([self.layout.decode(x)], self.replications)
        # A point at which many runs fail would be judged on a selection of its runs.
        if len(evaluation.replicates) < max(2, self.replications // 2):
            return evaluation, False
        values = self.predictions(evaluation)
        critical = stats.t.isf(ALPHA / 2, len(values) - 1)
        half_width = critical * values.std(ddof=1) / np.sqrt(len(values))
        self._tested.append(Confirmed(evaluation, self.see(evaluation), float(half_width)))
        return evaluation, self._tested[-1].seen.excess <= 0

    def estimate(self) -> Estimate | None:
        task, passed = self.task, [c for c in self._tested if c.seen.excess <= 0]
        details: dict[str, Any] = {}
        ends = {}
        for end, sign in SIGNS.items() if passed else ():
            extreme = ends[end] = max(passed, key=lambda c: sign * c.seen.prediction + c.half_width)
            details[end] = extreme.seen.prediction + sign * extreme.half_width
            details[f"{end}_run"] = extreme.evaluation.number
        if passed and (paths := task.varying("time")):
            task.note(
                f"The range holds the times at which {', '.join(map(repr, paths))} may change "
                "fixed. A change at another time, which a lag may still hide, could widen it much."
            )
        if not self._tested:
            task.note("No acceptable fit was found: too many runs failed to confirm any point.")
            best = task.best.params if task.best else task.start
        else:
            nearest = min(self._tested, key=lambda c: c.seen.excess).evaluation
            best = nearest.params
            if not passed:
                task.note(f"No acceptable fit was found. {self.rule.describe_miss(nearest)}")
            elif ends["low"] is ends["high"]:
                task.note(
                    "Only one fit was confirmed, so the range is too narrow. Raise the budget."
                )
        tables = self._tables({end: c.seen for end, c in ends.items()})
        return Estimate(best, tables=tables, details=details)

    def _tables(self, ends: dict[str, Seen]) -> dict[str, pd.DataFrame]:
        shown = [*self._seen[:: 1 + len(self._seen) // MOST_POINTS], *ends.values()]
        points = self.layout.table(np.reshape([s.x for s in shown], (-1, self.layout.size)))
        points["prediction"] = [s.prediction for s in shown]
        points["excess"] = [s.excess for s in shown]
        points["end"] = [""] * (len(shown) - len(ends)) + list(ends)
        fits = sorted((s for s in self._seen if s.series), key=lambda s: s.prediction)
        lines = [*(("", s) for s in fits[:: 1 + len(fits) // MOST_FAN]), *ends.items()]
        rows = [(name, end, s.series[name]) for end, s in lines for name in list(s.series)[:3]]
        return {"points": points, "fan": pd.DataFrame(rows, columns=["output", "end", "values"])}
