"""The five steps, on the whole model."""

import contextlib
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from ...problem import Params
from ..interface.base import Estimate, optimise
from ..interface.evaluation import BudgetSpent
from ..interface.task import Task
from .agent import TEST_RUNS, Agent
from .settings import Settings
from .verdicts import apply_tests, blame, decisive, make_fit

ENVIRONMENT = "environment"


@dataclass(frozen=True)
class _Point:
    """A parameter set, the answers that it is made of, and its loss on the common seeds."""

    params: Params
    parts: dict[str, Estimate]
    loss: float = np.inf

    def taking(self, name: str, names: list[str], estimate: Estimate) -> "_Point":
        fitted = {parameter: estimate.best[parameter] for parameter in names}
        return _Point(self.params | fitted, self.parts | {name: estimate})


class Climb:
    def __init__(self, settings: Settings, task: Task) -> None:
        self._settings, self._task, self._parts = settings, task, self.parts(task)
        self._agents: dict[str, Agent] = {}
        self._visits: list[dict[str, Any]] = []
        self._work = task.sparing(min(TEST_RUNS, task.remaining // 10))
        self._seeds = task.seeds(max(1, min(settings.replications, task.remaining // 30)))

    @staticmethod
    def parts(task: Task) -> dict[str, list[str]]:
        """The parameters to fit, by component."""
        parts = {
            name: [n for n in names if n in task.names] for name, names in task.components.items()
        }
        parts[ENVIRONMENT] = [
            n for n in task.names if not any(n in names for names in parts.values())
        ]
        return {name: names for name, names in parts.items() if task.restrict(names).layout().size}

    def run(self) -> Estimate:
        point = _Point(self._task.start, {})
        for name, names in self._parts.items():
            if name != ENVIRONMENT:
                self._agents[name] = Agent(self._settings, self._task, name, names)
                point = point.taking(name, names, self._agents[name].estimate)
        if ENVIRONMENT in self._parts:
            runs = max(1, int(self._work.remaining * (0.3 if self._agents else 0.8)))
            point = self._optimised(point, ENVIRONMENT, runs) or point
        best = first = self._scored(point)
        for restart in range(self._settings.restarts):
            share = self._work.remaining // (self._settings.restarts - restart)
            reached = self._climb(first, restart, self._work.remaining - share)
            best = min(best, reached, key=lambda p: p.loss)
        return self._validated(best)

    def _optimised(self, point: _Point, name: str, runs: int) -> _Point | None:
        agent = self._agents.get(name)
        constraint = agent.violation if agent else None
        part = self._work.restrict(self._parts[name], point.params, runs, constraint)
        estimate = optimise(self._settings.optimiser_for(name), part)
        with contextlib.suppress(BudgetSpent):
            if estimate and part.feasible(estimate.best):
                return point.taking(name, self._parts[name], estimate)
        return None

    def _scored(self, point: _Point) -> _Point:
        if self._work.remaining < len(self._seeds):
            return point
        return replace(point, loss=self._work.evaluate([point.params], seeds=self._seeds)[0].loss)

    def _climb(self, point: _Point, restart: int, keep: int) -> _Point:
        """Step 4, until every component rests or only ``keep`` runs are left."""
        stalls, last = dict.fromkeys(self._parts, 0), ENVIRONMENT
        while (spare := self._work.remaining - keep - len(self._seeds)) >= 12:
            active = [
                name
                for name, count in stalls.items()
                if count < self._settings.patience
                and (name == ENVIRONMENT or self._agents[name].movable)
            ]
            if not active:
                break
            last = str(self._task.rng.choice([name for name in active if name != last] or active))
            size = self._work.restrict(self._parts[last]).layout().size
            proposal = self._optimised(point, last, min(spare, 4 * size + 24))
            proposal = self._scored(proposal) if proposal else point
            gain = point.loss - proposal.loss if proposal.loss < point.loss else 0.0
            progress = gain > self._settings.tolerance * abs(proposal.loss)
            stalls[last] = 0 if progress else stalls[last] + 1
            self._visits.append(
                {"restart": restart, "component": last, "loss": proposal.loss, "accepted": gain > 0}
            )
            point = proposal if gain > 0 else point
        return point

    def _validated(self, point: _Point) -> Estimate:
        """Step 5, on seeds that the search has not seen."""
        task, settings = self._task, self._settings
        count = sum(
            (point.parts[name].n_values if name in point.parts else None)
            or task.restrict(names).layout().size
            for name, names in self._parts.items()
        )
        fit = None
        if task.remaining:
            (whole,) = task.evaluate([point.params], min(TEST_RUNS, task.remaining))
            fit = make_fit(task.objective, whole, count, settings.alpha)
        rows = {name: agent.test(point.params) for name, agent in self._agents.items()}
        rows["whole"] = apply_tests(settings.tests, fit, settings.margin)
        deciding = {name: decisive(tested) for name, tested in rows.items()}
        at_fault, sentence = blame({name: row["valid"] for name, row in deciding.items()})
        if not task.components:
            task.note("No components are declared, so every parameter is the environment's.")
        task.note(sentence)
        for name, tested in rows.items():
            for row in tested:
                if row["undefined"]:
                    task.note(f"The {row['test']} is undefined for {name!r}: {row['undefined']}.")
        agent_runs = [agent.runs for agent in self._agents.values()]
        verdicts = pd.DataFrame(deciding.values(), pd.Index(deciding, name="component"))
        verdicts = verdicts.drop(columns="undefined").assign(runs=[*agent_runs, task.used])
        tests = pd.DataFrame({"component": name} | row for name in rows for row in rows[name])
        parts = point.parts.values()
        regimes = {name: labels for part in parts for name, labels in (part.regimes or {}).items()}
        clusters = next((part.clusters for part in parts if part.clusters is not None), None)
        tables = {"verdicts": verdicts, "tests": tests, "visits": pd.DataFrame(self._visits)}
        details = {"at_fault": at_fault, "agent_runs": sum(agent_runs)}
        return Estimate(
            point.params, regimes or None, clusters, n_values=count, tables=tables, details=details
        )
