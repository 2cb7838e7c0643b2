"""Dynamic calibration (Kim, Yun, Moon and Bae): parameters by regime."""

from dataclasses import dataclass

import numpy as np

from lfi_surrogates.beta import Beta
from lfi_surrogates.likelihood import normalised
from lfi_surrogates.partition import segment
from lfi_surrogates.regimes import has_hmm, shared_regimes

from ...errors import MethodError, one_of, positive, whole_number
from ...problem import Layout, Params
from ...problem.space import relabel
from ..interface.base import Calibrator, Estimate
from ..interface.evaluation import Evaluation
from ..interface.task import Task
from ..shared.selection import play_off, reserve
from .residuals import StepResiduals

RULES = ("regime", "time", "mode")
FIRST_JITTER, LAST_JITTER = 0.12, 0.02
MOST_STEPS = 2000  # merging them into regimes is cubic in them
STUCK = 25.0  # times the usual misfit of a step
RESOLUTIONS = (0.05, 0.015)  # of a range, within which a finalist's steps share a regime


@dataclass(frozen=True, kw_only=True)
class Dynamic(Calibrator):
    """Finds regimes in the residuals with an HMM, and fits a Beta proposal in each.

    By-agent parameters are held at their start.

    Attributes:
        batch_size: Candidates in an iteration.
        replications: Runs of each, for its synthetic likelihood.
        rule: How candidates are made: one draw a ``"regime"``, one a step (``"time"``), or the
            centre and a standard deviation either side (``"mode"``).
        states: States of each candidate's HMM.
        residuals: ``"levels"``, ``"increments"``, or ``"auto"`` to choose for each output.
        widen: A factor on the likelihood's standard deviation; more makes the search less greedy.
    """

    name = "dynamic"
    most_values = 100_000

    batch_size: int = 3
    replications: int = 2
    rule: str = "mode"
    states: int = 3
    residuals: str = "auto"
    widen: float = 10.0

    def __post_init__(self) -> None:
        whole_number("batch_size", self.batch_size, 2)
        whole_number("replications", self.replications)
        whole_number("states", self.states)
        one_of("rule", self.rule, RULES)
        one_of("residuals", self.residuals, ("auto", "levels", "increments"))
        positive("widen", self.widen)

    def check(self, task: Task) -> None:
        task.holding("agent").limit_values(self.name, self.most_values, task.steps)
        if task.varying("time") and task.steps > MOST_STEPS:
            raise MethodError(
                f"The dynamic method fits at most {MOST_STEPS:,} steps, and "
                f"{task.varying('time')[0]!r} has {task.steps:,}. Use 'auto'."
            )
        if task.varying("time") and not has_hmm():
            raise MethodError(
                "The dynamic method needs hmmlearn: install lfi with its extra 'hmm', which from "
                "Python 3.14 takes a C++ compiler. 'auto' fits by-time parameters without it."
            )

    def search(self, task: Task) -> Estimate | None:
        task = task.holding("agent")
        search = DynamicSearch(self, task)
        kept = reserve(task, 4)
        while task.remaining > kept:
            search.iterate(task, task.used / task.budget)
        return search.answer(task)


