"""Parameter sets as the regressions see them, in the frame of the runs that are learnt from."""

from itertools import islice
from typing import NamedTuple

import numpy as np
from scipy.spatial.distance import cdist

from ..spacing import farthest_first

MOST_QUADRATIC = 7  # values whose every product is a feature; beyond, only their squares
MOST_KNOTS = 24
MOST_CURVED = 20
PATH_COMPONENTS = 4  # of the paths, that count as values in the curved features
REACH = 1.25  # how far beyond the runs a prediction is trusted, in units of their radius
FEWEST_ELSEWHERE = 5  # runs, to show what another level does
STEEPNESS = 50.0  # of the penalty from there on
LONGEST_DELAY = 21  # spans, up to which a fixed delay is told from its neighbours


class Points(NamedTuple):
    """A row a parameter set.

    Attributes:
        static: Values that do not vary by time, between 0 and 1.
        logs: The same with the positive ones as logarithms.
        paths: Sets × paths × spans of time.
        curved_paths: The same on a second scale, such as the logarithm.
    """

    static: np.ndarray
    logs: np.ndarray
    paths: np.ndarray
    curved_paths: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "Points":
        return Points(*(part[rows] for part in self))

    def moved(self, by: "Points", times: float) -> "Points":
        return Points(*(part + times * step for part, step in zip(self, by, strict=True)))

    def until(self, spans: int) -> "Points":
        return Points(*self[:2], self.paths[..., :spans], self.curved_paths[..., :spans])

    @property
    def flat_paths(self) -> np.ndarray:
        return self.paths.reshape(len(self.paths), -1)


class Encoded(NamedTuple):
    """Points as a step model takes them: sets × features, and sets × paths × spans."""

    basis: np.ndarray
    paths: np.ndarray


class Standard:
    """Columns with weighted mean 0 and standard deviation 1."""

    def __init__(self, x: np.ndarray, weights: np.ndarray, floor: np.ndarray | float = 1e-12):
        self.mean = np.average(x, 0, weights) if x.size else np.zeros(x.shape[1:])
        spread = np.tensordot(weights / weights.sum(), (x - self.mean) ** 2, 1)
        self.scale = np.maximum(np.sqrt(spread), floor)

    def __call__(self, x: np.ndarray) -> np.ndarray:
        return np.asarray((x - self.mean) / self.scale)


def _log_scales(points: Points, weights: np.ndarray, floor: np.ndarray) -> np.ndarray:
    """Which values to take the logarithm of, for the points to be most like a normal sample (Box
    and Cox). Where only a product is known, its ridge is then straight."""
    positive = (points.logs != points.static).any(axis=0)

    def log_likelihood(logged: np.ndarray) -> float:
        values = np.where(logged, points.logs, points.static)
        values = values - weights @ values
        covariance = (values.T * weights) @ values + np.diag(floor**2)
        return float(-np.linalg.slogdet(covariance)[1] / 2 - (weights @ points.logs)[logged].sum())

    best = max([np.zeros_like(positive), positive], key=log_likelihood)
    for i in np.flatnonzero(positive):
        best = max([best, best ^ (np.arange(len(best)) == i)], key=log_likelihood)
    return best


