"""Gaussian synthetic likelihoods."""

import numpy as np


def log_likelihood(residuals: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The log density of each residual under an independent Gaussian."""
    return np.asarray(-0.5 * (residuals**2 / variance + np.log(2 * np.pi * variance)))


def normalised(log_weights: np.ndarray) -> np.ndarray:
    """Weights that sum to 1 along the first axis, safe from underflow."""
    weights = np.exp(log_weights - log_weights.max(axis=0))
    return np.asarray(weights / weights.sum(axis=0))
