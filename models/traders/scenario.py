"""The traders model's recovery test."""

import functools

import lfi

from .model import TRADERS, simulate

STEPS, DATA_SEED = 60, 1998
MOST_RUNS = 64  # in a batch: a round of a budget of 300 is at most 50, and takes about 200 MB


def problem(traders: int = TRADERS) -> lfi.Problem:
    """Fit one series of prices."""
    simulator = lfi.batched_simulator(
        functools.partial(simulate, traders=traders), tensors=True, max_batch=MOST_RUNS
    )
    parameters = {"trend": lfi.Real(-1, 1), "bias": lfi.Real(0, 0.5)}
    truth = {"trend": -0.6, "bias": 0.3}
    observed = simulator(truth, DATA_SEED, STEPS)
    return lfi.Problem(simulator, parameters, observed, truth=truth, name="traders")
