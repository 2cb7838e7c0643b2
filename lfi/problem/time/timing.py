"""The time labels of a run's steps, on the data's scale."""

import copy

import numpy as np
import pandas as pd

from ...data.names import plain_name
from ...data.observed import Observed
from ...data.stamps import in_zone_of
from ...data.timeline import STEP_NAMES, carried_labels, label_text
from ...errors import ProblemError
from ..outputs import BadOutput
from .clock import LONGER, SECONDS, Clock, Span, labels_at, places, spacing

UNITS = {"hour", "day", "week", "month", "quarter", "year"}
FIRST_YEAR, LAST_YEAR = 1000, 3000  # between which a number may be a calendar year


def is_years(labels: pd.Index) -> bool:
    """Whether these are calendar years, perhaps with fractions."""
    named = "year" in plain_name(str(labels.name)) or plain_name(str(labels.name)) == "time"
    numeric = labels.dtype.kind in "iuf"
    return named and numeric and FIRST_YEAR <= labels.min() <= labels.max() <= LAST_YEAR


def in_dates(years: pd.Index) -> pd.Index:
    months = (places(years) - 1970) * 12
    if np.abs(months - months.round()).max() < 0.1:
        return pd.DatetimeIndex(months.round().astype(int).astype("M8[M]").astype("M8[us]"))
    whole, part = np.divmod(places(years), 1)
    ends = [
        (whole - 1970 + n).astype(int).astype("M8[Y]").astype("M8[D]").astype(int) for n in (0, 1)
    ]
    return labels_at(np.rint(ends[0] + part * (ends[1] - ends[0])) * SECONDS["day"], True, "date")


