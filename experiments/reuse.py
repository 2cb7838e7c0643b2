"""A tenth of the runs with ``reuse=``, against a fresh fit, after more data and a wider bound.

The old fit saw four fifths of the data, with runs no longer than that, and one bound on the wrong
side of the truth. ``python -m experiments.reuse loss|posterior [FOLDER [DATA SETS [NAME ...]]]``
"""

import sys
import tempfile
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import lfi
from lfi_models.suite import exact, harder, synthetic

BUDGET = 300
# The parameter whose upper bound was too low.
LOSSES = {
    "predators": (synthetic.predators, "attack"),
    "cascade": (synthetic.cascade, "review"),
    "age_groups": (synthetic.age_groups, "reporting"),
    "commuters": (harder.commuters, None),
    "brands": (harder.brands, None),
}
POSTERIORS = {
    "beds": "arrivals",
    "market": "trend",
    "compartments": "beta",
    "hidden_walk": "step",
    "rare_counts": "peak",
    "growth": "rate",
}


def before(problem: lfi.Problem, name: str | None) -> lfi.Problem:
    real = [n for n, kind in problem.parameters.items() if isinstance(kind, lfi.Real)]
    kind = problem.parameters[name := name or real[0]]
    high = kind.low + 0.9 * (np.max(problem.truth[name]) - kind.low)
    tight = lfi.Real(kind.low, high, log=kind.log, shape=kind.shape, varies=kind.varies)
    rows = round(0.8 * problem.steps)
    return problem.replace(
        parameters=problem.parameters | {name: tight},
        observed={key: values[:rows] for key, values in problem.observed.items()},
    )


def fits(
    problem: lfi.Problem, name: str | None, stem: Path, seed: int, callback=None
) -> dict[str, lfi.Result]:
    old = lfi.calibrate(before(problem, name), "auto", BUDGET, seed, store=f"{stem}-old.lfi")
    store = f"{stem}-fresh.lfi"
    return {
        "fresh": lfi.calibrate(problem, "auto", BUDGET, seed, store=store, callback=callback),
        "reuse": lfi.calibrate(problem, "auto", BUDGET // 10, seed, reuse=old),
        "tenth": lfi.calibrate(problem, "auto", BUDGET // 10, seed),
    }


def for_a_loss(name: str, seed: int, folder: Path) -> dict[str, float]:
    """Each answer's loss over the truth's; also the fresh fit's when it was first settled."""
    make, tight = LOSSES[name]
    problem = make()
    run = problem.run(problem.truth, 10**6 + seed)
    problem = problem.replace(observed={key: run[key] for key in problem.observed}, loss="mape")
    floor, rounds = lfi.score(problem, problem.truth), []
    found = fits(problem, tight, folder / f"{name}{seed}", seed, rounds.append)
    row = {way: lfi.score(problem, result.best) / floor for way, result in found.items()}
    if first := next((now for now in rounds if now.settled), None):
        row |= {"settled": lfi.score(problem, first.best) / floor, "after": first.runs}
    return row


def for_a_posterior(name: str, seed: int, folder: Path) -> dict[str, float]:
    """The means' errors in exact standard deviations, and the spreads' ratio."""
    case = getattr(exact, name)
    data = case.data(20 + seed)

    def simulate(params, seed, steps):
        return {key: np.asarray(v)[:steps] for key, v in case.simulate(params, seed).items()}

    problem = case.problem(data, truth=case.truth).replace(simulate=simulate)
    if not (path := folder / f"{name}{seed}.csv").exists():
        pd.DataFrame(case.posterior(data, 600)).to_csv(path, index=False)
    right, row = pd.read_csv(path), {}
    for way, result in fits(problem, POSTERIORS[name], folder / f"{name}{seed}", seed).items():
        if (found := result.posterior) is not None:
            row[f"{way} off"] = np.sqrt((((found.mean() - right.mean()) / right.std()) ** 2).mean())
            row[f"{way} width"] = np.exp(np.log(found.std() / right.std()).mean())
    return row


if __name__ == "__main__":
    warnings.simplefilter("ignore", lfi.LfiWarning)
    trial, names = {"loss": (for_a_loss, LOSSES), "posterior": (for_a_posterior, POSTERIORS)}[
        sys.argv[1]
    ]
    folder = Path(sys.argv[2] if sys.argv[2:] else tempfile.mkdtemp())
    seeds = range(int(sys.argv[3]) if sys.argv[3:] else 3)
    rows = {}
    for seed in seeds:
        for name in sys.argv[4:] or names:
            rows[name, seed] = trial(name, seed, folder)
            print(name, seed, pd.Series(rows[name, seed]).round(2).to_dict(), flush=True)
    table = pd.DataFrame(rows).T
    print(table.groupby(level=0, sort=False).median().round(2))
