"""What a step may know: features of the history before it, which stand in for the hidden state."""

import itertools
from collections.abc import Iterator

import numpy as np
from scipy.signal import lfilter

from ..series import FEW_STEPS, Scale, scale_for
from . import states
from .arrangement import TransformedSeries
from .chunks import chunks
from .inputs import Basis
from .training import TrainingSet

MEMORIES = (0.4, 0.15, 0.05)  # the weights that moving averages give to the newest value
VOLATILITY_MEMORIES = (1.0, 0.7, 0.4, 0.15)
RECENT_LAGS = range(2, 7)
KINKS = (-1.5, -0.5, 0.5, 1.5)  # standard deviations of the latest value, at which it may bend
TIME_BUMPS = 5
MOST_PRODUCTS = 6  # leading features whose products are features too
MOST_CELLS = 200_000  # steps × runs from which the features' sizes are taken
READ_CELLS = 30_000  # whose features are made at a time
RELIABLE = 4.0  # times its Monte Carlo variance, from which the runs' mean course is a feature

Groups = tuple[list[np.ndarray], ...]


class History:
    """The features of one series, standardised on the runs. Each attribute holds columns.

    Attributes:
        leading: Those that matter most, the latest value first.
        others: The remaining summaries.
        volatility: Those that tell how rough the history has been.
        recent: The last few values.
        products: Those of the leading ones with each other.
        kinks: Bends in the latest value's effect.
        timed: Those of the first leading ones with time.
        time: Those of time alone, with the runs' mean course.
    """

    def __init__(
        self, series: TransformedSeries, scale: Scale, training: TrainingSet, weights: np.ndarray
    ) -> None:
        self.series, self.scale, self.stochastic = series, scale, training.stochastic
        rows = np.argsort(-weights.sum(axis=0), kind="stable")[
            : max(MOST_CELLS // len(weights), 10)
        ]
        runs, weights, data = training.past[rows], weights[:, rows], training.observed[None]
        every = [series, *(companion.series for companion in series.companions)]
        self.scales = {one: scale_for(one.values(data), one.values(runs), 0) for one in every}
        self.level_scales = {one: scale_for(one.levels(data), one.levels(runs), 0) for one in every}
        self.variance = float(np.nanvar(scale(series.values(data)))) or 1.0
        self.rule: np.ndarray | None = None
        self.stocks: list[states.Stock] = []
        self.lags: list[tuple[int, int]] = []
        if self.stochastic and series.long:
            if scale.power < 1 and series.companions:
                self.rule = states.linear_rule(series, runs, weights)
            self.stocks = states.stocks(every, runs)
            linear = training.basis(training.points.take(rows))[:, training.basis.of(Basis.LINEAR)]
            self.lags = self._distant_lags(runs, linear)
        groups = Reader(self, runs).summaries(len(weights))
        self._standardise([part for group in groups for part in group], weights)
        self._clock = _clock(series.steps)
        if self.stochastic and series.long:
            self._clock = np.hstack([self._clock, _course(scale(series.values(runs)), weights)])
        main = min(len(groups[0]), MOST_PRODUCTS) if series.long else 0
        self._pairs = list(itertools.combinations_with_replacement(range(main), 2))
        self._kinks, self._timed = KINKS if main else (), min(main, 3)
        counts = [*map(len, groups), len(self._pairs), len(self._kinks)]
        counts += [self._timed * self._clock.shape[1], self._clock.shape[1]]
        self.size = sum(counts)
        columns = np.split(np.arange(self.size), np.cumsum(counts)[:-1])
        self.leading, self.others, self.volatility, self.recent = columns[:4]
        self.products, self.kinks, self.timed, self.time = columns[4:]

    def _distant_lags(self, runs: np.ndarray, parameters: np.ndarray) -> list[tuple[int, int]]:
        steps = min(len(self.series.columns), 400)
        runs = runs[: max(states.LAG_CELLS // steps, 30)]
        reader, at = Reader(self, runs), np.arange(steps)
        leading, others, *_ = reader.summaries(steps)
        channels = [reader.lagged(i, at, 0) for i in range(1 + len(self.series.companions))]
        known = np.nan_to_num(np.stack([*leading, *others], axis=2))
        return states.distant_lags(np.nan_to_num(channels), known, parameters[: len(runs)])

    def _standardise(self, parts: list[np.ndarray], weights: np.ndarray) -> None:
        # Steps that share no coefficients need not share a size.
        axes = (0, 1) if self.series.long else 1
        self._mean, self._sd = np.zeros((2, len(weights), 1, len(parts)))
        for i, part in enumerate(parts):
            shares = weights * ~np.isnan(part)
            shares /= np.maximum(shares.sum(axes, keepdims=True), 1e-300)
            mean = np.nansum(shares * part, axes, keepdims=True)
            sd = np.sqrt(np.nansum(shares * (part - mean) ** 2, axes, keepdims=True))
            self._mean[..., i] = mean
            self._sd[..., i] = np.where(sd > 1e-9 * (1 + np.abs(mean)), sd, np.inf)

    def features(self, groups: Groups, steps: slice, runs: int) -> np.ndarray:
        clock = self._clock[steps, None]
        features = np.empty((len(clock), runs, self.size))
        features[..., self.time] = clock
        if not (parts := [part for group in groups for part in group]):
            return features
        plain = np.nan_to_num((np.stack(parts, axis=2) - self._mean[steps]) / self._sd[steps])
        tame = plain[..., :MOST_PRODUCTS].clip(-5, 5)
        columns = [plain.clip(-30, 30), *(tame[..., [a]] * tame[..., [b]] for a, b in self._pairs)]
        columns += [np.hypot(tame[..., :1] - kink, 0.5) for kink in self._kinks]
        columns += [plain[..., [i]] * clock for i in range(self._timed)]
        np.concatenate(columns, axis=2, out=features[..., : self.time[0]])
        return features


class Reader:
    """Goes through histories once. A step's features depend on nothing from it on, so ``vectors``
    may be filled in as it goes. What lies before the first step is NaN."""

    def __init__(self, history: History, vectors: np.ndarray) -> None:
        self._history, self._series, self.vectors = history, history.series, vectors
        self._step, self._filters = 0, 0
        self._states: dict[int, np.ndarray] = {}

    def read(self, count: int) -> np.ndarray:
        """The next steps × histories × features."""
        steps = slice(self._step, self._step + count)
        return self._history.features(self.summaries(count), steps, len(self.vectors))

    def in_parts(self, count: int) -> Iterator[tuple[slice, np.ndarray]]:
        """:meth:`read`, some steps at a time."""
        start = self._step
        for part in chunks(count, len(self.vectors), READ_CELLS):
            yield slice(start + part.start, start + part.stop), self.read(part.stop - part.start)

    def skip(self, count: int) -> None:
        for part in chunks(count, len(self.vectors), MOST_CELLS):
            self.summaries(part.stop - part.start)

    def branch(self, vectors: np.ndarray) -> None:
        """Go on with ``vectors``, which hold each history equally often in a row."""
        each, self.vectors = len(vectors) // len(self.vectors), vectors
        self._states = {
            key: np.repeat(state, each, axis=1) if state.shape[1] > 1 else state
            for key, state in self._states.items()
        }

    def _at(self, series: TransformedSeries, at: np.ndarray, levels: bool = False) -> np.ndarray:
        values = (series.levels if levels else series.values)(self.vectors, np.maximum(at, 0))
        return np.where((at >= 0)[:, None], values, np.nan)

    def lagged(self, channel: int, at: np.ndarray, lag: int) -> np.ndarray:
        """Its own value or a companion's, on its scale."""
        if not channel:
            return self._history.scale(self._at(self._series, at - lag))
        other = self._series.companions[channel - 1].series
        latest = other.latest(self._series.steps[np.maximum(at - lag, 0)], True)
        return self._history.scales[other](self._at(other, np.where(at >= lag, latest, -1)))

    def _sum(self, values: np.ndarray, kept: float = 1.0) -> np.ndarray:
        """A running sum that fades. The calls of one reading come in the same order each time."""
        self._filters += 1
        state = self._states.get(self._filters, 0.0) + np.zeros((1, values.shape[1]))
        values = values if np.isfinite(values).all() else np.nan_to_num(values)
        sums, self._states[self._filters] = lfilter([1], [1, -kept], values, 0, state)
        return np.asarray(sums)

    def _average(self, values: np.ndarray, memory: float) -> np.ndarray:
        weights = self._sum(~np.isnan(values[:, :1]) * 1.0, 1 - memory)
        return np.asarray(self._sum(values, 1 - memory) / np.where(weights > 0, weights, np.nan))

    def summaries(self, count: int) -> Groups:
        """The leading ones, the others, the volatility and the recent values of the next steps."""
        history, series = self._history, self._series
        at, self._step, self._filters = self._step + np.arange(count), self._step + count, 0
        if not history.stochastic:
            return [], [], [], []
        latest = [
            history.scales[other](self._at(other, other.latest(series.steps[at], now)))
            for other, now in series.companions
        ]
        if not series.long:
            lags = range(1, min(len(series.columns), FEW_STEPS + 1))
            return [self.lagged(0, at, lag) for lag in lags] + latest, [], [], []
        scale, raw = history.scale, self._at(series, at - 1)
        last, recent = scale(raw), [self.lagged(0, at, lag) for lag in RECENT_LAGS]
        # The average of counts, not of their logarithms, is what a hidden pool follows.
        averages = [self._average(raw, memory) for memory in MEMORIES]
        means = [scale(average) for average in averages]
        total = self._sum(raw.clip(scale.low, scale.high))
        leading = [last, *self._sought(at, last), last - means[0], *latest[:2]]
        if series.kind.sign:
            leading.append(history.level_scales[series](self._at(series, at - 1, True)))
        leading.append(total)
        others = [last - recent[0], recent[0] - recent[1], *latest[2:]]
        others += [means[0] - means[1], means[1] - means[2]]
        if scale.power < 1:
            others += [(raw == 0) * 1.0, (averages[0] < 0.2 * scale.shift) * 1.0]
            others += [np.log(np.maximum(total, 0) + scale.shift + scale.low)]
        for other, _ in series.companions:
            before = other.latest(series.steps[at], False)
            others.append(history.level_scales[other](self._at(other, before, True)))
            others.append(
                self._average(history.scales[other](self._at(other, before)), MEMORIES[0])
            )
        jumps = np.abs(last - recent[0])
        volatility = [jumps, *(self._average(jumps, memory) for memory in MEMORIES[:2])]
        # Returns have no level to jump from: their size about the usual value is what clusters.
        squares = (last - means[2]) ** 2 / history.variance
        volatility += [np.log1p(self._average(squares, m)) for m in VOLATILITY_MEMORIES]
        return leading, others, volatility, recent

    def _sought(self, at: np.ndarray, last: np.ndarray) -> Iterator[np.ndarray]:
        history, series = self._history, self._series
        for inflow, outflow, start in history.stocks:
            held = start + self._sum(self._at(inflow, at - 1) - self._at(outflow, at - 1))
            yield history.scale(np.maximum(held, 0))
        for channel, lag in history.lags:
            yield self.lagged(channel, at, lag)
        if history.rule is not None:
            rule = series.linear_inputs(series.companions, self.vectors, at) @ history.rule
            yield history.scale(np.maximum(rule, 0)) - last


def _clock(steps: np.ndarray) -> np.ndarray:
    """Smooth windows over time, one for the first step, and the gaps if they differ."""
    place = (steps - steps[0]) / max(np.ptp(steps), 1) * (TIME_BUMPS - 1)
    columns = [np.exp(-((place[:, None] - np.arange(TIME_BUMPS)) ** 2) / 1.3), place * 0]
    columns[1][0] = 1
    if len(steps) > 2 and np.ptp(gaps := np.diff(steps)):
        gaps = np.log(np.maximum(np.append(gaps[0], gaps), 1))
        columns.append((gaps - gaps.mean()) / (gaps.std() or 1))
    return np.column_stack(columns)


def _course(y: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """The runs' mean at each step, and its change, where those differ between steps beyond chance.

    They stand for what the simulator knows of a step, such as a season. So steps that are alike
    share their coefficients, however far apart they lie.
    """
    shares, columns = weights / weights.sum(axis=1, keepdims=True), []
    for values in (y, np.diff(y, axis=0, prepend=y[:1])):
        mean = (shares * values).sum(axis=1)
        chance = np.median(((shares * (values - mean[:, None])) ** 2).sum(axis=1))
        if np.var(mean[2:]) > RELIABLE * chance + 1e-12 * np.var(values):
            columns.append(((mean - mean.mean()) / mean[2:].std()).clip(-4, 4))
    return np.reshape(columns, (-1, len(y))).T
