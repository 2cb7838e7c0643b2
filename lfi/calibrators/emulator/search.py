"""The whole search: a spread of pilot runs, descents from the best of them, and a last polish."""

import heapq
from typing import TYPE_CHECKING

import numpy as np
from scipy.stats import qmc
from threadpoolctl import threadpool_limits

from ..base import Estimate
from ..task import Evaluation, Task
from .archive import Archive
from .coordinates import Coordinates
from .descent import Context, Descent
from .local import P
from .response import Response

if TYPE_CHECKING:
    from . import Emulator

OBSERVATIONS_A_VALUE = 5
MOST_STARTS = 200


class Search:
    def __init__(self, settings: "Emulator", task: Task) -> None:
        self._settings, self._task = settings, task
        self._coordinates = Coordinates(task, task.clusters(settings.clustering))
        self._values = int(self._coordinates.coarsest.max()) + 1
        self._batch = settings.batch_size or 4 * max(1, min(self._values // 25, task.remaining // 200))
        self._descents: list[Descent] = []
        self._visited: list[np.ndarray] = []

    def run(self) -> Estimate | None:
        task = self._task
        self._starts = heapq.nsmallest(MOST_STARTS, (e for e in task.earlier() if e.ok), key=lambda e: e.loss)
        pilots = [] if len(self._starts) >= 8 else self._pilots([task.start])
        while task.remaining and len(self._starts) < 3:
            pilots += self._pilots([])
        if not task.remaining:
            return self._coordinates.estimate(self._coordinates.encode(task.best.params)) if task.best else None
        context = self._context()
        context.archive.add(self._starts if task.budget == task.remaining else pilots)
        best = self._descend(context)
        estimate = self._coordinates.estimate(best.x)
        estimate.details["descents"] = [descent.loss for descent in self._descents]
        return estimate

    def _context(self) -> Context:
        response = Response(self._task.objective, self._starts)
        window = int(np.clip(3 * self._values, P("window", 200), 600))
        observations = sum(np.isfinite(v).sum() for v in self._task.objective.targets.values())
        most = self._settings.max_values or (observations or response.reference.size) // OBSERVATIONS_A_VALUE
        if not self._settings.max_values:
            most = max(most, self._values + 4 * len(self._coordinates.chains))
        archive = Archive(self._coordinates, response, 2 * window)
        return Context(self._task, self._coordinates, response, archive, self._batch, window, max(most, self._values))

    def _pilots(self, first: list) -> list[Evaluation]:
        """A Latin hypercube over the coarsest values."""
        task, coordinates = self._task, self._coordinates
        count = max(4, min(int(P("pil", 0.1) * task.budget), 8 * self._values + 8))
        count += -count % self._batch

        def decode(values: np.ndarray):
            return coordinates.decode(values[coordinates.coarsest])

        cube = qmc.LatinHypercube(self._values, rng=task.rng).random(count - len(first))
        points = [
            p if task.feasible(p) else task.sample(lambda: decode(task.rng.random(self._values)))
            for p in [*first, *map(decode, cube)]
        ]
        runs = task.evaluate(points)
        self._starts = heapq.nsmallest(MOST_STARTS, self._starts + [e for e in runs if e.ok], key=lambda e: e.loss)
        return runs

    def _descend(self, context: Context) -> Descent:
        task = self._task
        while True:
            descent = Descent(context, self._next_start(context))
            self._descents.append(descent)
            begun = task.remaining
            while task.remaining and not self._should_restart(descent):
                descent.exact = descent.exact or task.remaining < P("late", 0.3) * begun
                descent.advance()
                if len(self._descents) > 1 and task.remaining < 0.1 * task.budget:
                    break
            self._visited.append(descent.x)
            if task.remaining < max(0.15 * task.budget, 8 * self._batch):
                break
            if len(self._descents) % 2 == 0 and task.remaining > 150:
                context.archive.add(self._pilots([]))
        best = min(self._descents, key=lambda d: d.loss)
        best.exact = True
        while task.remaining:
            best.advance()
        return best

    def _should_restart(self, descent: Descent) -> bool:
        if self._task.remaining < max(0.6 * descent.runs, 10 * self._batch):
            return False
        rounds = int(P("pat", 5)) + self._coordinates.size // 10
        if not descent.stalled(rounds, 0.02):
            return False
        return not descent.explained

    def _next_start(self, context: Context) -> Evaluation:
        """The best run that is not near where an earlier descent began or ended."""
        points = np.array([self._coordinates.encode(e.params) for e in self._starts])
        response = context.response
        squashed = response.squash(np.array([response.vector(e) for e in self._starts]))
        rank = np.arange(len(points)) if response.custom else response.size(squashed - response.target).argsort().argsort()
        rank = rank / len(rank)
        if self._visited:
            features, metric = self._coordinates.features, self._coordinates.metric
            offsets = features(points)[:, None] - features(np.array(self._visited))
            apart = np.sqrt(np.maximum(((offsets @ metric) * offsets).sum(axis=2), 0)).min(axis=1)
            rank = rank - apart / (apart.max() or 1.0) + 2 * (apart < 1e-9)
        self._visited.append(points[rank.argmin()])
        return self._starts[rank.argmin()]
