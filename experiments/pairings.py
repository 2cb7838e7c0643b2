"""Every method with every adapter and back end, on a problem with every kind of parameter.

One model is written four ways, so each pairing must give exactly the plain function's result.
"""

import inspect
import itertools
import sys
import warnings

import distributed
import mesa
import numpy as np

import lfi

from .options import calibrate, words

PARAMETERS = {
    "real": lfi.Real(0, 4),
    "log": lfi.Real(0.1, 10, log=True),
    "matrix": lfi.Real(0, 1, shape=(2, 2)),
    "integer": lfi.Integer(1, 5),
    "choice": lfi.Choice(["low", "higher"]),
    "by_time": lfi.Real(0, 2, varies="time"),
    "by_agent": lfi.Real(0, 2, varies="agent"),
    "integer_by_time": lfi.Integer(0, 3, varies="time"),
    "choice_by_agent": lfi.Choice(["a", "bb"], varies="agent"),
}


def level(p, seed, t):
    import random

    static = p["real"] + p["log"] * p["matrix"][0][1] + p["integer"] / len(p["choice"])
    own = p["by_agent"][t % 4] * len(p["choice_by_agent"][t % 4])
    noise = random.Random(int(seed) + t).random() / 10
    return float(static + p["by_time"][t] + p["integer_by_time"][t] + own + noise)


def function(params, seed, steps):
    return {"y": [level(params, seed, t) for t in range(steps)]}


def many(params, seeds, steps):
    rows = ({name: values[i] for name, values in params.items()} for i in range(len(seeds)))
    return {"y": [function(row, seed, steps)["y"] for row, seed in zip(rows, seeds, strict=True)]}


class Model(mesa.Model):
    def __init__(self, seed=None, **params):
        super().__init__(seed=seed)
        self.datacollector = mesa.DataCollector({"y": lambda m: level(params, seed, m.steps - 1)})

    def step(self):
        self.datacollector.collect(self)


PROGRAM = f"""import json, sys
{inspect.getsource(level)}
run = json.load(open(sys.argv[1]))
print(json.dumps(dict(y=[level(run["params"], run["seed"], t) for t in range(run["steps"])])))
"""
ADAPTERS = {
    "function": function,
    "batched": lfi.batched_simulator(many, max_batch=2),
    "mesa": lfi.mesa_simulator(Model),
    "command": lfi.command_simulator([sys.executable, "-Sc", PROGRAM]),
}
BACK_ENDS = ("in process", "workers", "cluster")


def outcome(method: str, adapter: str, back_end: str, client) -> tuple:
    problem = lfi.Problem(
        ADAPTERS[adapter],
        PARAMETERS,
        {"y": np.arange(8.0, 14)},
        agents=[0] * 4,
        clusters=[0, 1] * 2,
    )
    where = [{"isolate": False}, {"workers": 2}, {"cluster": client}][BACK_ENDS.index(back_end)]
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", lfi.LfiWarning)  # of so small a budget
        result = calibrate(problem, method, 24, **where)
    best = {name: np.asarray(value).tolist() for name, value in result.best.items()}
    return result.failures, result.loss, best, result.history["loss"].tolist()


if __name__ == "__main__":
    words(__doc__)
    with distributed.Client(
        n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address="127.0.0.1:0"
    ) as client:
        for method in lfi.calibrators.available():
            plain = outcome(method, "function", "in process", None)
            pairs = list(itertools.product(ADAPTERS, BACK_ENDS))
            odd = [pair for pair in pairs if outcome(method, *pair, client) != plain]
            print(
                f"{method}: {plain[0]} failed runs; {len(pairs) - len(odd)} of {len(pairs)} agree",
                *odd,
                flush=True,
            )
