"""One stage of a calibration: a search, its final check, and the stored answer."""

import contextlib
import dataclasses
import functools
import json
import time
from collections.abc import Callable, Iterator, Sequence
from typing import Any

import numpy as np

from ..calibrators import BudgetSpent, Calibrator, Estimate, Evaluation, Task
from ..calibrators.shared.cautions import cautions, unpooled, weekly_patterns
from ..calibrators.shared.completion import completed
from ..calibrators.shared.forecast import Forecast, Forecasting
from ..errors import (
    ConvergenceWarning,
    DataWarning,
    MethodError,
    ProblemError,
    StoreError,
    warn,
)
from ..forecasting.anchored import from_runs
from ..forecasting.gaps import gaps
from ..problem import Params, Problem
from ..problem.time.periods import labels_start
from ..store import asked, provenance
from ..store.records import save_result
from ..store.store import Entry, Stage, Store
from .backends import Backend, Elsewhere, RunsWanted
from .progress import Report
from .runner import Diverged, Runner
from .settling import settled
from .stopping import EARLY, Limits, Monitor
from .trial import settle_by, trial_run


@contextlib.contextmanager
def marked_running(store: Store, entries: Sequence[Entry]) -> Iterator[None]:
    """A mark that only the end of Python leaves standing."""
    for entry in entries:
        store.set_running(entry.id, True)
    try:
        yield
    finally:
        with contextlib.suppress(StoreError):
            for entry in entries:
                store.set_running(entry.id, False)


def next_stage(
    store: Store,
    entry: Entry,
    budget: int,
    checks: int,
    check: Callable[[int], None],
    target: float | None = None,
) -> Stage | None:
    """The stage to run or resume, or None if the stored result is the answer."""
    last, spent, details = store.last_stage(entry.id), store.count_runs(entry.id), entry.details
    if target is not None and details.get("stopped") == "target" and details["reached"] <= target:
        return None
    same = last and (last.budget, last.check_runs) == (budget, checks)
    if same and details.get("stopped") not in EARLY:
        return None if entry.summary else last
    if last and (out := asked.pending(store, entry.id)):
        raise ProblemError(
            f"{store} waits for {len(out)} runs that were asked for with budget={last.budget}. "
            "Tell them first, or keep that budget until you have."
        )
    if spent > budget or (0 < spent == budget and not entry.summary):
        raise ProblemError(
            f"{store} already has {spent} runs of this calibration, so budget must be more than "
            f"that, got {budget}. lfi.load gives what it has found."
        )
    if entry.summary and budget - spent < max(checks, 1):
        return None
    # A refusal must come before the last answer is set aside.
    check(max(budget - spent - checks, 0))
    return store.add_stage(entry.id, budget, checks)


@dataclasses.dataclass
class HeadStart:
    """A head start from runs that were made for other calibrations.

    Attributes:
        salt: What keeps this search's seeds apart from theirs.
    """

    runs: Sequence[Evaluation] = ()
    notes: Sequence[str] = ()
    cautions: Sequence[str] = ()
    details: dict[str, Any] = dataclasses.field(default_factory=dict)
    salt: int = 0
    kept: dict[str, np.ndarray] = dataclasses.field(default_factory=dict)


