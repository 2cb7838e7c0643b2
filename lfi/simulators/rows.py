"""Lining up the rows of a model that records its own steps with the rows of the data."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from ..data.names import find_name
from ..data.observed import Observed
from ..errors import ProblemError, suggest
from ..problem.outputs import Outputs, Short
from ..problem.time.timing import counts_steps


@dataclass(frozen=True)
class Rows:
    """Which of a model's rows stand against the data.

    Attributes:
        places: The position of each among the model's rows.
    """

    places: np.ndarray

    @classmethod
    def of(cls, time: pd.Index | None, count: int, initial: bool, steps: int | None) -> "Rows":
        """For ``count`` steps of a problem, and a model that runs ``steps`` if that is known.

        ``initial`` says whether its first row is the state before any step.
        """
        if time is None or not counts_steps(time):
            return cls(np.arange(count) + (initial and steps == count))
        labels = time.to_numpy().astype(int)
        gap = labels[-1] - labels[-2] if len(labels) > 1 else 1
        labels = np.append(labels, labels[-1] + gap * np.arange(1, count - len(labels) + 1))
        return cls(labels - (not initial and labels[0] > 0))

    @property
    def needed(self) -> int:
        return int(self.places[-1]) + 1

    def take(self, values: np.ndarray) -> np.ndarray:
        """The rows at these places, and any later ones at the same spacing."""
        gap = int(self.places[-1] - self.places[-2]) if len(self.places) > 1 else 1
        later = np.arange(self.places[-1] + gap, len(values), gap)
        return np.asarray(values[np.append(self.places[self.places < len(values)], later)])


def lined_up(series: Outputs, rows: Rows | None, observed: Observed) -> Outputs:
    """Each series at ``rows``, or its last value where the data has one number and no step for
    it."""
    unlabelled = observed.values.items() if observed.time is None else ()
    final = {find_name(name, series) for name, values in unlabelled if values.size == 1}
    lined = dict(series)
    for name, values in series.items():
        if name in final:
            lined[name] = values[-1]
        elif rows and len(values) > 1:
            lined[name] = rows.take(values)
    return lined


def carried_on(series: Outputs, rows: int, after_stop: Mapping[str, float]) -> Outputs:
    """Series of a run that stopped early, filled up with their last value or a given one."""
    for name in after_stop.keys() - series.keys():
        raise ProblemError(
            f"after_stop names {name!r}, which is no output. {suggest(name, series)}"
        )
    filled = {}
    for name, values in series.items():
        rest = np.repeat(values[-1:], max(rows - len(values), 0), axis=0)
        if name in after_stop:
            rest[:] = after_stop[name]
        filled[name] = np.concatenate([values, rest])
    return filled


def stopped_early(
    length: int, observed: Iterable[str], series: Mapping[str, Any], after_stop: Mapping[str, float]
) -> Short:
    """What :func:`carried_on` did to the outputs that are observed."""
    names = dict.fromkeys(filter(None, (find_name(name, series) for name in observed)))
    done = [
        f"{n!r} went on as {after_stop[n]}" if n in after_stop else f"{n!r} kept its last value"
        for n in names
    ]
    return Short(length, tuple(done), guessed=False, declared=True)
