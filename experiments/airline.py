"""Decomposition and genetic calibration on the airline model."""

import pandas as pd

import lfi
from lfi.calibrators import Genetic
from lfi_models import airline

from .options import calibrate, compare, words
from .tables import markdown
from .trials import OUTPUT

SEEDS = range(5)


def decomposition(budget: int = 600) -> None:
    found = compare(lfi.example("airline"), ["meta", "nsga2", "auto"], budget, SEEDS, checkpoints=1)
    print(found, flush=True)
    rows = []
    for fault in (None, "arrivals", "business"):
        for seed in SEEDS:
            result = (
                calibrate(lfi.example("airline", fault=fault), "meta", budget, seed)
                if fault
                else found.results["meta", seed]
            )
            rows.append(
                {
                    "fault": fault or "none",
                    "blamed": ", ".join(result.details["at_fault"]) or "nothing",
                }
                | dict(result.verdicts["statistic"])
                | {"agent runs": result.details["agent_runs"]}
            )
    print(markdown(pd.DataFrame(rows).set_index("fault")), flush=True)


def genetic(budget: int = 1500) -> None:
    OUTPUT.mkdir(exist_ok=True)
    for name, groups in (("analyst", airline.ANALYST_GROUPS), ("demand", airline.DEMAND_GROUPS)):
        problem = lfi.example(f"airline_{name}")
        found = compare(problem, [Genetic(groups=groups), "auto"], budget, SEEDS, checkpoints=1)
        print(f"{name}: start {lfi.score(problem):.5g}\n{found}")
        print(found.results["genetic", 0].tables["operators"])
        found.results["genetic", 0].plot(OUTPUT / f"{name}-generations.png", "generations")
        if name == "analyst":
            revenue = airline.benchmarks()
            gap = (-found.table["median"] - revenue["base case"]) / (
                revenue["psychic"] - revenue["base case"]
            )
            print(revenue, "\nshare of the gap closed:", gap.round(2).to_dict(), flush=True)


if __name__ == "__main__":
    words(__doc__)
    genetic()
    decomposition()
