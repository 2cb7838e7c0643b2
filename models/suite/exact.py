"""Problems whose posterior is known exactly.

Each has a simulator, uniform priors, and a log likelihood for many parameter sets at once.
"""

from collections.abc import Callable
from typing import Any

import numpy as np
from scipy import stats
from scipy.special import expit, logsumexp

from .known import Exact


def _rare_rate(p: dict) -> np.ndarray:
    return p["peak"] * np.exp(-(((np.arange(60) - p["day"]) / p["length"]) ** 2))


rare_counts = Exact(
    lambda p, seed: {"deaths": np.random.default_rng(seed).poisson(_rare_rate(p))},
    lambda p, d: stats.poisson.logpmf(d["deaths"], _rare_rate(p)).sum(axis=1),
    {"peak": (0.2, 8), "day": (15, 45), "length": (5, 25)},
    {"peak": 2, "day": 28, "length": 14},
)


def _growth_rate(p: dict) -> np.ndarray:
    return p["start"] * np.exp(p["rate"] * np.arange(20))


growth = Exact(
    lambda p, seed: {"cases": np.random.default_rng(seed).poisson(_growth_rate(p))},
    lambda p, d: stats.poisson.logpmf(d["cases"], _growth_rate(p)).sum(axis=1),
    {"start": (5, 50), "rate": (0, 0.5)},
    {"start": 20, "rate": 0.2},
)


def _outbreak(people: int, first: int, steps: int) -> tuple[Callable, Callable]:
    def simulate(p: dict, seed: int) -> dict:
        rng, s, i, rows = np.random.default_rng(seed), people - first, first, []
        for _ in range(steps):
            new = rng.binomial(s, -np.expm1(-p["beta"] * i / people))
            s, i = s - new, i + new - rng.binomial(i, p["gamma"])
            rows.append((s, i, people - s - i))
        return dict(zip("SIR", np.transpose(rows), strict=True))

    def log_likelihood(p: dict, d: dict) -> np.ndarray:
        s, i, r = np.append(people - first, d["S"]), np.append(first, d["I"]), np.append(0, d["R"])
        new = stats.binom.logpmf(-np.diff(s), s[:-1], -np.expm1(-p["beta"] * i[:-1] / people))
        return (new + stats.binom.logpmf(np.diff(r), i[:-1], p["gamma"])).sum(axis=1)

    return simulate, log_likelihood


compartments = Exact(
    *_outbreak(2000, 10, 60),
    {"beta": (0.1, 1), "gamma": (0.03, 0.5)},
    {"beta": 0.35, "gamma": 0.15},
)


def _chain(p: dict, seed: int) -> dict:
    rng, ill = np.random.default_rng(seed), 1
    cases: list[int] = []
    for _ in range(25):
        ill = rng.poisson(p["r"] * ill * np.exp(-sum(cases) / p["caution"]))
        cases.append(ill)
    return {"cases": cases}


def _chain_likelihood(p: dict, d: dict) -> np.ndarray:
    y = np.asarray(d["cases"])
    rate = p["r"] * np.append(1, y[:-1]) * np.exp(-(y.cumsum() - y) / p["caution"])
    return stats.poisson.logpmf(y, rate).sum(axis=1)


dying_out = Exact(
    _chain,
    _chain_likelihood,
    {"r": (0.8, 3), "caution": (200, 3000)},
    {"r": 1.5, "caution": 900},
    usable=lambda d: sum(d["cases"]) > 100,
)


def _market_step(p: dict, last: Any, before: Any) -> np.ndarray:
    return last + p["trend"] * np.tanh(last - before) - p["value"] * last


def _market(p: dict, seed: int) -> dict:
    x = [0.0, 0.0]
    for shock in np.random.default_rng(seed).normal(size=120):
        x.append(_market_step(p, x[-1], x[-2]) + p["noise"] * shock)
    return {"price": x[2:]}


def _market_likelihood(p: dict, d: dict) -> np.ndarray:
    x = np.append([0, 0], d["price"])
    return stats.norm.logpdf(x[2:], _market_step(p, x[1:-1], x[:-2]), p["noise"]).sum(axis=1)


market = Exact(
    _market,
    _market_likelihood,
    {"trend": (0, 1), "value": (0, 0.6), "noise": (0.05, 1)},
    {"trend": 0.6, "value": 0.15, "noise": 0.3},
)


def _walk(p: dict, seed: int) -> dict:
    rng = np.random.default_rng(seed)
    level = np.cumsum(p["drift"] + p["step"] * rng.normal(size=80))
    return {"y": level + p["blur"] * rng.normal(size=80)}


def _kalman(p: dict, d: dict) -> np.ndarray:
    mean = variance = total = np.zeros(1)
    for y in d["y"]:
        mean, variance = mean + p["drift"], variance + p["step"] ** 2
        whole = variance + p["blur"] ** 2
        total = total - 0.5 * ((y - mean) ** 2 / whole + np.log(whole))
        mean, variance = mean + variance / whole * (y - mean), variance * (1 - variance / whole)
    return total[:, 0]


