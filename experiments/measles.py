"""Measles in Consett, London and Hastings: how far `best` lies below the published fit.

Usage: python -m experiments.measles TOWN [BUDGET [SEED...]]. A bootstrap particle filter gives the
log likelihoods. The models are those of King and Ionides' course, and of He, Ionides and King
(2010).
"""

import functools
import math
import time
import warnings

import numba
import numpy as np
import pandas as pd
from scipy import stats
from scipy.special import logsumexp, ndtr

import lfi

from .options import calibrate, words
from .reference import reference_file
from .trials import kept

CONSETT_BEST, PEOPLE = -104.3, 38_000
CONSETT = {"beta": (1, 80), "rho": (0.02, 0.9), "eta": (0.02, 0.8)}
TOWN = {
    "R0": (10, 70),
    "amplitude": (0, 0.8),
    "rho": (0.2, 0.9),
    "cohort": (0, 1),
    "psi": (0.05, 1),
    "sigmaSE": (0.01, 0.2),
}
DT = 1 / 365.25
TERMS = ((7, 100), (115, 199), (252, 300), (308, 356))


class Consett:
    bounds, published, particles = CONSETT, CONSETT_BEST, 20_000

    def __init__(self) -> None:
        self.cases = pd.read_csv(reference_file("measles/consett_1948.csv"))["cases"].values[:42]

    def start(self, p, count):
        return np.tile([round(p["eta"] * PEOPLE), 1], (count, 1))

    def week(self, p, state, week, rng):
        """Moves ``state`` on, and gives how many left it."""
        removed = 0
        for _ in range(7):
            new = rng.binomial(state[:, 0], -np.expm1(-p["beta"] * state[:, 1] / PEOPLE / 7))
            left = rng.binomial(state[:, 1], -np.expm1(-2 / 7))
            state += np.column_stack([-new, new - left])
            removed = removed + left
        return removed

    def report(self, p, removed, rng):
        return rng.negative_binomial(10, 10 / (10 + p["rho"] * removed))

    def log_report(self, p, removed, cases):
        return stats.nbinom.logpmf(cases, 10, 10 / (10 + p["rho"] * removed))

    def run(self, p, rng):
        state = self.start(p, 1)
        return np.hstack([self.week(p, state, week, rng) for week in range(len(self.cases))])


