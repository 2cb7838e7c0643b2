"""Two benchmark problems that were written after the emulator's tuning had ended."""

import numpy as np
import pandas as pd

import lfi

from .synthetic import DATA_SEED, with_truth


def _brands(params: dict, seed: int, steps: int) -> dict:
    rng = np.random.default_rng(seed)
    users, goodwill = np.array([20_000, 50_000, 30_000]), 0.0
    table = np.empty((steps, 2, 3))
    for t in range(steps):
        goodwill += params["memory"] * (params["advertising"][t] - goodwill)
        utility = np.array([goodwill, *params["quality"]]) + params["herding"] * users / users.sum()
        leaving = rng.binomial(users, params["churn"])
        joining = rng.multinomial(leaving.sum(), np.exp(utility) / np.exp(utility).sum())
        users = users - leaving + joining
        table[t] = users, joining
    return {"users": table[:, 0], "new": table[:, 1]}


def brands() -> lfi.Problem:
    """Customers switch among three brands; one advertises in bursts, whose effect lags."""
    parameters = {
        "advertising": lfi.Real(0, 2, varies="time"),
        "memory": lfi.Real(0.05, 0.9),
        "quality": lfi.Real(-1, 2, shape=(2,)),
        "herding": lfi.Real(0, 3),
        "churn": lfi.Real(0.01, 0.3, log=True, shape=(3,)),
    }
    truth = {
        "advertising": np.repeat([0.3, 1.5, 0.6, 1.2], [9, 14, 16, 9]),
        "memory": 0.35,
        "quality": np.array([0.4, 0.8]),
        "herding": 1.1,
        "churn": np.array([0.12, 0.05, 0.08]),
    }
    return with_truth(_brands, parameters, truth, 48)


def _commuters(params: dict, seed: int, steps: int, agents: pd.DataFrame) -> dict:
    rng = np.random.default_rng(seed)
    distance, toll = agents["distance"].to_numpy(), np.repeat([0.0, 2.0, 1.0, 4.0], steps // 4)
    district = (distance > 8).astype(int) + (distance > 18)
    drives, expected = np.ones(len(agents), bool), 1.0
    drivers, delay = np.empty((steps, 3)), np.empty(steps)
    for t in range(steps):
        lead = (
            params["comfort"]
            - params["impatience"] * expected * distance / 10
            - toll[t] * params["thrift"]
        )
        rethinks = rng.random(len(agents)) < params["rethink"]
        drives = np.where(rethinks, rng.logistic(size=len(agents)) < lead, drives)
        delay[t] = 1 + 0.3 * (drives.sum() / (900 * params["lanes"])) ** 3
        expected += 0.4 * (delay[t] - expected)
        drivers[t] = np.bincount(district, drives)
    return {"drivers": drivers, "delay": delay}


def commuters() -> lfi.Problem:
    """Commuters from three districts choose car or train under changing tolls and congestion."""
    rng = np.random.default_rng(DATA_SEED)
    district = np.arange(6000) % 3
    agents = pd.DataFrame(
        {"distance": np.array([4.0, 13.0, 24.0])[district] + rng.uniform(-2, 2, 6000)}
    )
    parameters = {
        "comfort": lfi.Real(0, 6, varies="agent"),
        "thrift": lfi.Real(0, 1, varies="agent"),
        "impatience": lfi.Real(0.1, 2),
        "rethink": lfi.Real(0.05, 0.8),
        "lanes": lfi.Integer(2, 8),
    }
    truth = {
        "comfort": np.array([1.2, 2.6, 4.0])[district],
        "thrift": np.array([0.45, 0.3, 0.2])[district],
        "impatience": 0.8,
        "rethink": 0.3,
        "lanes": 4,
    }
    observed = _commuters(truth, DATA_SEED, 40, agents)
    return lfi.Problem(
        _commuters, parameters, observed, agents=agents, truth=truth, name="commuters"
    )
