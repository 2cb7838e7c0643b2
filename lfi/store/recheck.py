"""The one policy that decides whether a model has changed since some stored runs were made.

A store's own runs, a study's, a result's and reused ones all come here.
"""

import os
import sys
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import NamedTuple

from ..calibrators.interface.base import Study
from ..errors import warn
from ..problem import Params, Problem
from ..problem.outputs import BadOutput, Outputs
from .behaviour import PastRun, Rerun, Verdict, chosen, judge
from .runs import unpack_run
from .store import Entry, Row, Store

UNSEEDED = (
    "The simulator gives other outputs each time for the same seed, so lfi can see only a large "
    "change in it. Draw all randomness from the seed that is passed in."
)
SET_ORDER = (
    " (if nothing was edited, the model may loop over a set of strings, which Python orders anew "
    "in each process: loop over sorted(...), or fix PYTHONHASHSEED, from a new store on)"
)


class Kept(NamedTuple):
    """A stored run, without its arrays. ``params`` has values that its row does not hold."""

    store: Store
    calibration: int
    number: int
    seed: int
    scalars: str
    loss: float
    seconds: float
    error: str | None
    params: Params | None = None
    steps: int | None = None


def kept_runs(store: Store, calibrations: Iterable[int]) -> list[Kept]:
    return [
        Kept(store, c, *row) for c in calibrations for row in store.columns(c, Kept._fields[2:8])
    ]


@dataclass(frozen=True)
class Recheck:
    """``count`` is how many runs to repeat: None for a few, and more after an edit."""

    rerun: Rerun
    count: int | None

    def change(
        self, problem: Problem, runs: Sequence[Kept], edited: bool, whole: bool = True
    ) -> str | None:
        """What shows that the simulator is not the one that made these runs.

        Args:
            edited: Whether a digest shows its code to have changed.
            whole: Whether every output must still be there, in its shape.
        """
        if not (good := [run for run in runs if run.error is None]) or self.count == 0:
            if edited and runs:
                warn(
                    "The simulator's code has changed, and no stored run was repeated to check it."
                )
            return None
        picked = chosen([(run.scalars, run.loss, run.seconds) for run in good], self.count, edited)
        made = [_made(problem, good[i]) for i in picked]
        if getattr(made[0].outputs, "times", None):  # a side problem is settled only as a copy
            problem = problem.with_calendar(made[0].outputs)
        verdict = self.verdict(problem, made, edited, whole)
        # A failure may have been chance, so it tells only together with an edit.
        failed = [run for run in runs if run.error and run.seconds]
        raised = [run for run in failed if not str(run.error).startswith(("timeout", "crash"))]
        if edited and raised and not verdict.change:
            (now,) = self.rerun(problem, [_made(problem, raised[0])])
            if not isinstance(now, str) and loss_of(problem, now) is not None:
                return f"run {raised[0].number}, which failed, now succeeds"
        return verdict.change

    def verdict(
        self, problem: Problem, runs: Sequence[PastRun], edited: bool, whole: bool
    ) -> Verdict:
        """The same for runs that have been picked."""
        verdict = judge(problem, self.rerun, runs, whole)
        if verdict.change:
            by_hash = not (edited or verdict.unseeded) and _orders_sets_anew()
            return verdict._replace(change=verdict.change + SET_ORDER * by_hash)
        if verdict.unseeded and edited:
            return verdict._replace(
                change="its code was edited, and since it ignores its seed, no run can show that "
                "it behaves as before (if you know that it does, pass recheck=False)"
            )
        if verdict.unseeded:
            warn(UNSEEDED)
        return verdict


class Borrower(Study):
    """A study that rests on stored runs which its store's problem does not vouch for."""

    def vouch(self, store: Store, entry: Entry | None, recheck: Recheck) -> None:
        """Check those runs, and set aside what is stale. ``entry`` is this study, if stored."""


def loss_of(problem: Problem, outputs: Outputs) -> float | None:
    try:
        return problem.scored(outputs).loss
    except BadOutput:
        return None


def _orders_sets_anew() -> bool:
    return bool(sys.flags.hash_randomization) and not os.getenv("PYTHONHASHSEED", "").isdecimal()


def _made(problem: Problem, run: Kept) -> PastRun:
    def of(row: Row) -> PastRun:
        params = row.params(problem.parameters) | (run.params or {})
        outputs = unpack_run(row.outputs) if row.outputs else {}
        return PastRun(row.number, params, row.seed, outputs, row.seconds, steps=run.steps)

    def call() -> list[PastRun]:
        """The runs of one call are next to each other, and share its time."""
        reach = problem.simulator.max_batch
        near = run.store.runs(run.calibration, run.number - reach + 1, run.number + reach)
        return [of(row) for row in near if row.seconds == run.seconds]

    made = of(next(run.store.runs(run.calibration, run.number, run.number + 1)))
    return made._replace(call=call) if problem.simulator.max_batch > 1 and run.seconds else made
