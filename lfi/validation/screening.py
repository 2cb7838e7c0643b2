"""Before calibrating: which parameters matter, and how many replications are needed."""

import os
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from ..calibrators import Estimate, Evaluation, Task
from ..errors import ProblemError, finite_number, must_be, one_of, positive, suggest, whole_number
from ..problem import Layout, Problem
from ..problem.expressions import Expression
from ..problem.titles import Titles
from ..report.text import aligned, cells
from ..result import Result
from . import designs
from .study import replicate, run_study

if TYPE_CHECKING:
    from matplotlib.figure import Figure

MEASURES = {
    "morris": "mean absolute elementary effect",
    "sobol": "total Sobol index",
    "one-at-a-time": "span of the response",
    "factorial": "largest effect",
    "bifurcation": "main effect",
}
NEGLIGIBLE = 0.05  # of the largest effect; for Sobol's shares of variance, its square
PILOT_RUNS = 12
BATCH = 256  # points


@dataclass(repr=False, eq=False)
class Sensitivity:
    """Which parameters matter."""

    result: Result

    @property
    def table(self) -> pd.DataFrame:
        """A row a value, the largest ``effect`` first. ``can_fix`` marks negligible ones."""
        return self.result.tables["sensitivity"]

    @property
    def fixable(self) -> list[str]:
        """The parameters none of whose values matter."""
        return list(self.result.details["fixable"])

    @property
    def points(self) -> int:
        return int(self.result.details["points"])

    @property
    def replications(self) -> dict[str, int]:
        """For each output, how many bring its standard error under 5% at the start values."""
        return dict(self.result.details["replications"])

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        from ..report.drawing import saved
        from ..report.plots import plot_sensitivity

        return saved(plot_sensitivity(self.result), path)

    def __repr__(self) -> str:
        return "\n".join([aligned(cells(self.table.head(30))), "", *self.result.notes])

    def _repr_html_(self) -> str:
        from ..report import notebook, sections

        return notebook.section_html(sections.sensitivity(self.result))


