"""Which of a run's steps meet each row of the data."""

import dataclasses
from typing import NamedTuple

import numpy as np
import pandas as pd

from ...data.observed import Observed
from ...data.timeline import carried_labels, label_text
from ..observe import Observe
from ..outputs import BadOutput
from .clock import DAY, Span, as_days, labels_at, places, spacing
from .periods import find_periods, named_span
from .timing import in_dates

MAX_STEPS = 5_000_000
SAME_TIME, SAME_STEP = 1e-3, 0.05  # how near labels must be to meet: in seconds, or in steps
_POINTS = (
    "The data is sparser than the model, and a row meets the one step with its label. For totals "
    "or means over periods, give lfi.Observe(over=...)."
)


class Plan(NamedTuple):
    """The steps from ``first`` up to ``stop`` make each row; a row without any has ``stop`` 0.

    The rows are the data's, and then its calendar carried on for as long as the run lasts.

    Attributes:
        needed: How many steps the observed rows take, which may be more than the run has.
        notes: The choices that were made, each with whether it deserves a warning.
    """

    first: np.ndarray
    stop: np.ndarray
    needed: int
    notes: tuple[tuple[str, bool], ...] = ()

    def take(self, values: np.ndarray, over: str | None) -> np.ndarray:
        """A row of ``values`` for each row of the plan."""
        met = (self.stop > 0) & (self.stop <= len(values))
        first, stop = self.first[met], self.stop[met]
        rows = np.full((len(met), *values.shape[1:]), np.nan)
        if over in (None, "last"):
            rows[met] = values[stop - 1]
        elif met.any():
            padded = np.concatenate([values, values[:1]])  # reduceat takes no index past the end
            sums = np.add.reduceat(padded, np.column_stack([first, stop]).ravel())[::2]
            sums[stop == first] = 0  # a period without events
            rows[met] = (sums.T / (stop - first)).T if over == "mean" else sums
        return rows


def reaching(labels: pd.Index, end: float) -> pd.Index:
    """A model's labels, carried on until they pass ``end``."""
    where = places(labels)
    if len(where) < 2 or where[-1] > end or np.isinf(where[-1] + end):
        return labels
    more = (end - where[-1]) / ((where[-1] - where[0]) / (len(where) - 1))
    if more > MAX_STEPS:
        raise BadOutput(
            f"the model's labels end at {label_text(labels, -1)}, over {MAX_STEPS:,} steps before "
            "the data's do."
        )
    return carried_labels(labels, len(labels) + int(1.1 * more) + 3).rename(labels.name)


def _calendar(data: Observed, periods: bool) -> tuple[np.ndarray, Span | None]:
    """The rows that are known, also after a backtest's origin, and the spacing of later ones.
    ``periods`` can end anywhere, so they go on even from rows with no spacing."""
    time = (data.whole or data).time
    assert time is not None
    rows = places(time)
    span = named_span(data.period) or spacing(rows, time.dtype.kind == "M")
    if span is None and periods and len(rows) > 1:
        span = Span(float(np.median(np.diff(rows))))
    return rows, span


def later_rows(data: Observed, end: float, periods: bool = False) -> np.ndarray:
    """The places of the data's rows, and of its calendar carried on up to ``end``."""
    rows, span = _calendar(data, periods)
    if span is None or not 0 < (count := int((end - rows[-1]) / span.about + 0.2)) < MAX_STEPS:
        return rows
    return np.append(rows, span.after(rows[-1], np.arange(1, count + 1)))


