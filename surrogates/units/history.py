"""What a unit's step may know: its own past, its other outputs, and the other units' values."""

import copy
from collections.abc import Mapping, Sequence

import numpy as np

from .blocks import Block, Column

MEMORIES = (0.4, 0.15, 0.0)  # the weights that moving averages give to the newest value, at least
POOLS = (0.4, 0.05, 0.012)  # the same for averages of the plain values, which a hidden pool follows
LAGS = 3
TIME_BUMPS = 5
MOST_NAMED = 12  # units up to which each has an indicator
WAVE_GROWTH = 1.5  # of the groups of units that see the same step of all groups before them

Features = tuple[list[np.ndarray], list[np.ndarray]]


def waves(units: int) -> np.ndarray:
    """The first unit of each unit's wave."""
    firsts = np.unique(np.append(0, WAVE_GROWTH ** np.arange(60)).astype(int))
    return np.asarray(firsts[np.searchsorted(firsts, np.arange(units), "right") - 1])


class Reader:
    """Goes through some histories of a block, a step at a time. Its arrays are histories × units
    × outputs, and a gap leaves them as they were.

    Args:
        neighbours: For an output, units × units: the weights of those that act on each.
    """

    def __init__(
        self,
        block: Block,
        columns: Sequence[Column],
        neighbours: Mapping[int, np.ndarray],
        shape: tuple[int, ...],
    ) -> None:
        self._block, self._columns, self._neighbours, self.step = block, columns, neighbours, 0
        self._timed = block.observed.shape[1] > 1
        whole = (*shape, len(columns)) if self._timed else (1, 1, len(columns))
        self._lags, self._means = np.zeros((LAGS, *whole)), np.zeros((len(MEMORIES), *whole))
        self._tallies = np.zeros((5 + len(POOLS), *whole))

    def repeated(self, count: int) -> "Reader":
        """``count`` histories that go on from this one."""
        other = copy.copy(self)
        for name in ("_lags", "_means", "_tallies"):
            setattr(other, name, getattr(self, name).repeat(count, axis=1))
        return other

    def advance(self, now: np.ndarray) -> None:
        self.step += 1
        if not self._timed:
            return
        (count, gap, total, _, rough, *levels), seen = self._tallies, ~np.isnan(now)
        g = np.stack([column(now[..., j]) for j, column in enumerate(self._columns)], axis=-1)
        older = np.where(count > 0, self._lags[:-1], g)
        shares = np.maximum(np.reshape(MEMORIES, (-1, 1, 1, 1)), 1 / (count + 1))
        jump = np.abs(g - older[0]) - rough
        tallies = [count + 1, 0 * gap, total + now, now]
        tallies += [rough + jump * np.maximum(MEMORIES[1], 1 / np.maximum(count, 1))]
        tallies += [
            level + (now - level) * np.maximum(memory, shares[-1])
            for level, memory in zip(levels, POOLS, strict=True)
        ]
        gap += 1
        self._tallies = np.where(seen, tallies, self._tallies)
        self._means = np.where(seen, self._means + shares * (g - self._means), self._means)
        self._lags = np.where(seen, [g, *older], self._lags)

    def read(self, j: int, now: np.ndarray, rows: np.ndarray | slice) -> tuple[np.ndarray, int]:
        """Histories × units × features of output ``j``, and how many of those lead. Of the values
        ``now`` they depend only on earlier outputs, and on earlier waves of units."""
        now, block = now[rows], self._block
        rows = rows if self._timed else slice(None)
        parts = [self._past(j, rows) if self._timed else ([], []), self._companions(j, now, rows)]
        if block.matched:
            parts.append(self._known(rows, j))
            if now.shape[1] > 1:
                parts.append(self._others(j, now[..., j], rows))
        leading = [feature for part in parts for feature in part[0]]
        every = [*leading, *(feature for part in parts for feature in part[1])]
        features = np.empty((len(every), *now.shape[:2]), np.float32)
        for i, feature in enumerate(every):
            features[i] = feature
        return np.moveaxis(features, 0, -1), len(leading)

    def _past(self, j: int, rows: np.ndarray | slice) -> Features:
        column, lags, means = (
            self._columns[j],
            self._lags[..., j][:, rows],
            self._means[..., j][:, rows],
        )
        count, gap, total, raw, rough, *levels = self._tallies[..., j][:, rows]
        place = self.step / max(self._block.observed.shape[1] - 1, 1)
        leading = [lags[0], means[-1] - lags[0], count == 0, 1 / (count + 1), np.array(place)]
        rest = [lags[0] - lags[1], lags[1] - lags[2], *(means[:-1] - lags[0]), np.log1p(gap)]
        rest += [(column(level) - means[0]) * (count > 0) for level in levels]
        rest += [np.log(rough + 0.01), raw == 0]
        rest += [column(total / np.maximum(count, 1)) * place, np.arcsinh(column(total))]
        bumps = np.exp(-((place * (TIME_BUMPS - 1) - np.arange(TIME_BUMPS)) ** 2) / 1.3)
        return leading, [*rest, *bumps]

    def _companions(self, j: int, now: np.ndarray, rows: np.ndarray | slice) -> Features:
        leading, rest = [], []
        for k, column in enumerate(self._columns):
            last = self._lags[0, ..., k][rows]
            if k < j and k in self._block.categorical:
                leading += [now[..., k] == value for value in column.atoms[1:]]
            elif k < j:
                leading.append(np.where(np.isnan(now[..., k]), last, column(now[..., k])))
                rest += [now[..., k] == value for value in column.atoms[:2]]
            if k < j:
                rest.append(np.isnan(now[..., k]))
            if k != j and self._timed:
                (leading if k > j else rest).append(last)
                rest += [self._means[0, ..., k][rows], self._means[-1, ..., k][rows]]
        return leading, rest

    def _known(self, rows: np.ndarray | slice, j: int) -> Features:
        known, first = self._block.known.T, self._tallies[0, ..., j][rows] == 0
        named = np.eye(known.shape[1] * (known.shape[1] <= MOST_NAMED))
        leading = list(known)
        if (exposures := self._block.exposures) is not None:
            now, before = (exposures[:, max(self.step - lag, 0), j] for lag in (0, 1))
            leading[:0] = now, now - before
        return leading, [*(column * first for column in known if self._timed), *named]

    def _others(self, j: int, now: np.ndarray, rows: np.ndarray | slice) -> Features:
        column, lags, means = (
            self._columns[j],
            self._lags[..., j][:, rows],
            self._means[..., j][:, rows],
        )
        count, _, _, raw, rough, *_ = self._tallies[..., j][:, rows]
        # Smoother units say more of a common shock.
        weights = np.broadcast_to((rough + rough.mean(1, keepdims=True) + 1e-9) ** -2, now.shape)
        weights = weights / weights.mean(1, keepdims=True)

        def mean(values: np.ndarray, by: np.ndarray | float = 1.0) -> np.ndarray:
            by = by * (count > 0)
            return np.asarray((values * by).sum(1) / np.maximum(by.sum(1), 1e-9))[:, None]

        def earlier(values: np.ndarray) -> np.ndarray:
            sums = np.nan_to_num(values * weights).cumsum(1)
            return np.pad(sums, ((0, 0), (1, 0)))[:, waves(now.shape[1])]

        g = column(now)
        before = earlier(~np.isnan(g))
        shocks = [earlier(g - usual) / (before + 1) for usual in (means[-1], lags[0])]
        unknown = 1 / (before + 1)  # about the share of a common shock that is still to be seen
        rest = [*shocks, *(shock * unknown for shock in shocks)]
        if not self._timed:
            return [unknown], rest
        leading = [mean(lags[0]), unknown]
        rest += [mean(means[-1]) * unknown, (means[-1] - mean(means[-1])) * unknown]
        rest += [column(mean(raw)), mean(means[-1]), mean(lags[0] - means[0], weights)]
        rest += [mean(lags[i] - lags[i + 1], weights) for i in range(LAGS - 1)]
        if (near := self._neighbours.get(j)) is not None:
            strength = near.sum(axis=1)
            shares = near.T / np.maximum(strength, 1e-12)
            leading.insert(0, np.where(strength > 0, lags[0] @ shares, lags[0]))
            rest += [column(raw @ shares) * (strength > 0), (lags[0] - lags[1]) @ shares, strength]
        return leading, rest
