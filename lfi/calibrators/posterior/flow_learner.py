"""The flow of the neural method, kept up to date with the runs."""

import warnings

import numpy as np

from lfi_surrogates.regression import Compressor
from lfi_surrogates.sampling import LogDensity

from .base import MOST_STATISTICS
from .runs import Runs

with warnings.catch_warnings():
    warnings.simplefilter("ignore")
    from lfi_surrogates.flow import Flow

NARROWED = 0.15  # the share of its spread below which a value is out of a flow's scale


class FlowLearner:
    """Trains one flow on, until the runs have narrowed so far that a new one on them is sharper."""

    def __init__(self, runs: Runs, steps: int) -> None:
        self._runs, self._steps = runs, steps
        self._flow: Flow | None = None
        self._first, self._seen = 0, 0
        self._spread = np.full(runs.size, 0.8)  # of the middle 80% of the flow's runs

    def __call__(self, last: bool) -> LogDensity:
        runs = self._runs
        # The unit cube keeps the simulator's own geometry, which the prior's normal scale bends.
        unit, statistics = runs.unit(runs.z[runs.ok]), runs.statistics[runs.ok]
        newest, self._seen = unit[self._seen :], len(unit)
        if self._flow is not None and len(newest) >= max(20, 3 * runs.size) * 0.9:
            spread = np.subtract(*np.quantile(newest, [0.9, 0.1], axis=0))
            if (spread < NARROWED * self._spread).any():
                self._flow, self._first, self._spread = None, len(unit) - len(newest), spread
        unit, statistics, observed = unit[self._first :], statistics[self._first :], runs.observed
        if self._first:  # leave out the few draws from the prior, which lie far outside
            near = (np.abs(unit - np.median(unit, axis=0)) <= 2 * self._spread + 1e-12).all(axis=1)
            unit, statistics = unit[near], statistics[near]
        if observed.size > max(MOST_STATISTICS, runs.size):
            compress = Compressor(statistics, unit)
            self._flow, statistics, observed = None, compress(statistics), compress(observed)
        if self._flow is None:
            self._flow = Flow(
                unit, statistics, int(runs.task.rng.integers(2**31)), runs.task.device
            )
        flow, centre, reach = (
            self._flow,
            np.median(unit, axis=0),
            2.5 * self._spread if self._first else 1.0,
        )
        flow.fit(unit, statistics, self._steps * (4 if last else 1))

        def log_likelihood(z: np.ndarray) -> np.ndarray:
            points = runs.unit(z)
            inside = (np.abs(points - centre) <= reach).all(axis=1)
            return np.where(inside, flow.log_likelihood(points, observed), -np.inf)

        return log_likelihood
