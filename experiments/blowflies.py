"""Wood's (2010) blowfly model fitted to Nicholson's counts by synthetic likelihood, and checked."""

import numpy as np
import pandas as pd
from numba import njit

import lfi

from .options import calibrate, words
from .reference import reference_file
from .tables import markdown
from .trials import OUTPUT

BURN_IN = 50
PARAMETERS = {
    "fecundity": lfi.Real(2, 60, log=True),
    "crowding": lfi.Real(100, 3000, log=True),
    "mortality": lfi.Real(0.05, 1.2, log=True),
    "delay": lfi.Integer(4, 10),
    "birth_noise": lfi.Real(0.05, 2, log=True),
    "death_noise": lfi.Real(0.05, 2, log=True),
}


@njit
def _flies(rng, steps, fecundity, crowding, mortality, delay, birth_noise, death_noise):
    """Adults every second day. Eggs laid ``delay`` counts ago hatch, fewer where it was crowded."""
    adults = np.full(steps + BURN_IN + delay + 1, 900.0)
    for t in range(delay + 1, adults.size):
        parents = adults[t - 1 - delay]
        births = (
            fecundity
            * parents
            * np.exp(-parents / crowding)
            * rng.gamma(birth_noise**-2, birth_noise**2)
        )
        survival = np.exp(-mortality * rng.gamma(death_noise**-2, death_noise**2))
        adults[t] = rng.poisson(births) + rng.binomial(int(adults[t - 1]), survival)
    return adults[-steps:]


def simulate(params, seed, steps):
    return {"adults": _flies(np.random.default_rng(seed), steps, *params.values())}


def statistics(outputs):
    """Features that ignore the cycles' phase, which noise sets."""
    logs = np.log(outputs["adults"] + 20)
    centred = logs - logs.mean()
    lags = np.array([1, 3, 5, 7, 10, 14, 19])
    return {
        "levels": np.sort(logs).reshape(4, -1).mean(axis=1),
        "changes": np.sort(np.diff(logs, append=logs[-1])).reshape(4, -1).mean(axis=1),
        "correlations": np.array([centred[k:] @ centred[:-k] for k in lags])
        / (centred @ centred + 1e-9),
    }


def held_back(adults):
    """Features that the fit did not see."""
    rises = np.flatnonzero((adults[1:] > adults.mean()) & (adults[:-1] <= adults.mean()))
    return {
        "highest count": adults.max(),
        "lowest count": adults.min(),
        "mean": adults.mean(),
        "rises past the mean": rises.size,
    }


def main() -> None:
    problem = lfi.Problem(
        simulate,
        PARAMETERS,
        reference_file("blowflies.csv"),
        summaries=statistics,
        loss="rmse",
        name="blowflies",
    )
    result = calibrate(problem, "synthetic-likelihood", 30_000)
    print(result)
    draws = result.posterior[:500].to_dict("records")
    runs = [problem.run(params, seed)["adults"] for seed, params in enumerate(draws)]
    simulated, observed = (
        pd.DataFrame(map(held_back, runs)),
        pd.Series(held_back(problem.observed["adults"])),
    )
    check = {
        "observed": observed,
        "5%": simulated.quantile(0.05),
        "95%": simulated.quantile(0.95),
        "share of runs above": simulated.gt(observed).mean(),
    }
    print(markdown(pd.DataFrame(check).rename_axis("feature")))
    OUTPUT.mkdir(exist_ok=True)
    result.plot(OUTPUT / "blowflies.png")
    result.plot(OUTPUT / "blowflies-pairs.png", "pairs")


if __name__ == "__main__":
    words(__doc__)
    main()
