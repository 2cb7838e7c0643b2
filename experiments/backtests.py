"""Backtests of the default method on real data, beside the baselines.

python -m experiments.backtests [baltimore] [blowflies] [dallas]
"""

import sys
import time

import lfi

from . import blowflies, reference
from .tables import markdown
from .trials import OUTPUT


def flies() -> lfi.Problem:
    observed = reference.reference_file("blowflies.csv")
    return lfi.Problem(blowflies.simulate, blowflies.PARAMETERS, observed, name="blowflies")


# The problem, and its origins and horizon. The epidemic's lie on both sides of its peak.
CASES = {
    "baltimore": (reference.baltimore, {"origins": [27, 37, 47, 57, 67, 77], "horizon": 10}),
    "blowflies": (flies, {"origins": 6, "horizon": 14}),
    "dallas": (lambda: lfi.example("housing"), {"origins": 2, "horizon": 12}),
}

if __name__ == "__main__":
    OUTPUT.mkdir(exist_ok=True)
    for name in sys.argv[1:] or CASES:
        (make, design), began = CASES[name], time.process_time()
        found = lfi.backtest(make(), **design)
        found.plot(OUTPUT / f"backtest-{name}.png")
        print(name, found, f"{time.process_time() - began:.0f} s", sep="\n\n")
        print(markdown(found.by("output").round(2).reset_index(0)))
        print(found.by("origin").xs("model", level="forecaster").round(2), found.fits, sep="\n")
