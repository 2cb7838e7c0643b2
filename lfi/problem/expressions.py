"""Constraints and predictions, given as functions or as arithmetic in text."""

import ast
import copy
import functools
import itertools
import operator
from collections.abc import Callable, Collection, Iterable, Iterator, Mapping
from typing import Any

import numpy as np

from ..errors import ProblemError, must_be, suggest
from .outputs import Outputs, for_users

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Pow: np.float_power,
    ast.USub: np.negative,
    ast.Not: np.logical_not,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Lt: operator.lt,
    ast.LtE: operator.le,
    ast.Gt: operator.gt,
    ast.GtE: operator.ge,
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
}
_FUNCTIONS: dict[str, Callable[..., Any]] = {
    "abs": np.abs,
    "all": np.all,
    "diff": np.diff,
    "exp": np.exp,
    "log": np.log,
    "max": np.max,
    "mean": np.mean,
    "min": np.min,
    "sqrt": np.sqrt,
    "sum": np.sum,
}


class Watched(dict[str, Any]):
    """Copies of some values, which remember those of them that were read."""

    def __init__(self, values: Mapping[str, Any]) -> None:
        super().__init__(
            {n: v.copy() if isinstance(v, np.ndarray) else v for n, v in values.items()}
        )
        self.read: dict[str, None] = {}

    def __getitem__(self, name: str) -> Any:
        self.read[name] = None
        return super().__getitem__(name)


class Expression:
    """A function of named values, or text that stands for one. ``kind`` names it in errors."""

    def __init__(self, kind: str, rule: str | Callable[[Any], Any]) -> None:
        self.kind, self.rule = kind, rule
        self.label = rule if isinstance(rule, str) else getattr(rule, "__name__", repr(rule))
        if isinstance(rule, str):
            try:
                self._tree = ast.parse(rule.strip(), mode="eval").body
            except (SyntaxError, ValueError) as error:
                cause = getattr(error, "msg", error)
                raise ProblemError(f"{kind} {rule!r} cannot be read: {cause}.") from None
            except (RecursionError, MemoryError):
                raise ProblemError(f"{kind} {rule!r} is nested too deeply to be read.") from None
        elif not callable(rule):
            raise must_be(f"A {kind.lower()}", "a function, or an expression as text", rule)

    @property
    def names(self) -> list[str]:
        """The values that text reads; none for a function."""
        return list(dict.fromkeys(name for name, called in self._all_names() if not called))

    def _all_names(self) -> list[tuple[str, bool]]:
        """Each name in the text, and whether it is called as a function."""
        nodes = [] if callable(self.rule) else list(ast.walk(self._tree))
        called = {node.func for node in nodes if isinstance(node, ast.Call)}
        return [(node.id, node in called) for node in nodes if isinstance(node, ast.Name)]

    def check_names(self, names: Collection[str]) -> None:
        for name, called in self._all_names():
            if name not in (known := _FUNCTIONS if called else names):
                hint = suggest(name, known)
                raise ProblemError(f"{self.kind} {self.label!r} names {name!r}. {hint}")

    def value(self, values: Mapping[str, Any]) -> Any:
        try:
            with np.errstate(all="ignore"):
                return self.rule(values) if callable(self.rule) else _value(self._tree, values)
        except Exception as error:
            self.check_names(values)
            cause = f"{type(error).__name__}: {error}"
            raise ProblemError(f"{self.kind} {self.label!r} raised {cause}") from error

    def numbers(self, runs: Iterable[Outputs]) -> np.ndarray:
        """The one finite number that it gives for each run."""
        values = [self.value(for_users(outputs)) for outputs in runs]
        for value in values:
            numeric = _kind(value) in "biuf" and np.size(value) == 1
            if not (numeric and np.isfinite(value).all()):
                raise must_be(f"{self.kind} {self.label!r}", "one number, and finite", value)
        return np.array([np.asarray(value).item() for value in values], float)


