"""Turns a calibrator's batches into stored runs, reusing those that the store already has."""

import itertools
from collections.abc import Iterator, Sequence

import numpy as np

from ..calibrators import Evaluation
from ..errors import LfiError, ProblemError, SimulatorError
from ..problem import Params, Problem
from ..problem.outputs import BadOutput, Outputs, Scored
from ..problem.problem import Relabelled
from ..store.codec import pack_params, same_params, unpack_params
from ..store.runs import pack_run, unpack_run
from ..store.store import Row, Stage, Store
from .backends import Backend
from .early import EarlyEnds
from .progress import Report
from .seeds import SeedStream
from .worker import Job, Outcome, users_traceback

PATIENCE = 10  # first runs that may all fail before the simulator counts as broken


class Diverged(Exception):
    """A resumed search asked for other runs than the stored ones, as after a library upgrade."""


class Runner:
    """The runs of one stage of a calibration.

    Runs are numbered in the order in which they are asked for, so a run's number, seed and
    parameters do not depend on workers or timing.
    """

    def __init__(
        self,
        problem: Problem,
        backend: Backend,
        store: Store,
        calibration: int,
        stage: Stage,
        seed: int,
        report: Report,
    ) -> None:
        self.phase = "search"
        self._problem, self._backend, self._report = problem, backend, report
        self._store, self._calibration, self._stage = store, calibration, stage
        self._seeds = SeedStream(seed, stage.number)
        self._next = stage.first_run
        known = store.columns(calibration, ["number", "loss"])
        self._count, self._stored_to = len(known), known[-1][0] + 1 if known else 0
        self._lowest = min((loss for _, loss in known if loss is not None), default=np.inf)
        self._first_failures: dict[int, Row] = {}
        self.early = EarlyEnds()
        self._judged: set[int] = set()
        report(self._count, self._lowest)

    def seeds(self, count: int) -> list[int]:
        return self._seeds.take(count)

    def earlier(self) -> Iterator[Evaluation]:
        return self._stored(self._store.runs(self._calibration, 0, self._stage.first_run))

    def partial(self) -> Iterator[Evaluation]:
        return iter(())

    def others(self) -> Iterator[Evaluation]:
        for other in sorted(entry.id for entry in self._store.calibrations()):
            if other < self._calibration:
                yield from self._stored(self._store.runs(other))

    def _stored(self, rows: Iterator[Row]) -> Iterator[Evaluation]:
        for _, group in itertools.groupby(rows, key=lambda row: row.point):
            runs = list(group)
            params = unpack_params(self._problem.parameters, runs[0].scalars, runs[0].arrays)
            yield self._combine(params, {row.number: self._rescore(row) for row in runs})

    def evaluate(
        self, points: Sequence[Params], seeds: Sequence[Sequence[int]]
    ) -> list[Evaluation]:
        first = self._next
        planned: dict[int, Row] = {}
        jobs = []
        for params, own_seeds in zip(points, seeds, strict=True):
            scalars, arrays = pack_params(self._problem.parameters, params)
            point = self._next
            for seed in map(int, own_seeds):
                row = Row(self._next, point, self.phase, seed, scalars, arrays)
                planned[row.number] = row
                jobs.append(Job(row.number, params, seed))
                self._next += 1
        scored = self._replay(planned, first)
        for outcomes in self._backend.run([job for job in jobs if job.number not in scored]):
            done = [self._judge(planned[outcome.number], outcome) for outcome in outcomes]
            self._store.add_runs(self._calibration, [row for row, _, _ in done])
            self._count += len(done)
            self._report(self._count, self._lowest)
            for row, score, certain in done:
                scored[row.number] = score
                self._watch(row, score, certain)
        numbers = iter(planned)
        return [
            self._combine(params, {n: scored[n] for n in itertools.islice(numbers, len(own_seeds))})
            for params, own_seeds in zip(points, seeds, strict=True)
        ]

    def finish_search(self) -> None:
        """Move on to the final check, if any run has succeeded."""
        if self._lowest == np.inf and self._first_failures:
            raise self._broken(self._first_failures[min(self._first_failures)])
        self.early.check(PATIENCE)
        self.phase = "check"

    def _replay(self, planned: dict[int, Row], first: int) -> dict[int, Scored | None]:
        scored = {}
        for row in self._store.runs(self._calibration, first, min(self._next, self._stored_to)):
            plan = planned[row.number]
            same = same_params((row.scalars, row.arrays), (plan.scalars, plan.arrays))
            if not same or (row.seed, row.phase) != (plan.seed, plan.phase):
                raise Diverged
            scored[row.number] = self._rescore(row)
            self._watch(row, scored[row.number], certain=False)
        # Runs that a kill left undone must fit beside those that it left behind.
        if self._count + len(planned) - len(scored) > self._stage.budget:
            raise Diverged
        return scored

    def _rescore(self, row: Row) -> Scored | None:
        if row.error is not None or row.outputs is None:
            return None
        return self._score(unpack_run(row.outputs))

    def _score(self, outputs: Outputs) -> Scored:
        if self._problem.learn(outputs):
            raise Relabelled
        return self._problem.objective.score_run(outputs)

    def _judge(self, row: Row, outcome: Outcome) -> tuple[Row, Scored | None, bool]:
        """The run as it is stored, its score, and whether its failure is a certain mistake."""
        scored, certain = None, outcome.certain
        row = row._replace(
            seconds=outcome.seconds, error=outcome.error, traceback=outcome.traceback
        )
        if outcome.outputs is not None:
            row = row._replace(outputs=pack_run(outcome.outputs))
            try:
                scored = self._score(outcome.outputs)
            except BadOutput as error:
                trace = users_traceback(error.__cause__) if error.__cause__ else None
                row, certain = (
                    row._replace(error=f"bad output: {error}", traceback=trace),
                    error.certain,
                )
            else:
                row = row._replace(loss=scored.loss)
                self._lowest = min(self._lowest, scored.loss)
        return row, scored, certain

    def _watch(self, row: Row, scored: Scored | None, certain: bool) -> None:
        """Stop for a broken simulator. Going by run numbers makes that the same on any backend."""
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
            raise self._broken(self._first_failures[0])

    def _broken(self, row: Row) -> LfiError:
        count = len(self._first_failures)
        lead = f"The first {count} runs all failed. The first" if count > 1 else "The first run"
        lead = f"{self._problem.name}: {lead}" if self._problem.name else lead
        scalars = unpack_params(self._problem.parameters, row.scalars, None)
        where = f"seed {row.seed}" + "".join(f", {name}={v!r}" for name, v in scalars.items())
        cause = str(row.error)
        kind = ProblemError if cause.startswith(("bad output", "ProblemError")) else SimulatorError
        detail = f"\n\n{row.traceback.rstrip()}" if row.traceback else ""
        by_time = [n for n, p in self._problem.parameters.items() if p.varies == "time"]
        if by_time and cause.startswith(("IndexError", "ValueError")):
            detail += (
                f"\n\n{by_time[0]!r} has {self._problem.steps} values, one a step. If the model "
                "takes more steps, give their number as steps=."
            )
        return kind(f"{lead} ({where}) gave {cause}{detail}")

    def _combine(self, params: Params, runs: dict[int, Scored | None]) -> Evaluation:
        good = [run for run in runs.values() if run is not None]
        if not good:
            return Evaluation(params, runs=len(runs), number=min(runs))
        mean = self._problem.objective.score_mean(good)
        vectors = np.array([run.vector[: mean.vector.size] for run in good])
        return Evaluation(
            params,
            mean.loss,
            mean.outputs,
            mean.comparable,
            vectors,
            len(runs),
            tuple(run.run for run in good),
            min(runs),
        )
