"""lfi's own costs, each as a ratio of two things measured side by side. Needs the peers."""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from pathlib import Path

import numpy as np
import pandas as pd

import lfi

from .options import calibrate, words
from .problems import BLOCKS, problem_for


def seconds(call, repeats: int = 1) -> float:
    times = []
    for _ in range(repeats):
        began = time.perf_counter()
        call()
        times.append(time.perf_counter() - began)
    return min(times)


def smooth(values: int = 8, outputs: int = 100, agents: int = 0, pause: float = 0.0) -> lfi.Problem:
    """A cheap, curved, noisy model of any size."""
    rng = np.random.default_rng(0)
    mixing = rng.normal(size=(outputs, values)) / np.sqrt(values)

    def simulate(params, seed):
        until = time.process_time() + pause
        while time.process_time() < until:
            pass
        y = np.exp(mixing @ params["x"] + np.mean(params.get("own", 0.0)))
        return {"y": y * np.random.default_rng(seed).lognormal(0, 0.02, outputs)}

    parameters, truth = (
        {"x": lfi.Real(-1, 1, shape=(values,))},
        {"x": rng.uniform(-0.7, 0.7, values)},
    )
    table = (
        pd.DataFrame({"a": rng.normal(size=agents) + 8 * (np.arange(agents) % 2)})
        if agents
        else None
    )
    if agents:
        parameters["own"], truth["own"] = lfi.Real(0, 1, varies="agent"), 0.3
    return lfi.Problem(
        simulate, parameters, simulate(truth, 0), loss="mape", agents=table, truth=truth
    )


def importing() -> None:
    ours, theirs = (
        seconds(lambda m=m: subprocess.run([sys.executable, "-c", f"import {m}"], check=True), 7)
        for m in ("lfi", "pandas")
    )
    print(f"import lfi {ours:.2f} s, import pandas {theirs:.2f} s: {ours / theirs:.2f}x")


def storing(runs: int = 1000) -> None:
    import optuna

    optuna.logging.set_verbosity(optuna.logging.ERROR)
    problem = lfi.Problem(
        lambda p, seed: {"y": sum(p.values())},
        {f"x{i}": lfi.Real(0, 1) for i in range(5)},
        {"y": 1},
    )
    with tempfile.TemporaryDirectory() as folder:
        ours = seconds(lambda: calibrate(problem, "random", runs, store=Path(folder) / "a.lfi"))
        study = optuna.create_study(
            storage=f"sqlite:///{folder}/a.db", sampler=optuna.samplers.RandomSampler(0)
        )
        theirs = seconds(
            lambda: study.optimize(
                lambda t: sum(t.suggest_float(f"x{i}", 0, 1) for i in range(5)), runs
            )
        )
    print(
        f"random with a store {ours / runs * 1e3:.2f} ms a run, Optuna "
        f"{theirs / runs * 1e3:.1f} ms: {ours / theirs:.3f}x"
    )


def own_cpu(name: str, method) -> float:
    """Milliseconds a run that are not the simulator's, between a budget of 24 and one of 200. The
    difference leaves out the imports of a peer's process."""
    problem, spent = problem_for(name, 0), []

    def timed(params, seed):
        began = time.process_time()
        outputs = problem.simulator(params, seed)
        spent.append(time.process_time() - began)
        return outputs

    wrapped = problem.replace(simulate=timed, loss="mape")
    calibrate(wrapped, "auto", 24)  # loads the libraries and finds the clusters
    marks = []
    for budget in (24, 200):
        began = sum(os.times()[:4]) - sum(spent)
        runs = calibrate(wrapped, method, budget).runs
        marks.append((sum(os.times()[:4]) - sum(spent) - began, runs))
    own, runs = np.diff(marks, axis=0)[0]
    return 1e3 * own / runs


def thinking() -> None:
    for name in ("predators", "epidemic", "dallas"):
        blocks = BLOCKS.get(name, 1)
        peers = (lfi.calibrators.get(peer, blocks=blocks) for peer in ("optuna-gp", "black-it"))
        ours, gp, black_it = (own_cpu(name, method) for method in ("auto", *peers))
        print(f"{name}: auto {ours:.1f} ms, Optuna GP {gp:.0f} ms ({ours / gp:.3f}x), ", end="")
        print(f"black-it {black_it:.0f} ms ({ours / black_it:.2f}x)", flush=True)


def workers() -> None:
    one, two = (
        seconds(lambda n=n: calibrate(smooth(pause=0.2), budget=200, workers=n)) for n in (1, 2)
    )
    print(f"200 runs of 200 ms: one worker {one:.1f} s, two {two:.1f} s: {one / two:.2f}x")


def cost(budget: int = 200, **size) -> np.ndarray:
    """CPU seconds, and the peak of memory that Python and numpy allocate."""
    began = time.process_time()
    calibrate(smooth(**size), budget=budget)
    spent = time.process_time() - began
    problem = smooth(**size)
    tracemalloc.start()
    with tempfile.TemporaryDirectory() as folder:
        calibrate(problem, budget=budget, store=Path(folder) / "a.lfi")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return np.array([spent, peak])


def scaling() -> None:
    calibrate(smooth(agents=50), budget=30)  # loads the libraries
    for what, size in (("budget", 1000), ("outputs", 1000), ("agents", 10_000)):
        small, large = cost(**{what: size}), cost(**{what: 10 * size})
        print(
            f"{what} {size} to {10 * size}: time {large[0] / small[0]:.1f}x, memory "
            f"{large[1] / small[1]:.1f}x"
        )


def largest() -> None:
    problem = smooth(200, 10_000)
    floor = lfi.score(problem, problem.truth)
    for budget in (1000, 3000):
        with tempfile.TemporaryDirectory() as folder:
            began = time.process_time()
            result = calibrate(problem, budget=budget, store=Path(folder) / "a.lfi")
            own = (time.process_time() - began - result.history["seconds"].sum()) / budget
        ratio = lfi.score(problem, result.best) / floor
        print(
            f"200 values, 10,000 outputs, {budget} runs: {own * 1e3:.0f} ms a run, "
            f"{ratio:.2f}x the floor",
            flush=True,
        )


if __name__ == "__main__":
    for name in words(__doc__) or (
        "importing",
        "storing",
        "thinking",
        "workers",
        "scaling",
        "largest",
    ):
        globals()[name]()
