"""Known posteriors on other people's data, and how far an answer lies from one."""

import numpy as np

import lfi
from lfi_models.suite.exact import HELD_OUT, TUNED_ON
from lfi_models.suite.known import Exact

from .reference import reference_file

__all__ = ["HELD_OUT", "NIST", "TUNED_ON", "Exact", "brock_hommes", "nist", "off_and_width"]


def off_and_width(samples, exact) -> tuple[float, float]:
    """The distance of the means in exact standard deviations, and the ratio of the spreads."""
    off = [(np.mean(samples[n]) - np.mean(v)) / np.std(v) for n, v in exact.items()]
    width = [np.std(samples[n]) / np.std(v) for n, v in exact.items()]
    return float(np.sqrt(np.mean(np.square(off)))), float(np.exp(np.mean(np.log(width))))


def brock_hommes(task: str) -> tuple[lfi.Problem, dict]:
    """A task of Dyer, Cannon, Farmer and Schmon (2022), and their samples of its posterior."""
    beta, lows = {"wavy": (120, [0, 0, 0, -1]), "noisy": (10, [-1, -1, 0, 0])}[task]

    def simulate(p, seed):
        g, b = np.array([0, p["g2"], p["g3"], 1.01]), np.array([0, p["b2"], p["b3"], 0])
        x = [0.0, 0.0, 0.0]
        for shock in np.random.default_rng(seed).normal(0, 0.04, 97):
            profit = beta * (x[-1] - 1.01 * x[-2]) * (g * x[-3] + b - 1.01 * x[-2])
            shares = np.exp(profit - profit.max())
            x.append((shares @ (g * x[-1] + b) / shares.sum() + shock) / 1.01)
        return {"price": x[3:]}

    names = ["g2", "b2", "g3", "b3"]
    parameters = {name: lfi.Real(low, low + 1) for name, low in zip(names, lows, strict=True)}
    samples = lfi.read_table(reference_file(f"brock_hommes/{task}_posterior.csv"))
    problem = lfi.Problem(simulate, parameters, reference_file(f"brock_hommes/{task}_observed.csv"))
    return problem, {name: samples[name].to_numpy() for name in names}


NIST = {
    "Misra1a": (lambda b, x: b[0] * (1 - np.exp(-b[1] * x)), [(10, 1000), (1e-5, 1e-2)]),
    "Chwirut2": (
        lambda b, x: np.exp(-b[0] * x) / (b[1] + b[2] * x),
        [(0.01, 1), (1e-4, 0.1), (1e-3, 0.1)],
    ),
    "Rat43": (
        lambda b, x: b[0] / (1 + np.exp(b[1] - b[2] * x)) ** (1 / b[3]),
        [(50, 1500), (1, 15), (0.1, 2), (0.2, 4)],
    ),
}


def nist(name: str) -> tuple[lfi.Problem, np.ndarray, np.ndarray, int]:
    """A regression from its second start, its certified values and deviations, and its points."""
    path, (model, bounds) = reference_file(f"nist/{name}.dat"), NIST[name]
    y, x = np.loadtxt(path, skiprows=60, unpack=True)
    rows = [
        line.partition("=")[2].split() for line in path.read_text().splitlines()[40:][: len(bounds)]
    ]
    _, starts, values, sds = np.array(rows, float).T
    parameters = {f"b{i}": lfi.Real(*ends, start=starts[i]) for i, ends in enumerate(bounds)}
    problem = lfi.Problem(lambda p, seed: {"y": model(list(p.values()), x)}, parameters, {"y": y})
    return problem, values, sds, len(y)
