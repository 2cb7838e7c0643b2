"""New and revised rows, taken into the next fit of the same store."""

import dataclasses
import json
import os
from collections.abc import Callable
from typing import Any

from . import calibrators
from .calibrators import Calibrator
from .calibrators.interface.base import KEPT, STUDY
from .errors import DataWarning, StoreError, must_be, warn
from .execution.placement import Placement
from .execution.stopping import Limits, Progress
from .problem import Problem
from .request import Request
from .result import Result, change_since, method_of, read_result
from .reuse.importer import key_of
from .reuse.stores import Superseded
from .store import asked
from .store.behaviour import USUAL
from .store.identity import beside_the_data, calendar_run, describe, differences, refuse
from .store.recheck import Recheck
from .store.store import SUPERSEDED, Entry, Store

SHARE = 0.1  # of the first fit's runs, with those that are repeated as a check
CARRIED, FEWEST_CARRIED = 0.6, 150  # of those, the newest: the first rounds' lie far off
FEWEST_RUNS, FEWEST_LONGER = 7, 24  # the second where only new runs reach the last step


def update(
    problem: Problem,
    store: str | os.PathLike[str],
    budget: int | None = None,
    *,
    method: str | Calibrator | None = None,
    workers: int = 1,
    timeout: float | None = None,
    isolate: bool | None = None,
    device: str | None = None,
    cluster: Any = None,
    progress: bool | None = None,
    max_seconds: float | None = None,
    callback: Callable[[Progress], Any] | None = None,
    recheck: bool | int = True,
) -> Result:
    """Fit new and revised rows, going on from a store's latest calibration.

    The problem may differ from the store's only in its data and its ``steps``. The seed stays.
    The store then holds the new problem; the same call resumes, or gives the result.
    The other arguments are those of :func:`calibrate`.

    Args:
        budget: The most new runs; by default a tenth of the first fit's.
        method: By default that of the fit before, with its settings.
    """
    if not isinstance(problem, Problem):
        raise must_be("problem", "an lfi.Problem", problem)
    if not isinstance(store, str | os.PathLike) or not os.path.isfile(os.path.expanduser(store)):
        raise must_be("store", "the file of an earlier lfi.calibrate(store=...)", store)
    file = Store(store)
    with file.writing(), file.decoding():
        live, past = _fits(file, None), _fits(file, SUPERSEDED)
        problem.settle(calendar_run(file, problem))
        if file.calibrations():
            refuse(file, beside_the_data(file, describe(problem), problem.observed))
        newer = bool(live and differences(file, problem, describe(problem)))
        entries = [*past, *live] if newer or not past else past
        if not (finished := [entry for entry in entries if entry.summary]):
            raise StoreError(f"{file} has no finished calibration to go on from. Calibrate first.")
        if newer and any(asked.pending(file, entry.id) for entry in live):
            raise StoreError(f"{file} waits for runs that were asked for. Tell them first.")
        before = read_result(file, finished[-1].id, problem.parameters)
        if not newer and not past:
            warn(f"The data is just that of {file}, so there is nothing to update.", DataWarning)
            return before
        first = before.details.get("update", {}).get("first_budget", before.budget)
        carried = max(int(CARRIED * first), FEWEST_CARRIED)
        source = Superseded(file, entries[-1], _kept(before), carried)
        if budget is None:
            longer = (problem.steps or 0) > ((source.about or {})["steps"] or 0)
            budget = max(int(SHARE * first) - USUAL, FEWEST_LONGER if longer else FEWEST_RUNS)
            # An update that has begun keeps its budget.
            key = key_of([source])
            begun = [entry for entry in live if json.loads(entry.settings).get("reuse") == key]
            if begun and not newer and (stage := file.last_stage(begun[-1].id)):
                budget = stage.budget
        source.details = {"update": {"first_budget": first, "number": len(past) + newer}}
        request = _Update(
            *(problem, calibrators.get(method or method_of(before)), budget, before.seed),
            placement=Placement(workers, timeout, isolate, device, cluster),
            limits=Limits(None, max_seconds, callback),
            recheck=recheck,
            progress=progress,
            reuse=source,
            outdated=before if newer else None,
        )
        return read_result(file, request.carry_out(file).id, problem.parameters)


def _fits(file: Store, parent: int | None) -> list[Entry]:
    return [entry for entry in file.begun(parent) if not entry.method.startswith(STUDY)]


def _kept(result: Result) -> dict[str, Any]:
    return {n.removeprefix(KEPT): a for n, a in result._arrays.items() if n.startswith(KEPT)}


@dataclasses.dataclass
class _Update(Request):
    """``outdated`` is the store's result, while the store still holds its data."""

    outdated: Result | None = None

    def _claim(self, file: Store, recheck: Recheck) -> None:
        if self.outdated is not None:
            if change := change_since(self.problem, self.outdated, Store(), recheck):
                refuse(file, [f"the simulator has changed: {change}"], reusable=False)
            file.supersede()
            self.outdated = None
        super()._claim(file, recheck)
