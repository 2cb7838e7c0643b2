"""The wealth model's rules."""

from typing import Any

import numpy as np
import pandas as pd

from ..compiled import njit

SIDE = 10
WRAPPED = np.arange(-1, SIDE + 1) % SIDE  # a look-up is quicker than a remainder
MOVES = ((0, 0), (0, 1), (1, 0), (0, -1), (-1, 0))


def simulate(params: dict[str, Any], seed: int, steps: int, agents: pd.DataFrame) -> dict[str, Any]:
    """Mean wealth of the thirds that started lowest, in the middle and highest, and the Gini."""
    initial = agents["initial_wealth"].to_numpy(float)
    income = np.full(steps, params["income"], float)
    consumption = np.full(len(agents), params["consumption"], float)
    wealth = _run(np.random.default_rng(seed), initial.copy(), income, consumption)
    low, middle, high = np.array_split(np.argsort(initial, kind="stable"), 3)
    ranks = 2 * np.arange(1, len(agents) + 1) - len(agents) - 1
    return {
        "low": wealth[:, low].mean(axis=1),
        "middle": wealth[:, middle].mean(axis=1),
        "high": wealth[:, high].mean(axis=1),
        "gini": np.sort(wealth) @ ranks / np.maximum(len(agents) * wealth.sum(axis=1), 1e-9),
    }


@njit(cache=True, error_model="numpy")
def _run(
    rng: np.random.Generator, wealth: np.ndarray, income: np.ndarray, consumption: np.ndarray
) -> np.ndarray:
    count = wealth.size
    x, y = rng.integers(0, SIDE, count), rng.integers(0, SIDE, count)
    heads = np.zeros((SIDE, SIDE), np.int64)
    for i in range(count):
        heads[x[i], y[i]] += 1
    history = np.empty((income.size, count))
    for t in range(income.size):
        harvest = (0.5 + rng.random((SIDE, SIDE))) * count / SIDE**2
        first = int(rng.random() * count)
        for turn in range(count):
            i = first + turn - (count if first + turn >= count else 0)
            heads[x[i], y[i]] -= 1
            most, to_x, to_y = -1.0, x[i], y[i]
            for dx, dy in MOVES:
                cx, cy = WRAPPED[x[i] + dx + 1], WRAPPED[y[i] + dy + 1]
                share = harvest[cx, cy] / (heads[cx, cy] + 1)
                if share > most:
                    most, to_x, to_y = share, cx, cy
            x[i], y[i] = to_x, to_y
            heads[to_x, to_y] += 1
        for i in range(count):
            share = harvest[x[i], y[i]] / heads[x[i], y[i]]
            wealth[i] = max(0.0, wealth[i] + (income[t] - consumption[i]) * share)
        history[t] = wealth
    return history
