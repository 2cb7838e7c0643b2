"""Running one calibration from start to result."""

import contextlib
import dataclasses
import functools
import json
import os
from collections.abc import Mapping
from typing import Any

import numpy as np

from . import calibrators
from .calibrators import Auto, Calibrator, Evaluation, Task
from .calibrators.interface.base import Study
from .errors import (
    must_be,
    warn,
    whole_number,
)
from .execution.backends import Backend
from .execution.placement import Placement
from .execution.progress import progress_bar
from .execution.runner import Runner
from .execution.seeds import scoring_seeds
from .execution.stages import Search, marked_running, next_stage
from .execution.worker import Job
from .problem import Params, Problem
from .problem.outputs import Outputs
from .problem.problem import Relabelled
from .result import Result, read_result
from .store.codec import pack_params
from .store.fingerprint import digest
from .store.identity import claim, recall
from .store.store import Stage, Store


def calibrate(
    problem: Problem,
    method: str | Calibrator = "auto",
    budget: int = 500,
    seed: int = 0,
    workers: int = 1,
    store: str | os.PathLike[str] | None = None,
    *,
    start: Result | Mapping[str, Any] | None = None,
    check_runs: int | None = None,
    timeout: float | None = None,
    isolate: bool | None = None,
    device: str | None = None,
    cluster: Any = None,
    progress: bool | None = None,
) -> Result:
    """Find the parameters with which the simulator best reproduces the data.

    Args:
        method: A name from ``lfi.calibrators.available()``, or a configured calibrator.
        budget: The most simulator runs to spend, with replications, failures and the check.
        seed: With the problem, method and budget, it fixes the result.
        workers: How many processes run the simulator.
        store: A file that keeps every run. The same call resumes it; a larger budget adds to it.
        start: An earlier result, or some parameter values, to start the search from.
        check_runs: Fresh runs that measure the answer's loss; by default a twentieth of the
            budget, from 3 to 60.
        timeout: Seconds after which a run is killed and counts as failed.
        isolate: Whether to use a worker process also for ``workers=1``, so that a crash cannot end
            Python. By default, where the simulator calls native code or a program. A timeout
            implies it.
        device: Where torch trains VAEs, GPs and flows, and a simulator that declares it runs.
            By default the CPU, or the simulator's own default.
        cluster: A Dask client, cluster, address or scheduler file, in place of ``workers``.
        progress: Whether to show a progress bar; by default, only on a terminal.
    """
    if not isinstance(problem, Problem):
        raise must_be("problem", "an lfi.Problem", problem)
    calibrator = calibrators.get(method)
    budget, seed = whole_number("budget", budget), whole_number("seed", seed, 0)
    checks = 0 if isinstance(calibrator, Study) else min(60, max(3, budget // 20))
    if check_runs is not None:
        checks = whole_number("check_runs", check_runs)
    if budget <= checks:
        raise must_be("budget", f"more than the {checks} runs of the final check", budget)
    placement = Placement(workers, timeout, isolate, device, cluster)
    device = placement.local_device(problem.simulator)
    file = Store(store)
    with file.writing(), file.decoding():
        recall(file, problem)
        if isinstance(start, Result):
            start = start.best
        while True:
            with contextlib.suppress(Relabelled):
                run = _Call(problem, calibrator, placement, device, file, progress)
                return run.to_result(start, budget, checks, seed)


@dataclasses.dataclass
class _Call:
    """One attempt at a calibration. Another follows if its first run changes the model's steps."""

    problem: Problem
    calibrator: Calibrator
    placement: Placement
    device: str
    file: Store
    progress: bool | None

    def to_result(
        self, start: Mapping[str, Any] | None, budget: int, checks: int, seed: int
    ) -> Result:
        problem, calibrator, file = self.problem, self.calibrator, self.file
        first = None if start is None else problem.space.carried_over(start)
        more = {} if first is None else {"start": digest(pack_params(problem.parameters, first))}
        settings = _settings(calibrator, **more)
        if isinstance(calibrator, Auto):
            calibrator, settings = _aimed(calibrator, problem, file, seed, more)
        # If the last attempt died, the simulator may have killed it, and would do so again.
        died = any(entry.running for entry in file.calibrations())
        with contextlib.ExitStack() as stack:

            @functools.cache
            def backend_for(model: Problem) -> Backend:
                return stack.enter_context(self.placement.open(model.simulator, died))

            def rerun(model: Problem, params: Params, seed: int) -> Outputs | None:
                ((outcome,),) = backend_for(model).run([Job(0, params, seed)])
                return outcome.outputs

            backend_for(problem).on_idle = functools.partial(_say_idle, problem, calibrator)
            claim(file, problem, rerun)
            entry = file.open_calibration(method_name(calibrator), settings, seed)
            if stage := next_stage(
                file, entry, budget, checks, functools.partial(check_method, problem, calibrator)
            ):
                with (
                    marked_running(file, entry),
                    progress_bar(entry.method, budget, self.progress) as report,
                ):
                    Search(
                        problem, calibrator, first, backend_for, file, entry, report, self.device
                    ).run(stage)
        return read_result(file, entry.id, problem.parameters)


def score(
    problem: Problem, params: Mapping[str, Any] | None = None, runs: int = 60, **running: Any
) -> float:
    """The loss of ``params`` (default: the start values) on the mean of ``runs`` fresh seeds.

    The seeds are the same in every call, and no calibration uses them. ``running`` takes
    ``workers``, ``timeout``, ``isolate``, ``device`` and ``cluster``.
    """
    while True:
        with (
            contextlib.suppress(Relabelled),
            Placement(**running).open(problem.simulator) as backend,
        ):
            return rescore(problem, backend, params or {}, runs).loss


def rescore(problem: Problem, backend: Backend, params: Mapping[str, Any], runs: int) -> Evaluation:
    seeds = scoring_seeds(whole_number("runs", runs))
    runner = Runner(problem, backend, Store(), 0, Stage(0, runs, 0, 0), 0, lambda *_: None)
    (evaluation,) = runner.evaluate([problem.space.complete(params)], [seeds])
    runner.finish_search()
    return evaluation


def _say_idle(problem: Problem, calibrator: Calibrator, calls: int, workers: int) -> None:
    said = f"{method_name(calibrator)!r} keeps only {calls} of the {workers} workers busy."
    if problem.simulator.max_batch > 1:
        warn(f"{said} Lower the simulator's max_batch, so that a batch makes more calls.")
    elif setting := calibrator.batch_setting(workers):
        warn(
            f"{said} To use all, set {setting}: in lfi.calibrators.{type(calibrator).__name__}, or "
            "under [calibration.settings]. That is another search, which may need more runs."
        )
    elif not isinstance(calibrator, Study):
        warn(f"{said} It would have to evaluate more points at once.")


def check_method(problem: Problem, calibrator: Calibrator, budget: int) -> None:
    """Let a calibrator refuse a problem, without any run."""
    calibrator.check(Task(problem, None, budget, np.random.default_rng(0)))


def method_name(calibrator: Calibrator) -> str:
    return getattr(calibrator, "name", type(calibrator).__name__)


def _aimed(
    auto: Auto, problem: Problem, file: Store, seed: int, more: dict[str, Any]
) -> tuple[Auto, str]:
    """``auto`` with its aim settled. What a store began without one goes on minimising the loss."""
    named = json.loads(_settings(auto, **more))
    plain = json.dumps({key: value for key, value in named.items() if key != "aim"}, sort_keys=True)
    begun = {(entry.method, entry.settings, entry.seed) for entry in file.calibrations()}
    if auto.aim != "posterior" and (auto.name, plain, str(seed)) in begun:
        return dataclasses.replace(auto, aim="loss"), plain
    auto = dataclasses.replace(auto, aim=auto.aim_for(problem.objective.loss_named))
    return auto, _settings(auto, **more)


def _settings(calibrator: Calibrator, **more: Any) -> str:
    def plain(value: Any) -> Any:
        if isinstance(value, Calibrator):
            return {"method": method_name(value)} | value.settings()
        if dataclasses.is_dataclass(value) and not isinstance(value, type):
            return dataclasses.asdict(value)
        return value.tolist() if isinstance(value, np.ndarray | np.generic) else digest(value)

    return json.dumps(calibrator.settings() | more, default=plain, sort_keys=True)
