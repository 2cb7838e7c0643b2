"""Telling whether a Mesa model collects before or after the work of its step."""

import numbers
import re
from collections.abc import Collection
from typing import Any

import numpy as np

from ..problem.simulator import is_mesa_model

State = dict[str, Any]

_AGENTS = "\0agents"
_COUNTER = re.compile(
    r"_*(running|t|(current_|n_|num_)?(time|day|week|month|year|date|period|round|generation"
    r"|(time_?)?step|tick|iteration)s?(_count(er)?|_number)?)"
)
_MOST = 500  # items of a container that are looked at


def state_of(model: Any) -> State:
    """A sketch of the model and its agents, taken without calling any of the user's code."""
    from .mesa_versions import agents_of

    state = {
        name: _sketch(value, 3)
        for name, value in vars(model).items()
        if not _COUNTER.fullmatch(name) and name not in ("step", "_user_step")
    }
    agents = agents_of(model)
    some = agents[:: 1 + len(agents) // _MOST]
    state[_AGENTS] = len(agents), [_sketch(getattr(agent, "__dict__", {}), 2) for agent in some]
    return state


def _sketch(value: Any, depth: int) -> Any:
    if isinstance(value, numbers.Number | str | np.generic | None):
        return value if value == value else "nan"
    if isinstance(value, np.ndarray):
        return hash(value.tobytes())
    home = type(value).__module__.partition(".")[0]
    if not depth or (home == "mesa" and type(value).__name__ == "DataCollector"):
        return id(value)
    if isinstance(value, dict | list | tuple | set):
        items = list(value.values() if isinstance(value, dict) else value)
        return len(items), [_sketch(item, depth - 1) for item in items[:: 1 + len(items) // _MOST]]
    if hasattr(value, "unique_id") or is_mesa_model(type(value)) or home == "mesa":
        return id(value)  # an agent, the model or a space: sketched elsewhere or not at all
    return _sketch(getattr(value, "__dict__", None), depth)


def collects_first(
    start: State, before: State, after: State, end: State, reported: Collection[str]
) -> tuple[bool | None, bool]:
    """Whether a collection shows the state from before its step, and whether that is sure.

    The states are those at the step's start, around the collection, and at the step's end. None
    means that nothing changed, so this step cannot tell.
    """
    early, late = (
        {name for name in a.keys() | b.keys() if a.get(name) != b.get(name)}
        for a, b in ((start, before), (after, end))
    )
    if not early and not late:
        return None, False
    for among in (early | late, {_AGENTS}, set(reported)):
        if bool(early & among) != bool(late & among):
            return bool(late & among), True
    return False, False
