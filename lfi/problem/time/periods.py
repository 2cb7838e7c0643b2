"""The periods that a series of totals or means covers."""

import re
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from ...data.observed import Observed
from ...errors import ProblemError
from ..observe import Observe
from ..outputs import BadOutput
from .clock import DAY, LONGER, MONTHS, Span, as_days, places, spacing

WEEKLY_SHARE = 0.8  # of irregular rows, that lie on the same weekdays if they have a pattern
_STARTS = re.compile(r"start|begin|commenc")


class Periods(NamedTuple):
    """A period for each row, NaN where it has none.

    One that is labelled by its start runs from ``low`` up to ``high``, and one that is labelled by
    its end from after ``low`` through ``high``.
    """

    low: np.ndarray
    high: np.ndarray
    starting: bool
    note: str
    doubt: bool = False


def named_span(period: str | None) -> Span | None:
    if period is None:
        return None
    return Span(MONTHS[period], months=True) if period in MONTHS else Span(7 * DAY)


def labels_start(data: Observed, rules: Mapping[str, Observe]) -> bool:
    """Whether the data or the problem says that a row's label starts its period."""
    sides = {rule.label for rule in rules.values() if rule.label}
    heading = str(getattr(data.time, "name", "")).casefold()
    return sides == {"start"} if sides else bool(data.period or _STARTS.search(heading))


def find_periods(
    name: str, rule: Observe, data: Observed, rows: np.ndarray, first: float, step: float
) -> Periods:
    """The periods at ``rows``, for a model that starts at ``first`` with steps of ``step``."""
    data = data.whole or data
    assert data.time is not None
    dated, where = data.time.dtype.kind == "M", places(data.time)
    seen = where[data.has_value(name)]
    marks = _marks(seen, where[data.given.get(name, slice(None))], dated, step)
    span, doubt = _span(name, rule, data, marks, step)
    starting, sure = _starting(rule, data, marks, span, first, step)
    if span is None:
        later = _later_marks(marks, rows[rows > where[-1]], DAY if dated else 1)
        low, high = _between(name, marks, later, seen, rows, starting, first, step)
        reach = "from its label up to the next row's" if starting else "since the row before"
        note = f"Each {name!r} is the {rule.over} over the steps {reach}."
    else:
        counts = np.rint((rows - marks[0]) / span.about)
        on = np.abs(span.after(marks[0], counts) - rows) < 0.1 * min(step, span.about)
        bound = np.where(on | np.isin(rows, marks), rows, np.nan)
        other = np.where(np.isnan(bound), np.nan, span.after(rows, 1 if starting else -1))
        low, high = (bound, other) if starting else (other, bound)
        note = (
            f"Each {name!r} is the {rule.over} over the period of {span.text(dated)} that "
            f"{'starts' if starting else 'ends'} at its label."
        )
    if not sure:
        side = "end" if starting else "start"
        note += f" If a label is the {side} of its period, give Observe label={side!r}."
    if rule.period is None and len(marks) > 2 and data.period is None:
        gaps = np.diff(marks)
        if span is None:
            note += " If rows are missing instead, give the periods' length as period=."
        elif gaps.max() > LONGER * span.about:
            note += (
                " Longer gaps count as missing rows; if a row covers all since the one before, "
                "give period='irregular'."
            )
    if dated and not starting and step < DAY and not (marks % DAY).any():
        low, high, starting = low + DAY, high + DAY, True  # the last day counts in full
    return Periods(low, high, starting, note, doubt)


def _marks(seen: np.ndarray, given: np.ndarray, dated: bool, step: float) -> np.ndarray:
    """The rows that bound periods. An empty row does, unless it is there for another series."""
    span = spacing(seen, dated)
    regular = span and len(seen) > 2 and np.diff(seen).max() < LONGER * span.about
    dense = len(given) > 1 and np.median(np.diff(given)) < LONGER * step
    return seen if len(seen) > 1 and (regular or dense) else given