class Whitening:
    """Coordinates in which a weighted sample of points is round.

    ``floor`` is the least spread of each static value: a level that no point has is not far.
    """

    def __init__(self, points: Points, weights: np.ndarray, floor: np.ndarray) -> None:
        weights = weights / weights.sum()
        self._paths = Standard(points.flat_paths, weights, 1e-4)
        self._components = np.zeros((points.flat_paths.shape[1], 0))
        if points.paths.size:
            scaled = self._paths(points.flat_paths) * np.sqrt(weights)[:, None]
            self._components = np.linalg.svd(scaled, full_matrices=False)[2][:PATH_COMPONENTS].T
        self.logged = _log_scales(points, weights, floor)
        self._standard = Standard(
            self._values(points), weights, np.append(floor, [1e-3] * self._components.shape[1])
        )
        scaled = self._standard(self._values(points))
        correlation = (scaled * weights[:, None]).T @ scaled
        np.fill_diagonal(correlation, 1.0)
        self.size = len(correlation)
        # With few points for so many values, their narrowest directions are chance.
        shrink = 1e-9 if self.size < 8 else min(1.0, (self.size * (weights**2).sum()) ** 2)
        spectrum, basis = np.linalg.eigh(correlation)
        self._matrix = (basis / np.sqrt(np.maximum(spectrum, 0) + shrink)) @ basis.T

    def _values(self, points: Points) -> np.ndarray:
        return np.hstack(
            [
                np.where(self.logged, points.logs, points.static),
                self._paths(points.flat_paths) @ self._components,
            ]
        )

    def __call__(self, points: Points) -> np.ndarray:
        return np.asarray(self._standard(self._values(points)) @ self._matrix)

    def path_distance(self, points: Points) -> np.ndarray:
        """How far the paths lie from the sample's, span by span."""
        if not points.paths.size:
            return np.zeros(len(points.paths))
        return np.asarray(np.sqrt((self._paths(points.flat_paths) ** 2).mean(axis=1)))


def relevance(runs: Points, proposal: Points, floor: np.ndarray, least: int) -> np.ndarray:
    """A weight for each run: 1 in the ``proposal`` and for the ``least`` nearest, 0 far from it."""
    frame = Whitening(proposal, np.ones(len(proposal.static)), floor)
    white = frame(proposal)[:200]
    spacing = np.quantile(np.partition(cdist(white, white), 3)[:, 3], 0.9)
    apart = cdist(frame(runs), white).min(axis=1) / (spacing + 1.0)
    if runs.paths.size:
        usual = np.quantile(frame.path_distance(proposal), 0.9) + 1.0
        apart = np.maximum(apart, frame.path_distance(runs) / usual)
    edge = max(1.0, np.sort(apart)[min(least, len(apart)) - 1])
    return np.asarray(1 / (1 + np.minimum(apart / (1.3 * edge), 1e6) ** 8))


