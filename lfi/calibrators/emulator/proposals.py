"""The points of one round: a step, a try of another integer or option, and a design around them."""

from collections import deque
from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from lfi_surrogates.partition import Quadratic, from_finest, score, simplify

from . import constants as c
from .context import Context
from .coordinates import reflected
from .criterion import Criterion
from .local import LocalModel


@dataclass(frozen=True)
class Region:
    """Where a round may go.

    Attributes:
        radius: The design's standard deviation in directions that the outputs do not feel.
        tolerance: The change in the outputs that the design aims for in directions that they do.
        step_limit: The farthest that a step may move any value.
        previous: Where the centre was a round before.
        moves: The design's latest moves, which new ones avoid and join.
    """

    centre: np.ndarray
    labels: np.ndarray
    radius: float
    tolerance: float
    step_limit: float
    previous: np.ndarray
    moves: deque[np.ndarray]


class Proposer:
    """The steps and designs that one fitted model suggests within one region."""

    def __init__(
        self, context: Context, model: LocalModel, criterion: Criterion, region: Region
    ) -> None:
        self._context, self._coordinates, self._rng = context, context.coordinates, context.task.rng
        self._model, self._criterion, self._region = model, criterion, region
        self._precision = (
            np.linalg.inv(self._coordinates.covariance_for(region.labels)) / region.radius**2
        )
        self._damping = c.DAMPING * region.tolerance**2 * self._precision

    def regroup(
        self, penalty: float, afresh: bool = False, at: np.ndarray | None = None
    ) -> np.ndarray:
        """The regimes and merged clusters that are worth their ``penalty`` on the emulator."""
        x, labels, chains = self._region.centre, self._region.labels, self._coordinates.chains
        if at is not None:
            x, labels = at, self._coordinates.labels_of(at)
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

    def step(
        self, labels: np.ndarray, length_penalty: float | None = None, at: np.ndarray | None = None
    ) -> np.ndarray:
        """The allowed point within reach of the centre, or of ``at``, that is predicted best.

        A ``length_penalty`` takes the place of the step limit.
        """
        coordinates, limit, damping = self._coordinates, self._region.step_limit, self._damping
        if length_penalty is not None:
            unit = (self._region.radius * self._criterion.misfit) ** 2 * self._precision
            limit, damping = c.MOST_STEP_LIMIT, damping + length_penalty * unit
        reach = limit * coordinates.scale
        start = coordinates.tied(self._region.centre if at is None else at, labels)
        x = self._criterion.minimise(start, labels, ~coordinates.unordered, reach, damping)
        if coordinates.levels.any():
            real = coordinates.levels == 0
            x = self._criterion.minimise(coordinates.snap(x), labels, real, reach, damping)
        return x if self._context.allowed(x) else self._slide(start, x, labels)

    def ranked_steps(self, penalty: float) -> list[np.ndarray]:
        """Bold and cautious steps, first the one that promises most for its uncertainty."""
        labels = self.regroup(penalty, afresh=True)
        steps = [self.step(labels)]
        if self._context.response.custom:  # its size is no measure for a cost or an uncertainty
            centre = self._coordinates.tied(self._region.centre, labels)
            others = [
                self._coordinates.snap(centre + k * (steps[0] - centre)) for k in c.STEP_SHARES
            ]
            return steps + list(filter(self._context.allowed, others))
        for _ in range(c.REGROUP_CYCLES if self._coordinates.chains else 0):
            steps.append(self.step(self.regroup(penalty, True, steps[-1]), at=steps[-1]))
        steps += [self.step(labels, length_penalty) for length_penalty in c.STEP_PENALTIES]
        return sorted(steps, key=lambda x: self.expected_score(x, penalty))

    def expected_score(self, x: np.ndarray, penalty: float) -> float:
        """The log of the criterion to expect at ``x``, with the penalty for its values."""
        expected = np.hypot(self._criterion.at(x), self._model.uncertainty(x[None]))[0]
        cost = self._coordinates.cost(x)
        return float(np.log(expected + 1e-300) + penalty * cost)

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
            first = next((i for i in spaced if self._context.allowed(pool[i])), None)
            if first is None:
                width /= c.COSTLY_SLIDE_NARROWING if costly else c.SLIDE_NARROWING
            else:
                best, anchor, value = pool[first], pool[first], values[first]
        return best

    def neighbour(self, x: np.ndarray, labels: np.ndarray, greedy: bool) -> list[np.ndarray]:
        """A neighbouring integer or another option, with the real values refitted to it.

        Unless ``greedy`` it is any one, as the emulator may be wrong about those not yet tried.
        """
        levels, unordered = self._coordinates.levels, self._coordinates.unordered
        radius = self._region.radius * self._coordinates.scale
        coarse = np.flatnonzero((levels > 1) & (unordered | (levels * radius < c.COARSE_LEVELS)))
        reach, damping = c.REFIT_LIMIT * self._coordinates.scale, self._damping * c.REFIT_DAMPING
        candidates = []
        for i in self._rng.choice(coarse, min(coarse.size, c.GREEDY_NEIGHBOURS if greedy else 1)):
            other = x.copy()
            if unordered[i]:
                other[i] = (x[i] + self._rng.integers(1, levels[i]) / levels[i]) % 1
            else:
                other[labels == labels[i]] = self._coordinates.neighbour(
                    x, i, self._rng.choice([-1, 1])
                )
            other = self._criterion.minimise(other, labels, levels == 0, reach, damping)
            if self._context.allowed(other):
                candidates.append(other)
        return sorted(candidates, key=lambda point: self._criterion.at(point)[0])[:1]

    def design(self, x: np.ndarray, labels: np.ndarray, sizes: np.ndarray) -> list[np.ndarray]:
        """A point around ``x`` for each size, spread wider where the outputs are less sensitive."""
        if not sizes.size:
            return []
        slopes = self._model.jacobian(x) * self._context.response.importance[:, None]
        total = slopes.T @ slopes / self._region.tolerance**2 + self._precision
        total += 1e-12 * np.trace(total) / x.size * np.eye(x.size)
        moves = sizes[:, None] * self._new_directions(np.linalg.cholesky(total), sizes.size)
        # A step ends where the runs do. Runs further down the valley let the next one go on.
        onward = np.linalg.solve(total, self._precision @ (x - self._region.previous))
        ahead = moves[:: c.AHEAD_EVERY]
        ahead += self._context.wide * self._rng.uniform(*c.AHEAD, (len(ahead), 1)) * onward
        return [
            self._allowed_move(x, move * ~self._coordinates.unordered, labels) for move in moves
        ]

    def _new_directions(self, root: np.ndarray, count: int) -> np.ndarray:
        """Moves of unit size for the precision ``root @ root.T``, each nearly at right angles to
        the latest ones. Independent moves would take twice as many runs to try every direction."""
        size, past = len(root), self._region.moves
        recent = np.reshape(past, (-1, size)) @ root
        recent /= np.linalg.norm(recent, axis=1, keepdims=True)
        moves = np.empty((0, size))
        for part in np.array_split(np.arange(count), -(-count // max(size // c.MOVES_AT_ONCE, 1))):
            avoided = np.vstack([recent, moves])[::-1][: past.maxlen]
            stiffness = np.eye(size) + c.AVOIDANCE * avoided.T @ avoided
            new = np.linalg.solve(stiffness, self._rng.normal(size=(size, part.size))).T
            moves = np.vstack([moves, new / np.linalg.norm(new, axis=1, keepdims=True)])
        moves = np.linalg.solve(root.T, np.sqrt(size) * moves.T).T
        past.extend(moves)
        return moves

    def _allowed_move(self, x: np.ndarray, move: np.ndarray, labels: np.ndarray) -> np.ndarray:
        for attempt in self._fallback_moves(move, labels):
            point = self._coordinates.snap(reflected(x + attempt))
            if self._context.allowed(point):
                return point
        return x

    def _fallback_moves(self, move: np.ndarray, labels: np.ndarray) -> Iterator[np.ndarray]:
        """Ever plainer ones: a constraint may forbid a wiggle, but allow a jump or a shift."""
        yield from (move, -move)
        tied = self._coordinates.tied(move, labels)
        if paths := [chain for chain in self._coordinates.chains if chain.ordered]:
            start, stop, _ = paths[self._rng.integers(len(paths))]
            cut, jump = self._rng.integers(start + 1, stop), np.zeros(move.size)
            jump[slice(cut, stop) if self._rng.random() < 0.5 else slice(start, cut)] = move[cut]
            yield from (jump + tied / 4, -jump - tied / 4)
        yield from (tied / 2, -tied / 4, tied / 8, -tied / 16)
