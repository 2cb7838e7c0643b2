"""The traders model on a device against the CPU: python -m experiments.gpu --device cuda"""

import time

import pandas as pd

import lfi
from lfi_models import traders

from .options import DEVICE, words
from .tables import markdown
from .throughput import seconds_a_run

ROUND, BUDGET = 50, 300


def measured(device: str) -> dict[str, float]:
    problem = traders.problem()
    a_round = ROUND * seconds_a_run(problem, ROUND, device)
    began = time.perf_counter()
    result = lfi.calibrate(problem, "bayes", BUDGET, device=device)
    whole = time.perf_counter() - began
    print(f"{device}, with networks for {result.details['networks']}:\n{result.intervals()}\n")
    return {f"s a round of {ROUND}": a_round, f"s for bayes, {BUDGET} runs": whole}


if __name__ == "__main__":
    words(__doc__)
    table = pd.DataFrame({name: measured(name) for name in dict.fromkeys(["cpu", DEVICE or "cpu"])})
    if table.shape[1] > 1:
        table["times as fast"] = table["cpu"] / table[DEVICE]
    print(markdown(table.rename_axis("")))
