"""Values that linear equalities tie together, and the charts of the plane that they lie on."""

import itertools
from abc import abstractmethod
from collections.abc import Sequence
from functools import cached_property

import numpy as np

from ...errors import MethodError
from ..parameters import Integer, Parameter, Shares
from .charts import MOST_LEVELS, Chart, RisingLevels, Simplex
from .tilt import CELLS, Tilt

TINY = 1e-9


class Plane:
    """The values ``v`` of these kinds, within their ranges, with ``matrix @ v == totals``."""

    def __init__(
        self, kinds: Sequence[Parameter], matrix: np.ndarray, totals: np.ndarray, label: str
    ) -> None:
        self.kinds, self.matrix, self.totals, self.label = kinds, matrix, totals, label
        self.low, self.high = np.array([kind.ends for kind in kinds], float).T
        self.span = self.high - self.low
        self.whole = np.array([bool(kind.levels) for kind in kinds])
        self.flat = np.array([kind.flat for kind in kinds])
        # The same equations for each value's share of its range, which are well scaled.
        size = np.abs(matrix * self.span).max(axis=1).clip(1e-300)
        self.rows = matrix * self.span / size[:, None]
        self.sums = (totals - matrix @ self.low) / size

    def each(self, method: str, array: np.ndarray) -> np.ndarray:
        """One of the kinds' maps, such as ``"to_unit"``, applied along the last axis."""
        mapped, first = np.empty(array.shape), 0
        for kind, run in itertools.groupby(self.kinds):
            where = slice(first, first := first + len(list(run)))
            mapped[..., where] = getattr(kind, method)(array[..., where])
        return mapped

    @property
    def freedom(self) -> int:
        return len(self.kinds) - int(np.linalg.matrix_rank(self.rows, TINY))

    def holds(self, values: np.ndarray) -> np.ndarray:
        error = np.abs((values - self.low) / self.span @ self.rows.T - self.sums)
        return np.asarray((error < TINY).all(axis=-1))

    def given(self, known: np.ndarray, values: np.ndarray) -> "Plane":
        """The plane of the other values, when those marked ``known`` are as in ``values``."""
        kinds = list(itertools.compress(self.kinds, ~known))
        totals = self.totals - self.matrix[:, known] @ values[known]
        return Plane(kinds, self.matrix[:, ~known], totals, self.label)

    @cached_property
    def centre(self) -> np.ndarray | None:
        """Values on the plane that are farthest from their bounds; None if there are none."""
        from scipy.optimize import milp

        count, scale = len(self.kinds), np.where(self.whole, self.span, 1)
        margin, eye = np.ones((count, 1)), np.diag(1 / scale)
        solution = milp(
            np.append(np.zeros(count), -1),
            integrality=np.append(self.whole, 0),
            constraints=[
                (np.pad(self.rows / scale, ((0, 0), (0, 1))), self.sums, self.sums),
                (np.hstack([eye, -margin]), 0, np.inf),
                (np.hstack([eye, margin]), -np.inf, 1),
            ],
            options={"mip_rel_gap": 0.2},
        )
        if solution.x is None:
            return None
        values = self.low + solution.x[:-1] / scale * self.span
        return np.where(self.whole, np.rint(values), values).clip(self.low, self.high)

    def reach(self, index: int) -> np.ndarray:
        """The least and the most that one value can be."""
        from scipy.optimize import linprog

        aim = np.eye(len(self.kinds))[index]
        ends = [linprog(way * aim, None, None, self.rows, self.sums, (0, 1)).x for way in (1, -1)]
        shares = [default if x is None else x[index] for default, x in enumerate(ends)]
        return np.asarray(self.low[index] + np.clip(shares, 0, 1) * self.span[index])

    def projected(self, values: np.ndarray) -> np.ndarray:
        """The nearest point of the plane, drawn towards the centre until it is within bounds."""
        shares = (values - self.low) / self.span
        shares = shares - (shares @ self.rows.T - self.sums) @ np.linalg.pinv(self.rows).T
        if self.centre is not None:
            centre = (self.centre - self.low) / self.span
            room = np.where(shares > centre, 1 - centre, centre) + TINY / 1000
            over = (np.abs(shares - centre) / room).max(axis=-1, keepdims=True)
            shares = centre + (shares - centre) / np.maximum(over, 1)
        return np.asarray(self.low + shares.clip(0, 1) * self.span)

    def near(self, values: np.ndarray) -> np.ndarray:
        """Values on the plane, with integers whole: the projected ones, or else the centre."""
        for guess in (values, self.centre):
            assert guess is not None
            nearest = self.each("from_unit", self.chart.nearest(self.each("to_unit", guess)))
            if self.holds(nearest):
                break
        return nearest

    @cached_property
    def chart(self) -> "PlaneChart":
        """Of the charts that suit, the one with most of its cube within the bounds."""
        charts: list[PlaneChart] = [Solved(self)]
        if len(charts[0].free) == len(self.kinds) - 1 > 0 and self.flat.all():
            charts = [c for way in (1, -1) if (c := Corner.of(self, way))] + charts
        if len(charts) == 1:
            return charts[0]
        quantiles = np.random.default_rng(0).random((500, len(self.kinds) - 1))
        return max(charts, key=lambda c: self.holds(c.values(c.from_prior(quantiles))).sum())


