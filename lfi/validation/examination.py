"""The order of a validation's checks, their shares of the budget, and what each leaves untested."""

from dataclasses import replace

import numpy as np
import pandas as pd

from ..calibrators import Calibrator, Estimate, Evaluation, Task
from ..calibrators.shared.cautions import TELLING_BITS, on_bounds
from ..data.timeline import label_text
from ..problem import Choice, Params, Problem
from ..problem.outputs import same_outputs
from ..report.verdict import NO_FORECAST, Finding, inflated, of_the_calibration, worst_first
from ..result import Result
from . import identification, individuals, nearby, predictive, remarks, replicative, sites
from .matched import Matched, plain_problem
from .misses import FALSE_ALARMS, Checks
from .reference import Reference
from .study import replicate
from .wording import describe, listed, table_of

# Shares of the budget. The forecast's fit gets what is left.
REPLICATIONS, SLOPES, MOST_SLOPES, BETTER = 0.27, 0.16, 0.35, 0.14
LAST_STEPS, VARYING = 0.11, 0.12
FIRST_RUNS, MOST_REPLICATIONS = 8, 300


class Examination:
    """The checks say what they could not test through ``task.note``, which is collected here."""

    def __init__(self, task: Task, problem: Problem, result: Result, best: Params) -> None:
        self._notes, self._task = task.notes, task.restrict(task.names)
        self._task.notes = []
        self._problem, self._result, self._best = problem, result, best
        self._findings: list[Finding] = []
        self._tables: dict[str, pd.DataFrame] = {}
        self._details: dict[str, object] = {}

    def run(self, method: Calibrator, holdout: float) -> Estimate:
        task, best, posterior = self._task, self._best, self._result.posterior
        runs = self._replicate()
        plain = plain_problem(self._problem, runs.replicates[0])
        self._check_individuals(runs)
        reference = self._reference(plain, runs)
        self._findings += of_the_calibration(self._result)
        if posterior is None:
            said_of_bounds = set(on_bounds(task, Estimate(best)))  # which the next line rewords
            self._findings = [f for f in self._findings if f.text not in said_of_bounds]
            self._findings += identification.on_bounds(task, best)
        else:
            self._findings += identification.by_posterior(task, posterior)
        if reference is not None:
            self._check_fit(reference)
            self._check_last_steps(reference)
        part = task.restrict(task.names, budget=self._share(VARYING, 12))
        self._findings += identification.fitting_noise(part, best, reference)
        spent = self._check_forecast(plain, runs, method, holdout)
        self._name_the_unseen()
        details = {"findings": worst_first(self._findings), "untested": task.notes}
        details |= {"runs": task.used + spent} | self._details
        order = ("misses", "checks", "outputs", "sites", "individuals", "tests", "forecast")
        tables = {name: self._tables[name] for name in order if name in self._tables}
        return Estimate(best, tables=tables, details=details)

    def _find(self, grade: str, text: str) -> None:
        self._findings.append(Finding(grade, text))

    def _share(self, share: float, least: int = 0) -> int:
        return min(max(int(share * self._task.budget), least), self._task.remaining)

    def _replicate(self) -> Evaluation:
        """A simulator without noise needs no more than the first few runs."""
        task, best = self._task, self._best
        seeds = task.seeds(1)
        first, second = (task.evaluate([best], seeds=seeds)[0] for _ in range(2))
        if first.ok == second.ok and same_outputs(first.outputs, second.outputs):
            self._find("good", "A seed reproduces its run.")
        else:
            self._find(
                "bad",
                "A seed does not reproduce its run: the simulator has other randomness. Draw all "
                "of it from the seed that is passed in, and keep no state between runs.",
            )
        wanted = min(self._share(REPLICATIONS, FIRST_RUNS), MOST_REPLICATIONS)
        (few,) = task.evaluate([best], FIRST_RUNS // 2)
        if len(few.replicates) == few.runs and _is_fixed(few):
            return few
        more = replicate(task, best, wanted - few.runs)
        if not few.ok:
            return more
        alike = few.vectors.shape[1:] == more.vectors.shape[1:]
        vectors = np.vstack([few.vectors, more.vectors]) if alike else more.vectors
        return replace(more, vectors=vectors, replicates=few.replicates + more.replicates)

    def _check_individuals(self, runs: Evaluation) -> None:
        objective = self._task.objective
        if not (names := [name for name in objective.individuals if name in objective.slices]):
            return
        if len(runs.replicates) < 2:
            self._task.note(f"The fit to {listed(names)}: too few runs succeeded.")
            return
        table = individuals.check_individuals(objective, runs.replicates, self._task.rng)
        self._findings += individuals.judge(table)
        self._tables["individuals"] = table.drop(columns="weight")
        self._task.note(
            f"In {listed(names)}: the given columns, how three or more columns go together, rows "
            "that were sampled in clusters, and whether other values would fit better."
        )

    def _reference(self, plain: Problem | None, runs: Evaluation) -> Reference | None:
        task, reference, objective = self._task, None, self._task.objective
        if plain is None and objective.individuals:
            return None
        if plain is None:
            task.note(
                "Where the model misses the data: no output gives an observed series of its name."
            )
        elif (matched := Matched(plain, plain is not self._problem, task.rng)).data is None:
            task.note("Where the model misses the data: there are too many values to check each.")
        elif len(rows := matched(runs)) < FIRST_RUNS // 2:
            task.note("Where the model misses the data: too few runs give every observed value.")
        else:
            reference, objective = Reference(matched, rows, task.rng), plain.objective
            tables = task.objective.individuals.keys() & task.objective.slices.keys()
            checked = objective.slices.keys() | tables
            if apart := [name for name in objective.targets if name not in checked]:
                task.note(f"The fit to {listed(apart)}: no output gives that, or its weight is 0.")
            runs = replace(runs, vectors=matched.points(runs))
        if runs.vectors.size:
            noisy = runs.vectors if reference is None else reference.reported()
            values = self._result.n_values or task.layout().size
            self._tables["outputs"] = replicative.by_output(objective, runs, noisy)
            if (table := sites.by_site(objective, noisy)) is not None:
                self._tables["sites"] = table
                self._findings += sites.judge(table)
            self._tables["tests"] = replicative.overall(objective, runs, noisy, values)
            self._findings += replicative.judge(self._tables["tests"]) if reference is None else []
        return reference

    def _check_fit(self, reference: Reference) -> None:
        """What slightly other parameters would mend is the search's error, and not the model's."""
        task, slopes = self._task, self._slopes(reference)
        refit, better = slopes.refit(reference) if slopes else None, None
        exact = all(residuals.negligible() for residuals in reference.residual_series)
        if slopes and refit and refit.suspect and not exact:
            better = nearby.better_fit(task, slopes, reference, self._share(BETTER))
            if better:
                self._findings.append(remarks.of_better_fit(task, self._best, better, reference))
            # Near the answer its own runs, which are more, show what that fit would leave.
            if better and (better.distance > nearby.GROSS or not reference.noisy):
                reference, refit = better.reference, slopes.refit(better.reference)
            if refit.far and not better:  # the slopes promised what no run could keep
                refit = None
        checks = Checks(reference, slopes, refit)
        self._tables["checks"], failures = checks.table(), checks.failures()
        self._details["distance"] = better.distance if better else refit and refit.gain**0.5
        if failures:
            told = describe(failures, reference)
            self._tables["misses"] = table_of(told)
            self._findings += remarks.of_misses(reference, failures, told, better is not None)
        else:
            where = "At that better fit, the" if better else "The"
            self._find(
                "good",
                f"{where} data could be one of the model's runs: it passes {checks.count} "
                f"check{'s' * (checks.count > 1)} of {', '.join(self._tables['checks'])}, of "
                f"which a right model fails any about {FALSE_ALARMS:.0%} of the time.",
            )
        self._tell_inflation({failure.residuals.series.name for failure in failures})
        for said in remarks.limits(reference, self._result.n_values or 0):
            task.note(said)
        if reference.died:
            self._notes.append(
                f"{reference.died} of {reference.died + len(reference.vectors)} runs came to under "
                "a tenth of the data. It is compared with the others."
            )

    def _slopes(self, reference: Reference) -> nearby.Slopes | None:
        task, point = self._task, self._result.posterior is None
        layout = nearby.movable(task, self._best, self._share(MOST_SLOPES) // 4)
        kinds, moved = task.space.parameters, layout.slices if layout else ()
        what = "Whether other values would fit " + ("as well or better" if point else "better")
        if choices := [name for name in task.names if isinstance(kinds[name], Choice)]:
            task.note(f"{what}, for {listed(choices)}: choices have no slopes.")
        if rest := [name for name in task.names if name not in moved and name not in choices]:
            task.note(f"{what}, for {listed(rest)}: raise the budget to 12 runs a value.")
        if layout is None:
            return None
        budget = max(self._share(SLOPES), min(8 * layout.size, self._share(MOST_SLOPES)))
        slopes = nearby.Slopes.measure(task, layout, reference, budget)
        self._findings += identification.by_slopes(task, slopes, reference) if point else []
        return slopes

    def _tell_inflation(self, missed: set[str]) -> None:
        """Variance inflation allows for a miss, and hides none from runs of one parameter set."""
        factors = inflated(self._result)
        if names := [name for name in factors if name in missed]:
            self._find(
                "care",
                f"The posterior was widened up to {max(factors[n] for n in names):.2g} times for "
                f"the misses in {listed(names)}. That allows for them, and does not mend them.",
            )
        if rest := [name for name in factors if name not in missed]:
            self._notes.append(
                f"The posterior was widened for errors in {listed(rest)}, which these checks "
                "cannot tell from chance."
            )

    def _check_last_steps(self, reference: Reference) -> None:
        task, result = self._task, self._result
        kinds, each = task.space.parameters, 2 * len(identification.LAST_STEPS)
        names = [name for name in task.varying("time") if not isinstance(kinds[name], Choice)]
        most = self._share(LAST_STEPS, each) // each
        if rest := names[most:]:
            task.note(f"Whether a lag hides a recent change in {listed(rest)}: raise the budget.")
        for name in names[:most]:
            if not (hidden := identification.hidden_steps(task, self._best, name, reference)):
                continue
            since = label_text(result.labels(task.steps), task.steps - hidden)
            said = f"would not yet show even a large change in {name} from {since} on"
            task.note(f"The last {hidden} steps of {name}: the data {said}.")
            if (task.space.steps or 0) <= task.steps:
                continue
            if "paths" in result.tables:
                self._find("good", f"The data {said}, but the forecast's band allows for one.")
            else:
                self._find(
                    "care",
                    f"The forecast may be far off: the data {said}, and this fit takes there to "
                    "be none. With no loss named, the band allows for one.",
                )

    def _check_forecast(
        self, plain: Problem | None, runs: Evaluation, method: Calibrator, share: float
    ) -> int:
        """Returns the runs that it spent, which are counted apart."""
        task, forecast, spent = self._task, None, 0
        if plain is None:
            why = "no output gives an observed series of its name."
            predictive.untested(task, "no series is fitted." if task.objective.individuals else why)
        else:
            holdout = predictive.Holdout(task, self._problem, plain, share, runs.replicates[0])
            forecast, spent = holdout.forecast(method), holdout.spent
        if forecast is None:
            self._findings.append(NO_FORECAST)
            return spent
        since = forecast.steps - (task.steps - forecast.steps) // 2
        changed = [
            name
            for name in task.varying("time")
            if np.ptp(task.space.parameters[name].to_unit(self._best[name])[since:], axis=0).any()
        ]
        self._tables["forecast"] = forecast.table
        self._findings += predictive.judge(forecast, changed)
        self._notes.append(forecast.note)
        return spent

    def _name_the_unseen(self) -> None:
        task = self._task
        if task.objective.summaries is not None:
            task.note("The series themselves: the checks of the fit saw only their summaries.")
        task.note(
            "Outputs that were not observed, conditions unlike the data's, and faults that the "
            "parameters can absorb, such as reports that are all a tenth too low."
        )


def _is_fixed(runs: Evaluation) -> bool:
    """Small counts can come out the same by chance."""
    first, *others = runs.replicates
    values = np.concatenate([np.nan_to_num(v).ravel() for v in first.values()])
    telling = (values % 1).any() or np.log2(1 + np.abs(np.diff(values))).sum() > TELLING_BITS
    return bool(telling) and all(same_outputs(first, run) for run in others)
