"""A scenario, and what it makes of a parameter set."""

import contextlib
import copy
import numbers
from collections.abc import Callable, Mapping
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ..data.names import find_name
from ..data.timeline import carried_labels, label_text
from ..errors import ProblemError, must_be, suggest
from ..problem import Choice, Params, Problem, Shares
from ..problem.expressions import Expression
from ..problem.parameters import Fixed
from ..problem.time.clock import Clock, places
from ..report.text import brief
from ..store.fingerprint import digest

Changes = Mapping[str, Any] | Callable[[Params], Mapping[str, Any]]


@dataclass(frozen=True)
class Scenario:
    """Changes to the fitted parameters, for all of a run or for part of it.

    Args:
        changes: New values by name, or a function that gives them from the fitted ones. For a
            parameter of numbers, text such as ``"0.5 * beta"`` is worked out from those too.
            ``"beta[Ohio]"`` names one site's value.
        start: The first step that is changed, by its label: a date, or a number.
        end: The last one. With either, only parameters that have a value a step can change.
    """

    changes: Changes
    start: Any = None
    end: Any = None

    def __post_init__(self) -> None:
        if not (isinstance(self.changes, Mapping) or callable(self.changes)):
            rule = "a dict of new values, or a function of the parameters"
            raise must_be("A scenario", rule, self.changes)


def step_labels(problem: Problem) -> pd.Index:
    steps = problem.steps or 0
    labels = problem.objective.matcher.step_labels(steps)
    return carried_labels(problem.time, steps) if labels is None else labels


def fixed_digest(value: Any) -> str:
    """``digest`` alone passes over an object's lists, and knows a set only by its type."""
    state = None if callable(value) else getattr(value, "__dict__", None)
    return digest([digest(value), Fixed(value).describe(), state])


