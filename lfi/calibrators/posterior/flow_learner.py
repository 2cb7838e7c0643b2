"""The flow of the neural method, kept up to date with the runs."""

import warnings

import numpy as np

from lfi_surrogates.regression import Compressor
from lfi_surrogates.sampling import LogDensity

from .base import MOST_STATISTICS
from .runs import ReferenceTable
from .sequential import LEAST_RUNS

with warnings.catch_warnings(action="ignore"):
    from lfi_surrogates.flow import Flow

NARROWED = 0.15  # the share of its width below which a value is out of a flow's scale
REACH = 2.5  # widths, within which runs teach the flow and the compression


class FlowLearner:
    """Trains one flow on, until the runs have narrowed so far that a new one on them is sharper."""

    def __init__(self, runs: ReferenceTable, steps: int) -> None:
        self._runs, self._steps = runs, steps
        self._flow: Flow | None = None
        self._seen = 0
        self._width = np.full(runs.size, 0.8)  # of the middle 80% of the flow's runs

    def __call__(self, last: bool) -> LogDensity:
        runs = self._runs
        # The unit cube keeps the simulator's own geometry, which the prior's normal scale bends.
        unit = runs.unit(runs.z[runs.ok])
        statistics, observed = runs.statistics[runs.ok], runs.observed
        led = runs.start is not None and not self._seen
        if led:  # rounds near a start may have narrowed the runs already
            self._seen = 3 * len(unit) // 4
        newest, self._seen = unit[min(self._seen, len(unit) - LEAST_RUNS) :], len(unit)
        median = np.median(newest, axis=0)
        width = np.ptp(np.quantile(newest, [0.1, 0.9], axis=0), axis=0)
        if led:
            self._width = np.minimum(self._width, 3 * width + 1e-12)
        if self._flow is not None and (width < NARROWED * self._width).any():
            # By no more than that at a time, as an overconfident flow may have caused it.
            self._flow, self._width = None, np.maximum(width, NARROWED * self._width)
        reach = REACH * self._width
        near = (np.abs(unit - median) <= reach).all(axis=1)
        if near.sum() >= LEAST_RUNS:
            unit, statistics = unit[near], statistics[near]
        if observed.size > max(MOST_STATISTICS, runs.size):
            # A few far runs would decide the regression, and blur it where the posterior is.
            close = (np.abs(unit - median) <= REACH * width).all(axis=1)
            close |= close.sum() < 3 * observed.size
            compress = Compressor(statistics[close], unit[close])
            self._flow, statistics, observed = None, compress(statistics), compress(observed)
        if self._flow is None:
            seed = int(runs.task.rng.integers(2**31))
            self._flow = Flow(unit, statistics, seed, runs.task.device)
        flow = self._flow
        flow.fit(unit, statistics, self._steps * (4 if last else 1))

        def log_likelihood(z: np.ndarray) -> np.ndarray:
            points = runs.unit(z)
            inside = (np.abs(points - median) <= reach).all(axis=1)
            return np.where(inside, flow.log_likelihood(points, observed), -np.inf)

        return log_likelihood
