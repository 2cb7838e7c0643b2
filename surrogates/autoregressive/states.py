"""Summaries of the past that are sought in the runs: distant lags, stocks and a linear rule."""

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from .arrangement import TransformedSeries

LONGEST_LAG, MOST_LAGS = 60, 3
LAG_CELLS = 12_000  # steps × runs in which lags are sought
LEAST_EXPLAINED, LEAST_CHI_SQUARE = 0.01, 30.0  # by a lag, the latter above its degrees of freedom
MOST_STOCKS = 3
OVERDRAWN = 0.25  # the most that a stock starts with, as a share of the most that it gains
DRAINED = 0.8  # the most of its inflow that it may keep


class Stock(NamedTuple):
    """What has flowed in and not yet out, such as the number ill. Logarithms of the two flows
    cannot say that."""

    inflow: TransformedSeries
    outflow: TransformedSeries
    start: float


def stocks(series: Sequence[TransformedSeries], runs: np.ndarray) -> list[Stock]:
    """Pairs of flows whose totals differ in one direction only."""
    flows = [
        one
        for one in series
        if np.array_equal(one.steps, series[0].steps) and one.values(runs).min() >= 0
    ]
    totals, held_stocks = {one: one.values(runs).cumsum(axis=0) for one in flows}, []
    for inflow, outflow in itertools.permutations(flows, 2):
        held = totals[inflow] - totals[outflow]
        if -held.min() < OVERDRAWN * held.max() < OVERDRAWN * DRAINED * totals[inflow].max():
            held_stocks.append(Stock(inflow, outflow, max(-held.min(), 0)))
    return held_stocks[:MOST_STOCKS]


def linear_rule(series: TransformedSeries, runs: np.ndarray, weights: np.ndarray) -> np.ndarray:
    """Flows add up in the data's own units, which features on another scale cannot say."""
    at = np.arange(1, len(series.columns), 1 + len(series.columns) // 500)
    x, y = series.linear_inputs(series.companions, runs, at), series.values(runs, at)
    usual = np.average(np.abs(y), weights=weights[at] + 1e-12)
    variance = np.abs(series.values(runs, at - 1)) + 0.05 * usual + 1e-300
    roots = np.sqrt(weights[at] / variance).ravel()
    x = x.reshape(y.size, -1) * roots[:, None]
    sizes = np.maximum(np.abs(x).max(axis=0), 1e-300)
    return np.asarray(np.linalg.lstsq(x / sizes, y.ravel() * roots, 1e-8)[0] / sizes)


def distant_lags(
    channels: np.ndarray, known: np.ndarray, parameters: np.ndarray
) -> list[tuple[int, int]]:
    """Forward selection by a score test, which lets a lag's effect depend on the parameters.

    Args:
        channels: Series × steps × runs, on their scales. The first is the one to predict.
        known: Steps × runs × the features that there are already.
        parameters: Runs × values.

    Returns:
        The index of a channel and a lag, for each that was chosen.
    """
    count, steps, runs = channels.shape
    axes = np.linalg.qr(np.column_stack([np.ones(runs), parameters[:, : runs // 5]]))[0]

    def apart(x: np.ndarray) -> np.ndarray:
        """From a plane in the parameters at each step."""
        x = x - x @ axes @ axes.T
        return np.asarray((x / (np.sqrt((x**2).mean()) + 1e-100)).clip(-5, 5))

    lags = list(itertools.product(range(count), range(2, min(steps // 2, LONGEST_LAG) + 1)))
    padded = np.pad([apart(channel) for channel in channels], ((0, 0), (LONGEST_LAG, 0), (0, 0)))
    x = np.array([padded[i, LONGEST_LAG - lag : -lag].ravel() for i, lag in [*lags, (0, 1)]])
    x[-1] = padded[0, LONGEST_LAG:].ravel()
    given = np.array([apart(feature).ravel() for feature in np.moveaxis(known, 2, 0)])
    chosen: list[tuple[int, int]] = []
    while lags and len(chosen) < MOST_LAGS:
        gram = given @ given.T + 1e-6 * x.shape[1] * np.eye(len(given))
        x -= np.linalg.solve(gram, given @ x.T).T @ given
        scores = (x[:-1] * x[-1]).reshape(len(lags), steps, runs)
        variances = (
            (scores**2).sum(axis=(1, 2)) / runs + 1e-3 * steps * np.mean(x[-1] ** 2) + 1e-100
        )
        chi_square = ((scores.sum(axis=1) @ axes) ** 2).sum(axis=1) / variances - axes.shape[1]
        if chi_square.max() < max(LEAST_CHI_SQUARE, LEAST_EXPLAINED * x.shape[1]):
            break
        chosen.append(lags[best := int(chi_square.argmax())])
        given = np.vstack(
            [
                x[best],
                (x[best].reshape(steps, 1, runs) * axes.T[1:])
                .swapaxes(0, 1)
                .reshape(-1, x.shape[1]),
            ]
        )
    return chosen