class Clause(Expression):
    """One comparison that a constraint needs to be true.

    Attributes:
        way: 1 if the left side must be the lower, -1 if the right, else 0.
        tolerance: For a linear equality, how far rounding may put its sides apart.
    """

    def __init__(self, label: str, left: ast.expr, test: ast.cmpop, right: ast.expr) -> None:
        super().__init__("Constraint", label)
        self._tree, self.test = ast.Tuple([left, right]), test
        self.way = isinstance(test, ast.Lt | ast.LtE) - isinstance(test, ast.Gt | ast.GtE)
        self.strict = isinstance(test, ast.Lt | ast.Gt)
        self.tolerance: np.ndarray | None = None

    def gap(self, params: Mapping[str, Any]) -> np.ndarray:
        """The left side less the right, flattened; NaN unless they are numbers."""
        try:
            return np.ravel(np.subtract(*self.value(params), dtype=float))
        except (TypeError, ValueError, OverflowError):
            return np.array([np.nan])

    def __call__(self, params: Mapping[str, Any]) -> bool:
        if self.tolerance is not None:
            return bool((np.abs(self.gap(params)) <= self.tolerance).all())
        return bool(np.all(_OPERATORS[type(self.test)](*self.value(params))))


class Constraint(Expression):
    """A rule that is true for allowed parameter sets; for arrays, true at every element.

    Attributes:
        clauses: The comparisons in text that must each hold.
    """

    def __init__(self, rule: str | Callable[[Any], Any], names: Collection[str]) -> None:
        super().__init__("Constraint", rule)
        self.check_names(names)
        self.clauses: list[Clause] = []
        self._rest: list[Constraint] = []
        for node in _conjuncts(self._tree) if isinstance(rule, str) else ():
            if isinstance(node, ast.Compare) and all(type(op) in _OPERATORS for op in node.ops):
                sides = itertools.pairwise([node.left, *node.comparators])
                for (left, right), test in zip(sides, node.ops, strict=True):
                    self.clauses.append(Clause(self.label, left, test, right))
            elif node is not self._tree:
                self._rest.append(part := copy.copy(self))
                part._tree, part.clauses, part._rest = node, [], []

    def __call__(self, params: Mapping[str, Any]) -> bool:
        if any(clause.tolerance is not None for clause in self.clauses):
            return all(c(params) for c in self.clauses) and all(r(params) for r in self._rest)
        return self.exactly(params)

    def exactly(self, params: Mapping[str, Any]) -> bool:
        """Whether it holds with no allowance for rounding."""
        value = self.value(params)
        if _kind(value) != "b":
            raise must_be(f"The result of constraint {self.label!r}", "true or false", value)
        return bool(np.all(value))


def _kind(value: Any) -> str:
    try:
        return np.asarray(value).dtype.kind
    except ValueError:  # arrays of unequal lengths
        return "O"


def _conjuncts(node: ast.expr) -> Iterator[ast.expr]:
    match node:
        case ast.BoolOp(ast.And(), items) | ast.Call(ast.Name("all"), items, []):
            for item in items:
                yield from _conjuncts(item)
        case _:
            yield node


def _value(node: ast.expr, params: Mapping[str, Any]) -> Any:
    """Evaluate arithmetic and comparisons only, so that the text stays data."""
    match node:
        case ast.Constant(value):
            return value
        case ast.Name(name):
            return params[name]
        case ast.Tuple(items):
            return tuple(_value(item, params) for item in items)
        case ast.Slice(lower, upper, step):
            return slice(*(part and _value(part, params) for part in (lower, upper, step)))
        case ast.Subscript(array, index):
            return _value(array, params)[_value(index, params)]
        case ast.Call(ast.Name(name), [argument], []):
            return _FUNCTIONS[name](_value(argument, params))
        case ast.UnaryOp(op, operand) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_value(operand, params))
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            return _OPERATORS[type(op)](_value(left, params), _value(right, params))
        case ast.BoolOp(op, items):
            return functools.reduce(_OPERATORS[type(op)], (_value(i, params) for i in items))
        case ast.Compare(left, ops, rights) if all(type(op) in _OPERATORS for op in ops):
            values = [_value(item, params) for item in (left, *rights)]
            result = np.True_
            for test, a, b in zip(ops, values, values[1:], strict=False):
                result = result & _OPERATORS[type(test)](a, b)
            return result
    raise ValueError(f"{ast.unparse(node)!r} is not arithmetic or a comparison")
