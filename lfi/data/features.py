"""A table of individuals as a fixed vector, on which a loss is a distance between distributions.

Each numeric column gives the means of equally likely slices, on a scale that tames long tails and
in units of the data's standard deviation there, so that their mean absolute difference is a
Wasserstein distance. Zeros and categories give shares. The same follows for each group of a given
column, and then a rank correlation for each pair of columns.
"""

import itertools
from collections.abc import Iterator
from typing import Any, NamedTuple

import numpy as np

from ..errors import DataError
from .individuals import Rows

SLICES, GROUP_SLICES = 10, 4
MOST_GROUPS = 8  # of a given number; with more values it is cut into BINS
BINS = 4
MOST_SHARES = 12  # the commonest categories of a column
MOST_PAIRS = 45
HEAP = 0.01  # the share of zeros, or of negative values, from which they are a feature
TINY = np.finfo(float).tiny
LEVELS = (np.arange(100) + 0.5) / 100  # of the quantiles that are drawn
NORMAL_IQR = 1.35  # standard deviations
LONG_TAIL = 2.0  # times a normal's standard deviation at the same interquartile range
RAKINGS = 3  # rounds of iterative proportional fitting


def weighted_quantiles(values: np.ndarray, weights: np.ndarray, levels: np.ndarray) -> np.ndarray:
    order = np.argsort(values, kind="stable")
    cumulative = np.cumsum(weights[order])
    places = np.searchsorted(cumulative, levels * cumulative[-1]).clip(max=len(order) - 1)
    return np.asarray(values[order[places]])


def tail_scale(values: np.ndarray) -> float | None:
    """For values with a long tail, the size up to which an asinh scale should be linear."""
    if len(np.unique(sizes := np.abs(values[values != 0]))) < SLICES:
        return None
    low, high = np.quantile(values, [0.25, 0.75])
    if NORMAL_IQR * values.std() < LONG_TAIL * (high - low):
        return None
    return float(np.quantile(sizes, 0.25))


class Feature(NamedTuple):
    """``what`` of ``column``, among the rows of ``group``; all in words."""

    column: str
    what: str
    group: str
    weight: float


class _Column:
    """The features of one column that is fitted."""

    def __init__(self, name: str, values: np.ndarray, categories: list[str] | None) -> None:
        self.name, known = name, values[~np.isnan(values)]
        distinct, counts = np.unique(known, return_counts=True)
        self.numeric = categories is None and len(distinct) != 2
        self._knee = tail_scale(known) if self.numeric else None
        self._centre, self._unit = 0.0, 1.0
        if self.numeric:
            scaled = self._scaled(known)
            self._centre, self._unit = scaled.mean(), scaled.std() or abs(scaled[0]) or 1.0
            shares = {"share of zeros": (0.0, 0.0), "share below zero": (-np.inf, -TINY)}
            self._shares = {
                n: s for n, s in shares.items() if HEAP <= _within(known, *s).mean() < 1
            }
        elif categories is None:  # yes or no, for which a model may give chances
            self._centre, self._unit, self._shares = distinct[0], np.ptp(distinct), {}
        else:
            common = np.sort(distinct[np.argsort(-counts, kind="stable")[:MOST_SHARES]])
            self._shares = {f"share of {categories[int(code)]}": (code, code) for code in common}
        self.ordered = categories is None

    def _scaled(self, values: np.ndarray) -> np.ndarray:
        tamed = values if self._knee is None else np.arcsinh(values / self._knee)
        return np.asarray((tamed - self._centre) / self._unit)

    def names(self, slices: int) -> list[str]:
        parts = [f"slice from {i / slices:.0%} to {(i + 1) / slices:.0%}" for i in range(slices)]
        return [*(parts if self.numeric else ["mean"] * self.ordered), *self._shares]

    def __call__(self, values: np.ndarray, weights: np.ndarray, slices: int) -> list[float]:
        """``values`` are in rising order, with no gaps."""
        weights, means = weights / weights.sum(), []
        if self.ordered:
            cuts = np.linspace(0, 1, (slices if self.numeric else 1) + 1)
            sums = np.cumsum(np.pad([weights, weights * self._scaled(values)], [(0, 0), (1, 0)]), 1)
            means = list(np.diff(np.interp(cuts, *sums)) * (len(cuts) - 1))
        return means + [weights[_within(values, *ends)].sum() for ends in self._shares.values()]


def _within(values: np.ndarray, low: float, high: float) -> np.ndarray:
    return (low <= values) & (values <= high)


