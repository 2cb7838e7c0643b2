"""Methods against each other at equal budget."""

import os
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from .. import calibrators
from ..calibration import calibrate, check_method, method_name, rescore
from ..calibrators import Calibrator
from ..errors import MethodError, ProblemError, SimulatorError, finite_number, must_be, whole_number
from ..execution.backends import Backend
from ..execution.placement import Placement
from ..problem import Params, Problem
from ..report.text import aligned, number, write_csv
from ..result import Result
from ..store.codec import pack_params
from ..store.fingerprint import digest
from ..store.store import Store

if TYPE_CHECKING:
    from matplotlib.figure import Figure

Method = str | Calibrator


@dataclass(repr=False, eq=False)
class Comparison:
    """What each method reached with each seed.

    Attributes:
        trials: A row a method and seed. ``loss`` is the answer's, on the same fresh seeds for all.
        curves: The rescored loss of the best point so far, after some numbers of runs.
        target: The loss for which ``runs_to_target`` is counted.
        floor: The loss of the true parameters, where the problem has them.
        results: Each calibration, by method and seed.
    """

    trials: pd.DataFrame
    curves: pd.DataFrame
    target: float
    floor: float | None
    flat_line_loss: float | None
    results: dict[tuple[str, int], Result]

    @property
    def table(self) -> pd.DataFrame:
        """A row a method, best first: the median and range of the loss, and other medians."""
        groups = self.trials.groupby("method", sort=False)
        table = groups["loss"].agg(median="median", lowest="min", highest="max")
        table["runs_to_target"] = groups["runs_to_target"].agg(
            lambda runs: np.median(runs.to_numpy())
        )
        table["seconds"] = groups["seconds"].median()
        return table.sort_values("median", kind="stable")

    def to_csv(self, path: str | os.PathLike[str]) -> None:
        """Write ``trials``."""
        write_csv(self.trials, path)

    def plot(self, path: str | os.PathLike[str] | None = None) -> "Figure":
        """Loss against runs; also saved, given a path."""
        from ..report.drawing import saved
        from .plots import plot_comparison

        marks = {
            "true parameters": (self.floor, "-"),
            "flat line": (self.flat_line_loss, ":"),
            "target": (self.target, "--"),
        }
        return saved(plot_comparison(self.curves, self.table.index, marks), path)

    def __repr__(self) -> str:
        rows = [("method", "median loss", "range", f"runs to {number(self.target)}", "seconds")]
        for method, row in self.table.iterrows():
            reached = (
                f"{row['runs_to_target']:.0f}"
                if np.isfinite(row["runs_to_target"])
                else "not reached"
            )
            spread = f"{number(row['lowest'])} to {number(row['highest'])}"
            rows.append(
                (str(method), number(row["median"]), spread, reached, f"{row['seconds']:.1f}")
            )
        for name, value in (("true parameters", self.floor), ("flat line", self.flat_line_loss)):
            if value is not None:
                rows.append((f"({name})", number(value), "", "", ""))
        return aligned(rows)