class Timing:
    """Decides whether runs meet the data by label or by row, and gives their labels.

    Attributes:
        clock: The problem's clock, if it has one.
        calendar: The labels that the model gave in its first run, if it gave any.
        by_label: False while a row is a step.
    """

    def __init__(self, data: Observed, clock: Clock | bool | None, steps: int | None) -> None:
        self.data = data
        self.clock = clock.counting(data.period) if isinstance(clock, Clock) else None
        self._steps = steps
        self.calendar: pd.Index | None = None
        timed = data.time is not None and data.time.dtype.kind in "Miuf"
        self.reads_labels = timed and clock is not False
        self.by_label = timed and self.clock is not None
        if self.clock and data.time is not None and not timed:
            raise ProblemError(
                f"A clock cannot place the data's labels, such as {label_text(data.time, 0)}. "
                "Write them as dates or numbers."
            )
        if self.clock and timed and self._scaled(self._ticks(np.arange(2))) is None:
            assert data.time is not None
            wanted = "a number, as in Clock(0, 1)" if self.clock.dated else "a date"
            raise ProblemError(
                f"The data starts at {label_text(data.time, 0)}, so the clock must start at "
                f"{wanted}."
            )

    def on(self, calendar: pd.Index, by_label: bool | None = None) -> "Timing":
        """The same for a model with this calendar."""
        timing = copy.copy(self)
        if by_label is None:
            by_label = self.clock is not None or self.comparable(calendar)
        timing.calendar, timing.by_label = calendar, by_label
        return timing

    def labels(self, times: pd.Index | None, length: int) -> pd.Index:
        """The labels of a run's ``length`` steps, or of more of its calendar."""
        calendar = self.calendar
        if times is None and self.clock is None:
            assert calendar is not None
            times = carried_labels(calendar, max(length, 2)).rename(calendar.name)
        elif times is not None and calendar is not None and times.equals(calendar[:length]):
            times = calendar
        if times is None or not (self.clock is None or self._on_scale(times)):
            ticks = np.arange(max(length, self._reach()))
            times = self._ticks(ticks) if times is None else self._counted(times)
        elif self.clock and (times.dtype.kind == "M") == self.clock.dated:
            span, origin, where = self.clock.span, self.clock.origin, places(times)
            counts = np.rint((where - origin) / span.about)
            if counts[0] < 0 or np.abs(span.after(origin, counts) - where).max() > span.about / 20:
                raise BadOutput(
                    f"the outputs have labels of their own, from {label_text(times, 0)}, which are "
                    "not the clock's steps. Leave clock= out."
                )
        if (scaled := self._scaled(times)) is None:
            raise BadOutput(f"this run starts at {label_text(times, 0)}, unlike the first.")
        return scaled

    def _reach(self) -> int:
        """Months differ in length, so the clock itself must count them up to the data's end."""
        assert self.clock is not None and self.data.time is not None
        time = self.data.time
        if not self.clock.span.months:
            return 2
        end = places(time if self._dated else in_dates(time))[-1]
        return max(int((end - self.clock.origin) / self.clock.span.about), 0) + 15

    def _ticks(self, steps: np.ndarray, span: Span | None = None) -> pd.Index:
        assert self.clock is not None
        where = (span or self.clock.span).after(self.clock.origin, steps)
        name = "date" if self.clock.dated else getattr(self.data.time, "name", None) or "time"
        if not self.clock.dated and FIRST_YEAR <= self.clock.origin <= LAST_YEAR and self._dated:
            name = "year"
        labels = labels_at(where, self.clock.dated, name)
        return labels.tz_localize(zone) if (zone := self.clock.zone) else labels

    @property
    def _dated(self) -> bool:
        return self.data.time is not None and self.data.time.dtype.kind == "M"

    def _scaled(self, labels: pd.Index) -> pd.Index | None:
        """Dates and years stand for each other; other numbers are no dates."""
        assert self.data.time is not None
        if (labels.dtype.kind == "M") == self._dated:
            return in_zone_of(labels, self.data.time) if self._dated else labels
        if self._dated:
            return in_dates(labels).rename("date") if is_years(labels) else None
        return labels if is_years(self.data.time) else None

    def _on_scale(self, times: pd.Index) -> bool:
        """Whether a model's labels are surely of the data's kind."""
        assert self.data.time is not None
        time = self.data.time
        if times.dtype.kind == "M" or self._dated:
            return self._scaled(times) is not None
        if is_years(time) or is_years(times):
            return bool(times.min() >= FIRST_YEAR and time.min() >= FIRST_YEAR)
        alike = plain_name(str(times.name)) == plain_name(str(time.name))
        counted = self.clock is not None and plain_name(str(times.name)) in STEP_NAMES
        return alike and not counted

    def _counted(self, times: pd.Index) -> pd.Index:
        """Labels that count steps, or days and the like, on the clock."""
        assert self.clock is not None
        name, counts = plain_name(str(times.name)), places(times)
        if times.dtype.kind == "M" or name == "index":
            return self._ticks(np.arange(max(len(times), 2)))
        if len(counts) == 1:
            counts = np.append(counts, counts + 1)
        if name in STEP_NAMES or (np.diff(counts) == 1).all():
            if name not in STEP_NAMES and counts[0] not in (0, 1):
                counts = counts - counts[0]
            return self._ticks(counts)
        if name in UNITS and self.clock.dated:
            return self._ticks(counts, Span.of(name, name, True))
        if (counts % 1).any():
            return self._ticks(np.arange(len(counts)))
        raise BadOutput(
            f"output {times.name!r} goes {counts[0]:g}, {counts[1]:g}, ... If it counts the "
            "clock's steps, name it 'step'; if each row is one step of the clock, leave it out.",
            certain=True,
        )

    def comparable(self, times: pd.Index) -> bool:
        """Whether to match by label. Numbers under another name may be in other units."""
        assert self.data.time is not None
        time = self.data.time
        if self._on_scale(times):
            return True
        if times.dtype.kind == "M" or self._dated:
            return False
        ours, theirs = places(times), places(time)
        names = {plain_name(str(labels.name)) for labels in (times, time)}
        numbered = plain_name(str(time.name)) in STEP_NAMES and not names & UNITS
        if numbered and "index" not in names and (theirs[0] > 1 or (np.diff(theirs) > 1).any()):
            return bool(ours[0] <= theirs[0] and not (ours % 1).any())
        if names <= UNITS or not np.isin(theirs.round(9), ours.round(9)).all():
            return False
        # Data that counts from 1 beside a model that counts from 0 has always met it by row.
        shift = theirs - ours[: len(theirs)]
        return not (self._steps and not np.ptp(shift) and shift[0] == 1)

    def row_note(self) -> tuple[str, bool] | None:
        """What the result says where a row is taken for a step, and whether to warn of it."""
        time = self.data.time
        if self.by_label or not self.reads_labels or time is None or len(time) < 2:
            return None
        where, dated = places(time), self._dated
        span, gaps = spacing(where, dated), np.diff(where)
        weekdays = dated and set(gaps / SECONDS["day"]) == {1, 3}
        uneven = not weekdays and gaps.max() > LONGER * gaps.min()
        why, calendar = "The outputs have no time labels", self.calendar
        if calendar is not None:
            why = f"The outputs' {calendar.name!r} may not be the data's {time.name or 'time'!r}"
        other_pace = False
        if calendar is not None and len(calendar) > 1 and span and calendar.dtype.kind != "M":
            unit = SECONDS.get(plain_name(str(calendar.name)), np.nan) if dated else 1
            pace = unit * (calendar[1] - calendar[0])
            units = {plain_name(str(labels.name)) for labels in (calendar, time)}
            other_pace = abs(pace / span.about - 1) > 0.1 or (not dated and units <= UNITS)
        length = "..." if span is None or uneven else span.text(dated)
        start = repr(str(time[0].date())) if dated else f"{where[0]:g}"
        clock = f"lfi.Clock({start}, {length!r})" if dated else f"lfi.Clock({start}, {length})"
        taken = "though the rows are unevenly spaced" if uneven else f"as with {clock}"
        return (
            f"{why}, so a row of the data is a step, from {label_text(time, 0)}, {taken}. If the "
            "model starts at another time or has other steps, give clock=.",
            bool(uneven or other_pace),
        )