class _Groups:
    """The groups of one given column."""

    def __init__(self, data: Rows, place: int) -> None:
        name, values = data.columns[place], data.values[:, place]
        known, categories = ~np.isnan(values), data.categories.get(name)
        levels = np.unique(values[known])
        self.place, self._count = place, len(categories) if categories else None
        if categories or len(levels) <= MOST_GROUPS:
            self._edges = (levels[1:] + levels[:-1]) / 2
            self.names = [f"{name} = {c}" for c in categories or map("{:g}".format, levels)]
        else:
            cuts = np.arange(1, BINS) / BINS
            edges = weighted_quantiles(values[known], data.weights[known], cuts)
            self._edges = np.unique(edges[edges < levels[-1]])
            self.names = [f"{name} up to {edge:.4g}" for edge in self._edges]
            self.names.append(f"{name} above {self._edges.max(initial=-np.inf):.4g}")
        self.shares = self._shares(self.of(data), data.weights)

    def of(self, rows: Rows) -> np.ndarray:
        """Each row's group; one more for gaps and for categories that the data lacks."""
        values = rows.values[:, self.place]
        apart = np.isnan(values) | (values == self._count)
        return np.where(apart, len(self.names), np.searchsorted(self._edges, values))

    def _shares(self, groups: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return np.asarray(np.bincount(groups, weights, len(self.names) + 1) / weights.sum())

    def raked(self, groups: np.ndarray, weights: np.ndarray) -> np.ndarray:
        """Weights by which the groups have the data's shares."""
        raked = weights * (self.shares / self._shares(groups, weights).clip(1e-12))[groups]
        return raked if raked.any() else weights


class Features:
    """The features of tables like ``data``.

    Attributes:
        about: What each is. The weights of a column's features sum to about 1.
        observed: Those of the data.
    """

    def __init__(self, data: Rows) -> None:
        self._groups = [_Groups(data, place) for place in range(data.given)]
        self._columns = {
            place: _Column(name, data.values[:, place], data.categories.get(name))
            for place, name in enumerate(data.columns)
            if place >= data.given
        }
        ranked = [
            i for i, name in enumerate(data.columns) if len(data.categories.get(name, ())) < 3
        ]
        pairs = (pair for pair in itertools.combinations(ranked, 2) if pair[1] >= data.given)
        self._pairs = sorted(pairs, key=lambda pair: pair[1] - pair[0])[:MOST_PAIRS]
        self.about = list(self._about(data))
        self.observed = self(data)

    def _about(self, data: Rows) -> Iterator[Feature]:
        groups = [("", SLICES, 1.0)] + [
            (name, GROUP_SLICES, share)
            for given in self._groups
            for name, share in zip(given.names, given.shares, strict=False)
        ]
        for column, (group, slices, share) in itertools.product(self._columns.values(), groups):
            names = column.names(slices)
            weight = share / len(names) / (1 + data.given)
            yield from (Feature(column.name, what, group, weight) for what in names)
        for a, b in self._pairs:
            what, weight = f"rank correlation with {data.columns[a]}", len(self._columns) / 2
            yield Feature(data.columns[b], what, "", weight / len(self._pairs))

    def __call__(self, rows: Rows) -> np.ndarray:
        features, weights = [], self._raked(rows)
        for column, group, values, row_weights in self._parts(rows, weights):
            features += column(values, row_weights, GROUP_SLICES if group else SLICES)
        places = {place for pair in self._pairs for place in pair}
        ranks = {place: _ranks(rows.values[:, place], weights) for place in places}
        features += [_correlation(ranks[a], ranks[b], weights) for a, b in self._pairs]
        return np.array(features)

    def curves(self, rows: Rows) -> dict[tuple[str, str, str, float], float]:
        """What to draw: by column, group, feature and level, a quantile; or else a share or a
        mean, whose level is 0."""
        points = dict[Any, float]()
        for column, group, values, weights in self._parts(rows, self._raked(rows)):
            if column.numeric:
                keys = [("quantile", level) for level in LEVELS.tolist()]
                drawn = list(weighted_quantiles(values, weights, LEVELS))
            elif column.ordered:
                keys, drawn = [("mean", 0.0)], [np.average(values, weights=weights)]
            else:
                keys, drawn = [(name, 0.0) for name in column.names(1)], column(values, weights, 1)
            points |= {(column.name, group, *key): v for key, v in zip(keys, drawn, strict=True)}
        return points

    def _raked(self, rows: Rows) -> np.ndarray:
        """What is given is no part of the fit, so a run may have it in other proportions."""
        weights = rows.weights
        for given, groups in RAKINGS * [(given, given.of(rows)) for given in self._groups]:
            weights = given.raked(groups, weights)
        return weights

    def _parts(
        self, rows: Rows, weights: np.ndarray
    ) -> Iterator[tuple[_Column, str, np.ndarray, np.ndarray]]:
        """Each column's sorted values and their weights: in all rows, then in each group. All rows
        stand in for a group that has none."""
        members = [given.of(rows) for given in self._groups]
        for place, column in self._columns.items():
            values = rows.values[:, place]
            if not (order := np.flatnonzero(~np.isnan(values) & (weights > 0))).size:
                raise DataError(f"its column {column.name!r} is empty.")
            order = order[np.argsort(values[order])]
            yield column, "", values[order], weights[order]
            for given, groups in zip(self._groups, members, strict=True):
                for group, name in enumerate(given.names):
                    inside = order[groups[order] == group]
                    inside = inside if inside.size else order
                    yield column, name, values[inside], weights[inside]


def _ranks(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Weighted mid-ranks; NaN for gaps, and for rows of no weight."""
    ranks, known = np.full(len(values), np.nan), ~np.isnan(values) & (weights > 0)
    ties = np.unique(values[known], return_inverse=True)[1]
    sizes = np.bincount(ties, weights[known])
    ranks[known] = (np.cumsum(sizes) - sizes / 2)[ties]
    return ranks


def _correlation(a: np.ndarray, b: np.ndarray, weights: np.ndarray) -> float:
    both = ~np.isnan(a + b)
    if not both.any() or not (np.ptp(a[both]) and np.ptp(b[both])):
        return 0.0
    covariance = np.cov(a[both], b[both], aweights=weights[both], ddof=0)
    return float(covariance[0, 1] / np.sqrt(covariance[0, 0] * covariance[1, 1]))