class Change:
    """A scenario on one problem. It keeps count of what it has done, for the result's notes.

    Attributes:
        changed: The parameters that it has changed.
        outside: Those that it has taken outside their bounds.
        rounded: The whole numbers that it has had to round.
        broken: Whether it has broken a constraint.
    """

    def __init__(self, name: str, given: Scenario | Changes, problem: Problem, start: Any) -> None:
        self.name, self._space, self._labels = name, problem.space, step_labels(problem)
        self.changed, self.outside, self.rounded = (dict[str, None]() for _ in range(3))
        self.broken = False
        try:
            scenario = given if isinstance(given, Scenario) else Scenario(given)
            self._scenario = (
                scenario if scenario.start is not None else replace(scenario, start=start)
            )
            self.window = self._window()
        except ProblemError as error:
            raise ProblemError(f"Scenario {name!r}: {error}") from None

    def _window(self) -> slice | None:
        start, end, labels = self._scenario.start, self._scenario.end, self._labels
        if start is None and end is None:
            return None
        if not len(labels):
            raise ProblemError("It cannot start or end, as the problem has no steps.")
        where = places(labels)
        slack = 1e-12 * np.abs(where).max()  # for labels such as 0.1 * 3
        first = 0 if start is None else (where < self._place("start", start) - slack).sum()
        stop = len(where) if end is None else (where <= self._place("end", end) + slack).sum()
        if first == len(where):
            raise ProblemError(
                f"It starts after the model's last step, {label_text(labels, -1)}. Give the "
                "problem more steps=."
            )
        if stop <= first:
            raise ProblemError(f"The model has no step from its start to its end, {end}.")
        return slice(int(first), int(stop))

    def _place(self, what: str, label: Any) -> float:
        dated, like = self._labels.dtype.kind == "M", label_text(self._labels, 0)
        try:
            if dated and not isinstance(label, numbers.Real):
                return Clock(label, "1 day").origin
            if not dated and not isinstance(label, bool) and np.isfinite(float(label)):
                return float(label)
        except (TypeError, ValueError):
            pass
        kind = "date" if dated else "number"
        raise must_be(f"Its {what}", f"a {kind}, as the model's first step is {like}", label)

    def __call__(self, params: Params) -> Params:
        try:
            new = dict(params)
            for name, value in self._given(params).items():
                name, value = self._at_site(name, value, params, new)
                new[name] = self._value(name, value, params)
        except ProblemError as error:
            raise ProblemError(f"Scenario {self.name!r}: {error}") from error.__cause__
        self.broken |= self._space.violations(new) > self._space.violations(params)
        return new

    def _at_site(self, title: str, value: Any, params: Params, new: Params) -> tuple[str, Any]:
        """A change of ``rate[Ohio]``, as one of all of ``rate``."""
        name, _, site = str(title).removesuffix("]").partition("[")
        kind, sites = self._space.parameters.get(name), dict.fromkeys(self._space.sites or ())
        if title in params or kind is None or kind.unit != "site":
            return title, value
        if (key := find_name(site, sites)) is None:
            raise ProblemError(f"There is no site {site!r}. {suggest(site, sites)}")
        at: Any = (*[slice(None)] * kind.by_time, list(sites).index(key))
        whole = np.array(new[name], object if isinstance(kind, Choice) else float)
        if isinstance(value, str) and not isinstance(kind, Choice):
            value = Expression(f"The value of {title!r} as", value).value(params)
            value = value[at] if np.shape(value) == whole.shape else value
        try:
            whole[at] = value
        except (TypeError, ValueError):
            shape = whole.shape[: kind.by_time] + kind.shape
            raise must_be(f"The value of {title!r}", f"of shape {shape}", value) from None
        return name, whole

    def _given(self, params: Params) -> Mapping[str, Any]:
        changes = self._scenario.changes
        if isinstance(changes, Mapping):
            return changes
        copies = dict(params)  # which it may edit; an option is known by its identity
        for name, value in params.items():
            if isinstance(self._space.parameters[name], Fixed):
                with contextlib.suppress(Exception):  # such as a lock, which is shared
                    copies[name] = copy.deepcopy(value)
            elif isinstance(value, np.ndarray):
                copies[name] = value.copy()
        returned = Expression("Its function", changes).value(copies)
        if not isinstance(returned, Mapping):
            raise must_be("What its function returns", "a dict of parameters", returned)
        return returned

    def _value(self, name: str, value: Any, params: Params) -> Any:
        if name not in params:
            raise ProblemError(
                f"There is no parameter {name!r}. {suggest(name, params)} To change something "
                "that is not fitted, give it to the problem as a fixed parameter."
            )
        kind, old = self._space.parameters[name], params[name]
        if isinstance(kind, Choice):
            value = self._space.expand(name, value)
            same = np.array_equal(kind.index(value), kind.index(old))
        else:
            if isinstance(value, str) and (_numeric(old) or not isinstance(kind, Fixed)):
                value = Expression(f"The value of {name!r} as", value).value(params)
                value = value.item() if isinstance(value, np.generic) else value
                if type(old) is int and isinstance(value, float) and value.is_integer():
                    value = int(value)
            if isinstance(kind, Fixed):
                broadcast = isinstance(old, np.ndarray) and np.isscalar(value)
                value = np.full(old.shape, value) if broadcast else value
                same = fixed_digest(value) == fixed_digest(old)
            else:
                value = self._numbers(name, value)
                same = np.array_equal(value, old)
        if same:
            return old
        self.changed[name] = None
        value = value if self.window is None else self._within(name, old, value)
        if not isinstance(kind, Choice | Fixed) and not kind.contains(value):
            self.outside[name] = None
        return value

    def _numbers(self, name: str, value: Any) -> Any:
        """In the simulator's shape and type. Bounds say what may be true, not what may be done."""
        kind, shape = self._space.parameters[name], self._space.shapes[name]
        if not _numeric(value) or not np.isfinite(value).all():
            raise must_be(f"The value of {name!r}", "finite numbers", value)
        try:
            full = np.array(np.broadcast_to(value, shape), float)
        except ValueError:
            hint = " Only one with varies='time' has a value a step." * (kind.varies is None)
            raise ProblemError(
                f"The value of {name!r} must be one number"
                f"{f' or have shape {shape}' * bool(shape)}, got shape {np.shape(value)}.{hint}"
            ) from None
        if isinstance(kind, Shares) and not kind.contains(full):
            raise must_be(f"The value of {name!r}", kind.domain, value)
        if kind.levels:
            self.rounded |= {name: None} if (full % 1).any() else {}
            full = np.rint(full).astype(np.int64)
        return full if shape else full.item()

    def _within(self, name: str, old: Any, value: Any) -> Any:
        kind, steps = self._space.parameters[name], (len(self._labels),)
        lever = isinstance(kind, Fixed) and _numeric(old) and np.shape(old)[:1] == steps
        if not kind.by_time and not lever:
            raise ProblemError(
                f"{name!r} has one value for the whole run, so it cannot change part of the way "
                "through. Change a parameter with varies='time', or give the simulator a fixed "
                "one that has a value a step, such as np.ones(steps), to multiply it by."
            )
        if lever and (not _numeric(value) or np.shape(value) not in ((), np.shape(old))):
            raise must_be(f"The value of {name!r}", f"a number, or of shape {np.shape(old)}", value)
        new = np.array(old, np.result_type(np.asarray(old), np.asarray(value)))
        new[self.window] = np.broadcast_to(value, new.shape)[self.window]
        return new.tolist() if isinstance(old, list) else new

    def words(self) -> str:
        """What it changes, and when."""
        changes, labels = self._scenario.changes, self._labels
        if isinstance(changes, Mapping):
            parts = [f"{n} = {brief(getattr(v, '__name__', v), 40)}" for n, v in changes.items()]
        else:
            parts = [f"{', '.join(self.changed)} by a function"] if self.changed else []
        said = ", ".join(parts) or "nothing"
        if self.window is None:
            by_time = any(self._space.parameters[name].by_time for name in self.changed)
            return said + ", at every step" * by_time
        said += f", from {label_text(labels, self.window.start)}"
        ends = self.window.stop < len(labels)
        return f"{said} to {label_text(labels, self.window.stop - 1)}" if ends else said


def _numeric(value: Any) -> bool:
    try:
        return np.asarray(value).dtype.kind in "biuf"
    except ValueError:  # a ragged list
        return False
