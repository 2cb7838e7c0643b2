"""What a fit keeps of its likelihood, as plain arrays, so that an update can go on from it.

That is all that took rounds or held-out runs to learn: the region that the runs should cover, the
data's noise and outliers, and the step models' kind and error. Their coefficients belong to the
data's rows, so an update fits those again, once.
"""

from typing import NamedTuple

import numpy as np

from lfi_surrogates.autoregressive.checks import Sandwich
from lfi_surrogates.autoregressive.likelihood import Likelihood
from lfi_surrogates.autoregressive.regression import Regression
from lfi_surrogates.observation import Noise

from ..interface.base import KEPT
from .learner import Learner

PARTICLES = 120
BETA = 0.25  # the inverse temperature from which an update's runs are drawn


class Errors(NamedTuple):
    """The step models' own: on held-out runs, the squared one of each ``point``, and the share
    of the runs' futures that 90% bands ``held``."""

    sandwich: Sandwich
    point: float | None
    held: float | None = None


def arrays(learner: Learner, likelihood: Likelihood, errors: Errors) -> dict[str, np.ndarray]:
    if learner.proposal is None:
        return {}
    transform, data = learner.transform, learner.archive.data
    z = learner.proposal[-PARTICLES:, : transform.size]
    by_name = {
        "plain": z[:, transform.prior.plain],
        "spans": np.minimum(transform.spans, transform.seen - 1)[: transform.task.steps],
        "errors": np.array([*errors.sandwich, errors.point or 0.0, errors.held or 0.0]),
        "networks": np.array([not isinstance(m, Regression) for m in likelihood.models.values()]),
    }
    by_name |= {f"path/{n}": path.levels(z)[:, : path.seen] for n, path in transform.paths.items()}
    for series in data.series:
        noise, wild = likelihood.noises[series.name], likelihood.outliers[series.columns]
        by_name[f"noise/{series.name}"] = np.array([noise.size, noise.power, noise.poisson])
        by_name[f"outliers/{series.name}"] = np.array(
            [series.steps[wild], data.observed[series.columns[wild]]], float
        )
    return {KEPT + name: array for name, array in by_name.items()}


def suits(learner: Learner) -> bool:
    """Whether there is any, and for the same values: clusters may have changed."""
    kept, transform = learner.transform.task.kept, learner.transform
    widths = {name: kept.get(f"path/{name}", np.empty(0)).shape[-1] for name in transform.paths}
    return (
        "plain" in kept
        and kept["plain"].shape[1] == transform.prior.plain.sum()
        and widths == {name: path.width for name, path in transform.paths.items()}
    )


def take_up(learner: Learner) -> Errors:
    """Leave the learner as the fit before left it, with its paths carried on over the new rows."""
    transform, data, kept = learner.transform, learner.archive.data, learner.transform.task.kept
    z = np.empty((len(kept["plain"]), transform.size))
    z[:, transform.prior.plain] = kept["plain"]
    firsts = np.unique(transform.spans[: transform.task.steps], return_index=True)[1]
    spans = kept["spans"][firsts[firsts < len(kept["spans"])]]
    for name, path in transform.paths.items():
        z[:, path.where] = path.after(kept[f"path/{name}"][:, spans], transform.task.rng)
    learner.aim_at(z)
    for series in data.series:
        if (noise := kept.get(f"noise/{series.name}")) is not None:
            learner.noises[series.name] = Noise(float(noise[0]), float(noise[1]), bool(noise[2]))
            for step, value in kept[f"outliers/{series.name}"].T:  # unless it has been revised
                same = (series.steps == step) & (data.observed[series.columns] == value)
                learner.outliers[series.columns[same]] = True
    ratio, error, point, held = kept["errors"].tolist()
    return Errors(Sandwich(ratio, error), point or None, held or None)
