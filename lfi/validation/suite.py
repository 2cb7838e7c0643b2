"""After calibrating: every check of a fit, on one budget."""

import os
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import pandas as pd

from .. import calibrators
from ..calibrators import Calibrator, Estimate, Task
from ..data.names import find_name
from ..errors import ProblemError, fraction, whole_number
from ..problem import Problem
from ..problem.outputs import same_outputs
from ..report.markup import MOST_ROWS
from ..report.text import aligned, cells
from ..report.verdict import HEADLINES, Finding, graded_lines
from ..result import Result, answer_digest, as_fitted
from .face import turing_sheet
from .study import run_study


@dataclass(repr=False, eq=False)
class Validation:
    """What the checks of a fit found."""

    result: Result
    _problem: Problem | None = None

    @property
    def findings(self) -> list[Finding]:
        """A ``grade`` (``"bad"``, ``"care"``, ``"open"`` or ``"good"``) and a text each, the
        worst first."""
        return [Finding(*row) for row in self.result.details["findings"]]

    @property
    def tables(self) -> dict[str, pd.DataFrame]:
        """``"misses"``, ``"checks"``, ``"outputs"``, ``"sites"``, ``"individuals"``, ``"tests"``
        and ``"forecast"``, where they apply."""
        return self.result.tables

    @property
    def untested(self) -> list[str]:
        """What the checks could not see, and why. A pass says nothing of these."""
        return list(self.result.details.get("untested", ()))

    @property
    def runs(self) -> int:
        return int(self.result.details["runs"])

    def turing_sheet(
        self, sheet: str | os.PathLike[str], key: str | os.PathLike[str], seed: int | None = None
    ) -> None:
        """Shuffle each observed series among five runs of the fit; see :func:`turing_sheet`."""
        good = self.result.history.index[self.result.history["error"].isna()][:5]
        runs = [self.result.run(number).outputs or {} for number in good]
        if self._problem is not None:
            runs = self._problem.objective.fitted(runs)
        unordered = *self.result.samples, *self.result.individuals
        series = {
            name: values
            for name, values in self.result.observed.items()
            if values.ndim == 1 and name not in unordered and find_name(name, runs[0])
        }
        runs = [
            {n: run[find_name(n, run) or n][: len(v)] for n, v in series.items()} for run in runs
        ]
        turing_sheet(series, runs, sheet, key, seed)

    def __repr__(self) -> str:
        parts = [
            [HEADLINES[self.findings[0].grade], graded_lines(self.findings)],
            ["Not tested:", *(f"  {text}" for text in self.untested)],
            *(_lines(name, table) for name, table in self.tables.items()),
            self.result.notes,
        ]
        return "\n\n".join(map("\n".join, parts)).rstrip()

    def _repr_html_(self) -> str:
        from ..report.notebook import validation_html

        return validation_html(self.result)


def _lines(name: str, table: pd.DataFrame) -> list[str]:
    more = f"and {len(table) - MOST_ROWS:,} more in tables[{name!r}]"
    return [aligned(cells(table.head(MOST_ROWS))), *[more] * (len(table) > MOST_ROWS)]


def validate(
    problem: Problem,
    result: Result,
    budget: int = 300,
    *,
    holdout: float = 0.2,
    method: str | Calibrator = "auto",
    **running: Any,
) -> Validation:
    """Test a calibration: does it repeat, reproduce the data, forecast, and identify its values?

    Args:
        budget: The most runs for all of it. What the other checks leave goes to the forecast's fit.
        holdout: The last share of the steps, which that fit does not see.
        method: The calibrator for that fit.
        running: ``seed``, ``workers`` and the like, as for :func:`lfi.calibrate`. The store is the
            result's unless another is named, so that its report includes this.
    """
    if set(result.best) != set(problem.parameters):
        raise ProblemError("The result has no answer for this problem's parameters.")
    problem = as_fitted(problem, result)
    best, calibrator = problem.space.complete(result.best), calibrators.get(method)
    fraction("holdout", holdout)
    whole_number("budget", budget, 20)
    answer = answer_digest(result)

    def body(task: Task) -> Estimate:
        from .examination import Examination

        estimate = Examination(task, problem, result, best).run(calibrator, holdout)
        estimate.details["answer"] = answer
        return estimate

    # The edition keeps a store from answering with what other checks once found.
    identity = {"answer": answer, "holdout": holdout, "method": calibrator, "edition": 3}
    running = {"store": result.store} | running
    return Validation(run_study(problem, "validation", identity, body, budget, **running), problem)


def verify(problem: Problem, params: Mapping[str, Any] | None = None, seeds: int = 3) -> bool:
    """Whether each of some seeds reproduces its run exactly, after other runs in between."""
    first, second = (
        [problem.run(params, seed) for seed in range(whole_number("seeds", seeds))]
        for _ in range(2)
    )
    return all(map(same_outputs, first, second))