@numba.njit(cache=True)
def _weeks(state, contact, births, people, rates, rng):
    """Particles × weeks: how many left I. Arrays of days give the contact rate and so on."""
    sigma, gamma, mu, alpha, iota, noise = rates
    removed = np.zeros((len(state), len(contact) // 7))
    for j in range(len(state)):
        s, e, i = state[j]
        for day in range(len(contact)):
            force = contact[day] * (i + iota) ** alpha / people[day]
            hazard = force * rng.gamma(DT / noise**2, noise**2)
            gone = rng.binomial(s, -math.expm1(-hazard - mu * DT))
            infected = rng.binomial(gone, hazard / (hazard + mu * DT))
            onset = rng.binomial(e, -math.expm1(-sigma * DT))
            left = rng.binomial(i, -math.expm1(-gamma * DT))
            s, e, i = (
                s + rng.poisson(births[day]) - gone,
                e + infected - onset,
                i + onset - left,
            )
            removed[j, day // 7] += left
        state[j] = s, e, i
    return removed


class Town:
    bounds, particles = TOWN, 5000  # with 1,000, two filters of Hastings can differ by 15

    def __init__(self, name: str) -> None:
        def table(file):
            return pd.read_csv(reference_file(f"measles/{file}.csv")).query(
                "town == @name", local_dict={"name": name}
            )

        cases, people = table("cases"), table("demography")
        cases = cases[cases["date"].between("1950", "1964")]
        self.cases, self.fixed = cases["cases"].values, table("estimates").iloc[0].to_dict()
        self.published = self.fixed["loglik"]
        first = (pd.Timestamp(cases["date"].iloc[0]) - pd.Timestamp("1950")).days - 7
        years = 1950 + (first + np.arange(7 * len(self.cases))) * DT
        day = years % 1 / DT
        self._term = np.any([(low <= day) & (day <= high) for low, high in TERMS], axis=0)
        self._entry = np.abs(day - 251) < 0.5
        self._people = np.interp(years, people["year"], people["pop"])
        self._births = np.interp(years - 4, people["year"] + 0.5, people["births"])

    def start(self, p, count):
        shares = np.array([self.fixed[f"{part}_0"] for part in "SEIR"])
        return np.tile(
            (self._people[0] * shares / shares.sum())[:3].round().astype(int), (count, 1)
        )

    def _advance(self, p, state, days, rng):
        p = self.fixed | p
        season = 1 + p["amplitude"] * np.where(self._term[days], 0.2411 / 0.7589, -1)
        contact = p["R0"] * season * -np.expm1(-(p["gamma"] + p["mu"]) * DT) / DT
        births = self._births[days] * (p["cohort"] * self._entry[days] + (1 - p["cohort"]) * DT)
        rates = np.array([p[n] for n in ("sigma", "gamma", "mu", "alpha", "iota", "sigmaSE")])
        return _weeks(state, contact, births, self._people[days], rates, rng)

    def week(self, p, state, week, rng):
        return self._advance(p, state, slice(7 * week, 7 * week + 7), rng)[:, 0]

    def run(self, p, rng):
        return self._advance(p, self.start(p, 1), slice(None), rng)[0]

    def _moments(self, p, removed):
        mean = p["rho"] * removed
        return mean, np.sqrt(mean * (1 - p["rho"] + p["psi"] ** 2 * mean)) + 1e-18

    def report(self, p, removed, rng):
        return rng.normal(*self._moments(p, removed)).round().clip(0)

    def log_report(self, p, removed, cases):
        mean, sd = self._moments(p, removed)
        below = ndtr((cases - 0.5 - mean) / sd) if cases else 0
        return np.log(ndtr((cases + 0.5 - mean) / sd) - below + 1e-18)


@functools.cache
def model(name: str) -> Consett | Town:
    return Consett() if name == "Consett" else Town(name)


def problem(name: str) -> lfi.Problem:
    def simulate(p, seed):
        rng = np.random.default_rng(seed)
        return {"cases": model(name).report(p, model(name).run(p, rng), rng)}

    parameters = {key: lfi.Real(*ends) for key, ends in model(name).bounds.items()}
    return lfi.Problem(simulate, parameters, {"cases": model(name).cases}, name=name)


def log_likelihood(name: str, p: dict, seed: int = 0) -> float:
    """By a bootstrap particle filter."""
    town, rng, total = model(name), np.random.default_rng(seed), 0.0
    state = town.start(p, town.particles)
    for week, cases in enumerate(town.cases):
        weights = np.maximum(town.log_report(p, town.week(p, state, week, rng), cases), -50)
        total += logsumexp(weights) - np.log(len(state))
        state = state[rng.choice(len(state), len(state), p=np.exp(weights - logsumexp(weights)))]
    return float(total)


def below(name: str, p: dict) -> float:
    """The published log likelihood less that of ``p``, by the mean of two filters."""
    filters = [log_likelihood(name, p, repeat) for repeat in range(2)]
    return round(float(model(name).published - logsumexp(filters) + np.log(len(filters))), 1)


@functools.partial(kept, sources=("experiments/measles.py",))
def published(name: str) -> float:
    """The same filter on the published values, as a check of it."""
    return below(name, {key: model(name).fixed[key] for key in TOWN})


@kept
def trial(name: str, budget: int, seed: int) -> dict:
    began = time.process_time()
    result = calibrate(problem(name), budget=budget, seed=seed)
    seconds, ends = time.process_time() - began, result.intervals()
    found = {"below": below(name, result.best), "seconds": round(seconds)}
    return found | {key: f"{row.low:.3g} to {row.high:.3g}" for key, row in ends.iterrows()}


if __name__ == "__main__":
    warnings.simplefilter("ignore", lfi.LfiWarning)
    town, *numbers = words(__doc__)
    budget, *seeds = map(int, numbers or [1000])
    if isinstance(model(town), Town):
        print("the published values:", published(town))
    for seed in seeds or range(3):
        print(town, budget, seed, trial(town, budget, seed), flush=True)
