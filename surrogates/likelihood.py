"""Gaussian synthetic likelihoods."""

import numpy as np


def log_likelihood(residuals: np.ndarray, variance: np.ndarray) -> np.ndarray:
    """The log density of each residual under an independent Gaussian."""
    return np.asarray(-0.5 * (residuals**2 / variance + np.log(2 * np.pi * variance)))


def normalised(log_weights: np.ndarray) -> np.ndarray:
    """Weights that sum to 1 along the first axis, safe from underflow."""
    weights = np.exp(log_weights - log_weights.max(axis=0))
    return np.asarray(weights / weights.sum(axis=0))


def shrunk_correlation(standard: np.ndarray) -> np.ndarray:
    """The correlation of standardised rows, shrunk towards none as Schäfer and Strimmer advise."""
    count, size = standard.shape
    correlation = standard.T @ standard / count
    variances = ((standard**2).T @ standard**2 / count - correlation**2) / max(count - 1, 1)
    apart = ~np.eye(size, dtype=bool)
    share = np.clip(variances[apart].sum() / ((correlation[apart] ** 2).sum() or 1.0), 1e-4, 1.0)
    return np.where(apart, (1 - share) * correlation, np.maximum(np.diag(correlation), 1.0))


def synthetic_log_likelihood(runs: np.ndarray, observed: np.ndarray) -> float:
    """Wood's estimate from replications at one point, with a shrunk covariance."""
    sd = np.maximum(runs.std(axis=0, ddof=1), 1e-9 * np.abs(observed) + 1e-100)
    root = np.linalg.cholesky(shrunk_correlation((runs - runs.mean(axis=0)) / sd))
    errors = np.linalg.solve(root, (observed - runs.mean(axis=0)) / sd)
    return float(-0.5 * errors @ errors - np.log(sd * np.diag(root) * np.sqrt(2 * np.pi)).sum())
