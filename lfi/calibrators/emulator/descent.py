"""One local search: step on the emulator, run a batch around the step, and adjust the region."""

import numpy as np

from ...problem import Params
from ..interface.evaluation import Evaluation
from .context import Context
from .local import LocalModel
from .merit import Merit
from .proposals import Proposer, Region

MOST_RADIUS, MOST_STRIDE = 0.25, 0.4  # as shares of each range
CLOSING = 0.35  # the last share of the budget
ROUGH_REPLICATIONS = 3
BEND = 0.25  # a squashed change beyond which outputs are seldom linear, however noisy they are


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
        self.x, self._seen = self._coordinates.encode(start.params), self._response.squashed(start)
        self._labels = self._coordinates.labels_of(self.x)
        self.model = LocalModel(context.coordinates, context.response, context.window)
        self.model.fit(context.archive, self.x, self._task.rng)
        self._radius, self._stride, self._focus = 0.15, 0.25, 1.0
        self._first_error, self._noise = self.model.error, 0.0
        self._bend = float(self._response.size(np.full(self._seen.size, BEND)))
        self._repeats: list[float] = []  # how far two runs of one point were apart
        self._history: list[float] = []
        self.loss, self.exact, self.runs = start.loss, False, 0

    @property
    def explained(self) -> bool:
        """Whether what is left of the misfit could be the simulator's own noise."""
        return not self._response.custom and self._history[-1] < 1.7 * self._noise

    @property
    def rough(self) -> bool:
        """Whether single runs differ so much that only their means follow the parameters
        smoothly."""
        return self.model.error > self._bend and self._noise > self._bend / 2

    @property
    def replications(self) -> int:
        """Runs for each point. The emulator holds only so many points, so at the close of a large
        budget it gains more from steadier ones."""
        spare = (
            int(CLOSING * self._task.budget / self._context.window)
            if self._closing and self._noise
            else 1
        )
        return max(ROUGH_REPLICATIONS if self.rough else 1, min(spare, 25))

    def stalled(self, rounds: int) -> bool:
        """Whether the last ``rounds`` gained under 2%."""
        if len(self._history) <= rounds:
            return False
        before, since = min(self._history[:-rounds]), min(self._history[-rounds:])
        # A custom loss has no natural zero, so its gains are measured against those so far.
        scale = abs(self._history[0] - before) / 10 if self._response.custom else before
        return before - since <= 0.02 * scale

    def ask(self) -> list[Params]:
        """The next round's parameter sets."""
        # The wide runs have given the slopes; the last ones pin down the outputs near the answer.
        self._closing = self._task.remaining < CLOSING * self._task.budget
        merit = Merit(self._response, self.model, self.x, self.exact)
        misfit = self._first_error if self._response.custom else merit.misfit
        tolerance = max(
            min(self._noise, self._bend),
            0.5 * self._focus * misfit,
            1e-14 * self._first_error,
            1e-70,
        )
        points = self._propose(merit, tolerance)
        self._asked = merit, tolerance, points
        return [self._coordinates.decode(x) for x in points]

    def tell(self, runs: list[Evaluation]) -> None:
        merit, tolerance, points = self._asked
        predicted = self.model.predict(np.array(points))
        self.runs += max(sum(run.runs for run in runs), 1)
        self._context.archive.add(runs)
        seen = {i: self._response.squashed(run) for i, run in enumerate(runs) if run.ok}
        if 0 in seen and 1 in seen and np.array_equal(points[0], points[1]):
            self._repeats.append(float(self._response.size(seen[0] - seen[1])) / np.sqrt(2))
        if not self._closing:
            self._resize(seen, predicted, tolerance)
        self._move(merit, points, seen)
        self.model.fit(self._context.archive, self.x, self._task.rng)
        self._take_stock()

    def _propose(self, merit: Merit, tolerance: float) -> list[np.ndarray]:
        narrow = 0.5 if self._closing else 1.0
        region = Region(
            self.x, self._labels, narrow * self._radius, narrow * tolerance, self._stride
        )
        proposer, turn = Proposer(self._context, self.model, merit, region), len(self._history)
        regrouped = proposer.regroup(self._price(), turn % 6 == 3) if turn % 2 else self._labels
        step = proposer.step(regrouped)
        labels, size = self._coordinates.labels_of(step), self._context.batch_size
        measure_noise = turn % 6 == 2 and (self._noise > 0 or len(self._repeats) < 2)
        points = [step] * (1 + measure_noise) + proposer.probe(step, labels, greedy=turn % 2 == 1)
        return points[:size] + proposer.design(step, labels, size - len(points))

    def _price(self) -> float:
        """The share of the loss that a further value must save."""
        count = self._response.reference.size
        # Errors that run together say less than as many independent ones.
        correlation = float(np.clip(self.model.correlation, 0.0, 0.95))
        price = max(1.5 / count, min(0.7 * (1 + correlation) / (1 - correlation) / count, 0.05))
        if self._history and not self._response.custom and not self.rough:
            # Below the noise, a gain is mostly luck.
            price *= np.clip(self._noise / (self._history[-1] or 1e-300), 1, 2) ** 2
        return float(price)

    def _resize(self, seen: dict[int, np.ndarray], predicted: np.ndarray, tolerance: float) -> None:
        """Keep the design as wide as the emulator can predict, and wide enough to beat the
        noise."""
        factor = 0.7
        if seen:
            surprise = np.median([self._response.size(y - predicted[i]) for i, y in seen.items()])
            signal = np.median(
                [
                    self._response.size(y - predicted[0])
                    for y in list(seen.values())[len(seen) > 1 :]
                ]
            )
            factor = np.sqrt(2 * np.hypot(tolerance, self._noise) / (surprise + 1e-150)).clip(
                0.8, 1.25
            )
            if signal < min(4 * self._noise, 2 * self._bend + self._noise):
                factor = 1.25
        self._radius = float(np.clip(self._radius * factor, 1e-9, MOST_RADIUS))

    def _move(self, merit: Merit, points: list[np.ndarray], seen: dict[int, np.ndarray]) -> None:
        """Take the step unless its run is clearly worse, or another run clearly better."""
        values = {i: float(merit.of(y[None])[0]) for i, y in seen.items()}
        here, slack = self._standard(merit)
        cost, before = self._coordinates.cost(points[0]), self._coordinates.cost(self.x)
        allowed = here + slack + abs(here) * self._price() * max(before - cost, 0)
        must_shrink = before > self._context.max_values and cost < before
        moved = np.abs(points[0] - self.x) / self._coordinates.scale
        length = float(moved[~self._coordinates.unordered].max(initial=0.0))
        if 0 in values and (values[0] <= allowed or must_shrink):
            self.x, self._seen, here = points[0], seen[0], values[0]
            self._stride = min(max(self._stride, 1.5 * length), MOST_STRIDE)
        else:
            self._stride = max(0.6 * min(self._stride, length or self._stride), 1e-9)
        if self._noise:  # a step may have been refused by bad luck
            self._stride = max(self._stride, 0.3 * self._radius)
        best = min(values, key=values.__getitem__, default=None)
        if (
            best is not None
            and values[best] < here - slack
            and self._coordinates.cost(points[best]) <= cost
        ):
            self.x, self._seen = points[best], seen[best]
        self._labels = self._coordinates.labels_of(self.x)

    def _standard(self, merit: Merit) -> tuple[float, float]:
        """The merit to expect of one run at the centre, and by how much noise may move it."""
        seen = float(merit.of(self._seen[None])[0])
        values = merit.of(self.model.replicates) if self._noise else np.empty(0)
        values = values[np.isfinite(values)]
        if values.size < 2:
            return seen, 0.0
        slack = 3 * float(values.std())
        return float(np.clip(values.mean(), seen - slack, seen + slack)), slack

    def _take_stock(self) -> None:
        self._noise = min(float(np.mean(self._repeats[-4:] or [0.0])), self.model.error)
        self.model.allow_for(self._noise, self.x)
        predicted = self.model.predict(self.x[None])
        if self._response.size(predicted[0] - self._seen) > 3 * self._noise:
            predicted = self._seen[None]
        self.loss = float(self._response.loss(predicted)[0])
        misfit = self._response.size(predicted - self._response.target)[0]
        self._history.append(self.loss if self._response.custom else float(misfit))
        # A misfit that no parameters can remove must not keep the region wide.
        self._focus = 0.7 * self._focus if self.stalled(2) else min(1.15 * self._focus, 1.0)
        self.exact = self.exact or self._focus < 0.4