def compare(
    problem: Problem,
    methods: Sequence[Method] | Mapping[str, Method] = ("auto", "cma", "random"),
    budget: int = 500,
    seeds: int | Iterable[int] = 5,
    *,
    store: str | os.PathLike[str] | None = None,
    target: float | None = None,
    score_runs: int = 60,
    checkpoints: int = 8,
    progress: bool | None = None,
    **running: Any,
) -> Comparison:
    """Calibrate with each method and seed, and rescore every answer on the same fresh seeds.

    Args:
        methods: Names or calibrators, or a dict from your own labels to them.
        seeds: How many, counted from 0, or which.
        store: A file that keeps the calibrations and scores. The same call resumes it.
        target: The loss to count runs to; by default 1.25 times that of the true parameters, or
            without them of the best method's median.
        score_runs: Runs to rescore a point. They are outside the budget.
        checkpoints: At how many numbers of runs the best point so far is rescored, the answer
            included. Rescoring takes up to ``checkpoints * score_runs`` runs a calibration.
        running: ``workers``, ``timeout``, ``isolate``, ``device`` and ``cluster``.
    """
    labelled, chosen = _labelled(methods), _seeds(seeds)
    whole_number("score_runs", score_runs)
    marks = np.unique(
        np.geomspace(
            whole_number("budget", budget),
            max(budget / 25, 1),
            whole_number("checkpoints", checkpoints),
        ).round()
    )
    if target is not None:
        finite_number("target", target)
    for calibrator in labelled.values():  # a refusal should come before any method has run
        check_method(problem, calibrator, budget)
    placement = Placement(**running)
    results = {
        (label, seed): calibrate(
            problem, calibrator, budget, seed, store=store, progress=progress, **running
        )
        for seed in chosen
        for label, calibrator in labelled.items()
    }
    file = Store(store)
    with file.writing(), placement.open(problem.simulator) as backend:
        scorer = _Scorer(problem, backend, file, score_runs)
        floor = None if problem.truth is None else scorer(problem.truth)
        rows = [(*key, *point) for key, r in results.items() for point in _curve(r, marks, scorer)]
    curves = pd.DataFrame(rows, columns=["method", "seed", "runs", "loss"])
    trials = curves.groupby(["method", "seed"], sort=False)["loss"].last().reset_index()
    if target is None:
        least = floor if floor is not None else trials.groupby("method")["loss"].median().min()
        target = float(least + 0.25 * abs(least))
    reached = curves[curves["loss"] <= target].groupby(["method", "seed"])["runs"].min()
    trials["runs_to_target"] = [float(reached.get(key, np.inf)) for key in results]
    for column in ("runs", "failures", "n_values", "seconds"):
        trials[column] = [getattr(result, column) for result in results.values()]
    return Comparison(trials, curves, target, floor, problem.objective.flat_line_loss(), results)


def _labelled(methods: Sequence[Method] | Mapping[str, Method]) -> dict[str, Calibrator]:
    if isinstance(methods, Mapping):
        labelled = {str(label): calibrators.get(method) for label, method in methods.items()}
    else:
        made = [calibrators.get(m) for m in ([methods] if isinstance(methods, Method) else methods)]
        labelled = {method_name(calibrator): calibrator for calibrator in made}
        if len(labelled) < len(made):
            raise MethodError(
                "Two methods have one name. Give methods as a dict, with a label each."
            )
    if not labelled:
        raise must_be("methods", "at least one method", methods)
    return labelled


def _seeds(seeds: int | Iterable[int]) -> list[int]:
    listed = seeds if isinstance(seeds, Iterable) else range(whole_number("seeds", seeds))
    chosen = [whole_number("Each seed", seed, 0) for seed in listed]
    if not chosen or len(set(chosen)) < len(chosen):
        raise must_be("seeds", "a count, or a list of different seeds", seeds)
    return chosen


@dataclass
class _Scorer:
    """Losses on the scoring seeds, each worked out once for a store."""

    problem: Problem
    backend: Backend
    store: Store
    runs: int

    def __call__(self, params: Params) -> float:
        key = digest(pack_params(self.problem.parameters, params))
        if (loss := self.store.score(key, self.runs)) is None:
            try:
                loss = rescore(self.problem, self.backend, params, self.runs).loss
            except (ProblemError, SimulatorError):  # an answer that cannot be run has lost
                loss = np.inf
            self.store.add_score(key, self.runs, loss)
        return loss


def _curve(result: Result, marks: np.ndarray, scorer: _Scorer) -> list[tuple[int, float]]:
    """What stopping early would have given: the run with the lowest loss so far, rescored."""
    points = []
    for mark in marks[marks < result.runs].astype(int)[: len(marks) - 1]:
        if (losses := result.history["loss"].iloc[:mark]).notna().any():
            points.append((mark, scorer(result.run(losses.idxmin()).params)))
    return [*points, (result.runs, scorer(result.best))]
