"""The experiments of Kim, Yun, Moon and Bae: recovery on ``wealth``, and their table on Korea."""

import itertools

import numpy as np
import pandas as pd
from sklearn.metrics import adjusted_rand_score

import lfi
from lfi_surrogates.clusters import cluster_agents

from .options import DEVICE, calibrate, compare, words
from .reference import korea, reference_file
from .tables import markdown


def compared(problem: lfi.Problem, methods: list[str], budget: int) -> lfi.Comparison:
    return compare(problem, methods, budget, seeds=5, checkpoints=1)


def recovery() -> None:
    found = compared(lfi.example("wealth", known="consumption"), ["dynamic", "random"], 600)
    print(found, "\nchange points:")
    for seed in range(5):
        print(" ", np.flatnonzero(np.diff(found.results["dynamic", seed].regimes["income"])) + 1)
    problem = lfi.example("wealth", known="income")
    found = compared(problem, ["heterogeneous", "random"], 100)
    answers = [found.results["heterogeneous", seed].best["consumption"] for seed in range(5)]
    print(
        found,
        "\nlargest error in consumption:",
        np.abs(answers - problem.truth["consumption"]).max(),
    )


def stability() -> None:
    table = lfi.read_table(reference_file("households_1991.csv"))
    problem = lfi.example("housing", households=table)
    print(calibrate(problem, "random", 5).cluster_profiles[["agents", "description"]].to_string())
    labels = [
        cluster_agents(problem.agent_features(), seed=seed, device=DEVICE or "cpu")
        for seed in range(5)
    ]
    scores = [adjusted_rand_score(a, b) for a, b in itertools.combinations(labels, 2)]
    print(
        f"adjusted Rand index between seeds: lowest {min(scores):.3f}, median "
        f"{np.median(scores):.3f}"
    )


def korean_table() -> None:
    problem = korea()
    found = compared(problem, ["random", "dynamic", "heterogeneous", "combined"], 1000)
    ours = {
        "uncalibrated": lfi.score(problem),
        **found.table["median"][::-1],
        "flat line": found.flat_line_loss,
    }
    paper = {"uncalibrated": 0.765, "dynamic": 0.281, "heterogeneous": 0.232, "combined": 0.219}
    print(markdown(pd.DataFrame({"lfi": ours, "paper": paper}).rename_axis("method")))


if __name__ == "__main__":
    words(__doc__)
    recovery()
    stability()
    korean_table()