def _span(
    name: str, rule: Observe, data: Observed, marks: np.ndarray, step: float
) -> tuple[Span | None, bool]:
    """The periods' common length, if they have one, and whether that is in doubt."""
    assert data.time is not None
    dated = data.time.dtype.kind == "M"
    if rule.period is not None:
        irregular = isinstance(rule.period, str) and rule.period == "irregular"
        return None if irregular else Span.of("period", rule.period, dated), False
    if data.period:
        return named_span(data.period), False
    if len(marks) < 2:
        raise ProblemError(f"{name!r} has one row, so give Observe its length as period=.")
    if (span := spacing(marks, dated)) is None:
        return None, False
    usual = np.mean(np.diff(marks) < LONGER * span.about) >= 0.5
    if usual or span.months or (dated and span.size == 7 * DAY > step):
        return span, False
    return (span, True) if span.about > LONGER * step else (None, False)


def _starting(
    rule: Observe, data: Observed, marks: np.ndarray, span: Span | None, first: float, step: float
) -> tuple[bool, bool]:
    """Whether labels start their periods, and whether that is sure."""
    assert data.time is not None
    if rule.label or data.period:
        return rule.label != "end", True
    heading = str(data.time.name).casefold()
    if _STARTS.search(heading):
        return True, True
    if re.search(r"(?<![a-z])end|end(ing|ed)?$", heading):
        return False, True
    if span and span.months:
        day = as_days(marks)
        if (day == day.astype("M8[M]")).all():
            return True, True
        if (day + 1 == (day + 1).astype("M8[M]")).all():
            return False, True
    if span and span.about < LONGER * step:
        return False, True  # a period is one step, so both readings agree
    if span and data.time.dtype.kind == "M" and step < DAY == span.size:
        return True, True
    if span and data.time.dtype.kind != "M" and step < 1 and heading in ("year", "day"):
        return True, True  # 1990.25 lies in 1990
    # A period that ended at the model's first step would lie before the model.
    return bool(span and abs(marks[0] - first) < step / 2), False


def _later_marks(marks: np.ndarray, rows: np.ndarray, day: float) -> np.ndarray:
    """Which ``rows`` after the data bound periods: those on its weekdays, if it keeps to some,
    and else those a usual gap apart."""
    if len(marks) < 2 or not rows.size:
        return rows[:0]
    days, weeks = (marks // day).astype(int), np.ptp(marks) / (7 * day)
    usual = np.bincount(days % 7, minlength=7) > max(weeks / 2, 1)
    if np.diff(days).all() and usual[days % 7].mean() > WEEKLY_SHARE:
        return np.asarray(rows[usual[(rows // day).astype(int) % 7]])
    turns = np.floor((rows - marks[-1]) / np.median(np.diff(marks)) + 0.01)
    return np.asarray(rows[np.diff(turns, prepend=0) > 0])


def _between(
    name: str,
    marks: np.ndarray,
    later: np.ndarray,
    seen: np.ndarray,
    rows: np.ndarray,
    starting: bool,
    first: float,
    step: float,
) -> tuple[np.ndarray, np.ndarray]:
    """Periods from one row to the next. The outermost has no neighbour to bound it."""
    near = len(marks) < 2 or marks[0] - first <= np.diff(marks).max()
    if (marks[-1] in seen) if starting else (marks[0] in seen and not near):
        which, end = ("last", "ends") if starting else ("first", "begins")
        raise BadOutput(
            f"the rows of {name!r} are irregular, so nothing says where its {which} period {end}. "
            "Add a row with an empty value there, or leave that value empty; or, if all periods "
            "are equally long, give Observe period=."
        )
    marks = np.append(marks, later)
    before = first - step if near else np.nan
    edges = np.append(marks, np.nan) if starting else np.append(before, marks)
    place = np.searchsorted(marks, rows).clip(max=len(marks) - 1)
    is_mark = marks[place] == rows
    return np.where(is_mark, edges[place], np.nan), np.where(is_mark, edges[place + 1], np.nan)
