"""The whole search: an initial design, descents from the best of its runs, and a last polish."""

import dataclasses
import heapq
import itertools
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
from ..shared.completion import Completion
from ..shared.starts import has_own_start
from . import constants as c
from .archive import Archive
from .context import Context
from .coordinates import Coordinates
from .descent import Descent
from .idle import flattened, idle_parameters, suspects
from .narrowing import narrow_ranges
from .response import Response
from .wide import WideDescent


class TrustRegionSearch:
    """One calibration by the emulator, with all values as inputs of one model."""

    def __init__(
        self, task: Task, batch_size: int | None, max_values: int | None, clustering: Clustering
    ) -> None:
        self._max_values, self._task = max_values, task
        self._coordinates = Coordinates(task, task.clusters(clustering))
        self._values = int(self._coordinates.coarsest.max()) + 1
        # A round's own cost grows with the values, so larger problems take more runs in each.
        multiple = min(self._values // c.VALUES_A_BATCH, task.remaining // c.RUNS_A_BATCH)
        self._default_batch = c.BATCH * max(1, multiple)
        self._batch, self._wide = batch_size or self._default_batch, (batch_size or 0) >= c.WIDE
        # The matrices are small, and sums differ by thread count. The simulator keeps its threads.
        self._one_thread = partial(ThreadpoolController().limit, limits=1, user_api="blas")
        self._starts: list[Evaluation] = []  # the best initial runs, the lowest loss first
        self._visited: list[np.ndarray] = []  # where descents began and ended
        self._user_start: Evaluation | None = None
        self._leader: Descent | None = None
        self._latency = 1 + task.overlap  # rounds from a proposal to the first that knows its runs
        self._completion, self._resuming = Completion(task), False
        varying = len(self._coordinates.varying)  # a last run for each tests whether it is idle
        self._reserved = min(varying + 1, task.remaining // c.IDLE_PART) if varying else 0

    def run(self, runs: Iterable[Evaluation] | None = None) -> Estimate | None:
        """``runs`` are those to go on from; by default the task's earlier ones."""
        task = self._task
        self._add_starts(task.earlier() if runs is None else runs)
        known, start_given = list(self._starts), has_own_start(task) and task.feasible(task.start)
        self._resuming = len(known) >= c.FEWEST_EARLIER
        if not self._resuming and task.remaining:
            known += self._initial_design([task.start])
            self._user_start = known[0] if start_given and known[0].ok else None
        while task.remaining and len(self._starts) < c.FEWEST_STARTS:
            known += self._initial_design([])
        if not task.remaining and not self._resuming:
            best_run = task.best.params if task.best else task.start
            return self._coordinates.estimate(self._coordinates.encode(best_run))
        context = self._context()
        context.archive.add(known)
        descents = self._descend(context)
        best = min(descents, key=lambda descent: descent.loss)
        best.exact = True
        while task.remaining > self._reserved:
            self._advance(best)
        estimate = self._coordinates.estimate(self._finish(best))
        estimate.details["descents"] = [descent.loss for descent in descents]
        return estimate

    def _finish(self, descent: Descent) -> np.ndarray:
        """Spend the reserved runs on dropping idle regimes, or else on a last step."""
        idle, self._reserved = idle_parameters(descent), 0
        while self._task.remaining:
            self._advance(descent)
        with self._one_thread():
            return flattened(descent.context, descent.answer(), idle)

    def _advance(self, *descents: Descent) -> None:
        """One round, which the descents share equally."""
        task, replications = self._task, min(descent.replications for descent in descents)
        with self._one_thread():
            last = task.remaining <= self._batch * replications + self._reserved
            if last and self._reserved and not any(map(suspects, descents)):
                self._reserved = 0
            # Replications fill a wide round, and do not widen it.
            size = max(self._batch // replications, min(self._batch, self._default_batch))
            size = max(min(size, (task.remaining - self._reserved) // replications), 1)
            shares = [len(part) for part in np.array_split(range(size), len(descents))]
            asked = [(d, d.ask(n)) for d, n in zip(descents, shares, strict=True) if n]
        points = [point for _, proposed in asked for point in proposed]
        task.sparing(self._reserved).send(points, partial(self._tell, asked), replications)

    def _tell(self, asked: list[tuple[Descent, list[Params]]], runs: list[Evaluation]) -> None:
        descents, left = [descent for descent, _ in asked], iter(runs)
        with self._one_thread():
            descents[0].context.archive.revise(self._completion.given(runs))
            for descent, proposed in asked:
                descent.tell(list(itertools.islice(left, len(proposed))))
        best = min(descents, key=lambda descent: descent.loss)
        if self._leader is None or self._leader in descents or best.loss < self._leader.loss:
            self._leader = best
        self._task.interim(self._coordinates.decode(self._leader.x), self._leader.loss)

    def _add_starts(self, evaluations: Iterable[Evaluation]) -> None:
        good = (e for source in (self._starts, evaluations) for e in source if e.ok)
        self._starts = heapq.nsmallest(c.MOST_STARTS, good, key=lambda e: e.loss)

    def _context(self) -> Context:
        task, coordinates = self._task, self._coordinates
        response = Response(task.objective, self._starts)
        window = int(np.clip(c.WINDOW_A_VALUE * self._values, *c.WINDOW))
        observations = sum(np.isfinite(values).sum() for values in task.objective.targets.values())
        default = max(
            observations // c.OBSERVATIONS_A_VALUE,
            self._values + c.VALUES_A_CHAIN * len(coordinates.chains),
        )
        most = max(
            self._max_values or (default if observations else coordinates.size), self._values
        )
        archive = Archive(coordinates, response, c.ARCHIVE_WINDOWS * window)
        return Context(task, coordinates, response, archive, window, int(most), self._wide)

    def _initial_design(self, first: list[Params]) -> list[Evaluation]:
        """A Latin hypercube, with one value for each parameter that varies."""
        task, coordinates = self._task, self._coordinates
        count = min(task.budget // c.INITIAL_PART, c.INITIAL_A_VALUE * (self._values + 1))
        count = max(count, c.FEWEST_INITIAL)
        count += -count % self._batch

        def decode(values: np.ndarray) -> Params:
            return coordinates.decode(values[coordinates.coarsest])

        cube = qmc.LatinHypercube(self._values, rng=task.rng).random(count - len(first))
        vectors = cube[:, coordinates.coarsest]
        if first:  # a few runs cannot explore many values, but near the start they give slopes
            start = coordinates.tied(coordinates.encode(first[0]), coordinates.coarsest)
            share = min(1.0, np.sqrt(c.EXPLORED_VALUES / self._values))
            vectors = np.where(coordinates.levels, vectors, start + share * (vectors - start))
        for vector, other in zip(vectors[::2], vectors[1::2], strict=False):
            for begin, end, _ in coordinates.chains:  # a jump shows how the outputs follow a path
                cut = task.rng.integers(begin + 1, end)
                vector[cut:end] = other[cut:end]
        points = [
            point
            if task.feasible(point)
            else task.sample(lambda: decode(task.rng.random(self._values)))
            for point in [*first, *map(coordinates.decode, vectors)]
        ]
        runs = task.evaluate(points)
        self._add_starts(runs)
        return runs

    def _descend(self, context: Context) -> list[Descent]:
        """Descents from one start after another, while the last stalls short of the noise."""
        task = self._task
        descents: list[Descent] = []
        needed = max(c.DESCENT_SHARE * task.budget, c.DESCENT_ROUNDS * self._batch * self._latency)
        while not descents or task.remaining >= needed:
            if len(descents) % 2 == 0 and descents and task.remaining > c.NEW_DESIGN_RUNS:
                context.archive.add(self._initial_design([]))
            narrowed = self._around_user_start(context, first=not descents)
            begun = task.remaining
            descent = self._begin(*narrowed) if narrowed else self._race(context)
            reserve = c.POLISH_SHARE * task.budget if descents else 0
            descents.append(descent)
            while task.remaining > max(reserve, self._reserved) and not self._should_restart(
                descent
            ):
                descent.exact = descent.exact or task.remaining < c.EXACT_SHARE * begun
                self._advance(descent)
            self._visited.append(descent.x)
        return descents

    def _begin(self, context: Context, start: Evaluation) -> Descent:
        with self._one_thread():
            descent = (WideDescent if self._wide else Descent)(context, start)
            if self._resuming:
                descent.learn_noise()
        return descent

    def _race(self, context: Context) -> Descent:
        """A new descent. Where a round has room for several, the worse half leave after each."""
        room = self._batch // (c.RIVAL_RUNS_A_VALUE * self._values) if self._wide else 1
        rounds = self._task.remaining // (self._batch * self._latency)
        count = max(min(room, c.MOST_RIVALS, len(self._starts), rounds), 1)
        rivals = [self._begin(context, self._next_start(context.response)) for _ in range(count)]
        turns = itertools.count(1)
        while len(rivals) > 1 and self._task.remaining > self._reserved:
            self._advance(*rivals)
            if next(turns) >= self._latency:
                rivals = sorted(rivals, key=lambda rival: rival.loss)[: (len(rivals) + 1) // 2]
        return rivals[0]

    def _around_user_start(
        self, context: Context, first: bool
    ) -> tuple[Context, Evaluation] | None:
        """A narrower view for a descent from the user's start, if the bounds are too wide for it.

        It comes first if no initial run did better, and else second.
        """
        start, task = self._user_start, self._task
        if start is None or (first and start is not self._starts[0]):
            return None
        self._user_start = None
        if (scale := narrow_ranges(context, start, self._starts)) is None:
            return None
        coordinates = self._coordinates.narrowed(scale)
        count = min(2 * self._values + 4, task.remaining // 3)
        cube = qmc.LatinHypercube(self._values, rng=task.rng).random(count)[:, coordinates.coarsest]
        near = coordinates.snap(
            coordinates.encode(start.params) + c.NEAR_START * scale * (2 * cube - 1)
        )
        archive = Archive(coordinates, context.response, c.ARCHIVE_WINDOWS * context.window)
        archive.add([start, *task.evaluate(list(map(coordinates.decode, near)))])
        if len(archive.y) < c.FEWEST_STARTS:
            return None
        return dataclasses.replace(context, coordinates=coordinates, archive=archive), start

    def _should_restart(self, descent: Descent) -> bool:
        if self._task.remaining < max(
            c.RESTART_RUNS * descent.runs, c.RESTART_ROUNDS * self._batch * self._latency
        ):
            return False
        rounds = c.STALL_ROUNDS + self._coordinates.size // c.ENTRIES_A_STALL_ROUND
        return descent.stalled(rounds * self._latency) and not descent.explained

    def _next_start(self, response: Response) -> Evaluation:
        """The best run that is not near where an earlier descent began or ended."""
        points = np.array([self._coordinates.encode(e.params) for e in self._starts])
        rank = np.arange(len(points)) / len(points)
        if not response.custom:
            misfits = response.size(
                np.array([response.transformed(e) for e in self._starts]) - response.target
            )
            rank = misfits.argsort().argsort() / len(points)
        if self._visited:
            features, metric = self._coordinates.features, self._coordinates.metric
            visited = np.array(self._visited[-c.MOST_VISITED :])
            offsets = features(points)[:, None] - features(visited)
            apart = np.sqrt(np.maximum(((offsets @ metric) * offsets).sum(axis=2), 0)).min(axis=1)
            rank = rank - apart / (apart.max() or 1.0) + 2 * (apart < 1e-9)
        self._visited.append(points[rank.argmin()])
        return self._starts[rank.argmin()]
