"""One call for a calibration: its arguments, its entry in the store, and the search that is due."""

import contextlib
import dataclasses
import functools
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from . import calibrators
from .calibrators import Auto, Calibrator, Task
from .calibrators.interface.base import Study
from .errors import MethodError, ProblemError, SimulatorError, must_be, warn, whole_number
from .execution.backends import RunsWanted
from .execution.idle import IdleWatch
from .execution.placement import Backends, Placement
from .execution.progress import progress_bar
from .execution.stages import HeadStart, StagedSearch, marked_running, next_stage
from .execution.stopping import Limits
from .execution.trial import trial_run
from .problem import Problem
from .report.derived import derive
from .result import Result, read_result
from .reuse.importer import Importer, head_start, is_kept, key_of, sources_of
from .reuse.source import Source
from .store import asked, provenance
from .store.codec import pack_params
from .store.fingerprint import digest
from .store.identity import claim
from .store.recheck import Borrower, Recheck
from .store.settings import as_json, find_calibration, identity, method_name
from .store.store import Entry, Store

FEWEST_CHECKS, MOST_CHECKS, RUNS_A_CHECK = 3, 60, 20  # the default size of the final check


@dataclasses.dataclass
class Request:
    """The checked arguments of a calibration. With ``elsewhere``, it makes no runs itself."""

    problem: Problem
    method: str | Calibrator
    budget: int
    seed: int
    start: Result | Mapping[str, Any] | None = None
    check_runs: int | None = None
    placement: Placement = dataclasses.field(default_factory=Placement)
    limits: Limits = dataclasses.field(default_factory=Limits)
    recheck: bool | int = True
    progress: bool | None = None
    reuse: Any = None
    overlap: int = 0
    elsewhere: bool = False
    relearn: bool = False

    def __post_init__(self) -> None:
        if not isinstance(self.problem, Problem):
            raise must_be("problem", "an lfi.Problem", self.problem)
        self.calibrator = calibrators.get(self.method)
        self.seed = whole_number("seed", self.seed, 0)
        if isinstance(self.reuse, list | tuple) and not self.reuse:
            self.reuse = None
        self._read_budget()
        if not isinstance(self.recheck, bool):
            whole_number("recheck (unless it is True or False)", self.recheck, 0)
        self.overlap = whole_number("overlap", self.overlap, 0)
        if self.overlap and not self.calibrator.overlaps:
            raise MethodError(
                f"{method_name(self.calibrator)!r} needs each round before it can propose the "
                "next. Leave overlap= out, or use 'auto', 'emulator', 'bayes' or 'random'."
            )
        given = [*self.limits.given, *["reuse"] * (self.reuse is not None)]
        for name in given if isinstance(self.calibrator, Study) else ():
            raise ProblemError(f"{name}= is for calibrations. An analysis makes all its own runs.")
        if self.budget and not self.elsewhere:
            self.problem.simulator.require()
        self.device = self.placement.local_device(self.problem.simulator)

    def _read_budget(self) -> None:
        """Reused runs may be all that there is."""
        reusing = self.reuse is not None
        self.budget = whole_number("budget", self.budget, 0 if reusing else 1)
        if reusing and self.problem.simulator.absent and not self.elsewhere:
            self.budget = 0
        usual = min(MOST_CHECKS, max(FEWEST_CHECKS, self.budget // RUNS_A_CHECK))
        self.checks = 0 if isinstance(self.calibrator, Study) else usual
        if self.check_runs is not None:
            self.checks = whole_number("check_runs", self.check_runs)
        if 0 < self.budget <= self.checks:
            rule = f"more than the {self.checks} runs of the final check"
            raise must_be("budget", rule, self.budget)

    def carry_out(self, file: Store) -> Entry:
        """The finished calibration."""
        sources = [] if self.reuse is None else sources_of(self.reuse, file)
        with contextlib.ExitStack() as stack:
            # If the last attempt died, the simulator may have killed it, and would do so again.
            died = any(entry.running for entry in file.calibrations())
            backends = Backends(self.placement, self.problem, self.elsewhere, stack, died)
            entry = self._attempt(file, sources, backends) or self._attempt(file, sources, backends)
        assert entry is not None
        derived = entry.details.get("derived") or self.problem.derived
        if derived and not isinstance(self.calibrator, Study):
            derive(read_result(file, entry.id, self.problem.parameters), self.problem)
        return entry

    def _attempt(self, file: Store, sources: Sequence[Source], backends: Backends) -> Entry | None:
        """None if the first run settled the problem with other steps, and nothing was searched."""
        problem = self.problem
        recheck = Recheck(backends.rerun, None if self.recheck is True else int(self.recheck))
        here = not (self.elsewhere or problem.simulator.absent)
        importer = Importer(problem, sources, recheck if here else None, self.budget)
        with marked_running(file, file.calibrations()[-1:]):
            file.drop_fruitless()
            if sources and not file.calibrations():
                importer.read()  # first, as the store keeps the steps that this may change
            self._claim(file, recheck)
            if not problem.with_calendar(backends.seen).trial_runs:
                problem.settle(backends.seen)
        calibrator, settings, first = self._named(file, sources)
        entry = find_calibration(file, calibrator, settings, self.seed)
        key = method_name(calibrator), entry.settings if entry else identity(calibrator, settings)
        self._refuse_another_in_waiting(file, (*key, str(self.seed)))
        if self.relearn:
            self._require_result(file, entry)
        entry = file.open_calibration(*key, self.seed)
        check = functools.partial(check_method, problem, calibrator)
        if sources and not is_kept(file, entry):
            importer.keep(file, entry)
        stage = None
        if not self.relearn:
            stage = next_stage(file, entry, self.budget, self.checks, check, self.limits.target)
        if stage is None:
            old = provenance.outdated(provenance.read(file, entry).revisions, calibrator)
            if old and not self.relearn:
                warn(old)
            if not (old and self.relearn):
                return entry
        if self.elsewhere and asked.nothing_new(file, entry.id, all_at_once=not self.overlap):
            raise RunsWanted
        head = head_start(file, entry, problem) if sources else HeadStart()
        for source in sources:
            head.kept |= source.kept
            head.details |= source.details
        if first is None and sources and not any(run.known is None for run in head.runs):
            first = importer.start()
        bar = progress_bar(entry.method, self.budget, self.progress, self.limits.deadline)
        with marked_running(file, [entry]), bar as report:
            search = StagedSearch(
                *(problem, calibrator, first, backends.of, file, entry, report, self.device),
                limits=self.limits,
                overlap=self.overlap,
                head=head,
                settings=settings,
                elsewhere=self.elsewhere,
                relearning=self.relearn,
            )
            if stage is None:
                search.relearn()
            elif not self._search(search, backends, here):
                return None
        return entry

    def _search(self, search: StagedSearch, backends: Backends, here: bool) -> bool:
        """False if the first run settled the problem with other steps."""
        problem, file, entry = self.problem, search.store, search.entry
        trials = problem.trial_runs
        try:
            # These may store runs aside before they want one of the problem itself.
            if here and (isinstance(search.calibrator, Study) or problem.components):
                problem.settle(trial_run(problem, backends.of(problem)))
            wanted = not (here and self.budget) or search.settle()
            if problem.trial_runs > trials:
                return False
            if wanted:
                batched = problem.simulator.max_batch > 1
                backends.of(problem).idle = IdleWatch(search.calibrator, self.overlap, batched)
                search.run()
        except (ProblemError, SimulatorError):
            if not asked.pending(file, entry.id):  # so that it can be tried anew
                asked.record(file, entry.id, [])
            raise
        return True

    def _claim(self, file: Store, recheck: Recheck) -> None:
        """Refuse a store of another problem, and have a study check what else it rests on."""
        study, entry = self.calibrator, None
        if isinstance(study, Study):
            entry = find_calibration(file, study, as_json(study.settings()), self.seed)
        claim(file, self.problem, recheck, self.elsewhere, entry)
        if isinstance(study, Borrower):
            study.vouch(file, entry, recheck)
        if entry and recheck.count != 0:
            provenance.confirm(file, entry)

    def _named(
        self, file: Store, sources: Sequence[Source]
    ) -> tuple[Calibrator, dict[str, Any], Any]:
        """The calibrator, all the calibration's settings as JSON, and its start."""
        problem, calibrator = self.problem, self.calibrator
        start = self.start.best if isinstance(self.start, Result) else self.start
        first = None if start is None else problem.space.carried_over(start)
        more: dict[str, Any] = {"overlap": self.overlap} if self.overlap else {}
        if first is not None:
            more["start"] = digest(pack_params(problem.parameters, first))
        if sources:
            more["reuse"] = key_of(sources) + ("" if self.budget else " alone")
        if isinstance(calibrator, Auto):
            # What the first release began, with no aim, goes on minimising the loss.
            plain = as_json(calibrator.settings() | more | {"aim": None})
            begun = find_calibration(file, calibrator, plain, self.seed)
            if begun and calibrator.aim != "posterior":
                return dataclasses.replace(calibrator, aim="loss"), plain, first
            aim = calibrator.aim_for(problem.objective.loss_named)
            calibrator = dataclasses.replace(calibrator, aim=aim)
        return calibrator, as_json(calibrator.settings() | more), first

    def _require_result(self, file: Store, entry: Entry | None) -> None:
        stage = file.last_stage(entry.id) if entry and entry.summary else None
        if not stage or stage.budget != self.budget:
            has = f"has it with budget={stage.budget}" if stage else "has none"
            raise ProblemError(
                f"relearn=True needs a finished result of the same call, and makes no runs. {file} "
                f"{has}. Call as you did then, or leave relearn out."
            )

    def _refuse_another_in_waiting(self, file: Store, key: tuple[str, str, str]) -> None:
        """A told run is known by its number alone."""
        for entry in file.calibrations() if self.elsewhere else ():
            if entry[1:4] != key and (out := asked.pending(file, entry.id)):
                raise ProblemError(
                    f"{file} waits for {len(out)} runs that {entry.method!r} asked for, with seed "
                    f"{entry.seed} and the settings {entry.settings}. Ask as you did then until it "
                    "has them, or name another store."
                )


def check_method(problem: Problem, calibrator: Calibrator, budget: int) -> None:
    """Let a calibrator refuse a problem, without any run."""
    calibrator.check(Task(problem, None, budget, np.random.default_rng(0)))
