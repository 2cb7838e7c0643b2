"""C2ST of the posterior methods on three sbibm tasks, and of sbi and pyABC on two_moons.

Usage: python -m experiments.posteriors [METHOD...]. Results are kept, so the work resumes. The
methods ``sbi`` and ``pyabc`` need those packages.
"""

import contextlib
import io
import json
import logging
import tempfile
import time
import warnings

import numpy as np
import pandas as pd

from .options import calibrate, words
from .sbibm_tasks import TASKS, c2st, problem, read, two_moons
from .tables import markdown
from .trials import OUTPUT

RESULTS = OUTPUT / "posteriors.jsonl"
KEY = ["method", "task", "budget", "observation"]


def with_sbi(observed: np.ndarray, budget: int, rounds: int = 10) -> np.ndarray:
    """Sequential NPE with a spline flow, in ten rounds as in the published benchmark."""
    import torch
    from sbi.inference import NPE
    from sbi.utils import BoxUniform

    torch.manual_seed(0)
    rng, prior = np.random.default_rng(0), BoxUniform(-torch.ones(2), torch.ones(2))
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        inference, proposal = NPE(prior, "nsf", show_progress_bars=False), prior
        for _ in range(rounds):
            quiet = {} if proposal is prior else {"show_progress_bars": False}
            theta = proposal.sample((budget // rounds,), **quiet)
            x = torch.tensor(
                np.array([two_moons(row, rng) for row in theta.numpy()]), dtype=torch.float32
            )
            inference.append_simulations(theta, x, proposal).train(training_batch_size=1000)
            proposal = inference.build_posterior().set_default_x(
                torch.tensor(observed, dtype=torch.float32)
            )
        return proposal.sample((10_000,), show_progress_bars=False).numpy()


def with_pyabc(observed: np.ndarray, budget: int) -> np.ndarray:
    """Its last generation may pass the budget, which is in its favour."""
    import pyabc

    logging.getLogger("ABC").setLevel(logging.ERROR)
    np.random.seed(0)
    rng = np.random.default_rng(0)
    abc = pyabc.ABCSMC(
        lambda p: {"x": two_moons([p["a"], p["b"]], rng)},
        pyabc.Distribution(a=pyabc.RV("uniform", -1, 2), b=pyabc.RV("uniform", -1, 2)),
        pyabc.PNormDistance(p=2),
        population_size=100,
        transitions=pyabc.LocalTransition(),
        sampler=pyabc.SingleCoreSampler(),
    )
    with tempfile.TemporaryDirectory() as folder:
        abc.new(f"sqlite:///{folder}/abc.db", {"x": observed})
        points, weights = abc.run(max_total_nr_simulations=budget).get_distribution()
    from lfi_surrogates.sampling import smoothed

    return smoothed(points[["a", "b"]].to_numpy(), weights, 10_000, rng)


PEERS = {"sbi": with_sbi, "pyabc": with_pyabc}


def finished() -> pd.DataFrame:
    return pd.read_json(RESULTS, lines=True) if RESULTS.exists() else pd.DataFrame(columns=KEY)


def trial(method: str, task: str, budget: int, observation: int) -> dict[str, float]:
    began, cpu = time.perf_counter(), time.process_time()
    if method in PEERS:
        samples = PEERS[method](read(task, observation, "observation.csv")[0], budget)
    else:
        samples = calibrate(problem(task, observation), method, budget).posterior.to_numpy()
    times = {"seconds": time.perf_counter() - began, "CPU seconds": time.process_time() - cpu}
    return {"C2ST": c2st(samples, task, observation)} | times


def main(methods: list[str]) -> None:
    OUTPUT.mkdir(exist_ok=True)
    for method in methods:
        tasks = TASKS if method in ("neural", "auto") else ["two_moons"]
        budgets = [1000] if method == "auto" else [10_000, 1000]
        for key in [(method, t, b, o) for b in budgets for t in tasks for o in (1, 2, 3)]:
            if key not in set(finished()[KEY].itertuples(index=False, name=None)):
                row = dict(zip(KEY, key, strict=True)) | trial(*key)
                with RESULTS.open("a") as file:
                    file.write(json.dumps(row) + "\n")
    print(
        markdown(
            finished().groupby(["task", "method", "budget"]).mean().drop(columns="observation")
        )
    )


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main(words(__doc__) or ["smc-abc", "neural"])
