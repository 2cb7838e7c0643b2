"""The whole search: a spread of pilot runs, descents from the best of them, and a last polish."""

import dataclasses
import heapq
from collections.abc import Iterable
from functools import partial

import numpy as np
from scipy.stats import qmc
from threadpoolctl import ThreadpoolController

from ...problem import Params
from ..interface.base import Estimate
from ..interface.clustering import Clustering
from ..interface.evaluation import Evaluation
from ..interface.task import Task
from ..shared.starts import has_own_start
from .archive import Archive
from .context import Context
from .coordinates import Coordinates
from .descent import Descent
from .focus import narrow_ranges
from .idle import without_idle_groups
from .response import Response

OBSERVATIONS_A_VALUE = 5
MOST_STARTS = 200
NEAR = 0.2  # of a narrowed range: how far the pilots around a good start lie from it


class Search:
    def __init__(
        self, task: Task, batch_size: int | None, max_values: int | None, clustering: Clustering
    ) -> None:
        self._max_values, self._task = max_values, task
        self._coordinates = Coordinates(task, task.clusters(clustering))
        self._values = int(self._coordinates.coarsest.max()) + 1
        # A round's own cost grows with the values, so larger problems take more runs in each.
        self._batch = batch_size or 4 * max(1, min(self._values // 16, task.remaining // 100))
        # The matrices are small, and sums differ by thread count. The simulator keeps its threads.
        self._one_thread = partial(ThreadpoolController().limit, limits=1, user_api="blas")
        self._starts: list[Evaluation] = []
        self._visited: list[np.ndarray] = []
        self._own_start: Evaluation | None = None
        varying = len(self._coordinates.varying)
        self._kept = min(varying + 1, task.remaining // 20) if varying else 0

    def run(self) -> Estimate | None:
        task = self._task
        self._keep(task.earlier())
        known, chosen = list(self._starts), has_own_start(task) and task.feasible(task.start)
        if len(known) < 8 and task.remaining:
            known += self._pilots([task.start])
            self._own_start = known[0] if chosen and known[0].ok else None
        while task.remaining and len(self._starts) < 3:
            known += self._pilots([])
        if not task.remaining:
            best_run = task.best.params if task.best else task.start
            return self._coordinates.estimate(self._coordinates.encode(best_run))
        context = self._context()
        context.archive.add(known)
        descents = self._descend(context)
        best = min(descents, key=lambda descent: descent.loss)
        best.exact = True
        while task.remaining > self._kept:
            self._advance(best)
        estimate = self._coordinates.estimate(self._finish(context, best))
        estimate.details["descents"] = [descent.loss for descent in descents]
        return estimate

    def _finish(self, context: Context, descent: Descent) -> np.ndarray:
        """Spend the runs that were kept on dropping idle regimes, or else on a last step."""
        x, self._kept = without_idle_groups(context, descent), 0
        while self._task.remaining:
            self._advance(descent)
        return descent.x if self._coordinates.cost(descent.x) <= self._coordinates.cost(x) else x

    def _advance(self, descent: Descent) -> None:
        with self._one_thread():
            points = descent.ask()
        runs = self._task.sparing(self._kept).evaluate(points, descent.replications)
        with self._one_thread():
            descent.tell(runs)

    def _keep(self, evaluations: Iterable[Evaluation]) -> None:
        good = (e for source in (self._starts, evaluations) for e in source if e.ok)
        self._starts = heapq.nsmallest(MOST_STARTS, good, key=lambda e: e.loss)

    def _context(self) -> Context:
        task, coordinates = self._task, self._coordinates
        response = Response(task.objective, self._starts)
        window = int(np.clip(3 * self._values, 200, 600))
        observations = sum(np.isfinite(values).sum() for values in task.objective.targets.values())
        usual = max(
            observations // OBSERVATIONS_A_VALUE, self._values + 4 * len(coordinates.chains)
        )
        most = max(self._max_values or (usual if observations else coordinates.size), self._values)
        archive = Archive(coordinates, response, 2 * window)
        return Context(task, coordinates, response, archive, self._batch, window, int(most))

    def _pilots(self, first: list[Params]) -> list[Evaluation]:
        """A Latin hypercube, with one value for each parameter that varies."""
        task = self._task
        count = max(4, min(task.budget // 10, 8 * self._values + 8))
        count += -count % self._batch

        def decode(values: np.ndarray) -> Params:
            return self._coordinates.decode(values[self._coordinates.coarsest])

        cube = qmc.LatinHypercube(self._values, rng=task.rng).random(count - len(first))
        points = [
            point
            if task.feasible(point)
            else task.sample(lambda: decode(task.rng.random(self._values)))
            for point in [*first, *map(decode, cube)]
        ]
        runs = task.evaluate(points)
        self._keep(runs)
        return runs

    def _descend(self, context: Context) -> list[Descent]:
        """Descents from one start after another, while the last stalls short of the noise."""
        task = self._task
        descents: list[Descent] = []
        while not descents or task.remaining >= max(0.15 * task.budget, 8 * self._batch):
            if len(descents) % 2 == 0 and descents and task.remaining > 150:
                context.archive.add(self._pilots([]))
            focused = self._around_own_start(context, first=not descents)
            with self._one_thread():
                descent = Descent(*(focused or (context, self._next_start(context.response))))
            begun, reserve = task.remaining, max(0.1 * task.budget if descents else 0, self._kept)
            descents.append(descent)
            while task.remaining > reserve and not self._should_restart(descent):
                descent.exact = descent.exact or task.remaining < 0.3 * begun
                self._advance(descent)
            self._visited.append(descent.x)
        return descents

    def _around_own_start(self, context: Context, first: bool) -> tuple[Context, Evaluation] | None:
        """A narrower view for a descent from the user's start, if the bounds are too wide for it.

        It comes first if no pilot did better, and else second.
        """
        start, task = self._own_start, self._task
        if start is None or (first and start is not self._starts[0]):
            return None
        self._own_start = None
        if (scale := narrow_ranges(context, start, self._starts)) is None:
            return None
        coordinates = self._coordinates.narrowed(scale)
        count = min(2 * self._values + 4, task.remaining // 3)
        cube = qmc.LatinHypercube(self._values, rng=task.rng).random(count)[:, coordinates.coarsest]
        near = coordinates.snap(coordinates.encode(start.params) + NEAR * scale * (2 * cube - 1))
        archive = Archive(coordinates, context.response, 2 * context.window)
        archive.add([start, *task.evaluate(list(map(coordinates.decode, near)))])
        if len(archive.y) < 3:
            return None
        return dataclasses.replace(context, coordinates=coordinates, archive=archive), start

    def _should_restart(self, descent: Descent) -> bool:
        if self._task.remaining < max(0.6 * descent.runs, 10 * self._batch):
            return False
        return descent.stalled(5 + self._coordinates.size // 10) and not descent.explained

    def _next_start(self, response: Response) -> Evaluation:
        """The best run that is not near where an earlier descent began or ended."""
        points = np.array([self._coordinates.encode(e.params) for e in self._starts])
        rank = np.arange(len(points)) / len(points)
        if not response.custom:
            misfits = response.size(
                np.array([response.squashed(e) for e in self._starts]) - response.target
            )
            rank = misfits.argsort().argsort() / len(points)
        if self._visited:
            features, metric = self._coordinates.features, self._coordinates.metric
            offsets = features(points)[:, None] - features(np.array(self._visited[-40:]))
            apart = np.sqrt(np.maximum(((offsets @ metric) * offsets).sum(axis=2), 0)).min(axis=1)
            rank = rank - apart / (apart.max() or 1.0) + 2 * (apart < 1e-9)
        self._visited.append(points[rank.argmin()])
        return self._starts[rank.argmin()]
