"""The figures of bayes. Name the parts to run; each trial is printed as it ends, then a table.

exact [budget]   against exact posteriors, five data sets each
coverage [count] of 90% intervals, on data drawn from the priors
paths [count]    of the bands of by-time parameters
wrong [count]    on data reported in ways that the model lacks, beside loss="rmse"
brock-hommes, nist, baltimore, scaling
"""

import time
import tracemalloc
import warnings

import numpy as np
import pandas as pd
from scipy import stats

import lfi

from . import exact, reference, wrong
from .options import calibrate, words
from .tables import markdown


def timed(problem, budget, seed):
    began = time.process_time()
    result = calibrate(problem, budget=budget, seed=seed)
    return result, time.process_time() - began - result.history["seconds"].sum()


def against_exact(budget=300):
    for name, case in (exact.TUNED_ON | exact.HELD_OUT).items():
        for number in range(10, 15):
            data = case.data(number)
            result, seconds = timed(case.problem(data), budget, number)
            found = result.posterior if result.posterior is not None else result.best
            off, width = exact.off_and_width(found, case.posterior(data, 600))
            yield {"problem": name, "off": off, "width": width, "seconds": seconds}


def _held(result, truth):
    found = result.intervals().loc[list(truth)]
    values = np.array(list(truth.values()))
    return {
        "held": ((found["low"] <= values) & (values <= found["high"])).mean(),
        "worst": (abs(found["mean"] - values) / found["std"]).max(),
        "warned": float(bool(result.details["cautions"])),
    }


def coverage(count=200):
    names = ["growth", "dying_out", "two_modes", "no_time", "beds"]
    for number in range(count):
        case = exact.TUNED_ON[name := names[number % len(names)]]
        rng = np.random.default_rng([number, 3])
        truth = {name: rng.uniform(*ends) for name, ends in case.bounds.items()}
        data = case.simulate(truth, 10**6 + number)
        yield {"problem": name} | _held(timed(case.problem(data), 300, number)[0], truth)


def paths(count=6):
    for kind in ("direct", "epidemic", "lagged"):
        for number in range(10, 10 + count):
            problem, truth = wrong.changing(kind, number)
            ((name, band),) = timed(problem, 300, number)[0].paths.items()
            inside = (band["low"] <= truth[name]) & (truth[name] <= band["high"])
            yield {"problem": kind, "held": inside.mean(), "last ten steps": inside[-10:].mean()}


def misreported(count=6):
    for kind in list(wrong.REPORTS)[1:]:
        for number in range(20, 20 + count):
            problem, truth = wrong.reported(kind, number)
            result = timed(problem, 300, number)[0]
            plain = timed(problem.replace(loss="rmse"), 300, number)[0]
            errors = {
                label: np.mean([abs(found.best[name] / value - 1) for name, value in truth.items()])
                for label, found in (("error", result), ("error of rmse", plain))
            }
            yield {"problem": kind} | _held(result, truth) | errors


def brock_hommes(count=5):
    for task in ("wavy", "noisy"):
        problem, samples = exact.brock_hommes(task)
        for seed in range(1, 1 + count):
            result, seconds = timed(problem, 1000, seed)
            off, width = exact.off_and_width(result.posterior, samples)
            yield {"problem": task, "off": off, "width": width, "seconds": seconds}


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


def scaling(count=1):
    def cost(runs, steps, series):
        def simulate(p, seed):
            shocks = np.random.default_rng(seed).normal(size=(steps + 1, series))
            return {"y": p["level"] + shocks[1:] + p["memory"] * shocks[:-1]}

        parameters = {"level": lfi.Real(-1, 1), "memory": lfi.Real(0, 0.8)}
        problem = lfi.Problem(simulate, parameters, simulate({"level": 0, "memory": 0.4}, 1))
        tracemalloc.start()
        seconds = timed(problem, runs, 0)[1]
        peak = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return np.array([seconds, peak])

    cost(150, 30, 1)  # imports
    base = cost(150, 30, 1)
    for grown, sizes in {
        "runs": (1500, 30, 1),
        "steps": (150, 300, 1),
        "series": (150, 30, 10),
    }.items():
        yield {"problem": grown} | dict(zip(("time", "memory"), cost(*sizes) / base, strict=True))


PARTS = {
    "exact": against_exact,
    "coverage": coverage,
    "paths": paths,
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
        print(trial, flush=True)
        rows.append(trial)
    table = pd.DataFrame(rows)
    how = {column: POOLING.get(column, "median") for column in table if column != "problem"}
    both = pd.concat([table, table.assign(problem="all")])
    return markdown(both.groupby("problem", sort=False).agg(how), 2)


if __name__ == "__main__":
    warnings.simplefilter("ignore", lfi.LfiWarning)
    part, *size = words(__doc__)
    print(summary(PARTS[part](*map(int, size))))
