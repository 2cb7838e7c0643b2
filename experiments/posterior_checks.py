"""The figures of bayes. Name a part; each trial is printed as it ends, then a table.

exact [budget [count [problem...]]]  against exact posteriors
coverage [count]             of 90% intervals, on data drawn from the priors
wild [count]                 the same with one to three wild values
paths [count]                of the bands of by-time parameters
wrong [count]                on data reported in ways that the model lacks
remedies [count [remedy...]] with and without each remedy, on problems that it is for
brock-hommes, nist, baltimore, scaling

Trials are kept in experiments/output until the code changes, so the work resumes.
"""

import json
import resource
import subprocess
import sys
import time
import warnings
from functools import partial

import numpy as np
import pandas as pd
from scipy import stats

import lfi
from lfi_models.suite import EXACT

from . import exact, forecasts, reference, wrong
from .options import calibrate, words
from .tables import markdown
from .trials import EXACT_SOURCES, kept


def timed(problem, budget, seed, **tuning):
    began, method = time.process_time(), lfi.calibrators.Bayes(tuning=tuning)
    result = calibrate(problem, method, budget, seed)
    return result, time.process_time() - began - result.history["seconds"].sum()


@partial(kept, sources=EXACT_SOURCES)
def exact_ends(name, number):
    """Two values for each parameter, with the exact posterior's mean and standard deviation."""
    samples = EXACT[name].posterior(EXACT[name].data(number), 400)
    return {key: [v.mean() - v.std(), v.mean() + v.std()] for key, v in samples.items()}


@kept
def exact_trial(name, number, budget, tuning):
    case = EXACT[name]
    result, seconds = timed(case.problem(case.data(number)), budget, number, **tuning)
    off, width = exact.off_and_width(result.posterior, exact_ends(name, number))
    return {"off": off, "width": width, "seconds": seconds}


def against_exact(budget=300, count=5, *names):
    for name in names or EXACT:
        for number in range(10, 10 + count):
            yield {"problem": name} | exact_trial(name, number, budget, {})


def _held(result, truth):
    found = result.intervals().loc[list(truth)]
    values = np.array(list(truth.values()))
    return {
        "held": ((found["low"] <= values) & (values <= found["high"])).mean(),
        "worst": (abs(found["mean"] - values) / found["std"]).max(),
        "warned": float(bool(result.details["cautions"])),
    }


