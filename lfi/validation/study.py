"""Running an analysis on the same runner, budget and store as a calibration."""

from collections.abc import Callable
from typing import Any

from ..calibration import calibrate
from ..calibrators import Estimate, Evaluation, Task
from ..calibrators.interface.base import STUDY, Study
from ..errors import SimulatorError
from ..problem import Params, Problem
from ..result import Result


class _Analysis(Study):
    def __init__(
        self, name: str, identity: dict[str, Any], body: Callable[[Task], Estimate]
    ) -> None:
        self.name, self._identity, self._body = STUDY + name, identity, body  # type: ignore[misc]

    def settings(self) -> dict[str, Any]:
        return self._identity

    def search(self, task: Task) -> Estimate:
        return self._body(task)


def run_study(
    problem: Problem,
    name: str,
    identity: dict[str, Any],
    body: Callable[[Task], Estimate],
    budget: int,
    **running: Any,
) -> Result:
    """``identity`` tells it from others in a store.

    Another budget is another design, so it counts.
    """
    return calibrate(
        problem, _Analysis(name, identity | {"budget": budget}, body), budget, **running
    )


def replicate(task: Task, params: Params, runs: int) -> Evaluation:
    (evaluation,) = task.evaluate([params], runs)
    if len(evaluation.replicates) < min(4, runs):
        why = "too many runs fail" if evaluation.runs else "they break a constraint"
        raise SimulatorError(f"These parameters cannot be tested: {why}.")
    return evaluation
