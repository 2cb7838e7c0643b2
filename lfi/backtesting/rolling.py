"""Fitting and forecasting at one origin after another."""

from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from .. import calibrators
from ..calibration import calibrate
from ..calibrators import Calibrator, Estimate, Evaluation, Task
from ..calibrators.interface.base import STUDY
from ..data.observed import Observed
from ..data.timeline import label_text
from ..errors import ProblemError, must_be, one_of, whole_number
from ..forecasting.baselines import calendar_season
from ..problem import Problem
from ..result import Result, answer_digest, as_fitted, change_since, method_of
from ..store.recheck import Borrower, Recheck
from ..store.settings import method_name
from ..store.store import Entry, Store
from .origins import fitted_series, moments, plan, row_labels, up_to
from .outcome import Backtest, on_log_scale
from .runs import Pool
from .scoring import Scorer
from .summary import UNITS, in_words, summaries
from .vintages import Vintages

USUAL_BUDGET = 300  # of the first origin's fit, where no result says
# A later origin's runs over the first's. Paths need more, as new data ties new values.
LATER, LATER_WITH_PATHS = 0.25, 0.5
FEWEST_RUNS = 12  # at a later origin


def backtest(
    problem: Problem,
    result: Result | None = None,
    budget: int | None = None,
    *,
    origins: int | Sequence[Any] | None = None,
    horizon: int | None = None,
    season: int | None = None,
    method: str | Calibrator | None = None,
    scale: str = "plain",
    as_known: Any = None,
    **running: Any,
) -> Backtest:
    """Forecast from earlier ends of the data, and score that beside forecasts without a model.

    Each origin is fitted to the data up to it alone, and goes on from the runs of those before.

    Args:
        result: A calibration of the problem. Its method, budget, seed and store are the defaults,
            and its runs are used where an origin asks for much the same point.
        budget: The most runs in all. By default the first origin has the result's, or 300, and
            each later one a quarter as many, or half with by-time parameters.
        origins: How many, spread over the data's second half (by default 4); or a list of the
            labels of their last rows.
        horizon: How many rows to forecast from each; by default an eighth of the data.
        season: The rows in a season, for the seasonal baseline. By default dates give it, or it is
            sought in the data up to each origin.
        scale: With ``"log"``, forecasts of log(1 + value) are scored, so that small and large
            series count alike. With a store, the other scale then costs no runs.
        as_known: A path or table with the data's columns and ``as_of``, the time from which a row
            had that value. Each origin then has the data as it was known.
        running: ``seed``, ``workers``, ``store`` and the like, as for :func:`lfi.calibrate`.
    """
    if not isinstance(problem, Problem):
        raise must_be("problem", "an lfi.Problem", problem)
    if not isinstance(result, Result | None):
        raise must_be("result", "what lfi.calibrate or lfi.load gave, or None", result)
    if "start" in running:
        raise ProblemError("A backtest takes no start=, which might have seen the later data.")
    if result is not None:
        if list(result.parameters) != list(problem.parameters) or result.method.startswith(STUDY):
            raise ProblemError("The result is no calibration of this problem's parameters.")
        problem = as_fitted(problem, result)
        running = {"store": result.store, "seed": result.seed} | running
    one_of("scale", scale, UNITS)
    if scale == "log" and any((values < 0).any() for values in fitted_series(problem).values()):
        raise ProblemError("The data has negative values, so it has no log scale.")
    cuts, horizon = plan(problem, origins, horizon)
    season = None if season is None else whole_number("season", season, 2)
    study = _Rolling(problem, result, _method(method, result), cuts, horizon, season, budget)
    if as_known is not None:
        study.as_known(Vintages(problem, as_known), moments(problem, origins, cuts))
    study.seed = whole_number("seed", running.get("seed", 0), 0)
    outcome = calibrate(problem, study, study.budget, **running)
    return Backtest(on_log_scale(outcome) if scale == "log" else outcome, problem)


def _method(method: str | Calibrator | None, result: Result | None) -> Calibrator:
    if method is not None or result is None:
        return calibrators.get("auto" if method is None else method)
    return method_of(result)


