"""An epidemic among individuals, whose contact rate changes over time."""

from typing import Any

import numpy as np

import lfi

from ..compiled import njit

STEPS = 60
DATA_SEED = 1918


def simulate(
    params: dict[str, Any], seed: int, steps: int, people: int = 300_000, seeded: int = 3000
) -> dict[str, Any]:
    """New cases and people ill, by day. ``people`` and ``seeded`` may also be parameters."""
    people, seeded = round(params.get("people", people)), round(params.get("seeded", seeded))
    beta = np.full(steps, params["beta"], float)
    cases, ill = _run(
        np.random.default_rng(seed), beta, params["gamma"], people, min(seeded, people)
    )
    return {"cases": cases, "ill": ill}


@njit(cache=True, error_model="numpy")
def _run(
    rng: np.random.Generator, beta: np.ndarray, gamma: float, people: int, seeded: int
) -> tuple[np.ndarray, np.ndarray]:
    susceptible = np.ones(people, np.bool_)
    susceptible[:seeded] = False
    recoveries = np.zeros(beta.size + 1, np.int64)
    cases, ill = np.zeros(beta.size), np.zeros(beta.size)
    rate = -np.log1p(-min(gamma, 1 - 1e-12))
    infectious = new = seeded
    for day in range(beta.size):
        for _ in range(new):  # each new case draws its own day of recovery
            recoveries[day + int(min(rng.standard_exponential() / rate, beta.size - day))] += 1
        new = 0
        for _ in range(rng.poisson(beta[day] * infectious)):
            met = int(rng.random() * people)
            new += susceptible[met]
            susceptible[met] = False
        infectious += new - recoveries[day]
        cases[day], ill[day] = new, infectious
    return cases, ill


def problem() -> lfi.Problem:
    """Fit one run in which contacts fall on day 14 and partly return on day 37."""
    beta = np.select([np.arange(STEPS) < 14, np.arange(STEPS) < 37], [0.35, 0.16], 0.38)
    truth = {"beta": beta, "gamma": 0.15}
    parameters = {
        "beta": lfi.Real(0.02, 0.9, varies="time"),
        "gamma": lfi.Real(0.03, 0.6, log=True),
    }
    observed = simulate(truth, DATA_SEED, STEPS)
    return lfi.Problem(simulate, parameters, observed, truth=truth, name="epidemic")
