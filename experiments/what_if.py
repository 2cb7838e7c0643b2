"""How often what_if's intervals hold an effect known in closed form, and what common seeds save.

python -m experiments.what_if coverage [data sets] [folder for stores]
python -m experiments.what_if seeds
"""

import sys
import warnings
from pathlib import Path

import numpy as np
import pandas as pd

import lfi

SEEN, STEPS = 40, 50


def ward(params, seed, steps):
    """Each patient stays another day by chance, and new ones arrive."""
    rng, beds = np.random.default_rng(seed), [10]
    for day in range(steps):
        arrivals = params["arrivals"] * params["open"][day]
        beds.append(rng.binomial(beds[-1], params["stay"]) + rng.poisson(arrivals))
    return {"y": beds[1:]}


def ward_mean(params):
    beds = [10.0]
    for share in params["open"]:
        beds.append(beds[-1] * params["stay"] + params["arrivals"] * share)
    return sum(beds[SEEN + 1 :])


def outbreak(params, seed, steps):
    """A branching process with imported cases."""
    rng, cases = np.random.default_rng(seed), [20]
    for day in range(steps):
        cases.append(
            rng.poisson(params["growth"] * params["open"][day] * cases[-1] + params["imports"])
        )
    return {"y": cases[1:]}


def outbreak_mean(params):
    cases = [20.0]
    for share in params["open"]:
        cases.append(params["growth"] * share * cases[-1] + params["imports"])
    return sum(cases[SEEN + 1 :])


MODELS = {
    "ward": (ward, ward_mean, {"stay": (0.5, 0.95), "arrivals": (1, 8)}),
    "outbreak": (outbreak, outbreak_mean, {"growth": (0.8, 1.08), "imports": (2, 12)}),
}


def coverage(count=30, folder=None):
    """Truths come from the prior, data from one run, and the posterior from the default method."""
    rows, later = [], np.arange(STEPS) >= SEEN
    for name, (simulate, mean, bounds) in MODELS.items():
        first, second = bounds
        scenarios = {
            "closure": lambda p: p | {"open": np.where(later, 0.6, 1.0)},
            first: lambda p, key=first: p | {key: 0.97 * p[key]},
            second: lambda p, key=second: p | {key: p[key] + 1},
        }
        fixed = {"open": np.ones(STEPS)}
        parameters = {key: lfi.Real(*ends) for key, ends in bounds.items()} | fixed
        for case in range(int(count)):
            rng = np.random.default_rng([case, len(name)])
            truth = {key: rng.uniform(*ends) for key, ends in bounds.items()} | fixed
            data = {"y": simulate(truth, int(rng.integers(2**31)), SEEN)["y"]}
            problem = lfi.Problem(simulate, parameters, data, steps=STEPS)
            store = folder and Path(folder) / f"{name}-{case}.lfi"
            result = lfi.calibrate(problem, budget=200, seed=case, store=store)
            found = lfi.what_if(
                problem, result, scenarios, f"sum(y[{SEEN}:])", 400, case, store=None
            )
            samples = [fixed | row for row in result.posterior[::8].to_dict("records")]
            for label, change in scenarios.items():
                row, effect = found.table.loc[label], mean(change(truth)) - mean(truth)
                ends = np.quantile([mean(change(p)) - mean(p) for p in samples], [0.05, 0.95])
                rows.append(
                    {
                        "model": name,
                        "scenario": label,
                        "held": row["low"] <= effect <= row["high"],
                        "held_without_runs": ends[0] <= effect <= ends[1],
                        "width": (row["high"] - row["low"]) / np.ptp(ends),
                    }
                )
    table = pd.DataFrame(rows)
    how = {"held": "mean", "held_without_runs": "mean", "width": "median"}
    print(table.groupby(["model", "scenario"]).agg(how).round(2), table.agg(how).round(3), sep="\n")


def seeds(pairs=60):
    """The variance of a change with independent seeds over that with common ones, at the truth."""
    questions = {
        "adoption": ("adverts", 1.2, 20, lambda outputs: outputs["users"][-1]),
        "wealth": ("income", 1.1, 25, lambda outputs: outputs["low"][-1]),
        "epidemic": ("beta", 0.9, 45, lambda outputs: outputs["cases"].sum()),
    }
    for name, (parameter, factor, start, predict) in questions.items():
        problem = lfi.example(name)
        truth, count = problem.truth, int(pairs)
        plain = np.array([predict(problem.run(truth, seed)) for seed in range(2 * count)])
        for first in (start, 0):
            path = truth[parameter] * np.where(np.arange(problem.steps) >= first, factor, 1)
            runs = [predict(problem.run(truth | {parameter: path}, seed)) for seed in range(count)]
            ratio = np.var(runs - plain[count:]) / np.var(runs - plain[:count])
            print(f"{name}: {parameter} times {factor} from step {first}: {ratio:.1f}")


if __name__ == "__main__":
    warnings.simplefilter("ignore", lfi.ConvergenceWarning)
    {"coverage": coverage, "seeds": seeds}[sys.argv[1]](*sys.argv[2:])
