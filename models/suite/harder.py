"""Problems that are hard in few runs: correlated parameters, many values, paths and clusters."""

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


def _seir(params: dict, seed: int, steps: int) -> dict:
    rng = np.random.default_rng(seed)
    people = 1_000_000
    exposed = ill = round(params["seeded"])
    susceptible, reported = people - 2 * ill, np.empty(steps)
    for t in range(steps):
        caught = rng.binomial(susceptible, -np.expm1(-params["beta"] * ill / people))
        onsets = rng.binomial(exposed, params["onset"])
        susceptible, exposed = susceptible - caught, exposed + caught - onsets
        ill += onsets - rng.binomial(ill, params["recovery"])
        reported[t] = rng.binomial(onsets, params["reporting"])
    return {"reported": reported}


def seir() -> lfi.Problem:
    """One epidemic curve: its five parameters trade off along a long, curved valley."""
    parameters = {
        "beta": lfi.Real(0.1, 1.5),
        "onset": lfi.Real(0.05, 0.8),
        "recovery": lfi.Real(0.05, 0.6),
        "reporting": lfi.Real(0.05, 1),
        "seeded": lfi.Real(100, 10_000, log=True),
    }
    truth = {"beta": 0.55, "onset": 0.25, "recovery": 0.2, "reporting": 0.4, "seeded": 1500}
    return with_truth(_seir, parameters, truth, 90)


def sharp() -> lfi.Problem:
    """An epidemic that peaks within days. In most of its wide bounds it dies out or explodes."""
    parameters = {
        "beta": lfi.Real(0.05, 10),
        "onset": lfi.Real(0.01, 1),
        "recovery": lfi.Real(0.01, 1),
        "reporting": lfi.Real(0.01, 1),
        "seeded": lfi.Real(10, 100_000, log=True),
    }
    truth = {"beta": 1.6, "onset": 0.5, "recovery": 0.4, "reporting": 0.6, "seeded": 400}
    return with_truth(_seir, parameters, truth, 45)


def _wards(params: dict, seed: int, steps: int) -> dict:
    rng = np.random.default_rng(seed)
    people, exposed, ill, beds, immune = 2_000_000, 4000, 4000, 300, 0
    table = np.empty((steps, 2))
    for t in range(steps):
        susceptible = people - exposed - ill - immune
        caught = rng.binomial(susceptible, -np.expm1(-params["beta"] * ill / people))
        onsets, over = rng.binomial(exposed, params["onset"]), rng.binomial(ill, params["recovery"])
        exposed, ill = exposed + caught - onsets, ill + onsets - over
        immune += over - rng.binomial(immune, params["waning"])
        beds += rng.binomial(over, params["severe"]) - rng.binomial(beds, params["discharge"])
        table[t] = onsets, beds
    return {"cases": table[:, 0], "beds": table[:, 1]}


def wards() -> lfi.Problem:
    """Cases and hospital beds, while immunity wanes towards a second wave."""
    parameters = {
        "beta": lfi.Real(0.1, 2),
        "onset": lfi.Real(0.1, 0.9),
        "recovery": lfi.Real(0.05, 0.6),
        "waning": lfi.Real(0.001, 0.1, log=True),
        "severe": lfi.Real(0.005, 0.3, log=True),
        "discharge": lfi.Real(0.03, 0.5),
    }
    values = [0.8, 0.35, 0.3, 0.015, 0.05, 0.12]
    return with_truth(_wards, parameters, dict(zip(parameters, values, strict=True)), 100)


def _species(params: dict, seed: int, steps: int) -> dict:
    rng = np.random.default_rng(seed)
    count, table = np.array([2000, 9000, 4000, 14_000, 1000]), np.empty((steps, 5))
    for t in range(steps):
        crowding = params["rivalry"] @ count / 10_000
        count = table[t] = rng.poisson(count * np.exp(params["growth"] - crowding) + 50)
    return {"count": table}


def species() -> lfi.Problem:
    """Five species compete: 30 parameters."""
    parameters = {
        "growth": lfi.Real(0.1, 0.8, shape=(5,)),
        "rivalry": lfi.Real(0, 0.3, shape=(5, 5)),
    }
    rivalry = np.random.default_rng(3).uniform(0.01, 0.1, (5, 5)) + 0.17 * np.eye(5)
    truth = {"growth": np.array([0.6, 0.3, 0.45, 0.35, 0.55]), "rivalry": rivalry}
    return with_truth(_species, parameters, truth, 30)


def _jobs(params: dict, seed: int, steps: int) -> dict:
    rng = np.random.default_rng(seed)
    people, idle, posts = 400_000, 30_000, 12_000
    table = np.empty((steps, 2))
    for t in range(steps):
        meetings = params["matching"] * idle ** params["elasticity"]
        hired = min(rng.poisson(meetings * posts ** (1 - params["elasticity"])), idle, posts)
        idle += rng.binomial(people - idle, params["layoffs"][t]) - hired
        posts += rng.poisson(params["openings"][t]) - hired - rng.binomial(posts - hired, 0.1)
        table[t] = idle, posts
    return {"unemployed": table[:, 0], "vacancies": table[:, 1]}


def jobs() -> lfi.Problem:
    """A labour market in which layoffs and openings each have regimes of their own."""
    parameters = {
        "layoffs": lfi.Real(0.003, 0.04, varies="time"),
        "openings": lfi.Real(2000, 12_000, varies="time"),
        "matching": lfi.Real(0.1, 0.6),
        "elasticity": lfi.Real(0.2, 0.8),
    }
    truth = {
        "layoffs": np.repeat([0.014, 0.026, 0.011], [15, 8, 25]),
        "openings": np.repeat([7000.0, 4500, 8500, 6000], [12, 14, 12, 10]),
        "matching": 0.3,
        "elasticity": 0.55,
    }
    return with_truth(_jobs, parameters, truth, 48)


def _counted(params: dict, seed: int, steps: int) -> dict:
    rng = np.random.default_rng(seed)
    exposed = ill = params["seeded"]
    susceptible, table = 1 - 2 * ill, np.empty((steps, 2))
    for t in range(steps):
        caught, onsets = -susceptible * np.expm1(-params["beta"] * ill), params["onset"] * exposed
        susceptible, exposed = susceptible - caught, exposed + caught - onsets
        ill += onsets - params["recovery"] * ill
        table[t] = params["reporting"] * onsets, ill
    table = 1e6 * table * np.exp(0.01 * rng.normal(size=table.shape))
    return {"reported": table[:, 0], "ill": table[:, 1]}


def counted() -> lfi.Problem:
    """An epidemic without luck, counted to within 1%: the valley is far narrower."""
    parameters = seir().parameters | {"seeded": lfi.Real(1e-5, 1e-2, log=True)}
    truth = {"beta": 0.45, "onset": 0.2, "recovery": 0.14, "reporting": 0.3, "seeded": 2e-4}
    return with_truth(_counted, parameters, truth, 120)
