"""Which quantities are modelled, in what order, and what each may know of the others."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..series import FEW_STEPS, Kind, Series, describe

MOST_COMPANIONS = 3
MOST_CANDIDATES = 16  # the neighbouring series among which companions and identities are sought
EXACT = 1e-7  # the relative error within which an identity holds
LEAST_OBEYING = 0.8  # the share of the data in which it must; the rest are wild values


class Companion(NamedTuple):
    """Another series that helps to predict one, and whether its same step is known."""

    series: "TransformedSeries"
    now: bool


@dataclass(frozen=True, eq=False)
class TransformedSeries(Series):
    """A series as it is modelled: a running total by its changes.

    Attributes:
        identity: If the companions determine it, its coefficients on :meth:`linear_inputs`.
    """

    kind: Kind = field(default_factory=Kind)
    companions: list[Companion] = field(default_factory=list)
    identity: list[float] = field(default_factory=list)

    def levels(self, vectors: np.ndarray, at: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Steps × runs."""
        return np.asarray(vectors[:, self.columns[at]].T)

    def values(self, vectors: np.ndarray, at: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Changes start from the first level, which therefore counts as none."""
        if not self.kind.sign:
            return self.levels(vectors, at)
        before = np.maximum(np.arange(len(self.columns))[at] - 1, 0)
        return self.kind.sign * (self.levels(vectors, at) - self.levels(vectors, before))

    def put(self, vectors: np.ndarray, values: np.ndarray) -> None:
        """The inverse of :meth:`values`."""
        first, sign = vectors[:, self.columns[:1]], self.kind.sign
        vectors[:, self.columns] = first + sign * values.T.cumsum(axis=1) if sign else values.T

    def linear_inputs(
        self, others: Sequence[Companion], vectors: np.ndarray, at: np.ndarray | slice = slice(None)
    ) -> np.ndarray:
        """Steps × runs × the levels that an accounting identity could hold."""
        columns = [np.ones((len(self.steps[at]), len(vectors)))]
        known = [(self, False), *((o, False) for o, _ in others), *(c for c in others if c.now)]
        for other, now in known:
            latest = other.latest(self.steps[at], now)
            columns.append(np.where((latest >= 0)[:, None], other.levels(vectors, latest), 0.0))
        return np.stack(columns, axis=2)

    def implied(self, vectors: np.ndarray, at: np.ndarray | slice) -> np.ndarray:
        """The levels that the identity gives."""
        levels = self.linear_inputs(self.companions, vectors, at) @ self.identity
        return np.where(
            np.abs(levels - levels.round()) < EXACT * self.kind.whole * (1 + np.abs(levels)),
            levels.round(),
            levels,
        )


def arrange(
    series: Sequence[Series], runs: np.ndarray, observed: np.ndarray, stochastic: bool
) -> list[TransformedSeries]:
    """The series in the order in which a step knows them."""
    arranged = [
        TransformedSeries(**vars(one), kind=describe(one, runs, observed, stochastic))
        for one in series
    ]
    # A count comes before its running total, and flows before the stock that they leave.
    totals = [one for one in arranged[: 4 * MOST_CANDIDATES] if one.kind.sign]
    flows = [one for one in arranged if not one.kind.sign and _has_total(one, totals, runs[:10])]
    arranged.sort(key=lambda one: 0 if one in flows else 1 if one.kind.sign else 2)
    for place, one in enumerate(arranged):
        first = max(0, min(place - MOST_CANDIDATES // 2, len(arranged) - MOST_CANDIDATES))
        others = [
            Companion(other, i < place)
            for i, other in enumerate(arranged[first : first + MOST_CANDIDATES], first)
            if i != place and (i < place or other.steps[0] < one.steps[-1])
        ]
        free = [Companion(other, now and not other.identity) for other, now in others]
        one.identity.extend(_identity(one, free, runs[:100], observed))
        one.companions.extend(free if one.identity else _closest(one, others, runs[:200]))
    return arranged


def in_order(
    every: Sequence[TransformedSeries], first: Mapping[str, int]
) -> list[tuple[TransformedSeries, int]]:
    """The points of each series from its ``first``, as they come to be known."""
    order = sorted(
        (int(series.steps[i]), place, i)
        for place, series in enumerate(every)
        for i in range(first.get(series.name, 1), len(series.steps))
    )
    return [(every[place], i) for _, place, i in order]


def complete(
    every: Sequence[TransformedSeries], vectors: np.ndarray, first: Mapping[str, int] | None = None
) -> None:
    """Give the series that others determine the levels that those imply."""
    for series, i in in_order([series for series in every if series.identity], first or {}):
        vectors[:, series.columns[i]] = series.implied(vectors, slice(i, i + 1))[0]


def _has_total(
    series: TransformedSeries, totals: Sequence[TransformedSeries], runs: np.ndarray
) -> bool:
    return any(
        len(series.columns) == len(total.columns)
        and np.allclose(series.values(runs)[1:], total.values(runs)[1:])
        for total in totals
    )


def _identity(
    series: TransformedSeries, others: Sequence[Companion], runs: np.ndarray, observed: np.ndarray
) -> list[float]:
    """The one linear rule that gives it from the others, in the runs and the data alike."""
    if not any(other.now for other in others):
        return []
    later = slice(int(len(series.columns) > 1), None)
    runs = runs[: max(10, 20_000 // len(series.columns))]
    y = series.levels(runs, later).ravel()
    x = series.linear_inputs(others, runs, later).reshape(len(y), -1)
    if len(y) < 3 * x.shape[1] or not np.isfinite(x).all() or not np.ptp(y):
        return []
    usual = np.median(np.abs(y)) + 1e-12 * np.ptp(y)
    weighted = x / (np.abs(y) + usual)[:, None]
    sizes = np.maximum(np.abs(weighted).max(axis=0), 1e-300)
    rule = np.linalg.lstsq(weighted / sizes, y / (np.abs(y) + usual), rcond=None)[0] / sizes

    def obeys(x: np.ndarray, y: np.ndarray) -> np.ndarray:
        return np.asarray(np.abs(y - x @ rule) < EXACT * (np.abs(y) + usual))

    data = series.levels(observed[None], later)[:, 0]
    in_data = obeys(series.linear_inputs(others, observed[None], later)[:, 0], data)
    in_data = in_data[~np.isnan(data)]
    holds = obeys(x, y).all() and in_data.sum() >= LEAST_OBEYING * in_data.size
    return list(rule) if holds else []


def _innovations(values: np.ndarray) -> np.ndarray:
    """Each run's rank at each step, less what its rank before says of it."""
    ranks = values.argsort(axis=1).argsort(axis=1) / values.shape[1] - 0.5
    before = np.vstack([np.zeros_like(ranks[:1]), ranks[:-1]])
    return np.asarray(ranks - before * (ranks * before).sum() / ((before**2).sum() or 1))


def _closest(
    series: TransformedSeries, others: Sequence[Companion], runs: np.ndarray
) -> list[Companion]:
    most = MOST_COMPANIONS if len(series.columns) >= FEW_STEPS else MOST_CANDIDATES
    if len(others) <= most:
        return list(others)
    innovations, ties = _innovations(series.values(runs)), []
    for other, now in others:
        latest = other.latest(series.steps, now)
        theirs = _innovations(other.values(runs))[latest] * (latest >= 0)[:, None]
        ties.append(abs((innovations * theirs).sum()))
    return [others[i] for i in sorted(np.argsort(ties, kind="stable")[-most:])]
