"""The ``Scenario`` through which a model of Mesa 3.5 takes its parameters."""

import contextlib
import inspect
import sys
from dataclasses import dataclass
from typing import Any

import mesa

from lfi_surrogates.runtime import global_seed

from ..problem.signatures import arguments_of
from .mesa_versions import above, is_scenario


@dataclass(frozen=True)
class Blueprint:
    """A scenario's class and default values."""

    kind: type
    fields: dict[str, Any]

    def made(self, values: dict[str, Any], seed: int) -> Any:
        named, takes_any = arguments_of(self.kind)
        given = self.fields | values | {"rng": seed}
        return self.kind(**{n: v for n, v in given.items() if takes_any or n in named})


def blueprint_of(model: type, fixed: dict[str, Any]) -> Blueprint | None:
    """None unless the argument ``scenario`` is one of Mesa's: it is also a common name for text."""
    arguments, _ = arguments_of(model)
    scenarios = sys.modules.get("mesa.experimental.scenarios")
    if scenarios is None or "scenario" not in arguments:
        return None
    argument = arguments["scenario"]
    example, passes_on = fixed.get("scenario", argument.default), False
    if example is None or example is argument.empty:
        passes_on, example = _reaching_mesa(model, arguments, fixed)
    if is_scenario(example):
        return _blueprint(type(example), vars(example))
    if example is not None:
        return None
    kind = _declared(model, str(argument.annotation), scenarios.Scenario)
    return _blueprint(kind or scenarios.Scenario, {}) if kind or passes_on else None


def _blueprint(kind: type, values: dict[str, Any]) -> Blueprint:
    named, takes_any = arguments_of(kind)
    fields = {
        name: value
        for base in reversed(kind.__mro__)
        for name, value in vars(base).items()
        if not callable(value) and not hasattr(value, "__get__")
    }
    fields |= {name: p.default for name, p in named.items() if p.default is not p.empty} | values
    kept = {
        name: value
        for name, value in fields.items()
        if name[0] != "_" and name != "rng" and (takes_any or name in named)
    }
    return Blueprint(kind, kept)


def without_default(kind: type) -> list[str]:
    """The fields that are only annotated, or that its constructor needs."""
    if sys.version_info >= (3, 14):
        from annotationlib import Format, get_annotations

        annotated = [get_annotations(base, format=Format.STRING) for base in kind.__mro__]
    else:
        annotated = [inspect.get_annotations(base) for base in kind.__mro__]
    names = [name for fields in annotated for name in fields if not hasattr(kind, name)]
    names += [name for name, p in arguments_of(kind)[0].items() if p.default is p.empty]
    return [name for name in names if name[0] != "_"]


class _Reached(BaseException):
    pass


def _reaching_mesa(
    model: type, arguments: dict[str, inspect.Parameter], fixed: dict[str, Any]
) -> tuple[bool, Any]:
    """Whether a model that is given no scenario hands Mesa one, and which.

    Its defaults are often written inside its constructor, which is run up to that point.
    """
    handed: dict[str, Any] = {}

    class Stop(mesa.Model):
        def __init__(self, *args: Any, **options: Any) -> None:
            handed.update(options)
            raise _Reached

    needed = {name: fixed.get(name) for name, p in arguments.items() if p.default is p.empty}
    with global_seed(0), contextlib.suppress(_Reached, Exception):
        above(model, Stop)(**needed | {"scenario": None})
    return "scenario" in handed, handed.get("scenario")


def _declared(model: type, annotation: str, plain: type) -> type | None:
    """The class that an annotation names, or else the only one that the model's module knows."""
    module = sys.modules.get(model.__module__)
    nearby = vars(module).values() if module else ()
    kinds = [kind for kind in nearby if isinstance(kind, type) and issubclass(kind, plain)]
    hints = f"{annotation} {getattr(model, '__orig_bases__', '')}"
    named = [kind for kind in kinds if kind.__name__ in hints]
    if named:
        return max(named, key=lambda kind: len(kind.__name__))
    subclasses = [kind for kind in kinds if kind is not plain] or kinds
    return subclasses[0] if len(subclasses) == 1 else None
