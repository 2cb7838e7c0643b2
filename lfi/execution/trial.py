"""Runs that no method waits for: the first, which shows the model's calendar, and repeats."""

from collections.abc import Mapping, Sequence

from ..problem import Params, Problem
from ..problem.outputs import Outputs
from ..store.behaviour import PastRun
from ..store.store import Row, Store
from .backends import Backend
from .judging import broken, judged
from .runner import PATIENCE
from .worker import Call, Job


def trial_run(problem: Problem, backend: Backend, params: Params | None = None) -> Outputs | None:
    """A run that shows the calendar, outside any budget; None if none is needed, or none does."""
    for seed in range(0 if problem.settled else PATIENCE):
        ((outcome,),) = backend.run([Job(0, params or problem.start, seed)])
        if outcome.certain:
            break
        if problem.with_calendar(outcome.outputs).settled:
            return outcome.outputs
    return None


def repeated(backend: Backend, runs: Sequence[PastRun]) -> list[Outputs | str]:
    """What these runs now give; text is a failure's cause."""
    jobs = [Job(i, run.params, run.seed, run.steps) for i, run in enumerate(runs)]
    done = {o.number: o for outcomes in backend.run(jobs) for o in outcomes}
    return [done[job.number].error or done[job.number].outputs or {} for job in jobs]


def settle_by(
    problem: Problem,
    backend: Backend,
    calls: Sequence[Call],
    rows: Mapping[int, Row],
    store: Store,
    calibration: int,
) -> list[int]:
    """Make the first of the ``calls`` that a search wants, and store them for it.

    Gives the runs' numbers. A run that shows the search to need other steps is dropped.
    """
    made: list[int] = []
    for call in calls[: 1 if problem.may_change else max(backend.capacity(), 1)]:
        backend.submit(call)
    while backend.busy:
        outcomes = backend.finished()
        for outcome in outcomes:
            problem.settle(outcome.outputs)
        if problem.trial_runs:
            backend.abandon()
            break
        done = [judged(problem, rows[outcome.number], outcome) for outcome in outcomes]
        store.add_runs(calibration, [row for row, _, _ in done])
        made += (row.number for row, _, _ in done)
        for row, _, certain in done:
            if certain and row.error and row.number == 0:
                raise broken(problem, row, 1)
    return made
