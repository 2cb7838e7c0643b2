"""One local search: step on the emulator, run a batch around the step, and adjust the region."""

import numpy as np

from ...problem import Params
from ..interface.evaluation import Evaluation
from . import constants as c
from .context import Context
from .criterion import Criterion
from .local import LocalModel
from .proposals import Proposer, Region


class Descent:
    """A trust region around a point that has been run.

    Attributes:
        x: The centre.
        model: The emulator around it.
        loss: Its loss, with the noise taken out by the emulator.
        exact: Whether steps minimise the loss itself, not its smoother stand-in.
    """

    def __init__(self, context: Context, start: Evaluation) -> None:
        self._context, self._task, self._response = context, context.task, context.response
        self._coordinates = context.coordinates
        self.x, self._seen = (
            self._coordinates.encode(start.params),
            self._response.transformed(start),
        )
        self._labels = self._coordinates.labels_of(self.x)
        self.model = LocalModel(context.coordinates, context.response, context.window)
        self.model.fit(context.archive, self.x, self._task.rng)
        self._radius, self._step_limit, self._tightness = c.FIRST_RADIUS, c.FIRST_STEP_LIMIT, 1.0
        self._first_error, self._noise = self.model.error, 0.0
        self._linear = float(self._response.size(np.full(self._seen.size, c.LINEAR_CHANGE)))
        self._repeats: list[float] = []  # how far two runs of one point were apart
        self._history: list[float] = []
        self.loss, self.exact, self.runs = start.loss, False, 0

    @property
    def explained(self) -> bool:
        """Whether what is left of the misfit could be the simulator's own noise."""
        return not self._response.custom and self._history[-1] < c.EXPLAINED * self._noise

    @property
    def noisy(self) -> bool:
        """Whether single runs differ so much that only their means follow the parameters
        smoothly."""
        return self.model.error > self._linear and self._noise > self._linear / 2

    @property
    def replications(self) -> int:
        """Runs for each point. The emulator holds only so many points, so at the end of a large
        budget it gains more from steadier ones."""
        spare = (
            int(c.FINAL_SHARE * self._task.budget / self._context.window)
            if self._final and self._noise
            else 1
        )
        return max(c.NOISY_REPLICATIONS if self.noisy else 1, min(spare, c.MOST_REPLICATIONS))

    def stalled(self, rounds: int) -> bool:
        """Whether the last ``rounds`` gained next to nothing."""
        if len(self._history) <= rounds:
            return False
        before, since = min(self._history[:-rounds]), min(self._history[-rounds:])
        # A custom loss has no natural zero, so its gains are measured against those so far.
        scale = abs(self._history[0] - before) / 10 if self._response.custom else before
        return before - since <= c.STALL_GAIN * scale

    def ask(self) -> list[Params]:
        """The next round's parameter sets."""
        # The wide runs have given the slopes; the last ones pin down the outputs near the answer.
        self._final = self._task.remaining < c.FINAL_SHARE * self._task.budget
        criterion = Criterion(self._response, self.model, self.x, self.exact)
        misfit = self._first_error if self._response.custom else criterion.misfit
        tolerance = max(
            min(self._noise, self._linear),
            c.TOLERANCE * self._tightness * misfit,
            1e-14 * self._first_error,
            1e-70,
        )
        points = self._propose(criterion, tolerance)
        self._asked = criterion, tolerance, points
        return [self._coordinates.decode(x) for x in points]

    def tell(self, runs: list[Evaluation]) -> None:
        criterion, tolerance, points = self._asked
        predicted = self.model.predict(np.array(points))
        self.runs += max(sum(run.runs for run in runs), 1)
        self._context.archive.add(runs)
        seen = {i: self._response.transformed(run) for i, run in enumerate(runs) if run.ok}
        if 0 in seen and 1 in seen and np.array_equal(points[0], points[1]):
            self._repeats.append(float(self._response.size(seen[0] - seen[1])) / np.sqrt(2))
        if not self._final:
            self._resize(seen, predicted, tolerance)
        self._move(criterion, points, seen)
        self.model.fit(self._context.archive, self.x, self._task.rng)
        self._take_stock()

    def _propose(self, criterion: Criterion, tolerance: float) -> list[np.ndarray]:
        narrow = c.FINAL_NARROWING if self._final else 1.0
        region = Region(
            self.x, self._labels, narrow * self._radius, narrow * tolerance, self._step_limit
        )
        proposer, turn = Proposer(self._context, self.model, criterion, region), len(self._history)
        afresh = turn % c.REGROUP_AFRESH_EVERY == 3
        regrouped = proposer.regroup(self._penalty(), afresh) if turn % 2 else self._labels
        step = proposer.step(regrouped)
        labels, size = self._coordinates.labels_of(step), self._context.batch_size
        measure_noise = turn % c.REPEAT_EVERY == 2 and (self._noise > 0 or len(self._repeats) < 2)
        points = [step] * (1 + measure_noise) + proposer.neighbour(
            step, labels, greedy=turn % 2 == 1
        )
        return points[:size] + proposer.design(step, labels, size - len(points))

    def _penalty(self) -> float:
        """The share of the loss that a further value must save."""
        count = self._response.reference.size
        # Errors that run together say less than as many independent ones.
        correlation = float(np.clip(self.model.correlation, 0.0, c.MOST_CORRELATION))
        correlated = c.CORRELATED_PENALTY * (1 + correlation) / (1 - correlation) / count
        penalty = max(c.PENALTY / count, min(correlated, c.MOST_PENALTY))
        if self._history and not self._response.custom and not self.noisy:
            # Below the noise, a gain is mostly luck.
            penalty *= np.clip(self._noise / (self._history[-1] or 1e-300), 1, c.MOST_OVERFIT) ** 2
        return float(penalty)

    def _resize(self, seen: dict[int, np.ndarray], predicted: np.ndarray, tolerance: float) -> None:
        """Keep the design as wide as the emulator can predict, and wide enough to beat the
        noise."""
        factor = c.FAILED_FACTOR
        if seen:
            surprise = np.median([self._response.size(y - predicted[i]) for i, y in seen.items()])
            signal = np.median(
                [
                    self._response.size(y - predicted[0])
                    for y in list(seen.values())[len(seen) > 1 :]
                ]
            )
            expected = c.SURPRISE * np.hypot(tolerance, self._noise)
            factor = np.sqrt(expected / (surprise + 1e-150)).clip(*c.RADIUS_FACTORS)
            if signal < min(c.SIGNAL * self._noise, 2 * self._linear + self._noise):
                factor = max(c.RADIUS_FACTORS)
        self._radius = float(np.clip(self._radius * factor, 1e-9, c.MOST_RADIUS))

    def _move(
        self, criterion: Criterion, points: list[np.ndarray], seen: dict[int, np.ndarray]
    ) -> None:
        """Take the step unless its run is clearly worse, or another run clearly better."""
        values = {i: float(criterion.of(y[None])[0]) for i, y in seen.items()}
        here, slack = self._expected(criterion)
        cost, before = self._coordinates.cost(points[0]), self._coordinates.cost(self.x)
        allowed = here + slack + abs(here) * self._penalty() * max(before - cost, 0)
        must_shrink = before > self._context.max_values and cost < before
        moved = np.abs(points[0] - self.x) / self._coordinates.scale
        length = float(moved[~self._coordinates.unordered].max(initial=0.0))
        if 0 in values and (values[0] <= allowed or must_shrink):
            self.x, self._seen, here = points[0], seen[0], values[0]
            self._step_limit = min(max(self._step_limit, c.STEP_GROWTH * length), c.MOST_STEP_LIMIT)
        else:
            self._step_limit = max(
                c.STEP_SHRINKAGE * min(self._step_limit, length or self._step_limit), 1e-9
            )
        if self._noise:  # a step may have been refused by bad luck
            self._step_limit = max(self._step_limit, c.LEAST_STEP_LIMIT * self._radius)
        best = min(values, key=values.__getitem__, default=None)
        if (
            best is not None
            and values[best] < here - slack
            and self._coordinates.cost(points[best]) <= cost
        ):
            self.x, self._seen = points[best], seen[best]
        self._labels = self._coordinates.labels_of(self.x)

    def _expected(self, criterion: Criterion) -> tuple[float, float]:
        """The criterion to expect of one run at the centre, and by how much noise may move it."""
        seen = float(criterion.of(self._seen[None])[0])
        values = criterion.of(self.model.replicates) if self._noise else np.empty(0)
        values = values[np.isfinite(values)]
        if values.size < 2:
            return seen, 0.0
        slack = c.NOISE_MARGIN * float(values.std())
        return float(np.clip(values.mean(), seen - slack, seen + slack)), slack

    def _take_stock(self) -> None:
        self._noise = min(
            float(np.mean(self._repeats[-c.REPEATS_KEPT :] or [0.0])), self.model.error
        )
        self.model.allow_for(self._noise, self.x)
        predicted = self.model.predict(self.x[None])
        if self._response.size(predicted[0] - self._seen) > c.NOISE_MARGIN * self._noise:
            predicted = self._seen[None]
        self.loss = float(self._response.loss(predicted)[0])
        misfit = self._response.size(predicted - self._response.target)[0]
        self._history.append(self.loss if self._response.custom else float(misfit))
        # A misfit that no parameters can remove must not keep the region wide.
        self._tightness = min(
            (c.TIGHTENING if self.stalled(2) else c.LOOSENING) * self._tightness, 1.0
        )
        self.exact = self.exact or self._tightness < c.EXACT_TIGHTNESS
