"""A step model that is linear in fixed features, both in its location and in its dispersion."""

import copy
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from typing import Self

import numpy as np

from ..observation import Noise
from ..series import scale_for
from .arrangement import TransformedSeries
from .distributions import FREEDOMS, OUTLIER_CHANCE, Counts, Distribution, Student
from .history import History, Reader
from .inputs import Basis, Encoded, PathLags
from .scoring import CountScoring, StudentScoring
from .step_model import StepModel
from .surface import Features, Surface, Term
from .training import TrainingSet, absorbing, nearness, zeros_before

WIDE = 0.35  # the runs' scatter in logarithms beyond which they may be no use as counts
FEW_COUNTS = 10  # below which counts are not taken for measurements
FEWEST_RUNS = 6  # that reach a step, for it to count
MOST_INTERACTING, FEW_INTERACTING = 12, 6  # parameter features × the past's main and other ones
BLOCK_STEPS = 1200  # that share coefficients, which bounds the memory
SCATTER_CELLS = 80_000  # steps × runs from which the scale is chosen
NONE = np.empty(0, int)


class Regression(StepModel):
    """Attributes:
    sweeps: How often the location and the dispersion are fitted in turn.
    left_out: Each step of each run, as predicted without that run.
    """

    family: Distribution
    _linear = False

    def __init__(self, series: TransformedSeries, noise: Noise, sweeps: int = 3) -> None:
        self.series, self.noise, self.sweeps = series, noise, sweeps

    def fit(self, training: TrainingSet) -> Self:
        series = self.series
        data, y = series.values(training.observed[None]), series.values(training.clean)
        known = series.levels(training.known)
        self.varies = np.ptp(y, axis=1) > 1e-12 * np.abs(y).max(axis=1)
        if training.stochastic and series.long:  # runs that have all died out may yet be wrong
            self.varies |= (self.varies.cumsum() > 0) & (np.abs(data - y[:, :1])[:, 0] > 0)
        self.counted = self.varies & ~np.isnan(data[:, 0])
        self.counted &= known.sum(axis=1) >= min(FEWEST_RUNS, y.shape[1])
        seen = np.where(self.counted[:, None], data, np.nan) if self.counted.any() else data
        self.weights = training.weights * self.varies[:, None] * known
        if training.stochastic and series.long:
            streak = absorbing(y)
            self.counted &= zeros_before(data)[:, 0] < streak
            self.weights *= nearness(y, seen) * (zeros_before(y) < streak)
        places = training.spans[np.minimum(series.steps, len(training.spans) - 1)]
        self.lags = PathLags(places, training.points)
        fits = []
        for family in self._families(y, seen, training):
            fits.append(fit := copy.copy(self))
            fit.family, fit.history = (
                family,
                History(series, family.scale, training, self.weights + 1e-12),
            )
            fit._estimate(training)
        return max(fits, key=lambda fit: fit.score(training)) if fits[1:] else fits[0]

    def linear(self, training: TrainingSet) -> "Regression":
        """The same with only the linear terms that all steps share."""
        plain = copy.copy(self)
        plain._linear = True
        return plain._estimate(training)

    def score(self, training: TrainingSet) -> float:
        """The mean log score of the runs' steps, each without its own run."""
        y = self.series.values(training.clean)
        scores = self.left_out.log_prob(self.family.rounded(y), OUTLIER_CHANCE)
        return float(np.nan_to_num(np.average(scores, weights=self.weights + 1e-12), nan=-np.inf))

    def without(self, training: TrainingSet, fold: int) -> "Regression":
        blind = copy.copy(self)
        blind.sweeps = min(self.sweeps, 3)
        return blind._estimate(training, training.folds != fold)

    def _families(
        self, y: np.ndarray, data: np.ndarray, training: TrainingSet
    ) -> list[Distribution]:
        """Small counts as counts; else Student's, on the scale with even noise. Where counts
        scatter widely either may be better, and the log score decides."""
        kind, scales = self.series.kind, {power: scale_for(data, y, power) for power in (1, 0.5, 0)}
        level, few = np.nanmedian(data), np.nanquantile(data, 0.25) < FEW_COUNTS * kind.unit
        some = slice(None, min(len(y), max(SCATTER_CELLS // y.shape[1], 100)))
        y, weights = y[some], self.weights[some]
        linear = training.basis(training.points)[:, training.basis.of(Basis.LINEAR, Basis.LOG)]
        fits, scatter = {}, {}
        for power, scale in scales.items():
            scatter[power] = _scatter(scale(y), linear, weights, training.stochastic)
            sizes = np.maximum(scatter[power], 1e-9 * np.ptp(scale(y)) + 1e-300)
            # Where the steps may differ in kind, each has its own noise.
            pooled = np.average(sizes, 0, weights.sum(axis=1) + 1e-12)
            size = pooled if self.series.long else sizes[:, None]
            fits[power] = (weights * (np.log(scale.slope(y)) - np.log(size))).sum()
        counted = self.counted[some] if self.counted[some].any() else slice(None)
        families: list[Distribution] = []
        if kind.unit and scales[0].power == 0 and (few or (self.noise and kind.whole)):
            mean = np.average(y, 1, weights + 1e-12)[counted] / kind.unit
            beyond_poisson = scatter[0][counted] ** 2 - 1 / (mean + 0.5)
            families.append(
                Counts(kind=kind, scale=replace(scales[0], shift=kind.unit / 2, low=0.0))
            )
            if np.median(beyond_poisson) < WIDE:
                return families
        power = max(fits, key=lambda power: fits[power] + 0.02 * power * weights.sum())
        added = self.noise.variance(np.array([level]), self.series.sd[some][counted])
        if np.median(added) > np.median(scatter[1][counted]) ** 2:
            power = 0.5 if self.noise.poisson else 1 - self.noise.power
        return [*families, Student(kind=kind, scale=scales[power], freedom=FREEDOMS[-1])]

    def _terms(self, basis: Basis, paths: int) -> tuple[list[Term], ...]:
        """The local and the shared terms of the location, then those of the dispersion."""
        past, smooth = self.history, self.lags.smooth
        kinds = [Term("basis", basis.of(kind)) for kind in range(4)]
        by_path = np.arange(paths * self.lags.count).reshape(-1, self.lags.count)
        delayed, by_path = by_path[: paths // 2, smooth:], by_path[:, :smooth]
        plain, recent = by_path[: paths // 2].ravel(), by_path[:, :2].ravel()
        if not self.series.long:
            return [*kinds, Term("lagged", plain), Term(past=past.leading)], [], kinds[:3], []
        linear, first = basis.of(Basis.LINEAR), basis.of(Basis.LINEAR, Basis.LOG)[:MOST_INTERACTING]
        first, many = (first, NONE) if len(linear) < MOST_INTERACTING else (NONE, linear)
        few = linear[:FEW_INTERACTING] if first.size else NONE
        if self._linear:
            return [], [kinds[0], Term(past=past.leading), Term("lagged", plain)], [], kinds[:1]
        local = [*kinds, Term("lagged", plain), Term(past=past.leading[:2])]
        shared = [
            *kinds,
            *(Term(past=part) for part in (past.leading, past.others, past.products, past.kinks)),
            Term(past=past.timed),
            Term("basis", first, past.leading[:6]),
            Term("basis", many, past.leading[:1]),
            Term("basis", many[:MOST_INTERACTING], past.time[:-1:2]),
            Term("basis", few, past.others),
            Term("basis", few, past.kinks),
            Term("basis", first[:6], past.products[:1]),
            Term("basis", basis.of(Basis.QUADRATIC)[:10], past.leading[:1]),
            Term("basis", first, past.time),
            Term("lagged", by_path.ravel()),
            Term("lagged", delayed.ravel()),
            Term("lagged", recent, past.leading[: 4 if len(recent) <= 8 else 2]),
            Term("lagged", plain, past.leading[:1]),
        ]
        level = past.size + np.arange(2)  # the location and its square
        dispersion = [
            *kinds[:3],
            *(Term(past=p) for p in (level, past.leading, past.volatility, past.products[:3])),
            *(Term(past=part) for part in (past.others, past.kinks)),
            Term("basis", first, level[:1]),
            Term("basis", first[:8], past.volatility[3:]),
            Term("lagged", recent),
        ]
        return local, shared, kinds[:1], dispersion

    def _estimate(self, training: TrainingSet, runs: np.ndarray | slice = slice(None)) -> Self:
        y, weights = self.series.values(training.clean[runs]), self.weights[:, runs]
        x = training.basis.encode(training.points.take(runs))
        terms = self._terms(training.basis, x.paths.shape[1])
        self._sizes = {"basis": x.basis.shape[1], "lagged": x.paths.shape[1] * self.lags.count}
        self._location, self._dispersion = (Surface(terms[i], terms[i + 1], len(y)) for i in (0, 2))
        self._standard, self._bounds = np.empty((2, 2, len(y), 1))
        left_out = np.empty((2, *y.shape))
        reader = Reader(self.history, training.past[runs])
        for block in np.array_split(np.arange(len(y)), -(-len(y) // BLOCK_STEPS)):
            steps, features = slice(block[0], block[-1] + 1), self._features(x, reader, len(block))
            left_out[:, steps] = self._estimate_block(steps, y[steps], weights[steps], features)
        self.left_out = self.family.at(*left_out)
        return self

    def _features(self, x: Encoded, reader: Reader, count: int) -> Features:
        """Of the reader's next steps. The past has two rows more, for the location's powers."""
        shape, done = (count, len(x.basis)), 0
        lagged = np.empty((self._sizes["lagged"], *shape), np.float32)
        past = np.zeros((self.history.size + 2, *shape), np.float32)
        for steps, part in reader.in_parts(count):
            rows, done = slice(done, done + len(part)), done + len(part)
            lagged[:, rows] = self.lags(x.paths, steps).transpose(2, 0, 1)
            past[:-2, rows] = part.transpose(2, 0, 1)
        basis = np.ascontiguousarray(x.basis.T)[:, None]
        return Features(np.broadcast_to(basis, (len(basis), *shape)), lagged, past)

    def _estimate_block(
        self, steps: slice, y: np.ndarray, weights: np.ndarray, features: Features
    ) -> tuple[np.ndarray, np.ndarray]:
        """Fisher scoring, on the errors of each run as predicted without it."""
        kind = StudentScoring if isinstance(self.family, Student) else CountScoring
        scoring = kind(self.family, y, weights, self.varies[steps])
        fit_location = self._location.fitter(steps, features, scoring.typical_variance)
        for sweep in range(self.sweeps):
            location = scoring.location(
                partial(fit_location, select=(last := sweep == self.sweeps - 1))
            )
            if sweep in (0, self.sweeps - 2):  # the location is a feature of the dispersion
                sizes = self._magnitude(location)
                mean = np.average(sizes, weights=weights + 1e-12)
                sd = np.sqrt(np.average((sizes - mean) ** 2, weights=weights + 1e-12))
                self._standard[:, steps] = [[[mean]], [[sd + scoring.least_sd]]]
                level = self._level(location, steps)
                features.past[-2:] = level, level**2
                fit_dispersion = self._dispersion.fitter(steps, features, 0.1)
            dispersion = scoring.dispersion(
                partial(fit_dispersion, select=last), tune=not steps.start
            )
        self.family = scoring.family
        self._bounds[:, steps] = [[[np.quantile(dispersion, 0.001) - 1]], [[dispersion.max() + 1]]]
        return location, dispersion

    def _magnitude(self, location: np.ndarray) -> np.ndarray:
        """Leaving out a rare count lowers its own location, which would betray it."""
        return np.maximum(location, 0) if isinstance(self.family, Counts) else location

    def _level(self, location: np.ndarray, steps: slice) -> np.ndarray:
        mean, sd = self._standard[:, steps]
        return np.asarray(((self._magnitude(location) - mean) / sd).clip(-4, 4))

    def given(self, past: np.ndarray, steps: slice) -> Callable[[Encoded], Distribution]:
        location_at = self._location.given(past, steps, self._sizes, self.lags)
        # The dispersion is linear in the level and its square, so three surfaces give it at any.
        plain, linear, squared = (
            self._dispersion.given(
                np.concatenate([past, np.broadcast_to(pair, (*past.shape[:2], 2))], axis=2),
                steps,
                self._sizes,
                self.lags,
            )
            for pair in ([0.0, 0.0], [1.0, 0.0], [0.0, 1.0])
        )

        def predict(x: Encoded) -> Distribution:
            location, base = location_at(x), plain(x)
            level = self._level(location, steps)
            dispersion = base + level * (linear(x) - base + level * (squared(x) - base))
            return self.family.at(location, dispersion.clip(*self._bounds[:, steps]))

        return predict


def _scatter(values: np.ndarray, linear: np.ndarray, weights: np.ndarray, lag: bool) -> np.ndarray:
    """Each step's typical error about a plane in the parameters and the step before."""
    before = np.vstack([np.zeros_like(values[:1]), values[:-1]]) * lag
    before -= before.mean(axis=1, keepdims=True)
    powers = [before[..., None] ** power for power in range(1, 2 + 2 * (values.shape[1] > 60))]
    x = np.concatenate([np.broadcast_to(linear, (len(values), *linear.shape)), *powers], axis=2)
    shares = (weights + 1e-12) / (weights + 1e-12).sum(axis=1, keepdims=True)
    x = x - shares[:, None] @ x
    y = values - (shares * values).sum(axis=1, keepdims=True)
    weighted = (x * shares[..., None]).transpose(0, 2, 1)
    normal = weighted @ x
    ridge = 1e-6 * np.diagonal(normal, axis1=1, axis2=2)[:, None] + 1e-100
    slopes = np.linalg.solve(normal + ridge * np.eye(x.shape[2]), weighted @ y[..., None])
    return np.asarray(1.25 * (shares * np.abs(y - (x @ slopes)[..., 0])).sum(axis=1))
