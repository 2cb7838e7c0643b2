"""Making an instance of a user's Mesa class: its arguments, and its seed."""

import contextlib
import inspect
import numbers
import sys
from collections.abc import Iterator
from functools import partial
from typing import Any

import mesa

from ..errors import ProblemError, suggest

SEEDS = ("rng", "seed")


class MesaClass:
    """What a model's constructor takes, directly or (from Mesa 3.4) through a scenario."""

    def __init__(self, model: type) -> None:
        self._model, self.name = model, model.__name__
        declared = list(inspect.signature(model).parameters.values())
        self._open = any(p.kind is p.VAR_KEYWORD for p in declared)
        self.arguments = {
            p.name: p for p in declared if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)
        }
        self._scenario = _scenario_of(model) if "scenario" in self.arguments else None
        self._fields = {
            name: getattr(self._scenario, name, None)
            for base in (self._scenario.__mro__ if self._scenario else ())
            for name in vars(base).get("__annotations__", {})
            if not name.startswith("_")
        }

    def check(self, given: list[str], optional: list[str]) -> None:
        known = [name for name in (*self.arguments, *self._fields) if name not in SEEDS]
        for name in given:
            if name in SEEDS:
                raise ProblemError(f"lfi gives each run its own {name!r}: leave that out.")
            if name not in known and not self._open:
                raise ProblemError(
                    f"{self.name} takes no argument {name!r}. {suggest(name, known)} If it is an "
                    "attribute of the model or its agents, list it in attributes=."
                )
        for name, argument in self.arguments.items():
            supplied = (*given, *optional, *SEEDS, "simulator", "scenario")
            if argument.default is argument.empty and name not in supplied:
                raise ProblemError(f"{self.name} needs {name!r}: fit it, or give it in fixed=.")

    def takes(self, name: str) -> bool:
        return name in self.arguments or name in self._fields

    def takes_one_value(self, name: str) -> bool:
        """Whether the argument's default or annotation shows that it cannot take an array."""
        argument = self.arguments.get(name)
        default = argument.default if argument else self._fields.get(name)
        annotated = argument and argument.annotation in (float, int, str, "float", "int", "str")
        return bool(annotated or isinstance(default, numbers.Number | str))

    @contextlib.contextmanager
    def built(self, given: dict[str, Any], seed: int) -> Iterator[tuple[Any, Any]]:
        """The model, and the function that advances it by a step."""
        given, clock = dict(given), None
        if name := next((name for name in SEEDS if name in self.arguments), None):
            given[name] = seed
        if self._scenario:
            own = {key: given.pop(key) for key in list(given) if key not in self.arguments}
            base = dict(given.get("scenario") or ())
            given["scenario"] = self._scenario(**base | own | {"rng": seed})
        if "simulator" in self.arguments:
            from mesa.experimental.devs import ABMSimulator

            clock = given["simulator"] = given.get("simulator") or ABMSimulator()
        kind = _seeded(self._model, seed)
        try:
            model = kind(**given)
            # A model's scheduled events run on its clock.
            on_clock = getattr(clock, "model", None) is model
            yield model, partial(clock.run_for, 1) if clock and on_clock else model.step
        finally:
            # Up to 3.3, Mesa keeps every model alive as a key to the count of its agents.
            counters = getattr(mesa.Agent, "_ids", {})
            for key in [key for key in list(counters) if isinstance(key, kind)]:
                del counters[key]


def _scenario_of(model: type) -> Any:
    try:
        from mesa.experimental.scenarios import Scenario
    except ImportError:
        return None
    annotation = inspect.signature(model).parameters["scenario"].annotation
    nearby = vars(sys.modules[model.__module__]).values() if model.__module__ in sys.modules else ()
    kinds = [
        k for k in nearby if isinstance(k, type) and issubclass(k, Scenario) and k is not Scenario
    ]
    named = [kind for kind in kinds if kind.__name__ in str(annotation)]
    if len(named or kinds) == 1:
        return (named or kinds)[0]
    return None


def _seeded(model: type, seed: int) -> type:
    """The class with a seed on the way to Mesa's own constructor, which many never pass on."""

    class Seeded(mesa.Model):
        def __init__(self, *args: Any, **options: Any) -> None:
            options.pop("seed", None)
            super().__init__(*args, **options | {"rng": seed})
            self._seed = seed

    return type(model.__name__, (model, Seeded), {"__module__": model.__module__})
