"""One local search: step on the emulator, run a batch around the step, and adjust the region."""

from collections import deque
from typing import NamedTuple

import numpy as np

from ...problem import Params
from ..interface.evaluation import Evaluation
from . import constants as c
from .context import Context
from .criterion import Criterion
from .local import LocalModel
from .proposals import Proposer, Region


class Round(NamedTuple):
    """Points that were asked for, of which the first is the step, and what was then expected."""

    points: list[np.ndarray]
    predicted: np.ndarray
    criterion: Criterion
    tolerance: float
    final: bool


class Descent:
    """A trust region around a point that has been run.

    Attributes:
        x: The centre.
        model: The emulator around it.
        loss: Its loss, with the noise taken out by the emulator.
        runs: How many it has made.
        exact: Whether steps minimise the loss itself, not its smoother stand-in.
    """

    def __init__(self, context: Context, start: Evaluation) -> None:
        self.context, self._task, self._response = context, context.task, context.response
        self._coordinates = context.coordinates
        self.x = self._coordinates.encode(start.params)
        self._centre_run = self._response.transformed(start)
        self._labels = self._coordinates.labels_of(self.x)
        self.model = LocalModel(context.coordinates, context.response, context.window)
        self._fit()
        self.model.anchor(self._centre_run, noise=0.0)
        self._radius, self._step_limit, self._tightness = c.FIRST_RADIUS, c.FIRST_STEP_LIMIT, 1.0
        self._first_error, self._noise = self.model.error, 0.0
        self._linear_limit = float(
            self._response.size(np.full(self._centre_run.size, c.LINEAR_CHANGE))
        )
        self._noise_samples: list[float] = []  # how far two runs of one point were apart
        self._misfits: list[float] = []  # the centre's after each round; or else its custom loss
        self._previous, self._rounds = self.x, 0
        self._moves: deque[np.ndarray] = deque(maxlen=int(c.RECENT_MOVES * self.x.size))
        self._asked: deque[Round] = deque()
        self._centres = deque([(self.x, self._centre_run)], maxlen=c.CENTRES_KEPT)
        # Rounds that are out together tell much the same, and must not count once each.
        self._round_weight = 1 / (1 + self._task.overlap)
        self.loss, self.exact, self.runs = start.loss, False, 0

    def learn_noise(self) -> None:
        """From earlier runs. The best of many was lucky, and would have every step refused."""
        self._noise_samples = self.context.archive.replicate_noise(self.x)[-c.REPEATS_KEPT :]
        self._assess()
        if not self._noise_samples:  # for all that they show, the whole error is noise
            self.model.anchor(self._centre_run, self.model.error)

    @property
    def _final(self) -> bool:
        """The first runs have given the slopes; the last pin down the outputs near the answer."""
        return self._task.remaining < c.FINAL_SHARE * (self._task.budget - c.SLOPE_RUNS)

    @property
    def explained(self) -> bool:
        """Whether what is left of the misfit could be the simulator's own noise."""
        return not self._response.custom and self._misfits[-1] < c.EXPLAINED * self._noise

    @property
    def noisy(self) -> bool:
        """Whether single runs differ so much that only their means follow the parameters
        smoothly."""
        return self.model.error > self._linear_limit and self._noise > self._linear_limit / 2

    @property
    def replications(self) -> int:
        """Runs for each point. The emulator holds only so many points, so at the end of a large
        budget it gains more from steadier ones."""
        spare = (
            int(c.FINAL_SHARE * self._task.budget / self.context.window)
            if self._final and self._noise
            else 1
        )
        return max(c.NOISY_REPLICATIONS if self.noisy else 1, min(spare, c.MOST_REPLICATIONS))

    def stalled(self, rounds: int) -> bool:
        """Whether the last ``rounds`` gained next to nothing."""
        if len(self._misfits) <= rounds:
            return False
        before, since = min(self._misfits[:-rounds]), min(self._misfits[-rounds:])
        # A custom loss has no natural zero, so its gains are measured against those so far.
        scale = abs(self._misfits[0] - before) / 10 if self._response.custom else before
        return before - since <= c.STALL_GAIN * scale

    def ask(self, size: int) -> list[Params]:
        """The next round's parameter sets. Rounds are told in the order in which they are asked."""
        criterion = Criterion(self._response, self.model, self.x, self.exact)
        tolerance = self._tolerance(criterion)
        points = self._propose(self._proposer(criterion, tolerance), size)
        predicted = self.model.predict(np.array(points))
        self._asked.append(Round(points, predicted, criterion, tolerance, self._final))
        self._rounds += 1
        return [self._coordinates.decode(x) for x in points]

    def tell(self, runs: list[Evaluation]) -> None:
        """Take the oldest round's runs: move the centre, refit, and adjust the region."""
        asked, self._previous = self._asked.popleft(), self.x
        self.runs += max(sum(run.runs for run in runs), 1)
        self.context.archive.add(runs)
        outputs = {i: self._response.transformed(run) for i, run in enumerate(runs) if run.ok}
        if 0 in outputs and 1 in outputs and np.array_equal(asked.points[0], asked.points[1]):
            self._noise_samples.append(
                float(self._response.size(outputs[0] - outputs[1])) / np.sqrt(2)
            )
        self._move(asked.criterion, asked.points, outputs)
        self._centres.append((self.x, self._centre_run))
        self._fit()
        self._assess()
        if not asked.final:
            radius = self._radius * self._radius_factor(asked, outputs) ** self._round_weight
            self._radius = float(np.clip(radius, 1e-9, c.MOST_RADIUS))

    def answer(self) -> np.ndarray:
        """The model's choice, unless the model or the fit is poor and the runs elsewhere are
        better. A rare explosive run rules the mean, but hardly moves the model."""
        if self._response.custom:
            return self.x
        x, archive = self._model_answer(), self.context.archive
        poor = self.model.error > self._linear_limit
        if not self._misfits or not (poor or self._misfits[-1] >= self._linear_limit / 2):
            return x
        most = max(self.context.max_values, self._coordinates.cost(x))
        points = np.array([x, *(p for p in archive.x if self._coordinates.cost(p) <= most)])
        losses = self.model.pooled_losses(archive, points)
        margin = 1.0 if poor else c.CONTRADICTED
        return points[losses.argmin()] if losses[0] > margin * losses.min() else x

    def _model_answer(self) -> np.ndarray:
        """The centre, or one more step if the model is sure enough of it without a run."""
        criterion, penalty = Criterion(self._response, self.model, self.x, True), self._penalty()
        if self.model.error > self._linear_limit:  # too poor a model to trust alone
            most = max(self.context.max_values, self._coordinates.cost(self.x))
            centres = [run for run in self._centres if self._coordinates.cost(run[0]) <= most]
            return min(centres, key=lambda run: criterion.at(run[0])[0] + criterion.of(run[1]))[0]
        proposer = self._proposer(criterion, self._tolerance(criterion))
        steps = [self.x, *proposer.ranked_steps(penalty)]
        return min(steps, key=lambda x: proposer.expected_score(x, penalty))

    def _fit(self) -> None:
        self.model.fit(self.context.archive, self.x, self._task.rng)

    def _tolerance(self, criterion: Criterion) -> float:
        """The change in the outputs that the design aims for."""
        misfit = self._first_error if self._response.custom else criterion.misfit
        least = max(min(self._noise, self._linear_limit), 1e-14 * self._first_error, 1e-70)
        return max(c.TOLERANCE * self._tightness * misfit, least)

    def _proposer(self, criterion: Criterion, tolerance: float) -> Proposer:
        narrow = c.FINAL_NARROWING if self._final else 1.0
        sizes = narrow * self._radius, narrow * tolerance, self._step_limit
        region = Region(self.x, self._labels, *sizes, self._previous, self._moves)
        return Proposer(self.context, self.model, criterion, region)

    def _propose(self, proposer: Proposer, size: int) -> list[np.ndarray]:
        """The step, at times twice; a neighbouring integer or option; and a design to fill up."""
        turn = self._rounds
        every = 1 if turn < c.EARLY_ROUNDS else 2  # regrouping is most of a round's own time
        afresh = turn % (every * c.REGROUP_AFRESH_EVERY) == 0
        step = proposer.step(
            self._labels if turn % every else proposer.regroup(self._penalty(), afresh)
        )
        labels = self._coordinates.labels_of(step)
        twice = turn % c.REPEAT_EVERY == 2 and (self._noise > 0 or len(self._noise_samples) < 2)
        points = [step] * (1 + twice) + proposer.neighbour(step, labels, greedy=turn % 2 == 1)
        return points[:size] + proposer.design(step, labels, np.ones(max(size - len(points), 0)))

    def _penalty(self) -> float:
        """The share of the loss that a further value must save."""
        count = self._response.reference.size
        # Errors that run together say less than as many independent ones.
        correlation = float(np.clip(self.model.correlation, 0.0, c.MOST_CORRELATION))
        correlated = c.CORRELATED_PENALTY * (1 + correlation) / (1 - correlation) / count
        penalty = max(c.PENALTY / count, min(correlated, c.MOST_PENALTY))
        if self._misfits and not self._response.custom and not self.noisy:
            # Below the noise, a gain is mostly luck.
            penalty *= np.clip(self._noise / (self._misfits[-1] or 1e-300), 1, c.MOST_OVERFIT) ** 2
        return float(penalty)

    def _radius_factor(self, asked: Round, outputs: dict[int, np.ndarray]) -> float:
        """Keep the design as wide as the model can predict, and wide enough to beat the noise."""
        if not outputs:
            return c.FAILED_FACTOR
        made, predicted = np.array(list(outputs.values())), asked.predicted[list(outputs)]
        changes, errors = made - asked.predicted[0], made - predicted
        if 0 in outputs and len(outputs) > 1:  # the step's own error says nothing about the design
            changes, errors = changes[1:] - changes[0], errors[1:] - errors[0]
        signal, error = (np.median(self._response.size(rows)) for rows in (changes, errors))
        if signal < min(c.SIGNAL * self._noise, 2 * self._linear_limit + self._noise):
            return max(c.RADIUS_FACTORS)
        expected = np.hypot(asked.tolerance, self._noise)
        return float(np.sqrt(expected / (error + 1e-150)).clip(*c.RADIUS_FACTORS))

    def _move(
        self, criterion: Criterion, points: list[np.ndarray], outputs: dict[int, np.ndarray]
    ) -> None:
        """Take the step unless its run is clearly worse, or another run clearly better."""
        values = {i: float(criterion.of(y[None])[0]) for i, y in outputs.items()}
        here, slack = self._expected(criterion)
        cost, before = self._coordinates.cost(points[0]), self._coordinates.cost(self.x)
        allowed = here + slack + abs(here) * self._penalty() * max(before - cost, 0)
        must_shrink = before > self.context.max_values and cost < before
        moved = np.abs(points[0] - self.x) / self._coordinates.scale
        length = float(moved[~self._coordinates.unordered].max(initial=0.0))
        if 0 in values and (values[0] <= allowed or must_shrink):
            self.x, self._centre_run, here = points[0], outputs[0], values[0]
            self._step_limit = min(max(self._step_limit, c.STEP_GROWTH * length), c.MOST_STEP_LIMIT)
        else:
            shrunk = c.STEP_SHRINKAGE * min(self._step_limit, length or self._step_limit)
            self._step_limit = max(
                shrunk**self._round_weight * self._step_limit ** (1 - self._round_weight), 1e-9
            )
        # A refusal may be the fault of slopes not yet learnt, or bad luck, and not of the length.
        self._step_limit = max(self._step_limit, self._radius)
        extra = {i: max(self._coordinates.cost(points[i]) - cost, 0) for i in values}
        charged = {i: values[i] + abs(here) * self._penalty() * extra[i] for i in values}
        for i in sorted(charged, key=charged.__getitem__):
            if charged[i] < here - slack and cost + extra[i] <= max(self.context.max_values, cost):
                self.x, self._centre_run = points[i], outputs[i]
                break
        self._labels = self._coordinates.labels_of(self.x)

    def _expected(self, criterion: Criterion) -> tuple[float, float]:
        """The criterion to expect of one run at the centre, and by how much noise may move it."""
        measured = float(criterion.of(self._centre_run[None])[0])
        values = criterion.of(self.model.replicates) if self._noise else np.empty(0)
        values = values[np.isfinite(values)]
        if values.size < 2:
            return measured, 0.0
        slack = c.NOISE_MARGIN * float(values.std())
        return float(np.clip(values.mean(), measured - slack, measured + slack)), slack

    def _assess(self) -> None:
        """Update the noise, the centre's loss, and how tight the tolerance is."""
        self._noise = min(
            float(np.mean(self._noise_samples[-c.REPEATS_KEPT :] or [0.0])), self.model.error
        )
        self.model.anchor(self._centre_run, self._noise)
        predicted = self.model.predict(self.x[None])
        self.loss = float(self._response.loss(predicted)[0])
        misfit = self._response.size(predicted - self._response.target)[0]
        self._misfits.append(self.loss if self._response.custom else float(misfit))
        # A misfit that no parameters can remove must not keep the region wide.
        factor = c.TIGHTENING if self.stalled(round(2 / self._round_weight)) else c.LOOSENING
        self._tightness = min(self._tightness * factor**self._round_weight, 1.0)
        self.exact = self.exact or self._tightness < c.EXACT_TIGHTNESS
