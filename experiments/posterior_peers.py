"""sbi's sequential NPE and NLE, and pyABC, on the problems with an exact posterior.

Usage: python -m experiments.posterior_peers METHOD BUDGET [DATA SETS [PROBLEM...]], with the
packages sbi and pyabc installed. Counts are given to them as log(1 + count), and where the data has
noise of its own their simulator adds it, at the true size.
"""

import contextlib
import io
import logging
import tempfile
import time
import warnings

import numpy as np

from . import exact
from .options import words
from .posterior_checks import summary

ROUNDS = 3


def statistics(outputs: dict, data: dict) -> np.ndarray:
    values, seen = (np.hstack(list(part.values())).astype(float) for part in (outputs, data))
    return values if (seen % 1).any() else np.log1p(values)


def with_sbi(kind: str, simulate, observed: np.ndarray, size: int, budget: int) -> np.ndarray:
    import sbi.inference
    import torch
    from sbi.utils import BoxUniform

    torch.manual_seed(0)
    prior = proposal = BoxUniform(torch.zeros(size), torch.ones(size))
    inference = getattr(sbi.inference, kind)(prior, show_progress_bars=False)
    chains = {"mcmc_parameters": {"num_chains": 50, "warmup_steps": 25, "thin": 1}}
    for _ in range(ROUNDS):
        quiet = {} if proposal is prior else {"show_progress_bars": False}
        theta = proposal.sample((budget // ROUNDS,), **quiet)
        x = torch.tensor(np.array([simulate(row) for row in theta.numpy()]), dtype=torch.float32)
        inference.append_simulations(theta, x, *([proposal] if kind == "NPE" else [])).train()
        if kind == "NLE":
            from sbi.inference.posteriors.posterior_parameters import MCMCPosteriorParameters

            settings = MCMCPosteriorParameters(**chains["mcmc_parameters"])
            proposal = inference.build_posterior(posterior_parameters=settings)
        else:
            proposal = inference.build_posterior()
        proposal.set_default_x(torch.tensor(observed, dtype=torch.float32))
    return proposal.sample((500,), show_progress_bars=False).numpy()


def with_pyabc(simulate, observed: np.ndarray, size: int, budget: int) -> np.ndarray:
    """Its last generation may pass the budget, which is in its favour."""
    import pyabc

    logging.getLogger("ABC").setLevel(logging.ERROR)
    np.random.seed(0)
    names = [f"p{i:02}" for i in range(size)]
    abc = pyabc.ABCSMC(
        lambda p: {"x": simulate(np.array([p[name] for name in names]))},
        pyabc.Distribution(**{name: pyabc.RV("uniform", 0, 1) for name in names}),
        pyabc.PNormDistance(p=2),
        population_size=30 if budget < 1000 else 100,
        sampler=pyabc.SingleCoreSampler(),
    )
    abc.new("sqlite:///abc.db", {"x": observed})
    points, weights = abc.run(max_total_nr_simulations=budget).get_distribution()
    return points[names].to_numpy()[np.random.default_rng(0).choice(len(points), 2000, p=weights)]


def trial(method: str, budget: int, case: exact.Exact, number: int) -> dict[str, float]:
    data, rng = case.data(number), np.random.default_rng(number)
    low, high = np.transpose(list(case.bounds.values()))

    def simulate(unit):
        params = dict(zip(case.bounds, low + (high - low) * unit, strict=True))
        return statistics(case.report(case.simulate(params, rng.integers(2**31)), rng), data)

    arguments = simulate, statistics(data, data), len(low), budget
    with (
        tempfile.TemporaryDirectory() as folder,
        contextlib.chdir(folder),
        contextlib.redirect_stdout(io.StringIO()),
    ):
        began = time.process_time()
        unit = with_pyabc(*arguments) if method == "pyabc" else with_sbi(method.upper(), *arguments)
        seconds = time.process_time() - began
    samples = dict(zip(case.bounds, (low + (high - low) * unit).T, strict=True))
    off, width = exact.off_and_width(samples, case.posterior(data, 600))
    return {"off": off, "width": width, "seconds": seconds}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    method, budget, *rest = words(__doc__)
    cases, numbers = exact.TUNED_ON | exact.HELD_OUT, range(10, 10 + int(next(iter(rest), 5)))
    print(
        summary(
            {"problem": name} | trial(method, int(budget), cases[name], number)
            for name in rest[1:] or cases
            for number in numbers
        )
    )