@dataclasses.dataclass
class StagedSearch:
    """A calibration in its store. Each budget that it is given is one stage."""

    problem: Problem
    calibrator: Calibrator
    start: Params | None
    backend_for: Callable[[Problem], Backend]
    store: Store
    entry: Entry
    report: Report
    device: str
    limits: Limits
    overlap: int
    head: HeadStart
    settings: dict[str, Any]
    elsewhere: bool
    relearning: bool
    _first: list[int] = dataclasses.field(default_factory=list)

    def settle(self) -> bool:
        """Make the search's first runs until one shows the model's calendar, so that a method never
        sees the problem change. Gives whether the search is still to be run."""
        problem, backend = self.problem, self.backend_for(self.problem)
        while not problem.settled:
            away = Elsewhere(backend.max_batch)
            asking = dataclasses.replace(
                self,
                backend_for=lambda p, away=away: away if p is problem else self.backend_for(p),  # type: ignore[misc]
                limits=Limits(self.limits.target),
            )
            try:
                asking.run()
                return False
            except RunsWanted as wanted:
                rows = {row.number: row for row in wanted.rows}
            self._first += settle_by(problem, backend, away.calls, rows, self.store, self.entry.id)
        return True

    def relearn(self) -> None:
        """Answer again from the stored runs alone. The old answer stands until the new one does."""
        last = self.store.last_stage(self.entry.id)
        assert last is not None
        first = self.store.next_number(self.entry.id)
        note = "This answer was learnt again from the stored runs, with no new ones."
        self._run_stage(last._replace(number=last.number + 1, first_run=first), [note])

    def run(self) -> None:
        stage = self.store.last_stage(self.entry.id)
        assert stage is not None
        provenance.record(self.store, self.entry, self.settings, self.calibrator)
        try:
            self._run_stage(stage, [])
        except Diverged:
            if self.elsewhere and asked.pending(self.store, self.entry.id):
                raise RunsWanted from None  # they are being made, and the new course will use them
            self.backend_for(self.problem).abandon()
            note = (
                "The search did not repeat its stored course, so it went on from the stored runs."
            )
            first = asked.end(self.store, self.entry.id)  # no number may get two meanings
            stage = self.store.add_stage(self.entry.id, stage.budget, stage.check_runs, first)
            self._run_stage(stage, [note])

    def _run_stage(self, stage: Stage, notes: list[str]) -> None:
        seed, problem = int(self.entry.seed) + self.head.salt, self.problem
        backend, entry = self.backend_for(problem), self.entry.id
        runner = Runner(problem, backend, self.store, entry, stage, seed, self.report, self._first)
        runner.reused = self.head.runs
        try:
            self._search(stage, runner, np.random.default_rng([seed, stage.number]), notes)
        except RunsWanted as wanted:
            wanted.rows = rows = [row for _, (row, _) in sorted(runner.wanted.items())]
            if self.elsewhere:
                probing = problem.may_change and not runner.succeeded
                self.store.wait_for_disk()
                asked.record(self.store, entry, rows[:1] if probing else rows)
            raise
        finally:
            runner.meanwhile.stop()

    def _search(
        self, stage: Stage, runner: Runner, rng: np.random.Generator, notes: list[str]
    ) -> None:
        began, problem = time.perf_counter(), self.problem
        left = stage.budget - self.store.count_runs(self.entry.id, before=stage.first_run)
        left = 0 if self.relearning else left
        if stage.check_runs and not notes and (before := stage.budget - left):
            notes = [
                f"This search went on from the {before:,} runs of one that had stopped or had a "
                "smaller budget, so it need not equal a fresh one."
            ]
        trials = 0 if self.head.runs else problem.trial_runs
        if trials and stage.check_runs and left > stage.check_runs + 1:
            left -= trials
            notes = [*notes, "One run of the budget went to reading the model's time labels."]
        checks = min(stage.check_runs, left)
        side = functools.partial(self._side_task, stage, rng)
        task = Task(problem, runner, left - checks, rng, self.start, side)
        task.notes.extend([*notes, *self.head.notes])
        task.device, task.overlap, task.kept = self.device, self.overlap, self.head.kept
        monitor = Monitor(self.limits, task, runner, stage, checks)
        estimate = None
        with contextlib.suppress(BudgetSpent):
            if not self.calibrator.gives_posterior and any(task.partial()):
                runner.reused = [*completed(task), *runner.reused]
                task.take_earlier()
            estimate = self.calibrator.search(task)
        runner.finish_search()
        if self.overlap and runner.count and not task._course.overlapped:
            task.note("overlap= had no effect, as this search needs each round before the next.")
        estimate = self._checked(estimate, task)
        by = estimate.by or self.calibrator
        if self.calibrator.gives_posterior and not by.reads_partial and any(task.partial()):
            task.note("The runs that reach only part of the data were not used: 'bayes' can.")
        check = Evaluation(estimate.best)
        if stage.check_runs:  # a study has no answer
            check = self._final_check(estimate, task, runner, monitor)
            self._say_how_it_ended(estimate, check, task, monitor)
        weekly = [(said, True) for said in weekly_patterns(task, check)]
        early = filter(None, [runner.early.note()])
        for said, doubt in [*problem.objective.notes(), *weekly, *early]:
            task.note(said)
            if doubt and stage.check_runs:  # a study follows a calibration, which has warned
                warn(said, DataWarning)
        ahead = self._forecast(estimate, check, task) if stage.check_runs else Forecast()
        seconds = time.perf_counter() - began
        with self.store.together():
            save_result(
                self.store, self.entry.id, problem, estimate, check, task.notes, seconds, ahead
            )
            provenance.record(self.store, self.entry, self.settings, self.calibrator, by)
            asked.record(self.store, self.entry.id, [])

    def _final_check(
        self, estimate: Estimate, task: Task, runner: Runner, monitor: Monitor
    ) -> Evaluation:
        if monitor.reached and estimate.posterior is None:
            best, clusters = monitor.reached.params, estimate.clusters
            at_target = Estimate.of(task.layout(task.regimes_in(best), clusters), best, clusters)
            estimate.best, estimate.regimes = best, at_target.regimes
            estimate.n_values = at_target.n_values
            return monitor.reached
        if self.relearning or not (monitor.checks or runner.count):
            task.note("No run was made, so the loss and the fit are those of the best earlier one.")
            return task.best or Evaluation(estimate.best)
        if not monitor.checks:
            task.note("No run was left for the final check, so the loss is the lowest one seen.")
            return task.best or Evaluation(estimate.best)
        (check,) = runner.evaluate([estimate.best], [runner.seeds(monitor.checks)])
        if not check.ok:
            task.note("Every run of the final check failed, so the answer has no loss.")
        return check

    def _say_how_it_ended(
        self, estimate: Estimate, check: Evaluation, task: Task, monitor: Monitor
    ) -> None:
        details, (reason, ending) = estimate.details, monitor.why(check)
        verdict, outlook = settled(task._course)
        if verdict and estimate.posterior is not None and details.get("cautions"):
            verdict, outlook = None, None  # its method has doubts of its own
        details |= self.head.details | {"stopped": reason, "settled": verdict}
        if monitor.reached:
            details["reached"] = monitor.reached.loss
        if self.relearning:  # the same call goes on, or not, as it would have
            before = self.entry.details
            details |= {key: before[key] for key in ("stopped", "reached") if key in before}
        task.notes.extend(filter(None, [*unpooled(task, estimate), ending, outlook]))
        shared = self.head.cautions if estimate.posterior is not None else ()
        if doubts := [*cautions(task, estimate, check), *shared]:
            details["cautions"] = [*details.get("cautions", ()), *doubts]
            task.notes.extend(doubts)

    def _forecast(self, estimate: Estimate, check: Evaluation, task: Task) -> Forecast:
        """The method's own forecast, or else one from the final check."""
        if isinstance(estimate, Forecasting):
            ahead = estimate.forecast
        else:
            bands = None if estimate.posterior is None else estimate.tables.get("bands")
            by_time = task.varying("time")
            ahead = from_runs(task.objective, check.replicates, task.rng, by_time, bands)
        ahead.cautions += gaps(ahead, task.objective, check.replicates)
        if ahead.paths:
            matcher = task.objective.matcher
            ahead.details["starts"] = labels_start(matcher.data, matcher.rules)
        task.notes.extend([*ahead.notes, *ahead.cautions])
        if ahead.details:
            estimate.details["forecast"] = ahead.details | {"notes": ahead.notes + ahead.cautions}
        for said in ahead.cautions:
            estimate.details["cautions"] = [*estimate.details.get("cautions", ()), said]
            warn(said, ConvergenceWarning)
        return ahead

    def _side_task(
        self,
        stage: Stage,
        rng: np.random.Generator,
        name: str,
        part: Problem,
        budget: int,
        start: Params | None,
    ) -> Task:
        """Runs of another problem are a calibration within this one, stored and resumed alike."""
        seed = int(rng.integers(2**62))
        if not part.settled:
            part = part.with_calendar(trial_run(part, self.backend_for(part)))
        settings = json.dumps({"stage": stage.number})
        entry = self.store.open_calibration(name, settings, seed, self.entry.id)
        backend = self.backend_for(part)
        runner = Runner(part, backend, self.store, entry.id, Stage(0, budget, 0, 0), seed)
        task = Task(part, runner, budget, np.random.default_rng(seed), start)
        task.device = self.device
        return task

    def _checked(self, estimate: Estimate | None, task: Task) -> Estimate:
        method = f"Method {self.entry.method!r}"
        if estimate is None:
            if task.best is None:
                raise MethodError(f"{method} gave no answer and had no successful run.")
            estimate = Estimate(task.best.params)
        try:
            estimate.best = self.problem.space.complete(estimate.best)
        except ProblemError as error:
            raise MethodError(f"{method} gave a bad answer. {error}") from None
        if not task.feasible(estimate.best):
            if task.best is None:
                raise MethodError(f"{method} found no point within the constraints.")
            return dataclasses.replace(estimate, best=task.best.params, regimes=None, n_values=None)
        return estimate
