"""How much of a series each row reports: by its weekday, its age, and the size of its sample."""

from collections.abc import Callable, Iterator
from functools import cached_property

import numpy as np
import pandas as pd

from ..data.observed import Observed
from ..errors import DataError, ProblemError
from .observe import Observe
from .outputs import BadOutput
from .time.clock import DAY, places

FEWEST_DAYS = 14  # that show a weekly pattern
LATEST_SIZES = 7  # whose median stands for those that are not known yet
WEEKDAYS = ("Thursday", "Friday", "Saturday", "Sunday", "Monday", "Tuesday", "Wednesday")  # of 1970


def days_of(labels: pd.Index | None, count: int) -> np.ndarray | None:
    """A whole number for each row, if the rows are days or could be."""
    if labels is None or labels.dtype.kind not in "Miuf":
        return np.arange(count)
    days = places(labels[:count])
    if not np.isfinite(days).all():
        return None
    days = days // DAY if labels.dtype.kind == "M" else days
    gaps = np.diff(days)
    daily = gaps.size and not (days % 1).any() and gaps.min() == np.median(gaps) == 1
    return days.astype(int) if daily else None


def pattern_words(factors: np.ndarray, labels: pd.Index | None) -> str:
    dated = labels is not None and labels.dtype.kind == "M"
    low, high = (
        f"{factors[day]:.2f} on " + (WEEKDAYS[day] if dated else f"day {day} of each 7")
        for day in (int(factors.argmin()), int(factors.argmax()))
    )
    return f"from {low} to {high}"


class Reporting:
    """The ``weekday``, ``complete`` and ``out_of`` of one series.

    Args:
        labels: Gives the labels of so many rows, the data's and later ones.
    """

    def __init__(
        self, name: str, rule: Observe, data: Observed, labels: Callable[[int], pd.Index]
    ) -> None:
        if name not in data.series:
            raise ProblemError(f"{name!r} is no series, so it can have no weekday= or complete=.")
        self._name, self._rule, self._data, self._labels = name, rule, data, labels
        self._values, self._shares = data.values[name], dict[int, np.ndarray]()
        self._counts = not (np.nan_to_num(self._values) % 1).any()
        if rule.complete is not None and len(rule.complete) > len(self._values):
            raise ProblemError(f"complete= has more shares than {name!r} has rows.")
        if rule.weekday:
            _ = self.factors

    def _complete(self, count: int) -> np.ndarray:
        """The share of each row that is reported so far. In a backtest it is still the whole
        data's newest rows that lack reports."""
        shares, given = np.ones((count, *self._values.shape[1:])), self._rule.complete
        if given is not None:
            rows = np.flatnonzero((self._data.whole or self._data).has_value(self._name))
            ages = rows.max(initial=-1) - np.arange(count)
            young = (ages >= 0) & (ages < len(given))
            shares[young] = np.reshape(np.take(given, ages[young]), (-1, *[1] * (shares.ndim - 1)))
        return shares

    def _sizes(self, count: int) -> np.ndarray:
        if (given := self._data.sizes.get(self._name)) is None:
            return np.ones((count, *self._values.shape[1:]))
        latest = pd.DataFrame(given[: len(self._values)].reshape(len(self._values), -1))
        usual = latest.apply(lambda sizes: sizes.dropna().tail(LATEST_SIZES).median()).round()
        sizes = np.full((max(count, len(given)), *given.shape[1:]), np.nan)
        sizes[: len(given)] = given
        usual = usual.fillna(0).to_numpy().reshape(given.shape[1:])
        return np.where(np.isnan(sizes), usual, sizes)[:count]

    @cached_property
    def factors(self) -> np.ndarray:
        """The factor of each weekday, in the shape ``(7, *values.shape[1:])``."""
        from lfi_surrogates.weekdays import weekday_factors

        name, values, count = self._name, self._values, len(self._values)
        days = days_of(self._data.time, count)
        if days is None or str(self._rule.period) == "irregular":
            raise ProblemError(f"weekday= needs a row of {name!r} for each day, and of one day.")
        if self._data.has_value(name).sum() < FEWEST_DAYS:
            raise DataError(f"weekday= needs {FEWEST_DAYS} days of {name!r} to show its pattern.")
        if (values < 0).any():
            raise DataError(f"{name!r} has negative values, so it has no weekday factors.")
        exposures = (self._complete(count) * self._sizes(count)).reshape(count, -1).T
        columns = zip(values.reshape(count, -1).T, exposures, strict=True)
        factors = [weekday_factors(days, *column).factors for column in columns]
        return np.transpose(factors).reshape(-1, *values.shape[1:])

    def _share(self, count: int) -> np.ndarray:
        """What each row's value is multiplied by."""
        if count not in self._shares:
            shares = self._complete(count) * self._sizes(count)
            if self._rule.weekday:
                labels = None if self._data.time is None else self._labels(max(count, FEWEST_DAYS))
                days = days_of(labels, max(count, FEWEST_DAYS))
                assert days is not None
                shares *= self.factors[days[:count] % len(self.factors)]
            self._shares[count] = shares
        return self._shares[count]

    def expected(self, rows: np.ndarray) -> np.ndarray:
        """The mean report of a run's rows."""
        if self._name in self._data.sizes and ((rows < -1e-9) | (rows > 1 + 1e-9)).any():
            worst = rows.flat[np.nanargmax(np.abs(rows - 0.5))]
            raise BadOutput(
                f"{self._name!r} has out_of=, so its output must be a share from 0 to 1, and is "
                f"{worst:g}. Divide it in the model, or with scale=."
            )
        return np.asarray(rows * self._share(len(rows)))

    def drawn(self, expected: np.ndarray, rng: np.random.Generator) -> np.ndarray:
        """A report with that mean: binomial out of its size, or a count thinned to its share."""
        shares, mean = self._share(len(expected)), np.nan_to_num(expected)
        if self._name in self._data.sizes:
            trials = self._sizes(len(expected))
        else:
            trials = np.divide(mean, shares, where=shares > 0, out=np.zeros_like(mean))
            counted = np.allclose(trials, trials.round(), 1e-9, 1e-6) and trials.min() >= 0
            if not (self._counts and counted and self._rule.noise in (None, "none")):
                return expected
            trials = np.where(shares > 1, np.ceil(mean - 1e-6), trials.round())
        chances = (mean / np.maximum(trials, 1)).clip(0, 1)
        drawn = rng.binomial(trials.clip(0, 1e18).astype(np.int64), chances)
        return np.where(np.isnan(expected), np.nan, drawn)

    def notes(self) -> Iterator[str]:
        name, rule = self._name, self._rule
        if rule.weekday:
            factors = self.factors.reshape(len(self.factors), -1)
            yield (
                f"The weekday factors of {name!r} are inferred from its data, "
                f"{'for each series, and on average ' * (factors.shape[1] > 1)}"
                f"{pattern_words(factors.mean(axis=1), self._data.time)}."
            )
        if rule.complete is not None:
            shares = ", ".join(f"{share:.0%}" for share in rule.complete)
            yield f"From the newest back, the rows of {name!r} are taken to be {shares} reported."
        if isinstance(rule.out_of, str):
            yield (
                f"Where {rule.out_of!r} is not given, as after the data, {name!r} is out of the "
                f"median of its last {LATEST_SIZES} values."
            )
