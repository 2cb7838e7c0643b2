"""Epidemics drawn from their priors, reported faithfully or in ways that the model lacks."""

import numpy as np
from scipy import stats

import lfi

DAYS = 70
LAG = np.diff(stats.gamma(a=5, scale=2).cdf(np.arange(40) + 0.5), prepend=0)


def outbreak(p, seed, steps=DAYS):
    """Daily cases among 20,000 people. ``beta`` may vary by day."""
    rng, beta = np.random.default_rng(seed), np.broadcast_to(p["beta"], steps)
    s, i, cases = 19_960, 40, []
    for day in range(steps):
        new = rng.binomial(s, -np.expm1(-beta[day] * i / 20_000))
        s, i = s - new, i + new - rng.binomial(i, p["gamma"])
        cases.append(new)
    return {"cases": np.array(cases)}


def lagged(p, seed, steps=DAYS):
    """A fifth of the cases reach a hospital, ten days later on average."""
    cases = outbreak({"gamma": 0.2} | p, seed, steps)["cases"]
    mean = 0.2 * np.convolve(cases, LAG)[:steps]
    return {"admissions": np.random.default_rng([seed, 2]).poisson(mean)}


def _dumps(y, rng):
    y = y.copy()
    for day in rng.choice(np.arange(10, DAYS - 3), 3, replace=False):
        y[day + 2] += y[day : day + 2].sum()
        y[day : day + 2] = 0
    return y


def _late(y, rng):
    held = rng.binomial(y, rng.beta(2, 4, DAYS))
    return y - held + np.append(0, held[:-1])


def _wandering(y, rng):
    shocks = np.convolve(rng.normal(size=DAYS + 30), 0.8 ** np.arange(31), "valid")
    return rng.poisson(y * np.exp(0.15 * shocks - 0.03))


REPORTS = {
    "faithful": lambda y, rng: y,
    "noisier": lambda y, rng: rng.poisson(y * rng.gamma(16, 1 / 16, DAYS)),
    "weekends": lambda y, rng: rng.poisson(y * np.where(np.arange(DAYS) % 7 > 4, 0.6, 1.16)),
    "drift": lambda y, rng: rng.poisson(
        y * (1 + 0.15 * np.sin(np.arange(DAYS) / 9 + rng.uniform(0, 6.3)))
    ),
    "seven-day mean": lambda y, rng: np.convolve(np.pad(y, 3, "edge"), np.ones(7) / 7, "valid"),
    "backlogs": _dumps,
    "late reports": _late,
    "wandering": _wandering,
}

BOUNDS = {"beta": (0.3, 0.6), "gamma": (0.08, 0.22)}


def reported(kind: str, number: int, **options) -> tuple[lfi.Problem, dict]:
    rng = np.random.default_rng([number, 7])
    truth = {name: rng.uniform(*ends) for name, ends in BOUNDS.items()}
    data = {"cases": REPORTS[kind](outbreak(truth, 10**6 + number)["cases"], rng)}
    parameters = {"beta": lfi.Real(0.1, 1), "gamma": lfi.Real(0.03, 0.5)}
    return lfi.Problem(outbreak, parameters, data, **options), truth


def _level(p, seed, steps=DAYS):
    return {"visits": np.random.default_rng(seed).poisson(p["rate"])}


def changing(kind: str, number: int, steps: int = DAYS) -> tuple[lfi.Problem, dict]:
    """One to three changes at random days, to levels drawn from the bounds."""
    simulate, name, (low, high), more = {
        "direct": (_level, "rate", (5, 60), {}),
        "epidemic": (outbreak, "beta", (0.1, 0.45), {"gamma": lfi.Real(0.15, 0.25)}),
        "lagged": (lagged, "beta", (0.1, 0.45), {}),
    }[kind]
    rng = np.random.default_rng([number, 8])
    days = rng.choice(np.arange(5, DAYS - 3), rng.integers(1, 4), replace=False)
    levels = rng.uniform(low, high, 4)
    truth = {name: levels[(np.arange(steps)[:, None] >= days).sum(axis=1)]}
    truth |= {other: rng.uniform(kind.low, kind.high) for other, kind in more.items()}
    data = {n: v[:DAYS] for n, v in simulate(truth, 10**6 + number, steps).items()}
    parameters = {name: lfi.Real(low, high, varies="time")} | more
    return lfi.Problem(simulate, parameters, data, steps=steps), truth
