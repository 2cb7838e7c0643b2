"""Whether two simulators give the same results."""

import time
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..calibrators import Estimate, Evaluation, Task
from ..errors import ProblemError, positive, suggest, whole_number
from ..problem import Problem
from ..store.fingerprint import digest
from .output_tests import equivalence_test, welch
from .study import replicate, run_study


@dataclass(frozen=True, eq=False)
class Docking:
    """Whether two simulators agree.

    Attributes:
        table: A row an output. Differences are shares of the output's mean absolute value.
        speedup: How many times faster the other simulator ran, start-up included.
    """

    table: pd.DataFrame
    speedup: float

    @property
    def verdict(self) -> str:
        """``"equivalent"``, ``"different"``, or ``"inconclusive"`` where more runs are needed."""
        verdicts = set(self.table["verdict"])
        return next(v for v in ("different", "inconclusive", "equivalent") if v in verdicts)

    @property
    def equivalent(self) -> bool:
        return self.verdict == "equivalent"


def dock(
    problem: Problem,
    other: Callable[..., Any],
    params: Mapping[str, Any] | None = None,
    margin: float = 0.05,
    runs: int = 50,
    *,
    outputs: Sequence[str] | None = None,
    alpha: float = 0.05,
    **running: Any,
) -> Docking:
    """Test whether ``other``, such as a rewrite or a coarser version, matches the problem's
    simulator.

    Args:
        margin: The largest difference in means that does not matter, at any step, as a share of
            the output's mean absolute value.
        runs: For each simulator.
        outputs: Those to compare; by default all that both have.
        running: ``seed``, ``workers``, ``store`` and the like, as for :func:`lfi.calibrate`.
    """
    point = problem.space.complete(params or {})
    second = problem.replace(simulate=other, components=None)
    positive("margin", margin)

    def body(task: Task) -> Estimate:
        sides, seconds = [], []
        for side in (task, task.aside("other", second, runs)):
            began = time.perf_counter()
            sides.append(replicate(side, point, runs))
            seconds.append(time.perf_counter() - began)
        names = outputs or [name for name in sides[0].outputs if name in sides[1].outputs]
        rows = [_compared(name, sides, margin, alpha, len(names)) for name in names]
        tables = {"docking": pd.DataFrame(rows).set_index("output")}
        return Estimate(point, tables=tables, details={"speedup": seconds[0] / seconds[1]})

    identity: dict[str, Any] = {"other": digest(other), "params": digest(point)}
    identity |= {"margin": margin, "outputs": outputs, "alpha": alpha}
    budget = whole_number("runs", runs, 4)
    result = run_study(problem, "docking", identity, body, budget, {"other": second}, **running)
    return Docking(result.tables["docking"], result.details["speedup"])


def _compared(
    name: str, sides: list[Evaluation], margin: float, alpha: float, outputs: int
) -> dict[str, Any]:
    from scipy import stats

    for side in sides:
        if name not in side.outputs:
            raise ProblemError(f"A simulator has no output {name!r}. {suggest(name, side.outputs)}")
    if len({run[name].shape for side in sides for run in side.replicates}) > 1:
        raise ProblemError(
            f"Output {name!r} differs in shape between runs. Choose others with outputs=."
        )
    a, b = (np.array([run[name].ravel() for run in side.replicates]) for side in sides)
    known = np.isfinite(a).all(axis=0) | np.isfinite(b).all(axis=0)
    scale = np.abs(np.nan_to_num(a[:, known])).mean() or 1.0
    a, b = a[:, known] / scale, b[:, known] / scale
    test, (gap, error, freedom) = equivalence_test(a, b, margin, alpha), welch(a, b)
    beyond = gap - stats.t.isf(alpha / gap.size / outputs, freedom) * error > margin
    verdict = "equivalent" if test.valid else "different" if beyond.any() else "inconclusive"
    return {
        "output": name,
        "difference": gap.max(),
        "at_most": test.statistic,
        "p_value": test.p_value,
        "verdict": verdict,
    }


def artefacts(
    problem: Problem,
    variants: Mapping[str, Callable[..., Any]],
    params: Mapping[str, Any] | None = None,
    **options: Any,
) -> pd.DataFrame:
    """Whether a result hangs on an assumption that was declared minor.

    ``variants`` has, for each assumption, a simulator in which it is changed; ``options`` are those
    of :func:`dock`. An assumption whose verdict is ``"different"`` is not minor.
    """
    docked = {name: dock(problem, variant, params, **options) for name, variant in variants.items()}
    rows = [
        (name, d.verdict, d.table["difference"].idxmax(), d.table["difference"].max())
        for name, d in docked.items()
    ]
    table = pd.DataFrame(rows, columns=["assumption", "verdict", "output", "difference"])
    return table.set_index("assumption")
