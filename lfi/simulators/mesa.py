"""Mesa models, as they are."""

import copy
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from lfi_surrogates.runtime import global_seed

from ..data.names import as_list
from ..errors import ProblemError, as_dict, must_be, suggest, whole_number
from ..problem import Params
from ..problem.outputs import Outputs
from ..problem.simulator import Adapter, Outline, is_mesa_model
from ..problem.time.steps import StepRows, counts_steps
from .mesa_record import Recorder, Reporter
from .mesa_rows import RowChooser
from .rows import lined_up

if TYPE_CHECKING:
    from .mesa_class import MesaClass

LONGEST_WAIT = 1000  # steps without a collection, after which no further one is expected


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
    attribute of that name, on the model and its agents, before each step. One by site is an array
    in the order of the table that an argument ``sites`` is given.

    Observed :class:`Individuals` meet the last collection of the agent reporters that are named as
    their columns; if their own name is that of a type of agent, those agents' alone.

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
    return _Mesa(
        model,
        None if steps is None else whole_number("steps", steps),
        as_dict("fixed", fixed),
        as_list(attributes),
        as_dict("reporters", reporters),
        as_dict("after_stop", after_stop),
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
        settings = self.steps, self.fixed, self.attributes, self.reporters, self.after_stop
        return [self.model, *settings]

    def _class(self) -> "MesaClass":
        from .mesa_class import MesaClass

        return MesaClass(inspect.unwrap(self.model), self.fixed)

    def _check(self, outline: Outline) -> None:
        for name in self.fixed.keys() & outline.parameters.keys():
            raise ProblemError(f"{name!r} is both fitted and fixed. Leave it out of one.")
        for name in self.attributes if outline.parameters else ():
            if name not in outline.parameters:
                hint = suggest(name, outline.parameters)
                raise ProblemError(f"attributes names {name!r}. {hint}")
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
        optional += ["sites"] * outline.by_site
        for name in (name for name in arguments if outline.parameters[name].unit == "site"):
            if kind.takes_one_value(name):
                raise ProblemError(
                    f"{name!r} varies by site, but the model's argument is a single value. Let its "
                    "default be None, and give each site its element of the array."
                )
        kind.check([*arguments, *self.fixed], optional)

    def _passes(self, name: str, kind: "MesaClass") -> bool:
        """A reported share is no business of the model, unless it asks for it."""
        return name not in self._outline.observing or kind.takes(name) or name in self.attributes

    def counts_steps(self) -> bool:
        return True

    def _length(self, steps: int | None) -> int:
        one_number = steps == 1 and self._outline.observed.time is None  # which says no length
        if not (length := self.steps or (None if one_number else steps)):
            raise ProblemError("Say how long the Mesa model runs: give mesa_simulator steps=.")
        return length

    def __call__(
        self, params: Params, seed: int, steps: int | None = None, agents: Any = None
    ) -> Outputs:
        kind = self._class()
        params = {name: value for name, value in params.items() if self._passes(name, kind)}
        axes = {name: getattr(self._outline.parameters.get(name), "axes", ()) for name in params}
        setting = [
            name
            for name in params
            if name in self.attributes or (axes[name] and kind.takes_one_value(name))
        ]
        given = {"agents": agents} if agents is not None and kind.takes("agents") else {}
        if self._outline.by_site and kind.takes("sites"):
            given["sites"] = self._outline.sites.copy()
        if (declared := kind.arguments.get("steps")) and declared.default is declared.empty:
            given["steps"] = self._length(steps)
        given |= copy.deepcopy(self.fixed) | {
            name: _element(value, tuple(0 for axis in axes[name] if axis != "site"))
            if name in setting and axes[name]
            else value
            for name, value in params.items()
            if name not in setting or kind.takes(name)
        }
        # Many models, and networkx, also draw from the global generators.
        with global_seed(seed), kind.built(given, seed) as (model, advance):
            for name in setting:
                if "time" not in axes[name]:
                    self._assign(model, name, params[name])
            paths = {name: params[name] for name in setting if "time" in axes[name]}
            arrays = any("time" in axes[name] for name in params.keys() - paths.keys())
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
        data, clocked = self._outline.observed, self._outline.clocked
        timed = bool(steps and data.series)
        chooser = RowChooser(self._outline, self.steps, self.after_stop)
        record = Recorder(model, self.reporters, watch=timed)
        initial = record.rows > 0
        numbered = timed and (clocked or counts_steps(data.time))
        if not steps:
            rows, length = None, self._length(steps)
        elif clocked:
            rows, length = StepRows(np.arange(steps)), self.steps or steps - 1
        else:
            rows = StepRows.of(data.time, steps, initial, self.steps)
            length = self.steps or rows.needed - initial

        def take_step() -> None:
            for name, path in paths.items():
                made = initial + record.done if numbered or not timed else record.distinct
                row = np.searchsorted(rows.places, made) if rows else record.done
                value = _element(path, min(row, len(path) - 1))
                self._assign(model, name, value, strict=not record.done)
            record.step(advance)

        while record.done < length and record.running:
            take_step()
        if rows is None or not timed:
            series = lined_up(chooser.as_collected(record, initial, length), rows, self._outline)
            return chooser.of_agents(record) | series
        free = not self.steps and not arrays and record.collects
        late = clocked or initial or (data.time is not None and data.time[0] != 0)
        if numbered and record.lags and (late or not record.running):
            if free and record.running:
                take_step()
            else:
                record.collect_now()
        # Rows may come only every few steps.
        waited, had = 0, record.distinct
        waiting = free and not numbered
        while waiting and record.running and had < rows.needed and waited < LONGEST_WAIT:
            take_step()
            waited, had = (0 if record.distinct > had else waited + 1), record.distinct
        return chooser.matched(record, rows, initial, length, numbered)

    def _assign(self, model: Any, name: str, value: Any, strict: bool = True) -> None:
        """Set an attribute wherever it exists. Agents take their values in order of creation."""
        from .mesa_versions import agents_of, in_order_of_creation, is_scenario

        by_agent = getattr(self._outline.parameters.get(name), "unit", None) == "agent"
        holders = in_order_of_creation([a for a in agents_of(model) if hasattr(a, name)])
        if by_agent and len(holders) != len(value):
            raise ProblemError(
                f"{name!r} varies by agent and there are {len(value):,} rows of agents, but "
                f"{len(holders):,} of the model's agents have an attribute of that name."
            )
        holders += [model] if not by_agent and hasattr(model, name) else []
        scenario = getattr(model, "scenario", None)
        if not by_agent and is_scenario(scenario) and hasattr(scenario, name):
            vars(scenario)[name] = value  # Mesa forbids setattr during a run
            strict &= name not in self.attributes  # else it may have been copied and renamed
        if strict and not holders:
            raise ProblemError(
                f"{name!r} is to be set as an attribute, but neither the model nor its agents have "
                "one of that name. Name the parameter after theirs and list it in attributes=, as "
                "also if they read it from the scenario as they run; or, to be given the array, "
                "let the argument's default be None."
            )
        for i, holder in enumerate(holders):
            setattr(holder, name, _element(value, i) if by_agent else value)


def _element(values: np.ndarray, index: Any) -> Any:
    value = values[index]
    return value.item() if isinstance(value, np.generic) else value
