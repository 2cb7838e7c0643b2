"""The posterior of shared values and of many sites' local ones.

Fisher scoring finds a quadratic that stands in for the likelihood. Under it the sites' values are
integrated out, and SMC samples the few that are left. Metropolis moves under the real likelihood
then correct that: each site's are independent of the others', and a move of the shared values
carries all sites along their ridge.
"""

from collections.abc import Callable
from dataclasses import dataclass, field
from typing import NamedTuple, Protocol

import numpy as np
from scipy.special import logsumexp

from ..inference import smc
from ..inference.moves import moves_for
from ..inference.priors import GaussianReference, Prior
from .likelihood import Likelihood, Slopes
from .pooling import Conditional, Level, Quadratic

PARTICLES, PROBES, CHAINS = 128, 16, 32  # under the quadratic; for its slopes; under the likelihood
MOST_ITERATIONS, DAMPING = 8, 0.7
SETTLED = 0.6  # standard deviations by which the last iteration may have moved the means
WARM_BETA = 0.4
PROBED_CELLS = 50_000  # below which more draws are probed
BLUR = 0.25  # of the sites' mean, over its usual doubt: to tie it exactly would make a funnel
OTHERS = 7  # times as many draws as there are chains shape a move of those
FEWEST_SWEEPS, USUAL_SWEEPS, MOST_SWEEPS = 5, 20, 100
GOOD = 0.75  # the share of the quadratic's draws that is accepted, from which no other move is made


class Hierarchy(Protocol):
    """Attributes:
    prior: Of a sampler's entries.
    bounded: How many of a site's last local values lie between 0 and 1.
    averages: The places of the shared values that are the means of a site's last local values.
    """

    prior: Prior
    bounded: int
    averages: np.ndarray

    def level(self, z: np.ndarray) -> Level: ...


@dataclass(frozen=True)
class CommonError:
    """To the likelihood, all units look as if the shared values were shifted: by ``bias`` plus
    the values times ``slopes``, and by ``root`` times further standard normal entries."""

    bias: np.ndarray | float = 0.0
    slopes: np.ndarray | None = None
    root: np.ndarray = field(default_factory=lambda: np.zeros((0, 1)))


class Draws(NamedTuple):
    """Attributes:
    z: The sampler's entries, without those of the common error.
    shared: The values as the likelihood takes them, with that error.
    local: Draws × sites × local values.
    """

    z: np.ndarray
    shared: np.ndarray
    local: np.ndarray

    def take(self, rows: np.ndarray | slice) -> "Draws":
        return Draws(*(part[rows] for part in self))