hidden_walk = Exact(
    _walk,
    _kalman,
    {"drift": (-1, 1), "step": (0.1, 2), "blur": (0.1, 3)},
    {"drift": 0.2, "step": 0.6, "blur": 1.2},
)

_TRAITS = np.random.default_rng(5).normal(size=(70, 12)) / 2


def _chances(p: dict) -> np.ndarray:
    return expit(sum(p[f"b{i}"] * _TRAITS[:, i] for i in range(12)))


logit = Exact(
    lambda p, seed: {"buyers": np.random.default_rng(seed).binomial(200, _chances(p))},
    lambda p, d: stats.binom.logpmf(d["buyers"], 200, _chances(p)).sum(axis=1),
    {f"b{i}": (-2, 2) for i in range(12)},
    {f"b{i}": np.sin(2.0 * i) for i in range(12)},
)


def _curve(p: dict) -> np.ndarray:
    s, i, new = 1 - 1e-3, 1e-3, []
    for _ in range(60):
        infected = s * -np.expm1(-p["beta"] * i)
        s, i = s - infected, i + infected - p["gamma"] * i
        new.append(20_000 * p["seen"] * infected)
    return np.hstack(new)


noisy_ode = Exact(
    lambda p, seed: {"cases": _curve(p)},
    lambda p, d: stats.nbinom.logpmf(
        d["cases"], (k := np.exp(-2 * p["log_cv"])), k / (k + _curve(p))
    ).sum(axis=1),
    {"beta": (0.2, 1), "gamma": (0.05, 0.4), "seen": (0.05, 1)},
    {"beta": 0.45, "gamma": 0.2, "seen": 0.3},
    lambda out, rng: {"cases": rng.negative_binomial(16, 16 / (16 + out["cases"]))},
    {"log_cv": (-4, 0)},
)


def _two_ways(p: dict) -> np.ndarray:
    t = np.linspace(0, 1, 30)
    return p["a"] ** 2 * t + p["b"] * np.sin(6 * t)


two_modes = Exact(
    lambda p, seed: {"y": _two_ways(p) + np.random.default_rng(seed).normal(0, 0.3, 30)},
    lambda p, d: stats.norm.logpdf(d["y"], _two_ways(p), 0.3).sum(axis=1),
    {"a": (-2, 2), "b": (-2, 2)},
    {"a": 1.2, "b": 0.5},
)


def _beds(p: dict, seed: int) -> dict:
    rng, beds = np.random.default_rng(seed), [10]
    for _ in range(80):
        beds.append(rng.binomial(beds[-1], p["stay"]) + rng.poisson(p["arrivals"]))
    return {"beds": beds[1:]}


def _beds_likelihood(p: dict, d: dict) -> np.ndarray:
    now, before = np.asarray(d["beds"]), np.append(10, d["beds"][:-1])
    came = np.arange(now.max() + 1)[:, None]
    stayed = (now - came).clip(0)
    ways = stats.binom.logpmf(now - came, before, 0.5) + before * np.log(2)
    ways = ways + stats.poisson.logpmf(came, 1)
    stay, arrivals = p["stay"][..., None], p["arrivals"][..., None]
    terms = stayed * np.log(stay) + (before - stayed) * np.log1p(-stay) + came * np.log(arrivals)
    return logsumexp(ways + terms - arrivals, axis=1).sum(axis=1)


beds = Exact(
    _beds,
    _beds_likelihood,
    {"stay": (0.3, 0.98), "arrivals": (0.5, 10)},
    {"stay": 0.8, "arrivals": 3},
)


def _ricker(p: dict, seed: int) -> dict:
    n = [1.0]
    for shock in np.random.default_rng(seed).normal(size=60):
        n.append(n[-1] * np.exp(p["r"] * (1 - n[-1] / p["capacity"]) + p["noise"] * shock))
    return {"n": n[1:]}


def _ricker_likelihood(p: dict, d: dict) -> np.ndarray:
    n = np.append(1, d["n"])
    expected = p["r"] * (1 - n[:-1] / p["capacity"])
    return stats.norm.logpdf(np.diff(np.log(n)), expected, p["noise"]).sum(axis=1)


chaos = Exact(
    _ricker,
    _ricker_likelihood,
    {"r": (1.5, 3.3), "capacity": (1, 10), "noise": (0.03, 0.5)},
    {"r": 2.8, "capacity": 4, "noise": 0.15},
)


def _survey(p: dict, seed: int) -> dict:
    incomes = np.random.default_rng(seed).normal(p["mean"], p["spread"], 40)
    return {"mean": incomes.mean(), "sd": incomes.std(ddof=1)}


