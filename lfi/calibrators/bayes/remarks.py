"""What a reader must know of a posterior from a few series, in words."""

from collections.abc import Iterator
from typing import Any

import numpy as np
import pandas as pd
from scipy.special import ndtri

from lfi_surrogates.autoregressive.checks import Sandwich
from lfi_surrogates.autoregressive.likelihood import Likelihood
from lfi_surrogates.regression import Ridge

from ..interface.base import Estimate
from ..interface.task import Task
from . import sentences
from .archive import Archive
from .sentences import MOST_FAILED, listed
from .series import Data
from .settings import runs_needed

AT_PRIOR = 0.8  # of the prior's spread, above which the data has said nothing of a value
LOOSE, TIED = 0.2, 0.3  # of the prior's spread; and of its own, that is left given the others
MOST_SANDWICH_RATIO = 2.5  # in variance, beyond which inflating it is no cure
LIKELY = 0.9  # the chance from which a drift in reporting is named
MOST_MOVED = 1.5  # standard deviations by which the last round may move the means
MOST_BEYOND = 0.4  # the share of the posterior that may lie beyond the runs
FEWEST_LEVELS = 4  # of a real value, to show how it acts between them
UNTRIED_SHARE, UNTRIED_RUNS = 0.1, 5  # of the prior; and the runs that would have fallen there
FEWEST_BEYOND = 3  # runs past the posterior, to show that it ends there


def notes(
    task: Task, likelihood: Likelihood, estimate: Estimate, prior: pd.DataFrame
) -> Iterator[str]:
    details = estimate.details
    if exact := [series.name for series in likelihood.series if series.identity]:
        yield f"The other series determine {listed(exact)}, so that is not counted again."
    yield from sentences.on_noise(details["noise"])
    if drifting := [name for name, chance in details["drift"].items() if chance > LIKELY]:
        yield f"The reporting of {listed(drifting)} seems to rise and fall: that is allowed for."
    misfit, widening = details["misfit"], details["widening"]
    yield from sentences.on_widening(
        {name: by for name, by in misfit.items() if 1 < by <= widening[name] * 1.001}
    )
    if (doubt := min((widening[name] / by for name, by in misfit.items()), default=1)) > 1.1:
        yield f"The posterior was too sure on held-out runs, so it was widened {doubt:.1f} times."
    assert estimate.posterior is not None
    walks = tuple(f"{n}[" for n, kind in task.space.parameters.items() if kind.path == "walk")
    yield from _identification(estimate, prior[[n for n in prior if not n.startswith(walks)]])


def _identification(estimate: Estimate, prior: pd.DataFrame) -> Iterator[str]:
    assert estimate.posterior is not None
    samples = estimate.posterior.select_dtypes("number")[::4]
    paths = [
        name for name in estimate.regimes or {} if any(n.startswith(f"{name}[") for n in prior)
    ]
    # Every span of a path has the prior of its first.
    prior = pd.DataFrame({name: prior[name] for name in samples if name in prior})
    before, after = (_scores(table, prior) for table in (prior, samples[prior.columns]))
    spread = after.std() / before.std().clip(lower=1e-9)
    unmoved = spread.index[(spread > AT_PRIOR) & ((after.mean() - before.mean()).abs() < 0.4)]
    tied = [
        n for n in spread.index[spread > LOOSE] if _left(after, n) < TIED * min(_left(before, n), 1)
    ]
    if flat := [name for name in unmoved if name not in tied]:
        yield f"The data says next to nothing of {listed(flat)}: that interval is the prior's."
    if len(tied) > 1:
        yield f"The data fixes {listed(tied)} only in combination: see plot(kind='pairs')."
    if paths:
        yield "An interval by regime is that of the value at its middle; paths has every step's."


def _scores(table: pd.DataFrame, prior: pd.DataFrame) -> pd.DataFrame:
    """Each value's place in its prior, on the normal scale."""
    places = (np.arange(len(prior)) + 0.5) / len(prior)
    return pd.DataFrame({n: ndtri(np.interp(table[n], np.sort(prior[n]), places)) for n in prior})


def _left(scores: pd.DataFrame, name: str) -> float:
    """The share of a value's spread that is left when the others are known."""
    others = scores.drop(columns=name).to_numpy()
    if not others.size or not scores[name].std():
        return 1.0
    others = (others - others.mean(axis=0)) / (others.std(axis=0) + 1e-12)
    powers = [others] if others.shape[1] > 10 else [others, others**2 / 2, others**3 / 6]
    return float(
        Ridge(np.hstack(powers), scores[[name]].to_numpy()).errors.std() / scores[name].std()
    )


