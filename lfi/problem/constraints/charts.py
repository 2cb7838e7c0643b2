"""Maps from a unit cube onto values that cannot move one by one: shares and ordered values."""

from abc import ABC, abstractmethod

import numpy as np

from ..parameters import Parameter

GAP = 1e-10  # keeps ordered reals apart at the cube's faces, so that "<" holds as well as "<="
MOST_LEVELS = 100_000  # beyond which ties between ordered integers are too rare to count


class Chart(ABC):
    """A map from entries in [0, 1] to the places of some values within their ranges.

    All methods work on the last axis.

    Attributes:
        free: For each entry, the value that it is listed under.
        plain: Which entries are just that value's place.
    """

    def __init__(self, free: np.ndarray) -> None:
        self.free, self.plain = free, np.zeros(len(free), bool)

    @abstractmethod
    def places(self, x: np.ndarray) -> np.ndarray: ...

    @abstractmethod
    def entries(self, places: np.ndarray) -> np.ndarray:
        """The inverse of :meth:`places`."""

    @abstractmethod
    def from_prior(self, quantiles: np.ndarray) -> np.ndarray:
        """Entries whose values follow the prior, if the quantiles are uniform and independent."""

    @abstractmethod
    def to_prior(self, x: np.ndarray) -> np.ndarray:
        """The inverse of :meth:`from_prior`."""

    def nearest(self, places: np.ndarray) -> np.ndarray:
        """Places that are allowed, near to some that may not be."""
        return self.places(self.entries(places))


class Cuts(Chart):
    """Rising cuts of the unit interval: the middle one first, then the middle of each side.

    An entry says where its cut lies between the two around it. Halving keeps the map nearly
    linear, where breaking pieces off one end would crowd the last ones into a corner. If the
    pieces are Dirichlet with these ``weights``, the entries are independent Betas.
    """

    def __init__(self, weights: np.ndarray) -> None:
        super().__init__(np.arange(len(weights) - 1))
        self._below, self._above = np.zeros((2, len(self.free)), int)
        self._rounds = []
        low, high = np.array([0]), np.array([len(weights)])
        while (wide := high - low > 1).any():
            low, high = low[wide], high[wide]
            middle = (low + high) // 2
            self._rounds.append((low, middle, high))
            self._below[middle - 1], self._above[middle - 1] = low, high
            low, high = np.append(low, middle), np.append(middle, high)
        total = np.append(0, np.cumsum(weights))
        self._beta = total[1:-1] - total[self._below], total[self._above] - total[1:-1]

    def _edges(self, x: np.ndarray) -> np.ndarray:
        edges = np.zeros((*x.shape[:-1], x.shape[-1] + 2))
        edges[..., -1], x = 1, x.clip(0, 1)
        for low, middle, high in self._rounds:
            below, above = edges[..., low], edges[..., high]
            edges[..., middle] = np.minimum(below + x[..., middle - 1] * (above - below), above)
        return edges

    def _entries(self, cuts: np.ndarray) -> np.ndarray:
        end = np.zeros((*cuts.shape[:-1], 1))
        edges = np.concatenate([end, cuts, end + 1], axis=-1)
        below = edges[..., self._below]
        room = edges[..., self._above] - below
        return np.divide(cuts - below, room, out=np.full(cuts.shape, 0.5), where=room > 0)

    def from_prior(self, quantiles: np.ndarray) -> np.ndarray:
        from scipy.special import betaincinv

        return np.asarray(betaincinv(*self._beta, quantiles))

    def to_prior(self, x: np.ndarray) -> np.ndarray:
        from scipy.special import betainc

        return np.asarray(betainc(*self._beta, x.clip(0, 1)))


class Simplex(Cuts):
    """Shares, as the pieces between the cuts."""

    def places(self, x: np.ndarray) -> np.ndarray:
        return np.diff(self._edges(x))

    def entries(self, places: np.ndarray) -> np.ndarray:
        return self._entries(np.cumsum(self.nearest(places), axis=-1)[..., :-1])

    def nearest(self, places: np.ndarray) -> np.ndarray:
        places = np.maximum(places, 1e-300)
        return np.asarray(places / places.sum(axis=-1, keepdims=True))


