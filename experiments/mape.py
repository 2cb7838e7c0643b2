"""The MAPE benchmark. Name the parts to run, or none for all; each prints its tables.

floor      50 and 100 runs, and six rounds of 64, against the loss of the true parameters
peers      ES-MDA, DFO-LS and the papers' methods at 200 runs, and auto on the peers' blocks of time
papers     the same on `wealth` alone, where all six methods are ranked
scalar     methods that see only the loss
real       real series against a regression
hidden     the same on months that the fits did not see

With the word "stale", trials of earlier code are not made again. Names of problems confine `peers`.
"""

import functools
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
from .trials import Trial, run

COMPARED = ["wealth", "epidemic", "predators", "cascade", "age_groups", "brands", "commuters"]
COMPARED += ["fishery", "migration", "warehouse"]
SEEDS = 10  # with which `compare`'s test can tell up to six methods apart
CHEAP = ["wealth", "cascade"]
NEAR = 1.25  # times the floor


def trials(names, method, budget, seeds, stale, settings="{}") -> pd.DataFrame:
    def planned(name):
        tuned = (method, budget) in SETTINGS
        chosen = best_settings(name, method, budget, stale) if tuned else settings
        return [Trial(name, method, budget, seed, chosen) for seed in range(seeds)]

    rows = pd.concat([run(planned(name), stale) for name in names])
    return rows.assign(problem=rows["problem"].str.partition("/")[0])


def medians(rows: pd.DataFrame, column: str = "loss") -> pd.Series:
    return rows.groupby("problem", sort=False)[column].median()


def floor(stale):
    columns = {}
    plans = {"50 runs": (50, "{}"), "100 runs": (100, "{}"), "6 × 64": (384, '{"batch_size": 64}')}
    for title, (budget, settings) in plans.items():
        rows = trials(SYNTHETIC, "auto", budget, SEEDS, stale, settings)
        ratios = (rows["loss"] / rows["floor"]).groupby(rows["problem"], sort=False)
        columns |= {title: ratios.median(), f"{title}, worst": ratios.max()}
        print(f"{title}: {(ratios.obj <= NEAR).sum()} of {len(rows)} within {NEAR} of the floor")
    print(markdown(pd.DataFrame(columns), 2))


def peers(stale, names=COMPARED):
    """auto has half of the others' runs. Only methods that ran on every problem are ranked."""
    made = {"auto": trials(names, "auto", 100, SEEDS, stale)}
    made |= {m: trials(names, m, 200, SEEDS, stale) for m in ("es-mda", "dfo-ls", "combined")}
    if by_time := [name for name in names if name in BLOCKS]:  # else combined is heterogeneous
        made |= {m: trials(by_time, m, 200, SEEDS, stale) for m in ("dynamic", "heterogeneous")}
    table = {"floor": medians(made["auto"], "floor")} | {m: medians(t) for m, t in made.items()}
    if by_time:
        on_blocks = [f"{name}/blocks" for name in by_time]
        table["auto on blocks"] = medians(trials(on_blocks, "auto", 100, SEEDS, stale))
    print(markdown(pd.DataFrame(table).loc[names]))
    complete = [rows for rows in made.values() if len(rows) == len(made["auto"])]
    paired = pd.concat(complete).assign(budget=0)  # in spite of their unequal budgets
    for score in ("loss", "parameter_error"):
        print(markdown(ranks(by_method(paired, score)).rename_axis(score)))


def papers(stale):
    """`wealth` is their own test, with values that vary by time and by agent."""
    peers(stale, ["wealth"])


def scalar(stale):
    methods = ("cma", "genetic", "nsga2", "random", "optuna-cma", "optuna-tpe")
    table = {m: medians(trials(CHEAP, m, 100, SEEDS, stale)) for m in methods}
    print(markdown(pd.DataFrame(table)))


def real(stale):
    made, rows = trials(REAL, "auto", 200, 5, stale), {}
    for name, values in medians(made, "n_values").astype(int).items():
        problem, period = problem_for(name, 0), 7 if name == "baltimore" else 12
        fit = trend_and_season(problem, values, period)
        rows[name] = {
            "values": str(values),
            "auto": medians(made)[name],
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


PARTS = {part.__name__: part for part in (floor, peers, papers, scalar, real, hidden)}

if __name__ == "__main__":
    warnings.simplefilter("ignore", lfi.LfiWarning)
    given = words(__doc__)
    if unknown := set(given) - {*PARTS, *COMPARED, "stale"}:
        raise SystemExit(f"There is no part {min(unknown)!r}. Choose from {', '.join(PARTS)}.")
    if names := [word for word in given if word in COMPARED]:
        PARTS["peers"] = functools.partial(peers, names=names)
    for name in [word for word in given if word in PARTS] or PARTS:
        PARTS[name]("stale" in given)
