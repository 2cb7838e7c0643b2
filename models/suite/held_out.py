"""Three benchmark problems that were written after the emulator's tuning had ended."""

import numpy as np

import lfi

from .synthetic import with_truth


def _fishery(params: dict, seed: int, steps: int) -> dict:
    rng = np.random.default_rng(seed)
    fish, boats, table = round(0.9 * params["capacity"]), 3000, np.empty((steps, 2))
    for t in range(steps):
        caught = rng.binomial(fish, -np.expm1(-params["skill"] * boats / 10_000))
        born = rng.poisson(params["growth"] * fish * max(1 - fish / params["capacity"], 0) + 100)
        fish += born - caught
        joining = rng.poisson(params["entry"] * caught / 10 + 10)
        boats += joining - rng.binomial(boats, params["exit"])
        table[t] = caught, boats
    return {"catch": table[:, 0], "boats": table[:, 1]}


def fishery() -> lfi.Problem:
    """Boats follow the catch into boom and bust. The stock is unseen, so its size trades off
    against the boats' skill."""
    parameters = {
        "growth": lfi.Real(0.05, 0.8),
        "capacity": lfi.Real(2e5, 5e6, log=True),
        "skill": lfi.Real(0.02, 0.5, log=True),
        "entry": lfi.Real(0.05, 0.8),
        "exit": lfi.Real(0.02, 0.3),
    }
    truth = {"growth": 0.22, "capacity": 1.6e6, "skill": 0.06, "entry": 0.45, "exit": 0.08}
    return with_truth(_fishery, parameters, truth, 60)


def _migration(params: dict, seed: int, steps: int) -> dict:
    rng = np.random.default_rng(seed)
    people, places = np.array([9, 2, 5, 1, 3, 7]) * 50_000, np.array([0, 1, 1.5, 3, 4, 4.5])
    apart, table = np.abs(places[:, None] - places), np.empty((steps, 2, 6))
    for t in range(steps):
        pull = params["appeal"] - params["crowding"] * np.log1p(people / 100_000)
        odds = np.exp(pull - params["distance"] * apart) * (apart > 0)
        leaving = rng.binomial(people, params["mobility"])
        arrivals = rng.multinomial(leaving, odds / odds.sum(axis=1, keepdims=True)).sum(axis=0)
        people = people - leaving + arrivals + rng.poisson(params["growth"] * people)
        table[t] = people, arrivals
    return {"people": table[:, 0], "arrivals": table[:, 1]}


def migration() -> lfi.Problem:
    """People move among six towns along a road: 20 parameters."""
    parameters = {
        "appeal": lfi.Real(-1, 1, shape=(6,)),
        "mobility": lfi.Real(0.01, 0.2, shape=(6,)),
        "growth": lfi.Real(0, 0.03, shape=(6,)),
        "crowding": lfi.Real(0, 2),
        "distance": lfi.Real(0, 1.5),
    }
    truth = {
        "appeal": np.array([-0.4, 0.5, 0.0, 0.7, -0.2, 0.2]),
        "mobility": np.array([0.08, 0.04, 0.11, 0.03, 0.14, 0.06]),
        "growth": np.array([0.004, 0.02, 0.01, 0.025, 0.008, 0.012]),
        "crowding": 0.6,
        "distance": 0.45,
    }
    return with_truth(_migration, parameters, truth, 25)


def _warehouse(params: dict, seed: int, steps: int) -> dict:
    rng = np.random.default_rng(seed)
    stock, coming, expected, table = 30_000, 25_000, 8000.0, np.empty((steps, 2))
    for t in range(steps):
        arrived = rng.binomial(coming, params["delivery"])
        sold = min(rng.poisson(params["demand"][t]), stock + arrived)
        stock, expected = stock + arrived - sold, expected + params["memory"] * (sold - expected)
        gap = params["cover"] * expected - stock
        coming += rng.poisson(max(expected + params["haste"] * gap, 100)) - arrived
        table[t] = stock, arrived
    return {"stock": table[:, 0], "deliveries": table[:, 1]}


def warehouse() -> lfi.Problem:
    """Unseen demand changes three times, and the orders that follow it overshoot."""
    parameters = {
        "demand": lfi.Real(3000, 15_000, varies="time"),
        "delivery": lfi.Real(0.1, 0.8),
        "memory": lfi.Real(0.05, 0.7),
        "cover": lfi.Real(2, 8),
        "haste": lfi.Real(0.02, 0.4),
    }
    truth = {
        "demand": np.repeat([8000.0, 10_500, 7000, 9000], [11, 16, 13, 12]),
        "delivery": 0.35,
        "memory": 0.2,
        "cover": 4.0,
        "haste": 0.12,
    }
    return with_truth(_warehouse, parameters, truth, 52)
