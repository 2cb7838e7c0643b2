"""Tying values together where a least-squares fit does not need them apart.

The values of one parameter over time (or over clusters) form a *chain*. A partition gives each
value a group, and costs one for each group and one for each change point along an ordered chain.
"""

from collections.abc import Iterator, Sequence
from typing import NamedTuple

import numpy as np


class Chain(NamedTuple):
    """A span of entries: ``ordered`` over time, or not over clusters."""

    start: int
    stop: int
    ordered: bool


class Quadratic(NamedTuple):
    """The sum of squares ``constant − 2·linear·v + v·matrix·v``; ``matrix`` is positive
    definite."""

    matrix: np.ndarray
    linear: np.ndarray
    constant: float


class _Move(NamedTuple):
    squares: float  # after the move
    cost: int  # its change
    members: np.ndarray
    group: int


def indicator(labels: np.ndarray) -> np.ndarray:
    """Entries × groups, with 1 where the entry is in the group."""
    return np.asarray(labels[:, None] == np.arange(labels.max() + 1), float)


def cost(labels: np.ndarray, chains: Sequence[Chain]) -> int:
    """The number of groups and change points."""
    changes = sum(np.count_nonzero(np.diff(labels[c.start : c.stop])) for c in chains if c.ordered)
    return int(np.unique(labels).size + changes)


def simplify(
    fit: Quadratic,
    labels: np.ndarray,
    chains: Sequence[Chain],
    penalty: float,
    most: float = np.inf,
) -> np.ndarray:
    """Merge, split and shift groups to minimise ``log(root sum of squares) + penalty · cost``.

    Whatever the penalty, the result costs at most ``most``, if merging can get it there.
    """
    labels = np.unique(labels, return_inverse=True)[1]
    for _ in range(4 * labels.size):
        state = _State(fit, labels)
        room = most - cost(labels, chains)
        moves = [move for chain in chains for move in state.moves(chain)]
        moves = [move for move in moves if move.cost <= max(room, -1)]
        gains = np.array([0.5 * np.log(state.squares / move.squares) for move in moves])
        costs = np.array([move.cost for move in moves])
        worth = gains - penalty * costs
        if not moves or (room >= 0 and worth.max() <= 1e-4):
            break
        # Dropping the least useful value first keeps the rest free to settle.
        cheap = (costs < 0) & (worth > 1e-4 if room >= 0 else True)
        if room >= 0 and (shifts := (costs <= 0) & (gains > penalty)).any():
            move = moves[int(np.argmax(np.where(shifts, gains, -np.inf)))]
        elif cheap.any():
            move = moves[int(np.argmax(np.where(cheap, gains / np.maximum(-costs, 1), -np.inf)))]
        else:
            move = moves[int(np.argmax(worth))]
        labels = labels.copy()
        labels[move.members] = move.group
        labels = np.unique(labels, return_inverse=True)[1]
    return labels


def score(fit: Quadratic, labels: np.ndarray, chains: Sequence[Chain], penalty: float) -> float:
    """What :func:`simplify` minimises."""
    return float(0.5 * np.log(_State(fit, labels).squares) + penalty * cost(labels, chains))


def from_finest(
    fit: Quadratic, chains: Sequence[Chain], penalty: float, most: float = np.inf
) -> np.ndarray:
    """Start with every step apart, and join neighbours. This finds change points that only work
    together, which no single move of :func:`simplify` reaches."""
    size = fit.linear.size
    covariance = np.linalg.inv(fit.matrix)
    values = covariance @ fit.linear
    squares = max(fit.constant - fit.linear @ values, 1e-12 * fit.constant + 1e-300)
    joints = np.array([i for c in chains if c.ordered for i in range(c.start + 1, c.stop)], int)
    # In terms of the jumps between neighbours, a join sets one jump to zero.
    jumps = values[joints] - values[joints - 1]
    covariance = covariance[joints] - covariance[joints - 1]
    covariance = covariance[:, joints] - covariance[:, joints - 1]
    apart, joined = np.ones(joints.size, bool), []
    least = 1e-12 * np.abs(np.diag(covariance)) + 1e-150
    best, count = np.inf, joints.size
    for done in range(joints.size + 1):
        spent = size - joints.size + 2 * (joints.size - done)
        if spent <= most and (value := 0.5 * np.log(squares) + penalty * spent) < best:
            best, count = value, done
        if done < joints.size:
            variances = np.maximum(np.diag(covariance), least)
            rises = np.where(apart, jumps**2, np.inf) / variances
            i = int(rises.argmin())
            # Rounding can take a nearly singular covariance past what any true one could be.
            limit = apart * np.sqrt(variances * variances[i])
            row = covariance[i].clip(-limit, limit)
            lever = row / variances[i]
            squares, jumps = squares + rises[i], jumps - lever * jumps[i]
            covariance -= np.outer(lever, row)
            apart[i] = False
            joined.append(joints[i])
    starts = np.ones(size, int)
    starts[joined[:count]] = 0
    return starts.cumsum() - 1


