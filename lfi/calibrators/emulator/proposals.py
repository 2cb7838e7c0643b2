"""The points of one round: a step, a try of another integer or option, and a design around them."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lfi_surrogates.partition import Quadratic, from_finest, score, simplify

from . import constants as c
from .context import Context
from .criterion import Criterion
from .local import LocalModel


@dataclass(frozen=True)
class Region:
    """Where a round may go.

    Attributes:
        radius: The design's standard deviation in directions that the outputs do not feel.
        tolerance: The change in the outputs that the design aims for in directions that they do.
        step_limit: The farthest that a step may move any value.
    """

    centre: np.ndarray
    labels: np.ndarray
    radius: float
    tolerance: float
    step_limit: float


class Proposer:
    def __init__(
        self, context: Context, model: LocalModel, criterion: Criterion, region: Region
    ) -> None:
        self._context, self._coordinates, self._rng = context, context.coordinates, context.task.rng
        self._model, self._criterion, self._region = model, criterion, region
        self._precision = (
            np.linalg.inv(self._coordinates.spread_for(region.labels)) / region.radius**2
        )
        self._damping = c.DAMPING * region.tolerance**2 * self._precision

    def regroup(self, penalty: float, afresh: bool) -> np.ndarray:
        """The regimes and merged clusters that are worth their ``penalty`` on the emulator."""
        x, labels, chains = self._region.centre, self._region.labels, self._coordinates.chains
        if not chains:
            return labels
        # Sharp reweighting would pin the points that happen to fit, and understate every gain.
        fit = self._criterion.quadratic(x, np.eye(x.size), soften=c.REGROUP_ROUNDING)
        # A value that presses on its bound cannot give the gain that a free one would.
        pressed = np.where(fit.linear > 0, x >= 1, x <= 0)
        stiff = c.BOUND_STIFFNESS * pressed * np.diag(fit.matrix)
        stiff = stiff + 1e-9 * np.trace(fit.matrix) / x.size + 1e-150
        matrix = fit.matrix + self._damping + np.diag(stiff)
        whole = Quadratic(
            matrix, fit.linear + matrix @ x, fit.constant + x @ (2 * fit.linear + matrix @ x)
        )
        most = self._context.max_values
        labels = simplify(whole, labels, chains, penalty, most)
        if afresh:
            other = simplify(
                whole, from_finest(whole, chains, penalty, most), chains, penalty, most
            )
            if (
                score(whole, other, chains, penalty)
                < score(whole, labels, chains, penalty) - penalty
            ):
                return other
        return labels

    def step(self, labels: np.ndarray) -> np.ndarray:
        """The allowed point within reach that has the best predicted criterion."""
        coordinates, step_limit = (
            self._coordinates,
            self._region.step_limit * self._coordinates.scale,
        )
        start = coordinates.tied(self._region.centre, labels)
        x = self._criterion.minimise(
            start, labels, ~coordinates.unordered, step_limit, self._damping
        )
        if coordinates.levels.any():
            x = self._criterion.minimise(
                coordinates.snap(x), labels, coordinates.levels == 0, step_limit, self._damping
            )
        return x if self._context.allowed(x) else self._slide(start, x, labels)

    def _slide(self, anchor: np.ndarray, goal: np.ndarray, labels: np.ndarray) -> np.ndarray:
        """Move along a constraint, or the edge of a failing region, by sampling."""
        rng, best = self._rng, self._region.centre
        scale, costly = self._coordinates.scale, self._context.task.costly_constraints
        value, width = self._criterion.at(best)[0], np.abs((goal - anchor) / scale).max() * scale
        for _ in range(c.COSTLY_SLIDE_TRIES if costly else c.SLIDE_TRIES):
            shape, rows = (c.SLIDE_POOL, labels.max() + 1), (c.SLIDE_POOL, 1)
            aside = rng.normal(size=shape) * (rng.random(shape) < rng.random(rows) + 0.2)
            aside = aside[:, labels] * ~self._coordinates.unordered * width * rng.random(rows)
            pool = self._coordinates.snap(anchor + rng.random(rows) ** 2 * (goal - anchor) + aside)
            values = self._criterion.at(pool)
            better = [i for i in np.argsort(values) if values[i] < value]
            spaced = better[::4] + better[-1:] if costly else better
            found = next((i for i in spaced if self._context.allowed(pool[i])), None)
            if found is None:
                width /= c.COSTLY_SLIDE_NARROWING if costly else c.SLIDE_NARROWING
            else:
                best, anchor, value = pool[found], pool[found], values[found]
        return best

    def neighbour(self, x: np.ndarray, labels: np.ndarray, greedy: bool) -> list[np.ndarray]:
        """A neighbouring integer or another option, with the real values refitted to it.

        Unless ``greedy`` it is any one, as the emulator may be wrong about those not yet tried.
        """
        levels, unordered = self._coordinates.levels, self._coordinates.unordered
        radius = self._region.radius * self._coordinates.scale
        coarse = np.flatnonzero((levels > 1) & (unordered | (levels * radius < c.COARSE_LEVELS)))
        found = []
        for i in self._rng.choice(coarse, min(coarse.size, c.GREEDY_NEIGHBOURS if greedy else 1)):
            other = x.copy()
            if unordered[i]:
                other[i] = (x[i] + self._rng.integers(1, levels[i]) / levels[i]) % 1
            else:
                other[labels == labels[i]] = self._coordinates.neighbour(
                    x, i, self._rng.choice([-1, 1])
                )
            reach, damping = (
                c.REFIT_LIMIT * self._coordinates.scale,
                self._damping * c.REFIT_DAMPING,
            )
            other = self._criterion.minimise(other, labels, levels == 0, reach, damping)
            if self._context.allowed(other):
                found.append(other)
        return sorted(found, key=lambda point: self._criterion.at(point)[0])[:1]

    def design(self, x: np.ndarray, labels: np.ndarray, count: int) -> list[np.ndarray]:
        """Points around ``x``, spread wider where the outputs are less sensitive."""
        if count <= 0:
            return []
        slopes = self._model.jacobian(x) * self._context.response.importance[:, None]
        total = slopes.T @ slopes / self._region.tolerance**2 + self._precision
        root = np.linalg.cholesky(total + 1e-12 * np.trace(total) / x.size * np.eye(x.size))
        moves = np.linalg.solve(root.T, self._rng.normal(size=(x.size, count))).T
        return [
            self._allowed_move(x, move * ~self._coordinates.unordered, labels) for move in moves
        ]

    def _allowed_move(self, x: np.ndarray, move: np.ndarray, labels: np.ndarray) -> np.ndarray:
        for attempt in self._ever_plainer(move, labels):
            point = self._coordinates.snap(1 - np.abs(1 - np.abs(x + attempt)))  # reflected
            if self._context.allowed(point):
                return point
        return x

    def _ever_plainer(self, move: np.ndarray, labels: np.ndarray) -> Iterator[np.ndarray]:
        """A constraint may forbid a wiggle in time, but allow one jump, or a shift of the
        regimes."""
        yield from (move, -move)
        tied = self._coordinates.tied(move, labels)
        if paths := [chain for chain in self._coordinates.chains if chain.ordered]:
            start, stop, _ = paths[self._rng.integers(len(paths))]
            cut, jump = self._rng.integers(start + 1, stop), np.zeros(move.size)
            jump[slice(cut, stop) if self._rng.random() < 0.5 else slice(start, cut)] = move[cut]
            yield from (jump + tied / 4, -jump - tied / 4)
        yield from (tied / 2, -tied / 4, tied / 8, -tied / 16)
