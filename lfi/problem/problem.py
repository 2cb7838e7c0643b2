"""What to fit: a simulator, its parameters and the data."""

import sys
from collections.abc import Callable, Mapping, Sequence
from typing import Any

import numpy as np

from ..data.observed import read_observed
from ..errors import ProblemError, must_be, suggest, whole_number
from .agents import agent_features, read_agents, read_clusters
from .component import Component
from .expressions import Constraint
from .losses import DEFAULT_LOSS
from .objective import LossFunction, Objective, Summaries
from .outputs import BadOutput
from .parameters import Parameter
from .simulator import Outline, Simulator
from .space import Space


class Problem:
    """A simulator, the parameters to find, and the data that it should reproduce.

    It keeps ``simulate``, ``parameters``, ``agents``, ``loss``, ``steps``, ``truth`` and ``name``
    as attributes. ``observed`` is a dict of arrays, ``time`` the steps' labels, and ``start`` the
    start values.

    Args:
        simulate: ``simulate(params, seed)``, returning a dict or DataFrame of numbers and arrays.
            It is also given ``steps``, ``agents`` and ``device`` if it declares them.
        parameters: A :class:`Real`, :class:`Integer` or :class:`Choice` for each name.
        observed: A path, a DataFrame, or a dict of arrays, numbers and :class:`Sample` objects.
        agents: A path, DataFrame or array with a row an agent.
        loss: ``"mape"``, ``"smape"``, ``"mae"``, ``"rmse"``, ``"sse"``, or a function
            ``(outputs, observed) -> float``.
        steps: How many steps to simulate; by default as many as were observed.
        time: The column that labels the steps. By default it is found; False means there is none.
        weights: The weight of each observed output; 0 leaves one out.
        summaries: A function from outputs to a dict of statistics, or a dict of functions. It is
            applied to each run and to the data, and the loss compares its results.
        constraints: Functions of the parameters, or comparisons such as ``"a < b"``, that must be
            true. No run is spent on a parameter set that breaks one.
        clusters: Your own clusters of agents: a column of ``agents``, or a label an agent.
        components: For ``method="meta"``: a :class:`Component` for each type of agent.
        truth: The true parameters of a synthetic problem, which calibrators never see.
        name: A title for tables and plots.
    """

    def __init__(
        self,
        simulate: Callable[..., Any],
        parameters: Mapping[str, Parameter],
        observed: Any = None,
        *,
        agents: Any = None,
        loss: str | LossFunction = DEFAULT_LOSS,
        steps: int | None = None,
        time: str | bool | None = None,
        weights: Mapping[str, float] | None = None,
        summaries: Summaries | None = None,
        constraints: Sequence[str | Callable[[Any], Any]] = (),
        clusters: Any = None,
        components: Mapping[str, Component] | None = None,
        truth: Mapping[str, Any] | None = None,
        name: str | None = None,
    ) -> None:
        self._arguments = {key: value for key, value in locals().items() if key != "self"}
        data = read_observed(observed, time)
        if steps is not None and whole_number("steps", steps) < (data.steps or 0):
            raise must_be("steps", f"at least the {data.steps} that were observed", steps)
        self.simulate, self.loss, self.name = simulate, loss, name
        self.observed, self.time = data.values, data.time
        self.steps = data.steps if steps is None else int(steps)
        self.agents = read_agents(agents)
        self.clusters = read_clusters(clusters, self.agents)
        if isinstance(constraints, str) or callable(constraints):
            constraints = [constraints]
        rules = [Constraint(rule, parameters) for rule in constraints or ()]
        n_agents = None if self.agents is None else len(self.agents)
        self.space = Space(parameters, self.steps, n_agents, rules)
        self.parameters, self.start = self.space.parameters, self.space.start
        self.simulator = Simulator(
            simulate, Outline(self.steps, self.agents, self.parameters, data)
        )
        aligned = self.simulator.adapter and self.simulator.adapter.aligned
        longest = sys.maxsize if aligned else self.steps
        self.objective = Objective(data, loss, weights, summaries, longest)
        self.truth = None if truth is None else self.space.complete(truth)
        self.space.violations(self.start)  # a faulty constraint should fail here, not in a search
        self.components = self._components(components or {})

    def _components(self, components: Mapping[str, Component]) -> dict[str, "Problem"]:
        """Each type of agent as a problem of its own."""
        if not isinstance(components, Mapping):
            raise must_be("components", "a dict from name to lfi.Component", components)
        problems, owners = {}, dict.fromkeys(self.parameters, "")
        for name, component in components.items():
            if not isinstance(component, Component) or name in ("", "environment", "whole"):
                rule = "an lfi.Component, not named 'environment' or 'whole'"
                raise must_be(f"Component {name!r}", rule, component)
            try:
                for own in component.parameters:
                    if own not in owners:
                        raise ProblemError(f"There is no parameter {own!r}. {suggest(own, owners)}")
                    if owners[own]:
                        raise ProblemError(f"{own!r} already belongs to {owners[own]!r}.")
                    owners[own] = name
                problems[name] = self._part(name, component)
            except ProblemError as error:
                raise type(error)(f"Component {name!r}: {error}") from None
        return problems

    def _part(self, name: str, component: Component) -> "Problem":
        parameters = {own: self.parameters[own] for own in component.parameters}
        options: dict[str, Any] = {"loss": "sse", "name": name}
        varies = {parameter.varies for parameter in parameters.values()}
        if "time" in varies:
            options["steps"] = self.steps
        if "agent" in varies:
            options |= {"agents": self.agents, "clusters": self.clusters}
        part = Problem(
            component.simulate, parameters, component.observed, **(options | component.options)
        )
        for own in parameters:
            if part.space.shapes[own] != self.space.shapes[own]:
                raise ProblemError(
                    f"{own!r} must have the same steps and agents as in the whole model."
                )
        return part

    def replace(self, **changes: Any) -> "Problem":
        """A problem like this one, with some arguments changed."""
        if "parameters" in changes:
            changes.setdefault("truth", None)
        return Problem(**(self._arguments | changes))

    def run(self, params: Mapping[str, Any] | None = None, seed: int = 0) -> dict[str, np.ndarray]:
        """The outputs of one run in this process; parameters left out take their start value."""
        try:
            return self.simulator(self.space.complete(params or {}), seed)
        except BadOutput as error:
            raise ProblemError(f"The run cannot be used: {error}") from None

    def agent_features(self) -> np.ndarray:
        """The agent table as the numbers that are clustered: a row an agent."""
        if self.agents is None:
            raise ProblemError("The problem has no agents.")
        return agent_features(self.agents)

    def __repr__(self) -> str:
        targets = ", ".join(self.objective.slices) or "a custom loss"
        return f"Problem({', '.join(self.parameters)} -> {targets})"
