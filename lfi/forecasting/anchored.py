"""A forecast for any method's answer: its runs, with the data's errors about them carried on."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from ..calibrators.shared.forecast import Forecast, on_rows, path_count, runs_on
from ..data.names import element_name, find_name
from ..problem.objective import Objective
from ..problem.outputs import Outputs

FEWEST_ROWS, MOST_SERIES = 5, 1000


def from_runs(
    objective: Objective,
    runs: Sequence[Outputs],
    rng: np.random.Generator,
    by_time: Sequence[str] = (),
    bands: pd.DataFrame | None = None,
    horizon: int | None = None,
) -> Forecast:
    """``bands`` are those of a posterior's runs, whose doubt is then added."""
    forecast = Forecast()
    if not runs or not runs_on(objective, runs[0]):
        return forecast
    from lfi_surrogates.anchoring import anchored

    by_output, past = on_rows(objective, runs, horizon), objective.observed.steps or 0
    by_output = {
        name: stack for name, stack in by_output.items() if stack[0, 0].size <= MOST_SERIES
    }
    count = path_count(sum(stack[0, past:].size for stack in by_output.values()))
    for name, values in by_output.items():
        paths = np.full((count, *values[0, past:].shape), np.nan)
        for place in np.ndindex(values.shape[2:]):
            simulated, data = values[:, :, *place].T, objective.observed.values[name][:, *place]
            given = np.asarray(np.isfinite(simulated).all(axis=1))
            data = np.append(data, np.full(past - len(data), np.nan))[given[:past]]
            if given[past:].any() and np.isfinite(data).sum() >= FEWEST_ROWS:
                title = element_name(find_name(name, runs[0]) or name, place)
                band = _band(bands, title, past + np.flatnonzero(given[past:]))
                paths[..., *place][:, given[past:]] = anchored(
                    data, simulated[given], count, rng, band
                ).T
        if np.isfinite(paths).any():
            forecast.paths[name] = paths
    forecast.details = {"way": "errors" if forecast.paths else "none"}
    forecast.notes = [_what_it_holds(bool(forecast.paths), bands is not None, by_time)]
    return forecast


def _band(bands: pd.DataFrame | None, title: str, rows: np.ndarray) -> np.ndarray | None:
    if bands is None:
        return None
    band = bands[bands["output"] == title].set_index("step").reindex(rows)
    return np.asarray(band[["low", "high"]], float)


def _what_it_holds(anchored: bool, doubt: bool, by_time: Sequence[str]) -> str:
    left_out = [] if doubt else ["doubt about the parameters"]
    left_out += [] if anchored else ["the data's noise"]
    if by_time:
        names = ", ".join(map(repr, by_time))
        left_out.append(
            f"changes in {names} that a lag hides or that may yet come: the last level is kept"
        )
    said = (
        "The forecast is the mean run, with the data's errors about it carried on from its end."
        if anchored
        else "The forecast is the mean run, and does not start from the data's end."
    )
    if left_out:
        said += f" Its band leaves out {', and '.join(left_out)}. It may be far too narrow; "
        said += "method='bayes' counts all that."
    return said
