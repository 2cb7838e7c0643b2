"""One origin's forecasts, the model's and the baselines', against what followed."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from ..data.keys import key_text
from ..data.names import element_name
from ..forecasting.baselines import FEWEST_VALUES, Baselines
from ..forecasting.scores import weighted_interval_score
from ..forecasting.tables import HUB_LEVELS
from ..problem import Problem
from ..problem.outputs import Outputs
from .origins import fitted_series

MODEL = "model"
SHOWN = {"low": 0.05, "median": 0.5, "high": 0.95}


def each_series(problem: Problem) -> Iterator[tuple[str, str, tuple[int, ...], np.ndarray]]:
    """Its title, its observation and its place in that, and its values."""
    data = problem.objective.observed
    for name, values in fitted_series(problem).items():
        for place in np.ndindex(values.shape[1:]):
            title = element_name(name, place)
            if name in data.keyed and data.keys is not None and len(place) == 1:
                title = f"{name}[{key_text(data.keys[place[0]])}]"
            yield title, name, place, values[:, *place]


class Scorer:
    """Collects the scores of one origin after another.

    Attributes:
        parts: A table for each origin, series and forecaster.
        totals: The same for the sums over sites, which no summary of the series holds.
        seasons: Those that the seasonal baseline has used.
        skipped: The series that had no forecast at some origin, though data followed.
    """

    def __init__(self, problem: Problem, horizon: int, season: int | None) -> None:
        self._problem, self._horizon, self._season = problem, horizon, season
        self.parts: list[pd.DataFrame] = []
        self.totals: list[pd.DataFrame] = []
        self.seasons: set[int] = set()
        self.skipped: dict[str, None] = {}

    def add(self, cut: int, paths: Outputs, known: Outputs | None = None) -> None:
        """Every forecaster has the ``known`` rows, and is scored on the same values: those that the
        model forecast."""
        known = known or self._problem.observed
        sums: dict[str, list[tuple[np.ndarray, ...]]] = {}
        for title, name, place, values in each_series(self._problem):
            past, later = known[name][:cut].T[place[::-1]], values[cut : cut + self._horizon]
            at: tuple[slice | int, ...] = (slice(None), slice(None), *place)
            drawn = paths[name][at] if name in paths else np.empty((0, 0))
            self.parts += (scored := list(self._scored(title, past, later, drawn, cut)))
            if scored and name in self._problem.objective.observed.keyed:
                sums.setdefault(name, []).append((past, later, drawn))
        for name, sites in sums.items():
            past, later, drawn = (np.sum(parts, axis=0) for parts in zip(*sites, strict=True))
            self.totals += self._scored(name, past, later, drawn, cut) if len(sites) > 1 else ()

    def _scored(
        self, title: str, past: np.ndarray, later: np.ndarray, paths: np.ndarray, cut: int
    ) -> Iterator[pd.DataFrame]:
        if not (rows := np.flatnonzero(~np.isnan(later))).size:
            return
        given = rows[np.isin(rows, np.flatnonzero(np.isfinite(paths).all(axis=0)))]
        if not given.size or np.isfinite(past).sum() < FEWEST_VALUES:
            self.skipped[title] = None
            return
        baselines = Baselines(past, self._season)
        self.seasons.add(baselines.season)
        forecasts = {MODEL: np.quantile(paths[:, given], HUB_LEVELS, 0, method="inverted_cdf").T}
        forecasts |= {n: q[given] for n, q in baselines.quantiles(len(later), HUB_LEVELS).items()}
        for forecaster, quantiles in forecasts.items():
            about = {"origin": cut - 1, "output": title, "horizon": given + 1}
            about |= {"forecaster": forecaster}
            yield pd.DataFrame(about | _scores(quantiles, later[given]))


def _scores(quantiles: np.ndarray, observed: np.ndarray) -> dict[str, np.ndarray]:
    at = dict(zip(HUB_LEVELS, quantiles.T, strict=True))
    slack = 1e-9 * np.abs(observed)  # a baseline's way to its scale and back
    return {
        "observed": observed,
        **{name: at[level] for name, level in SHOWN.items()},
        "held_50": (at[0.25] - slack <= observed) & (observed <= at[0.75] + slack),
        "held_90": (at[0.05] - slack <= observed) & (observed <= at[0.95] + slack),
        "wis": weighted_interval_score(quantiles, HUB_LEVELS, observed),
        "log_wis": weighted_interval_score(_log(quantiles.clip(0)), HUB_LEVELS, _log(observed)),
    }


def _log(values: np.ndarray) -> np.ndarray:
    return np.asarray(np.log1p(np.where(values < 0, np.nan, values)))
