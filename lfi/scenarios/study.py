"""Comparing scenarios, on the runner and store of a calibration."""

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np

from ..calibration import calibrate
from ..calibrators import Estimate, Task
from ..errors import ConvergenceWarning, ProblemError, must_be, warn, whole_number
from ..problem import Parameter, Problem
from ..problem.outputs import Outputs, same_outputs
from ..problem.parameters import Fixed
from ..report.scenarios import FITTED
from ..report.text import quantity_name
from ..result import Result, answer_digest, as_fitted, change_since
from ..store import provenance
from ..store.fingerprint import digest
from ..store.recheck import Borrower, Recheck
from ..store.store import Entry, Store
from . import remarks
from .changes import Change, Changes, Scenario, step_labels
from .draws import Draws
from .estimates import Estimates, by_site
from .measures import Measures
from .outcome import WhatIf
from .plan import Plan
from .runs import NAME, Earlier, ScenarioRuns
from .sites import Prediction

PROBES = 5  # of the calibration's runs, on which the prediction is tried first
BATCH, CLUSTER_BATCH = 48, 1000  # blocks


def what_if(
    problem: Problem,
    result: Result,
    scenarios: Mapping[str, Scenario | Changes],
    predict: Callable[[dict[str, Any]], float] | str,
    budget: int = 400,
    seed: int = 0,
    *,
    start: Any = None,
    name: str | None = None,
    **running: Any,
) -> WhatIf:
    """Find how much each scenario changes a prediction, with the doubt that the data leaves.

    The fitted model and every scenario run at the same draws from the posterior, with the same
    seeds. A result without a posterior has only its best fit, and says so.

    Args:
        problem: That of the result. It may have more ``steps``, and more fixed parameters.
        scenarios: For each name a dict of new values, a function from the fitted parameters to
            new ones, or a :class:`Scenario`.
        predict: A function from one run's outputs to a number, or text such as ``"sum(cases)"``.
            Text is also worked out for each site. Either may give a number a site, to be summed.
        budget: The most runs, for all scenarios and the fitted model together.
        start: The date or label from which scenarios act, unless they have their own.
        name: What to call the prediction.
        running: ``workers``, ``store`` and the like, as for :func:`calibrate`. The store is the
            result's unless another is named, so that its report includes this. Runs of the
            store's earlier what-ifs are used again.
    """
    if not isinstance(problem, Problem):
        raise must_be("problem", "an lfi.Problem", problem)
    if not isinstance(result, Result):
        raise must_be("result", "an lfi.Result", result)
    if not isinstance(scenarios, Mapping) or not scenarios:
        raise must_be("scenarios", "a dict such as {'closed': {'beta': 0.1}}", scenarios)
    if len({FITTED, *map(str, scenarios)}) <= len(scenarios):
        raise ProblemError(f"Each scenario needs a name of its own, and not {FITTED!r}.")
    budget, seed = whole_number("budget", budget), whole_number("seed", seed, 0)
    rule, (probes, noisy) = Prediction(predict, problem), _last_runs(result)
    problem = as_fitted(problem, result)
    draws = Draws(problem, result)
    changes = [Change(str(key), given, problem, start) for key, given in scenarios.items()]
    plan = Plan(problem, draws, changes, budget, seed, noisy)
    notes = [
        f"{key!r} is fixed at another value than in the calibration, in the fitted model too."
        for key, kind in problem.parameters.items()
        if key in result.parameters and _revalued(result.parameters[key], kind)
    ]
    if (unlike := changed_since(problem, result)) and "store" not in running and result.store:
        notes.append(f"These runs were not stored, as {unlike}. Give them a store= of their own.")
    running.setdefault("store", None if unlike else result.store)
    # A function's digest cannot see all that it uses, so its values help to tell it from another.
    tried = None if unlike else rule.numbers(map(problem.objective.whole, probes))
    said = [name, rule.label, [(change.name, change.words()) for change in changes]]
    question = digest([plan.identity, digest(predict), tried, said, answer_digest(result)])
    batch = max(BATCH, 4 * whole_number("workers", running.get("workers", 1)))
    study = _Scenarios(
        *(problem, result, draws, changes, plan, rule, name, question, notes),
        Earlier(Store(running["store"]), question),
        batch if running.get("cluster") is None else CLUSTER_BATCH,
    )
    outcome = calibrate(problem, study, len(plan.seeds), seed, **running)
    if error := outcome.details.get("error"):
        raise ProblemError(error) from study.error
    for sentence in outcome.details["warnings"]:
        warn(sentence, ConvergenceWarning)
    return WhatIf(outcome)


def _last_runs(result: Result) -> tuple[list[Outputs], bool]:
    """Some outputs of the answer, and whether they differ by seed, as far as those show."""
    last = result.history[result.history["error"].isna()].tail(PROBES)
    runs = [result.run(number).outputs or {} for number in last.index]
    checks = [run for run, phase in zip(runs, last["phase"], strict=True) if phase == "check"]
    return runs, len(checks) < 3 or not all(same_outputs(checks[0], run) for run in checks)


