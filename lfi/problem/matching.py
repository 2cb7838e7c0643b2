"""From a run's outputs to the quantities that were observed."""

import copy
import numbers
from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from ..data.names import find_name, name_finder
from ..data.observed import Observed
from ..data.timeline import carried_labels, label_text
from ..errors import DataError, ProblemError, finite_number, must_be, one_of, suggest
from .individuals import rows_of
from .labelled import Reader
from .observe import Observe
from .outputs import (
    BadOutput,
    EarlyEnd,
    EndsTooSoon,
    Labelled,
    Outputs,
    continuation_words,
    continued,
)
from .reporting import Reporting
from .time.clock import Clock, places
from .time.events import are_events, at_rows
from .time.plan import Plan, make_plan, row_labels
from .time.timing import Timing

AS_IT_IS = Observe()
MOST_PLANS = 20_000


class Matched(NamedTuple):
    """A run that has been matched to the data.

    Attributes:
        rows: Each target that it gives, on the data's rows and any later ones.
        outputs: Its outputs, with those targets in the place of the outputs of their names.
        faults: Why it gives no other target.
        short: How it was continued, if it ended early.
    """

    rows: Outputs
    outputs: Outputs
    faults: dict[str, BadOutput]
    short: EarlyEnd | None


class Matcher:
    """Matches runs to the data. Plans are worked out once for each set of labels.

    Attributes:
        longest: The most rows that an output without labels may have.
        numbered: Whether an adapter has already picked the steps that the data's labels number.
        reporting: For each series whose rows report a part of the output, how much.
        notes: The choices that were made so far, each with whether it deserves a warning.
    """

    def __init__(
        self,
        data: Observed,
        rules: Mapping[str, Observe] | None = None,
        clock: Clock | bool | None = None,
        steps: int | None = None,
        after_stop: Any = None,
    ) -> None:
        self.data, self.rules = data, dict(rules or {})
        self.timing = Timing(data, clock, steps)
        self.longest = steps or data.steps or 0
        self.sources = {name: self.rule(name).output or name for name in data.values}
        self.reader = Reader(data, self.sources, self.timing.reads_labels)
        self.after_stop = _read_after_stop(after_stop)
        self.numbered = False
        self._totalled = any(
            rule.over not in (None, "last") or rule.label == "start" for rule in self.rules.values()
        )
        self.notes = dict.fromkeys(data.notes, False)
        self._plans: dict[tuple[Any, ...], Plan] = {}
        for name, rule in self.rules.items():
            if name in data.individuals and rule.describe() != Observe(rule.output).describe():
                raise ProblemError(
                    f"{name!r} is a table of individuals: observe= can only name its output."
                )
            if rule.every_step and name not in data.series:
                raise ProblemError(f"{name!r} is no series, so it can have no over= or delay=.")
            if rule.over not in (None, "change") and not self.timing.reads_labels:
                raise ProblemError(
                    f"over= takes the periods of {name!r} from the data's time labels, so the data "
                    "needs a column of dates or numbers, and clock= cannot be False."
                )
        self.reporting = self._reporting()
        self.notes |= {said: False for part in self.reporting.values() for said in part.notes()}

    def _reporting(self) -> dict[str, Reporting]:
        rules = {name: rule for name, rule in self.rules.items() if rule.in_part}
        return {n: Reporting(n, rule, self.data, self.row_labels) for n, rule in rules.items()}

    def row_labels(self, count: int) -> pd.Index:
        """The labels of the data's rows, carried on to ``count`` of them."""
        if self.timing.by_label:
            return row_labels(self.data, count)
        clock = self.timing.clock
        return clock.labels(count) if clock else carried_labels(self.data.time, count)

    def rule(self, name: str) -> Observe:
        return self.rules.get(name, AS_IT_IS)

    def read(self, outputs: Outputs) -> Labelled:
        """The run with its labels. Events are put on the data's rows, unless they are totalled."""
        run, timing = self.reader(outputs), self.timing
        if not run.times or not timing.reads_labels or timing.clock or self._totalled:
            return run
        labels, time = self._labels(run), self.data.time
        if labels is None or time is None or labels.equals(timing.calendar):
            return run
        if are_events(labels, time, timing.calendar):
            return at_rows(run, labels, self.data, self.series_in(run))
        return run

    def calendar(self, outputs: Outputs) -> pd.Index | None:
        """The labels of a run's observed series; None if they have none."""
        return self._labels(self.read(outputs))

    def _labels(self, run: Labelled) -> pd.Index | None:
        labels = [run.times[output] for output in self.series_in(run) if output in run.times]
        return max(labels, key=len, default=None)

    def series_in(self, run: Labelled) -> list[str]:
        """The outputs that the observed series come from."""
        find = name_finder(tuple(run))
        return [output for name in self.data.series if (output := self._output(name, run, find))]

    def on(self, timing: Timing) -> "Matcher":
        """A copy that matches by ``timing``."""
        matcher = copy.copy(self)
        matcher.timing, matcher.notes, matcher._plans = timing, dict(self.notes), {}
        matcher.reporting = matcher._reporting()
        return matcher

    def _output(self, name: str, run: Labelled, find: Any) -> str | None:
        split = self.data.keys is None and name in run.keyed
        return name if split else find(self.sources[name])

    def plan(self, name: str, times: pd.Index | None, length: int, key: Any = None) -> Plan:
        """Which of ``length`` steps with these labels meet each row of a series."""
        key = name, length, key or _key(times)
        if key not in self._plans:
            if len(self._plans) > MOST_PLANS:
                self._plans.clear()
            labels = self.timing.labels(times, length)
            self._plans[key] = make_plan(name, self.rule(name), self.data, labels, length)
        return self._plans[key]

    def usual_plans(self, names: Sequence[str]) -> dict[str, Plan]:
        """The plans for the model's calendar; none while a row is a step."""
        if not self.timing.by_label:
            return {}
        calendar = self.timing.calendar
        series = [name for name in names if name in self.data.series]
        length = 2 if calendar is None else len(calendar)
        return {name: self.plan(name, calendar, length) for name in series}

    def step_labels(self, steps: int) -> pd.Index | None:
        """The labels of the model's first ``steps`` steps, where it has any."""
        timing = self.timing
        if not timing.by_label:
            return timing.clock.labels(steps) if timing.clock else None
        labels = timing.calendar
        if timing.clock:
            labels = timing.labels(labels, steps if labels is None else len(labels))
        assert labels is not None
        return carried_labels(labels, steps) if steps > len(labels) > 1 else labels[:steps]

    def see(self, outputs: Outputs, reach: int = 0) -> Matched:
        """The run as the data sees it. One that ended early is continued for ``reach`` steps, or
        as far as the data goes."""
        run = self.read(self.whole(outputs, reach) if reach else outputs)
        timing = self.timing
        unexpected = timing.reads_labels and timing.calendar is None and not timing.clock
        if unexpected and run.times and (first := self._labels(run)) is not None and len(first) > 1:
            raise BadOutput("this run has time labels, and the model's first had none.")
        find, keys = name_finder(tuple(run)), dict[int, Any]()
        rows, view, faults, short = {}, dict(run), {}, run.short
        for name in self.data.values:
            try:
                if (output := self._output(name, run, find)) is None:
                    raise self._lacking(name, run)
                labels = run.times.get(output)
                if id(labels) not in keys:
                    keys[id(labels)] = _key(labels)
                rows[name], length = self._quantity(name, output, run, keys[id(labels)])
            except BadOutput as fault:
                faults[name] = fault
                continue
            if length:
                short = self._continue_others(run, output, length, view, short)
            if name in self.data.series or name in self.rules or name in self.data.individuals:
                view[find(name) or name] = rows[name]
        self.notes |= run.remarks
        self.numbered |= run.numbered
        return Matched(rows, view, faults, short)

    def whole(self, outputs: Outputs, steps: int) -> Outputs:
        """A run that stopped before ``steps``, carried on as ``after_stop`` says."""
        run = self.read(outputs)
        series = [name for name in self.series_in(run) if run[name].ndim]
        ended = max((len(run[name]) for name in series), default=0)
        if not 0 < ended < steps:
            return outputs
        whole, times = copy.copy(run), self._labels(run)
        names = self._ending_with(run, ended)
        whole |= {name: self._continued(name, run[name], steps, False) for name in names}
        if times is not None:
            usual = self.timing.calendar
            labels = usual if usual is not None and times.equals(usual[:ended]) else times
            labels = carried_labels(labels, steps).rename(times.name)
            whole.times = run.times | {name: labels for name in names if name in run.times}
        return whole

    def _ending_with(self, run: Labelled, ended: int) -> list[str]:
        """The series that have ``ended`` steps."""
        find = name_finder(tuple(run))
        for name in self.after_stop if isinstance(self.after_stop, dict) else ():
            if find(name) is None:
                hint = suggest(name, run)
                raise ProblemError(f"after_stop names {name!r}, which is no output. {hint}")
        apart = {find(self.sources[name]) for name in self.data.samples | self.data.timeless}
        return [name for name, v in run.items() if v.shape[:1] == (ended,) and name not in apart]

    def _lacking(self, name: str, run: Labelled) -> BadOutput:
        source = self.sources[name]
        what = "of that name" if source == name else f"named {source!r}"
        return BadOutput(
            f"{name!r} is observed, but the simulator returns no numbers {what}. "
            f"{suggest(source, run)} If the model calls it something else, say so with "
            f'observe = {{ "{name}" = "its name" }}, or that dict in Python. '
            "To ignore a column, give it weight 0.",
            certain=bool(run),
        )

    def _quantity(self, name: str, source: str, run: Labelled, key: Any) -> tuple[np.ndarray, int]:
        """One target, and the length to which its output was continued, if it was."""
        output, observed, rule = run[source], self.data.values[name], self.rule(name)
        if name in self.data.samples:
            return rule.reported(output.ravel(), run.params), 0
        if name in self.data.individuals:
            try:
                rows = rows_of(run, source, self.data.individuals[name])
                return self.data.features[name](rows), 0
            except DataError as error:
                raise BadOutput(f"output {source!r} cannot meet the data: {error}") from None
        by_label = self.timing.by_label and name in self.data.series
        if name in self.data.keyed and output.ndim == 1 and observed.shape[1:] == (1,):
            output = output[:, None]
        if output.size == observed.size == 1 and not (by_label and output.ndim):
            return self._in_part(name, rule.reported(output.reshape(observed.shape), run.params)), 0
        alike = output.ndim == observed.ndim > 0 and output.shape[1:] == observed.shape[1:]
        if not alike or not len(output):
            raise self._misshapen(name, output)
        plan = None
        if by_label:
            plan = self.plan(name, run.times.get(source), len(output), key)
            self.notes.update(plan.notes)
        elif rule.over and (rule.over != "change" or self.timing.reads_labels):
            raise BadOutput(
                f"{name!r} is a {rule.over} over periods, but the outputs have no time labels like "
                "the data's. Return them, or give clock=.",
                certain=True,
            )
        elif len(output) > max(len(observed), self.longest):
            raise self._misshapen(name, output)
        needed = plan.needed if plan else len(observed)
        if len(output) < needed and name not in self.data.series:
            raise self._misshapen(name, output)
        if ended_early := len(output) < needed:
            output = self._continued(source, output, needed, True)
        output = rule.reported(output, run.params)
        output = plan.take(output, rule.over) if plan else output
        return self._in_part(name, output), needed * ended_early

    def _in_part(self, name: str, rows: np.ndarray) -> np.ndarray:
        return self.reporting[name].expected(rows) if name in self.reporting else rows

    def _misshapen(self, name: str, output: np.ndarray) -> BadOutput:
        observed, time, hint = self.data.values[name], self.data.time, ""
        if 0 < output.ndim == observed.ndim and len(output) > len(observed):
            hint = f" If it is meant to run past the data, set steps={len(output)}."
            if time is None:
                hint += " If the data starts later than the model, give it a column of time labels."
            elif self.timing.reads_labels and not self.timing.by_label:
                hint = (
                    f" Nothing says when its steps are: give clock=lfi.Clock(start, step) with the "
                    f"time of its first row and a step's length, or return a column "
                    f"{time.name or 'date'!r}. Only if its first row is {label_text(time, 0)} and "
                    f"each row of the data is one step, set steps={len(output)}."
                )
        if name in self.data.keyed and output.ndim < observed.ndim:
            hint = f" It needs a value for each {' and '.join(self.data.by)}."
        return BadOutput(
            f"output {name!r} has shape {output.shape}, but the observed one has "
            f"{observed.shape}.{hint}"
        )

    def _stop_rule(self, output: str) -> Any:
        rules = self.after_stop
        return rules.get(find_name(output, rules)) if isinstance(rules, dict) else rules

    def _continued(self, name: str, values: np.ndarray, length: int, needed: bool) -> np.ndarray:
        rule = self._stop_rule(name)
        if rule == "fail" and needed:
            raise EndsTooSoon(f"output {name!r} ends after {len(values)} of {length} steps.")
        fill = np.nan if rule == "fail" else rule
        return continued(values, length, "last" if fill is None else fill)

    def _continue_others(
        self, run: Labelled, output: str, length: int, view: Outputs, short: EarlyEnd | None
    ) -> EarlyEnd:
        """Continue the outputs that ended with ``output``, so that means keep their steps."""
        ended = len(run[output])
        for name in self._ending_with(run, ended):
            if view[name] is run[name]:
                view[name] = self._continued(name, run[name], length, False)
        rule = self._stop_rule(output)
        words = continuation_words(output, "last" if rule is None else rule)
        before = short or EarlyEnd(ended, (), False, True)
        return EarlyEnd(
            ended,
            tuple(dict.fromkeys([*before.done, words])),
            before.guessed or (rule is None and bool(run[output][-1].any())),
            before.declared and rule is not None,
        )


def _key(labels: pd.Index | None) -> Any:
    """What identifies a set of labels in the cache of plans."""
    return labels is not None and (labels.name, labels.dtype.kind, places(labels).tobytes())


def _read_after_stop(after_stop: Any) -> Any:
    def checked(rule: Any) -> Any:
        if isinstance(rule, numbers.Real):
            return finite_number("after_stop", rule)
        if not isinstance(rule, str):
            raise must_be("after_stop", "'last', 'zero', 'fail', a number, or a dict of them", rule)
        one_of("after_stop (unless it is a number)", rule, ("last", "zero", "fail"))
        return 0.0 if rule == "zero" else rule

    if isinstance(after_stop, Mapping):
        return {str(name): checked(rule) for name, rule in after_stop.items()}
    return None if after_stop is None else checked(after_stop)