class Rising(Cuts):
    """Ordered reals, as the cuts themselves. Their prior is that of sorted draws."""

    def __init__(self, kind: Parameter, count: int) -> None:
        super().__init__(np.ones(count + 1))
        self._kind, self._gaps, self._room = kind, GAP * np.arange(count), 1 - GAP * (count - 1)

    def places(self, x: np.ndarray) -> np.ndarray:
        return np.asarray(self._edges(x)[..., 1:-1] * self._room + self._gaps)

    def entries(self, places: np.ndarray) -> np.ndarray:
        return self._entries(np.sort((np.sort(places) - self._gaps) / self._room).clip(0, 1))

    def from_prior(self, quantiles: np.ndarray) -> np.ndarray:
        x = super().from_prior(quantiles)
        if self._kind.prior is None:
            return x
        return self._entries(self._kind.prior_to_unit(self._edges(x)[..., 1:-1]))

    def to_prior(self, x: np.ndarray) -> np.ndarray:
        if self._kind.prior is not None:
            x = self._entries(self._kind.unit_to_prior(self._edges(x)[..., 1:-1]))
        return super().to_prior(x)


class _Sequences:
    """Rising sequences of levels, each as likely as the product of its levels' ``weights``.

    A quantile picks each level given the one before. What is left over of it is kept as a
    fraction, so that the map can be undone.
    """

    def __init__(self, weights: np.ndarray, count: int, step: int) -> None:
        self._step, self._tails = step, np.zeros((count, len(weights) + 1))
        ways = np.ones(len(weights))
        for tail in self._tails[::-1]:  # the weight of all ways to go on from each level or above
            tail[:-1] = np.cumsum((np.maximum(weights, 1e-30) * ways)[::-1])[::-1]
            tail /= tail[0]
            ways = tail[step:][: len(weights)]

    def draw(self, quantiles: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        levels, fractions = np.zeros(quantiles.shape, int), np.zeros(quantiles.shape)
        least = np.zeros(quantiles.shape[:-1], int)
        for i, tail in enumerate(self._tails):
            left = (1 - quantiles[..., i].clip(0, 1)) * tail[least]
            reached = np.searchsorted(-tail, -left, "right") - 1
            levels[..., i] = level = np.clip(reached, least, np.count_nonzero(tail) - 1)
            fractions[..., i] = (tail[level] - left) / (tail[level] - tail[level + 1] + 1e-300)
            least = level + self._step
        return levels, fractions.clip(1e-6, 1 - 1e-6)

    def quantiles(self, levels: np.ndarray, fractions: np.ndarray) -> np.ndarray:
        quantiles, least = np.zeros(levels.shape), np.zeros(levels.shape[:-1], int)
        for i, tail in enumerate(self._tails):
            level = np.clip(levels[..., i], least, np.count_nonzero(tail) - 1)
            left = tail[level] - fractions[..., i] * (tail[level] - tail[level + 1])
            quantiles[..., i], least = 1 - left / tail[least], level + self._step
        return quantiles


class RisingLevels(Chart):
    """Ordered integers, each at least ``step`` above the last. Sorted draws would have too few
    ties, so the sequences are counted."""

    def __init__(self, kind: Parameter, count: int, step: int) -> None:
        super().__init__(np.arange(count))
        self._kind, self._first = kind, kind.from_unit(np.zeros(()))
        edges = kind.to_unit(self._first - 0.5 + np.arange((kind.levels or 0) + 1))
        self._search = _Sequences(np.diff(edges), count, step)
        self._prior = _Sequences(np.diff(kind.unit_to_prior(edges)), count, step)

    def places(self, x: np.ndarray) -> np.ndarray:
        return self._kind.to_unit(self._first + self._search.draw(x)[0])

    def entries(self, places: np.ndarray) -> np.ndarray:
        levels = np.sort(self._kind.from_unit(places)) - self._first
        return self._search.quantiles(levels, np.full(levels.shape, 0.5))

    def from_prior(self, quantiles: np.ndarray) -> np.ndarray:
        return self._search.quantiles(*self._prior.draw(quantiles))

    def to_prior(self, x: np.ndarray) -> np.ndarray:
        return self._prior.quantiles(*self._search.draw(x))


def rising(kind: Parameter, count: int, strict: bool = False) -> Chart:
    if kind.levels and kind.levels <= MOST_LEVELS:
        return RisingLevels(kind, count, int(strict))
    return Rising(kind, count)
