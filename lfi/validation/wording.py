"""A failed check in words: where the model misses, how, and what to try."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd

from ..data.timeline import label_text
from .misses import Failure, places
from .reference import Reference

ADVICE = {
    "level": "Look for what happened then, or let a parameter vary by time (varies='time').",
    "bias": "Check the units and the bounds, or fit the share that is seen: Observe(scale=).",
    "timing": "Check the clock and the first step, or add a lag: Observe(delay=).",
    "trend": "Add what drifts to the model, or let a parameter vary by time (varies='time').",
    "break": "Look for a change in policy or reporting then, or let a parameter vary by time "
    "(varies='time').",
    "cycle": "Add it to the model, or fit totals over whole periods: Observe(over='sum').",
    "noisier": "If reporting adds noise, declare it with Observe(noise=) or Observe(sd=); if not, "
    "the model lacks a source of chance, and its runs are too sure.",
    "smoother": "If the data was smoothed, fit it raw or smooth the output alike; if not, the "
    "model has too much chance in it, or too few agents.",
    "outliers": "Check those rows. Leave an error or a backlog of reports empty, or spread it out.",
    "memory": "Look for a delay, smoothing or feedback that the model lacks. A loss on the mean "
    "run cannot see this: with no loss named, the fit does.",
    "distribution": "Compare the histograms: the model may lack a way in which agents differ.",
    "value": "Check its units and the bounds, and give any standard error with Observe(sd=).",
}


class Described(NamedTuple):
    """Each of ``places`` has the labels of its first and last row, and their numbers or -1."""

    output: str
    kind: str
    places: list[tuple[str, str, int, int]]
    p_value: float
    text: str


def describe(failures: list[Failure], reference: Reference) -> list[Described]:
    """Each series' main miss comes before any second one. A sample is named once."""
    told: dict[tuple[str, str], Described] = {}
    for failure in failures:
        miss = _Describer(failure, reference).described()
        told.setdefault((miss.output, miss.kind), miss)
    firsts = {miss.output: miss for miss in reversed(told.values())}
    return sorted(told.values(), key=lambda miss: firsts[miss.output] is not miss)


def table_of(told: Iterable[Described]) -> pd.DataFrame:
    rows = [(m.output, m.kind, *place, m.p_value) for m in told for place in m.places]
    columns = ["output", "kind", "first", "last", "first_row", "last_row", "p_value"]
    return pd.DataFrame(rows, columns=columns).set_index("output")


def short(value: float) -> str:
    return f"{value:,.0f}" if 100 <= abs(value) < 1e12 else f"{value:.3g}"


def listed(names: Iterable[str], most: int = 6) -> str:
    names = list(dict.fromkeys(names))
    return ", ".join(names[:most]) + (f" and {len(names) - most} more" if names[most:] else "")


def _pair(data: float, runs: float) -> str:
    """With enough digits to differ."""
    digits = next((d for d in range(3, 9) if f"{data:.{d}g}" != f"{runs:.{d}g}"), 3)
    shown = [short(x) if digits == 3 else f"{x:.{digits + 1}g}" for x in (data, runs)]
    return f"{shown[0]} against the model's {shown[1]}"


