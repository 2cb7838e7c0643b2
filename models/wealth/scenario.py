"""The wealth model's recovery test."""

import functools
from typing import Any

import numpy as np
import pandas as pd

import lfi

from .model import simulate

STEPS = 50
DATA_SEED = 2022


def problem(known: str | None = None, n_agents: int = 100) -> lfi.Problem:
    """Fit one run of the true parameters.

    Only income − consumption shows in the data, so to recover one, name the other as ``known``.
    """
    poor = np.arange(n_agents) < n_agents // 2
    spread = np.random.default_rng(DATA_SEED).uniform(-1, 1, n_agents)
    agents = pd.DataFrame({"initial_wealth": np.where(poor, 5.0, 15.0) + spread})
    truth = {
        "income": np.where(np.arange(STEPS) // 10 % 2 == 0, 1.5, 0.5),
        "consumption": np.where(poor, 0.9, 0.1),
    }
    parameters = {
        "income": lfi.Real(0, 2, varies="time"),
        "consumption": lfi.Real(0, 1, varies="agent"),
    }
    observed = simulate(truth, DATA_SEED, STEPS, agents)
    fixed = {}
    if known is not None:
        if known not in truth:
            raise lfi.ProblemError(f"known must be 'income', 'consumption' or None, got {known!r}.")
        fixed[known] = truth.pop(known)
        del parameters[known]
    simulator = functools.partial(_with_known, fixed)
    return lfi.Problem(simulator, parameters, observed, agents=agents, truth=truth, name="wealth")


def _with_known(
    known: dict[str, Any], params: dict[str, Any], seed: int, steps: int, agents: pd.DataFrame
) -> dict[str, Any]:
    return simulate(known | params, seed, steps, agents)
