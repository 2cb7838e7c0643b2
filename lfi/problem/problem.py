"""What to fit: a simulator, its parameters and the data."""

import contextlib
import copy
import sys
from collections.abc import Callable, Mapping, Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from ..data.observed import Observed, read_observed
from ..errors import ProblemError, must_be, suggest, whole_number
from .agents import agent_features, read_agents, read_clusters
from .component import Component
from .derived import read_derived
from .expressions import Constraint
from .losses import DEFAULT_LOSS
from .matching import Matcher
from .objective import LossFunction, Objective
from .observe import Observe, read_rules, rules_by_target
from .outputs import BadOutput, Outputs, Scored, with_tables
from .parameters import Parameter
from .simulator import Adapter, Outline, Simulator
from .sites import read_sites, site_names
from .space import Space
from .summaries import Summaries
from .time.clock import Clock
from .time.steps import step_clock


class Problem:
    """A simulator, the parameters to find, and the data that it should reproduce.

    It keeps ``simulate``, ``parameters``, ``agents``, ``sites``, ``loss``, ``steps``, ``truth`` and
    ``name`` as attributes. ``observed`` is a dict of arrays, ``time`` the labels of their rows,
    ``keys`` those of a long table's columns, and ``start`` the start values.

    Where the data has time labels, the model's first run shows its calendar, and so how many steps
    reach the data's end. That settles the problem, before any search, and it never changes again.

    Args:
        simulate: ``simulate(params, seed)``, returning a dict or DataFrame of numbers and arrays.
            It is also given ``steps``, ``agents``, ``sites`` and ``device`` if it declares them.
            None if all runs are made elsewhere.
        parameters: A :class:`Real`, :class:`Integer` or :class:`Choice` for each name.
        observed: A path, a DataFrame, or a dict of arrays, numbers, :class:`Sample` and
            :class:`Individuals` objects.
        agents: A path, DataFrame or array with a row an agent.
        loss: ``"mape"``, ``"smape"``, ``"mae"``, ``"rmse"``, ``"sse"``, or a function
            ``(outputs, observed) -> float``.
        steps: How many steps to simulate; by default enough to reach the data's end.
        time: The column, or columns, with the data's time labels. By default they are found; False
            means there are none.
        clock: A :class:`Clock`, for outputs that have no time labels. False pairs rows with steps
            in order, whatever their labels.
        by: The column, or columns, whose keys tell the series of a long table apart.
        sites: A path or table with a row for each key of ``by``, and what is known of it. The
            simulator gets it sorted by key. It may have sites that the data lacks.
        observe: An :class:`Observe` for each column of the data that is not simply an output.
        after_stop: How outputs go on once a run has ended early: ``"last"``, ``"zero"``, a number,
            or ``"fail"``; or a dict of these by output. By default they keep their last value.
        weights: The weight of each observed output; 0 leaves one out.
        summaries: A function from outputs to a dict of statistics, or a dict of functions. It is
            applied to each run and to the data, and the loss compares its results.
        constraints: Functions of the parameters, or comparisons such as ``"a < b"``, that must be
            true. No run is spent on a parameter set that breaks one.
        clusters: Your own clusters of agents: a column of ``agents``, or a label an agent.
        derived: Values to report like parameters, with intervals: for each, a function of the
            parameters, or text such as ``"contact / recovery"``.
        components: For ``method="meta"``: a :class:`Component` for each type of agent.
        truth: The true parameters of a synthetic problem, which calibrators never see.
        name: A title for tables and plots.
    """

    def __init__(
        self,
        simulate: Callable[..., Any] | None,
        parameters: Mapping[str, Parameter],
        observed: Any = None,
        *,
        agents: Any = None,
        loss: str | LossFunction = DEFAULT_LOSS,
        steps: int | None = None,
        time: str | Sequence[str] | bool | None = None,
        weights: Mapping[str, float] | None = None,
        summaries: Summaries | None = None,
        constraints: Sequence[str | Callable[[Any], Any]] = (),
        clusters: Any = None,
        components: Mapping[str, Component] | None = None,
        truth: Mapping[str, Any] | None = None,
        name: str | None = None,
        clock: Clock | bool | None = None,
        by: str | Sequence[str] | None = None,
        observe: Mapping[str, Observe | str] | None = None,
        after_stop: str | float | Mapping[str, str | float] | None = None,
        sites: Any = None,
        derived: Mapping[str, str | Callable[[Any], Any]] | None = None,
    ) -> None:
        self._arguments = {key: value for key, value in locals().items() if key != "self"}
        if not isinstance(clock, Clock | None) and clock is not False:
            raise must_be("clock", "an lfi.Clock such as Clock('2020-02-01', '1 day')", clock)
        keys = [by] if isinstance(by, str) else by or []
        if not isinstance(keys, Sequence) or not all(isinstance(key, str) for key in keys):
            raise must_be("by", "a column's name, or a list of names", by)
        rules = read_rules(observe)
        errors = {column: rule.sd for column, rule in rules.items() if rule.sd is not None}
        sizes = {column: rule.out_of for column, rule in rules.items() if rule.out_of}
        named = [*rules, *(weights if isinstance(weights, Mapping) else ())]
        data = read_observed(observed, time, keys, errors, named, bool(clock), sizes)
        self.sites, data = read_sites(sites, data)
        self.simulate, self.loss, self.name = simulate, loss, name
        self.observed, self.time, self.keys = data.values, data.time, data.keys
        self.clock, self.by = clock, data.by
        self.agents = read_agents(agents)
        self.clusters, self.cluster_names = read_clusters(clusters, self.agents)
        if isinstance(constraints, str) or callable(constraints):
            constraints = [constraints]
        self._constraints = [Constraint(rule, parameters) for rule in constraints or ()]
        known = parameters if isinstance(parameters, Mapping) else {}
        self.observe = rules_by_target(rules, data.values, known)
        steps = None if steps is None else whole_number("steps", steps)
        said = None
        if clock is None and isinstance(simulate, Adapter) and simulate.counts_steps():
            clock, said = step_clock(data, self.observe)
        matcher = Matcher(data, self.observe, clock, steps, after_stop)
        matcher.notes.update([said] if said else [])
        self.objective = Objective(data, loss, weights, summaries, steps, matcher)
        try:
            needed = self.objective.span
        except BadOutput as error:
            raise ProblemError(f"By the clock, {error}") from None
        if steps is not None and steps < needed:
            rule = "that reach the data's end" if matcher.timing.by_label else "that were observed"
            raise must_be("steps", f"at least the {needed} {rule}", steps)
        self.trial_runs, self.settled = 0, not (matcher.timing.reads_labels and data.series)
        self._set_steps(steps or needed or None)
        self.space.violations(self.start)  # a faulty constraint should fail here, not in a search

    def _set_steps(self, steps: int | None) -> None:
        """Make all that depends on the number of steps."""
        given, matcher = self._arguments, self.objective.matcher
        self.steps = self.objective.steps = steps
        n_agents = None if self.agents is None else len(self.agents)
        names = site_names(self.sites, self.by)
        self.space = Space(given["parameters"], steps, n_agents, self._constraints, names)
        self.parameters, self.start = self.space.parameters, self.space.start
        self.derived = read_derived(given["derived"], self.space)
        data = matcher.data if given["clock"] is not False else replace(matcher.data, time=None)
        by_site = any(kind.unit == "site" for kind in self.parameters.values())
        outline = Outline(
            steps,
            self.agents,
            self.parameters,
            data,
            read=matcher.reader,
            observing=frozenset(name for rule in self.observe.values() for name in rule.parameters),
            clocked=matcher.timing.clock is not None and data.time is not None,
            sources=tuple(matcher.sources.values()),
            continues=matcher.after_stop is not None,
            sites=self.sites,
            by_site=self.sites_given or by_site,
        )
        self.simulator = Simulator(self.simulate, outline)
        aligned = self.simulator.adapter and self.simulator.adapter.aligned
        matcher.longest = sys.maxsize if aligned else steps or 0
        self.truth = None if given["truth"] is None else self.space.complete(given["truth"])
        self.components = self._components(given["components"] or {})

    @property
    def sites_given(self) -> bool:
        """Whether ``sites`` is the user's table, and not the data's keys alone."""
        return self._arguments["sites"] is not None

    def with_calendar(self, run: Outputs | None) -> "Problem":
        """This problem as ``run`` would settle it. It is itself left as it is.

        A run settles nothing if it failed, ended at once, or has labels that miss the data's.
        """
        if self.settled or not run:
            return self
        matcher, shown = self.objective.matcher, copy.copy(self)
        shown.objective = copy.copy(self.objective)
        shown.objective.matcher = matcher.on(matcher.timing)
        if (calendar := matcher.calendar(run)) is None:
            shown.settled = bool(matcher.series_in(matcher.reader(run))) or callable(self.loss)
        else:
            with contextlib.suppress(BadOutput):  # scoring the run gives the cause
                shown._take(matcher.on(matcher.timing.on(calendar)))
                shown.settled = len(calendar) > 1 or matcher.data.steps == 1
        return shown

    def settle(self, run: Outputs | None) -> None:
        """Take the model's calendar from one of its runs, unless it is known."""
        if not self.settled and (shown := self.with_calendar(run)).settled:
            self._take(shown.objective.matcher)
            self.settled = True

    def _take(self, matcher: Matcher) -> None:
        """Match runs by the model's calendar, where until now a row has counted as a step."""
        objective = self.objective
        span, step, may_grow = objective.span, objective.step, self.may_change
        objective.matcher = matcher
        may_grow &= self._arguments["steps"] is None
        if grows := may_grow and objective.span > (self.steps or 0):
            self._set_steps(objective.span)
        moved = span != objective.span or not np.array_equal(step, objective.step)
        self.trial_runs = int(grows or (self._by_time and moved))

    def scored(self, run: Outputs) -> Scored:
        """One run's loss and its values at the observed points, also before the problem is
        settled."""
        return self.with_calendar(run).objective.score_run(run)

    @property
    def may_change(self) -> bool:
        """Whether the first run may yet show that runs need more steps, or that by-time parameters
        act at others."""
        growing = self.simulator.takes_steps and self._arguments["steps"] is None
        return not self.settled and (growing or self._by_time)

    @property
    def _by_time(self) -> bool:
        return any(parameter.by_time for parameter in self.parameters.values())

    def learn(self, outputs: Outputs | None = None) -> bool:
        """For programs of lfi 0.1: :meth:`settle`, and whether that changed the model's steps."""
        before = self.trial_runs
        self.settle(outputs)
        return self.trial_runs > before

    def forget(self) -> None:
        """For programs of lfi 0.1: make the problem anew. lfi itself never does."""
        vars(self).update(vars(Problem(**self._arguments)))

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
                for member in component.parameters:
                    if member not in owners:
                        hint = suggest(member, owners)
                        raise ProblemError(f"There is no parameter {member!r}. {hint}")
                    if owners[member]:
                        raise ProblemError(f"{member!r} already belongs to {owners[member]!r}.")
                    owners[member] = name
                problems[name] = self._part(name, component)
            except ProblemError as error:
                raise type(error)(f"Component {name!r}: {error}") from None
        return problems

    def _part(self, name: str, component: Component) -> "Problem":
        parameters = {member: self.parameters[member] for member in component.parameters}
        options: dict[str, Any] = {"loss": "sse", "name": name}
        varies = {axis for parameter in parameters.values() for axis in parameter.axes}
        if "time" in varies:
            options |= {"steps": self.steps, "clock": self.clock}
        if "agent" in varies:
            options |= {"agents": self.agents, "clusters": self.clusters}
        if "site" in varies:
            options |= {"sites": self.sites, "by": self.by}
        options |= component.options
        part = Problem(component.simulate, parameters, component.observed, **options)
        for member in parameters:
            if part.space.shapes[member] != self.space.shapes[member]:
                raise ProblemError(
                    f"{member!r} must have the same steps, sites and agents as in the whole model."
                )
        return part

    def replace(self, **changes: Any) -> "Problem":
        """A problem like this one, with some arguments changed."""
        if "parameters" in changes:
            changes.setdefault("truth", None)
        problem = Problem(**(self._arguments | changes))
        same_rows = isinstance(changes.get("observed", self.objective.observed), Observed)
        if same_rows and not changes.keys() & {"simulate", "parameters", "clock", "time", "by"}:
            matcher, ours = problem.objective.matcher, self.objective.matcher.timing
            if self.settled and ours.reads_labels and not problem.settled:
                with contextlib.suppress(BadOutput):  # its first run gives the cause
                    if ours.calendar is not None:
                        problem._take(matcher.on(matcher.timing.on(ours.calendar, ours.by_label)))
                    problem.settled = True
        return problem

    def run(self, params: Mapping[str, Any] | None = None, seed: int = 0) -> dict[str, np.ndarray]:
        """The outputs of one run in this process; parameters left out take their start value."""
        try:
            steps, outputs = self.steps, self.simulator(self.space.complete(params or {}), seed)
            self.settle(outputs)
            return with_tables(outputs) if self.steps == steps else self.run(params, seed)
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
