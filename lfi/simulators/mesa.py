"""Mesa 3 models, as they are."""

import copy
import inspect
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from lfi_surrogates.runtime import global_seed

from ..data.names import find_name
from ..errors import ProblemError, must_be, suggest, whole_number
from ..problem import Params
from ..problem.outputs import Outputs, as_outputs
from ..problem.simulator import Adapter, Outline, is_mesa_model
from .rows import Rows, carried_on, lined_up

if TYPE_CHECKING:
    from .mesa_class import MesaClass

Reporter = str | Callable[[Any], Any]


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
        arguments = [name for name in outline.parameters if name not in self.attributes]
        optional = ["steps", *self.attributes] + ["agents"] * (outline.agents is not None)
        self._class().check([*arguments, *self.fixed], optional)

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
            return self._run(model, advance, paths, steps)

    def _run(
        self, model: Any, advance: Callable[[], Any], paths: Params, steps: int | None
    ) -> Outputs:
        record = _Record(model, self.reporters)
        initial = record.rows
        rows = Rows.of(self._observed.time, steps, initial > 0, self.steps) if steps else None
        length = self.steps or (rows.needed - initial if rows else self._length(steps))
        done = 0
        while done < length and model.running:
            for name, path in paths.items():
                row = np.searchsorted(rows.places, initial + done) if rows else done
                _assign(model, name, _element(path, min(row, len(path) - 1)), strict=not done)
            advance()
            record.take()
            done += 1
        series = record.series()
        # It may collect only every few steps.
        pace = (record.rows - initial) / done if done else 1
        series = carried_on(series, initial + round(max(pace, 0) * length), self.after_stop)
        return record.last_of_agents([*self._observed.values]) | lined_up(
            series, rows, self._observed
        )


class _Record:
    """A model's own collections, and lfi's reporters taken in step with them."""

    def __init__(self, model: Any, reporters: Mapping[str, Reporter]) -> None:
        from mesa import DataCollector

        self._model, self._reporters = model, reporters
        self._collectors = [v for v in vars(model).values() if isinstance(v, DataCollector)]
        self._own: dict[str, list[Any]] = {name: [] for name in reporters}
        if self.rows or not self._collected():
            self.take()

    def _collected(self) -> dict[str, list[Any]]:
        return {n: v for collector in self._collectors for n, v in collector.model_vars.items()}

    @property
    def rows(self) -> int:
        return max(map(len, (self._collected() | self._own).values()), default=0)

    def take(self) -> None:
        for name, reporter in self._reporters.items():
            if isinstance(reporter, str) and not hasattr(self._model, reporter):
                hint = suggest(reporter, (n for n in vars(self._model) if n[0] != "_"))
                raise ProblemError(f"The model has no attribute {reporter!r} to report. {hint}")
            value = reporter(self._model) if callable(reporter) else getattr(self._model, reporter)
            self._own[name].append(copy.deepcopy(value))

    def series(self) -> Outputs:
        series = as_outputs({n: v for n, v in (self._collected() | self._own).items() if v})
        if not series and not any(c.agent_reporters for c in self._collectors):
            raise ProblemError(
                f"{type(self._model).__name__} collected no numbers. Collect them with a "
                "DataCollector, or name them in reporters=."
            )
        return series

    def last_of_agents(self, observed: Sequence[str]) -> Outputs:
        """The last collection of each agent variable that is observed."""
        found: dict[Any, Any] = {}
        for collector in self._collectors:
            names = {find_name(name, collector.agent_reporters) for name in observed} - {None}
            if names and len(table := collector.get_agent_vars_dataframe()):
                last = table.xs(table.index[-1][0]).sort_index()
                found |= {name: last[name].dropna().to_numpy() for name in names}
        return as_outputs(found)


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
