"""bayes, sbi's sequential NPE and NLE, and pyABC, on the problems with an exact posterior.

Usage: python -m experiments.posterior_peers [BUDGETS [DATA SETS]] [METHOD...] [PROBLEM...], after
`lfi peers sbi-npe pyabc`. By default these are 100,300,3000, five, and all. In the peers' favour,
they search with the whole budget, and where the data has noise of its own their simulator adds it,
at the true size. Trials are kept in experiments/output until the code changes, so the work resumes.
"""

import os
import warnings
from functools import partial

import numpy as np

import lfi
from lfi_models.suite import EXACT, FIRST_DATA_SET

from . import exact
from .options import calibrate, words
from .posterior_checks import exact_ends, exact_trial, summary
from .trials import PEER_SOURCES, kept

PEERS = {
    "sbi-npe": ("sbi-npe", {}),
    "sbi-npe-raw": ("sbi-npe", {"embedding": False}),
    "sbi-nle": ("sbi-nle", {}),
    "pyabc": ("pyabc", {}),
    "pyabc-plain": ("pyabc", {"informed": False}),
}
METHODS = ["bayes", *PEERS]


@partial(kept, sources=PEER_SOURCES)
def peer_trial(label, name, number, budget):
    """Its CPU time includes starting the peer's process."""

    def reported(params, seed):
        return case.report(case.simulate(params, seed), np.random.default_rng([seed, 1]))

    case, (method, settings), began = EXACT[name], PEERS[label], os.times().children_user
    problem = case.problem(case.data(number)).replace(simulate=reported)
    calibrator = lfi.calibrators.get(method, **settings)
    result = calibrate(problem, calibrator, round(budget / 0.95) + 1, number, check_runs=1)
    off, width = exact.off_and_width(result.posterior, exact_ends(name, number))
    return {"off": off, "width": width, "seconds": os.times().children_user - began}


def trials(methods, names, count, budget):
    for number in range(FIRST_DATA_SET, FIRST_DATA_SET + count):
        for name in names:
            for method in methods:
                own = exact_trial(name, number, budget, {})
                found = own if method == "bayes" else peer_trial(method, name, number, budget)
                ratio = own["seconds"] / found["seconds"]
                yield {"problem": method} | found | {"bayes' time over that": ratio}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    given = words(__doc__)
    sizes = [word for word in given if word[0].isdigit()]
    if unknown := set(given) - {*sizes, *METHODS, *EXACT}:
        raise SystemExit(f"{min(unknown)!r} is no problem, and none of {', '.join(METHODS)}.")
    budgets, count = sizes + ["100,300,3000", "5"][len(sizes) :]
    methods, names = ([w for w in given if w in among] or among for among in (METHODS, EXACT))
    for budget in budgets.split(","):
        print(f"{budget} runs:\n{summary(trials(methods, names, int(count), int(budget)))}")
