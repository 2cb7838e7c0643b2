"""What the posterior methods share: settings, warnings, and the shape of their answer."""

from abc import abstractmethod
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from typing import Any, ClassVar, NamedTuple

import numpy as np

from ...errors import ConvergenceWarning, MethodError, warn, whole_number
from ...problem.outputs import bands
from ..interface.base import Estimate
from ..interface.task import Task
from ..shared.spans import OnSpans
from .runs import ReferenceTable

SAMPLES = 10_000
MOST_PREDICTIVE = 200  # runs from the posterior, for its bands
LEAST_ESS = 100
MOST_DRIFT = 0.7  # standard deviations by which the last round may move a mean
MOST_NARROWING = 2.5  # the factor by which it may narrow a value
OTHER_SIZE = 1.5  # the ratio of a run's individuals to the data's that is worth a warning
MOST_STATISTICS = 20  # beyond which they are compressed to one a value


class Samples(NamedTuple):
    """Equally weighted samples × values, their effective sample size, and the round before's."""

    z: np.ndarray
    ess: float
    before: np.ndarray | None = None

    @classmethod
    def of_rounds(cls, rounds: Sequence[Sequence[Any]], rng: np.random.Generator) -> "Samples":
        """From the last two rounds, each of which begins with its points and their weights."""
        from lfi_surrogates.sampling import effective_size, smoothed

        both = rounds[-2:] if len(rounds) > 1 else [rounds[0]] * 2
        before, last = (smoothed(z, weights, SAMPLES, rng) for z, weights, *_ in both)
        return cls(last, effective_size(rounds[-1][1]), before)


@dataclass(frozen=True, kw_only=True)
class PosteriorMethod(OnSpans):
    """A method that samples the posterior.

    Attributes:
        rounds: Batches in which the budget is spent, each nearer to the posterior than the last.
    """

    most_values = 300
    gives_posterior = True
    needs_observed: ClassVar[bool] = True
    rounds: int = 10

    def __post_init__(self) -> None:
        super().__post_init__()
        whole_number("rounds", self.rounds)

    def batch_setting(self, runs: int) -> str | None:
        return f"rounds to less than {self.rounds}"

    @abstractmethod
    def sample(self, runs: ReferenceTable) -> Samples | None:
        """Spend the budget of ``runs.task``. None if too few runs succeeded to say anything."""

    def check(self, task: Task) -> None:
        for name in (name for name in task.names if task.space.parameters[name].pools):
            raise MethodError(
                f"{self.name!r} cannot pool {name!r} among the sites. Use 'bayes', or give it "
                "pooled=False."
            )
        super().check(task)
        if self.needs_observed and not task.objective.values.size:
            raise MethodError(f"{self.name!r} needs observed data, not only a loss. Use 'smc-abc'.")
        layout = task.layout()
        layout.from_prior(np.full(layout.size, 0.5))  # which refuses a prior that it cannot give

    def batch(self, runs: ReferenceTable, turn: int, least: int) -> int:
        """An even share of what is left, but enough to learn from."""
        left = runs.task.remaining
        share = max(-(-left // max(self.rounds - turn, 1)), least)
        return left if left < 1.5 * share else share

    def search(self, task: Task) -> Estimate | None:
        layout, clusters = self.layout(task)
        by_loss = callable(task.objective.loss) and not self.needs_observed
        runs = ReferenceTable(
            task.sparing(min(MOST_PREDICTIVE, task.remaining // 20)), layout, by_loss
        )
        runs.add_earlier()
        self._say_how_the_loss_counts(task, by_loss)
        samples = self.sample(runs)
        if task.best is None:
            return None
        if samples is None:
            samples = Samples(runs.from_prior(SAMPLES), 0.0)
        z = _within_constraints(runs, samples.z)
        unit = runs.unit(z)
        best = layout.decode(_densest(unit)) if samples.ess else task.best.params
        estimate = Estimate.of(layout, best, clusters)
        estimate.posterior, estimate.details["ess"] = layout.table(unit), samples.ess
        if task.remaining:
            predictive = task.evaluate([layout.decode(u) for u in unit[: task.remaining]])
            outputs = [e.outputs for e in predictive if e.ok]
            estimate.tables["bands"] = bands(outputs, task.space.length("site"))
        estimate.details["cautions"] = list(_cautions(runs, samples))
        for sentence in estimate.details["cautions"]:
            task.note(sentence)
            warn(sentence, ConvergenceWarning)
        return estimate

    def _say_how_the_loss_counts(self, task: Task, by_loss: bool) -> None:
        objective = task.objective
        if by_loss and objective.values.size:
            task.note("Your loss is the distance from the data: the runs kept have the lowest.")
        elif objective.loss_named and not by_loss:
            given = "Your loss" if callable(objective.loss) else f"loss={objective.loss!r}"
            task.note(
                f"{given} only scores the answer. The posterior weighs each point by the "
                "simulator's own noise."
            )
        if self.needs_observed and len(set(objective.output_weights.values()) - {0}) > 1:
            task.note("weights= only scores the answer, except that 0 leaves an output out.")


def _within_constraints(runs: ReferenceTable, z: np.ndarray) -> np.ndarray:
    kept = z[runs.allowed(z)]
    return np.resize(kept if len(kept) else runs.z[runs.ok], (SAMPLES, runs.size))


def _densest(unit: np.ndarray) -> np.ndarray:
    """A sample near the mode. The mean may lie between two modes."""
    from scipy.spatial.distance import cdist

    scaled = unit[:2000] / np.maximum(unit.std(axis=0), 1e-12)
    return np.asarray(unit[np.quantile(cdist(scaled[:500], scaled), 0.1, axis=1).argmin()])


def _cautions(runs: ReferenceTable, samples: Samples) -> Iterator[str]:
    if not samples.ess:
        yield "Too few runs succeeded to learn from, so the posterior is the prior."
    if 0 < samples.ess < LEAST_ESS:
        yield (
            f"The posterior is worth only {samples.ess:.0f} independent samples. Raise the budget."
        )
    objective, best = runs.task.objective, runs.task.best
    for name, data in objective.individuals.items() if best and best.replicates else ():
        assert best is not None
        size = objective.run_rows(name, best.replicates[0]).effective
        if name in objective.slices and not 1 / OTHER_SIZE < size / data.effective < OTHER_SIZE:
            yield (
                f"A run has {size:,.0f} effective rows of {name!r} and the data "
                f"{data.effective:,.0f}. This method takes the data to be as noisy as a run, so "
                f"the posterior is too {'narrow' if size > data.effective else 'wide'}. "
                "Use 'bayes'."
            )
    if samples.before is not None:
        (low, middle, high), was = (
            np.quantile(z, [0.16, 0.5, 0.84], axis=0) for z in (samples.z, samples.before)
        )
        sd = np.maximum((high - low) / 2, 1e-12)
        # Between two modes the median may jump, but by less than their distance.
        drift = np.minimum(np.abs(middle - was[1]), np.abs(low + high - was[0] - was[2]) / 2) / sd
        if drift.max() > MOST_DRIFT or ((was[2] - was[0]) / 2 / sd).max() > MOST_NARROWING:
            yield "The posterior was still changing in the last round. Raise the budget."
    if failed := int((~runs.ok & runs.allowed(runs.z)).sum()):
        yield (
            f"Runs failed at {failed} of {len(runs.ok)} points. The posterior takes the data "
            "to come from a run that succeeded, so it is lower where runs fail more."
        )
