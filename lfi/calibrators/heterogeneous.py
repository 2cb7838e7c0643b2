"""Heterogeneous calibration (Kim, Yun, Moon and Bae): parameters by cluster of agents."""

import warnings
from collections.abc import Callable
from dataclasses import dataclass, field

import numpy as np

from ..errors import must_be, whole_number
from ..problem import Params
from .interface.base import Calibrator, Estimate
from .interface.clustering import Clustering
from .interface.evaluation import Evaluation
from .interface.task import Task
from .shared.selection import play_off, reserve

MOST_POINTS = 160  # in the GP, whose cost is cubic in them
POOL = 300  # candidates in each round of maximising an acquisition
MOST_EPOCHS = 8  # changes of the held values, after which even a good point may be forgotten
CAPPED = 0.6  # the quantile of the losses, at which they are cut off


@dataclass(frozen=True, kw_only=True)
class Heterogeneous(Calibrator):
    """Bayesian optimisation of a value for each cluster, mixing four acquisitions.

    By-time parameters are held at their start.

    Attributes:
        mix: The chances of a random point, the largest variance, the lowest mean, and the
            largest weighted expected improvement.
    """

    name = "heterogeneous"
    most_values = 1000

    batch_size: int = 4
    replications: int = 1
    mix: tuple[float, float, float, float] = (0.15, 0.20, 0.05, 0.60)
    clustering: Clustering = field(default_factory=Clustering)

    def __post_init__(self) -> None:
        whole_number("batch_size", self.batch_size)
        whole_number("replications", self.replications)
        if np.shape(self.mix) != (4,) or min(self.mix) < 0 or not np.isclose(sum(self.mix), 1):
            raise must_be("mix", "four chances that sum to 1", self.mix)

    def check(self, task: Task) -> None:
        super().check(task.holding("time"))

    def search(self, task: Task) -> Estimate | None:
        task = task.holding("time")
        search = HeterogeneousSearch(self, task)
        kept = reserve(task)
        while task.remaining > kept:
            search.iterate(task)
        leaders = search.leaders(task)
        return Estimate.of(search.layout, leaders[play_off(task, leaders)], search.clusters)


