"""Whether the model forecasts data that it was not fitted to: a backtest with one origin."""

import warnings
from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from lfi_surrogates.diagnostics.misfit import tail_chance

from ..backtesting.origins import up_to
from ..backtesting.runs import Pool
from ..calibration import check_method
from ..calibrators import Calibrator, Task
from ..calibrators.shared.forecast import Forecast, Forecasting
from ..data.observed import Observed
from ..data.timeline import label_text
from ..errors import DataWarning, MethodError, ProblemError, SimulatorError
from ..problem import Problem
from ..problem.losses import DEFAULT_LOSS
from ..problem.objective import Objective
from ..problem.outputs import BadOutput, Outputs
from ..report.verdict import OF_A_FORECAST, Finding
from .wording import listed, short

FEWEST_STEPS, FEWEST_RUNS = 10, 40
FALSE_ALARMS = 0.002  # by its own band; bands from so few runs are too narrow at times
RUNS_A_VALUE = 15  # with fewer, a poor forecast may be the search's fault
CLOSE = 0.01  # of the data's size: a forecast as near as that is right, whatever its band


@dataclass
class HoldoutForecast:
    """A forecast of the held-out rows.

    Attributes:
        table: A row a series.
        missed: For each series that left its band, in which direction.
        during: The held-out rows, in words.
        doubt: Whether the band holds doubt about the parameters.
        steps: The model's steps that the fit saw.
        too_few: The runs of its fit, if they were too few for a fair test; else 0.
    """

    table: pd.DataFrame
    missed: dict[str, str]
    during: str
    doubt: bool
    steps: int
    note: str
    too_few: int = 0


class Holdout:
    """A fit to the first part of the data. What it cannot test goes to ``task.note``.

    Args:
        plain: The problem with a built-in loss, on the observations that the runs give.
        run: One run of the answer.
    """

    def __init__(
        self, task: Task, problem: Problem, plain: Problem, share: float, run: Outputs
    ) -> None:
        self._task, self._problem, self._plain, self._run = task, problem, plain, run
        objective, self.spent = plain.objective, 0
        self._cut = cut = round((1 - share) * (objective.observed.steps or 0))
        self._series = {
            name: usable
            for name, values in plain.observed.items()
            if name in objective.observed.series
            and name in objective.fitted_names
            and np.isfinite((usable := _with_a_past(values, cut))[cut:]).any()
            and cut >= FEWEST_STEPS * (1 - share)
        }

    def forecast(self, method: Calibrator) -> HoldoutForecast | None:
        task, budget = self._task, self._task.remaining
        if not self._series:
            untested(task, f"that takes a series of {FEWEST_STEPS} rows, seen near its end.")
            return None
        if budget < FEWEST_RUNS:
            untested(task, f"that takes {FEWEST_RUNS} spare runs. Raise the budget.")
            return None
        try:
            past, how = self._past()
            past.objective.score_run(self._run)
            check_method(past, method, budget)
        except (BadOutput, MethodError, ProblemError) as error:
            untested(task, f"the first {self._cut} rows cannot be fitted alone. {error}")
            return None
        pool, horizon = Pool(task, []), (self._plain.objective.observed.steps or 0) - self._cut
        try:
            forecast, estimate = pool.forecast(past, method, budget, horizon, task.rng)
        except SimulatorError:
            forecast = Forecast()
        self.spent = pool.spent
        if not (paths := self._complete(forecast.paths)):
            untested(task, "the runs of the fit to the first rows failed, or ended early.")
            return None
        rough = budget < RUNS_A_VALUE * sum(task.count_values(3).values())
        scored = self._scored(paths, isinstance(estimate, Forecasting), past.objective.span, how)
        return replace(scored, too_few=budget * rough)

    def _complete(self, paths: Outputs) -> Outputs:
        """Paths × the held-out values, for the series whose every one was forecast."""
        held_out = {}
        for name, values in self._series.items():
            later = values[self._cut :]
            if name in paths and (drawn := paths[name][:, : len(later)]).shape[1:] == later.shape:
                held_out[name] = drawn[:, ~np.isnan(later)]
        return {name: values for name, values in held_out.items() if np.isfinite(values).all()}

    def _past(self) -> tuple[Problem, str]:
        """The problem up to the cut, under the user's own loss if that takes fewer rows."""
        if not callable(self._problem.loss):
            return up_to(self._problem, self._cut, list(self._series)), ""
        past = up_to(self._problem, self._cut, list(self._problem.objective.observed.series))
        try:
            past.objective.score_run(self._run)
        except BadOutput:
            how = " Your loss does not take fewer rows, so that fit names none."
            return up_to(self._problem, self._cut, list(self._series), DEFAULT_LOSS), how
        return past, ""

    def _scored(self, paths: Outputs, doubt: bool, steps: int, how: str) -> HoldoutForecast:
        objective, cut, rows, missed = self._plain.objective, self._cut, {}, {}
        for name, drawn in paths.items():
            values = self._series[name]
            later, seen = values[cut:], ~np.isnan(values[cut:])
            last = pd.DataFrame(values[:cut].reshape(cut, -1)).ffill().to_numpy()[-1]
            naive = np.broadcast_to(last.reshape(values.shape[1:]), later.shape)[seen]
            with warnings.catch_warnings(action="ignore", category=DataWarning):
                scale, data = Objective(Observed({name: later})).relative, later[seen]
            errors = data - drawn.mean(axis=0)
            rows[name] = {
                "forecast_MAPE": np.abs(errors / scale).mean(),
                "last_value_MAPE": np.abs((data - naive) / scale).mean(),
            }
            low, high = np.quantile(drawn, [0.05, 0.95], axis=0)
            chance = _chance(data, drawn)
            rows[name] |= {"held": np.mean((low <= data) & (data <= high)), "p_value": chance}
            far = np.abs(errors).mean() > CLOSE * np.abs(values[~np.isnan(values)]).mean()
            if far and chance * len(self._series) < FALSE_ALARMS:
                above, below = (data > high).sum(), (data < low).sum()
                side = "above" if above > 3 * below else "below" if below > 3 * above else ""
                missed[name] = side or "on both sides of"
        count = objective.observed.steps or 0
        labels = objective.row_labels(count)
        unit = "rows" if objective.matcher.timing.by_label else "steps"
        table = pd.DataFrame.from_dict(rows, "index").rename_axis("output")
        during = f"from {label_text(labels, cut)} to {label_text(labels, count - 1)}"
        note = f"The forecast is of the last {count - cut} {unit}, from a fit to the first {cut}."
        return HoldoutForecast(table, missed, during, doubt, steps, note + how)


