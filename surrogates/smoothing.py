"""A smoother that is learnt from runs: p(x[1:T] | parameters, all of the observed series).

On its scale, an unobserved output is ``x[t] = location[t] + sd[t] · e[t]``. The location and the
log variance are regressions on the parameters, and on the observed series before and after t. The
errors ``e`` have the distribution, and the correlation over time, of the runs' left-out errors.

    found = smooth(ensemble, hidden, timed=True, seed=0)
    low, high = np.quantile(found.paths, [0.05, 0.95], axis=1)
"""

from collections.abc import Iterator, Mapping
from typing import NamedTuple

import numpy as np
from scipy.signal import lfilter
from scipy.special import ndtr, ndtri

from .autoregressive.distributions import Student
from .autoregressive.inputs import Basis
from .autoregressive.mixed import Mixed
from .autoregressive.scoring import Fit, StudentScoring
from .series import FEW_STEPS, Kind, Scale, count_unit, scale_for

LAGS = range(-3, 4)
MEMORIES = (0.5, 0.2, 0.07)  # the weights that moving averages give to the nearest value
MOST_SERIES, MOST_PATHS, MOST_INTERACTING, COMPONENTS = 3, 4, 6, 6
NEAREST, REACH = 25, 1.5  # runs that keep their weight, and how far beyond them it halves
FOLDS, TESTED_FOLDS = 5, 2
SWEEPS = 2
BLOCK_CELLS = 60_000  # steps × (runs and draws) that share coefficients, which bounds the memory
LARGEST = 1e50  # beyond which a value counts as infinite, so that its powers are finite
LEAST_SOUND = 0.9  # the share of the runs that must have a number at a step


class Ensemble(NamedTuple):
    """Runs near the posterior, draws from it, and the data.

    Attributes:
        weights: Of the runs.
        basis: The features of the parameters: a row for each run, then for each draw.
        groups: The kind of each of those, as in :class:`Basis`.
        paths: The same rows × by-time values × spans.
        spans: The span of each model step.
        values: The observed points: a row for each run, then the data's. Totals are changes.
        series, steps: Each point's series, and its model step or -1.
    """

    weights: np.ndarray
    basis: np.ndarray
    groups: np.ndarray
    paths: np.ndarray
    spans: np.ndarray
    values: np.ndarray
    series: np.ndarray
    steps: np.ndarray

    def of_site(self, owners: Mapping[str, np.ndarray], site: int) -> "Ensemble":
        """Only what belongs to one site, or to all (-1), by the owners of each field's columns."""
        basis, paths, points = (
            np.isin(owners[n], (-1, site)) for n in ("basis", "paths", "values")
        )
        return self._replace(
            basis=self.basis[:, basis].astype(float),
            groups=self.groups[basis],
            paths=self.paths[:, paths].astype(float),
            values=self.values[:, points],
            series=self.series[points],
            steps=self.steps[points],
        )


class Smoothed(NamedTuple):
    """Attributes:
    paths: Steps × draws; NaN where too many runs have no number.
    held: The share of held-out runs' values in their 90% bands; NaN if none was in doubt.
    beyond: The share of the steps at which the median lies outside the range of the runs.
    """

    paths: np.ndarray
    held: float = np.nan
    beyond: float = 0.0


def _rooted(values: np.ndarray, series: np.ndarray) -> np.ndarray:
    """The observed points, each series on a scale with about even noise and a spread of 1."""
    rooted = np.zeros_like(values)
    for columns in (series == i for i in np.unique(series)):
        scaled = scale_for(values[-1, columns], values[:-1, columns], 0.5)(values[:, columns])
        rooted[:, columns] = scaled / (np.sqrt(scaled.var(axis=0).mean()) or 1.0)
    return rooted


def closeness(values: np.ndarray, series: np.ndarray) -> np.ndarray:
    """A weight for each run, low where it is far less like the data than others are, as one that
    died out. It rests on what is observed alone, so it biases nothing that is given that."""
    rooted = _rooted(values, series)
    apart = np.linalg.norm(rooted[:-1] - rooted[-1], axis=1)
    edge = REACH * np.sort(apart)[min(NEAREST, len(apart)) - 1] + 1e-100
    return np.asarray(1 / (1 + np.minimum(apart / edge, 1e6) ** 8))


def _averages(y: np.ndarray) -> list[np.ndarray]:
    """Moving averages up to each step."""
    return [
        lfilter([m], [1, m - 1], y, 0) / (1 - (1 - m) ** np.arange(1, len(y) + 1))[:, None]
        for m in MEMORIES
    ]