def outliers(data: Data, likelihood: Likelihood) -> list[dict[str, Any]]:
    """Each wild value's series, row, label and value."""
    objective = data.objective
    return [
        sentences.outlier(
            objective,
            series.name,
            int(objective.row[column]) if series.timed else None,
            likelihood.reported[column],
        )
        for series in likelihood.series
        for column in series.columns[likelihood.outliers[series.columns]]
    ]


def cautions(
    archive: Archive,
    likelihood: Likelihood,
    z: np.ndarray,
    before: np.ndarray | None,
    sandwich: Sandwich,
    misfit: dict[str, float],
) -> Iterator[str]:
    """Why the intervals may not hold the truth nine times in ten. ``z`` are the posterior's
    samples, and ``before`` those of the last round."""
    transform = archive.transform
    yield from _on_the_runs(archive, z, transform.from_prior(300))
    if sandwich.ratio - 2 * sandwich.error > MOST_SANDWICH_RATIO:
        yield (
            f"Do not trust the intervals: on held-out runs they were {np.sqrt(sandwich.ratio):.1f} "
            "times too narrow before they were widened. Raise the budget."
        )
    yield from sentences.on_misfit(misfit)
    penalty = likelihood.training.basis.extrapolation_penalty(transform.points(z[::8]))
    moving = (penalty < -0.1).mean() > MOST_BEYOND
    if before is not None:
        sd = np.maximum(z.std(axis=0), before.std(axis=0)) + 1e-5
        moving |= np.sqrt((((z.mean(axis=0) - before.mean(axis=0)) / sd) ** 2).mean()) > MOST_MOVED
    if moving:
        yield "The posterior was still moving when the runs ended. Raise the budget."
    known = any(s.sd.any() or s.noise == "poisson" for s in archive.data.series)
    if not archive.stochastic and not known and likelihood.counted < transform.values + 3:
        yield (
            "The simulator has no noise, and the data is too short to show its own, so the "
            "intervals are a guess. Give its standard errors with lfi.Observe(sd=)."
        )


def _on_the_runs(archive: Archive, z: np.ndarray, prior: np.ndarray) -> Iterator[str]:
    transform, task, good = archive.transform, archive.transform.task, archive.z[archive.ok]
    repeats = int(archive.repeats.sum())
    yield from sentences.on_few_runs(task, archive.distinct, runs_needed(task), repeats)
    if archive.unseeded:
        yield (
            "Runs with different seeds gave the same outputs, though those look random. So all "
            "runs share one draw of luck, and the intervals may be too narrow. Draw all randomness "
            "from the seed that is passed in, and give repeated runs seeds of their own."
        )
    for name, where in transform.layout.slices.items():
        if (
            name in transform.paths
            or transform.layout.levels[where].any()
            or not good[:, where].size
        ):
            continue
        if (levels := min(len(np.unique(v.round(9))) for v in good[:, where].T)) < FEWEST_LEVELS:
            yield (
                f"The runs have only {levels} values of {name!r}, so what it does between them is "
                "a guess, and its interval may be wrong. Add runs at other values."
            )
        elif any(
            _at_edge(*(sign * v[:, where] for v in (archive.z, z, prior))) for sign in (1, -1)
        ):
            yield (
                f"The runs cover only part of the bounds of {name!r}, and its posterior reaches "
                "their edge, so the answer may lie beyond them. Give it more runs, further out."
            )
    if (failed := int((~archive.ok).sum())) > MOST_FAILED * len(archive.ok):
        yield (
            f"Runs failed at {failed} of {len(archive.ok)} points. The posterior takes the data to "
            "come from a run that succeeded, so it is lower where runs fail more."
        )


def _at_edge(runs: np.ndarray, samples: np.ndarray, prior: np.ndarray) -> bool:
    """Whether the samples reach the highest runs, where the prior goes on further than chance
    would leave it untried."""
    untried = (prior > runs.max(axis=0)).mean(axis=0) > UNTRIED_RUNS / len(runs) + UNTRIED_SHARE
    beyond = (runs > np.quantile(samples, 0.95, axis=0)).sum(axis=0)
    return bool((untried & (beyond < FEWEST_BEYOND)).any())