def _revalued(old: Parameter, new: Parameter) -> bool:
    """An array that only goes on for more steps has not changed."""
    if not (isinstance(old, Fixed) and isinstance(new, Fixed)):
        return False
    if isinstance(old.value, np.ndarray) and isinstance(new.value, np.ndarray) and old.value.ndim:
        return not np.array_equal(old.value, np.atleast_1d(new.value)[: len(old.value)])
    return old.describe() != new.describe()


def changed_since(problem: Problem, result: Result) -> str | None:
    """How the problem has changed since the calibration, in the ways that a what-if allows."""
    stored = result._source[0].problem()
    if stored is not None and stored[0]["steps"] != problem.steps:
        return "the problem has other steps than the result's"
    ours, theirs = (
        {n: k.describe() if isinstance(k, Fixed) else k.varies for n, k in kinds.items()}
        for kinds in (problem.parameters, result.parameters)
    )
    return None if ours == theirs else "the problem has other parameters than the result's"


@dataclass
class _Scenarios(Borrower):
    name = NAME

    problem: Problem
    result: Result
    draws: Draws
    changes: Sequence[Change]
    plan: Plan
    predict: Prediction
    title: str | None
    question: str
    notes: list[str]
    earlier: Earlier
    batch: int
    error: ProblemError | None = None

    @property
    def names(self) -> list[str]:
        """Of the arms."""
        return [FITTED, *(change.name for change in self.changes)]

    def settings(self) -> dict[str, Any]:
        return {"question": self.question, "earlier": self.earlier.entries}

    def vouch(self, store: Store, entry: Entry | None, recheck: Recheck) -> None:
        """No run of a calibration need reach the code that a scenario does."""
        if change := change_since(self.problem, self.result, store, recheck):
            raise ProblemError(
                f"The result is of another simulator than the problem's: {change}. Calibrate this "
                "one; or, to carry the fit over as it is, pass recheck=False."
            )
        studies = [stored for stored in store.calibrations() if stored.method == NAME]
        used = [s for s in studies if s == entry or s.id in self.earlier.entries]
        edited = any(provenance.edited_since(store, stored) for stored in used)
        kept = Earlier(store, self.question).kept(self.plan, entry)
        for name, runs in zip(self.names, kept, strict=True):
            if recheck.change(self.problem, runs, edited):
                store.set_aside(studies)
                self.earlier = Earlier(store, self.question)
                self.notes.append(
                    f"The simulator has changed for {name!r}, so no run of an earlier "
                    "what-if was used."
                )
                return

    def search(self, task: Task) -> Estimate:
        names, blocks = self.names, len(self.plan.seeds)
        runs = ScenarioRuns(task, self.problem, self.plan, names[1:], self.earlier)
        measures = Measures(self.problem, self.predict, blocks, len(names))
        for arm, batch, outputs in runs.batches(self.batch):
            try:
                measures.add(arm, batch, outputs)
            except ProblemError as error:  # finish, so that a mended prediction finds these runs
                self.error, said = error, f"In a run of {names[arm]!r}: {error}"
                details = {"made": runs.made, "error": said, "answer": ""}
                return Estimate(self.draws.best, details=details)
        return self._conclude(task, runs, measures)

    def _conclude(self, task: Task, runs: ScenarioRuns, measures: Measures) -> Estimate:
        problem, plan, draws, changes = self.problem, self.plan, self.draws, self.changes
        names, features = self.names, draws.features[plan.rows]
        estimates = Estimates(measures.values, plan.draw, features, names)
        failures = dict(remarks.failures(measures.values, names))
        if len(measures.lengths) > 1 and not problem.simulator.adapter:
            failures[
                f"Some runs ended after {min(measures.lengths)} of {max(measures.lengths)} steps, "
                "and the prediction has only the steps that they made. To carry them on, give the "
                "problem after_stop=."
            ] = True
        cautions = [*failures, *remarks.cautions(self.result, draws, plan, estimates, changes)]
        cautions += remarks.own_history(measures.values, measures.distances(), estimates)
        notes = remarks.notes(problem, draws, plan, estimates, changes)
        for sentence in [*cautions, *notes, *self.notes]:
            task.note(sentence)
        labels = step_labels(problem)
        labels = labels.astype(str) if labels.dtype.kind == "M" else labels
        details = {
            "answer": answer_digest(self.result),
            "predict": self.title or quantity_name(self.predict.rule, measures.read),
            "changes": {change.name: change.words() for change in changes},
            "starts": {c.name: labels[c.window.start] for c in changes if c.window},
            "draws": len(plan.rows),
            "saving": estimates.saving,
            "cautions": cautions,
            "warnings": [sentence for sentence, grave in failures.items() if grave],
            "runs": measures.values.size,
            "new_runs": runs.spent,
            "made": runs.made,
        }
        tables = {
            "what-if": estimates.table,
            "runs": measures.table(names, plan.draw, plan.seeds),
            "series": measures.series(names),
        }
        sites = measures.sites
        if sites is not None and np.isfinite(sites[~np.isnan(measures.values)]).all():
            tables["sites"] = by_site(sites, plan.draw, features, names, self.predict.sites)
        return Estimate(draws.best, tables=tables, details=details)
