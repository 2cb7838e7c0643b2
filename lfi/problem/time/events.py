"""Outputs with a row for each event, as from Gillespie's algorithm, taken at the data's times."""

import copy
from collections.abc import Collection

import numpy as np
import pandas as pd

from ...data.names import plain_name
from ...data.observed import Observed
from ..outputs import Labelled
from .clock import labels_at, places, spacing
from .plan import later_rows
from .timing import UNITS

_HELD = (
    "The outputs come at irregular times, so they are taken for events: each row of the data meets "
    "the state after the last event up to its label."
)
_SMOOTH = " If they are a solver's steps instead, have it give its outputs at the data's times."


def are_events(times: pd.Index, time: pd.Index, usual: pd.Index | None) -> bool:
    """Whether a run's labels are on the data's scale, follow no calendar, and miss its labels.

    Two labels always look like a calendar's, so they need only differ from the ``usual`` ones.
    """
    dated = time.dtype.kind == "M"
    names = {plain_name(str(labels.name)) for labels in (times, time)}
    if (times.dtype.kind == "M") != dated or (len(names) > 1 and names <= UNITS and not dated):
        return False
    where = places(times)
    if not np.isfinite(where).all():
        return False
    if len(times) < 3:
        return usual is not None and not np.isin(where, places(usual)).all()
    if spacing(where, dated) is not None:
        return False
    return bool(np.isin(places(time).round(9), where.round(9)).mean() <= 0.5)


def at_rows(run: Labelled, times: pd.Index, data: Observed, observed: Collection[str]) -> Labelled:
    """The run with the outputs that are labelled ``times`` held from each event to the next."""
    assert data.time is not None
    where, count = places(times), len(data.time)
    rows = later_rows(data, where[-1])
    # The first row after the last event is kept too, since it has the final state.
    end = len(rows) if where[-1] >= rows[count - 1] else np.searchsorted(rows, where[-1]) + 1
    rows = rows[:end][rows[:end] >= where[0]]
    if not len(rows):
        return run
    last = np.searchsorted(where, rows, "right") - 1
    names = [name for name, labels in run.times.items() if labels.equals(times)]
    held = copy.copy(run)
    held |= {name: run[name][last] for name in names}
    labels = labels_at(rows, times.dtype.kind == "M", data.time.name or times.name)
    held.times = run.times | dict.fromkeys(names, labels)
    smooth = any((run[name] % 1).any() for name in observed)
    held.remarks = run.remarks | {_HELD + _SMOOTH * smooth: smooth}
    return held
