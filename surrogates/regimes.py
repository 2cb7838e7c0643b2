"""Regimes: spans of time in which a simulation errs in the same way."""

import importlib.util
import logging
import warnings
from collections.abc import Sequence

import numpy as np


def has_hmm() -> bool:
    return importlib.util.find_spec("hmmlearn") is not None


def hidden_states(residuals: np.ndarray, n_states: int) -> np.ndarray:
    """The most likely state at each step of a Gaussian HMM on residuals (steps × statistics)."""
    from hmmlearn.hmm import GaussianHMM

    steps = len(residuals)
    n_states = min(n_states, steps // 2)
    data = residuals - residuals.mean(axis=0)
    if n_states < 2 or not data.any():
        return np.zeros(steps, int)
    data = data / np.sqrt(data.var(axis=0).max())
    # Starting along the main axis needs no random restarts; the priors keep regimes long.
    score = data @ np.linalg.svd(data, full_matrices=False)[2][0]
    stay = np.eye(n_states)
    model = GaussianHMM(
        n_states, "tied", init_params="", n_iter=8, transmat_prior=1.1 + 0.2 * steps * stay,
        startprob_prior=2.0, means_weight=1e-3,
        covars_prior=0.02 * steps * np.eye(data.shape[1]),
    )  # fmt: skip
    model.startprob_ = np.full(n_states, 1 / n_states)
    model.transmat_ = 0.9 * stay + 0.1 / n_states
    model.means_ = np.array(
        [data[part].mean(axis=0) for part in np.array_split(score.argsort(), n_states)]
    )
    model.covars_ = np.diag(0.3 * data.var(axis=0) + 0.02)
    logger = logging.getLogger("hmmlearn")
    level = logger.level
    logger.setLevel(logging.ERROR)  # it logs every dip that the priors cause
    try:
        with warnings.catch_warnings(action="ignore"):
            return np.asarray(model.fit(data).predict(data))
    finally:
        logger.setLevel(level)


def shared_regimes(residuals: Sequence[np.ndarray], n_states: int = 3) -> np.ndarray:
    """A label a step: steps share one if every candidate's HMM puts them in the same state."""
    states = np.column_stack([hidden_states(table, n_states) for table in residuals])
    return np.unique(states, axis=0, return_inverse=True)[1].ravel()