class Posterior:
    """Attributes:
    draws: Under the quadratic.
    slopes: The likelihood's, at some of those.
    settled: Whether Fisher scoring has converged.
    """

    quadratic: Quadratic
    slopes: Slopes

    def __init__(
        self,
        hierarchy: Hierarchy,
        likelihood: Likelihood,
        start: Draws,
        rng: np.random.Generator,
        error: CommonError | None = None,
    ) -> None:
        self._hierarchy, self.likelihood, self._rng = hierarchy, likelihood, rng
        self.draws, self.settled = start, False
        self.allow_for(error or CommonError())

    def allow_for(self, error: CommonError) -> None:
        prior, self._error = self._hierarchy.prior, error
        self._prior = Prior(prior.size + len(error.root), prior.paths)
        more = self._rng.normal(size=(len(self.draws.z), len(error.root)))
        self._z = np.hstack([self.draws.z, more])

    def _level(self, z: np.ndarray) -> tuple[Level, np.ndarray]:
        """With the common error; and the means over the sites, without it."""
        size, error = self._hierarchy.prior.size, self._error
        level = self._hierarchy.level(z[:, :size])
        shifted = level.shared + error.bias + z[:, size:] @ error.root
        shifted += 0 if error.slopes is None else level.shared @ error.slopes
        return level._replace(shared=shifted), level.shared[:, self._hierarchy.averages]

    def _approximate(self, z: np.ndarray) -> tuple[np.ndarray, Level, Conditional, np.ndarray]:
        """The log likelihood of ``z`` under the quadratic, and what it was made of."""
        (level, averages), bounded = self._level(z), self._hierarchy.bounded
        given, count = Conditional(self.quadratic, level, bounded), averages.shape[1]
        means, within = given.draw(None, count)
        value = given.log_marginal + within.sum(axis=1) + level.log_weight
        if count:
            sd = np.sqrt(_variance_of_mean(given.sd[..., -count:]) + self._blur**2)
            apart = (averages - means[..., -count:].mean(axis=1)) / sd
            value -= (apart**2 / 2 + np.log(np.sqrt(2 * np.pi) * sd)).sum(axis=1)
        return np.nan_to_num(value, nan=-np.inf, neginf=-np.inf), level, given, within

    def _sample(
        self, beta: float, count: int, collections: int = 1, cold: bool = False
    ) -> smc.SMCResult:
        prior, reference, start = self._prior, None, None
        if prior.paths and not cold:
            start = self._z
        elif beta == 1 and not cold:
            reference = GaussianReference.of(self._z, np.ones(len(self._z)))
        return smc.sample(
            *(prior, lambda z: beta * self._approximate(z)[0], moves_for(prior), self._rng, count),
            sweeps=8 if prior.paths else 2 + min(prior.size, 12) // 3,
            collections=collections,
            reference=reference,
            start=start,
            start_beta=0.0 if start is None else WARM_BETA,
        )

    def _with_local(self, z: np.ndarray, power: float = 1.0) -> Draws:
        level = self._level(z)[0]
        given = Conditional(self.quadratic, level, self._hierarchy.bounded, power)
        local = given.draw(self._rng.normal(size=given.sd.shape), given.sd.shape[2])[0]
        return Draws(z[:, : self._hierarchy.prior.size], level.shared, local)

    def fit(self, cold: bool = False, most: int = MOST_ITERATIONS) -> "Posterior":
        """Fisher scoring. From ``cold`` draws, the regressions lead the way."""
        share, best, count = 1.0, -np.inf, max(PROBED_CELLS // self.likelihood.size, PROBES)
        for iteration in range(-2 * cold, most):
            old, probes = self.draws, self.draws.take(slice(count))
            self.slopes = self.likelihood.slopes(*probes[1:], self._rng, plain=iteration < 0)
            new, value = Quadratic.at(self.slopes, *probes[1:]), self.slopes.value
            if iteration > 0:
                overshot = value.mean() < best - 2 * value.std()
                new = self.quadratic.towards(new, share := min(share, DAMPING) / (1 + overshot))
            self.quadratic, best = new, value.mean() if iteration >= 0 else best
            sd = Conditional(new, self._level(self._z)[0], self._hierarchy.bounded).sd
            sd = sd[..., sd.shape[2] - len(self._hierarchy.averages) :]
            self._blur = BLUR * np.median(np.sqrt(_variance_of_mean(sd)), axis=0)
            self._z = self._sample(1.0, PARTICLES, cold=iteration == -2).particles
            self.draws = self._with_local(self._z)
            self.settled = iteration >= 0 and moved(old, self.draws) < SETTLED * share
            if self.settled:
                break
        return self

    def widened(self, count: int, beta: float, local_beta: float) -> Draws:
        """Draws at inverse temperatures, of the shared values and of the local ones given those."""
        z = self._sample(beta, PARTICLES, -(-count // PARTICLES)).particles
        return self._with_local(self._rng.permutation(z)[:count], local_beta)

    def exact(self, work: float) -> tuple[Draws, float, float]:
        """Draws under the likelihood itself, for about ``work`` cells' predictions; their
        effective number in the worst entry, and the share of moves that were accepted."""
        rng, sized = self._rng, self.likelihood.size * CHAINS * (2 + bool(self.draws.local.size))
        most = int(np.clip(work / sized, FEWEST_SWEEPS, MOST_SWEEPS))
        sampled = self._sample(
            1.0, PARTICLES, -(-min(most, USUAL_SWEEPS) * CHAINS // PARTICLES) + 1
        )
        pool = rng.permutation(sampled.particles).reshape(-1, CHAINS, self._prior.size)
        chains = Chains(self._state, pool[-1], self.draws.local.shape[1:], rng)
        moves, kept, taken = moves_for(self._prior), list[Draws](), list[float]()
        # The poorer the quadratic, the longer the chains take to forget it.
        while len(kept) < min(
            most, USUAL_SWEEPS * (GOOD / np.mean(taken or GOOD).clip(0.1, GOOD)) ** 4
        ):
            chains.move_sites()
            taken.append(chains.move_shared(rng.permutation(pool[len(kept) % len(pool)]), None))
            if np.mean(taken) < GOOD:
                # Moves are fitted to their rows, and so few would draw themselves together.
                rows = np.vstack([chains.state.z, *rng.permutation(pool)[:OTHERS]])
                chains.move_shared(*(v[:CHAINS] for v in moves[len(kept) % len(moves)](rows, rng)))
            kept.append(self._centred(chains.state))
        kept = kept[len(kept) // 4 :]
        draws = Draws(*map(np.concatenate, zip(*kept, strict=True)))
        z = draws.z[:, self._hierarchy.prior.plain].reshape(len(kept), CHAINS, -1)
        ratios = (z.var(axis=(0, 1)) + 1e-300) / (z.mean(axis=0).var(axis=0) + 1e-300)
        return draws, CHAINS * float(ratios.min(initial=len(kept))), float(np.mean(taken))

    def log_evidence(self) -> tuple[float, float]:
        """With its Monte Carlo error: that under the quadratic, and the mean importance weight."""
        runs = [self._sample(1.0, PARTICLES, cold=True) for _ in range(2)]
        z = np.vstack([run.particles[: CHAINS // 2] for run in runs])
        state = self._state(z, self._rng.normal(size=(len(z), *self.draws.local.shape[1:])))
        logs, both = state.rest + state.by_site.sum(axis=1), [run.log_evidence for run in runs]
        # A few weights give too low a mean, and a log-normal one is too high.
        ends = logsumexp(logs) - np.log(len(z)), logs.mean() + logs.var() / 2
        variance = (np.ptp(ends) ** 2 + np.ptp(both) ** 2) / 4 + logs.var() / len(z)
        return float(np.mean(both) + np.mean(ends)), float(np.sqrt(variance))

    def _state(self, z: np.ndarray, noise: np.ndarray) -> "State":
        value, level, given, usual = self._approximate(z)
        local, within = given.draw(noise, noise.shape[2])
        by_site, rest = self.likelihood(level.shared, local)
        by_site += within - usual - self.quadratic.of_local(level.shared, local)
        rest -= self.quadratic.of_shared(level.shared)
        value += self._prior.log_density(z)
        return State(z, noise, level.shared, local, given.sd, value, rest, by_site)

    def _centred(self, state: "State") -> Draws:
        """With the sites moved to the means that the likelihood was told, the least sure most."""
        local, averages = state.local.copy(), self._level(state.z)[1]
        if count := averages.shape[1]:
            doubt = state.sd[..., -count:] ** 2
            variance = _variance_of_mean(state.sd[..., -count:])
            lacking = (averages - local[..., -count:].mean(axis=1)) / (1 + self._blur**2 / variance)
            local[..., -count:] += lacking[:, None] * doubt / doubt.mean(axis=1, keepdims=True)
            bounded = slice(local.shape[2] - self._hierarchy.bounded, None)
            local[..., bounded] = local[..., bounded].clip(0, 1)
        return Draws(state.z[:, : self._hierarchy.prior.size], state.shared, local)


class State(NamedTuple):
    """Attributes:
    noise: From which the local values were drawn.
    approximate: The log posterior under the quadratic; ``rest`` and ``by_site`` correct it.
    """

    z: np.ndarray
    noise: np.ndarray
    shared: np.ndarray
    local: np.ndarray
    sd: np.ndarray
    approximate: np.ndarray
    rest: np.ndarray
    by_site: np.ndarray


class Chains:
    def __init__(
        self,
        at: Callable[[np.ndarray, np.ndarray], State],
        z: np.ndarray,
        shape: tuple[int, ...],
        rng: np.random.Generator,
    ) -> None:
        self._at, self._rng = at, rng
        self.state = at(z, rng.normal(size=(len(z), *shape)))

    def move_sites(self) -> None:
        """A Crank–Nicolson step of each site's noise, which is mostly a fresh draw."""
        old, rng = self.state, self._rng
        if old.noise.size:
            fresh = np.minimum(rng.uniform(0.3, 2, (*old.by_site.shape, 1)), 1)
            new = self._at(
                old.z, np.sqrt(1 - fresh**2) * old.noise + fresh * rng.normal(size=old.noise.shape)
            )
            taken = np.log(rng.random(old.by_site.shape)) < new.by_site - old.by_site
            self.state = old._replace(
                noise=np.where(taken[..., None], new.noise, old.noise),
                local=np.where(taken[..., None], new.local, old.local),
                by_site=np.where(taken, new.by_site, old.by_site),
            )

    def move_shared(self, z: np.ndarray, log_odds: np.ndarray | None) -> float:
        """With no ``log_odds``, ``z`` are draws from the posterior under the quadratic. Gives the
        share that was accepted."""
        old, new = self.state, self._at(z, self.state.noise)
        gain = new.rest - old.rest + (new.by_site - old.by_site).sum(axis=1)
        if log_odds is not None:
            gain += new.approximate - old.approximate + log_odds
        taken = np.log(self._rng.random(len(z))) < gain
        self.state = State(*(np.where(taken, b.T, a.T).T for a, b in zip(old, new, strict=True)))
        return float(taken.mean())


def _variance_of_mean(sd: np.ndarray) -> np.ndarray:
    return np.asarray((np.minimum(sd, 1) ** 2).mean(axis=1) / sd.shape[1])


def moved(old: Draws, new: Draws) -> float:
    """How far the shared or the local means moved: a root mean square of standard deviations."""
    pairs = [(a, b) for a, b in zip(old[1:], new[1:], strict=True) if a.size]
    apart = [(a.mean(axis=0) - b.mean(axis=0)) / (b.std(axis=0) + 1e-9) for a, b in pairs]
    return max(float(np.sqrt(np.mean(part**2))) for part in apart)
