"""A benchmark's problems, and the suites of them that packages register."""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from importlib.metadata import entry_points
from typing import Any

import pandas as pd

from ..errors import ProblemError, must_be, suggest
from ..problem import Problem


@dataclass(frozen=True)
class Case:
    """A problem to compare methods on.

    Attributes:
        problem: A problem, or a function from a seed to one, which gives each seed its own data.
        reference: Samples of the true posterior, as a table with columns named as in
            ``result.posterior``; or a function from the seed to them.
    """

    problem: Problem | Callable[[int], Problem]
    reference: Any = None

    def __post_init__(self) -> None:
        if not isinstance(self.problem, Problem) and not callable(self.problem):
            raise must_be("A problem", "an lfi.Problem, or a function of a seed", self.problem)

    def draw(self, seed: int) -> Problem:
        """The problem that this seed is given."""
        made = self.problem if isinstance(self.problem, Problem) else self.problem(seed)
        if not isinstance(made, Problem):
            raise must_be("What a problem's function returns", "an lfi.Problem", made)
        return made

    def samples(self, seed: int) -> pd.DataFrame | None:
        """The reference for this seed's data."""
        given = self.reference(seed) if callable(self.reference) else self.reference
        return None if given is None else pd.DataFrame(given)


def named_cases(problems: Any) -> dict[str, Case]:
    def case(given: Any) -> Case:
        return given if isinstance(given, Case) else Case(given)

    if isinstance(problems, Mapping):
        cases = {str(name): case(given) for name, given in problems.items()}
    else:
        listed = problems if isinstance(problems, list | tuple) else [problems]
        usual = ["problem"] if len(listed) == 1 else [f"problem {i}" for i in range(len(listed))]
        cases = {
            (given.name if isinstance(given, Problem) else None) or name: case(given)
            for given, name in zip(listed, usual, strict=True)
        }
        problems = listed
    if len(cases) < len(problems):
        raise ProblemError("Two problems have one name. Give them as a dict, with a name each.")
    if not cases:
        raise must_be("problem", "at least one problem", problems)
    return cases


def suite(name: str) -> dict[str, Case]:
    """The problems registered as ``name`` in the ``lfi.suites`` entry points, for :func:`compare`.

    lfi has ``"losses"`` and ``"posteriors"``. ``"losses/wealth"`` is one problem of a suite.
    """
    points, (whole, _, part) = entry_points(group="lfi.suites"), name.partition("/")
    if whole not in points.names:
        raise ProblemError(f"There is no suite {whole!r}. {suggest(whole, sorted(points.names))}")
    cases = named_cases(points[whole].load()())
    if part and part not in cases:
        raise ProblemError(f"The suite {whole!r} has no problem {part!r}. {suggest(part, cases)}")
    return {part: cases[part]} if part else cases
