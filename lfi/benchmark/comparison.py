"""Methods against each other at equal budget."""

import atexit
import os
import shutil
import sys
import tempfile
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from typing import Any

import numpy as np
import pandas as pd

from .. import calibrators
from ..calibration import check_method
from ..calibrators import Calibrator
from ..errors import (
    LfiError,
    MethodError,
    ProblemError,
    finite_number,
    fraction,
    must_be,
    suggest,
    whole_number,
)
from ..execution.placement import Placement
from ..problem import Problem
from ..store.settings import method_name
from .cases import Case, named_cases
from .findings import Comparison
from .parallel import describe, on_workers, open_folder, store_in
from .trial import Key, Outcome, Trial, beginning

Method = str | Calibrator
Given = Problem | Case | Callable[[int], Problem]
ABOVE_FLOOR = 0.25  # the default target's distance from the best there is, as a share of it
COLUMNS = [
    *("method", "seed", "loss", "runs_to_target", "runs", "failures", "n_values", "seconds"),
    *("problem", "budget", "parameter_error"),
]


def compare(
    problem: Given | Mapping[str, Given] | Sequence[Given],
    methods: Sequence[Method] | Mapping[str, Method] = ("auto", "cma", "random"),
    budget: int | Iterable[int] = 500,
    seeds: int | Iterable[int] = 5,
    *,
    store: str | os.PathLike[str] | None = None,
    target: float | Mapping[str, float] | None = None,
    score_runs: int = 60,
    checkpoints: int = 8,
    holdout: float | None = None,
    progress: bool | None = None,
    **running: Any,
) -> Comparison:
    """Calibrate with each method and seed, and rescore every answer on the same fresh seeds.

    Args:
        problem: One, or a dict from names to several. Each may be a function from a seed to a
            problem, which gives every seed its own data, or a :class:`Case`.
        methods: Names or calibrators, or a dict from your own labels to them.
        budget: One, or a list. Each is a calibration of its own.
        seeds: How many, counted from 0, or which.
        store: Keeps the calibrations and scores, so that the same call resumes. It is a file for
            one ``Problem`` and one budget, and else a folder.
        target: The loss to count runs to, or a dict of them by problem. By default it is 1.25
            times that of the true parameters, or without them of the best method's median.
        score_runs: Runs to rescore a point. They are outside the budget.
        checkpoints: At how many numbers of runs the best point so far is rescored, the answer
            included. Rescoring takes up to ``checkpoints * score_runs`` runs a calibration.
        holdout: The last share of the rows, which is hidden from the fits and scored apart.
        running: ``workers``, ``timeout``, ``isolate``, ``device`` and ``cluster``. Workers share
            the runs of one ``Problem`` at one budget, and else take whole trials.
    """
    cases, labelled, chosen = named_cases(problem), _labelled(methods), _seeds(seeds)
    budgets, targets = _budgets(budget), _targets(target, cases)
    scoring = (
        whole_number("score_runs", score_runs),
        whole_number("checkpoints", checkpoints),
        None if holdout is None else fraction("holdout", holdout),
    )
    placement = Placement(**running)
    _check(cases, labelled, budgets, chosen[0], holdout)
    single = isinstance(problem, Problem) and not isinstance(budget, Iterable)
    in_parallel = not single and (placement.workers > 1 or placement.cluster is not None)
    if in_parallel and store is None:  # the results read their runs from it
        store = tempfile.mkdtemp(prefix="lfi-")
        atexit.register(shutil.rmtree, store, ignore_errors=True)
    folder = None if single or store is None else open_folder(store)
    trials, scored = list[Trial](), set()
    for seed in chosen:
        for name, case in cases.items():
            data = name, None if isinstance(case.problem, Problem) else seed
            for key in [Key(name, label, runs, seed) for runs in budgets for label in labelled]:
                path = store_in(folder, key) if folder else store
                first, recheck = data not in scored, folder is not None or not trials
                calibrator = labelled[key.method]
                trials.append(Trial(key, case, calibrator, path, first, recheck, *scoring))
                scored.add(data)
    if in_parallel:
        done = on_workers(trials, running)
    else:
        done = ((trial.key, trial.run(progress, running)) for trial in trials)
    outcomes = dict(done if single else _counted(done, len(trials), progress))
    comparison = _gathered({trial.key: outcomes[trial.key] for trial in trials}, targets)
    if not isinstance(problem, Mapping | Sequence) and not isinstance(budget, Iterable):
        comparison.results = {
            (key.method, key.seed): result for key, result in comparison.results.items()
        }
    return comparison


