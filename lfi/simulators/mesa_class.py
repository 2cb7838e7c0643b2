"""Making an instance of a user's Mesa class: its arguments, and its seed."""

import contextlib
import numbers
from collections.abc import Iterator
from typing import Any

from ..errors import ProblemError, suggest
from ..problem.signatures import arguments_of
from .mesa_scenario import blueprint_of, without_default
from .mesa_versions import forget, new_clock, require_known, seeded, stepper

SEEDS = ("rng", "seed")
_OTHER_SEEDS = ("random_seed", "rng_seed", "random_state")  # which a user may also fix


class MesaClass:
    """What a model's constructor takes, directly or (in Mesa 3.5) through a scenario."""

    def __init__(self, model: type, fixed: dict[str, Any]) -> None:
        require_known()
        self._model, self.name = model, model.__name__
        self.arguments, self._open = arguments_of(model)
        self._seeds = [  # a switch of that name is no seed
            name
            for name, p in self.arguments.items()
            if name in _OTHER_SEEDS and not isinstance(p.default, bool | str)
        ]
        self._scenario = scenario = blueprint_of(model, fixed)
        self._needed = without_default(scenario.kind) if scenario else []
        self._fields = dict.fromkeys(self._needed) | (scenario.fields if scenario else {})

    def check(self, given: list[str], optional: list[str]) -> None:
        known = [name for name in (*self.arguments, *self._fields) if name not in SEEDS]
        anything = self._open or (self._scenario and not self._fields)  # a plain one, undescribed
        for name in given:
            if name in SEEDS:
                raise ProblemError(f"lfi gives each run its own {name!r}: leave that out.")
            if name not in known and not anything:
                raise ProblemError(
                    f"{self.name} takes no argument {name!r}. {suggest(name, known)} If it is an "
                    "attribute of the model or its agents, list it in attributes=."
                )
        supplied = {*given, *optional, *SEEDS, *self._seeds, "simulator"}
        supplied |= {"scenario", *self._scenario.fields} if self._scenario else set()
        needed = [name for name, p in self.arguments.items() if p.default is p.empty]
        for name in (*needed, *self._needed):
            if name not in supplied:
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
        given = dict.fromkeys(self._seeds, seed) | given
        if name := next((name for name in SEEDS if name in self.arguments), None):
            given[name] = seed
        if self._scenario:
            fields = {key: given.pop(key) for key in list(given) if key not in self.arguments}
            given["scenario"] = self._scenario.made(fields, seed)
        if "simulator" in self.arguments and given.get("simulator") is None:
            given["simulator"] = new_clock()
        kind = seeded(self._model, seed)
        try:
            model = kind(**given)
            yield model, stepper(model, given.get("simulator"))
        finally:
            forget(kind)
