"""One type of agent, fitted and tested alone, and the constraint that keeps it valid."""

from typing import Any

import numpy as np

from ...errors import SimulatorError
from ...problem import Params
from ..interface.base import optimise
from ..interface.evaluation import BudgetSpent, Evaluation
from ..interface.task import Task
from .settings import Settings
from .verdicts import apply_tests, decisive, make_fit, ssr

TEST_RUNS = 30
SAFETY = 0.5  # of the way to the bound: a point on it would fail a fresh test half the time


class Agent:
    """The paper's steps 1 and 2: the fit of one type of agent, and its tests.

    Attributes:
        estimate: The agent's own best fit.
    """

    def __init__(self, settings: Settings, whole: Task, name: str, names: list[str]) -> None:
        self._settings = settings
        budget = settings.agent_budget or max(100, 15 * whole.restrict(names).layout().size)
        self._task = whole.component(name, 4 * budget + 2 * TEST_RUNS + 10)
        fitting = self._task.restrict(names, budget=budget)
        estimate = optimise(settings.optimiser_for(name), fitting)
        if estimate is None:
            raise SimulatorError(f"No run of component {name!r} succeeded.")
        for note in self._task.notes:
            whole.note(f"{name}: {note}")
        self.estimate, self._count = estimate, estimate.n_values or fitting.layout().size
        self._least = np.inf
        first = self._replicate(estimate.best)
        self._least = ssr(self._task.objective, first)
        rows = self._rows(first)
        bounds = [row["bound"] for row in rows if np.isfinite(row["bound"])]
        # An agent that is not valid, or has no bound, stays where its own data put it.
        valid = bounds and decisive(rows)["valid"]
        self._room = SAFETY * (min(bounds) - self._least) if valid else 0.0
        self._seeds = self._task.seeds(2 if len(first.vectors) > 1 else 1)
        self._checks = self._task.restrict(names, budget=3 * budget)
        self._known: dict[bytes, float] = {}
        self._base = self._ssr(estimate.best) if self._room > 0 else 0.0

    @property
    def runs(self) -> int:
        return self._task.used

    @property
    def movable(self) -> bool:
        return self._room > 0 and self._checks.remaining >= len(self._seeds)

    def _replicate(self, params: Params) -> Evaluation:
        """Runs on fresh seeds; one is enough for a model without noise."""
        point = {name: params[name] for name in self._task.names}
        (pair,) = self._task.evaluate([point], 2)
        if len(pair.vectors) == 2 and np.array_equal(*pair.vectors):
            return Evaluation(point, pair.loss, vectors=pair.vectors[:1])
        return self._task.evaluate([point], TEST_RUNS)[0]

    def _rows(self, evaluation: Evaluation) -> list[dict[str, Any]]:
        settings = self._settings
        fit = make_fit(self._task.objective, evaluation, self._count, settings.alpha, self._least)
        return apply_tests(settings.tests, fit, settings.margin)

    def test(self, params: Params) -> list[dict[str, Any]]:
        return self._rows(self._replicate(params))

    def _ssr(self, params: Params) -> float:
        point = {name: params[name] for name in self._task.names}
        kinds = self._task.space.parameters
        key = b"".join(kinds[n].to_unit(v).round(12).tobytes() for n, v in point.items())
        if key not in self._known:
            if not self.movable:
                raise BudgetSpent
            (evaluation,) = self._checks.evaluate([point], seeds=self._seeds)
            self._known[key] = ssr(self._task.objective, evaluation)
        return self._known[key]

    def violation(self, params: Params) -> float:
        """How far past its bound the agent is, from the rise in its residual on common seeds."""
        return float(np.clip((self._ssr(params) - self._base) / self._room - 1, 0.0, 1e9))