class PlaneChart(Chart):
    """A value that would leave its range stops at the bound. That breaks the equality, so the
    point is not run, and the prior on the rest of the plane stays right."""

    def __init__(self, plane: Plane, free: np.ndarray) -> None:
        super().__init__(free)
        self.plane = plane

    @abstractmethod
    def _unbounded(self, x: np.ndarray) -> np.ndarray: ...

    def values(self, x: np.ndarray) -> np.ndarray:
        plane, values = self.plane, self._unbounded(x.clip(0, 1))
        return np.where(plane.whole, np.rint(values), values).clip(plane.low, plane.high)

    def places(self, x: np.ndarray) -> np.ndarray:
        return self.plane.each("to_unit", self.values(x))

    def nearest(self, places: np.ndarray) -> np.ndarray:
        plane = self.plane
        on_plane = plane.projected(plane.each("from_unit", places))
        return super().nearest(plane.each("to_unit", on_plane))


class Corner(PlaneChart):
    """One equality, as shares of what is left when every value is at one end of its range."""

    def __init__(self, plane: Plane, corner: np.ndarray, moves: np.ndarray) -> None:
        count = len(corner)
        super().__init__(plane, np.arange(count - 1))
        self._corner, self._moves = corner, moves
        self._total = round(abs(moves[0])) if plane.whole.all() else 0
        self._inner = (  # whole numbers have running totals that never fall
            RisingLevels(Integer(0, self._total), count - 1, 0)
            if self._total
            else Simplex(np.ones(count))
        )

    @classmethod
    def of(cls, plane: Plane, way: int) -> "Corner | None":
        main = np.abs(plane.rows).sum(axis=1).argmax()
        row, total = way * plane.matrix[main], way * plane.totals[main]
        corner = np.asarray(np.where(row > 0, plane.low, plane.high), float)
        if not row.all() or (left := total - row @ corner) <= 0:
            return None
        sizes = np.abs(moves := left / row)
        even = plane.whole.all() and np.allclose(sizes, round(sizes[0]), 0, TINY)
        suits = (even and sizes[0] < MOST_LEVELS) or not plane.whole.any()
        return cls(plane, corner, moves) if suits else None

    def _unbounded(self, x: np.ndarray) -> np.ndarray:
        shares = self._inner.places(x)
        if self._total:
            shares = np.diff((shares * (self._total + 1) - 0.5) / self._total, prepend=0, append=1)
        return np.asarray(self._corner + shares * self._moves)

    def entries(self, places: np.ndarray) -> np.ndarray:
        shares = (self.plane.each("from_unit", places) - self._corner) / self._moves
        if self._total:
            shares = (np.cumsum(shares, axis=-1)[..., :-1] * self._total + 0.5) / (self._total + 1)
        return self._inner.entries(shares)

    def from_prior(self, quantiles: np.ndarray) -> np.ndarray:
        return self._inner.from_prior(quantiles)

    def to_prior(self, x: np.ndarray) -> np.ndarray:
        return self._inner.to_prior(x)