def _windows(y: np.ndarray) -> np.ndarray:
    """Steps × rows × what a series did around each step. The first third matter most."""
    scale = scale_for(y[:, -1], y[:, :-1], 0)
    y = y.clip(scale.low, scale.high) if scale.power < 1 else y
    near = [y[(np.arange(len(y)) + lag).clip(0, len(y) - 1)] for lag in LAGS]
    before, after = _averages(y), [part[::-1] for part in _averages(y[::-1])]
    totals = [y.cumsum(axis=0), y.sum(axis=0) - y.cumsum(axis=0)]
    parts = [y, before[0], after[0], *totals, *before[1:], *after[1:], *near[:3], *near[4:]]
    plain = np.stack(parts, axis=2)
    if scale.power == 1:
        return plain
    logs = np.log(plain.clip(0) + scale.shift + scale.low)
    return np.stack([logs, plain], axis=3).reshape(*y.shape, -1)


class _Design:
    """The features for one output, with a row for each run and then for each draw."""

    def __init__(self, ensemble: Ensemble, hidden: np.ndarray, timed: bool) -> None:
        self._ensemble, self._runs, self._timed = ensemble, len(ensemble.weights), timed
        self._rows = np.minimum(np.arange(len(ensemble.basis)), self._runs)
        rooted, roots = _rooted(ensemble.values, ensemble.series), np.sqrt(ensemble.weights)
        rooted -= np.average(rooted[:-1], 0, ensemble.weights)
        axes = np.linalg.svd(roots[:, None] * rooted[:-1], full_matrices=False)[2]
        self._components = (rooted @ axes[: COMPONENTS * (1 if timed else 3)].T)[self._rows]
        every = [(ensemble.series == i) & (ensemble.steps >= 0) for i in np.unique(ensemble.series)]
        every = [mask for mask in every if mask.sum() > 1 and timed]
        every.sort(key=lambda mask: -self._tie(hidden, rooted[:-1, mask].T, ensemble.steps[mask]))
        self._series = [
            (ensemble.steps[mask], _windows(ensemble.values[:, mask].T))
            for mask in every[:MOST_SERIES]
        ]
        self.end = int(ensemble.steps.max()) + 1 if every else len(hidden)

    @staticmethod
    def _tie(hidden: np.ndarray, y: np.ndarray, steps: np.ndarray) -> float:
        """How closely an output and a series go together over the runs, in levels and changes."""
        x = hidden[steps.clip(0, len(hidden) - 1)]
        ranks = [
            v.argsort(axis=1).argsort(axis=1) / v.shape[1] - 0.5
            for v in (x, y, np.diff(x, axis=0), np.diff(y, axis=0))
        ]
        pairs = (ranks[0], ranks[1]), (ranks[2], ranks[3]), (ranks[2], ranks[1][1:])
        return float(sum(((a * b).mean(axis=1) ** 2).mean() for a, b in pairs))

    def _standard(self, part: np.ndarray) -> np.ndarray:
        runs, weights = part[:, : self._runs], self._ensemble.weights
        mean = np.average(runs.mean(axis=0), 0, weights)
        sd = np.sqrt(np.average(((runs - mean) ** 2).mean(axis=0), 0, weights))
        return np.asarray((part - mean) / np.where(sd > 1e-9 * np.abs(mean), sd, np.inf))

    def _around(self, steps: np.ndarray) -> Iterator[tuple[np.ndarray, int]]:
        """Each series' and path's windows at these steps, and how many of them lead."""
        for mask, windows in self._series:
            place = np.interp(steps, mask, np.arange(len(mask)))
            share, first = (place % 1)[:, None, None], place.astype(int)
            mixed = (1 - share) * windows[first] + share * windows[np.ceil(place).astype(int)]
            yield self._standard(mixed)[:, self._rows], windows.shape[2] // 3
        spans = self._ensemble.spans
        for path in self._ensemble.paths.transpose(1, 2, 0)[: MOST_PATHS * self._timed]:
            y = path[spans]
            parts = np.stack([y, y.cumsum(axis=0), *_averages(y), y**2], axis=2)
            yield self._standard(parts[steps.clip(0, len(y) - 1)]), 3

    def terms(self, steps: np.ndarray, last: np.ndarray | None) -> tuple[list[np.ndarray], ...]:
        """The groups of each step's own terms, of the shared ones, and of the variance's. Steps
        after the data go on from the ``last`` state before them."""
        ensemble, around = self._ensemble, list(self._around(steps))

        def always(part: np.ndarray) -> np.ndarray:
            return np.broadcast_to(part, (len(steps), *part.shape))

        kinds = [always(ensemble.basis[:, ensemble.groups == kind]) for kind in range(4)]
        leading = [part[..., :count] for part, count in around]
        if last is not None:
            state = always(self._standard(last[None, :, None])[0])
            paths = [part for part, _ in around[len(self._series) :]]
            trends = leading[: len(self._series)]
            return [state, state * kinds[0], *kinds[:3], *paths, *trends], [], [kinds[0], state]
        local = [*kinds, always(self._standard(self._components[None])[0]), *leading]
        if not self._timed or len(steps) < FEW_STEPS or steps[0] >= self.end:
            return [*local, *(part[..., count:] for part, count in around[:1])], [], kinds[:1]
        first = np.concatenate(kinds[: Basis.QUADRATIC], axis=2)[..., :MOST_INTERACTING, None]
        products = [(first * part[:, :, None]).reshape(*part.shape[:2], -1) for part in leading[:2]]
        squares = [part.clip(-5, 5) ** 2 for part in leading]
        shared = [*kinds, *(part for part, _ in around), *products, *squares]
        return local, shared, [*kinds[:2], *leading]


