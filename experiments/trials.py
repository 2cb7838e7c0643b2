"""Calibrations for the MAPE benchmark, each kept as a line of JSON so that the work resumes.

Usage: python -m experiments.trials METHOD[,METHOD...] BUDGET[,BUDGET...] [PROBLEM...]
"""

import json
import sys
import warnings
from pathlib import Path

import pandas as pd

import lfi

from .options import calibrate, words
from .peers import PEERS
from .problems import PROBLEMS, available

OUTPUT = Path(__file__).parent / "output"
TRIALS = OUTPUT / "trials.jsonl"
SEEDS = range(5)
KEY = ["problem", "method", "budget", "seed"]


def finished() -> pd.DataFrame:
    lines = TRIALS.read_text().splitlines() if TRIALS.exists() else []
    return pd.DataFrame(map(json.loads, lines)) if lines else pd.DataFrame(columns=KEY)


def trial(problem: lfi.Problem, blocks: int, method: str, budget: int, seed: int) -> dict:
    if method in PEERS:  # lfi's final check is not charged to a peer
        result = calibrate(problem, PEERS[method](blocks), budget + 1, seed, check_runs=1)
    else:
        result = calibrate(problem, method, budget, seed)
    return {"mape": lfi.score(problem, result.best), "values": result.n_values}


def run(methods: list[str], budgets: list[int], names: list[str]) -> None:
    OUTPUT.mkdir(exist_ok=True)
    for name in names:
        make, blocks = PROBLEMS[name]
        problem = make().replace(loss="mape")
        calibrate(problem, "auto", 20)  # compiles the model and finds the clusters
        for key in [(name, m, b, s) for m in methods for b in budgets for s in SEEDS]:
            if key in set(finished()[KEY].itertuples(index=False, name=None)):
                continue
            row = dict(zip(KEY, key, strict=True)) | trial(problem, blocks, *key[1:])
            print(row, file=sys.stderr)
            with TRIALS.open("a") as file:
                file.write(json.dumps(row) + "\n")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    methods, budgets, *names = words(__doc__)
    run(methods.split(","), [int(b) for b in budgets.split(",")], names or available())
