"""A calibration whose runs are made elsewhere: ask for them, and tell what they gave."""

import contextlib
import copy
import json
import numbers
import os
import re
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .calibrators import Calibrator
from .errors import DataError, ProblemError, StoreError, first_few, must_be
from .execution.backends import RunsWanted
from .execution.judging import judged
from .execution.placement import Placement
from .execution.stopping import Limits
from .execution.worker import Job, Outcome, failed, users_traceback
from .problem import Params, Problem
from .problem.outputs import BadOutput, Labelled, Outputs
from .request import Request
from .result import Result
from .reuse.converter import misfit
from .reuse.files import outputs_in
from .store import asked
from .store.identity import adopt, calendar_run, describe, differences
from .store.runs import pack_run
from .store.store import TRIAL, Entry, Row, Store

PATIENCE = 600  # seconds to wait for the store, which many jobs may tell at once
_NUMBERS = re.compile(r"(?=.*\d)[-+\d.eE,;\s\[\]]+")


@dataclass(frozen=True)
class AskedRun:
    """A run to make, as ``simulate(params, seed)``, with ``steps`` if the simulator takes them."""

    number: int
    params: Params
    seed: int
    steps: int | None


def ask(
    problem: Problem,
    method: str | Calibrator = "auto",
    budget: int = 500,
    seed: int = 0,
    store: str | os.PathLike[str] | None = None,
    *,
    start: Result | Mapping[str, Any] | None = None,
    check_runs: int | None = None,
    reuse: Any = None,
    target: float | None = None,
    overlap: int = 0,
    device: str | None = None,
    recheck: bool | int = True,
) -> list[AskedRun]:
    """The runs that are now wanted, those asked for before and not yet told included.

    Once there are none, :func:`load` gives what :func:`calibrate` would have with these arguments.
    The simulator is run here only if its code was edited, to see whether the told runs still hold.
    """
    file = _store(store)
    request = Request(
        problem,
        method,
        budget,
        seed,
        start=start,
        check_runs=check_runs,
        placement=Placement(device=device),
        limits=Limits(target),
        recheck=recheck,
        progress=False,
        reuse=reuse,
        overlap=overlap,
        elsewhere=True,
    )
    with file.writing(PATIENCE), file.decoding():
        with contextlib.suppress(RunsWanted):
            request.carry_out(file)
        return [
            AskedRun(row.number, row.params(problem.parameters), row.seed, problem.steps)
            for entry in file.calibrations()
            for row in asked.pending(file, entry.id)
        ]


def tell(problem: Problem, store: str | os.PathLike[str], outputs: Mapping[int, Any]) -> int:
    """Store what some of the asked runs gave, and return how many are still out.

    If any of them is refused, none is stored.

    Args:
        outputs: By a run's number: what the simulator returned, or a ``Path`` to a file of it. For
            a run that failed, the exception, its cause in words, or None.
    """
    if not isinstance(problem, Problem):
        raise must_be("problem", "an lfi.Problem", problem)
    if not isinstance(outputs, Mapping):
        raise must_be("outputs", "a dict from a run's number to its outputs", outputs)
    file = _store(store)
    file.calibrations()  # which refuses a store that is not there, and does not make one
    with file.writing(PATIENCE), file.decoding():
        entry, out = waiting(problem, file)
        rows = {_number(file, entry, out, number): given for number, given in outputs.items()}
        done = []
        for number, given in sorted(rows.items()):
            try:
                outcome = _outcome(problem, out[number], given)
                shown = problem.with_calendar(outcome.outputs)
                if shown.settled and shown.trial_runs > problem.trial_runs:
                    problem.settle(outcome.outputs)
                    _begin_again(problem, file, entry, out[number], outcome)
                    return 0
                done.append(_checked(shown, file, entry, out[number], outcome))
                problem.settle(outcome.outputs if done[-1].error is None else None)
            except (BadOutput, DataError) as fault:
                raise ProblemError(
                    f"Nothing was stored, since run {number} cannot be as told: {fault} If the run "
                    "failed, tell None or its cause."
                ) from None
        file.wait_for_disk()
        file.add_runs(entry.id, done)
        return len(out) - len(done)


def waiting(problem: Problem, file: Store) -> tuple[Entry, dict[int, Row]]:
    """The calibration that has asked for runs, and those that are out."""
    if not (entries := file.calibrations()):
        raise StoreError(f"{file} has asked for no runs. Call lfi.ask first.")
    shown = problem.with_calendar(run := calendar_run(file, problem))
    if changes := differences(file, shown, describe(shown)):
        raise StoreError(f"{file} asked for runs of another problem: {'; '.join(changes)}.")
    problem.settle(run)
    entry = next((entry for entry in entries if asked.pending(file, entry.id)), entries[-1])
    return entry, {row.number: row for row in asked.pending(file, entry.id)}


