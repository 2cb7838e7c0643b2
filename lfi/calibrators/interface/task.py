"""What a calibrator sees: parameters to fit, a budget, and a way to evaluate batches."""

import copy
import math
import time
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from functools import cached_property

import numpy as np

from ...errors import MethodError, ProblemError, suggest, whole_number
from ...problem import Layout, Params, Problem
from ...problem.agents import unit_features
from ...problem.outputs import Outputs
from ...problem.space import relabel
from .clustering import Clustering
from .course import Course
from .evaluation import BudgetSpent, Evaluation, NoRuns, Source

MAX_INFEASIBLE = 20_000  # proposals in a row that break a constraint, and so cost nothing


class Task:
    """A problem as a calibrator sees it, without its model, workers or files.

    Attributes:
        space: The parameters' kinds, shapes and constraints.
        objective: The observed points as its ``values``, and the loss.
        names: The parameters to fit. The others keep their value in ``start``.
        start: A whole parameter set to start from: the best of any earlier runs.
        rng: The only source of randomness for a search.
        best: The evaluation with the lowest loss so far, if any has succeeded.
        components: The parameters of each type of agent that has a model and data of its own.
        device: Where torch should work.
        notes: Sentences for the result.
        kept: In an update, what the fit before it kept of what it had learnt.
        overlap: How many batches may still be out when the next is proposed: see :meth:`send`.
        sites: The names of the sites, in the order of the data's keyed columns, or None.
    """

    def __init__(
        self,
        problem: Problem,
        source: Source | None,
        budget: int,
        rng: np.random.Generator,
        start: Params | None = None,
        open_side: Callable[[str, Problem, int, Params | None], "Task"] | None = None,
    ) -> None:
        self.space, self.objective = problem.space, problem.objective
        self.names = tuple(self.space.fitted(self.space.parameters))
        self.budget, self.used, self.rng = budget, 0, rng
        self.notes: list[str] = []
        self.kept: dict[str, np.ndarray] = {}
        self.device, self.overlap = "cpu", 0
        self._course, self._out = Course(), 0
        self._source = source or NoRuns()
        self._agents, self._given_clusters = problem.agents, problem.clusters
        self.sites, self._sites = problem.space.sites, problem.sites
        self._parent: Task | None = None
        self._infeasible = 0
        self._clusters: dict[Clustering, np.ndarray] = {}
        self.start = start or self.space.start
        self.take_earlier()
        self.components = {name: tuple(c.parameters) for name, c in problem.components.items()}
        self._open_side, self._parts = open_side, problem.components
        self._constraint: Callable[[Params], float] | None = None

    def take_earlier(self) -> None:
        """Start from the best of the earlier runs."""
        good = (e for e in self._source.earlier() if e.ok)
        self.best: Evaluation | None = min(good, key=lambda e: e.loss, default=None)
        self.start = self.best.params if self.best else self.start

    @property
    def remaining(self) -> int:
        """The runs left to spend; none once the calibration has been told to stop."""
        left = 0 if self._course.stopped else self.budget - self.used - self._out
        return left if self._parent is None else min(left, self._parent.remaining)

    @property
    def seconds_left(self) -> float:
        """Until the answer is due, by ``max_seconds``."""
        return self._course.deadline - time.monotonic()

    @property
    def costly_constraints(self) -> bool:
        """Whether checking a point runs a model, so that checks should be few."""
        return self._constraint is not None

    def varying(self, by: str | None) -> list[str]:
        """The parameters to fit that vary by ``"time"``, ``"site"`` or ``"agent"``, whether or
        not by something else too; or (None) not at all."""
        kinds = self.space.parameters
        return [name for name in self.names if by in (kinds[name].axes or [None])]

    @cached_property
    def site_features(self) -> np.ndarray:
        """What ``sites=`` says: sites by features, standardised, with sizes as logarithms."""
        if self._sites is None:
            return np.empty((0, 0))
        return unit_features(self._sites.drop(columns=list(self.objective.observed.by)))

    @cached_property
    def agent_features(self) -> np.ndarray:
        """The same of ``agents=``."""
        return np.empty((0, 0)) if self._agents is None else unit_features(self._agents)

    def count_values(self, spans: int = 1) -> dict[str, int]:
        """Each parameter's values, with this many spans of time and any given clusters."""
        clusters = 1 if self._given_clusters is None else int(self._given_clusters.max()) + 1
        times = {"time": min(spans, self.steps), "agent": clusters, "site": len(self.sites or ())}
        kinds = self.space.parameters
        return {
            n: math.prod([*map(times.__getitem__, kinds[n].axes), *kinds[n].shape])
            for n in self.names
        }

    def limit_values(self, method: str, most: int, spans: int = 1) -> None:
        """Refuse more values than a method has the time or memory for."""
        counts = self.count_values(spans)
        if (total := sum(counts.values())) > most:
            raise MethodError(
                f"{method!r} fits at most {most:,} values, and there are {total:,}, most of them "
                f"in {max(counts, key=counts.__getitem__)!r}. Fix some, or use a method with a "
                "higher limit: 'genetic' takes 1,000,000."
            )

    def sparing(self, runs: int) -> "Task":
        """This task with some of its runs kept back."""
        return self.restrict(self.names, budget=self.remaining - runs)

    def layout(
        self,
        regimes: np.ndarray | Mapping[str, np.ndarray] | None = None,
        clusters: np.ndarray | None = None,
    ) -> Layout:
        """A map from the unit cube to the parameters to fit, with the others held.

        It has ``size``, ``decode(x)`` and ``encode(params)``.
        Steps of one regime share a value, as do agents of one cluster; without labels, all do.
        Each site has its own.
        """
        groups = dict(regimes) if isinstance(regimes, Mapping) else {}
        units: dict[str, np.ndarray] = {}
        if isinstance(regimes, np.ndarray):
            groups |= dict.fromkeys(self.varying("time"), regimes)
        if clusters is not None:
            for name in self.varying("agent"):
                (units if self.space.parameters[name].by_time else groups)[name] = clusters
        return Layout(self.space, self.names, groups, self.start, units)

    def regimes_in(self, params: Params) -> dict[str, np.ndarray]:
        """For each by-time parameter to fit, a label a step: the same for equal values."""
        kinds = self.space.parameters
        return {name: relabel(kinds[name].to_unit(params[name])) for name in self.varying("time")}

    @property
    def steps(self) -> int:
        """The model's steps up to the data's end. Past them, the last regime carries on."""
        return min(self.objective.span or self.space.steps or 1, self.space.steps or 1)

    def carried_on(self, labels: np.ndarray) -> np.ndarray:
        """Labels for the observed steps, extended to all that are simulated."""
        return np.pad(labels, (0, (self.space.steps or 1) - len(labels)), mode="edge")

    def blocks(self, count: int) -> np.ndarray:
        """A label a step, for ``count`` equal spans of the data."""
        return self.carried_on(np.arange(self.steps) * min(count, self.steps) // self.steps)

    def clusters(self, clustering: Clustering | None = None) -> np.ndarray | None:
        """A label an agent, or None if nothing to fit varies by agent."""
        if not self.varying("agent"):
            return None
        if self._given_clusters is not None:
            return self._given_clusters
        clustering = clustering or Clustering()
        if clustering not in self._clusters:
            assert self._agents is not None
            labels = clustering.labels(self._agents, self._start_outputs, self.device)
            self._clusters[clustering] = labels
            if labels.max() == 0:
                self.note("Nothing tells the agents apart, so they share one value.")
        return self._clusters[clustering]

    def _start_outputs(self) -> Outputs:
        # The first successful run, so that a larger budget finds the same clusters again.
        first = next((e for e in self._source.earlier() if e.ok), None)
        layout, point = self.layout(), self.start
        while first is None or not first.ok:
            (first,) = self.evaluate([point])
            point = layout.decode(self.rng.random(layout.size))
        return first.outputs

    def restrict(
        self,
        names: Iterable[str],
        held: Params | None = None,
        budget: int | None = None,
        constraint: Callable[[Params], float] | None = None,
    ) -> "Task":
        """A task that fits only ``names``, with the rest as in ``held``, on part of this budget.

        ``constraint`` gives how far a point is from being allowed, 0 for one that is. It may be
        costly, and ``held`` must meet it.
        """
        part = copy.copy(self)
        part.names, part.start = tuple(names), held or self.start
        for name in set(part.names) - set(self.names):
            raise ProblemError(
                f"There is no parameter {name!r} to fit. {suggest(name, self.names)}"
            )
        part.budget = self.remaining if budget is None else min(budget, self.remaining)
        part.used = part._out = 0
        part._parent, part._constraint = self, constraint or self._constraint
        if constraint or not (self.best and part.holds(self.best.params)):
            part.best = None
        return part

    def component(self, name: str, budget: int) -> "Task":
        """The task of fitting one type of agent's own model to its own data, on a budget apart."""
        start = {parameter: self.start[parameter] for parameter in self.components[name]}
        return self.aside(name, self._parts[name], budget, start)

    def aside(
        self, name: str, problem: Problem, budget: int, start: Params | None = None
    ) -> "Task":
        """A task on another problem, whose runs are stored with this one's but counted apart."""
        assert self._open_side is not None
        return self._open_side(name, problem, budget, start)

    def holding(self, by: str) -> "Task":
        """This task without the parameters that vary ``by`` time or agent; the result says so."""
        if not (held := self.varying(by)):
            return self
        names = ", ".join(map(repr, held))
        if len(held) == len(self.names):
            raise MethodError(
                f"This method holds by-{by} parameters, and {names} are all there is to fit. "
                "Use 'auto'."
            )
        self.note(f"Held at the start values, since this method does not fit by {by}: {names}.")
        return self.restrict([name for name in self.names if name not in held])

    def holds(self, params: Params) -> bool:
        """Whether ``params`` agrees with this task on every parameter that it does not fit."""
        held = set(self.space.fitted(self.space.parameters)) - set(self.names)
        return all(np.array_equal(params[name], self.start[name]) for name in held)

    def earlier(self) -> Iterator[Evaluation]:
        """The evaluations from a smaller budget and from ``reuse=``, which cost nothing."""
        return (e for e in self._source.earlier() if not self._constraint and self.holds(e.params))

    def partial(self) -> Iterator[Evaluation]:
        """Reused runs that end before the data does. Only their ``known`` points were simulated."""
        return (e for e in self._source.partial() if not self._constraint and self.holds(e.params))

    def stored(self) -> Iterator[Evaluation]:
        """The earlier ones, and those of the calibrations that were in the store before this."""
        yield from self.earlier()
        yield from (e for e in self._source.others() if self.holds(e.params))

    def seeds(self, count: int) -> list[int]:
        """Seeds that no run has had, to compare points on common random numbers."""
        return self._source.seeds(count)

    def note(self, sentence: str) -> None:
        """Tell the user something in the result."""
        if sentence not in self.notes:
            self.notes.append(sentence)

    def interim(
        self,
        params: Params | None = None,
        loss: float | None = None,
        samples: np.ndarray | None = None,
    ) -> None:
        """The answer so far: a set and the loss to expect of its mean run, or posterior samples.

        From these come ``target=``, and the verdict on whether more runs would change the answer.
        """
        course = self._course
        if params is not None and loss is not None and self.objective is self._whole.objective:
            course.params = self.start | params
            course.values = course.values or sum(self._whole.count_values(3).values())
            course.losses.append((course.runs, float(loss)))
        if samples is not None:
            course.moments.append((course.runs, samples.mean(axis=0), samples.std(axis=0)))

    @property
    def _whole(self) -> "Task":
        return self if self._parent is None else self._parent._whole

    def feasible(self, params: Params) -> bool:
        return not self.violation(params)

    def violation(self, params: Params) -> float:
        """How far ``params`` is from meeting the constraints; 0 if it meets them."""
        if broken := self.space.violations(params):
            return broken
        return self._constraint(params) if self._constraint else 0.0

    def sample(self, draw: Callable[[], Params], tries: int = 200) -> Params:
        """A result of ``draw`` that meets the constraints.

        Failing that, one pulled towards a point that is known to; failing that too, any.
        """
        for _ in range(1 if self._constraint else tries):
            if self.feasible(params := draw()):
                return params
        anchor = self.best.params if self.best else self.start
        if self.feasible(anchor):
            for share in 0.4 ** np.arange(1, 9):
                if self.feasible(nearer := self.space.between(anchor, params, share)):
                    return nearer
        self._count_infeasible(tries // 10)
        return params

    def evaluate(
        self, points: Sequence[Params], replications: int = 1, seeds: Sequence[int] | None = None
    ) -> list[Evaluation]:
        """Run a batch, each point on fresh seeds or all on ``seeds``.

        The batch is cut short where the budget or the time ends. A point that breaks a constraint
        is not run.

        Raises:
            BudgetSpent: If no run is left. The calibration then ends with the best point seen.
        """
        results, chosen, plan = self._plan(points, replications, seeds)
        done = self._source.evaluate([results[i].params for i in chosen], plan)
        return self._take(results, chosen, done)

    def send(
        self,
        points: Sequence[Params],
        take: Callable[[list[Evaluation]], object],
        replications: int = 1,
    ) -> None:
        """As :meth:`evaluate`, but return while up to ``overlap`` batches are still out.

        ``take`` is given this batch's evaluations ``overlap`` calls later, or once no run remains,
        however soon they finish. So a search cannot come to depend on timing.
        """
        if not self.overlap:
            take(self.evaluate(points, replications))
            return
        results, chosen, plan = self._plan(points, replications, None)
        wait = self._source.submit([results[i].params for i in chosen], plan)
        self._reserve(runs := sum(map(len, plan)))

        def collect() -> None:
            self._reserve(-runs)
            take(self._take(results, chosen, wait()))

        self._course.out.append(collect)
        self._course.overlapped = True
        while len(self._course.out) > (self.overlap if self.remaining else 0):
            self._course.out.popleft()()

    def wait(self) -> None:
        """Have every batch that was sent taken."""
        while self._course.out:
            self._course.out.popleft()()

    def _reserve(self, runs: int) -> None:
        self._out += runs
        if self._parent is not None:
            self._parent._reserve(runs)

    def _plan(
        self, points: Sequence[Params], replications: int, seeds: Sequence[int] | None
    ) -> tuple[list[Evaluation], list[int], list[Sequence[int]]]:
        """The points that the budget allows, the places of those to run, and their seeds."""
        count = whole_number("replications", replications if seeds is None else len(seeds))
        if self.remaining <= 0:
            raise BudgetSpent
        count = min(count, self.remaining)
        results: list[Evaluation] = []
        chosen: list[int] = []
        for point in points:
            if (len(chosen) + 1) * count > self.remaining:
                break
            params = self.start | point
            if self.feasible(params):
                chosen.append(len(results))
            results.append(Evaluation(params))
        if not chosen:
            self._count_infeasible(max(len(points), 1))
        plan = [self.seeds(count) if seeds is None else seeds[:count] for _ in chosen]
        return results, chosen, plan

    def _take(
        self, results: list[Evaluation], chosen: list[int], done: list[Evaluation]
    ) -> list[Evaluation]:
        for i, evaluation in zip(chosen, done, strict=False):
            results[i] = evaluation
            self._record(evaluation)
            self._course.runs += evaluation.runs
        if done:
            self._course.after_round()
        return results if len(done) == len(chosen) else results[: chosen[len(done)]]

    def _record(self, evaluation: Evaluation) -> None:
        self.used += evaluation.runs
        self._infeasible = 0
        if evaluation.ok and (self.best is None or evaluation.loss < self.best.loss):
            self.best = evaluation
        if self._parent is not None:
            self._parent._record(evaluation)

    def _count_infeasible(self, count: int) -> None:
        if self._parent is not None and self._parent._constraint is self._constraint:
            return self._parent._count_infeasible(count)
        self._infeasible += count * (100 if self._constraint else 1)
        if self._infeasible <= MAX_INFEASIBLE:
            return None
        if self._constraint:
            raise BudgetSpent
        rules = ", ".join(repr(rule.label) for rule in self.space.constraints)
        if self.best is None:
            raise ProblemError(
                f"No parameter set was found that meets the constraints ({rules}). Loosen them, "
                "narrow the bounds, or give start values that meet them."
            )
        self.note(f"The search ended early: it found no more points that meet {rules}.")
        raise BudgetSpent
