"""Whether the model forecasts data that it was not fitted to."""

import warnings

import numpy as np
import pandas as pd

from ..calibrators import Calibrator, Task, optimise
from ..data.observed import Observed
from ..errors import DataWarning
from ..problem import Problem
from ..problem.objective import Objective
from .study import replicate

FEWEST_STEPS, FORECAST_RUNS, FEWEST_RUNS = 10, 10, 40


def forecast(
    task: Task, problem: Problem, method: Calibrator, share: float, budget: int
) -> tuple[pd.DataFrame | None, int]:
    """Calibrate afresh on the first part of the data, and forecast the rest.

    Returns each series' MAPE beside that of repeating its last value, and the runs spent.
    """
    objective = problem.objective
    cut = round((1 - share) * (objective.observed.steps or 0))
    series = {
        name: values
        for name, values in problem.observed.items()
        if name in objective.slices
        and (objective.row[objective.slices[name]] >= 0).all()
        and np.isfinite(values[:cut]).any(axis=0).all()
        and np.isfinite(values[cut:]).any()
    }
    if (
        callable(problem.loss)
        or not series
        or cut < FEWEST_STEPS * (1 - share)
        or budget < FEWEST_RUNS
    ):
        task.note(
            f"No forecast was tested: that takes a built-in loss on series of {FEWEST_STEPS} "
            f"steps, and {FEWEST_RUNS} spare runs."
        )
        return None, 0
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", DataWarning)  # these were said of the whole data
        weights = {name: objective.output_weights[name] for name in series}
        past = problem.replace(
            observed=objective.observed.head(cut, series),
            observe={name: rule for name, rule in problem.observe.items() if name in series},
            steps=problem.steps,
            weights=weights,
            components=None,
        )
        later = {name: Objective(Observed({name: values[cut:]})) for name, values in series.items()}
    side = task.aside("forecast", past, budget)
    estimate = optimise(method, side.restrict(side.names, budget=budget - FORECAST_RUNS))
    runs = replicate(side, estimate.best if estimate else side.start, FORECAST_RUNS).replicates
    rows = []
    for name, values in series.items():
        last = (
            pd.DataFrame(values[:cut].reshape(cut, -1))
            .ffill()
            .to_numpy()[-1]
            .reshape(values.shape[1:])
        )
        ours = np.mean([objective.match(name, run) for run in runs], axis=0)
        guesses = ours[cut:], np.broadcast_to(last, values[cut:].shape)
        rows.append(
            (
                name,
                *(
                    np.abs(
                        (guess - values[cut:])[~np.isnan(values[cut:])] / later[name].relative
                    ).mean()
                    for guess in guesses
                ),
            )
        )
    held = (objective.observed.steps or 0) - cut
    unit = "rows" if objective.matcher.timing.by_label else "steps"
    task.note(f"The forecast is of the last {held} {unit}, from a fit to the first {cut}.")
    return pd.DataFrame(rows, columns=["output", "forecast_MAPE", "last_value_MAPE"]).set_index(
        "output"
    ), side.used
