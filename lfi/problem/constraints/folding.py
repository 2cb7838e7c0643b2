"""From a search's entries to the place of every value in its range, and back."""

import math
from collections.abc import Callable, Iterator, Mapping
from typing import Any, NamedTuple

import numpy as np

from ..parameters import Parameter, Params, Shares
from .charts import Chart, Simplex, rising
from .ties import Ties, values_of


class _Block(NamedTuple):
    """A chart, and a row for each set of values that it serves."""

    chart: Chart
    values: np.ndarray
    entries: np.ndarray
    whole: bool


class Folding:
    """A *place* is a value's position in its range, and an *entry* a coordinate of the search;
    both lie in [0, 1]. Tied values go through their chart. Any other value's entry is its place.

    Attributes:
        values: Each parameter's part of the ``count`` places.
        slices: Its part of the ``size`` entries.
        plain: Which entries are just a value's place.
    """

    def __init__(
        self,
        kinds: Mapping[str, Parameter],
        shapes: Mapping[str, tuple[int, ...]],
        ties: Ties,
        held: Params,
        by_value: bool,
    ) -> None:
        self._kinds, self._by_value = kinds, by_value
        self.values, self.count = _slices({n: math.prod(shape) for n, shape in shapes.items()})
        charts = [*self._of_kinds(ties), *self._of_constraints(ties, held)]
        self._kept, whole = np.ones(self.count, bool), np.zeros(self.count, bool)
        for chart, values in () if by_value else charts:
            self._kept[values] = False
            self._kept[values[:, chart.free]] = True
        for name, where in self.values.items():
            whole[where] = bool(kinds[name].levels)
        widths = {name: int(self._kept[where].sum()) for name, where in self.values.items()}
        self.slices, self.size = _slices(widths)
        entry = np.cumsum(self._kept) - 1
        self._blocks = [_Block(c, v, entry[v[:, c.free]], whole[v].all()) for c, v in charts]
        self.plain = np.ones(self.size, bool)
        for block in () if by_value else self._blocks:
            self.plain[block.entries] = block.chart.plain

    def _of_kinds(self, ties: Ties) -> Iterator[tuple[Chart, np.ndarray]]:
        for name, where in self.values.items():
            if (kind := self._kinds[name]).tied and name not in ties.on_planes:
                count = kind.shape[-1]
                shares = isinstance(kind, Shares) and Simplex(kind.concentrations)
                rows = np.arange(where.start, where.stop).reshape(-1, count)
                yield shares or rising(kind, count), rows

    def _of_constraints(self, ties: Ties, held: Params) -> Iterator[tuple[Chart, np.ndarray]]:
        # A store knows a constraint by the points that it turns down in a layout by value, so
        # there those that chance can meet are left to chance.
        for members, plane in ties.planes:
            known = np.array([name not in self.values for name, _ in members])
            if not known.all() and not (self._by_value and plane.whole.all()):
                part = plane.given(known, values_of(held, members)) if known.any() else plane
                row = [self.values[name].start + i for name, i in members if name in self.values]
                yield part.chart, np.array([row])
        for members, strict in () if self._by_value else ties.chains:
            if all(name in self.values for name, _ in members):
                row = [self.values[name].start + i for name, i in members]
                yield rising(self._kinds[members[0][0]], len(row), strict), np.array([row])

    def places(self, x: np.ndarray) -> np.ndarray:
        if not self._blocks:
            return x
        places = np.empty((*x.shape[:-1], self.count))
        places[..., self._kept] = x[..., : self.size]
        for chart, values, entries, _ in self._blocks:
            places[..., values] = (
                chart.nearest(x[..., values]) if self._by_value else chart.places(x[..., entries])
            )
        return places

    def entries(self, places: np.ndarray) -> np.ndarray:
        x = places[..., self._kept]
        for chart, values, entries, _ in () if self._by_value else self._blocks:
            x[..., entries] = chart.entries(places[..., values])
        return x

    def snapped(self, x: np.ndarray, one_by_one: np.ndarray) -> np.ndarray:
        """``one_by_one``, with the entries of tied values snapped together, from ``x``."""
        for chart, _, entries, whole in () if self._by_value else self._blocks:
            block = np.where(chart.plain, one_by_one[..., entries], x[..., entries])
            one_by_one[..., entries] = chart.entries(chart.places(block)) if whole else block
        return one_by_one

    def each(self, x: np.ndarray, function: Callable[[Parameter, np.ndarray], Any]) -> np.ndarray:
        """Entries mapped by ``function(kind, places)``, called with all places of a parameter."""
        places = np.full((*x.shape[:-1], self.count), 0.5)
        places[..., self._kept] = x[..., : self.size]
        for name, where in self.values.items():
            places[..., where] = function(self._kinds[name], places[..., where])
        return np.concatenate([places[..., self._kept], x[..., self.size :]], axis=-1)

    def through(self, of_kind: str, of_chart: str, x: np.ndarray) -> np.ndarray:
        """Entries after a map of their kind or, where they are tied, of their chart."""
        assert not (self._by_value and self._blocks), "a prior needs a search's layout"
        mapped = self.each(x, lambda kind, places: getattr(kind, of_kind)(places))
        for chart, _, entries, _ in self._blocks:
            mapped[..., entries] = getattr(chart, of_chart)(x[..., entries])
        return mapped


def _slices(widths: Mapping[str, int]) -> tuple[dict[str, slice], int]:
    slices, total = {}, 0
    for name, width in widths.items():
        slices[name] = slice(total, total := total + width)
    return slices, total
