"""Sites' local values given the shared ones, under a likelihood that is taken as quadratic.

They are then normal (cut to their bounds), so they can be integrated out, and drawn from standard
normal noise. Arrays are sets × sites × local values.
"""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from scipy.special import log_ndtr, ndtri_exp

from .likelihood import Slopes

FAR = 6.0  # standard deviations, from which a bound cuts off nothing


class Level(NamedTuple):
    """What a sampler's entries give, for each set.

    Attributes:
        shared: The values that the step models take.
        mean, precision: Of the normal prior on one site's local values.
        log_weight: A further factor of the prior, such as the constraints.
    """

    shared: np.ndarray
    mean: np.ndarray
    precision: np.ndarray
    log_weight: np.ndarray


@dataclass(frozen=True)
class Quadratic:
    """slope · v − v · information · v / 2, in the shared values and each site's local ones."""

    shared: np.ndarray
    local: np.ndarray
    information: np.ndarray
    cross: np.ndarray
    within: np.ndarray

    @classmethod
    def at(cls, slopes: Slopes, shared: np.ndarray, local: np.ndarray) -> "Quadratic":
        """With the mean score and the mean Fisher information of these sets."""
        shared, local = shared.mean(axis=0), local.mean(axis=0)
        first = slopes.information @ shared + np.tensordot(local, slopes.cross)
        second = slopes.cross @ shared + (slopes.within @ local[..., None])[..., 0]
        return cls(
            slopes.shared.mean(axis=0) + first,
            slopes.local.mean(axis=0) + second,
            *(slopes.information, slopes.cross, slopes.within),
        )

    def towards(self, other: "Quadratic", share: float) -> "Quadratic":
        pairs = zip(vars(self).values(), vars(other).values(), strict=True)
        return Quadratic(*(a + share * (b - a) for a, b in pairs))

    def of_shared(self, shared: np.ndarray) -> np.ndarray:
        return np.asarray(((self.shared - shared @ self.information / 2) * shared).sum(axis=1))

    def pull(self, shared: np.ndarray) -> np.ndarray:
        """The slope in the local values, where those are zero."""
        return np.asarray(self.local - np.tensordot(shared, self.cross, (1, 2)))

    def of_local(self, shared: np.ndarray, local: np.ndarray) -> np.ndarray:
        bend = np.einsum("ukl,cul->cuk", self.within, local)
        return np.asarray(((self.pull(shared) - bend / 2) * local).sum(axis=2))


class Conditional:
    """The last ``bounded`` local values lie between 0 and 1.

    Attributes:
        log_marginal: The likelihood with the local values integrated out, but for their bounds.
    """

    def __init__(self, quadratic: Quadratic, level: Level, bounded: int, power: float = 1.0):
        (sites, self._size), self._bounded = quadratic.local.shape, bounded
        precision = power * quadratic.within + level.precision[:, None]
        self._root = np.sqrt(precision) if self._size <= 1 else np.linalg.cholesky(precision)
        self.sd = 1 / np.diagonal(self._root, axis1=2, axis2=3)
        prior = (level.precision @ level.mean[..., None])[..., 0]
        white = self._white = power * quadratic.pull(level.shared) + prior[:, None]
        for k in range(self._size):
            if k:
                white[..., k] -= np.einsum("cuj,cuj->cu", self._root[:, :, k, :k], white[..., :k])
            white[..., k] *= self.sd[..., k]
        constant = np.linalg.slogdet(level.precision)[1] / 2 - (prior * level.mean).sum(axis=1) / 2
        for k in range(self._size - bounded, self._size):
            constant -= _cut(level.mean[:, k], level.precision[:, k, k] ** -0.5, None)[1]
        self.log_marginal = (white**2 / 2 + np.log(self.sd)).sum(axis=(1, 2)) + sites * constant
        self.log_marginal += quadratic.of_shared(level.shared)

    def draw(self, noise: np.ndarray | None, last: int) -> tuple[np.ndarray, np.ndarray]:
        """The ``last`` local values, each given the later ones; without ``noise``, their means. And
        each site's log chance of lying within the bounds (as Geweke, Hajivassiliou and Keane)."""
        local, logs = np.zeros(self._white.shape), np.zeros(self._white.shape[:2])
        for k in range(self._size - 1, self._size - 1 - last, -1):
            sd, later = self.sd[..., k], slice(k + 1, None)
            rest = np.einsum("cuj,cuj->cu", self._root[:, :, later, k], local[..., later])
            local[..., k] = (self._white[..., k] - rest) * sd
            if k >= self._size - self._bounded:
                local[..., k], log = _cut(
                    local[..., k], sd, None if noise is None else noise[..., k]
                )
                logs += log
            elif noise is not None:
                local[..., k] += sd * noise[..., k]
        return local, logs


def _cut(
    mean: np.ndarray, sd: np.ndarray, noise: np.ndarray | None
) -> tuple[np.ndarray, np.ndarray]:
    """A normal cut to 0 and 1: its value at the quantile of ``noise`` or else its mean, and the
    log of its mass there."""
    values, logs = mean + (0 if noise is None else sd * noise), np.zeros(mean.shape)
    near = np.minimum(mean, 1 - mean) < FAR * sd
    mean, sd = mean[near], sd[near]
    sign = np.where(mean > 0.5, 1.0, -1.0)  # mirrored, so that the bounds are in the lower tail
    low, high = (sign * (0.5 - mean) + np.array([[-0.5], [0.5]])) / sd
    below, upto = log_ndtr(low), log_ndtr(high)
    logs[near] = mass = upto + np.log(-np.expm1(np.minimum(below - upto, -1e-300)))
    if noise is None:
        r = (np.exp(-(low**2) / 2 - mass) - np.exp(-(high**2) / 2 - mass)) / np.sqrt(2 * np.pi)
    else:
        r = ndtri_exp(np.minimum(np.logaddexp(below, mass + log_ndtr(sign * noise[near])), -1e-15))
    values[near] = mean + sign * sd * r
    return values.clip(0, 1), logs
