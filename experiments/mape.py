"""The MAPE benchmark. Name the parts to run, or none for all; each prints its tables.

floor      100 runs, and six rounds of 64, against the loss of the true parameters
release    the first release's benchmark, on its data
peers      ES-MDA and DFO-LS at 200 runs, and auto on their blocks of time
longer     ES-MDA at 2,000 runs
scalar     methods that see only the loss
real       real series against a regression
hidden     the same on months that the fits did not see

With the word "stale", trials of earlier code are not made again.
"""

import warnings

import numpy as np
import pandas as pd

import lfi
from lfi.benchmark.statistics import by_method, ranks
from lfi_models.suite import SYNTHETIC

from .options import calibrate, words
from .peers import SETTINGS, best_settings
from .problems import BLOCKS, REAL, problem_for
from .regression import trend_and_season
from .tables import markdown
from .trials import HERE, Trial, run

FIRST = ["wealth", "epidemic", "predators", "cascade", "age_groups", "brands", "commuters"]
COMPARED = [*FIRST, "fishery", "migration", "warehouse", *REAL]
CHEAP = ["wealth", "cascade", "age_groups"]
NEAR = 1.25  # times the floor


def trials(names, method, budget, seeds, stale, settings="{}") -> pd.DataFrame:
    def planned(name):
        tuned = (method, budget) in SETTINGS
        own = best_settings(name, method, budget, stale) if tuned else settings
        return [Trial(name, method, budget, seed, own) for seed in range(seeds)]

    found = pd.concat([run(planned(name), stale) for name in names])
    return found.assign(problem=found["problem"].str.partition("/")[0])


def medians(found: pd.DataFrame, column: str = "loss") -> pd.Series:
    return found.groupby("problem", sort=False)[column].median()


def floor(stale):
    columns = {}
    plans = {"100 runs": (100, 5, "{}"), "6 × 64": (384, 3, '{"batch_size": 64}')}
    for title, (budget, seeds, settings) in plans.items():
        found = trials(SYNTHETIC, "auto", budget, seeds, stale, settings)
        ratios = (found["loss"] / found["floor"]).groupby(found["problem"], sort=False)
        columns |= {title: ratios.median(), f"{title}, worst": ratios.max()}
        print(f"{title}: {(ratios.obj <= NEAR).sum()} of {len(found)} within {NEAR} of the floor")
    print(markdown(pd.DataFrame(columns)))


def release(stale):
    then, columns = pd.read_csv(HERE / "released_losses.csv"), {}
    for budget in (100, 200):
        now = trials([*(f"{name}/first" for name in FIRST), *REAL], "auto", budget, 5, stale)
        columns[f"release, {budget}"] = medians(then[then["budget"] == budget])
        columns[f"auto, {budget}"] = medians(now)
    print(markdown(pd.DataFrame(columns).loc[FIRST + REAL]))


def peers(stale):
    """auto has the runs that the other parts gave it: half the peers' on a synthetic problem."""

    def auto(names, variant=""):
        budgets = {name: 200 if name in REAL else 100 for name in names}
        return pd.concat(trials([n + variant], "auto", b, 3, stale) for n, b in budgets.items())

    found = {"auto": auto(COMPARED)}
    found |= {m: trials(COMPARED, m, 200, 3, stale) for m in ("es-mda", "dfo-ls")}
    table = {"floor": medians(found["auto"], "floor")} | {m: medians(f) for m, f in found.items()}
    table["auto on blocks"] = medians(
        auto([name for name in COMPARED if name in BLOCKS], "/blocks")
    )
    print(markdown(pd.DataFrame(table).loc[COMPARED]))
    both = pd.concat(found.values()).assign(budget=200)
    for score in ("loss", "parameter_error"):
        print(markdown(ranks(by_method(both, score)).rename_axis(score)))


def longer(stale):
    table = {"auto, 100": medians(trials(CHEAP, "auto", 100, 3, stale))}
    table["es-mda, 2,000"] = medians(trials(CHEAP, "es-mda", 2000, 3, stale))
    print(markdown(pd.DataFrame(table)))


def scalar(stale):
    methods = ("auto", "cma", "genetic", "nsga2", "random")
    methods += ("optuna-cma", "optuna-tpe", "black-it", "optuna-gp")
    found = {m: medians(trials(CHEAP[:2], m, 100, 3, stale)) for m in methods}
    print(markdown(pd.DataFrame(found)))


def real(stale):
    found, rows = trials(REAL, "auto", 200, 5, stale), {}
    for name, values in medians(found, "n_values").astype(int).items():
        problem, period = problem_for(name, 0), 7 if name == "baltimore" else 12
        fit = trend_and_season(problem, values, period)
        rows[name] = {
            "values": str(values),
            "auto": medians(found)[name],
            "regression": problem.objective.vector_loss(fit[None])[0],
            "flat line": problem.objective.flat_line_loss(),
        }
    print(markdown(pd.DataFrame.from_dict(rows, orient="index").rename_axis("problem")))


def hidden(stale):
    rows = {
        name: pd.DataFrame(_hidden(problem_for(name, 0), seed) for seed in range(3)).median()
        for name in REAL[:2]
    }
    print(markdown(pd.DataFrame(rows).T.rename_axis("problem")))


def _hidden(problem: lfi.Problem, seed: int) -> dict[str, float]:
    """Fit without a random fifth of the months, and score on those alone."""
    gone = np.random.default_rng(seed).permutation(problem.steps) < round(problem.steps / 5)
    seen, unseen = (
        problem.replace(observed={k: np.where(gap, np.nan, v) for k, v in problem.observed.items()})
        for gap in (gone, ~gone)
    )
    result = calibrate(seen, budget=200, seed=seed)

    def regression(values: int) -> float:
        fit = trend_and_season(problem, values, 12, gone)[gone[problem.objective.step]]
        return unseen.objective.vector_loss(fit[None])[0]

    return {
        "auto, hidden": lfi.score(unseen, result.best),
        "regression, hidden": regression(result.n_values),
        "flat line, hidden": regression(len(problem.observed)),
    }


PARTS = {part.__name__: part for part in (floor, release, peers, longer, scalar, real, hidden)}

if __name__ == "__main__":
    warnings.simplefilter("ignore", lfi.LfiWarning)
    given = words(__doc__)
    if unknown := set(given) - {*PARTS, "stale"}:
        raise SystemExit(f"There is no part {min(unknown)!r}. Choose from {', '.join(PARTS)}.")
    for name in [word for word in given if word in PARTS] or PARTS:
        PARTS[name]("stale" in given)
