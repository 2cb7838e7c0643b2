"""Benchmark problems with known parameters. The data is one run of the truth.

Agents of one kind are interchangeable here, so they are counted rather than listed.
"""

from collections.abc import Callable

import numpy as np

import lfi

DATA_SEED = 7


def with_truth(simulate: Callable, parameters: dict, truth: dict, steps: int) -> lfi.Problem:
    observed = simulate(truth, DATA_SEED, steps)
    return lfi.Problem(simulate, parameters, observed, truth=truth, name=simulate.__name__[1:])


def _predators(params: dict, seed: int, steps: int) -> dict:
    rng = np.random.default_rng(seed)
    prey, hunters, land = 60_000, 15_000, 50_000
    counts = np.empty((steps, 2))
    for t in range(steps):
        for _ in range(2):
            room = max(0.0, 1 - prey / (params["capacity"] * land))
            eaten = rng.binomial(prey, -np.expm1(-params["attack"] * hunters / land / 2))
            born = rng.poisson(params["birth"] * prey * room / 2)
            hunters += rng.binomial(eaten, params["conversion"]) + rng.poisson(20)
            hunters -= rng.binomial(hunters, params["death"] / 2)
            prey += born - eaten + rng.poisson(20)
        counts[t] = prey, hunters
    return {"prey": counts[:, 0], "predators": counts[:, 1]}


def predators() -> lfi.Problem:
    """Prey and predators over four cycles: the loss has a basin for each wrong period."""
    parameters = {
        "birth": lfi.Real(0.1, 1.0),
        "attack": lfi.Real(0.2, 2.0),
        "conversion": lfi.Real(0.1, 0.8),
        "death": lfi.Real(0.05, 0.6),
        "capacity": lfi.Real(2, 40, log=True),
    }
    truth = {"birth": 0.42, "attack": 0.8, "conversion": 0.55, "death": 0.27, "capacity": 14.0}
    return with_truth(_predators, parameters, truth, 80)


def _cascade(params: dict, seed: int, steps: int) -> dict:
    rng = np.random.default_rng(seed)
    people, active = 200_000, 8_000
    counts = np.empty((steps, 2))
    for t in range(steps):
        pressure = (active / people + params["media"] - params["threshold"]) / params["spread"]
        willing = 1 / (1 + np.exp(-pressure))
        joined = rng.binomial(people - active, params["review"] * willing)
        active += joined - rng.binomial(active, params["fatigue"])
        counts[t] = active, joined
    return {"active": counts[:, 0], "joined": counts[:, 1]}


def cascade() -> lfi.Problem:
    """People join a protest once enough others have. The truth is just past the tipping point."""
    parameters = {
        "threshold": lfi.Real(0.15, 0.6),
        "spread": lfi.Real(0.03, 0.15),
        "media": lfi.Real(0, 0.1),
        "review": lfi.Real(0.05, 0.6),
        "fatigue": lfi.Real(0.02, 0.3),
    }
    truth = {"threshold": 0.295, "spread": 0.07, "media": 0.03, "review": 0.25, "fatigue": 0.12}
    return with_truth(_cascade, parameters, truth, 60)


def _age_groups(params: dict, seed: int, steps: int) -> dict:
    rng = np.random.default_rng(seed)
    people = np.array([4, 6, 6, 3]) * 100_000
    ill = np.array([20_000, 2_000, 4_000, 1_000])
    susceptible = people - ill
    table = np.empty((steps, 3, 4))
    for t in range(steps):
        cases = rng.binomial(susceptible, -np.expm1(-params["mixing"] @ (ill / people)))
        susceptible = susceptible - cases
        ill = ill + cases - rng.binomial(ill, params["recovery"])
        table[t] = cases, ill, rng.binomial(cases, params["reporting"])
    return {"ill": table[:, 1], "reported": table[:, 2]}


def age_groups() -> lfi.Problem:
    """An epidemic in four age groups: 24 parameters."""
    parameters = {
        "mixing": lfi.Real(0.01, 0.4, log=True, shape=(4, 4)),
        "recovery": lfi.Real(0.05, 0.4, shape=(4,)),
        "reporting": lfi.Real(0.1, 0.9, shape=(4,)),
    }
    mixing = [[22, 6, 4, 2], [5, 16, 8, 3], [3, 9, 12, 4], [2, 3, 6, 10]]
    truth = {
        "mixing": np.array(mixing) / 100,
        "recovery": np.array([0.25, 0.2, 0.16, 0.1]),
        "reporting": np.array([0.25, 0.4, 0.55, 0.8]),
    }
    return with_truth(_age_groups, parameters, truth, 40)