def make_plan(name: str, rule: Observe, data: Observed, labels: pd.Index, length: int) -> Plan:
    """The plan for a run of ``length`` steps, whose labels are the first of ``labels``."""
    data = _dated(data) if labels.dtype.kind == "M" else data
    assert data.time is not None
    dated, count = data.time.dtype.kind == "M", len(data.time)
    times, observed = places(labels), places(data.time)
    seen = data.has_value(name)
    gaps = np.diff(times[np.isfinite(times)])
    step = float(np.median(gaps)) if gaps.size else DAY if dated else 1.0
    end = times[min(length, len(times)) - 1] + DAY * dated  # at any hour of it
    rows = later_rows(data, end, rule.over is not None)
    slack = SAME_TIME if dated else SAME_STEP * step
    notes = []
    if rule.over is None:
        labels = reaching(labels, observed[-1] + step)
        grid = places(labels)
        first = _nearest(grid, rows, slack)
        if dated and (first[:count][seen] < 0).any():
            first = _same_period(grid, rows, data)
        stop = first + 1
        early = rows < grid[0]
        if seen.sum() > 1 and np.diff(stop[:count][seen]).min() > 1:
            notes.append((_POINTS, False))
    else:
        events = len(times) > 2 and spacing(times, dated) is None  # which no rounding has moved
        slack = 1e-9 if events and not dated else slack
        periods = find_periods(name, rule, data, rows, times[0], step)
        notes.append((periods.note, periods.doubt))
        known = ~np.isnan(periods.low + periods.high)
        labels = reaching(labels, periods.high[known].max(initial=times[0]))
        grid, shift = places(labels), -slack if periods.starting else slack
        first, stop = (np.searchsorted(grid, edge + shift) for edge in periods[:2])
        early = periods.high + shift < grid[0]
        stop = np.where(known & ((stop > first) | (events and rule.summed)), stop, 0)
        before = _step_before(grid, dated, step)
        partial = (periods.low + shift < before)[:count] & seen
        if (partial & (stop[:count] > 0)).any():
            row = int(np.argmax(partial))
            note = (
                f"The period of {name!r} at {label_text(data.time, row)} begins before the model "
                f"does, so it has only {stop[row]} steps. If the data counts more, leave that "
                "value empty or start the model earlier."
            )
            notes.append((note, True))
        if rule.over == "change" and (first[:count][seen] == 0).any():
            notes.append((f"The total behind {name!r} is taken to be 0 before step 0.", False))
        notes += _uneven(name, rule, (stop - first)[:count][seen & ~partial])
    if (unmet := seen & (stop[:count] <= 0)).any():
        row = int(np.argmax(unmet))
        raise BadOutput(_unmet(name, data.time, row, labels, bool(early[row])))
    needed = int(stop[:count][seen].max(initial=0))
    within = np.flatnonzero((stop > 0) & (stop <= max(length, needed)))
    keep = max(count, within.max(initial=-1) + 1)
    return Plan(first[:keep], stop[:keep], needed, tuple(notes))


def _dated(data: Observed) -> Observed:
    """Years as dates, to meet a model that has dates."""
    if data.time is None or data.time.dtype.kind == "M":
        return data
    period = None if (data.time % 1).any() else "year"
    whole = data.whole and _dated(data.whole)
    return dataclasses.replace(data, time=in_dates(data.time), period=period, whole=whole)


def _nearest(grid: np.ndarray, rows: np.ndarray, slack: float) -> np.ndarray:
    """The step within ``slack`` of each row, or -1."""
    steps = np.searchsorted(grid, rows - slack).clip(max=len(grid) - 1)
    return np.where(np.isclose(grid[steps], rows, 0, slack), steps, -1)


def _same_period(grid: np.ndarray, rows: np.ndarray, data: Observed) -> np.ndarray:
    """Steps of a day, a numbered week, a month, a quarter or a year may bear any date in it."""
    steps = spacing(grid, True)
    if steps == Span(7 * DAY) and data.period == "week":
        return _nearest(grid, rows, 3.5 * DAY)
    if steps == Span(DAY) and np.diff(rows // DAY).all():
        return _nearest(grid // DAY, rows // DAY, 0.1)
    theirs = named_span(data.period) or spacing(rows, True)
    if steps and steps.months and theirs and theirs.months:
        ours, wanted = (as_days(w).astype("M8[M]").astype(int) // steps.size for w in (grid, rows))
        return _nearest(ours, wanted, 0.1)
    return _nearest(grid, rows, SAME_TIME)


def _uneven(name: str, rule: Observe, sizes: np.ndarray) -> list[tuple[str, bool]]:
    """Months hold four or five weekly steps, which shows in their sums."""
    if not rule.summed or not sizes.size or np.ptp(sizes) != 1 or sizes.max() > 6:
        return []
    said = f"The periods of {name!r} hold {sizes.min()} or {sizes.max()} steps; no step is split."
    return [(said, False)]


def _unmet(name: str, time: pd.Index, row: int, labels: pd.Index, early: bool) -> str:
    said = f"{name!r} is observed at {label_text(time, row)}"
    if early:
        return (
            f"{said}, before the model's first step ({label_text(labels, 0)}). Start the model "
            "earlier, or leave out the rows before that."
        )
    after = min(int(np.searchsorted(places(labels), places(time)[row])), len(labels) - 1)
    return (
        f"{said}, where the model has no step: the nearest are "
        f"{label_text(labels, max(after - 1, 0))} and {label_text(labels, after)}. Give the model "
        "a step there, or leave that row out; for totals or means over periods, give "
        "lfi.Observe(over=...)."
    )


def row_labels(data: Observed, count: int) -> pd.Index:
    """The labels of a plan's first ``count`` rows."""
    assert data.time is not None
    if count <= len(data.time):
        return data.time
    rows, span = _calendar(data, True)
    if span is not None:
        rows = np.append(rows, span.after(rows[-1], np.arange(1, count - len(rows) + 1)))
    return labels_at(rows[:count], data.time.dtype.kind == "M", data.time.name)


def _step_before(grid: np.ndarray, dated: bool, step: float) -> float:
    """Where the step before the model's first would lie."""
    span = spacing(grid, dated)
    return float(span.after(grid[0], -1)) if span and span.months else grid[0] - step
