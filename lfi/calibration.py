"""Running one calibration from start to result."""

import os
from collections.abc import Callable, Mapping
from typing import Any

from .calibrators import Calibrator, Evaluation
from .errors import whole_number
from .execution.backends import Backend
from .execution.placement import Placement
from .execution.runner import Runner
from .execution.seeds import scoring_seeds
from .execution.stopping import Limits, Progress
from .execution.trial import trial_run
from .problem import Problem
from .request import Request
from .request import check_method as check_method
from .result import Result, read_result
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
    reuse: Any = None,
    target: float | None = None,
    max_seconds: float | None = None,
    callback: Callable[[Progress], Any] | None = None,
    overlap: int = 0,
    recheck: bool | int = True,
    relearn: bool = False,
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
        reuse: Runs to start from, outside the budget: a store or a result, a table or folder of
            runs made elsewhere, :class:`Runs`, or a list of these.
        target: Stop once fresh runs show a loss of at most this.
        max_seconds: Stop in time to give an answer after about this long.
        callback: A function that is given a :class:`Progress` after each round. If it returns
            True, the search stops.
        overlap: How many rounds may still be out when the next is proposed, so that workers do
            not wait for the longest runs. Like the size of a batch, it changes the search.
        recheck: Whether to repeat a few stored runs, outside the budget, to see that the simulator
            has not changed; or how many.
        relearn: Make no runs. If the stored result is from an older revision of its method, learn
            it again from the stored runs.
    """
    request = Request(
        problem,
        method,
        budget,
        seed,
        start=start,
        check_runs=check_runs,
        placement=Placement(workers, timeout, isolate, device, cluster),
        limits=Limits(target, max_seconds, callback),
        recheck=recheck,
        progress=progress,
        reuse=reuse,
        overlap=overlap,
        relearn=relearn,
    )
    file = Store(store)
    with file.writing(), file.decoding():
        return read_result(file, request.carry_out(file).id, problem.parameters)


def score(
    problem: Problem, params: Mapping[str, Any] | None = None, runs: int = 60, **running: Any
) -> float:
    """The loss of ``params`` (default: the start values) on the mean of ``runs`` fresh seeds.

    The seeds are the same in every call, and no calibration uses them. ``running`` takes
    ``workers``, ``timeout``, ``isolate``, ``device`` and ``cluster``.
    """
    problem.simulator.require()
    placement = Placement(**running)
    if problem.may_change:
        with placement.open(problem.simulator) as backend:
            problem.settle(trial_run(problem, backend))
    with placement.open(problem.simulator) as backend:
        problem.settle(trial_run(problem, backend))
        return rescore(problem, backend, params or {}, runs).loss


def rescore(problem: Problem, backend: Backend, params: Mapping[str, Any], runs: int) -> Evaluation:
    seeds = scoring_seeds(whole_number("runs", runs))
    runner = Runner(problem, backend, Store(), 0, Stage(0, runs, 0, 0), 0)
    (evaluation,) = runner.evaluate([problem.space.complete(params)], [seeds])
    runner.finish_search()
    return evaluation