def _store(path: str | os.PathLike[str] | None) -> Store:
    if not isinstance(path, str | os.PathLike):
        raise must_be("store", "a file, which keeps the runs between ask and tell", path)
    return Store(path)


def _number(file: Store, entry: Entry, out: Mapping[int, Row], given: Any) -> int:
    if isinstance(given, bool) or not isinstance(given, numbers.Integral):
        raise must_be("Each key of outputs", "the number of an asked run", given)
    if (number := int(given)) in out:
        return number
    told = abs(number) < 2**62 and any(file.runs(entry.id, number, number + 1))
    fault = "already told" if told else "not asked for"
    advice = f"Still out: {first_few(list(out), 10)}." if out else "No run is out: call ask."
    raise ProblemError(f"Nothing was stored, since run {number} was {fault}. {advice}")


def _outcome(problem: Problem, row: Row, given: Any) -> Outcome:
    params, simulator = row.params(problem.parameters), problem.simulator
    job = [Job(row.number, params, row.seed)]
    if isinstance(given, BaseException):
        return failed(job, 0.0, f"{type(given).__name__}: {given}", users_traceback(given))[0]
    if isinstance(given, str):
        if os.path.isfile(given):
            raise BadOutput("text is a failure's cause. For a file, tell a pathlib.Path.")
        if _looks_like_outputs(given):
            raise BadOutput(
                "text is a failure's cause, and this holds numbers. Tell them as a dict."
            )
        return failed(job, 0.0, given or "failed")[0]
    if isinstance(given, os.PathLike):
        read = getattr(simulator.adapter, "read", None)
        given = read(Path(given), problem.steps) if read else outputs_in(Path(given))
    try:
        if isinstance(given, Labelled):
            run: Outputs = copy.deepcopy(given)
            return Outcome(row.number, 0.0, simulator.observed_with(run, params))
        run = simulator.outputs(given, params)
    except BadOutput as error:
        if given is not None and (error.certain or not isinstance(given, float)):
            raise
        return failed(job, 0.0, f"bad output: {error}")[0]
    aligned = simulator.adapter and simulator.adapter.aligned
    if aligned and problem.objective.length(run) > (problem.steps or 0):
        raise BadOutput(
            "it has more rows than the problem has steps, so its first may not be the data's. Tell "
            "what problem.run(run.params, run.seed) gives."
        )
    return Outcome(row.number, 0.0, run)


def _looks_like_outputs(text: str) -> bool:
    """JSON, or a table whose rows are numbers."""
    with contextlib.suppress(ValueError):
        return isinstance(json.loads(text), dict | list)
    lines = text.strip().splitlines()
    rows = lines[len(lines) > 1 :] if not text.strip().isdecimal() else []  # not an exit code
    return bool(rows) and all(map(_NUMBERS.fullmatch, rows))


def _checked(problem: Problem, file: Store, entry: Entry, row: Row, outcome: Outcome) -> Row:
    """Outputs of other names or shapes are a slip in telling, where a calibration would blame the
    simulator."""
    done, scored, _ = judged(problem, row, outcome)
    if outcome.outputs is None:
        return done
    if not outcome.outputs:
        raise BadOutput("it has no numbers.")
    if scored is None and (fault := misfit(problem, outcome.outputs)):
        raise fault
    if scored and scored.short and not scored.short.declared:
        raise BadOutput(
            f"it ends after {scored.short.length} steps, before the data does. If runs may end "
            "early, give the problem after_stop='last' or 'zero'."
        )
    for part in file.parts(entry.id, TRIAL) if row.number == 0 else ():
        for trial in file.runs(part.id):
            if trial.outputs == done.outputs and trial.scalars != done.scalars:
                raise BadOutput("these outputs were already told, for the run before it.")
    return done


def _begin_again(problem: Problem, file: Store, entry: Entry, row: Row, outcome: Outcome) -> None:
    """Keep the run that showed the model's calendar. The search starts anew, with its steps."""
    assert outcome.outputs is not None
    stored = file.problem()
    assert stored is not None
    with file.together():
        part = file.open_calibration(TRIAL, "{}", 0, entry.id)
        file.replace_runs(part.id, [row._replace(outputs=pack_run(outcome.outputs))])
        asked.record(file, entry.id, [])
        adopt(file, problem, describe(problem) | {"simulator": stored.description["simulator"]})
