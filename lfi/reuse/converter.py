"""A run of another problem as a run of this one, or the reason that it is none."""

import contextlib
import dataclasses
import functools
import unicodedata
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..errors import ProblemError
from ..problem import Choice, Parameter, Params, Problem
from ..problem.outputs import BadOutput, EndsTooSoon, Labelled, Outputs
from ..problem.parameters import Fixed, parameter_from
from ..simulators.placeholders import spelt
from ..simulators.printed import number_in
from .source import SourceRun


class Unusable(Exception):
    """Its text goes on a count of runs, as in "12 lie outside the bounds of 'a'"."""


@dataclasses.dataclass
class ConvertedRun:
    """``known`` has the observed points that it reached, if not all; ``loss`` is on those."""

    original: SourceRun
    params: Params
    outputs: Outputs | None
    error: str | None
    loss: float | None = None
    steps: int | None = None
    known: np.ndarray | None = None


class RunConverter:
    """Gives a source's runs this problem's parameters, steps and loss.

    Attributes:
        assumed: The parameters that were added or dropped, so that only a repeat can confirm a run.
    """

    def __init__(self, problem: Problem, runs: Sequence[SourceRun]) -> None:
        self._problem, self.assumed = problem, set[str]()
        self._observing = problem.simulator.observing.keys()
        self._rng = np.random.default_rng(0)
        # What a run was meant to reach: where it ended would depend on its seed.
        self._reach: dict[int | None, int] = {}
        for run in runs:
            length = max(problem.objective.length(run.outputs or {}), run.steps or 0)
            self._reach[run.steps] = max(self._reach.get(run.steps, 0), length)

    def __call__(self, run: SourceRun) -> ConvertedRun:
        problem = self._problem
        params = self.params(run.values)
        if problem.space.violations(params):
            raise Unusable("break a constraint")
        steps = self._reach[run.steps] or None
        if run.outputs is None:
            return ConvertedRun(run, params, None, run.error, steps=steps)
        outputs, known = self.outputs(run.outputs, params), reached(problem, steps)
        if known is not None and (callable(problem.loss) or not known.any()):
            raise Unusable("end before the data does")
        objective = problem.objective
        try:
            scored = objective.score_run(outputs)
        except BadOutput as error:
            if fault := misfit(problem, outputs):
                raise Unusable(f"do not meet the data ({str(fault).partition('. ')[0]})") from None
            return ConvertedRun(run, params, outputs, f"bad output: {error}", steps=steps)
        loss = scored.loss
        if known is not None:
            loss = float(objective.vector_loss(np.where(known, scored.vector, objective.values)))
        return ConvertedRun(run, params, outputs, None, loss, steps, known)

    def outputs(self, outputs: Outputs, params: Params) -> Outputs:
        """With this problem's observing parameters, and no more steps than it allows."""
        problem, run = self._problem, Labelled(outputs)
        vars(run).update(vars(outputs) if isinstance(outputs, Labelled) else {}, params={})
        most, length = problem.objective.matcher.longest, problem.objective.length(run)
        if length > most and not problem.objective.matcher.timing.by_label:
            run |= {name: v[:most] for name, v in run.items() if v.shape[:1] == (length,)}
            run.times = {name: labels[:most] for name, labels in run.times.items()}
        return problem.simulator.observed_with(run, params)

    def params(self, values: Mapping[str, Any]) -> Params:
        space, params = self._problem.space, {}
        self.assumed |= (values.keys() ^ space.parameters.keys()) - self._observing
        for name, kind in space.parameters.items():
            if isinstance(kind, Fixed):
                if name in values and name not in self._observing and not _same(kind, values[name]):
                    raise Unusable(f"had another value of {name!r}, which is fixed")
                params[name] = kind.value
            elif name in self._observing and not (name in values and kind.contains(values[name])):
                quantile = np.full(space.shapes[name], self._rng.random())  # any value will do
                params[name] = kind.from_unit(kind.arranged(kind.prior_to_unit(quantile)))
            else:
                params[name] = self._value(name, kind, values.get(name, space.start[name]))
        return params

    def _value(self, name: str, kind: Parameter, value: Any) -> Any:
        if isinstance(kind, Choice):
            value = _option(kind, value)
        elif not kind.contains(value := _from_text(value)):
            if value is None or (isinstance(value, float) and np.isnan(value)):
                raise Unusable(f"have no number for {name!r}")
            raise Unusable(f"lie outside the bounds of {name!r}")
        if value is _NONE:
            raise Unusable(f"had an option of {name!r} that it no longer has")
        try:
            return self._problem.space.carried_over({name: value})[name]
        except ProblemError:
            raise Unusable(f"have another shape of {name!r}") from None

    def near(self, answer: Params) -> Params:
        """What of an old answer this problem allows."""
        allowed = {}
        for name in self._problem.space.fitted(self._problem.parameters.keys() & answer.keys()):
            with contextlib.suppress(Unusable):
                allowed[name] = self._value(name, self._problem.parameters[name], answer[name])
        return self._problem.space.start | allowed


_NONE = object()


@functools.lru_cache(maxsize=64)
def _as_stored(kind: Choice) -> Any:
    return parameter_from(kind.describe())


def _option(kind: Choice, value: Any) -> Any:
    """A store has an option as a literal or a name, and a table may have it as text."""
    for options in (kind, _as_stored(kind)):
        if options.contains(value):
            return kind.pick(options.index(value))
    texts, text = list(map(_plain, _as_stored(kind).options)), _plain(value)
    return kind.options[texts.index(text)] if texts.count(text) == 1 else _NONE


def _plain(option: Any) -> str:
    return unicodedata.normalize("NFKC", spelt(option)).strip().casefold()


def _from_text(value: Any) -> Any:
    return number_in(value.strip()) if isinstance(value, str) else value


def _same(kind: Fixed, value: Any) -> bool:
    stored = parameter_from(kind.describe())
    try:
        return bool(np.allclose(np.asarray(kind.value, float), np.asarray(value, float), 1e-9, 0))
    except (TypeError, ValueError):
        return kind.contains(value) or stored.contains(value)


def reached(problem: Problem, steps: int | None) -> np.ndarray | None:
    """The observed points that a run of so many steps gives; None for all. A number without time,
    such as a peak, depends on where the run ends."""
    objective = problem.objective
    if steps is None or steps >= objective.span:
        return None
    return np.asarray((objective.step >= 0) & (objective.step < steps))


def misfit(problem: Problem, outputs: Outputs) -> BadOutput | None:
    """Why outputs are not of the data's names and shapes. NaN or an early end is only a failure."""
    objective = problem.objective
    try:
        faults = objective.matcher.see(outputs).faults if outputs else {}
    except BadOutput as fault:
        return fault
    if callable(problem.loss) and objective.summaries is None:
        return None  # a loss of the user's own need not match outputs by name
    needed = (faults[name] for name in objective.fitted_names if name in faults)
    return next((fault for fault in needed if not isinstance(fault, EndsTooSoon)), None)