class DynamicSearch:
    """The state of a dynamic calibration, which may be continued under other held values."""

    def __init__(self, settings: Dynamic, task: Task) -> None:
        self._settings, self._steps = settings, task.steps
        self._layout = task.layout(task.blocks(task.steps))
        places = np.arange(self._layout.size)
        tables = [
            places[self._layout.slices[n]].reshape(task.steps, -1) for n in task.varying("time")
        ]
        self._timed = np.hstack([np.empty((task.steps, 0), int), *tables])  # steps × values
        self._static = np.setdiff1d(places, self._timed)
        self._unordered = self._layout.unordered
        sd = Beta.uniform(places.size).sd / (3 if task.best else 1)
        self._proposal = Beta(self._layout.encode(task.start), sd)
        self._leader = places  # for each value, the first in its regime
        self._residuals = StepResiduals(task.objective, task.steps)
        self._means: list[np.ndarray] = []

    def iterate(self, task: Task, progress: float) -> None:
        """One batch of candidates, and an update of the regimes and the proposal."""
        self._layout.held = task.start
        signs = task.rng.choice([-1.0, 1.0], (self._settings.batch_size, self._layout.size))
        points = [self._candidate(task, k, signs) for k in range(self._settings.batch_size)]
        evaluations = task.evaluate(points, seeds=task.seeds(self._settings.replications))
        if not (good := [e for e in evaluations if e.ok]):
            # Fall back on what has worked, or else look anywhere.
            layout = self._layout
            mean = layout.encode(task.best.params) if task.best else task.rng.random(layout.size)
            self._proposal = Beta(mean, np.maximum(self._proposal.sd, FIRST_JITTER))
            return
        self._update(good, FIRST_JITTER * (LAST_JITTER / FIRST_JITTER) ** progress, task)
        self._means.append(self._proposal.mean)

    def _candidate(self, task: Task, k: int, signs: np.ndarray) -> Params:
        rule = self._settings.rule if self._means else "time"
        mean, sd = self._proposal
        if k == 0 and (rule == "mode" or not self._means):
            x = mean
        elif rule == "mode":  # pairs of opposite steps, in a direction drawn for each value
            x = (mean + sd * signs[(k - 1) // 2] * (-1) ** k)[self._leader].clip(0, 1)
        else:
            x = self._draw(task.rng, rule)
        if task.feasible(params := self._layout.decode(x)):
            return params
        return task.sample(lambda: self._layout.decode(self._fallback(task)))

    def _fallback(self, task: Task) -> np.ndarray:
        """A point nearer to one that met the constraints, or else a constant one."""
        if task.best is None:
            flat = task.layout()
            return self._layout.encode(flat.decode(task.rng.random(flat.size)))
        known = self._layout.encode(task.best.params)
        return np.asarray(known + task.rng.random() * (self._draw(task.rng, "regime") - known))

    def _draw(self, rng: np.random.Generator, rule: str) -> np.ndarray:
        x = self._proposal.draw(rng)
        return x if rule == "time" else x[self._leader]

    def _weigh(
        self, good: list[Evaluation], overall: np.ndarray, task: Task
    ) -> tuple[np.ndarray, np.ndarray]:
        """Each candidate's log weight at each step, and the regimes."""
        if self._timed.size and self._residuals.usable(good):
            if not self._means:
                self._residuals.choose(good, self._settings.residuals)
            by_step, tables = self._residuals.weigh(good, self._settings.widen)
            return by_step, shared_regimes(list(tables), self._settings.states)
        # With no series to place the blame in time, move random spans by the overall loss.
        cuts = np.sort(task.rng.integers(self._steps, size=self._settings.states - 1))
        return np.tile(overall[:, None], self._steps), np.searchsorted(cuts, np.arange(self._steps))

    def _update(self, good: list[Evaluation], jitter: float, task: Task) -> None:
        values = np.array([self._layout.encode(e.params) for e in good])
        losses = np.array([e.loss for e in good])
        overall = -2 * (losses - losses.min()) / (losses.std() or 1.0)
        by_step, regimes = self._weigh(good, overall, task)
        usual = np.median(by_step.max(axis=0))
        mean, sd = np.empty_like(values[0]), np.empty_like(values[0])
        mean[self._static], sd[self._static] = Beta.fit(
            values[:, self._static], normalised(overall), jitter
        )
        self._leader = np.arange(mean.size)
        for path in self._timed.T:
            # Once two spans fit equally well, their residuals no longer tell them apart. Pooling
            # them would undo what was learnt, so steps with different means stay apart.
            bands = _bands(self._proposal.mean[path], 3 * jitter)
            labels = relabel(np.column_stack([regimes, bands]))
            for steps in labels == np.arange(labels.max() + 1)[:, None]:
                where, fits = path[steps], by_step[:, steps].mean(axis=1)
                # A step's own evidence is weak, so that of its whole regime counts too.
                weights = normalised(by_step[:, steps] + steps.sum() * fits[:, None])
                fitted = Beta.fit(values[:, where].ravel(), weights.ravel(), jitter)
                alike = len(good) > 1 and 1.05 * fits.max() < fits.min()
                stuck = alike and fits.max() < STUCK * usual
                mean[where], sd[where] = Beta.uniform(()) if stuck else fitted
                self._leader[where] = where[0]
        # An average of options means nothing: take the best candidate's, and keep trying others.
        mean[self._unordered] = values[losses.argmin(), self._unordered]
        sd[self._unordered] = task.rng.random(self._unordered.sum()) ** 3
        self._proposal = Beta(mean, sd)

    def recent_mean(self, task: Task, last: int) -> Params:
        """The average of the last proposals' means, which is steadier than any one of them."""
        self._layout.held = task.start
        x = np.mean(self._means[-last:] or [self._proposal.mean], axis=0)
        params = self._layout.decode(np.where(self._unordered, self._proposal.mean, x))
        return params if task.feasible(params) or task.best is None else task.best.params

    def finalists(self, task: Task) -> list[tuple[Layout, Params]]:
        """The recent mean with few regimes, and with more."""
        mean = self.recent_mean(task, max(1, len(self._means) // 5))
        x, finalists = self._layout.encode(mean), []
        for resolution in RESOLUTIONS:
            regimes = {}
            for name in task.varying("time"):
                paths = x[self._layout.slices[name]].reshape(self._steps, -1).T
                labels = [segment(path, resolution, 2 / max(self._steps, 20)) for path in paths]
                regimes[name] = np.transpose(labels)[task.blocks(self._steps)]
            layout = task.layout(regimes)
            finalists.append((layout, layout.decode(layout.encode(mean))))
        return finalists

    def answer(self, task: Task) -> Estimate:
        finalists = self.finalists(task)
        if task.best is not None:
            finalists.append((task.layout(task.regimes_in(task.best.params)), task.best.params))
        sizes = [Estimate.of(*finalist).n_values or 0 for finalist in finalists]
        layout, best = finalists[play_off(task, [params for _, params in finalists], sizes)]
        if names := ", ".join(self._residuals.increments):
            task.note(f"Compared by increments, as they accumulate: {names}.")
        return Estimate.of(layout, best)


def _bands(values: np.ndarray, width: float) -> np.ndarray:
    """Labels for bands of values, each no wider than ``width``."""
    edges = [values.min() + width]
    for value in np.sort(values):
        if value > edges[-1]:
            edges.append(value + width)
    return np.searchsorted(edges, values)
