"""Models that number their own steps, and data whose labels are those numbers."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from ...data.names import find_name, plain_name
from ...data.observed import Observed
from ...data.timeline import STEP_NAMES, label_text
from ..observe import Observe
from ..outputs import Outputs
from .clock import Clock
from .timing import FIRST_YEAR, UNITS


def _may_count(time: pd.Index) -> bool:
    return time.dtype.kind in "iuf" and not (time % 1).any() and time[0] >= 0


def counts_steps(time: pd.Index | None) -> bool:
    """Whether the data's labels are surely a model's step numbers."""
    if time is None or not _may_count(time):
        return False
    from_the_start = time[0] in (0, 1) and (np.diff(time) == 1).all()
    return bool(from_the_start or plain_name(str(time.name)) in STEP_NAMES)


def step_clock(
    data: Observed, rules: Mapping[str, Observe]
) -> tuple[Clock | None, tuple[str, bool] | None]:
    """The clock of a model that numbers its own steps, and what to say of it."""
    time = data.time
    if time is None or not _may_count(time):
        return None, None
    if counts_steps(time):
        return Clock(0, 1) if any(rule.every_step for rule in rules.values()) else None, None
    late = bool(len(time) > 1 and time[0] > np.diff(time).min())
    # Years, a spreadsheet's dates, and weeks or months of the year are no counts from the start.
    if time[0] >= FIRST_YEAR or (late and plain_name(str(time.name)) in UNITS - {"day"}):
        return None, None
    said = (
        f"The data's {time.name!r} is taken for the model's step number. If instead each row is "
        f"one step, from {label_text(time, 0)}, give clock=False, or a clock."
    )
    return Clock(0, 1), (said, late)


@dataclass(frozen=True)
class StepRows:
    """Which of a model's rows meet the data's: ``places`` has the position of each among them."""

    places: np.ndarray

    @classmethod
    def of(cls, time: pd.Index | None, count: int, initial: bool, steps: int | None) -> "StepRows":
        """For ``count`` steps of a problem, and a model that runs ``steps`` if that is known.

        ``initial`` says whether its first row is the state before any step.
        """
        if time is None or not counts_steps(time):
            return cls(np.arange(count) + (initial and steps == count))
        labels = time.to_numpy().astype(int)
        later = labels[-1] + cls(labels).gap * np.arange(1, count - len(labels) + 1)
        return cls(np.append(labels, later) - (not initial and labels[0] > 0))

    @property
    def gap(self) -> int:
        """The last spacing, at which later rows follow."""
        return int(self.places[-1] - self.places[-2]) if len(self.places) > 1 else 1

    @property
    def needed(self) -> int:
        """How many rows the model must have."""
        return int(self.places[-1]) + 1

    def carried_to(self, length: int) -> np.ndarray:
        """The places, and any later ones among ``length`` rows."""
        return np.append(self.places, np.arange(self.places[-1] + self.gap, length, self.gap))

    def take(self, values: np.ndarray) -> np.ndarray:
        """The rows of ``values`` at those places, as far as it has them."""
        places = self.carried_to(len(values))
        return np.asarray(values[places[places < len(values)]])


def single_numbers(data: Observed, sources: Iterable[str], outputs: Outputs) -> set[str]:
    """The outputs that meet the data by their last row, as it has one number and no time for it.

    ``sources`` has the output's name for each of the data's values.
    """
    single = [
        find_name(source, outputs)
        for (name, values), source in zip(data.values.items(), sources, strict=True)
        if values.size == 1 and data.time is None and name not in data.samples
    ]
    return set(filter(None, single))