def sensitivity(
    problem: Problem,
    method: str = "morris",
    budget: int = 500,
    *,
    output: str | Callable[[dict[str, Any]], float] | None = None,
    replications: int | None = None,
    signs: int | Mapping[str, Any] | None = None,
    threshold: float | None = None,
    **running: Any,
) -> Sensitivity:
    """How much each value moves the loss, or another response, across its range.

    A parameter that varies by time, site or agent is moved as a whole.

    Args:
        method: ``"morris"``, ``"sobol"``, ``"one-at-a-time"``, ``"factorial"`` or
            ``"bifurcation"``.
        output: The response: a function of one run's outputs, or text such as ``"max(cases)"``.
        replications: Runs at each point; by default 1, or 4 for bifurcation.
        signs: For bifurcation, 1 where a parameter raises the response and -1 where it lowers it;
            one for all, or a dict with one (or an array) for each.
        threshold: For bifurcation, the least effect worth finding; by default 2% of the total.
        running: ``seed``, ``workers``, ``store`` and the like, as for :func:`lfi.calibrate`.
    """
    one_of("method", method, MEASURES)
    layout = Layout.as_wholes(problem.space, problem.parameters)
    usual = 4 if method == "bifurcation" else 1
    count = usual if replications is None else whole_number("replications", replications)
    response = None if output is None else Expression("Output", output)
    directions = _directions(layout, signs) if method == "bifurcation" else None
    if threshold is not None and finite_number("threshold", threshold) < 0:
        raise must_be("threshold", "zero or more", threshold)

    def values(task: Task, e: Evaluation) -> np.ndarray:
        if response:
            return response.numbers(e.replicates)
        return np.array([task.objective.score_run(run).loss for run in e.replicates])

    def body(task: Task) -> Estimate:
        if not task.feasible(start := task.start):
            start = task.sample(lambda: layout.decode(task.rng.random(layout.size)))
        pilot = replicate(task, start, PILOT_RUNS)
        used: list[float] = []

        def respond(x: np.ndarray) -> np.ndarray:
            for batch in np.array_split(x, 1 + len(x) // BATCH):
                runs = task.evaluate(list(map(layout.decode, batch)), count)
                used.extend(values(task, e).mean() if e.ok else np.nan for e in runs)
            return np.array(used[-len(x) :])

        seed = int(task.rng.integers(2**31))
        noise = values(task, pilot).std(ddof=1) / np.sqrt(count)
        shared = respond, layout.size, task.remaining // count, noise
        if directions is not None:
            table = designs.bifurcation(*shared, directions, threshold)
        elif method == "one-at-a-time":
            table = designs.one_at_a_time(*shared, layout.encode(start))
        elif method == "factorial":
            table = designs.factorial(*shared)
        else:
            table = (designs.morris if method == "morris" else designs.sobol)(*shared, seed)
        label = response.label if response else "the loss"
        return _conclude(task, layout, method, table, np.array(used), pilot, label)

    identity: dict[str, Any] = {"method": method, "output": output, "replications": count}
    identity |= {"signs": directions, "threshold": threshold}
    return Sensitivity(run_study(problem, "sensitivity", identity, body, budget, **running))


def _directions(layout: Layout, signs: int | Mapping[str, Any] | None) -> np.ndarray:
    if signs is None:
        raise ProblemError("Sequential bifurcation needs the sign of each effect: give signs=.")
    given = signs if isinstance(signs, Mapping) else dict.fromkeys(layout.slices, signs)
    for name in given.keys() - layout.slices.keys():
        raise ProblemError(f"signs names {name!r}. {suggest(name, layout.slices)}")
    directions = np.zeros(layout.size)
    for name, where in layout.slices.items():
        sign = np.ravel(given.get(name, 0))
        if sign.size not in (1, where.stop - where.start) or not np.isin(sign, (-1, 1)).all():
            rule = "1 or -1, or one such for each value"
            raise must_be(f"The sign of {name!r}", rule, given.get(name))
        directions[where] = sign
    return directions


def _conclude(
    task: Task,
    layout: Layout,
    method: str,
    table: pd.DataFrame,
    used: np.ndarray,
    pilot: Evaluation,
    response: str,
) -> Estimate:
    share = {"sobol": NEGLIGIBLE**2, "bifurcation": 0.0}.get(method, NEGLIGIBLE)
    table["can_fix"] = table["effect"] <= np.maximum(table["noise"], share * table["effect"].max())
    fixable = [name for name, where in layout.slices.items() if table["can_fix"].iloc[where].all()]
    names = []
    for name in layout.slices:
        kind = task.space.parameters[name]
        numbered = kind.shape and not kind.names
        names += layout.titles(name) if numbered else Titles({name: kind}).of(name, kind.shape)
    table.index = pd.Index(names, name="value")
    needed = _needed(task, pilot, 0.05)
    task.note(f"The {MEASURES[method]} on {response}, from {len(used):,} points.")
    if failed := int(np.isnan(used).sum()):
        task.note(
            f"{failed} points failed or broke a constraint, so this describes the region that runs."
        )
    if table["can_fix"].all():
        fixable = []
        task.note(
            "No effect stands out from the noise. Raise replications, or choose another output."
        )
    else:
        task.note(f"Can be fixed: {', '.join(fixable) or 'none'}.")
    counts = ", ".join(f"{name} {n}" for name, n in needed.items())
    task.note(f"Replications for a standard error under 5%: {counts}.")
    details: dict[str, Any] = {"measure": MEASURES[method], "fixable": fixable}
    details |= {"points": len(used), "replications": needed}
    table = table.sort_values("effect", ascending=False, kind="stable")
    return Estimate(task.start, tables={"sensitivity": table}, details=details)


def _needed(task: Task, pilot: Evaluation, precision: float) -> dict[str, int]:
    needed, seen = {}, task.objective.fitted(pilot.replicates)
    for name, mean in pilot.outputs.items():
        runs = [run[name] for run in seen if name in run and run[name].shape == mean.shape]
        if len(runs) > 1 and (known := np.isfinite(mean)).any():
            sd = np.sqrt(np.var(runs, axis=0, ddof=1)[known].mean())
            size = np.abs(mean[known]).mean() or np.inf
            needed[name] = max(1, int(np.ceil((sd / precision / size) ** 2)))
    return needed


def replications_needed(
    problem: Problem,
    params: Mapping[str, Any] | None = None,
    precision: float = 0.05,
    runs: int = 30,
    **running: Any,
) -> dict[str, int]:
    """For each output, how many replications bring a typical step's standard error under
    ``precision`` times the output's mean absolute value. It is estimated from ``runs`` runs."""
    point = problem.space.complete(params or {})
    positive("precision", precision)

    def body(task: Task) -> Estimate:
        pilot = replicate(task, point, runs)
        return Estimate(point, details=_needed(task, pilot, precision))

    identity, budget = {"params": point, "precision": precision}, whole_number("runs", runs, 4)
    return dict(run_study(problem, "replications", identity, body, budget, **running).details)
