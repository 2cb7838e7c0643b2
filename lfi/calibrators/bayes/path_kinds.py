"""What the data says of a path's kind: a walk's steps, and its evidence against levels and jumps.

Both priors are tried on the one learnt likelihood, so its error mostly cancels.
"""

from collections.abc import Iterator

import numpy as np

from lfi_surrogates.autoregressive.likelihood import Likelihood
from lfi_surrogates.inference import smc
from lfi_surrogates.inference.moves import moves_for
from lfi_surrogates.inference.paths import Path, SpanPrior
from lfi_surrogates.inference.priors import Prior
from lfi_surrogates.inference.walks import Walk

from ...problem import Real
from .learner import Learner
from .transform import Transform

MANY_CHANGES = 6  # in the posterior, from which levels and jumps are tried against a walk
CLEAR = 5.0  # in log evidence; the sampler's own error is 2 or 3
PARTICLES, SWEEPS = 150, 5
ENDS = (0.05, 0.5, 0.95)


def walks(transform: Transform, z: np.ndarray, rng: np.random.Generator) -> dict[str, dict]:
    """For each walk the median and 90% interval of its steps' standard deviation, in the
    parameter's units at its usual level, and of the share that is damped; both for a span."""
    by_name = {}
    for name, walk in transform.paths.items():
        if isinstance(walk, Walk):
            size, damping = walk.posterior(z, rng)
            kind, level = transform.task.space.parameters[name], np.median(z[:, walk.where])
            down, up = (
                kind.from_unit(transform.runs.unit(np.full(transform.size, at))[walk.where])
                for at in (level - np.median(size) / 2, level + np.median(size) / 2)
            )
            steps = size * np.mean(up - down) / np.median(size)
            by_name[name] = {
                "step": np.quantile(steps, ENDS),
                "damping": np.quantile(damping, ENDS),
            }
    return by_name


def evidence_for_walks(
    learner: Learner, likelihood: Likelihood, z: np.ndarray, misfit: bool, rng: np.random.Generator
) -> dict[str, float]:
    """The log Bayes factor of a walk over levels and jumps, for each path where that is open.
    Levels meet a drift with many changes, or leave a ``misfit`` if they are alone."""
    transform, (prior, log_likelihood) = learner.transform, learner.target(likelihood)

    def evidence(paths: dict[str, SpanPrior]) -> float:
        tried = Prior(prior.size, list(paths.values()))
        posterior = smc.sample(
            tried, log_likelihood, moves_for(tried), rng, PARTICLES, sweeps=SWEEPS
        )
        return posterior.log_evidence

    rivals, blamed = {}, misfit and len(transform.paths) == 1
    for name, path in transform.paths.items():
        kind, place = transform.task.space.parameters[name], (path.where, path.spans, path.later)
        if isinstance(path, Walk):
            rivals[name] = -1, evidence(transform.paths | {name: Path(*place)})
        elif (
            isinstance(kind, Real)
            and not kind.tied
            and (blamed or _changes(path, z) > MANY_CHANGES)
        ):
            rivals[name] = 1, evidence(transform.paths | {name: Walk(*place)})
    declared = evidence(transform.paths) if rivals else np.nan
    factors = {name: sign * (theirs - declared) for name, (sign, theirs) in rivals.items()}
    return {name: float(factor) for name, factor in factors.items() if np.isfinite(factor)}


def _changes(path: SpanPrior, z: np.ndarray) -> float:
    return float(path.changes(z).sum(axis=1).mean())


def notes(transform: Transform, details: dict) -> Iterator[str]:
    for name, about in details.get("walks", {}).items():
        (low, step, high), steps = about["step"], transform.task.steps / transform.seen
        yield (
            f"{name!r} walks by about {step:.2g} ({low:.2g} to {high:.2g}) "
            f"{'a step' if steps == 1 else f'in {steps:.2g} steps'}, in which it returns "
            f"{about['damping'][1]:.1%} of the way to its own mean."
        )
    for name, factor in details.get("walk_evidence", {}).items():
        declared, better = (
            transform.task.space.parameters[name].path,
            "walk" if factor > 0 else "steps",
        )
        if abs(factor) < CLEAR:
            yield f"For {name!r} the evidence does not tell path='walk' from path='steps'."
        else:
            yield (
                f"For {name!r} the evidence favours path={better!r}, by {abs(factor):.0f} in its "
                f"logarithm{'.' if better == declared else ': fit it again with that.'}"
            )