@kept
def prior_trial(name, number, wild, budget, tuning):
    """A wild value is one of the larger half, four to ten times too high or a tenth as high."""
    case, rng = EXACT[name], np.random.default_rng([number, 3])
    truth = {name: rng.uniform(*ends) for name, ends in case.bounds.items()}
    data = {n: np.array(v) for n, v in case.simulate(truth, 10**6 + number).items()}
    for _ in range(rng.integers(1, 4) * wild):
        values = data[rng.choice(list(data))]
        row = rng.choice(np.argsort(np.abs(values))[len(values) // 2 :])
        values[row] *= rng.choice([0.1, 4, 6, 10])
    return _held(timed(case.problem(data), budget, number, **tuning)[0], truth)


def coverage(count=200):
    names = ["growth", "dying_out", "two_modes", "no_time", "beds"]
    names += ["distant_lag", "two_flows", "hidden_walk", "fashion", "market"]
    for number in range(count):
        name = names[number % len(names)]
        yield {"problem": name} | prior_trial(name, number, False, 300, {})


WILD_IN = ["two_flows", "beds", "growth", "market", "dying_out"]


def wild(count=40):
    for number in range(count):
        name = WILD_IN[number % len(WILD_IN)]
        yield {"problem": name} | prior_trial(name, number, True, 300, {})


@kept
def path_trial(kind, number):
    problem, truth = wrong.changing(kind, number)
    ((name, band),) = timed(problem, 300, number)[0].paths.items()
    inside = (band["low"] <= truth[name]) & (truth[name] <= band["high"])
    return {"held": inside.mean(), "last ten steps": inside[-10:].mean()}


def paths(count=6):
    for kind in ("direct", "epidemic", "lagged"):
        for number in range(10, 10 + count):
            yield {"problem": kind} | path_trial(kind, number)


@kept
def wrong_trial(kind, number, tuning):
    problem, truth = wrong.reported(kind, number)
    result = timed(problem, 300, number, **tuning)[0]
    error = np.mean([abs(result.best[name] / value - 1) for name, value in truth.items()])
    return _held(result, truth) | {"error": error}


def misreported(count=6):
    for kind in list(wrong.REPORTS)[1:]:
        for number in range(20, 20 + count):
            yield {"problem": kind} | wrong_trial(kind, number, {})


@kept
def forecast_trial(name, number, tuning):
    row = forecasts.trial(name, number, lfi.calibrators.Bayes(tuning=tuning))[0]
    return {"held": row["held"], "score": row["score"]}


@kept
def search_trial(name, number, tuning):
    """With many values, where the region is hard to find. The loss is over that of the truth."""
    problem = lfi.suite("losses")[name].draw(number)
    result = timed(problem, 300, number, **tuning)[0]
    values = np.concatenate([np.ravel(problem.truth[name]) for name in problem.parameters])
    loss = lfi.score(problem, result.best) / lfi.score(problem, problem.truth)
    return _held(result, dict(zip(result.intervals().index, values, strict=True))) | {"loss": loss}


def _on(trial, names, first, *more):
    return lambda n, tuning: trial(names[n % len(names)], first + n // len(names), *more, tuning)


REMEDIES = {
    "networks": _on(exact_trial, ["ceiling", "spike_at_zero", "switching", "two_peaks"], 10, 300),
    "outliers": lambda n, tuning: prior_trial(WILD_IN[n % len(WILD_IN)], n, True, 300, tuning),
    "infer_noise": _on(wrong_trial, ["noisier", "weekends"], 20),
    "drift": _on(wrong_trial, ["drift", "wandering"], 20),
    "widen_for_misfit": _on(wrong_trial, ["seven-day mean", "wandering"], 20),
    "widen_for_error": lambda n, tuning: prior_trial(WILD_IN[n % 2], n, False, 30, tuning),
    "descent": _on(search_trial, ["species", "age_groups"], 0),
    "carry_errors": _on(forecast_trial, ["drifting level"], 0),
    "recent_changes": _on(forecast_trial, ["behind a lag", "orders after a rise"], 0),
}


def remedies(count=8, *names):
    for name in names or REMEDIES:
        off = {name: 0 if name == "recent_changes" else False}
        for label, tuning in ((name, {}), (f"without {name}", off)):
            for number in range(count):
                yield {"problem": label} | REMEDIES[name](number, tuning)


@kept
def brock_hommes_trial(task, seed):
    problem, samples = exact.brock_hommes(task)
    result, seconds = timed(problem, 1000, seed)
    off, width = exact.off_and_width(result.posterior, samples)
    return {"off": off, "width": width, "seconds": seconds}


def brock_hommes(count=5):
    for task in ("wavy", "noisy"):
        for seed in range(3, 3 + count):
            yield {"problem": task} | brock_hommes_trial(task, seed)


def nist(count=3):
    """Each interval's width over the certified one's; the extremes over the parameters."""
    for name in exact.NIST:
        for noise in (None, "normal"):
            problem, _, sds, points = exact.nist(name)
            problem = problem.replace(observe={"y": lfi.Observe(noise=noise)})
            for seed in range(count):
                found = timed(problem, 300, seed)[0].intervals()
                certified = 2 * stats.t.ppf(0.95, points - len(sds)) * sds
                ratios = (found["high"] - found["low"]) / certified
                yield {"problem": f"{name}, {noise}", "least": ratios.min(), "most": ratios.max()}


def baltimore(count=5):
    """How far each seed's interval ends lie from the seeds' median, as a share of the width."""
    tables = []
    for seed in range(count):
        result = timed(reference.baltimore(), 500, seed)[0]
        static = result.intervals().loc[["gamma", "seeded"]]
        tables.append(pd.concat([static, result.paths["beta"]])[["low", "high"]].to_numpy())
    usual = np.median(tables, axis=0)
    for table in tables:
        apart = (abs(table - usual) / np.diff(usual)).max(axis=1)
        yield {"problem": "gamma", "worst": apart[0]}
        yield {"problem": "seeded", "worst": apart[1]}
        yield {"problem": "beta, the median day", "worst": np.median(apart[2:])}


def cost(runs, steps, series):
    """Prints a fit's CPU seconds and the process's peak memory in MB."""

    def simulate(p, seed):
        shocks = np.random.default_rng(seed).normal(size=(steps + 1, series))
        return {"y": p["level"] + shocks[1:] + p["memory"] * shocks[:-1]}

    parameters = {"level": lfi.Real(-1, 1), "memory": lfi.Real(0, 0.8)}
    problem = lfi.Problem(simulate, parameters, simulate({"level": 0, "memory": 0.4}, 1))
    print(timed(problem, runs, 0)[1], resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024)


def scaling():
    for sizes in [(300, 50, 1), (300, 50, 10), (300, 500, 1), (300, 5000, 1), (300, 20_000, 1)]:
        call = f"from experiments.posterior_checks import cost; cost{sizes}"
        printed = subprocess.check_output([sys.executable, "-W", "ignore", "-c", call], text=True)
        label = "{} runs of {} steps in {} series".format(*sizes)
        yield {"problem": label} | dict(
            zip(("seconds", "MB"), map(float, printed.split()), strict=True)
        )


PARTS = {
    "exact": against_exact,
    "coverage": coverage,
    "wild": wild,
    "paths": paths,
    "remedies": remedies,
    "wrong": misreported,
    "brock-hommes": brock_hommes,
    "nist": nist,
    "baltimore": baltimore,
    "scaling": scaling,
}
POOLING = {"held": "mean", "last ten steps": "mean", "warned": "mean", "worst": "max"}


def summary(trials) -> str:
    rows = []
    for trial in trials:
        print(json.dumps(trial, default=float), flush=True)
        rows.append(trial)
    table = pd.DataFrame(rows)
    how = {column: POOLING.get(column, "median") for column in table if column != "problem"}
    both = pd.concat([table, table.assign(problem="all")])
    return markdown(both.groupby("problem", sort=False).agg(how), 2)


if __name__ == "__main__":
    warnings.simplefilter("ignore", lfi.LfiWarning)
    part, *size = words(__doc__)
    print(summary(PARTS[part](*(int(word) if word.isdigit() else word for word in size))))
