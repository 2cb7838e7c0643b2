"""A baseline for real series that needs no model: trend and season, with as many values."""

import itertools

import numpy as np
from scipy.optimize import linprog

import lfi

MOST_KNOTS, MOST_WAVES = 12, 5


def trend_and_season(
    problem: lfi.Problem, values: int, period: int, hidden: np.ndarray | None = None
) -> np.ndarray:
    """Predictions of every observed point, with the values shared among the series so that the MAPE
    is least. The fit does not see the ``hidden`` steps."""
    objective = problem.objective
    weights = objective.weights / objective.scale(objective.values)
    if hidden is not None:
        weights = weights * ~hidden[objective.step]
    best = {0: (0.0, np.empty(0))}  # by the values spent on the series so far
    for where in objective.slices.values():
        fits = list(_fits(objective.step[where], objective.values[where], weights[where], period))
        joined: dict[int, tuple[float, np.ndarray]] = {}
        for (spent, (loss, head)), (count, own, tail) in itertools.product(best.items(), fits):
            if spent + count <= values and loss + own < joined.get(spent + count, (np.inf,))[0]:
                joined[spent + count] = loss + own, np.append(head, tail)
        best = joined
    return min(best.values(), key=lambda fit: fit[0])[1]


def _fits(steps, y, weights, period):
    """Straight pieces between equally spaced knots, plus waves; on the plain and the log scale."""
    for count, waves in itertools.product(range(1, MOST_KNOTS + 1), range(MOST_WAVES + 1)):
        knots = np.linspace(steps.min(), steps.max(), count)
        trend = [np.interp(steps, knots, knot) for knot in np.eye(count)]
        angles = 2 * np.pi / period * np.outer(np.arange(1, waves + 1), steps)
        x = np.vstack([trend, np.sin(angles), np.cos(angles)]).T
        plain = x @ _least_absolute(x, y, weights)
        logged = np.expm1(x @ _least_absolute(x, np.log1p(y), weights * (1 + y)))
        for fit in (plain, logged):
            yield x.shape[1], weights @ np.abs(fit - y), fit


def _least_absolute(x, y, weights):
    """The coefficients are the prices of the dual linear programme."""
    limits = np.column_stack([-weights, weights]) / weights.max()
    return -linprog(-y, A_eq=x.T, b_eq=np.zeros(x.shape[1]), bounds=limits).eqlin.marginals
