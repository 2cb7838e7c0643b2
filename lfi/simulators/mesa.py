"""Mesa 3 models, as they are."""

import copy
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd

from lfi_surrogates.runtime import global_seed

from ..errors import ProblemError, must_be, suggest, whole_number
from ..problem import Params
from ..problem.outputs import Labelled, Outputs
from ..problem.simulator import Adapter, Outline, is_mesa_model
from ..problem.timing import counts_steps
from .mesa_record import Record, Reporter
from .rows import Rows, carried_on, lined_up, stopped_early

if TYPE_CHECKING:
    from .mesa_class import MesaClass

ByStep = dict[str, tuple[np.ndarray, np.ndarray]]

_DOUBT = (
    "The model changes both before and after it collects, so each row is taken for the state after "
    "its step. If it is the state before, collect first in step(), or name the outputs in "
    "reporters=."
)
_UNEVEN = (
    "The model does not collect once a step. The data's rows meet, in order, the steps that have "
    "a collection; a clock would place them by their labels."
)


def mesa_simulator(
    model: Any,
    steps: int | None = None,
    fixed: Mapping[str, Any] | None = None,
    *,
    attributes: Sequence[str] = (),
    reporters: Mapping[str, Reporter] | None = None,
    after_stop: Mapping[str, float] | None = None,
) -> Callable[..., Any]:
    """A simulator from a Mesa model class. Its outputs are its DataCollector's model variables.

    Parameters are arguments of the constructor. One that varies by time or agent arrives there as
    an array, unless the argument's default or annotation is a single value. It is then set as the
    attribute of that name, on the model and its agents, before each step.

    Args:
        steps: How many steps to run; by default enough to cover the problem's.
        fixed: The constructor's other arguments.
        attributes: Parameters to set as attributes in any case.
        reporters: Further outputs: for each, an attribute's name or a function of the model.
        after_stop: Values for some outputs once the model has stopped running, such as 0 for new
            cases. The others keep their last value.
    """
    if not is_mesa_model(inspect.unwrap(model)):
        raise must_be("model", "a subclass of mesa.Model, not an instance", model)
    for what, value in (("fixed", fixed), ("reporters", reporters), ("after_stop", after_stop)):
        if not isinstance(value, Mapping | None):
            raise must_be(what, "a dict", value)
    return _Mesa(
        model,
        None if steps is None else whole_number("steps", steps),
        dict(fixed or {}),
        [attributes] if isinstance(attributes, str) else list(attributes),
        dict(reporters or {}),
        dict(after_stop or {}),
    )


