"""One local search: step on the emulator, run a batch around the step, and adjust the region."""

from dataclasses import dataclass

import numpy as np

from lfi_surrogates.partition import Quadratic, cost, from_finest, score, simplify

from ..task import Evaluation, Task
from .archive import Archive
from .coordinates import Coordinates
from .local import LocalModel, P
from .merit import Merit
from .response import Response


@dataclass(frozen=True)
class Context:
    """What the descents of one search share."""

    task: Task
    coordinates: Coordinates
    response: Response
    archive: Archive
    batch_size: int
    window: int
    max_values: float


class Descent:
    """A trust region around a point that has been run.

    Attributes:
        x: The centre.
        loss: Its loss, with the noise taken out by the emulator.
        noise: The size of one run's noise, in the loss's units.
    """

    def __init__(self, context: Context, start: Evaluation) -> None:
        self._context, self._task, self._response = context, context.task, context.response
        self._coordinates = context.coordinates
        self.x, self._seen = self._coordinates.encode(start.params), self._squashed(start)
        self._labels = self._coordinates.labels_of(self.x)
        self._model = LocalModel(context.coordinates, context.response, context.window)
        self._model.fit(context.archive, self.x, self._task.rng)
        self._radius, self._stride, self._focus = P("r0", 0.15), P("s0", 0.25), 1.0
        self._repeats: list[float] = []
        self._history: list[float] = []
        self.loss, self.noise, self.exact, self.runs = start.loss, 0.0, False, 0
        self._scale = self._model.error

    def _squashed(self, evaluation: Evaluation) -> np.ndarray:
        return self._response.squash(self._response.vector(evaluation))

    @property
    def explained(self) -> bool:
        """Whether what is left of the misfit could be the simulator's own noise."""
        return not self._response.custom and self._history[-1] < P("expl", 1.7) * self.noise

    def stalled(self, rounds: int, gain: float) -> bool:
        if len(self._history) <= rounds:
            return False
        before, since = min(self._history[:-rounds]), min(self._history[-rounds:])
        scale = abs(self._history[0] - before) / 10 if self._response.custom else before
        return before - since <= gain * scale

    def advance(self) -> None:
        """One round."""
        merit = Merit(self._response, self._model, self.x, self.exact)
        misfit = self._scale if self._response.custom else merit.misfit
        bent = float(self._response.size(np.full(self._seen.size, P("bent", 0.25))))
        tolerance = max(min(self.noise, bent), P("tf", 0.3) * self._focus * misfit, 1e-14 * self._scale, 1e-150)
        spread = self._coordinates.spread_for(self._labels, P("share", 0.5))
        precision = np.linalg.inv(spread)
        damping = P("damp", 0.003) * (tolerance / self._radius) ** 2 * precision
        labels, step = self._step(merit, damping)
        points = [step, *self._probes(merit, step, labels, damping)]
        if len(self._history) % 6 == 2 and (self.noise or len(self._repeats) < 2):
            points = [step, *points][: self._context.batch_size]
        points += self._design(step, precision, tolerance, self._context.batch_size - len(points))
        predicted = self._model.predict(np.array(points))
        runs = self._task.evaluate([self._coordinates.decode(x) for x in points])
        self.runs += max(sum(run.runs for run in runs), 1)
        self._context.archive.add(runs)
        good = [i for i, run in enumerate(runs) if run.ok]
        seen = {i: self._squashed(runs[i]) for i in good}
        if good[:2] == [0, 1] and points[1] is step:
            self._repeats.append(float(self._response.size(seen[0] - seen[1])) / np.sqrt(2))
        if good:
            surprise = np.median([self._response.size(seen[i] - predicted[i]) for i in good])
            wanted = P("want", 1.5) * np.hypot(tolerance, self.noise)
            signal = np.median([self._response.size(seen[i] - predicted[0]) for i in good[1:] or good])
            if signal < min(P("sig", 4) * self.noise, 2 * bent + self.noise):  # a smaller region would show only noise
                wanted = np.inf
            self._radius *= float(np.clip((wanted / (surprise + 1e-300)) ** 0.5, P("shr", 0.8), P("gro", 1.25)))
        self._radius = float(np.clip(self._radius * (1 if good else 0.7), 1e-9, P("rmax", 0.25)))
        self._move(merit, points, labels, seen)
        self._model.fit(self._context.archive, self.x, self._task.rng)
        self._take_stock()

    def _move(self, merit: Merit, points: list[np.ndarray], labels: np.ndarray, seen: dict[int, np.ndarray]) -> None:
        """Take the step unless its run is clearly worse, or another run clearly better."""
        values = {i: float(merit.of(y[None])[0]) for i, y in seen.items()}
        here, slack = self._standard(merit)
        saved = cost(self._labels, self._coordinates.chains) - cost(labels, self._coordinates.chains)
        allowed = here + slack + abs(here) * self._price() * max(saved, 0)
        over = cost(self._labels, self._coordinates.chains) > self._context.max_values and saved > 0
        length = float(np.abs(points[0] - self.x)[~self._coordinates.unordered].max(initial=0.0))
        if 0 in values and (values[0] <= allowed or over):
            self.x, self._seen, self._labels, here = points[0], seen[0], labels, values[0]
            self._stride = min(max(self._stride, P("sg", 1.5) * length), 0.4)
        else:
            self._stride = max(min(self._stride, length or self._stride) * P("ss", 0.6), 1e-9)
        if self.noise:
            self._stride = max(self._stride, P("smin", 0.3) * self._radius)
        best = min(values, key=values.__getitem__, default=None)
        if best is not None and values[best] < here - slack:
            own = self._coordinates.labels_of(points[best])
            if cost(own, self._coordinates.chains) <= cost(labels, self._coordinates.chains):
                self.x, self._seen, self._labels = points[best], seen[best], own

    def _standard(self, merit: Merit) -> tuple[float, float]:
        """The merit to expect of one run at the centre, and by how much noise may move it."""
        seen = float(merit.of(self._seen[None])[0])
        values = merit.of(self._model.replicates) if self.noise else np.empty(0)
        values = values[np.isfinite(values)]
        if values.size < 2:
            return seen, 0.0
        slack = P("slack", 3) * float(values.std())
        return float(np.clip(values.mean(), seen - slack, seen + slack)), slack

    def _take_stock(self) -> None:
        errors = self._model.error
        self.noise = min(float(np.mean(self._repeats[-4:])), errors) if self._repeats else 0.0
        self._model.allow_for(self.noise, self.x)
        predicted = self._model.predict(self.x[None])
        if self._response.size(predicted[0] - self._seen) > 3 * self.noise:
            predicted = self._seen[None]
        self.loss = float(self._response.loss(predicted)[0])
        misfit = self._response.size(predicted - self._response.target)[0]
        self._history.append(self.loss if self._response.custom else float(misfit))
        if self.stalled(int(P("st", 2)), 0.02):
            self._focus *= P("foc", 0.7)
            self.exact = self.exact or self._focus < P("ex", 0.4)
        else:
            self._focus = min(self._focus * 1.15, 1.0)
        if os.environ.get("DEBUG"):
            print(f"{self._task.used:4d} loss {self.loss:.4g} noise {self.noise:.3g} loo {errors:.3g} r {self._radius:.3g} s {self._stride:.3g} f {self._focus:.2g} ex {self.exact:d} k {cost(self._labels, self._coordinates.chains)} price {self._price():.3f} {tuple(self._model._shape)}", self.x[:6].round(2))

    def _price(self) -> float:
        """The share of the loss that a value must save. Errors that run together say less."""
        correlation = float(np.clip(self._model.correlation, 0.0, 0.95))
        count = self._response.reference.size
        price = max(P("pn", 1.5), P("pk", 0.7) * (1 + correlation) / (1 - correlation)) / count
        price = min(price, max(P("pmax", 0.05), P("pn", 1.5) / count))
        if self._history and not self._response.custom:  # below the noise, a gain is mostly luck
            price *= np.clip(self.noise / (self._history[-1] or 1e-300), 1, 2) ** 2
        return float(price)

    def _step(self, merit: Merit, damping: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The groups, and the point, with the best predicted merit within reach."""
        labels, x = self._labels, self.x
        if self._coordinates.chains:
            fit = merit.quadratic(x, np.eye(x.size), P('soft', 1.5))
            # A value that presses on its bound cannot give the gain that a free one would.
            pressed = np.where(fit.linear > 0, x >= 1, x <= 0)
            stiff = np.diag(fit.matrix) * 100 * pressed + 1e-9 * np.trace(fit.matrix) / x.size + 1e-300
            matrix = fit.matrix + damping + np.diag(stiff)
            whole = Quadratic(matrix, fit.linear + matrix @ x, fit.constant + 2 * fit.linear @ x + x @ matrix @ x + P("floor", 0.0) * self.noise**2)
            chains, price, most = self._coordinates.chains, self._price(), self._context.max_values
            labels = simplify(whole, labels, chains, price, most)
            if len(self._history) % 3 == 2:
                afresh = simplify(whole, from_finest(whole, chains, price, most), chains, price, most)
                if score(whole, afresh, chains, price) < score(whole, labels, chains, price) - price:
                    labels = afresh
            x = self._coordinates.tied(x, labels)
        reach = np.full(x.size, self._stride)
        x = merit.minimise(x, labels, ~self._coordinates.unordered, reach, damping)
        if self._coordinates.levels.any():
            x = merit.minimise(self._coordinates.snap(x), labels, self._coordinates.levels == 0, reach, damping)
        return (labels, x) if self._allowed(x[None])[0] else self._nearest_allowed(merit, x, labels)

    def _allowed(self, points: np.ndarray) -> np.ndarray:
        allowed = ~self._context.archive.risky(points)
        if self._task.space.constraints:
            allowed &= [self._task.feasible(self._coordinates.decode(x)) for x in points]
        return allowed

    def _nearest_allowed(self, merit: Merit, x: np.ndarray, labels: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Slide along a constraint, or the edge of a failing region, by sampling."""
        rng, best, value = self._task.rng, (self._labels, self.x), merit.at(self.x)[0]
        anchor = self._coordinates.tied(self.x, labels)
        width = np.abs(x - anchor).max()
        for _ in range(6):
            aside = rng.normal(size=(30, labels.max() + 1))[:, labels] * ~self._coordinates.unordered
            aside *= rng.random((30, labels.max() + 1))[:, labels] < rng.random((30, 1)) + 0.2
            pool = anchor + rng.random((30, 1)) ** 2 * (x - anchor) + aside * width * rng.random((30, 1))
            pool = self._coordinates.snap(pool.clip(self.x - self._stride, self.x + self._stride) if labels is self._labels else pool)
            pool = pool[self._allowed(pool)]
            if len(pool) and (values := merit.at(pool)).min() < value:
                anchor, value = pool[values.argmin()], values.min()
                best = labels, anchor
            else:
                width /= 3
        return best

    def _probes(self, merit: Merit, x: np.ndarray, labels: np.ndarray, damping: np.ndarray) -> list[np.ndarray]:
        """A neighbouring integer or another option, with the real values refitted to it."""
        levels, rng = self._coordinates.levels, self._task.rng
        coarse = np.flatnonzero((levels > 1) & (self._coordinates.unordered | (levels * self._radius < 2)))
        if not coarse.size:
            return []
        found = []
        for i in rng.choice(coarse, min(coarse.size, 3)):
            other = x.copy()
            if self._coordinates.unordered[i]:
                other[i] = (x[i] + rng.integers(1, levels[i]) / levels[i]) % 1
            else:
                other[labels == labels[i]] = self._coordinates.neighbour(x, i, rng.choice([-1, 1]))
            other = merit.minimise(other, labels, levels == 0, np.full(x.size, 0.3), damping / 10)
            if self._allowed(other[None])[0]:
                found.append(other)
        # The most promising one, or now and then any: the emulator may be wrong about the others.
        return sorted(found, key=lambda point: merit.at(point)[0] if len(self._history) % 2 else 0)[:1]

    def _design(self, x: np.ndarray, precision: np.ndarray, tolerance: float, count: int) -> list[np.ndarray]:
        """Points around ``x``, spread wider where the outputs are less sensitive."""
        if count <= 0:
            return []
        slopes = self._model.jacobian(x) * (self._response.units * np.sqrt(self._response.weights))[:, None]
        total = slopes.T @ slopes / (P("tau", 1.0) * tolerance) ** 2 + precision / self._radius**2
        root = np.linalg.cholesky(total + 1e-12 * np.trace(total) / x.size * np.eye(x.size))
        moves = np.linalg.solve(root.T, self._task.rng.normal(size=(x.size, 8 * count))).T
        pool = 1 - np.abs(1 - np.abs(x + moves * ~self._coordinates.unordered))  # reflect at the bounds
        pool = self._coordinates.snap(pool)
        if self._task.space.constraints:  # a constraint may forbid any wiggle in time
            pool = np.vstack([pool, self._coordinates.snap(np.array([self._coordinates.tied(p, self._labels) for p in pool]))])
        return list(pool[np.argsort(~self._allowed(pool), kind="stable")[:count]])

import os