def untested(task: Task, why: str) -> None:
    task.note(OF_A_FORECAST + why)


def _with_a_past(values: np.ndarray, cut: int) -> np.ndarray:
    """Without the columns, such as sites, that have no value before the cut to go on from."""
    return np.where(np.isfinite(values[:cut]).any(axis=0), values, np.nan)


def _chance(data: np.ndarray, paths: np.ndarray) -> float:
    """Of a path as far from the middle as the data, each side in units of its own reach."""
    both = np.vstack([data, paths])
    low, middle, high = np.quantile(paths, [0.02, 0.5, 0.98], axis=0)
    least = 1.0 if not (both % 1).any() else 1e-9 * np.abs(both).max() + 1e-300
    reach = np.maximum(np.where(both > middle, high - middle, middle - low), least) / 2.05
    return tail_chance((((both - middle) / reach) ** 2).mean(axis=1))


def judge(forecast: HoldoutForecast, changed: list[str]) -> Iterator[Finding]:
    """``changed`` are the by-time parameters that the answer changes near or after the cut."""
    table = forecast.table
    ours, naive = table[["forecast_MAPE", "last_value_MAPE"]].mean()
    lost = table.index[table["forecast_MAPE"] >= table["last_value_MAPE"]]
    # A point fit's band is known to be too narrow, so leaving it is not enough.
    missed = [name for name in forecast.missed if forecast.doubt or name in lost]
    said = (
        f"On held-out rows, {forecast.during}, its MAPE of {short(ours)} "
        f"{'beats' if ours < naive else 'does not beat'} repeating the last value ({short(naive)})"
    )
    said += f", and its 90% band holds {table['held'].mean():.0%} of the data"
    if forecast.too_few and (forecast.missed or ours >= naive):
        yield Finding(
            "open",
            f"{said}. But its fit had only {forecast.too_few} runs, too few for so many values: "
            "raise the budget, or run lfi backtest.",
        )
    elif missed:
        where = listed(f"{name} lies {forecast.missed[name]} the band" for name in missed)
        advice = (
            f"The answer changes {listed(changed)} about then, which no forecast could know: "
            "expect as much of the next."
            if changed
            else "Look for what changed then, and do not rely on its forecasts."
            if forecast.doubt
            else "Look for what changed then; or name no loss, for a band that allows for doubt "
            "about the parameters."
        )
        yield Finding("care", f"{said}. The forecast fails: {where}. {advice}")
    elif forecast.missed:
        yield Finding("open", f"{said}, as a point fit's leaves out doubt about the parameters.")
    else:
        yield Finding("good", f"{said}{'' if ours < naive else ': chance explains the misses'}.")
