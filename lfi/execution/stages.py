"""One stage of a calibration: a search, its final check, and the stored answer."""

import contextlib
import dataclasses
import functools
import json
import time
from collections.abc import Callable, Iterator

import numpy as np

from ..calibrators import BudgetSpent, Calibrator, Estimate, Evaluation, Task
from ..calibrators.shared.ahead import Ahead, Forecasting
from ..calibrators.shared.cautions import cautions
from ..errors import (
    ConvergenceWarning,
    DataWarning,
    MethodError,
    ProblemError,
    StoreError,
    warn,
)
from ..forecasting.anchored import from_runs
from ..problem import Params, Problem
from ..store.records import save_result
from ..store.store import Entry, Stage, Store
from .backends import Backend
from .progress import Report
from .runner import Diverged, Runner


@contextlib.contextmanager
def marked_running(store: Store, entry: Entry) -> Iterator[None]:
    store.set_running(entry.id, True)
    try:
        yield
    finally:
        with contextlib.suppress(StoreError):
            store.set_running(entry.id, False)


def next_stage(
    store: Store, entry: Entry, budget: int, checks: int, check: Callable[[int], None]
) -> Stage | None:
    """The stage to run or resume, or None if the stored result is the answer."""
    last, spent = store.last_stage(entry.id), store.count_runs(entry.id)
    if last and (last.budget, last.check_runs) == (budget, checks):
        return None if entry.summary else last
    if spent > budget or (spent == budget and not entry.summary):
        raise ProblemError(
            f"{store} already has {spent} runs of this calibration, so budget must be more than "
            f"that, got {budget}. lfi.load gives what it has found."
        )
    if entry.summary and budget - spent < max(checks, 1):
        return None
    check(budget - spent - checks)  # a refusal must come before the last answer is set aside
    return store.add_stage(entry.id, budget, checks)


@dataclasses.dataclass
class Search:
    problem: Problem
    calibrator: Calibrator
    start: Params | None
    backend_for: Callable[[Problem], Backend]
    store: Store
    entry: Entry
    report: Report
    device: str

    def run(self, stage: Stage) -> None:
        try:
            self._run_stage(stage, [])
        except Diverged:
            note = (
                "The search did not repeat its stored course, so it went on from the stored runs."
            )
            self._run_stage(
                self.store.add_stage(self.entry.id, stage.budget, stage.check_runs), [note]
            )

    def _run_stage(self, stage: Stage, notes: list[str]) -> None:
        began, seed, problem = time.perf_counter(), int(self.entry.seed), self.problem
        runner = Runner(
            problem, self.backend_for(problem), self.store, self.entry.id, stage, seed, self.report
        )
        left = stage.budget - self.store.count_runs(self.entry.id, before=stage.first_run)
        if problem.trial_runs and stage.check_runs and left > stage.check_runs + 1:
            left -= problem.trial_runs
            notes = [*notes, "One run of the budget went to reading the model's time labels."]
        checks = min(stage.check_runs, left)
        rng = np.random.default_rng([seed, stage.number])
        task = Task(
            problem,
            runner,
            left - checks,
            rng,
            self.start,
            functools.partial(self._side_task, stage, rng),
        )
        task.notes.extend(notes)
        task.device = self.device
        estimate = None
        with contextlib.suppress(BudgetSpent):
            estimate = self.calibrator.search(task)
        runner.finish_search()
        estimate = self._checked(estimate, task)
        check = (stage.check_runs and task.best) or Evaluation(estimate.best)
        if checks:
            (check,) = runner.evaluate([estimate.best], [runner.seeds(checks)])
        elif stage.check_runs:
            task.note("No run was left for the final check, so the loss is the lowest one seen.")
        if checks and not check.ok:
            task.note("Every run of the final check failed, so the answer has no loss.")
        if stage.check_runs and (found := cautions(task, estimate, check)):  # a study has no answer
            estimate.details["cautions"] = [*estimate.details.get("cautions", ()), *found]
            task.notes.extend(found)
        for said, doubt in [*problem.objective.notes(), *filter(None, [runner.early.note()])]:
            task.note(said)
            if doubt and stage.check_runs:  # a study follows a calibration, which has warned
                warn(said, DataWarning)
        ahead = self._ahead(estimate, check, task) if stage.check_runs else Ahead()
        seconds = time.perf_counter() - began
        save_result(self.store, self.entry.id, problem, estimate, check, task.notes, seconds, ahead)

    def _ahead(self, estimate: Estimate, check: Evaluation, task: Task) -> Ahead:
        """The method's own forecast, or else one from the final check."""
        if isinstance(estimate, Forecasting):
            ahead = estimate.ahead
        else:
            bands = None if estimate.posterior is None else estimate.tables.get("bands")
            by_time = task.varying("time")
            ahead = from_runs(task.objective, check.replicates, task.rng, by_time, bands)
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
        entry = self.store.open_calibration(
            name, json.dumps({"stage": stage.number}), seed, self.entry.id
        )
        runner = Runner(
            part,
            self.backend_for(part),
            self.store,
            entry.id,
            Stage(0, budget, 0, 0),
            seed,
            lambda *_: None,
        )
        task = Task(part, runner, budget, np.random.default_rng(seed), start)
        task.device = self.device
        return task

    def _checked(self, estimate: Estimate | None, task: Task) -> Estimate:
        if estimate is None:
            if task.best is None:
                raise MethodError(
                    f"Method {self.entry.method!r} gave no answer and had no successful run."
                )
            estimate = Estimate(task.best.params)
        try:
            estimate.best = self.problem.space.complete(estimate.best)
        except ProblemError as error:
            raise MethodError(f"Method {self.entry.method!r} gave a bad answer. {error}") from None
        if not task.feasible(estimate.best):
            if task.best is None:
                raise MethodError(
                    f"Method {self.entry.method!r} found no point within the constraints."
                )
            return dataclasses.replace(estimate, best=task.best.params, regimes=None, n_values=None)
        return estimate