class Basis:
    """Features of the parameters: linear, logarithmic, quadratic and radial, in that order.

    Of the paths they see the first ``spans``, up to the data's end. Later ones act by their lags.

    Attributes:
        groups: The kind of each column, from 0 to 3.
    """

    LINEAR, LOG, QUADRATIC, RADIAL = range(4)

    def __init__(self, runs: Points, weights: np.ndarray, floor: np.ndarray, spans: int = 1):
        self._spans, runs = spans, runs.until(spans)
        self.white = Whitening(runs, weights, floor)
        self._positive = (runs.logs != runs.static).any(axis=0)
        self._logs = Standard(self._other_scale(runs), weights)
        self._paths = [
            Standard(
                part.transpose(0, 2, 1).reshape(len(part) * part.shape[2], part.shape[1]),
                np.repeat(weights, part.shape[2]),
                1e-6,
            )
            if part.size
            else None
            for part in (runs.paths, runs.curved_paths)
        ]
        # No slope is known where nearly all runs have one level of an integer or a choice.
        self._level = np.median(runs.static, axis=0)
        others = weights @ (runs.static != self._level)
        self._single = others < min(FEWEST_ELSEWHERE, weights.sum() / 10)
        near = runs.take(weights >= 0.3 * weights.max())
        white, size = self.white(near), self.white.size
        self._radius = REACH * max(np.linalg.norm(white, axis=1).max(), 1e-6)
        self._path_radius = REACH * max(self.white.path_distance(near).max(), 1.0)
        self._log_reach = REACH * np.abs(self._logs(self._other_scale(near))).max(axis=0)
        self._pairs = np.triu_indices(size) if size <= MOST_QUADRATIC else (np.arange(size),) * 2
        self._knots = _spread_out(white, min(MOST_KNOTS, 6 * size, len(white) // 5))
        if size > MOST_CURVED:  # no affordable number of runs shows the bends of so many
            self._pairs, self._knots = (np.empty(0, int),) * 2, self._knots[:8]
        counts = size, self._positive.sum(), len(self._pairs[0]), len(self._knots)
        self.groups = np.repeat(np.arange(4), counts)

    def _other_scale(self, points: Points) -> np.ndarray:
        """Each positive value on the scale that the whitening does not have it on."""
        return np.where(self.white.logged, points.static, points.logs)[:, self._positive]

    def __call__(self, points: Points) -> np.ndarray:
        white, size = self.white(points.until(self._spans)), self.white.size
        # Beyond the runs the features stand still, so that a polynomial cannot run away.
        white /= np.maximum(np.linalg.norm(white, axis=1, keepdims=True) / (1.3 * self._radius), 1)
        logs = self._logs(self._other_scale(points)).clip(-self._log_reach, self._log_reach)
        bumps = np.exp(-cdist(white, self._knots, "sqeuclidean") / (1.5 * size))
        return np.hstack([white, logs, white[:, self._pairs[0]] * white[:, self._pairs[1]], bumps])

    def encode(self, points: Points) -> Encoded:
        """With the paths, then their curved forms, each about its mean."""
        parts = [
            part if standard is None else (part - standard.mean[:, None]) / standard.scale[:, None]
            for part, standard in zip((points.paths, points.curved_paths), self._paths, strict=True)
        ]
        return Encoded(self(points), np.concatenate(parts, axis=1))

    def extrapolation_penalty(self, points: Points) -> np.ndarray:
        """Zero among the runs, and falling steeply beyond them."""
        points = points.until(self._spans)
        beyond = np.maximum(
            np.linalg.norm(self.white(points), axis=1) / self._radius,
            self.white.path_distance(points) / self._path_radius,
        )
        elsewhere = (points.static != self._level)[:, self._single].any(axis=1)
        return np.asarray(-STEEPNESS * (np.maximum(beyond - 1, 0) ** 2 + elsewhere))

    def of(self, *kinds: int) -> np.ndarray:
        return np.flatnonzero(np.isin(self.groups, kinds))


def _spread_out(points: np.ndarray, count: int) -> np.ndarray:
    """Some of the points, each the farthest from those before it; the outermost are left out."""
    lengths = np.linalg.norm(points, axis=1)
    points = points[np.argsort(lengths)[: max(count, int(0.85 * len(points)))]]
    return np.asarray(points[list(islice(farthest_first(points), count))])


class PathLags:
    """Means of the paths over ever older stretches, which together can form any smooth delay,
    and single spans for a delay that is fixed. Nothing after a step's own span has weight.

    Args:
        places: The span of each step.

    Attributes:
        smooth: How many of the ``count`` windows are means.
    """

    def __init__(self, places: np.ndarray, points: Points) -> None:
        distinct, self._index = np.unique(places, return_inverse=True)
        few, knots = 0 < points.paths.shape[1] <= 2, [0.0, 1.0, 2.0]
        while knots[-1] < places.max():
            knots.append(max(knots[-1] + 1, np.round(knots[-1] * (1.6 if few else 2.5))))
        lags = distinct - np.arange(points.paths.shape[2])[:, None]
        hats = [np.interp(lags, knots, row) * (lags >= 0) for row in np.eye(len(knots))]
        windows = [hat / max(hat.sum(axis=0).max(), 1e-9) for hat in hats]
        windows += [lags == lag for lag in range(4, min(LONGEST_DELAY, places.max()) * few + 1)]
        self._windows = np.stack(windows, axis=2)  # spans × places × windows
        self.smooth, self.count = len(hats), len(windows)

    def __call__(self, paths: np.ndarray, steps: slice) -> np.ndarray:
        """Steps × sets × (paths · windows)."""
        places, index = np.unique(self._index[steps], return_inverse=True)
        means = np.tensordot(paths, self._windows[:, places], 1).transpose(2, 0, 1, 3)
        return np.asarray(means.reshape(len(places), len(paths), -1)[index])

    def kernel(self, slopes: np.ndarray, steps: slice) -> np.ndarray:
        """Slopes on the lags (steps × (paths · windows)) as slopes on every span of the paths."""
        by_path = slopes.reshape(len(slopes), -1, self.count)
        kernel = np.empty((*by_path.shape[:2], len(self._windows)), np.float32)
        for place in np.unique(index := self._index[steps]):
            kernel[index == place] = by_path[index == place] @ self._windows[:, place].T
        return kernel.reshape(len(slopes), -1)
