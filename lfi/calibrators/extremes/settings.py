"""The settings of a search for a range of predictions."""

from collections.abc import Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from ...errors import MethodError, finite_number, one_of, positive, whole_number
from ...problem import Layout
from ...problem.expressions import Expression
from ..interface.base import STUDY, Study
from ..interface.task import Task
from ..shared.spans import OnSpans


@dataclass(frozen=True, kw_only=True)
class Settings(OnSpans, Study):
    """:func:`lfi.prediction_range` describes them."""

    name = f"{STUDY}range"
    most_values = 300

    predict: Any
    search_by: str = "emulator"
    max_loss: float | None = None
    replications: int = 100
    observed_runs: float | None = None
    regimes: Mapping[str, Any] | None = None

    def __post_init__(self) -> None:
        Expression("Prediction", self.predict)
        one_of("search", self.search_by, ("emulator", "paper"))
        whole_number("replications", self.replications, 2)
        super().__post_init__()
        if self.max_loss is not None:
            finite_number("max_loss", self.max_loss)
        if self.observed_runs is not None:
            positive("observed_runs", self.observed_runs)

    def check(self, task: Task) -> None:
        super().check(task)
        for name, labels in (self.regimes or {}).items():
            if name not in task.varying("time") or np.shape(labels) != (task.space.steps,):
                raise MethodError(
                    f"regimes needs a label for each of the {task.space.steps} steps of a by-time "
                    f"parameter, and {name!r} has shape {np.shape(labels)}."
                )
        if self.max_loss is None and callable(task.objective.loss):
            raise MethodError(
                "With a loss of your own, say which fits are acceptable: give max_loss=."
            )
        points = 3 ** self.layout(task)[0].size + 30 if self.search_by == "paper" else 6
        if task.budget < (least := points * self.replications):
            raise MethodError(
                f"This search needs a budget of more than {least:,} runs. Raise it, or lower "
                "replications."
            )

    def layout(self, task: Task) -> tuple[Layout, np.ndarray | None]:
        spans, clusters = super().layout(task)
        return task.layout(spans.groups | dict(self.regimes or {}), clusters), clusters
