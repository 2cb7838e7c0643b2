"""Finding the constraints that chance would never meet: equalities and long orders."""

import ast
import itertools
from collections.abc import Iterator, Mapping, Sequence
from functools import cached_property
from typing import NamedTuple

import numpy as np

from ...errors import ProblemError
from ..expressions import Clause, Constraint
from ..parameters import Choice, Fixed, Parameter, Params, Shares
from .planes import TINY, Plane

Member = tuple[str, int]  # a parameter, and a position among its flattened values
SHORTEST_CHAIN = 4  # fewer values fall into order by chance often enough
MOST_TIED = 2000
FEW_DRAWS, DRAWS, MANY_DRAWS = 20, 200, 2000  # random parameter sets that a constraint is tried on


class Chain(NamedTuple):
    """Values of one kind that must rise."""

    members: list[Member]
    strict: bool


class Ties:
    """What the constraints say of the values that neither vary nor are choices.

    Attributes:
        planes: Each set of values that equalities link, with the plane that they lie on.
    """

    def __init__(
        self, kinds: Mapping[str, Parameter], start: Params, constraints: Sequence[Constraint]
    ) -> None:
        self._kinds, self._start, self._constraints = kinds, start, constraints
        self._fitted = [name for name, kind in kinds.items() if not isinstance(kind, Fixed)]
        self._static = [
            n for n in self._fitted if not (kinds[n].varies or isinstance(kinds[n], Choice))
        ]
        self.planes = list(self._planes())

    def _members(self, names: Sequence[str]) -> list[Member]:
        return [(name, i) for name in names for i in range(np.size(self._start[name]))]

    def _drawn(self, count: int = DRAWS, reach: float = 1.0) -> Iterator[Params]:
        """Random sets, ``reach`` of the way from the start. What varies is constant in each."""
        rng = np.random.default_rng(0)
        for _ in range(count):
            params = dict(self._start)
            for name in self._fitted:
                kind = self._kinds[name]
                start, drawn = kind.to_unit(params[name]), kind.arranged(rng.random(kind.shape))
                params[name] = kind.from_unit(start + reach * (drawn - start))
            yield params

    def _linear(self, clause: Clause) -> tuple[list[Member], np.ndarray, np.ndarray] | None:
        """The members, matrix and totals of a clause that is linear in static values."""
        names = [name for name in self._fitted if name in clause.names]
        if not names or set(names) - set(self._static):
            return None
        if sum(np.size(self._start[name]) for name in names) > MOST_TIED:
            return None
        members = self._members(names)
        zero = self._start | {name: np.zeros(self._kinds[name].shape) for name in names}
        ends = np.array([self._kinds[name].part(i).ends for name, i in members], float)
        sizes = 2.0 ** np.ceil(np.log2(np.abs(ends).max(axis=1)))  # exact to divide by
        trials = np.random.default_rng(0).uniform(ends[:, 0], ends[:, 1], (FEW_DRAWS, len(ends)))
        points = 0 * sizes, *np.diag(sizes), *trials, *ends.T
        try:
            gaps = np.array([clause.gap(with_values(zero, members, point)) for point in points])
        except ProblemError:  # as for an index that is a parameter
            return None
        if not np.isfinite(gaps).all():
            return None
        matrix, totals = (gaps[1 : len(members) + 1] - gaps[0]).T / sizes, -gaps[0]
        errors = np.vstack([trials, ends.T]) @ matrix.T - totals - gaps[len(members) + 1 :]
        linear = (np.abs(errors) <= TINY * np.abs(matrix) @ sizes).all()
        return (members, matrix, totals) if linear else None

    def _equations(self) -> Iterator[tuple[dict[Member, float], float, str]]:
        for constraint in self._constraints:
            for clause in (c for c in constraint.clauses if isinstance(c.test, ast.Eq)):
                if (form := self._linear(clause)) is None:
                    self._refuse_if_exact(clause, constraint.label)
                    continue
                members, matrix, totals = form
                spans = [np.ptp(self._kinds[name].part(i).ends) for name, i in members]
                clause.tolerance = TINY * np.abs(matrix * spans).max(axis=1)
                discrete = any(self._kinds[name].levels for name, _ in members)
                if all(map(clause, self._drawn(FEW_DRAWS))) and not discrete:
                    continue  # it always holds, as that shares sum to 1
                for row, total in zip(matrix, totals, strict=True):
                    if terms := {m: c for m, c in zip(members, row, strict=True) if c}:
                        yield terms, total, repr(constraint.label)

    def _refuse_if_exact(self, clause: Clause, label: str) -> None:
        names = [name for name in self._fitted if name in clause.names]
        if all(self._kinds[name].levels for name in names) or any(map(clause, self._drawn())):
            return
        varying = [name for name in names if self._kinds[name].varies]
        cause = f"{varying[0]!r} varies" if varying else "this one is not"
        raise ProblemError(
            f"Constraint {label!r} cannot be searched. An equality must be linear in at most "
            f"{MOST_TIED:,} reals and integers that do not vary, and {cause}. "
            "Leave one of its values out of the parameters, and work it out from the others in "
            "the simulator. For values that sum to 1, use lfi.Shares, which may vary."
        )

    def _planes(self) -> Iterator[tuple[list[Member], Plane]]:
        equations = list(self._equations())
        for name in dict.fromkeys(name for terms, _, _ in equations for name, _ in terms):
            if isinstance(kind := self._kinds[name], Shares):
                for row in np.arange(np.prod(kind.shape)).reshape(-1, kind.n).tolist():
                    equations.append(({(name, i): 1.0 for i in row}, 1.0, f"sum({name}) == 1"))
        linked: list[set[Member]] = []
        for terms, _, _ in equations:
            joined = set(terms).union(*(group for group in linked if group & terms.keys()))
            linked = [group for group in linked if not group & joined] + [joined]
        for group in linked:
            members = sorted(group, key=lambda m: (self._static.index(m[0]), m[1]))
            binding = [equation for equation in equations if group & equation[0].keys()]
            plane = Plane(
                [self._kinds[name].part(i) for name, i in members],
                np.array([[terms.get(m, 0.0) for m in members] for terms, _, _ in binding]),
                np.array([total for _, total, _ in binding]),
                " and ".join(dict.fromkeys(label for _, _, label in binding)),
            )
            if plane.centre is None:
                raise ProblemError(f"No values within the bounds meet {plane.label}.")
            yield members, plane

    @cached_property
    def on_planes(self) -> set[str]:
        return {name for members, _ in self.planes for name, _ in members}

    @cached_property
    def chains(self) -> list[Chain]:
        """The orders that the constraints ask for, among values that nothing else ties."""
        chains: list[Chain] = []
        taken = {member for members, _ in self.planes for member in members}
        for chain in itertools.chain(self._written_chains(), self._tried_chains()):
            kinds = [self._kinds[name] for name, _ in chain.members]
            fits = not chain.strict or len(kinds) <= (kinds[0].levels or np.inf)
            if fits and len(kinds) >= SHORTEST_CHAIN and taken.isdisjoint(chain.members):
                chains.append(chain)
                taken.update(chain.members)
        return chains

    def _alike(self, first: str, second: str) -> bool:
        """Whether two parameters have one range, scale and prior, and no ties of their own."""
        a, b = self._kinds[first], self._kinds[second]
        grid = np.linspace(0.05, 0.95, 7)
        plain = not (a.tied or b.tied) and len(a.parts) == len(b.parts) == 1
        return (
            plain
            and (a.levels, a.ends) == (b.levels, b.ends)
            and np.array_equal(a.from_unit(grid), b.from_unit(grid))
            and np.array_equal(a.prior_to_unit(grid), b.prior_to_unit(grid))
        )

    def _written_chains(self) -> Iterator[Chain]:
        above: dict[Member, tuple[Member, bool]] = {}
        for clause in (c for rule in self._constraints for c in rule.clauses):
            if not clause.way or (form := self._linear(clause)) is None:
                continue
            for row, total in zip(clause.way * form[1], clause.way * form[2], strict=True):
                lower, upper = form[0][row.argmax()], form[0][row.argmin()]
                pair = np.count_nonzero(row) == 2 and np.isclose(row.max(), -row.min(), 1e-12, 0)
                if pair and total <= 0 and self._alike(lower[0], upper[0]):
                    above.setdefault(lower, (upper, total < 0 or clause.strict))
        uppers = {upper for upper, _ in above.values()}
        for first in (member for member in above if member not in uppers):
            members, strict = [first], True
            while (link := above.get(members[-1])) and link[0] not in members:
                members, strict = [*members, link[0]], strict and link[1]
            yield Chain(members, strict)

    def _tried_chains(self) -> Iterator[Chain]:
        """A function cannot be read, so the likely orders are tried on it."""
        scalars = [name for name in self._static if not self._kinds[name].shape]
        lists = [[name] for name in self._static if len(self._kinds[name].shape) == 1]
        for name in scalars if any(not rule.clauses for rule in self._constraints) else ():
            if not any(name in names for names in lists):
                lists.append([other for other in scalars if self._alike(name, other)])
        for rule, names in itertools.product(self._constraints, lists):
            members = self._members(names)
            unread = not any(clause.way and self._linear(clause) for clause in rule.clauses)
            if unread and SHORTEST_CHAIN <= len(members) <= MOST_TIED:
                ranks = np.argsort(values_of(self._start, members), kind="stable")
                for order in (members, members[::-1], [members[i] for i in ranks]):
                    if self._alike(names[0], names[0]) and self._needs_order(rule, order):
                        yield Chain(order, False)
                        break

    def _needs_order(self, rule: Constraint, members: list[Member]) -> bool:
        """Whether sorted values can meet the rule, and no others were seen to."""
        met = [self._start] if rule(self._start) else []
        for params in self._drawn():
            values = values_of(params, members)
            if (np.diff(values) < 0).any() and rule(params):
                return False
            ordered = with_values(params, members, np.sort(values))
            if len(met) < FEW_DRAWS and rule(ordered):
                met.append(ordered)
        swapped = set()
        for params in met:
            values = values_of(params, members)
            for i in np.flatnonzero(np.diff(values)):
                pair = members[i : i + 2]
                if values[i] > values[i + 1] or rule(with_values(params, pair, values[[i + 1, i]])):
                    return False
                swapped.add(i)
        return len(swapped) == len(members) - 1

    def refuse_hidden_equalities(self) -> None:
        """A search would find the start and nothing else, and give that as the fit."""
        real = any(not self._kinds[name].levels for name in self._fitted)
        for rule in (r for r in self._constraints if real and callable(r.rule)):
            near_start = self._drawn(reach=1e-3)
            trials = itertools.chain(self._drawn(), near_start, self._drawn(MANY_DRAWS))
            if rule(self._start) and not any(rule(self._in_order(params)) for params in trials):
                raise ProblemError(
                    f"Constraint {rule.label!r} holds at the start values, but at no point that "
                    "was tried near them or elsewhere, so there is nothing to search. Write an "
                    "equality as text, such as 'sum(s) == 1', and an order as 'a <= b <= c'."
                )

    def _in_order(self, params: Params) -> Params:
        for members, plane in self.planes:
            params = with_values(params, members, plane.projected(values_of(params, members)))
        for members, _ in self.chains:
            params = with_values(params, members, np.sort(values_of(params, members)))
        return params


def values_of(params: Params, members: Sequence[Member]) -> np.ndarray:
    return np.array([np.ravel(params[name])[i] for name, i in members], float)


def with_values(params: Params, members: Sequence[Member], values: np.ndarray) -> Params:
    arrays = {name: np.array(params[name]) for name in dict(members)}
    for (name, i), value in zip(members, values, strict=True):
        arrays[name].flat[i] = round(value) if arrays[name].dtype.kind == "i" else value
    return params | {name: a if a.ndim else a.item() for name, a in arrays.items()}
