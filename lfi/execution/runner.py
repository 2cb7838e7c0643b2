"""Turns a calibrator's batches into stored runs, reusing those that the store already has."""

import functools
import itertools
from collections.abc import Callable, Iterator, Sequence

import numpy as np

from ..calibrators import Evaluation
from ..problem import Params, Problem
from ..problem.outputs import Scored
from ..store.codec import pack_params, same_params
from ..store.store import Row, Stage, Store
from .backends import Backend
from .durations import Durations
from .early import EarlyEnds
from .judging import broken, combined, judged, rescored
from .meanwhile import Meanwhile
from .progress import Report, no_report
from .seeds import SeedStream
from .worker import Job

PATIENCE = 10  # first runs that may all fail before the simulator counts as broken

Batch = list[tuple[Params, range]]  # each point, and the numbers of its runs


class Diverged(Exception):
    """A resumed search asked for other runs than the stored ones, as after a library upgrade."""


class Runner:
    """The runs of one stage of a calibration.

    Runs are numbered in the order in which they are asked for, and a method gets only the batch
    that it waits for. So a run's number, seed and parameters do not depend on workers or timing.

    Attributes:
        count: The calibration's stored runs.
        made: How many of them this runner has made.
        handed: How many of those a method has been given, which does not depend on timing.
        wanted: The runs that were asked for and have not finished.
        has_time: Whether runs may start that take so many more seconds.
        reused: What ``reuse=`` gave.
    """

    def __init__(
        self,
        problem: Problem,
        backend: Backend,
        store: Store,
        calibration: int,
        stage: Stage,
        seed: int,
        report: Report = no_report,
        first: Sequence[int] = (),
    ) -> None:
        """``first`` are the stored runs that this call made, to settle the problem."""
        self.phase = "search"
        self._problem, self._backend, self._report = problem, backend, report
        self._store, self._calibration, self._stage = store, calibration, stage
        self._seeds = SeedStream(seed, stage.number)
        self._next = stage.first_run
        known = store.columns(calibration, ["number", "loss"])
        self.count, self._stored_to = len(known), known[-1][0] + 1 if known else 0
        self._lowest = min((loss for _, loss in known if loss is not None), default=np.inf)
        self._first_failures: dict[int, Row] = {}
        self.early, self.durations = EarlyEnds(), Durations(problem)
        self._judged: set[int] = set()
        self.made, self.handed, self._new = len(first), 0, set(first)
        self.wanted: dict[int, tuple[Row, Params]] = {}
        self._scored: dict[int, Scored | None] = {}
        self.has_time: Callable[[float], bool] = lambda seconds: True
        self.reused: Sequence[Evaluation] = ()
        self.meanwhile = Meanwhile(self._advance)
        report(self.count, self._lowest)

    @property
    def succeeded(self) -> bool:
        """Whether any run has."""
        return bool(self._lowest < np.inf or self.reused)

    def seeds(self, count: int) -> list[int]:
        return self._seeds.take(count)

    def earlier(self) -> Iterator[Evaluation]:
        yield from (e for e in self.reused if e.known is None)
        yield from self._stored(self._store.runs(self._calibration, 0, self._stage.first_run))

    def partial(self) -> Iterator[Evaluation]:
        return (e for e in self.reused if e.known is not None)

    def others(self) -> Iterator[Evaluation]:
        for other in sorted(entry.id for entry in self._store.calibrations()):
            if other < self._calibration:
                yield from self._stored(self._store.runs(other))

    def _stored(self, rows: Iterator[Row]) -> Iterator[Evaluation]:
        problem = self._problem
        for _, group in itertools.groupby(rows, key=lambda row: row.point):
            runs = list(group)
            params = runs[0].params(problem.parameters)
            yield combined(problem, params, {row.number: rescored(problem, row) for row in runs})

    def evaluate(
        self, points: Sequence[Params], seeds: Sequence[Sequence[int]]
    ) -> list[Evaluation]:
        return self._collect(self._start(points, seeds))

    def submit(
        self, points: Sequence[Params], seeds: Sequence[Sequence[int]]
    ) -> Callable[[], list[Evaluation]]:
        batch = self._start(points, seeds)
        self._go_on()
        return functools.partial(self._collect, batch)

    def _start(self, points: Sequence[Params], seeds: Sequence[Sequence[int]]) -> Batch:
        self.meanwhile.stop()
        first, batch, planned = self._next, [], {}
        for params, point_seeds in zip(points, seeds, strict=True):
            scalars, arrays = pack_params(self._problem.parameters, params)
            numbers = range(self._next, self._next + len(point_seeds))
            for number, seed in zip(numbers, map(int, point_seeds), strict=True):
                planned[number] = Row(number, numbers[0], self.phase, seed, scalars, arrays), params
            batch.append((params, numbers))
            self._next = numbers.stop
        self._replay(planned, first)
        new = {number: run for number, run in planned.items() if number not in self._scored}
        self.wanted |= new
        self._new.update(new)
        # Runs that a kill left undone must fit beside those that it left behind.
        if self.count + len(self.wanted) > self._stage.budget:
            raise Diverged
        self._backend.submit(self._ordered([Job(n, p, row.seed) for n, (row, p) in new.items()]))
        return batch

    def _ordered(self, jobs: Sequence[Job]) -> Sequence[Job]:
        """A batch that the time may cut short keeps its order, or only slow runs would be left."""
        if self._backend.max_batch > 1 or not 1 < self._backend.capacity() < len(self.wanted):
            return jobs
        sure = self.has_time(2 * self.seconds_for(len(self.wanted)))
        return self.durations.longest_first(jobs) if sure else jobs

    def seconds_for(self, runs: int) -> float:
        calls, backend = -(-runs // self._backend.max_batch), self._backend
        turns = -(-calls // max(backend.capacity(), 1))
        return turns * min(runs, backend.max_batch) * self.durations.typical

    def _collect(self, batch: Batch) -> list[Evaluation]:
        """Its evaluations, up to the first point for which there was no time."""
        self.meanwhile.stop()
        first = batch[0][1][:1] if batch else ()
        for number in (number for _, numbers in batch for number in numbers):
            while number in self.wanted:
                self._advance(None, first)
        points = [
            (params, {n: self._scored.pop(n) for n in numbers if n in self._scored})
            for params, numbers in batch
        ]
        new = self._new.intersection(n for _, runs in points for n in runs)
        self._new -= new
        self.handed += len(new)
        done = [combined(self._problem, *p) for p in itertools.takewhile(lambda p: p[1], points)]
        self._go_on()
        return done

    def _go_on(self) -> None:
        if self.wanted and self._backend.capacity() > 1:
            self.meanwhile.start()

    def _advance(self, patience: float | None, keep: Sequence[int] = ()) -> bool:
        """Store the next call to finish. Gives whether any is still out.

        With ``patience`` a method is thinking meanwhile, and its budget must not end under it.
        """
        if patience is None and self.phase == "search" and not self.has_time(0):
            for number in self._backend.withdraw(keep):
                del self.wanted[number]
        if outcomes := self._backend.finished(patience):
            done = [judged(self._problem, self.wanted[o.number][0], o) for o in outcomes]
            self._store.add_runs(self._calibration, [row for row, _, _ in done])
            self.count, self.made = self.count + len(done), self.made + len(done)
            for row, score, certain in done:
                self._keep(row, self.wanted.pop(row.number)[1], score, certain)
            self._report(self.count, self._lowest)
        return bool(self.wanted)

    def finish_search(self) -> None:
        """Move on to the final check, if any run has succeeded."""
        self.meanwhile.stop()
        while self.wanted:
            self._advance(None)
        if self._lowest == np.inf and (failures := self._first_failures):
            raise broken(self._problem, failures[min(failures)], len(failures))
        self.early.check(PATIENCE)
        # Numbers for which there was no time go to the check.
        stored_to = max(self._store.next_number(self._calibration), self._stage.first_run)
        self._next = min(self._next, stored_to)
        self.phase = "check"

    def _replay(self, planned: dict[int, tuple[Row, Params]], first: int) -> None:
        for row in self._store.runs(self._calibration, first, min(self._next, self._stored_to)):
            plan, params = planned[row.number]
            same = same_params((row.scalars, row.arrays), (plan.scalars, plan.arrays))
            if not same or (row.seed, row.phase) != (plan.seed, plan.phase):
                raise Diverged
            self._keep(row, params, rescored(self._problem, row), certain=False)

    def _keep(self, row: Row, params: Params, scored: Scored | None, certain: bool) -> None:
        """Stop for a broken simulator. Going by run numbers makes that the same on any backend."""
        self._scored[row.number] = scored
        self._lowest = min(self._lowest, scored.loss if scored else np.inf)
        self.durations.add(params, row.seconds)
        self.early.add(row.number, scored)
        if row.number < PATIENCE:
            self._judged.add(row.number)
            if len(self._judged) == PATIENCE:
                self.early.check(PATIENCE)
        if row.error is None:
            return
        if row.number < PATIENCE:
            self._first_failures[row.number] = row
        if (certain and row.number == 0) or len(self._first_failures) == PATIENCE:
            raise broken(self._problem, self._first_failures[0], len(self._first_failures))
