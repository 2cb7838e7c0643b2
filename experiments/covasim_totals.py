"""Covasim's tutorial task by the default method: the bands of the totals, against the data's.

Usage: python -m experiments.covasim_totals [BUDGET [SEED]]. Needs the package covasim.
"""

import warnings

import numpy as np

import lfi

from .covasim_dates import DATA, simulate
from .options import calibrate, words
from .reference import reference_file
from .trials import OUTPUT

SERIES = ("new_diagnoses", "new_deaths")


def reported(params: dict[str, float], seed: int) -> dict:
    results = simulate(params, seed, end_day="2020-04-11")
    return {"date": results["date"]} | {name: results[name].values for name in SERIES}


def main(budget: int = 300, seed: int = 0) -> None:
    data = lfi.read_table(reference_file(DATA), columns=["date", *SERIES])
    parameters = {"beta": lfi.Real(0.005, 0.2), "rel_death_prob": lfi.Real(0.5, 3)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lfi.DataWarning)  # of the days that the data skips
        problem = lfi.Problem(reported, parameters, data[data["date"] <= "2020-04-11"])
    OUTPUT.mkdir(exist_ok=True)
    result = calibrate(problem, budget=budget, seed=seed, store=OUTPUT / f"covasim-{seed}.lfi")
    print(result)

    draws = result.posterior.sample(60, random_state=0).to_dict("records")
    runs = [problem.run(params, 10**6 + number) for number, params in enumerate(draws)]
    for name in SERIES:
        seen = problem.objective.seen[name]
        totals = [problem.objective.match(name, run)[seen].sum() for run in runs]
        band = np.quantile(totals, [0.05, 0.5, 0.95]).round()
        print(name, "in the data:", np.nansum(problem.observed[name]), "5, 50, 95%:", band)


if __name__ == "__main__":
    main(*map(int, words(__doc__)))
