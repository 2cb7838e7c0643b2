"""The runs of a plan: from the store where an earlier question made them, and else anew."""

import json
from collections.abc import Iterator, Sequence

from ..calibrators import Task
from ..calibrators.interface.base import STUDY
from ..errors import ProblemError, SimulatorError
from ..execution.runner import PATIENCE
from ..problem import Problem
from ..problem.outputs import Outputs
from ..store.recheck import Kept, kept_runs
from ..store.runs import unpack_run
from ..store.store import Entry, Store
from .plan import Plan

NAME = f"{STUDY}what-if"


def _part(arm: int) -> str:
    return f"scenario {arm}"


class Earlier:
    """The successful runs of a store's finished what-ifs, by their keys.

    Attributes:
        entries: Those that lend them. A question that was begun keeps its own, so as to resume.
    """

    def __init__(self, store: Store, question: str) -> None:
        self._store, self._places = store, dict[str, tuple[int, int]]()
        begun_before = store.path is not None and store.path.is_file() and store.path.stat().st_size
        known = [e for e in (store.calibrations() if begun_before else ()) if e.method == NAME]
        begun = (s for entry in known if (s := json.loads(entry.settings))["question"] == question)
        finished = {entry.id: entry.summary for entry in known if entry.summary}
        self.entries: list[int] = next(begun, {"earlier": sorted(finished)})["earlier"]
        for entry in finished.keys() & self.entries:
            parts = {part.method: part.id for part in store.calibrations(entry)}
            for arm, made in enumerate(json.loads(finished[entry])["details"]["made"]):
                if lender := parts.get(_part(arm)) if arm else entry:
                    self._places |= {key: (lender, number) for key, number in made.items()}

    def kept(self, plan: Plan, begun: Entry | None) -> Iterator[list[Kept]]:
        """For each arm, the stored runs that would answer for it: lent ones, and its own."""
        parts = {p.method: p.id for p in self._store.calibrations(begun.id)} if begun else {}
        lenders = {entry for entry, _ in self._places.values()}
        lent = {(run.calibration, run.number): run for run in kept_runs(self._store, lenders)}
        for arm, points in enumerate(plan.points):
            maker = parts.get(_part(arm)) if arm else begun and begun.id
            by_seed = {run.seed: run for run in kept_runs(self._store, [maker] if maker else [])}
            runs = []
            for block, (seed, draw) in enumerate(zip(plan.seeds, plan.draw, strict=True)):
                place = self._places.get(plan.key(arm, block), (0, 0))
                if run := by_seed.get(seed) or lent.get(place):
                    runs.append(run._replace(params=plan.fixed(points[draw])))
            yield runs

    def __contains__(self, key: str) -> bool:
        return key in self._places

    def __getitem__(self, key: str) -> Outputs:
        entry, number = self._places[key]
        row = next(self._store.runs(entry, number, number + 1))
        assert row.outputs is not None
        return unpack_run(row.outputs)


class ScenarioRuns:
    """Scenarios run aside, where nothing takes their runs for those of the problem as it is.

    Attributes:
        made: For each arm, the numbers of its new successful runs, by their keys.
        spent: How many runs were new.
    """

    def __init__(
        self, task: Task, problem: Problem, plan: Plan, names: Sequence[str], earlier: Earlier
    ) -> None:
        self._plan, self._names, self._earlier = plan, names, earlier
        self._blocks, arms = len(plan.seeds), range(len(plan.points))
        self._tasks = [
            task.aside(_part(arm), problem, self._blocks) if arm else task for arm in arms
        ]
        self._wanted = {
            (arm, block)
            for arm in arms
            for block in range(self._blocks)
            if plan.key(arm, block) not in earlier
        } or {(0, 0)}  # a store forgets a study that has no run of its own
        self.made: list[dict[str, int | None]] = [{} for _ in arms]
        self.spent = len(self._wanted)

    def batches(self, size: int) -> Iterator[tuple[int, range, list[Outputs | None]]]:
        """An arm, some blocks and their runs; None for one that failed.

        The first batches are small, so that a scenario that cannot run shows at once.
        """
        starts = [0, *range(PATIENCE, self._blocks, size)]
        for first, stop in zip(starts, [*starts[1:], self._blocks], strict=True):
            for arm in range(len(self._tasks)):
                yield arm, range(first, stop), self._run(arm, range(first, stop))

    def _run(self, arm: int, blocks: range) -> list[Outputs | None]:
        plan, new = self._plan, [block for block in blocks if (arm, block) in self._wanted]
        points = [plan.points[arm][plan.draw[block]] for block in new]
        try:  # not task.evaluate: each point has its own seed, and a scenario may break constraints
            done = self._tasks[arm]._source.evaluate(points, [[plan.seeds[b]] for b in new])
        except (ProblemError, SimulatorError) as error:
            if not arm:
                raise
            raise type(error)(f"Scenario {self._names[arm - 1]!r}: {error}") from None
        outputs: dict[int, Outputs | None] = dict.fromkeys(new)
        for block, e in zip(new, done, strict=True):
            if e.replicates:
                outputs[block], self.made[arm][plan.key(arm, block)] = e.replicates[0], e.number
        return [outputs[b] if b in outputs else self._earlier[plan.key(arm, b)] for b in blocks]
