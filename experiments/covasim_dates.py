"""Covasim's own dated results, fitted to its example data with no code to line them up.

The model starts a month before the data, which skips days near its end. Needs the package covasim.
"""

import warnings
from typing import Any

import lfi

from .options import calibrate, words
from .reference import reference_file

DATA = "covasim_example.csv"


def simulate(params: dict[str, float], seed: int, end_day: str = "2020-04-18") -> Any:
    import covasim as cv

    sim = cv.Sim(
        pop_size=20_000,
        start_day="2020-02-01",
        end_day=end_day,
        beta=params["beta"],
        rel_death_prob=params["rel_death_prob"],
        interventions=cv.test_num(daily_tests="data"),
        datafile=str(reference_file(DATA)),
        rand_seed=seed,
        verbose=0,
    )
    return sim.run().results


def main() -> None:
    budget = int(next(iter(words(__doc__)), 40))
    parameters = {"beta": lfi.Real(0.005, 0.025), "rel_death_prob": lfi.Real(0.5, 3)}
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lfi.DataWarning)  # of the days that the data skips
        problem = lfi.Problem(
            simulate, parameters, reference_file(DATA), loss="mae", weights={"new_tests": 0}
        )
    result = calibrate(problem, budget=budget)
    print(result)

    # Covasim lines the same file up by itself, which gives an independent check.
    run = problem.run(result.best, seed=1)
    ours = problem.objective.match("new_diagnoses", run)[problem.objective.seen["new_diagnoses"]]
    import covasim as cv

    results = simulate(result.best, 1)
    days = cv.day(
        list(cv.load_data(str(reference_file(DATA)), verbose=False).index), start_date="2020-02-01"
    )
    same = (ours == results["new_diagnoses"].values[days]).all()
    print(f"\nThe {len(ours)} rows meet the days that Covasim gives them: {same}")


if __name__ == "__main__":
    main()
