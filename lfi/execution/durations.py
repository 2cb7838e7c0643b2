"""Learning how long a run takes from its parameters, so that the long ones can start first."""

from collections import deque
from collections.abc import Sequence

import numpy as np

from lfi_surrogates.regression import Ridge

from ..problem import Choice, Params, Problem
from .worker import Job

FEWEST, MOST = 12, 400  # runs to learn from
MOST_FEATURES = 60
WORTH = 0.02  # seconds of a run, from which its order is worth the thought


class Durations:
    """A ridge regression of log seconds on each value and its square. It only orders a batch, and
    so never changes a result."""

    def __init__(self, problem: Problem) -> None:
        self._kinds = {n: problem.parameters[n] for n in problem.space.fitted(problem.parameters)}
        self._seen: deque[tuple[np.ndarray, float]] = deque(maxlen=MOST)
        self._recent: deque[float] = deque(maxlen=MOST)

    @property
    def typical(self) -> float:
        """The mean seconds of a run."""
        return float(np.mean(recent)) if (recent := list(self._recent)) else 0.0

    def add(self, params: Params, seconds: float) -> None:
        self._recent.append(seconds)
        if seconds >= WORTH or (self._seen and seconds):
            self._seen.append((self._features(params), np.log(seconds)))

    def _features(self, params: Params) -> np.ndarray:
        features: list[float] = []
        for name, kind in self._kinds.items():
            unit = float(np.mean(kind.to_unit(params[name])))
            if isinstance(kind, Choice) and not (kind.varies or kind.shape):
                features += [int(unit * kind.levels) == i for i in range(min(kind.levels, 10))]
            else:
                features += [unit, (unit - 0.5) ** 2]
        return np.array(features[:MOST_FEATURES], float)

    def longest_first(self, jobs: Sequence[Job]) -> Sequence[Job]:
        if len(self._seen) < FEWEST or not (jobs and self._kinds):
            return jobs
        x, y = (np.array(part) for part in zip(*self._seen, strict=True))
        wanted = np.array([self._features(job.params) for job in jobs])
        expected = Ridge(x, y[:, None]).predict(wanted)[:, 0]
        return [jobs[i] for i in np.argsort(-expected, kind="stable")]
