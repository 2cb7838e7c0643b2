"""Sensitivity designs on the unit cube.

Each takes a function from points to noisy responses (NaN for a failure), the number of factors, the
most points, and the noise's standard deviation. Its table has each factor's ``effect``, and the
``noise`` that a factor with none would show.
"""

import contextlib
import itertools
import warnings
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from lfi_surrogates.runtime import global_seed

from ..errors import ProblemError, SimulatorError

Respond = Callable[[np.ndarray], np.ndarray]
MOST_LEVELS = 7  # of one factor at a time
NOISE_SPAN = 4.2  # standard deviations, that noise alone seldom spans over so many levels


def _afford(needed: int, points: int) -> None:
    if points < needed:
        raise ProblemError(
            f"This design needs at least {needed:,} points, and the budget allows "
            f"{max(points, 0):,}. Raise it."
        )


def _complete(values: np.ndarray) -> np.ndarray:
    if np.isnan(values).any():
        raise SimulatorError(
            f"{np.isnan(values).sum()} of this design's points failed or broke a constraint, "
            "and it needs all. Use 'morris', or narrow the bounds."
        )
    return values


def one_at_a_time(
    respond: Respond, size: int, points: int, noise: float, start: np.ndarray
) -> pd.DataFrame:
    """The span of the response as each factor alone goes across its range."""
    _afford(3 * size, points)
    levels = np.linspace(0, 1, min(points // size, MOST_LEVELS))
    x = np.tile(start, (size, levels.size, 1))
    x[np.arange(size), :, np.arange(size)] = levels
    values = pd.DataFrame(respond(x.reshape(-1, size)).reshape(size, -1))
    effect = values.max(axis=1) - values.min(axis=1)
    ends = {"at_low": values.iloc[:, 0], "at_high": values.iloc[:, -1]}
    return pd.DataFrame({"effect": effect, **ends, "noise": NOISE_SPAN * noise})


def factorial(respond: Respond, size: int, points: int, noise: float) -> pd.DataFrame:
    """Two levels: in full where that fits, else a folded fraction that keeps main effects clear of
    interactions between pairs (resolution IV)."""
    from scipy.linalg import hadamard

    if full := 2**size <= points:
        signs = np.array(list(itertools.product((-1, 1), repeat=size)))
    else:
        half = hadamard(2 ** int(np.ceil(np.log2(size))))[:, :size]
        signs = np.vstack([half, -half])
        _afford(len(signs), points)
    values = _complete(respond((signs + 1) / 2))
    main = 2 * values @ signs / len(signs)
    floor = 5 * noise / np.sqrt(len(signs))
    table = pd.DataFrame({"effect": np.abs(main), "main": main, "noise": floor})
    if full:
        pairs = np.abs(2 * (signs.T * values) @ signs / len(signs)) * (1 - np.eye(size))
        table["largest_interaction"] = pairs.max(axis=1)
        table["effect"] = table[["effect", "largest_interaction"]].max(axis=1)
    return table


def bifurcation(
    respond: Respond,
    size: int,
    points: int,
    noise: float,
    signs: np.ndarray,
    threshold: float | None,
) -> pd.DataFrame:
    """Switch factors on from the first to the j-th, and halve each group whose effect matters.

    With the signs known no effects cancel, so a group without effect holds no factor with one.
    A factor that was never isolated gets its group's effect, which bounds its own.
    """
    known: dict[int, float] = {}

    def measure(cuts: list[int]) -> None:
        _afford(len(known) + len(cuts), points)
        on = np.arange(size) < np.array(cuts)[:, None]
        known.update(zip(cuts, _complete(respond((on == (signs > 0)).astype(float))), strict=True))

    measure([0, size])
    floor = 2.6 * np.sqrt(2) * noise
    least = max(0.02 * abs(known[size] - known[0]) if threshold is None else threshold, floor)
    table = pd.DataFrame({"effect": 0.0, "isolated": False, "noise": least}, index=range(size))
    groups = [(0, size)]
    while groups:
        for a, b in groups:
            if known[b] - known[a] < -max(least, 1.5 * floor):
                raise ProblemError(
                    f"A sign is wrong: factors {a + 1} to {b} lower the response together."
                )
            table.loc[a : b - 1, ["effect", "isolated"]] = max(known[b] - known[a], 0.0), b - a == 1
        wide = [
            (a, (a + b) // 2, b) for a, b in groups if b - a > 1 and known[b] - known[a] > least
        ]
        if wide:
            measure([middle for _, middle, _ in wide])
        groups = [part for a, middle, b in wide for part in ((a, middle), (middle, b))]
    return table


@contextlib.contextmanager
def _quietly(seed: int) -> Iterator[None]:
    """SALib warns of a constant response, and before 1.5.2 it seeds numpy's global generator."""
    with global_seed(seed), warnings.catch_warnings(action="ignore"):
        yield


def _salib(size: int) -> dict:
    names = [f"x{i}" for i in range(size)]
    return {"num_vars": size, "names": names, "bounds": [[0.0, 1.0]] * size}


def _whole_blocks(values: np.ndarray, block: int) -> np.ndarray:
    """Which points belong to a trajectory in which none failed."""
    kept = ~np.isnan(values.reshape(-1, block)).any(axis=1)
    if kept.sum() < 2:
        raise SimulatorError(
            "Nearly every trajectory of the design holds a failed or forbidden point."
        )
    return np.repeat(kept, block)


def morris(respond: Respond, size: int, points: int, noise: float, seed: int) -> pd.DataFrame:
    from SALib.analyze import morris as analysis
    from SALib.sample import morris as design

    _afford(4 * (size + 1), points)
    with _quietly(seed):
        x = design.sample(_salib(size), points // (size + 1), seed=seed)
    values = respond(x)
    kept = _whole_blocks(values, size + 1)
    with _quietly(seed):
        indices = analysis.analyze(_salib(size), x[kept], values[kept], seed=seed)
    keys = {"effect": "mu_star", "plus_minus": "mu_star_conf", "mean": "mu", "sigma": "sigma"}
    table = pd.DataFrame({column: np.asarray(indices[key]) for column, key in keys.items()})
    # Noise alone gives elementary effects of 1.7 sd on average, and their mean varies.
    return table.assign(noise=noise * (1.7 + 3.3 / np.sqrt(kept.sum() / (size + 1))))


def sobol(respond: Respond, size: int, points: int, noise: float, seed: int) -> pd.DataFrame:
    from SALib.analyze import sobol as analysis
    from SALib.sample import sobol as design

    _afford(16 * (size + 2), points)
    rows = 2 ** int(np.log2(points // (size + 2)))
    with _quietly(seed):
        x = design.sample(_salib(size), rows, calc_second_order=False, seed=seed)
    values = respond(x)
    values = values[_whole_blocks(values, size + 2)]
    with _quietly(seed):
        indices = analysis.analyze(_salib(size), values, calc_second_order=False, seed=seed)
    columns = {
        "effect": indices["ST"],
        "plus_minus": indices["ST_conf"],
        "first_order": indices["S1"],
    }
    return pd.DataFrame(columns | {"noise": 1.5 * noise**2 / (values.var() or 1.0)}).fillna(0.0)