no_time = Exact(
    _survey,
    lambda p, d: (
        -40 * np.log(p["spread"])
        - (39 * d["sd"] ** 2 + 40 * (d["mean"] - p["mean"]) ** 2) / (2 * p["spread"] ** 2)
    )[:, 0],
    {"mean": (-5, 5), "spread": (0.2, 5)},
    {"mean": 1, "spread": 1.5},
)


def _next_variance(p: dict, variance: Any, last: Any) -> Any:
    return p["floor"] + p["shock"] * last**2 + p["memory"] * variance


def _volatile(p: dict, seed: int) -> dict:
    variance, returns = 1.0, []
    for shock in np.random.default_rng(seed).normal(size=200):
        returns.append(np.sqrt(variance) * shock)
        variance = _next_variance(p, variance, returns[-1])
    return {"returns": returns}


def _volatile_likelihood(p: dict, d: dict) -> np.ndarray:
    variance, total = np.ones_like(p["floor"]), np.zeros(1)
    for y in d["returns"]:
        total = total - 0.5 * (y**2 / variance + np.log(variance))
        variance = _next_variance(p, variance, y)
    return total[:, 0]


volatile = Exact(
    _volatile,
    _volatile_likelihood,
    {"floor": (0.05, 1), "shock": (0, 0.45), "memory": (0, 0.55)},
    {"floor": 0.3, "shock": 0.3, "memory": 0.4},
)

TUNED_ON = {
    name: globals()[name]
    for name in [
        "rare_counts",
        "growth",
        "compartments",
        "dying_out",
        "market",
        "hidden_walk",
        "logit",
        "noisy_ode",
        "two_modes",
        "beds",
        "chaos",
        "no_time",
        "volatile",
    ]
}


def _towns_rates(p: dict, north: Any, south: Any) -> tuple[Any, Any]:
    return (
        p["imports"] + p["own"] * north + p["travel"] * south,
        0.5 + p["own"] * south + p["travel"] * north,
    )


def _towns(p: dict, seed: int) -> dict:
    rng, cases = np.random.default_rng(seed), [np.array([5, 0])]
    for _ in range(70):
        cases.append(rng.poisson(_towns_rates(p, *cases[-1])))
    return dict(zip(("north", "south"), np.transpose(cases[1:]), strict=True))


def _towns_likelihood(p: dict, d: dict) -> np.ndarray:
    rates = _towns_rates(p, np.append(5, d["north"][:-1]), np.append(0, d["south"][:-1]))
    north, south = map(stats.poisson.logpmf, (d["north"], d["south"]), rates)
    return (north + south).sum(axis=1)


def _switching(p: dict, seed: int) -> dict:
    rng = np.random.default_rng(seed)
    busy = np.cumsum(rng.random(100) < p["switch"]) % 2
    return {"calls": rng.poisson(np.where(busy, p["busy"], p["calm"]))}


def _switching_likelihood(p: dict, d: dict) -> np.ndarray:
    busy = total = np.zeros(1)
    for y in d["calls"]:
        busy = busy + p["switch"] * (1 - 2 * busy)
        high, low = (p[name] ** y * np.exp(-p[name]) for name in ("busy", "calm"))
        whole = busy * high + (1 - busy) * low
        busy, total = busy * high / whole, total + np.log(whole)
    return total[:, 0]


def _copied(p: dict, wearers: Any) -> Any:
    share = wearers / 300
    pull = share * np.exp(p["appeal"] + p["conformity"] * (2 * share - 1))
    return p["whim"] + (1 - 2 * p["whim"]) * pull / (pull + 1 - share)


def _fashion(p: dict, seed: int) -> dict:
    rng, wearers = np.random.default_rng(seed), [30]
    for _ in range(80):
        wearers.append(rng.binomial(300, _copied(p, wearers[-1])))
    return {"wearers": wearers[1:]}


def _fashion_likelihood(p: dict, d: dict) -> np.ndarray:
    chances = _copied(p, np.append(30, d["wearers"][:-1]))
    return stats.binom.logpmf(d["wearers"], 300, chances).sum(axis=1)


# Written when the tuning of bayes was over.
HELD_OUT = {
    "two_towns": Exact(
        _towns,
        _towns_likelihood,
        {"imports": (0.5, 8), "own": (0.05, 0.65), "travel": (0, 0.3)},
        {"imports": 3, "own": 0.5, "travel": 0.2},
    ),
    "fashion": Exact(
        _fashion,
        _fashion_likelihood,
        {"appeal": (-0.2, 0.2), "conformity": (-0.5, 0.3), "whim": (0.005, 0.1)},
        {"appeal": 0.05, "conformity": -0.1, "whim": 0.03},
    ),
    "switching": Exact(
        _switching,
        _switching_likelihood,
        {"calm": (1, 6), "busy": (6, 15), "switch": (0.02, 0.4)},
        {"calm": 4, "busy": 9, "switch": 0.1},
    ),
}
