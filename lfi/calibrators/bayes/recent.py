"""Where a lag would still hide a change in a by-time parameter, its prior expects more of them.

A forecast is mostly wanted when something has just happened, and a quiet past says little of that.
"""

from dataclasses import replace

import numpy as np

from lfi_surrogates.inference.paths import Path

from .learner import Fit, Learner

FULL_LAG = 5  # spans, from which it expects them in full; noise alone hides one or two
BOLD = 2.0  # the spread of the levels that are tried, over the prior's
UNSEEN = 0.15  # the share of them that must fit about as well, for a span to be hidden
MARGIN = 1.2  # the factor on the number of hidden spans, for changes that have only begun to show
LONGEST = 0.4  # the share of the data that can count as hidden
PROBES = 100  # particles that measure the lag


def expect_recent_changes(learner: Learner, fit: Fit) -> None:
    """Only a path that goes on after the data has a forecast to serve."""
    paths = learner.transform.stepped
    for name, path in paths.items():
        if path.later and learner.tuning.recent_changes:
            lag = _lag(learner, fit, path)
            share = np.clip((lag - 1) / (FULL_LAG - 1), 0, 1) / len(paths)
            changes = float(share * learner.tuning.recent_changes)
            learner.transform.paths[name] = replace(
                path, recent=round(MARGIN * lag) * (lag > 1), recent_changes=changes
            )


def _lag(learner: Learner, fit: Fit, path: Path) -> int:
    """In how many of the last spans a new level fits about as well."""
    transform, z = learner.transform, fit.posterior.particles[:PROBES]

    def log_likelihood(z: np.ndarray) -> np.ndarray:
        return fit.likelihood(transform.points(z), z[:, transform.size :])

    usual, lag, most = log_likelihood(z), 0, int(LONGEST * path.seen)
    for spans in np.unique(np.geomspace(1, most, 14).round().astype(int)) if most else ():
        levels, changed = path.levels(z).copy(), z.copy()
        levels[:, path.seen - spans :] = transform.task.rng.normal(0, BOLD, (len(z), 1, path.width))
        changed[:, path.where] = levels.reshape(len(z), -1)
        if np.exp(np.minimum(log_likelihood(changed) - usual, 0)).mean() < UNSEEN:
            break
        lag = int(spans)
    return lag