class Solved(PlaneChart):
    """Some values are searched as far as the plane reaches, and the others are solved for."""

    def __init__(self, plane: Plane) -> None:
        self._solved = _to_solve_for(plane)
        super().__init__(plane, np.setdiff1d(np.arange(len(plane.kinds)), self._solved))
        self._inverse = np.linalg.pinv(plane.rows[:, self._solved])
        self.plain = plane.whole[self.free]
        ends = np.array([np.zeros(len(plane.kinds)), np.ones(len(plane.kinds))])
        for index in self.free[~self.plain]:
            ends[:, index] = plane.kinds[index].to_unit(plane.reach(index))
        self._first, self._width = ends[0, self.free], np.diff(ends, axis=0)[0, self.free] + 1e-300
        self._chances = plane.each("unit_to_prior", ends)[:, self.free]

    def _on_free(self, method: str, array: np.ndarray) -> np.ndarray:
        full = np.full((*array.shape[:-1], len(self.plane.kinds)), 0.5)
        full[..., self.free] = array
        return self.plane.each(method, full)

    def _unbounded(self, x: np.ndarray) -> np.ndarray:
        plane, solved = self.plane, self._solved
        values = self._on_free("from_unit", self._first + x * self._width)
        shares = ((values - plane.low) / plane.span)[..., self.free]
        shares = (plane.sums - shares @ plane.rows[:, self.free].T) @ self._inverse.T
        values[..., solved] = plane.low[solved] + shares * plane.span[solved]
        return values

    def entries(self, places: np.ndarray) -> np.ndarray:
        return np.asarray((places[..., self.free] - self._first) / self._width).clip(0, 1)

    def from_prior(self, quantiles: np.ndarray) -> np.ndarray:
        return self._by_marginal_priors(self._tilt.draw(quantiles) if self._tilt else quantiles)

    def to_prior(self, x: np.ndarray) -> np.ndarray:
        first, last = self._chances
        chances = self._on_free("unit_to_prior", self._first + x * self._width)[..., self.free]
        quantiles = np.asarray((chances - first) / (last - first + 1e-300))
        return self._tilt.quantiles(quantiles) if self._tilt else quantiles

    def _by_marginal_priors(self, quantiles: np.ndarray) -> np.ndarray:
        first, last = self._chances
        return self.entries(self._on_free("prior_to_unit", first + quantiles * (last - first)))

    @cached_property
    def _tilt(self) -> Tilt | None:
        """What the priors of the values that are solved for add to those of the others."""
        plane = self.plane
        if not len(self.free) or plane.flat[self._solved].all():
            return None
        dirichlet = any(isinstance(kind, Shares) and not kind.flat for kind in plane.kinds)
        fits = len(self.free) in CELLS and not dirichlet
        if fits and (tilt := Tilt(self._density, len(self.free))).fine:
            return tilt
        raise MethodError(
            f"No posterior can be drawn under {plane.label} with these priors. For each equality, "
            "give one of its values a flat prior, with neither prior= nor log=True. Or leave that "
            "value out of the parameters, and work it out from the others in the simulator."
        )

    def _density(self, quantiles: np.ndarray) -> np.ndarray:
        values = self.values(self._by_marginal_priors(quantiles))
        density = np.ones(values.shape[:-1])
        for i in self._solved:
            kind, ends = self.plane.kinds[i], np.add.outer([-0.5, 0.5], 0 * density)
            ends = values[..., i] + ends * (1 if kind.levels else 1e-6 * self.plane.span[i])
            ends = ends if kind.levels else ends.clip(*kind.ends)
            below, above = kind.unit_to_prior(kind.to_unit(ends))
            density *= (above - below) / (ends[1] - ends[0])
        return density


def _to_solve_for(plane: Plane) -> np.ndarray:
    """A value for each independent equality: real if possible, then with a flat prior, so that
    the others' priors are all there is, then wide, so that it seldom leaves its range."""
    width = np.abs(plane.rows).max(axis=0)
    quartiles = plane.each("prior_to_unit", np.outer([0.25, 0.75], np.ones(len(width))))
    spread = width * np.diff(plane.each("from_unit", quartiles), axis=0)[0] / plane.span
    fineness = np.where(plane.whole, np.abs(plane.matrix).max(axis=0), 0)
    chosen: list[int] = []
    for index in np.lexsort((-spread, fineness, ~plane.flat, plane.whole)):
        columns = plane.rows[:, [*chosen, index]] / width[[*chosen, index]].clip(1e-300)
        if np.linalg.matrix_rank(columns, TINY) > len(chosen):
            chosen.append(index)
    return np.array(chosen, int)
