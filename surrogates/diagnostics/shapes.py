"""Which shape a slow miss has, and where: the one that best explains a series' errors.

A fit bends towards a miss, and so shows errors where nothing is wrong. Each shape is therefore
fitted together with the parameters' effects.
"""

from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np

# For each kind's freedom. Like gains, they are in twice the log likelihood.
PENALTIES = {"trend": 0.0, "timing": 2.0, "break": 4.0, "outliers": 8.0, "level": 8.0}
FURTHER = 16.0  # the gain for which a further stretch is named
MOST_STRETCHES, NARROWEST = 3, 3
MOST_CELLS = 400_000  # shapes × steps

# Makes rows of errors independent; with the log of the variance that this takes out.
Metric = tuple[Callable[[np.ndarray], np.ndarray], float]


class Shape(NamedTuple):
    """``values`` are its fitted size at each step."""

    kind: str
    start: int
    stop: int
    sign: float
    values: np.ndarray


def autoregressive(sd: np.ndarray, phi: float) -> Metric:
    def whiten(rows: np.ndarray) -> np.ndarray:
        z = rows / sd
        return np.hstack([z[:, :1] * np.sqrt(1 - phi**2), z[:, 1:] - phi * z[:, :-1]])

    return whiten, float(2 * np.log(sd).sum() - np.log(1 - phi**2))


def candidates(
    places: np.ndarray, units: Sequence[np.ndarray], later: Sequence[np.ndarray]
) -> list[Shape]:
    """Every shape that is tried, at size 1.

    Args:
        units: The sizes that a miss may be in proportion to, at each step.
        later: What any shifts in time do.
    """
    steps = np.arange(count := len(places))
    most = MOST_CELLS // count // len(units)
    edges, cuts = (
        np.unique(np.linspace(0, count, min(max(n, 12), count + 1)).round().astype(int))
        for n in (int(np.sqrt(2 * most)), most)
    )
    spans = [("break", a, count) for a in cuts if NARROWEST <= a <= count - NARROWEST]
    spans += [("level", a, b) for a in edges[1:] for b in edges[:-1] if b - a >= NARROWEST]
    shapes = [Shape("timing", 0, count, 1, row) for row in later]
    shapes += [Shape("outliers", int(a), int(a) + 1, 1, 1.0 * (steps == a)) for a in cuts[:-1]]
    for unit in units:
        for half in np.unique(np.geomspace(2, max(count / 5, 2), 6).round().astype(int)).tolist():
            for at in range(half, count - half, max(half // 3, count // 60, 1)):
                wave = unit * np.exp(-(((steps - at) / half) ** 2))
                shapes.append(Shape("level", at - half, at + half + 1, 1, wave))
        shapes.append(Shape("trend", 0, count, 1, unit * (places - places.mean())))
        shapes += [
            Shape(k, int(a), int(b), 1, unit * ((steps >= a) & (steps < b))) for k, a, b in spans
        ]
    return shapes


def likeliest(
    errors: np.ndarray,
    free: np.ndarray,
    shapes: list[Shape],
    metrics: Sequence[Metric],
    clear: float,
) -> list[Shape]:
    """The shape that explains ``errors`` better than none by ``clear``, if any; after a
    stretch, any further ones. Rows of ``free`` may be added to them at no cost."""
    table = np.array([shape.values for shape in shapes])
    tables = [whiten(table) for whiten, _ in metrics]
    penalties = np.array([PENALTIES[shape.kind] for shape in shapes])
    chosen: list[Shape] = []
    while len(chosen) < MOST_STRETCHES:
        fits = [_fit(errors, free, white, m) for white, m in zip(tables, metrics, strict=True)]
        _, costs, sizes = min(fits, key=lambda fit: (fit[1] + penalties).min())
        best = int((costs + penalties).argmin())
        gain = min(fit[0] for fit in fits) - costs[best] - penalties[best]
        if not gain > (FURTHER if chosen else clear):
            break
        shape = shapes[best]._replace(sign=np.sign(sizes[best]), values=sizes[best] * table[best])
        chosen.append(shape)
        if shape.kind != "level":
            break
        free = np.vstack([free, shape.values])
        near = [s.stop >= shape.start - 2 and s.start <= shape.stop + 2 for s in shapes]
        penalties[np.array(near) | [s.kind != "level" for s in shapes]] = np.inf
    return chosen


def _fit(
    errors: np.ndarray, free: np.ndarray, shapes: np.ndarray, metric: Metric
) -> tuple[float, np.ndarray, np.ndarray]:
    """Minus twice the log likelihood without a shape and with each, and their sizes."""
    whiten, volume = metric
    basis = whiten(free)
    basis = basis / (np.linalg.norm(basis, axis=1, keepdims=True) + 1e-300)
    _, sizes, axes = np.linalg.svd(basis, full_matrices=False)
    axes, left = axes[sizes > 1e-6], whiten(errors[None])[0]
    left = left - axes @ left @ axes
    lengths = (shapes**2).sum(axis=1)
    lengths = np.maximum(lengths - ((shapes @ axes.T) ** 2).sum(axis=1), 1e-6 * lengths) + 1e-300
    pulls, whole = shapes @ left, left @ left + 1e-300
    rest = np.maximum(whole - pulls**2 / lengths, 1e-9 * whole)
    steps = max(len(errors) - len(free) - 2, 1) / len(errors)  # what few steps show is less sure
    without, costs = (steps * (len(errors) * np.log(ssr) + volume) for ssr in (whole, rest))
    return float(without), costs, pulls / lengths