@dataclass(eq=False)
class _Mesa(Adapter):
    model: Any
    steps: int | None
    fixed: dict[str, Any]
    attributes: list[str]
    reporters: dict[str, Reporter]
    after_stop: dict[str, float]

    aligned = True

    def identity(self) -> list[Any]:
        return [
            self.model,
            self.steps,
            self.fixed,
            self.attributes,
            self.reporters,
            self.after_stop,
        ]

    def _class(self) -> "MesaClass":
        import mesa

        from .mesa_class import MesaClass

        if not mesa.__version__.startswith("3."):
            raise ProblemError(f"lfi runs models of Mesa 3, and this is Mesa {mesa.__version__}.")
        return MesaClass(inspect.unwrap(self.model))

    def _check(self, outline: Outline) -> None:
        for name in self.fixed.keys() & outline.parameters.keys():
            raise ProblemError(f"{name!r} is both fitted and fixed. Leave it out of one.")
        for name in self.attributes if outline.parameters else ():
            if name not in outline.parameters:
                raise ProblemError(
                    f"attributes names {name!r}. {suggest(name, outline.parameters)}"
                )
        self._length(outline.steps)
        if outline.continues:
            raise ProblemError(
                "A Mesa model's outputs keep their last value once it stops. For other values, "
                "give after_stop= to mesa_simulator, not to the problem."
            )
        kind = self._class()
        passed = [name for name in outline.parameters if self._passes(name, kind)]
        arguments = [name for name in passed if name not in self.attributes]
        optional = ["steps", *self.attributes] + ["agents"] * (outline.agents is not None)
        kind.check([*arguments, *self.fixed], optional)

    def _passes(self, name: str, kind: "MesaClass") -> bool:
        """A reported share is no business of the model, unless it asks for it."""
        return name not in self._outline.observing or kind.takes(name) or name in self.attributes

    def counts_steps(self) -> bool:
        return True

    def _length(self, steps: int | None) -> int:
        if not (length := self.steps or steps) or (
            not self.steps and steps == 1 and self._observed.time is None
        ):
            raise ProblemError("Say how long the Mesa model runs: give mesa_simulator steps=.")
        return length

    def __call__(
        self, params: Params, seed: int, steps: int | None = None, agents: Any = None
    ) -> Outputs:
        kind = self._class()
        params = {name: value for name, value in params.items() if self._passes(name, kind)}
        varies = {name: getattr(self._parameters.get(name), "varies", None) for name in params}
        setting = [
            name
            for name in params
            if name in self.attributes or (varies[name] and kind.takes_one_value(name))
        ]
        given = {"agents": agents} if agents is not None and kind.takes("agents") else {}
        if (declared := kind.arguments.get("steps")) and declared.default is declared.empty:
            given["steps"] = self._length(steps)
        given |= copy.deepcopy(self.fixed) | {
            name: _element(value, 0) if name in setting and varies[name] else value
            for name, value in params.items()
            if name not in setting or kind.takes(name)
        }
        # Many models, and networkx, also draw from the global generators.
        with global_seed(seed), kind.built(given, seed) as (model, advance):
            for name in setting:
                if varies[name] != "time":
                    _assign(model, name, params[name], by_agent=varies[name] == "agent")
            paths = {name: params[name] for name in setting if varies[name] == "time"}
            arrays = any(varies[name] == "time" for name in params.keys() - paths.keys())
            return self._run(model, advance, paths, steps, arrays)

    def _run(
        self,
        model: Any,
        advance: Callable[[], Any],
        paths: Params,
        steps: int | None,
        arrays: bool,
    ) -> Outputs:
        """``arrays`` says that the model holds by-time values, which allow it no further step."""
        data, clocked = self._observed, self._outline.clocked
        timed = bool(steps and data.series)
        record = Record(model, self.reporters, watch=timed)
        initial = record.rows > 0
        rows = (
            Rows.of(None if clocked else data.time, steps, initial, self.steps) if steps else None
        )
        numbered = timed and (clocked or counts_steps(data.time))
        if clocked and steps:
            rows, length = Rows(np.arange(steps)), self.steps or steps - 1
        else:
            length = self.steps or (rows.needed - initial if rows else self._length(steps))

        def take_step() -> None:
            for name, path in paths.items():
                made = initial + record.done if numbered or not timed else record.distinct
                row = np.searchsorted(rows.places, made) if rows else record.done
                value = _element(path, min(row, len(path) - 1))
                _assign(model, name, value, strict=not record.done)
            record.step(advance)

        while record.done < length and model.running:
            take_step()
        if rows is None or not timed:
            series = lined_up(self._as_collected(record, initial, length), rows, data)
            return record.last_of_agents(self._sources()) | series
        free = not self.steps and not arrays and record.collects
        late = clocked or initial or (data.time is not None and data.time[0] != 0)
        if numbered and record.lags and (late or not model.running):
            if free and model.running:
                take_step()
            else:
                record.collect_now()
        # Rows may come only every few steps.
        waited, had = 0, record.distinct
        while free and not numbered and model.running and had < rows.needed and waited < 1000:
            take_step()
            waited, had = (0 if record.distinct > had else waited + 1), record.distinct
        return self._matched(record, rows, initial, length, numbered)

    def _sources(self) -> list[str]:
        return [*self._observed.values, *self._outline.sources]

    def _as_collected(self, record: Record, initial: bool, length: int) -> Outputs:
        pace = (record.rows - initial) / record.done if record.done else 1
        return carried_on(record.series(), initial + round(max(pace, 0) * length), self.after_stop)

    def _matched(
        self, record: Record, rows: Rows, initial: bool, length: int, numbered: bool
    ) -> Labelled:
        """The rows that describe the data's steps; on a clock, a row for every step."""
        data, found = self._observed, record.by_step()
        run = Labelled(record.last_of_agents(self._sources()))
        repeated = record.collects and record.collected > record.distinct
        if self._outline.clocked:
            for name, (at, values) in found.items():
                first = int(at[0] > 0)
                run[name] = self._at(name, at, values, np.arange(first, length + 1), record)
                run.times[name] = pd.RangeIndex(first, length + 1, name="step")
                if len(at) > 1 and np.diff(at).max() > 1:
                    run.gaps = (
                        f"The model collects only at steps {', '.join(map(str, at[:3]))}, ...; "
                        "reporters= records every step."
                    )
        elif self.steps and repeated and record.rows == len(rows.places):
            run |= self._as_collected(record, initial, length)  # the data is such a table itself
        elif numbered and (wanted := self._step_numbers(record, found, rows, length)) is not None:
            for name, (at, values) in found.items():
                whole = len(values) > 1 or record.done < length
                run[name] = self._at(name, at, values, wanted, record) if whole else values
            run.numbered = True
        else:
            pace = (record.distinct - initial) / record.done if record.done else 1
            count = max(initial + round(pace * length), 0 if self.steps else rows.needed)
            series = {name: values for name, (_, values) in found.items()}
            stopped = record.done < length or not record.running
            run |= lined_up(carried_on(series, count * stopped, self.after_stop), rows, data)
            if repeated or (record.done and pace < 0.9):
                run.remarks[_UNEVEN] = False
        carried_on({name: values for name, (_, values) in found.items()}, 0, self.after_stop)
        if not record.running and record.done < min(length, rows.needed - initial):
            run.short = stopped_early(record.done, self._sources(), found, self.after_stop)
        if record.doubt:
            run.remarks[_DOUBT] = True
        return run

    def _step_numbers(
        self, record: Record, found: ByStep, rows: Rows, length: int
    ) -> np.ndarray | None:
        """The steps that the data's labels number, or None if they number the model's rows."""
        time = self._observed.time
        assert time is not None
        wanted = Rows.of(time, len(rows.places), True, None)
        at = max((at for at, _ in found.values()), key=len, default=np.zeros(1, int))
        reached = max(at[-1], (record.done - record.lags) * record.running)
        lacking = wanted.places[(wanted.places <= reached) & ~np.isin(wanted.places, at)]
        if not lacking.size:
            last = at[-1] if record.running else max(at[-1], length)
            return wanted.take(np.arange(last + 1))
        if (np.diff(wanted.places) == 1).all() and time[0] in (0, 1) and (at[0] or len(at) > 1):
            if (not time[0] and at[0] == 1) or self.steps:
                return None  # the index of Mesa's own table
        elif lacking.tolist() == [0] and at[0] == 1:
            return None
        raise ProblemError(
            f"The data has step {lacking[0]}, but the model collects at steps "
            f"{', '.join(map(str, at[:4]))}, ... Collect there too, or name the output in "
            "reporters=. If the data's labels count collections, give mesa_simulator steps=."
        )

    def _at(
        self, name: str, at: np.ndarray, values: np.ndarray, wanted: np.ndarray, record: Record
    ) -> np.ndarray:
        """A series at the wanted steps: NaN where it was not collected, continued past a stop."""
        place = np.searchsorted(at, wanted).clip(max=len(at) - 1)
        taken = values[place]
        past = (wanted > at[-1]) & (not record.running)
        taken[(at[place] != wanted) & ~past] = np.nan
        if name in self.after_stop:
            taken[past] = self.after_stop[name]
        return np.asarray(taken)


def _element(values: np.ndarray, index: Any) -> Any:
    value = values[index]
    return value.item() if isinstance(value, np.generic) else value


def _assign(model: Any, name: str, value: Any, by_agent: bool = False, strict: bool = True) -> None:
    """Set an attribute wherever it exists. Agents take their values in order of creation."""
    holders = sorted((a for a in model.agents if hasattr(a, name)), key=lambda a: a.unique_id)
    if by_agent and len(holders) != len(value):
        raise ProblemError(
            f"{name!r} varies by agent and there are {len(value):,} rows of agents, but "
            f"{len(holders):,} of the model's agents have an attribute of that name."
        )
    holders += [model] if not by_agent and hasattr(model, name) else []
    if strict and not holders:
        raise ProblemError(
            f"{name!r} is to be set as an attribute, but neither the model nor its agents have "
            "one of that name. Name the parameter after theirs and list it in attributes=; or, "
            "to be given the array, let the argument's default be None."
        )
    for i, holder in enumerate(holders):
        setattr(holder, name, _element(value, i) if by_agent else value)
