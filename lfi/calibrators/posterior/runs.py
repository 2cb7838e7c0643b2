"""A task in the coordinates that posterior methods share, and the runs made in them."""

import numpy as np

from ...problem import Layout, Params
from ..interface.evaluation import Evaluation
from ..interface.task import Task
from ..shared.starts import has_own_start

WALK = 20_000  # checks of the constraints


class ReferenceTable:
    """The points that were run and their statistics, as ABC keeps them.

    Each value is mapped so that its prior is standard normal. Any point then lies within bounds.

    Attributes:
        z: Every point that was run, in those coordinates.
        statistics: Its values at the observed points, or its loss if ``by_loss`` or there are none.
        ok: Whether it succeeded.
        start: The start values, if somebody chose them and nothing has been run.
    """

    def __init__(self, task: Task, layout: Layout, by_loss: bool = False) -> None:
        self.task, self.layout, self.size = task, layout, layout.size
        self.by_loss = by_loss or not task.objective.values.size
        self.observed = task.objective.values
        self.z, self.ok = np.empty((0, layout.size)), np.empty(0, bool)
        self.statistics = np.empty((0, 1 if self.by_loss else self.observed.size))
        self.start = self._start() if has_own_start(task) else None

    def _start(self) -> np.ndarray:
        return self.at(self.layout.encode(self.task.start)).clip(-5, 5)

    def unit(self, z: np.ndarray) -> np.ndarray:
        """Points in the layout's unit cube."""
        from scipy.special import ndtr

        return self.layout.from_prior(ndtr(z))

    def params(self, z: np.ndarray) -> Params:
        return self.layout.decode(self.unit(z))

    def allowed(self, z: np.ndarray) -> np.ndarray:
        if not self.task.space.constraints:
            return np.ones(len(z), bool)
        points = self.layout.decode_all(self.unit(z))
        return np.array([not self.task.space.violations(params) for params in points], bool)

    def from_prior(self, count: int) -> np.ndarray:
        z = self.task.rng.normal(size=(count, self.size))
        barred = np.ones(count, bool)
        for _ in range(50):
            barred[barred] = ~self.allowed(z[barred])
            if not barred.any():
                break
            z[barred] = self.task.rng.normal(size=(barred.sum(), self.size))
        else:
            known = np.vstack([z[~barred], self.z[self.ok], self._start()])
            if len(known := known[self.allowed(known)]):
                z[barred] = self._wandered(self.task.rng.choice(known, barred.sum()))
        return z

    def _wandered(self, z: np.ndarray) -> np.ndarray:
        """Allowed points after a walk that keeps the prior, for constraints that few draws meet."""
        rng = self.task.rng
        for _ in range(int(np.clip(WALK // max(len(z), 1), 20, 500))):
            step = 10 ** rng.uniform(-2.5, 0, (len(z), 1))
            proposal = np.sqrt(1 - step**2) * z + step * rng.normal(size=z.shape)
            z = np.where(self.allowed(proposal)[:, None], proposal, z)
        return z

    def add_earlier(self) -> None:
        """Take in the runs made under a smaller budget."""
        earlier = [e for e in self.task.earlier() if e.runs]
        unit = np.reshape([self.layout.encode(e.params) for e in earlier], (-1, self.size))
        levels = self.layout.levels
        for where in self.layout.slices.values():
            if (counts := levels[where]).any():  # anywhere within the level's share
                shifts = self.task.rng.uniform(-0.5, 0.5, unit[:, where].shape)
                unit[:, where] += shifts / np.where(counts, counts, np.inf)
        self._add(self.at(unit), earlier)

    def at(self, unit: np.ndarray) -> np.ndarray:
        """The inverse of :meth:`unit`."""
        from scipy.special import ndtri

        return np.asarray(ndtri(self.layout.to_prior(unit).clip(1e-12, 1 - 1e-12)))

    def run(self, z: np.ndarray, replications: int = 1) -> list[Evaluation]:
        return self.take(z, self.task.evaluate(self.to_run(z), replications))

    def to_run(self, z: np.ndarray) -> list[Params]:
        return [self.layout.decode(u) for u in self.unit(z)]

    def take(self, z: np.ndarray, evaluations: list[Evaluation]) -> list[Evaluation]:
        self._add(z[: len(evaluations)], evaluations)
        return evaluations

    def _add(self, z: np.ndarray, evaluations: list[Evaluation]) -> None:
        rows = np.full((len(z), self.statistics.shape[1]), np.nan)
        for row, e in zip(rows, evaluations, strict=True):
            if e.ok and (self.by_loss or e.vectors.size):
                row[:] = e.loss if self.by_loss else self.drawn(e)[0]
        self.z, self.statistics = np.vstack([self.z, z]), np.vstack([self.statistics, rows])
        self.ok = ~np.isnan(self.statistics[:, 0])

    def drawn(self, evaluation: Evaluation) -> np.ndarray:
        """Its vectors as they might have been reported."""
        return np.array([self.task.objective.drawn(v, self.task.rng) for v in evaluation.vectors])

    def log_success(self, z: np.ndarray) -> np.ndarray:
        """The log chance that a run at each point succeeds, from the nearest runs."""
        if self.ok.all():
            return np.zeros(len(z))
        from scipy.spatial import KDTree

        scale = np.maximum(self.z[len(self.z) // 2 :].std(axis=0), 1e-9)
        count = max(1, int(np.sqrt(len(self.z)) / 2))
        nearest = KDTree(self.z / scale).query(z / scale, count, eps=0.5)[1]
        with np.errstate(divide="ignore"):
            return np.asarray(np.log(self.ok[nearest].reshape(len(z), -1).mean(axis=1)))


Runs = ReferenceTable  # its released name
