"""The bundled problems, and those that other packages register."""

from importlib.metadata import entry_points
from typing import Any

from .data.names import find_name
from .errors import ProblemError, suggest
from .problem import Problem


def example(name: str, **options: Any) -> Problem:
    """The problem registered as ``name`` in the ``lfi.examples`` entry points."""
    points = entry_points(group="lfi.examples")
    if (known := find_name(name, dict.fromkeys(points.names))) is None:
        raise ProblemError(f"There is no example {name!r}. {suggest(name, sorted(points.names))}")
    problem: Problem = points[known].load()(**options)
    return problem