def _check(
    cases: dict[str, Case],
    labelled: dict[str, Calibrator],
    budgets: list[int],
    seed: int,
    holdout: float | None,
) -> None:
    """A refusal should come before any method has run."""
    for name, case in cases.items():
        try:
            problem = beginning(case.draw(seed), holdout)
            for calibrator in labelled.values():
                for budget in budgets:
                    check_method(problem, calibrator, budget)
        except LfiError as error:
            if len(cases) == 1:
                raise
            raise type(error)(f"On {name!r}: {error}") from None


def _counted(
    done: Iterator[tuple[Key, Outcome]], total: int, show: bool | None
) -> Iterator[tuple[Key, Outcome]]:
    show = sys.stderr is not None and sys.stderr.isatty() if show is None else show
    for count, (key, outcome) in enumerate(done, 1):
        if show:
            print(f"{count}/{total} {describe(key)}: {outcome.row['loss']:.4g}", file=sys.stderr)
        yield key, outcome


def _gathered(outcomes: dict[Key, Outcome], targets: dict[str, float]) -> Comparison:
    trials = pd.DataFrame([key._asdict() | outcome.row for key, outcome in outcomes.items()])
    curves = pd.DataFrame(
        [
            (k.method, k.seed, *point, k.problem, k.budget)
            for k, o in outcomes.items()
            for point in o.curve
        ],
        columns=["method", "seed", "runs", "loss", "problem", "budget"],
    )
    marks = trials.reindex(columns=["problem", "seed", "floor", "flat_line"])
    marks = marks.groupby(["problem", "seed"], sort=False).first().groupby("problem").ffill()
    medians = trials.groupby(["problem", "method", "budget"])["loss"].median()
    names = marks.index.get_level_values("problem").to_series(marks.index)
    least = marks["floor"].fillna(names.map(medians.groupby("problem").min()))
    marks["target"] = names.map(targets).astype(float).fillna(least + ABOVE_FLOOR * least.abs())
    goals = curves.join(marks["target"], on=["problem", "seed"])["target"]
    reached = curves[(curves["loss"] <= goals) & (curves["loss"] < np.inf)]
    first = reached.groupby(list(Key._fields))["runs"].min()
    trials["runs_to_target"] = [float(first.get(tuple(key), np.inf)) for key in outcomes]
    more = trials.drop(columns=[*COLUMNS, *marks], errors="ignore").dropna(axis=1, how="all")

    def usual(column: str) -> float | None:
        known = marks[column].dropna()
        return float(np.median(known)) if len(known) and names.nunique() == 1 else None

    results = {key: outcome.result for key, outcome in outcomes.items() if outcome.result}
    target, floor, flat_line = usual("target"), usual("floor"), usual("flat_line")
    return Comparison(trials[COLUMNS].join(more), curves, marks, target, floor, flat_line, results)


def _budgets(budget: int | Iterable[int]) -> list[int]:
    listed = budget if isinstance(budget, Iterable) and not isinstance(budget, str) else [budget]
    budgets = [whole_number("budget", runs) for runs in listed]
    if not budgets or len(set(budgets)) < len(budgets) or min(budgets) <= 3:
        raise must_be("budget", "more than 3 runs, or a list of different such numbers", budget)
    return budgets


def _targets(
    target: float | Mapping[str, float] | None, cases: dict[str, Case]
) -> dict[str, float]:
    if target is None:
        return {}
    given = target if isinstance(target, Mapping) else dict.fromkeys(cases, target)
    for name in given.keys() - cases.keys():
        raise ProblemError(f"target names {name!r}, which is no problem. {suggest(name, cases)}")
    return {name: finite_number("target", loss) for name, loss in given.items()}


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