class _Rolling(Borrower):
    name = STUDY + "backtest"

    def __init__(
        self,
        problem: Problem,
        result: Result | None,
        method: Calibrator,
        cuts: list[int],
        horizon: int,
        season: int | None,
        budget: int | None,
    ) -> None:
        self._problem, self._result, self._method = problem, result, method
        self._cuts, self._horizon, self._season, self.seed = cuts, horizon, season, 0
        self._by_time = any(kind.by_time for kind in problem.parameters.values())
        later = LATER_WITH_PATHS if self._by_time else LATER
        self._shares = np.array([1, *[later] * (len(cuts) - 1)])
        least = int(np.ceil(FEWEST_RUNS / later * self._shares.sum())) + 1
        first = result.details.get("update", {}).get("first_budget", result.budget) if result else 0
        usual = int((first or USUAL_BUDGET) * self._shares.sum())
        self.budget = max(usual, least) if budget is None else whole_number("budget", budget, least)
        self._answer = {"answer": answer_digest(result)} if result else {}
        self._changed: str | None = None
        self._vintages: dict[int, Observed] = {}
        self._sources: dict[str, Any] = dict(self._answer)  # what else its identity has

    def as_known(self, vintages: Vintages, moments: list[float]) -> None:
        self._vintages = dict(zip(self._cuts, map(vintages.at, moments), strict=True))
        self._sources["as_known"] = [vintages.digest, moments]

    def vouch(self, store: Store, entry: Entry | None, recheck: Recheck) -> None:
        if self._result and not self._by_time:
            self._changed = change_since(self._problem, self._result, store, recheck)

    def settings(self) -> dict[str, Any]:
        design = {"origins": self._cuts, "horizon": self._horizon, "season": self._season}
        return design | {"method": self._method, "budget": self.budget} | self._sources

    def check(self, task: Task) -> None:
        past = self._past(self._cuts[0])
        self._method.check(Task(past, None, int(self.budget / self._shares.sum()), task.rng))

    def _past(self, cut: int) -> Problem:
        names = list(fitted_series(self._problem))
        return up_to(self._problem, cut, names, data=self._vintages.get(cut))

    def search(self, task: Task) -> Estimate:
        pool, labels = Pool(task, self._stored(task)), row_labels(self._problem)
        scorer = Scorer(self._problem, self._horizon, self._season or calendar_season(labels))
        budgets = (task.remaining * self._shares / self._shares.sum()).astype(int)
        fits = []
        for number, (cut, budget) in enumerate(zip(self._cuts, budgets.tolist(), strict=True)):
            past = self._past(cut)
            # A calibration with this seed drew its first round alike, and before it saw any data.
            rng = np.random.default_rng([self.seed, number])
            before = pool.spent, pool.reused
            forecast, estimate = pool.forecast(past, self._method, budget, self._horizon, rng)
            about = {
                "method": estimate.details.get("chosen", method_name(self._method)),
                "cautions": " ".join([*estimate.details.get("cautions", ()), *forecast.cautions]),
            }
            scorer.add(cut, forecast.paths, past.observed)
            runs = {"new_runs": pool.spent - before[0], "stored_runs": pool.reused - before[1]}
            fits.append({"origin": cut - 1} | runs | about)
        if not scorer.parts:
            raise ProblemError("No origin has a forecast of a value that was observed after it.")
        self._remark(task, scorer)
        tables = {"scores": pd.concat(scorer.parts, ignore_index=True), "fits": pd.DataFrame(fits)}
        tables |= {"totals": pd.concat(scorer.totals, ignore_index=True)} if scorer.totals else {}
        for table in tables.values():  # for readers of the store, who have no problem at hand
            table.insert(1, "origin_label", [label_text(labels, row) for row in table["origin"]])
        tables |= summaries(tables["scores"])
        details = in_words(tables["scores"], tables["fits"], self._horizon)
        details["said"] += task.notes
        details |= {"horizon": self._horizon, "reused": pool.reused} | self._answer
        return Estimate(task.start, tables=tables, details=details)

    def _stored(self, task: Task) -> list[Evaluation]:
        """The result's runs, unless they are of another model."""
        result = self._result
        if self._changed:
            task.note("A run of the result did not repeat, so none of its runs was used.")
        if result is None or self._by_time or self._changed or not result.runs:
            task.evaluate([task.start])
            return []
        task.seeds(result.runs)  # new runs must not share their seeds with those
        runs = {number: result.run(number) for number in result.history.index}
        first = next(iter(runs.values()))  # a store forgets a study that has no run of its own
        task.evaluate([first.params], seeds=[first.seed])
        # Failed ones too, or they would seem rarer than they are.
        return [
            Evaluation(run.params, runs=1, number=-1 - number, replicates=(run.outputs,))
            if run.outputs and run.error is None
            else Evaluation(run.params, runs=1, number=-1 - number)
            for number, run in runs.items()
        ]

    def _remark(self, task: Task, scorer: Scorer) -> None:
        data = self._problem.objective.observed
        if self._vintages:
            task.note("Each origin had the data as it was known then, and is scored on the latest.")
        if seasons := sorted(scorer.seasons - {1}):
            rows = str(seasons[0]) if len(seasons) == 1 else f"{seasons[0]} to {seasons[-1]}"
            task.note(f"The seasonal baseline has a season of {rows} rows.")
        if self._season and scorer.seasons != {self._season}:
            task.note(
                f"Some origins have too few rows for season={self._season}, so one was sought."
            )
        if 1 in scorer.seasons:
            task.note(
                "Where no season was found, the seasonal baseline repeats the last value or its "
                "latest change."
            )
        if apart := [n for n in self._problem.objective.fitted_names if n not in data.series]:
            names = ", ".join(map(repr, apart[:5]))
            task.note(
                f"Left out of every fit, as it has no time and may tell of later rows: {names}."
            )
        if scorer.skipped:
            names = ", ".join(map(repr, list(scorer.skipped)[:5]))
            task.note(f"Not scored at some origins, where there was no forecast of it: {names}.")
