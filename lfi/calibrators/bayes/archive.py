"""The runs so far, and how much each can teach about the region that matters."""

from collections.abc import Sequence

import numpy as np

from lfi_surrogates.autoregressive.inputs import relevance

from ..interface.evaluation import Evaluation
from ..shared.forecast import AtOrigin
from ..shared.weighted import Weighted
from .series import Data
from .transform import Transform

FEWEST_RUNS, MOST_RUNS = 40, 3000  # that are learnt from, if there are so many
LEAST_WEIGHT = 0.02
FEW_VALUES = 5  # distinct whole numbers, which two runs could share by chance
FEWEST_STEPS = 15  # of a series, to see whether it is jagged
JAGGED, ROUGH = -0.3, 0.3  # second differences' autocorrelation, and size over the data's


class Archive:
    """Attributes:
    z: Each point that was run, as the sampler has it.
    vectors: What its first run gave; NaN if that failed.
    known: Which of those values were simulated. A reused run may end before the data does.
    repeats: The runs that gave just what an earlier one at their point did, and so add nothing.
    stochastic: False if all runs at one point did that, and their outputs do not look random.
    unseeded: Whether they did, though their outputs do look random.
    """

    def __init__(self, transform: Transform, data: Data) -> None:
        self.transform, self.data, self._runs = transform, data, transform.runs
        self.evaluations: list[Evaluation] = []
        self.vectors = np.empty((0, data.observed.size))
        self.known, self.repeats = np.empty(self.vectors.shape, bool), np.empty(0, bool)
        self.stochastic, self.unseeded = True, False
        self._resampled: list[str] | None = None

    @property
    def z(self) -> np.ndarray:
        return self._runs.z

    @property
    def ok(self) -> np.ndarray:
        return self._runs.ok

    @property
    def distinct(self) -> int:
        """How many there are to learn from."""
        return int((self.ok & ~self.repeats).sum())

    @property
    def reused(self) -> int:
        """How many were made for another calibration."""
        return sum((e.number or 0) < 0 for e in self.evaluations)

    def run(self, z: np.ndarray) -> None:
        """Send a round. With ``overlap=``, its runs come in some rounds later."""
        runs = self._runs
        if isinstance(runs.task, AtOrigin):
            z = runs.task.stand_ins(z, self.transform.encode)
        runs.task.send(runs.to_run(z), lambda done: self._keep(runs.take(z, done)))

    def add(self, evaluations: Sequence[Evaluation]) -> None:
        """Take in runs that something else asked for."""
        if made := [e for e in evaluations if e.runs]:
            z = np.array([self.transform.encode(e.params) for e in made])
            self._keep(self._runs.take(z, made))

    def _keep(self, evaluations: Sequence[Evaluation]) -> None:
        rows = np.full((len(evaluations), self.vectors.shape[1]), np.nan)
        known = np.ones(rows.shape, bool)
        for row, reached, e in zip(rows, known, evaluations, strict=True):
            if e.ok:
                if self._resampled is None:
                    self._resampled = self.data.resampled(e.replicates[0])
                row[:] = self.data.vector(e.vectors[0], self._resampled, self._runs.task.rng)
            if e.known is not None:
                reached[:] = np.pad(e.known, (0, reached.size - e.known.size))
        self.evaluations += evaluations
        self.vectors, self.known = np.vstack([self.vectors, rows]), np.vstack([self.known, known])
        self._compare_twins()

    def _compare_twins(self) -> None:
        self.repeats, good = np.zeros(len(self.z), bool), np.flatnonzero(self.ok)
        if not good.size:
            return
        points = self.transform.points(self.z[good])
        places = np.hstack([points.static, points.flat_paths]).round(11)
        _, first, group = np.unique(places, axis=0, return_index=True, return_inverse=True)
        earlier = good[first[group.ravel()]]
        twins, earlier = good[earlier != good], earlier[earlier != good]
        values = self.vectors[:, self.known[good].all(axis=0)]
        same = (values[twins] == values[earlier]).all(axis=1)
        for twin in twins[same]:
            self.repeats[twin] = (values[twin] % 1).any() or len(set(values[twin])) > FEW_VALUES
        alike = bool(same.all() and self.repeats.any())
        self.unseeded = alike and self._look_random()
        self.stochastic = not alike or self.unseeded

    def _look_random(self) -> bool:
        """Whether the runs are about as jagged as the data, and not at the same steps."""
        runs = self.vectors[self.ok & self.known.all(axis=1)][-200:]
        for series in self.data.series:
            if series.timed and len(series.columns) >= FEWEST_STEPS and len(runs):
                data = np.diff(self.data.observed[series.columns], 2)
                jags = np.diff(runs[:, series.columns], 2)
                sizes, size = np.linalg.norm(jags, axis=1) + 1e-100, np.linalg.norm(data) + 1e-100
                jagged = np.median((jags[:, 1:] * jags[:, :-1]).sum(axis=1) / sizes**2) < JAGGED
                shared = np.quantile(jags @ data / sizes / size, 0.9) * np.sqrt(len(data) / 2) > 2.5
                if jagged and not shared and np.median(sizes) > ROUGH * size:
                    return True
        return False

    def by_fit(self) -> np.ndarray:
        """The successful runs, from the nearest to the data at the points that they reached."""
        judge = Weighted(self._runs.task, 0).objective
        good, size = np.flatnonzero(self.ok), judge.values.size
        known = self.known[good, :size]
        losses = judge.vector_loss(np.where(known, self.vectors[good, :size], judge.values))
        return np.asarray(good[np.argsort(losses**2 / known.mean(axis=1), kind="stable")])

    def weights(
        self, proposal: np.ndarray | None, cells: int, count: int = MOST_RUNS
    ) -> np.ndarray:
        """Of each run, for learning about ``proposal``; 0 if it failed or lies too far away. Those
        that count have about so many ``cells`` in their longest series at most, and are no more
        than ``count``."""
        good, transform = self.ok & ~self.repeats, self.transform
        weights = good.astype(float)
        if proposal is not None:
            size = transform.values
            least = min(max(20, 3 * size + min(size, 7) * (size + 1) // 2), 150)
            runs, near = (
                transform.points(z).until(transform.seen) for z in (self.z[good], proposal)
            )
            weights[good] = relevance(runs, near, transform.floor, least)
        longest = max(len(series.columns) for series in self.data.series)
        most = max(min(cells // longest, count), FEWEST_RUNS + 3 * transform.values)
        weights[np.argsort(weights.round(1), kind="stable")[:-most]] = 0
        return np.where(weights > LEAST_WEIGHT, weights, 0)