class _Describer:
    """It has a method for each kind of miss, by the kind's name."""

    def __init__(self, failure: Failure, reference: Reference) -> None:
        objective, residuals = reference.data.objective, failure.residuals
        self._failure, self._miss = failure, failure.miss
        self._residuals, self._reference = residuals, reference
        self._labels = objective.row_labels(objective.observed.steps or 0)
        self._rows = objective.row[residuals.series.columns] if residuals.series.timed else None
        self._name = f"the {'rise' if residuals.sign > 0 else 'fall'} in " * bool(residuals.sign)
        self._name += residuals.series.name
        self._errors, self._steps = residuals.data - residuals.expected, len(residuals.data)

    def described(self) -> Described:
        kind, start, stop = self._failure.kind, self._miss.start, self._miss.stop
        said = getattr(self, f"_{kind}")()
        if kind == "break":
            stop = start + 1
        data, name = self._reference.data, self._residuals.series.name
        if self._residuals.series.columns[0] >= data.objective.values.size:
            kind, name, said = "distribution", data.targets[name], self._distribution()
        advice = kind
        if kind == "level" and stop - start == self._steps:
            advice = "bias"
        if kind == "spread":
            advice = "noisier" if self._miss.size > 1 else "smoother"
        spans = (
            [stretch[:2] for stretch in self._stretches()] if kind == "level" else [(start, stop)]
        )
        rows = np.full(self._steps, -1) if self._rows is None else self._rows
        where = [(self._at(a), self._at(b - 1), int(rows[a]), int(rows[b - 1])) for a, b in spans]
        text = f"{said} {ADVICE[advice]}"
        return Described(name, kind, where, self._failure.chance, text)

    def _stretches(self) -> list[tuple[int, int, float]]:
        """The worst, and the others that can be seen as they stand."""
        miss = self._miss
        more = [(a, b, sign) for a, b, sign in miss.more if sign * self._errors[a:b].mean() > 0]
        return [(miss.start, miss.stop, miss.size), *more]

    def _at(self, point: int) -> str:
        return "" if self._rows is None else label_text(self._labels, int(self._rows[point]))

    def _during(self, start: int, stop: int) -> str:
        if stop - start == self._steps:
            return "throughout"
        return f"from {self._at(start)} to {self._at(stop - 1)}"

    def _means(self, start: int, stop: int) -> str:
        data, expected = self._residuals.data, self._residuals.expected
        return _pair(data[start:stop].mean(), expected[start:stop].mean())

    def _timing(self) -> str:
        shift = self._residuals.shift(places(self._residuals, self._reference))
        worst = self._at(int(np.abs(self._errors).argmax()))
        return (
            f"The timing of {self._name} is off: the data comes about {abs(shift):.2g} rows "
            f"{'later' if shift > 0 else 'earlier'} than the model, which misses most at {worst}."
        )

    def _level(self) -> str:
        parts = []
        for start, stop, sign in self._stretches():
            during = self._during(start, stop)
            if sign * self._errors[start:stop].mean() > 0:
                how = "higher" if sign > 0 else "lower"
                parts.append(f"is {how} {during} ({self._means(start, stop)})")
            else:  # given its past, though not as it stands
                parts.append(f"{'gains on' if sign > 0 else 'falls back on'} the model {during}")
        return f"The level of {self._name} is off: the data {', and '.join(parts)}."

    def _trend(self) -> str:
        part, steps = max(self._steps // 4, 2), self._steps
        return (
            f"The data has a trend in {self._name} that the model lacks, "
            f"{'upwards' if self._miss.size > 0 else 'downwards'}: {self._means(0, part)} "
            f"{self._during(0, part)}, and {self._means(steps - part, steps)} "
            f"{self._during(steps - part, steps)}."
        )

    def _break(self) -> str:
        at, residuals = self._miss.start, self._residuals
        data, model = (
            f"from {short(y[max(at - 3, 0) : at].mean())} to {short(y[at : at + 3].mean())}"
            for y in (residuals.data, residuals.expected)
        )
        return (
            f"The data has a break in {self._name} at {self._at(at)}, where its level steps "
            f"{'up' if self._miss.size > 0 else 'down'} against the model's: it goes {data}, and "
            f"the model {model}."
        )

    def _cycle(self) -> str:
        period, at = self._miss.size, places(self._residuals, self._reference)
        said = f"a pattern in {self._name} that repeats every {period:.3g} rows"
        names = [f"at {self._at(i)} and every {period:.3g} rows on" for i in range(self._steps)]
        if isinstance(self._labels, pd.DatetimeIndex) and self._rows is not None:
            dates = self._labels[self._rows]
            days = period * (dates[-1] - dates[0]).total_seconds() / 86400 / at[-1]
            if abs(days - 7) < 0.2:
                said = f"a weekly pattern in {self._name}"
                names = [f"on {day}s" for day in dates.day_name()]
            elif abs(days - 365) < 20:
                said = f"a seasonal pattern in {self._name}, over the year,"
                names = [f"in {month}" for month in dates.month_name()]
        elif period == 7:
            said = f"a weekly pattern in {self._name}, if a row is a day,"
        phases = (at % period).astype(int)
        means = pd.Series(self._errors - self._errors.mean()).groupby(phases).mean()
        low, high = (int(np.argmax(phases == phase)) for phase in (means.idxmin(), means.idxmax()))
        return (
            f"The data has {said} which the model lacks: it is lowest {names[low]}, by "
            f"{short(-means.min())}, and highest {names[high]}, by {short(means.max())}."
        )

    def _spread(self) -> str:
        miss = self._miss
        return (
            f"The spread of {self._name} is off {self._during(miss.start, miss.stop)}: the model "
            f"has too {'little' if miss.size > 1 else 'much'} noise. From one row to the next the "
            f"data varies {miss.size:.2g} times as much as a run."
        )

    def _outliers(self) -> str:
        at = self._miss.start
        return (
            f"The data has an outlier in {self._name} at {self._at(at)}, the worst of its kind: "
            f"{self._means(at, at + 1)}."
        )

    def _memory(self) -> str:
        how = "keep their direction longer" if self._miss.size > 0 else "turn back sooner"
        return f"The memory of {self._name} is off throughout: its swings {how} than a run's."

    def _distribution(self) -> str:
        at, data, series = self._miss.start, self._reference.data, self._residuals.series
        target = data.targets[series.name]
        columns = np.concatenate([s.columns for s in data.series if data.targets[s.name] == target])
        place = int(np.argmax(columns == series.columns[at]))
        return (
            f"The distribution of {target} is off, most from {place / len(columns):.0%} to "
            f"{(place + 1) / len(columns):.0%} of the way up: a mean of {self._means(at, at + 1)}."
        )

    def _value(self) -> str:
        at = self._miss.start
        where = f", in its value number {at}" * (self._steps > 1)
        where = where if self._rows is None else f" at {self._at(at)}"
        return f"The level of {self._name} is off{where}: {self._means(at, at + 1)}."
