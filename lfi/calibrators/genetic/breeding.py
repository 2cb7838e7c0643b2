"""The genetic operators of Vock, Enz and Cleophas, on genes scaled to the unit interval."""

import numpy as np

SHIFT = 0.1  # lifts the genes above zero, where harmonic and geometric means are undefined
POWERS = {"arithmetic": 1, "geometric": 0, "harmonic": -1}
OPERATORS = ("mutation", *POWERS, "blend", "group")


def roulette(losses: np.ndarray, reference: float) -> np.ndarray:
    """Each parent's chance of mating: its lead over ``reference``, as a share of all leads."""
    leads = np.where(np.isfinite(losses), np.maximum(reference - losses, 0.0), 0.0)
    return np.asarray(leads / leads.sum()) if leads.any() else np.full(losses.size, 1 / losses.size)


def holder_mean(a: np.ndarray, b: np.ndarray, power: int) -> np.ndarray:
    a, b = a + SHIFT, b + SHIFT
    mean = ((a**power + b**power) / 2) ** (1 / power) if power else np.sqrt(a * b)
    return np.asarray(mean - SHIFT)


def blend(a: np.ndarray, b: np.ndarray, alpha: float, rng: np.random.Generator) -> np.ndarray:
    """Uniform between the parents, and ``alpha`` times their distance beyond each."""
    return np.asarray(a + rng.uniform(-alpha, 1 + alpha, a.size) * (b - a))


def by_groups(
    a: np.ndarray, b: np.ndarray, groups: np.ndarray, rng: np.random.Generator
) -> np.ndarray:
    """Half of the groups whole from one parent, and the rest from the other."""
    count = groups.max() + 1
    return np.where(rng.permutation(count)[groups] < count // 2, b, a)
