"""How busy 16 workers are on a simulator that sleeps for a log-normal time (σ = 1).

Busy is the runs' seconds over the workers' from the call to its result; the first round holds the
workers' start. The same fit is then made by one worker that does not sleep.
``python -m experiments.stragglers [MEDIAN SECONDS [CASE ...]]``
"""

import sys
import time
import warnings

import numpy as np

import lfi

WORKERS, BUDGET = 16, 2000
CASES = {  # the loss, the runs in a round, and the overlap
    "loss, overlap 3": ("rmse", 64, 3),
    "posterior, overlap 3": (None, 64, 3),
    "loss, overlap 0": ("rmse", 64, 0),
}


def growth(median: float, loss: str | None) -> lfi.Problem:
    def simulate(params, seed):
        rng = np.random.default_rng(seed)
        time.sleep(median * rng.lognormal())
        curve = params["top"] / (1 + np.exp(-params["rate"] * (np.arange(30) - params["middle"])))
        return {"y": curve + rng.normal(0, 0.3, 30)}

    parameters = {"top": lfi.Real(1, 20), "rate": lfi.Real(0.05, 1), "middle": lfi.Real(5, 25)}
    observed = simulate({"top": 12, "rate": 0.3, "middle": 14}, 0)
    return lfi.Problem(simulate, parameters, observed, **({"loss": loss} if loss else {}))


if __name__ == "__main__":
    warnings.simplefilter("ignore", lfi.LfiWarning)
    median = float(sys.argv[1]) if sys.argv[1:] else 1.0
    for name in sys.argv[2:] or CASES:
        loss, batch, overlap = CASES[name]
        options = {"method": lfi.calibrators.Auto(batch_size=batch), "overlap": overlap}
        problem, rounds, began = growth(median, loss), [], time.perf_counter()
        many = lfi.calibrate(
            problem, budget=BUDGET, workers=WORKERS, callback=rounds.append, **options
        )
        seconds = time.perf_counter() - began
        one = lfi.calibrate(growth(0, loss), budget=BUDGET, **options)
        runs = [result.history.drop(columns="seconds") for result in (one, many)]
        work, first = many.history["seconds"] / WORKERS, rounds[0]
        later = work[first.runs :].sum() / (seconds - first.seconds)
        print(
            f"{name}: {work.sum() / seconds:.0%} busy for {seconds:.0f} s, and {later:.0%} after "
            f"the first round; as one worker: {runs[0].equals(runs[1]) and one.best == many.best}",
            flush=True,
        )
