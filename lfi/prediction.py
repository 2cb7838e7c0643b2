"""The range of predictions that fit the data."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .calibration import calibrate
from .calibrators import Estimate, Task
from .calibrators.extremes import Extremes
from .errors import ConvergenceWarning, warn
from .problem import Params, Problem
from .report.answer import range_ends
from .report.text import aligned, cells, predicted, quantity_name, wrapped
from .result import Result

if TYPE_CHECKING:
    from matplotlib.figure import Figure


@dataclass(repr=False, eq=False)
class PredictionRange:
    """The lowest and highest mean prediction among fits that were confirmed as acceptable.

    Each end is the outer 95% confidence limit of that mean. If nothing fits, the ends are NaN and
    their parameters None, and ``result.best`` is the nearest fit.
    """

    low: float
    high: float
    low_params: Params | None
    high_params: Params | None
    result: Result

    @property
    def found(self) -> bool:
        return self.low_params is not None

    @property
    def runs(self) -> int:
        return self.result.runs

    @property
    def points(self) -> pd.DataFrame:
        """The points that were run, with their prediction.

        Those with no positive ``excess`` fit.
        """
        return self.result.tables["points"]

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """The fan of forecasts and the acceptable region; also saved, given a path."""
        from .report.drawing import saved
        from .report.uncertainty import plot_range

        return saved(plot_range(self.result), path)

    def __repr__(self) -> str:
        parts = [wrapped([note]) for note in self.result.notes]
        if self.found:
            rows = cells(range_ends(self.result))
            rows[0][0], rows[1][0] = predicted(self.result), "prediction"
            parts.insert(0, aligned(rows))
        return "\n\n".join([*parts, f"{self.runs:,} runs, {self.result.failures:,} failed"])

    def _repr_html_(self) -> str:
        from .report import notebook, sections

        return notebook.section_html(sections.prediction_range(self.result))


class _Named(Extremes):
    """Keeps the prediction's name, for the report."""

    def search(self, task: Task) -> Estimate | None:
        if estimate := super().search(task):
            estimate.details["predict"] = quantity_name(self.predict)
        return estimate


def prediction_range(
    problem: Problem,
    predict: Callable[[dict[str, Any]], float] | str,
    budget: int = 20_000,
    seed: int = 0,
    *,
    max_loss: float | None = None,
    observed_runs: float | None = None,
    replications: int = 100,
    search: str = "emulator",
    blocks: int = 4,
    regimes: Mapping[str, Any] | None = None,
    **running: Any,
) -> PredictionRange:
    """Find how far predictions can differ among parameter sets that all fit the data.

    By default a fit is acceptable if every observation lies in the 95% confidence interval of the
    mean of ``replications`` runs, with the intervals widened to hold for all at once.

    Args:
        predict: A function from one run's outputs to a number, or text such as ``"sum(cases)"``.
        max_loss: Accept any fit with at most this loss instead.
        observed_runs: How many runs' worth of noise the data averages over, such as 1 for a single
            history. By default it is taken to be exact, as in the paper.
        search: ``"emulator"``, or ``"paper"`` for a grid and Nelder–Mead.
        blocks: How many equal spans of time each by-time parameter has.
        regimes: In their place, a label a step for some parameters, such as ``result.regimes``.
        running: ``workers``, ``store``, ``timeout`` and the like, as for :func:`calibrate`. The
            default search reuses the runs of the store's calibrations.
    """
    method = _Named(
        predict=predict,
        search_by=search,
        max_loss=max_loss,
        replications=replications,
        observed_runs=observed_runs,
        blocks=blocks,
        regimes=regimes,
    )
    result = calibrate(problem, method, budget, seed, **running)
    ends = result.details
    if "low" not in ends or ends["low_run"] == ends["high_run"]:
        warn(result.notes[-1], ConvergenceWarning)
    if "low" not in ends:
        return PredictionRange(np.nan, np.nan, None, None, result)
    low, high = (result.run(ends[key]).params for key in ("low_run", "high_run"))
    return PredictionRange(ends["low"], ends["high"], low, high, result)
