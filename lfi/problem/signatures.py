"""What a user's function or class declares, on every Python."""

import inspect
import sys
from collections.abc import Callable
from typing import Any


def signature_of(function: Callable[..., Any]) -> inspect.Signature:
    """From Python 3.14, annotations may name what is imported only for a type checker."""
    if sys.version_info >= (3, 14):
        from annotationlib import Format

        return inspect.signature(function, annotation_format=Format.FORWARDREF)
    return inspect.signature(function)


def arguments_of(kind: type) -> tuple[dict[str, inspect.Parameter], bool]:
    """The named arguments of a class's ``__init__``, and whether it takes any others."""
    declared = list(signature_of(kind.__init__).parameters.values())[1:]  # type: ignore[misc]
    named = {p.name: p for p in declared if p.kind not in (p.VAR_KEYWORD, p.VAR_POSITIONAL)}
    return named, any(p.kind is p.VAR_KEYWORD for p in declared)