class _State:
    """The fit under one partition, from which each move's effect follows in closed form."""

    def __init__(self, fit: Quadratic, labels: np.ndarray) -> None:
        self.fit, self.labels = fit, labels
        members = indicator(labels)
        self.cross = fit.matrix @ members
        self.covariance = np.linalg.inv(members.T @ self.cross)
        self.values = self.covariance @ (fit.linear @ members)
        self.residual = fit.linear - self.cross @ self.values
        self.floor = 1e-12 * fit.constant + 1e-300
        self.squares = max(fit.constant - fit.linear @ self.values[labels], self.floor)

    def moves(self, chain: Chain) -> Iterator[_Move]:
        """The best move of each cost."""
        in_chain = self.labels[chain.start : chain.stop]
        if in_chain.size < 2:
            return
        groups = np.unique(in_chain)
        variances = np.diag(self.covariance)
        apart = variances[:, None] + variances[groups] - 2 * self.covariance[:, groups]
        yield from self._merges(chain, in_chain, groups, np.maximum(apart[groups], 1e-300))
        yield from self._reassignments(chain, in_chain, groups, apart)

    def _merges(
        self, chain: Chain, in_chain: np.ndarray, groups: np.ndarray, apart: np.ndarray
    ) -> Iterator[_Move]:
        borders = np.zeros((groups.size, groups.size), int)
        if chain.ordered:
            local = np.searchsorted(groups, in_chain)
            np.add.at(borders, (local[:-1], local[1:]), 1)
        a, b = np.triu_indices(groups.size, 1)
        after = self.squares + (self.values[groups[a]] - self.values[groups[b]]) ** 2 / apart[a, b]
        for i, change in _best_of_each(after, -1 - borders[a, b] - borders[b, a]):
            yield _Move(after[i], change, np.flatnonzero(self.labels == groups[a[i]]), groups[b[i]])

    def _reassignments(
        self, chain: Chain, in_chain: np.ndarray, groups: np.ndarray, apart: np.ndarray
    ) -> Iterator[_Move]:
        """Give a run of values within one regime to another group, or to a new one."""
        segment = (
            np.cumsum(np.diff(in_chain, prepend=in_chain[0]) != 0)
            if chain.ordered
            else np.arange(in_chain.size)
        )
        first, last = np.nonzero(np.triu(segment[:, None] == segment))
        source = in_chain[first]
        partial = last - first + 1 < np.bincount(in_chain)[source]
        first, last, source = first[partial], last[partial] + 1, source[partial]
        if not first.size:
            return
        where = slice(chain.start, chain.stop)

        def summed(rows: np.ndarray) -> np.ndarray:
            total = np.concatenate([np.zeros_like(rows[:1]), rows.cumsum(axis=0)])
            return np.asarray(total[last] - total[first])

        pull = self.cross[where] @ self.covariance
        free = np.pad(
            (self.fit.matrix[where, where] - pull @ self.cross[where].T).cumsum(0).cumsum(1), (1, 0)
        )
        curvature = np.maximum(
            free[last, last] - 2 * free[first, last] + free[first, first], 1e-300
        )
        offset = summed(self.residual[where]) / curvature
        split = self.squares - offset**2 * curvature
        # Joining another group is that split, and then a merge.
        pulled = summed(pull[:, groups])
        lever = 1 - pulled[np.arange(first.size), np.searchsorted(groups, source)][:, None] + pulled
        gap = self.values[source, None] - self.values[groups] + offset[:, None] * lever
        joined = split[:, None] + gap**2 / (apart[source] + lever**2 / curvature[:, None] + 1e-300)
        joined[source[:, None] == groups] = np.inf
        after = np.maximum(np.column_stack([joined, split]), self.floor)
        targets = np.append(groups, self.labels.max() + 1)
        costs = np.zeros(after.shape, int)
        costs[:, -1] = 1
        if chain.ordered:
            padded = np.pad(in_chain, 1, constant_values=-1)
            for side in (padded[first], padded[last + 1]):
                now = (side != source)[:, None]
                costs += (side >= 0)[:, None] * ((side[:, None] != targets).astype(int) - now)
        for i, change in _best_of_each(after.ravel(), costs.ravel()):
            row, column = divmod(i, targets.size)
            members = chain.start + np.arange(first[row], last[row])
            yield _Move(after[row, column], change, members, targets[column])


def _best_of_each(squares: np.ndarray, costs: np.ndarray) -> Iterator[tuple[int, int]]:
    for change in range(costs.min(initial=0), costs.max(initial=0) + 1):
        among = np.where(costs == change, squares, np.inf)
        if among.size and np.isfinite(among.min()):
            yield int(among.argmin()), change


def segment(path: np.ndarray, resolution: float, penalty: float) -> np.ndarray:
    """Labels for a noisy step function. Differences below ``resolution`` do not count."""
    size = path.size
    fit = Quadratic(np.eye(size), path, path @ path + size * resolution**2)
    chains = [Chain(0, size, True)]
    return simplify(fit, from_finest(fit, chains, penalty), chains, penalty)
