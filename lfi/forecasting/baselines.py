"""Forecasts that need no model, to judge one by. A rule's past errors give its band."""

from collections.abc import Callable, Sequence

import numpy as np
import pandas as pd

FEWEST_VALUES = 4
FEWEST_ERRORS = 6  # of a rule at one horizon, for their quantiles to be its band
LONGEST_SEASON = 400  # rows, that is sought
DIP = 0.8  # of the largest difference at shorter lags, below which a lag may be a season
# The rows in a season, by the days that a row takes.
SEASONS = ((1 / 24, 24), (1, 7), (7, 52), (30.4, 12), (91.3, 4))

Rule = Callable[[int], np.ndarray]  # from each row, the forecast of so many rows later


def calendar_season(labels: pd.Index) -> int | None:
    """The rows in a day, a week or a year, if the labels are dates that have such a season."""
    if not isinstance(labels, pd.DatetimeIndex) or len(labels) < 3:
        return None
    days = (labels[1:] - labels[:-1]).median() / pd.Timedelta(days=1)
    if days == 1 and labels.day_of_week.max() < 5:
        return 5
    return next((rows for length, rows in SEASONS if abs(days / length - 1) < 0.1), None)


class Baselines:
    """The rules for one series, on the scale that makes its changes most even.

    Args:
        past: Its values, with NaN at gaps.
        season: Its rows in a season. If that is None or too long for the past, it is sought.

    Attributes:
        season: The one that is used; 1 if there is none.
    """

    def __init__(self, past: np.ndarray, season: int | None = None) -> None:
        self._seen = past[~np.isnan(past)]
        self._to_scale, self._from_scale = _scale(self._seen)
        self._values = self._to_scale(past)
        self._filled = pd.Series(self._values).ffill().bfill().to_numpy()
        fits = season is not None and season + FEWEST_ERRORS <= len(past)
        self.season = season if season and fits else self._likeliest_season()

    def quantiles(self, horizon: int, levels: Sequence[float]) -> dict[str, np.ndarray]:
        """Rows ahead × levels, for each rule."""
        horizons, level = range(1, horizon + 1), np.asarray(levels)
        rules = self._same_again, self._same_change
        seasonal = min(rules, key=lambda rule: sum(self._sizes(rule, h).mean() for h in horizons))
        return {
            "naive": np.array([self._band(self._last, h, level) for h in horizons]),
            "seasonal": np.array([self._band(seasonal, h, level) for h in horizons]),
            "usual": np.tile(np.quantile(self._seen, level), (horizon, 1)),
        }

    def _last(self, horizon: int) -> np.ndarray:
        return np.asarray(self._filled)

    def _earlier(self, rows: int) -> np.ndarray:
        return np.append(np.full(rows, np.nan), self._filled)[: len(self._filled)]

    def _same_again(self, horizon: int) -> np.ndarray:
        return self._earlier(-horizon % self.season)

    def _same_change(self, horizon: int) -> np.ndarray:
        """The last value, moved as it was a season before."""
        back = horizon + -horizon % self.season
        return np.asarray(self._filled + self._same_again(horizon) - self._earlier(back))

    def _errors(self, rule: Rule, horizon: int) -> np.ndarray:
        errors = np.abs(self._values[horizon:] - rule(horizon)[:-horizon])
        return np.asarray(errors[~np.isnan(errors)])

    def _sizes(self, rule: Rule, horizon: int) -> np.ndarray:
        """Where the past is too short, those of a nearer horizon grow as a random walk's do."""
        if np.isnan(rule(horizon)[-1]):
            return np.array([np.inf])
        for nearer in range(horizon, 0, -1):
            if len(errors := self._errors(rule, nearer)) >= FEWEST_ERRORS:
                return np.asarray(errors * np.sqrt(horizon / nearer))
        return np.asarray(np.abs(np.diff(self._to_scale(self._seen))) * np.sqrt(horizon))

    def _band(self, rule: Rule, horizon: int, levels: np.ndarray) -> np.ndarray:
        reach = np.sign(levels - 0.5) * np.quantile(self._sizes(rule, horizon), abs(2 * levels - 1))
        band = self._from_scale(rule(horizon)[-1] + reach)
        return np.asarray(band if (self._seen % 1).any() else band.round())

    def _likeliest_season(self) -> int:
        """The lag at which the series is most like itself, of those after it has been less so."""
        lags = np.arange(1, min(len(self._values) // 2, LONGEST_SEASON) + 1)
        apart = np.array([np.abs(self._filled[k:] - self._filled[:-k]).mean() for k in lags])
        dips = np.flatnonzero(apart < DIP * np.maximum.accumulate(apart))
        if not dips.size:
            return 1
        # A multiple of the season does about as well as the season.
        first = dips[apart[dips] <= 1.2 * apart[dips].min()][0]
        while first + 1 < len(apart) and apart[first + 1] < apart[first]:
            first += 1
        return int(lags[first])


def _scale(seen: np.ndarray) -> tuple[Callable[[np.ndarray], np.ndarray], ...]:
    """To and from the values as they are, their roots or their logarithms."""
    if seen.min() < 0 or not np.ptp(seen):
        return (lambda y: y), (lambda g: g)
    shift = 0.0 if seen.min() > 0 else seen[seen > 0].min()

    def transform(y: np.ndarray, power: float) -> np.ndarray:
        return np.asarray((y + shift) ** power / power if power else np.log(y + shift))

    def misfit(power: float) -> float:
        steepness = (power - 1) * np.log(seen[1:] + shift).mean()
        return float(np.log(np.abs(np.diff(transform(seen, power))).mean()) - steepness)

    power = min((1.0, 0.5, 0.0), key=misfit)

    def back(g: np.ndarray) -> np.ndarray:
        y = (power * g.clip(0)) ** (1 / power) if power else np.exp(g)
        return np.asarray((y - shift).clip(0))

    return (lambda y: transform(y, power)), back
