"""Changes in by-time parameters that a lag would still hide from the data.

The posterior has them only as often as changes came before. But a forecast is mostly wanted when
something has just happened, and a quiet past says little of that, so it gives them better odds.
"""

from typing import NamedTuple

import numpy as np

from lfi_surrogates.changes import Path
from lfi_surrogates.stepwise.model import Stepwise

from .frame import Frame

RATE = 7.0  # the prior odds of a further change, for a stretch as long as the data
BOLD = 2.0  # the spread of its level over the prior's: small changes need no help
UNSEEN = 0.15  # the share of new levels that must fit about as well, for a span to be hidden
LONGEST = 0.4  # the share of the data that can count as hidden
PROBES, TRIES = 100, 8  # samples that measure the lag; changes that each sample chooses from


class Hidden(NamedTuple):
    """Attributes:
    spans: How many of the last spans a change would hardly show in.
    share: Of the samples, those that were given one.
    """

    spans: int
    share: float


def with_hidden(
    frame: Frame, model: Stepwise, z: np.ndarray
) -> tuple[np.ndarray, dict[str, Hidden]]:
    """The posterior's samples, some with one more change of the kind that the data allows."""
    changes, found = _Changes(frame, model), {}
    for name, path in frame.paths.items():
        if spans := changes.lag(path, z[:: max(len(z) // PROBES, 1)]):
            z, share = changes.added(path, z, spans)
            found[name] = Hidden(spans, share)
    return z, found


class _Changes:
    def __init__(self, frame: Frame, model: Stepwise) -> None:
        self._frame, self._model, self._rng = frame, model, frame.runs.task.rng

    def _fit(self, z: np.ndarray) -> np.ndarray:
        frame = self._frame
        return self._model.log_likelihood(frame.points(z), z[:, frame.layout.size :])

    def _changed(self, path: Path, z: np.ndarray, last: np.ndarray) -> np.ndarray:
        """With a new level in each row's ``last`` spans."""
        new = np.arange(path.spans) >= path.spans - last[:, None]
        fresh = self._rng.normal(0, BOLD, (len(z), 1, path.width))
        changed = z.copy()
        changed[:, path.where] = np.where(new[..., None], fresh, path.levels(z)).reshape(len(z), -1)
        return changed

    def lag(self, path: Path, z: np.ndarray) -> int:
        fit, found, most = self._fit(z), 0, int(LONGEST * path.spans)
        for spans in np.unique(np.geomspace(1, most, 14).round().astype(int)) if most else ():
            gain = self._fit(self._changed(path, z, np.full(len(z), spans))) - fit
            if np.exp(np.minimum(gain, 0)).mean() < UNSEEN:
                break
            found = int(spans)
        return found

    def added(self, path: Path, z: np.ndarray, spans: int) -> tuple[np.ndarray, float]:
        """Each sample stays or takes one of some changes, by their prior odds and their fit."""
        rng, fit, found = self._rng, self._fit(z), z.copy()
        best, odds = rng.gumbel(size=len(z)), np.log(RATE * spans / path.spans / TRIES)
        for _ in range(TRIES):
            trial = self._changed(path, z, rng.integers(1, spans + 1, len(z)))
            lot = self._fit(trial) - fit + odds + rng.gumbel(size=len(z))
            rows = np.flatnonzero(lot > best)
            rows = rows[self._frame.runs.allowed(trial[rows, : self._frame.layout.size])]
            found[rows], best[rows] = trial[rows], lot[rows]
        return found, float((found != z).any(axis=1).mean())
