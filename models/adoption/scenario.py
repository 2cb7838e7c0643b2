"""The adoption model's recovery test."""

import numpy as np

import lfi

from .model import simulate

STEPS, DATA_SEED = 40, 1969


def problem() -> lfi.Problem:
    """Fit one run in which a campaign ends after step 15."""
    simulator = lfi.batched_simulator(simulate, tensors=True)
    parameters = {
        "adverts": lfi.Real(0.005, 0.1, log=True, varies="time"),
        "imitation": lfi.Real(0, 0.6),
        "churn": lfi.Real(0.01, 0.4),
    }
    adverts = np.where(np.arange(STEPS) < 15, 0.05, 0.01)
    truth = {"adverts": adverts, "imitation": 0.2, "churn": 0.15}
    observed = simulator(truth, DATA_SEED, STEPS)
    return lfi.Problem(simulator, parameters, observed, truth=truth, name="adoption")