class HeterogeneousSearch:
    """The state of a heterogeneous calibration, which may be continued under other held values.

    Points from before the held values changed are stale. The GP gets their age as one more input,
    and so learns how much they still say.
    """

    def __init__(self, settings: Heterogeneous, task: Task) -> None:
        with warnings.catch_warnings(action="ignore"):
            from lfi_surrogates.gp import MaternGP

        self._settings, self._gp = settings, MaternGP(task.device)
        self.clusters = task.clusters(settings.clustering)
        self.layout = task.layout(clusters=self.clusters)
        self._x: list[np.ndarray] = []
        self._loss: list[float] = []
        self._epochs: list[int] = []
        self._epoch = self._seen = self._tuned_at = self._fitted_at = 0
        self._incumbent = self.layout.encode(task.start)
        self._design = min(max(6, 2 * self.layout.size), max(2, task.remaining // 8))
        for evaluation in task.earlier():
            self._add(evaluation)

    def hold(self, params: Params) -> None:
        """Continue with new values for the parameters that this search does not fit."""
        self.layout.held = params
        self._epoch += 1

    def iterate(self, task: Task) -> None:
        points = [] if self._epoch in self._epochs else [self.layout.decode(self._incumbent)]
        modelled = self._seen >= self._design and self._refit()
        while len(points) < self._settings.batch_size:
            kind = task.rng.choice(4, p=self._settings.mix) if modelled else 0
            points.append(self._propose(task, kind, points))
        for evaluation in task.evaluate(points, self._settings.replications):
            if evaluation.runs:
                self._add(evaluation)

    def _add(self, evaluation: Evaluation) -> None:
        self._x.append(self.layout.encode(evaluation.params))
        self._loss.append(evaluation.loss)
        self._epochs.append(self._epoch)
        self._seen += 1
        if len(self._x) > MOST_POINTS:  # forget the oldest of the poorer half
            ranks = np.argsort(np.argsort(self._loss))
            stale = np.array(self._epochs) < self._epoch - MOST_EPOCHS
            drop = int(np.argmax((ranks >= MOST_POINTS // 2) | stale))
            del self._x[drop], self._loss[drop], self._epochs[drop]

    def _refit(self) -> bool:
        """Bring the GP and the best point up to date; False while there is nothing to model."""
        loss = np.array(self._loss)
        good = np.isfinite(loss)
        if np.unique(loss[good]).size < 2:
            return False
        if self._fitted_at < self._seen:
            loss[~good] = loss[good].max()  # steers away from failures
            lowest = loss.min()
            y = np.log(loss if lowest > 0 else loss - lowest + 0.1 * (loss.mean() - lowest))
            # How bad the far-off points are would drown the differences among the good ones.
            y = np.minimum(y, cap) if (cap := np.quantile(y, CAPPED)) > y.min() else y
            tune = self._seen >= min(1.3 * self._tuned_at, self._tuned_at + 80)
            age = 1 - 0.8 ** (self._epoch - np.array(self._epochs))
            self._gp.fit(np.column_stack([self._x, age]), y, tune)
            self._tuned_at, self._fitted_at = self._seen if tune else self._tuned_at, self._seen
            means = np.where(good, self._predict(np.array(self._x))[0], np.inf)
            self._ranked = [self._x[i] for i in np.argsort(means)[: good.sum()]]
            self._incumbent, self._lowest = self._ranked[0], means.min()
        return True

    def _predict(self, x: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        return self._gp.predict(np.column_stack([x, np.zeros(len(x))]))

    def _propose(self, task: Task, kind: int, batch: list[Params]) -> Params:
        from scipy.spatial.distance import cdist

        from lfi_surrogates.gp import weighted_improvement

        weight = 0.5 * 0.99**self._seen
        acquisitions: list[Callable[[np.ndarray, np.ndarray], np.ndarray]] = [
            lambda mean, sd: sd,
            lambda mean, sd: -mean,
            lambda mean, sd: weighted_improvement(self._lowest - mean, sd, weight),
        ]
        if kind:
            ranked = self._maximise(task.rng, acquisitions[kind - 1])
            # A GP that is too sure of itself asks for one point for ever: keep some distance.
            known = [*self._x, *map(self.layout.encode, batch)]
            crowded = cdist(ranked, known).min(axis=1) < 10 ** task.rng.uniform(-2.5, -0.8)
            for x in ranked[np.argsort(crowded, kind="stable")]:
                if task.feasible(params := self.layout.decode(x)):
                    return params
        return task.sample(lambda: self.layout.decode(task.rng.random(self.layout.size)))

    def _maximise(
        self, rng: np.random.Generator, acquisition: Callable[[np.ndarray, np.ndarray], np.ndarray]
    ) -> np.ndarray:
        """Candidates, best first.

        Sampling, unlike gradients, copes with integers and constraints.
        """
        size = self.layout.size

        def around(centre: np.ndarray) -> np.ndarray:
            moved = rng.random((POOL, size)) < max(rng.random(), 2 / size)
            steps = rng.normal(size=(POOL, size)) * 10 ** rng.uniform(-2, -0.5, (POOL, 1))
            return np.asarray((centre + moved * steps).clip(0, 1))

        pool = self.layout.snap(np.vstack([around(self._incumbent), rng.random((POOL // 3, size))]))
        values = acquisition(*self._predict(pool))
        closer = self.layout.snap(around(pool[values.argmax()]))
        values = np.concatenate([values, acquisition(*self._predict(closer))])
        return np.asarray(np.vstack([pool, closer])[np.argsort(-values)])

    def leaders(self, task: Task) -> list[Params]:
        """The points with the lowest predicted loss, and the one with the lowest seen."""
        points = self._ranked[:2] if self._refit() else [self._incumbent]
        leaders = [self.layout.decode(x) for x in points]
        leaders += [task.best.params] if task.best else []
        return [params for params in leaders if task.feasible(params)] or [task.start]
