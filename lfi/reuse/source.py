"""Runs as a source has them, before they have met the problem."""

from abc import ABC, abstractmethod
from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

from ..problem import Params, Problem
from ..problem.outputs import Outputs


@dataclass
class SourceRun:
    """One run.

    Attributes:
        label: What its source calls it.
        values: Its parameters, by the problem's names or its own.
        outputs: None for a run that failed with ``error``.
        seconds: 0 for a run that lfi did not make.
        steps: How many it was asked for, if that is known.
    """

    label: Any
    values: Params
    seed: int | None
    outputs: Outputs | None
    error: str | None = None
    seconds: float = 0.0
    steps: int | None = None


class Source(ABC):
    """A store, table or folder of runs.

    Attributes:
        key: A digest of what it holds.
        about: For a store, the description of its problem.
        checked: Whether the simulator is known to be the one that made its runs.
        kept: What a method had learnt from them.
        details: For the result.
    """

    name: str
    key: str
    about: dict[str, Any] | None = None
    checked = False
    kept: Mapping[str, Any] = {}
    details: Mapping[str, Any] = {}

    @abstractmethod
    def runs(self, problem: Problem, labelled: bool) -> list[SourceRun]:
        """``labelled`` is whether runs may keep their time labels, as the simulator's have any."""

    def answer(self) -> Params | None:
        return None
