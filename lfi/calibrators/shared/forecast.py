"""Sample paths of the observed series past the data's end."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, field

import numpy as np

from ...data.names import name_finder
from ...problem import Params
from ...problem.objective import Objective
from ...problem.outputs import Outputs
from ..interface.base import Estimate
from ..interface.task import Task

MOST_PATHS, FEWEST_PATHS, MOST_CELLS = 1000, 200, 1_000_000


@dataclass
class Forecast:
    """Sample paths past the data, and what a reader must know of them.

    Attributes:
        paths: For each observed series, paths × the rows after the data × its other axes.
        steady: The same with no change in a by-time parameter but the posterior's, if that differs.
        notes: What the forecast assumes, and what its band holds.
        cautions: Why it may be wrong.
        details: How it was made and checked, as JSON.
    """

    paths: Outputs = field(default_factory=dict)
    steady: Outputs = field(default_factory=dict)
    notes: list[str] = field(default_factory=list)
    cautions: list[str] = field(default_factory=list)
    details: dict[str, object] = field(default_factory=dict)


@dataclass
class Forecasting(Estimate):
    """An answer that has a forecast of its own."""

    forecast: Forecast = field(default_factory=Forecast)


class AtOrigin(Task):
    """A task on the data up to an origin of a backtest.

    Attributes:
        horizon: How many rows to forecast. The runs go further, for the sake of later origins.
        stand_ins: Given points and the map from parameters to them, moves each point that is very
            near a stored run onto it, so that it costs nothing.
    """

    horizon: int
    stand_ins: Callable[[np.ndarray, Callable[[Params], np.ndarray]], np.ndarray]


def path_count(cells: int) -> int:
    return int(np.clip(MOST_CELLS // max(cells, 1), FEWEST_PATHS, MOST_PATHS))


def runs_on(objective: Objective, run: Outputs) -> bool:
    """Whether a run goes on past the data."""
    rows, seen = objective.matcher.see(run).rows, objective.observed
    return any(len(rows.get(name, ())) > (seen.steps or 0) for name in seen.series)


def on_rows(objective: Objective, runs: Sequence[Outputs], horizon: int | None = None) -> Outputs:
    """Runs × rows × other axes, for each observed series that the runs take past the data."""
    seen, fitted, stacked = objective.observed, objective.fitted(runs), {}
    end = horizon and (seen.steps or 0) + horizon
    find = name_finder(tuple(fitted[0]))
    for name, data in seen.series.items():
        rows = [run.get(find(name) or name, np.empty(0))[:end] for run in fitted]
        shape = max(values.shape for values in rows)
        if shape[1:] == data.shape[1:] and shape and shape[0] > (seen.steps or 0):
            stacked[name] = np.array(
                [r if r.shape == shape else np.full(shape, np.nan) for r in rows]
            )
    return stacked