def _joined(parts: list[np.ndarray], like: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The columns of some groups, and the group of each."""
    parts = [part for part in parts if part.size]
    groups = np.repeat(np.arange(len(parts)), [part.shape[2] for part in parts]).astype(int)
    return np.concatenate([like[..., :0], *parts], axis=2), groups


class _Fitted(NamedTuple):
    """Steps × rows on the scale, and the runs' standardised errors when left out."""

    location: np.ndarray
    sd: np.ndarray
    errors: np.ndarray


def _fit_block(
    terms: tuple[list[np.ndarray], ...], x: np.ndarray, weights: np.ndarray, scale: Scale
) -> _Fitted:
    runs, like = x.shape[1], terms[0][0]
    weights = np.broadcast_to(weights, x.shape)
    scoring = StudentScoring(Student(kind=Kind(), scale=scale), x, weights, np.ones(len(x), bool))

    def regression(
        by_step: list[np.ndarray], shared: list[np.ndarray], variance: float
    ) -> tuple[Fit, list[np.ndarray]]:
        (local, local_groups), (common, groups) = _joined(by_step, like), _joined(shared, like)
        model, latest = Mixed(local_groups, groups, variance), list[np.ndarray]()

        def design(steps: slice) -> np.ndarray:
            return np.concatenate([v[steps, :runs].transpose(2, 0, 1) for v in (local, common)])

        def fit(y: np.ndarray, weights: np.ndarray, passes: int) -> tuple[np.ndarray, np.ndarray]:
            model.fit(design, y, weights, passes + bool(by_step))
            value = (local @ model.own[..., None])[..., 0] + common @ model.common
            latest[:] = [value + model.level[:, None]]
            return model.fitted, model.left_out

        return fit, latest

    fit_location, location = regression(terms[0], terms[1], scoring.typical_variance)
    for _ in range(SWEEPS):
        left_out = scoring.location(fit_location)
        level = (location[0] - left_out.mean()) / (left_out.std() + 1e-100)
        level = level.clip(-4, 4)[..., None]
        fit_variance, variance = regression([], [*terms[2], level, level**2], 0.1)
        known = scoring.dispersion(fit_variance, tune=False)
    ends = known.min(axis=1, keepdims=True), known.max(axis=1, keepdims=True)
    sd = np.exp(variance[0].clip(*ends) / 2)
    return _Fitted(location[0], sd, (scale(x) - left_out) / sd[:, :runs])


def _fit(
    design: _Design, steps: np.ndarray, x: np.ndarray, weights: np.ndarray, scale: Scale
) -> _Fitted:
    """The steps after the data have coefficients of their own."""
    size, parts = max(BLOCK_CELLS // x.shape[1] // 2, 2 * FEW_STEPS), list[_Fitted]()

    def add(rows: np.ndarray, last: np.ndarray | None = None) -> None:
        for block in np.array_split(rows, -(-rows.size // size)) if rows.size else ():
            parts.append(_fit_block(design.terms(steps[block], last), x[block], weights, scale))

    add(past := np.flatnonzero(steps < design.end))
    last = None
    if parts:  # a run's is the one that was predicted without it
        location, sd, errors = (part[-1] for part in parts[-1])
        last = np.append(scale(x[past[-1]]) - errors * sd[: len(errors)], location[len(errors) :])
    add(np.flatnonzero(steps >= design.end), last)
    return _Fitted(*map(np.vstack, zip(*parts, strict=True)))


def _quantiles(errors: np.ndarray, weights: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The errors of all steps in order, and the share of the weight below each."""
    order = np.argsort(errors, axis=None)
    shares = np.broadcast_to(weights, errors.shape).ravel()[order]
    return errors.ravel()[order], (shares.cumsum() - shares / 2) / shares.sum()


def _drawn_errors(errors: np.ndarray, weights: np.ndarray, normal: np.ndarray) -> np.ndarray:
    """By a Gaussian copula. Outputs that share ``normal`` (runs × draws) keep their ties."""
    ordered, shares = _quantiles(errors, weights)
    scores = ndtri(np.interp(errors, ordered, shares).clip(1e-4, 1 - 1e-4)) * np.sqrt(weights)
    scores /= np.linalg.norm(scores, axis=1, keepdims=True) + 1e-100
    return np.asarray(np.interp(ndtr(scores @ normal), shares, ordered))


def smooth(ensemble: Ensemble, hidden: np.ndarray, timed: bool, seed: int) -> Smoothed:
    """``hidden`` is steps × runs. Unless it is ``timed``, its steps merely stand in a row."""
    runs, sound = len(ensemble.weights), np.abs(hidden) < LARGEST
    paths = np.full((len(hidden), len(ensemble.basis) - runs), np.nan)
    known = np.average(sound, 1, ensemble.weights) >= LEAST_SOUND
    weights = ensemble.weights * sound[known].all(axis=0) + 1e-9
    if not known.any() or weights.sum() < ensemble.weights.sum() / 2:
        return Smoothed(paths)
    hidden = np.where(sound, hidden, hidden[:, [weights.argmax()]])
    hidden[~known], paths[known] = 0, hidden[known, :1]
    if not (
        steps := np.flatnonzero(np.ptp(hidden, axis=1) > 1e-12 * np.abs(hidden).max(axis=1))
    ).size:
        return Smoothed(paths)
    design, x = _Design(ensemble, hidden, timed), hidden[steps]
    near = x[:, weights > 0.1 * weights.max()].ravel()
    scales = dict.fromkeys(scale_for(near, x, power) for power in (1, 0.5, 0))
    fits = {scale: _fit(design, steps, x, weights, scale) for scale in scales}

    def log_score(scale: Scale) -> float:
        fit = fits[scale]
        logs = np.log(scale.slope(x) / fit.sd[:, :runs]) - 3 * np.log1p(fit.errors**2 / 5)
        return float(np.nan_to_num(logs.sum(axis=0) @ weights, nan=-np.inf))

    scale, unit = max(fits, key=log_score), 1.0 if not (x % 1).any() else count_unit(x)
    # An end that several runs reach at one step is one that the output cannot pass.
    floor = x.min() if (x == x.min()).sum(axis=1).max() > 2 else 0 if x.min() >= 0 else -np.inf
    ceiling = x.max() if (x == x.max()).sum(axis=1).max() > 2 else np.inf

    def values(fit: _Fitted, rows: np.ndarray | slice, errors: np.ndarray) -> np.ndarray:
        draws = scale.back(fit.location[:, rows] + fit.sd[:, rows] * errors)
        return np.asarray(
            ((draws / unit).round() * unit if unit else draws).clip(floor, ceiling) + 0.0
        )

    normal = np.random.default_rng(seed).normal(size=(runs, paths.shape[1]))
    drawn = _drawn_errors(fits[scale].errors, weights, normal)
    paths[steps] = values(fits[scale], slice(runs, None), drawn)
    inside, folds = np.zeros(runs), np.arange(runs) % FOLDS
    slack = 1e-6 * np.ptp(x, axis=1, keepdims=True)
    for fold in range(TESTED_FOLDS):
        held, rest = np.flatnonzero(folds == fold), weights * (folds != fold) + 1e-12
        blind = _fit(design, steps, x, rest, scale)
        ends = np.interp([0.05, 0.95], *_quantiles(blind.errors, rest)[::-1])
        low, high = (values(blind, held, end) for end in ends)
        inside[held] = ((low - slack <= x[:, held]) & (x[:, held] <= high + slack)).mean(axis=0)
    median = np.median(paths[steps], axis=1)
    beyond = ((median < x.min(axis=1)) | (median > x.max(axis=1))).mean()
    return Smoothed(
        paths, float(np.average(inside, 0, weights * (folds < TESTED_FOLDS))), float(beyond)
    )
