"""What running a point gives, and where that comes from."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Protocol

import numpy as np

from ...problem import Params
from ...problem.outputs import Outputs

Seeds = Sequence[Sequence[int]]  # for each point, one a replication


class BudgetSpent(Exception):
    """Ends a search that asks for runs when it has none left."""


@dataclass(frozen=True)
class Evaluation:
    """One parameter set, and what its replications gave.

    Attributes:
        loss: The loss of the mean outputs; infinite if no run succeeded or a constraint is broken.
        outputs: The mean of each output; an observed one is on the data's rows, as it is observed.
        comparable: What the loss sees: ``outputs``, or the mean of their summaries.
        vectors: A row for each run that succeeded, lined up with ``task.objective.values``.
        runs: How many runs were spent, failures included.
        replicates: The outputs of each run that succeeded, on the model's own steps.
        number: That of its first run in the history; below zero for a reused run.
        known: For a run that is too short for the data, which points it reached.
        lasting: False for a reused run that was made for fewer steps than the problem has.
    """

    params: Params
    loss: float = np.inf
    outputs: Outputs = field(default_factory=dict)
    comparable: Outputs = field(default_factory=dict)
    vectors: np.ndarray = field(default_factory=lambda: np.empty((0, 0)))
    runs: int = 0
    replicates: tuple[Outputs, ...] = ()
    number: int | None = None
    known: np.ndarray | None = None
    lasting: bool = True

    @property
    def ok(self) -> bool:
        return bool(np.isfinite(self.loss))


Pending = Callable[[], list[Evaluation]]  # waits for a batch, and gives it


class Source(Protocol):
    """Where evaluations come from."""

    def evaluate(self, points: Sequence[Params], seeds: Seeds) -> list[Evaluation]: ...

    def submit(self, points: Sequence[Params], seeds: Seeds) -> Pending: ...

    def seeds(self, count: int) -> list[int]: ...

    def partial(self) -> Iterator[Evaluation]: ...

    def earlier(self) -> Iterator[Evaluation]: ...

    def others(self) -> Iterator[Evaluation]: ...


class NoRuns:
    """The source of a task that is only there to be checked."""

    def evaluate(self, points: Sequence[Params], seeds: Seeds) -> list[Evaluation]:
        raise BudgetSpent

    def submit(self, points: Sequence[Params], seeds: Seeds) -> Pending:
        raise BudgetSpent

    def seeds(self, count: int) -> list[int]:
        raise BudgetSpent

    def earlier(self) -> Iterator[Evaluation]:
        return iter(())

    others = partial = earlier
