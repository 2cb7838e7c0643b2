"""A prediction in total and at each site."""

import contextlib
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from ..data.names import find_name
from ..errors import ProblemError
from ..problem import Problem
from ..problem.expressions import Expression
from ..problem.outputs import Outputs, for_users

MOST_SITES = 1000


class Prediction(Expression):
    """One number of a run; or one for each site, whose sum it then is.

    Text that gives one number is also worked out on each site's own outputs. A function is not,
    since it may hold values of its own for all sites.
    """

    def __init__(self, rule: Any, problem: Problem) -> None:
        super().__init__("Prediction", rule)
        self.sites = problem.space.sites or []
        self._data, self._sources = problem.objective.observed, problem.objective.matcher.sources

    def _each(self, value: Any) -> bool:
        return len(self.sites) > 1 and np.shape(value) == (len(self.sites),)

    def value(self, values: Mapping[str, Any]) -> Any:
        value = super().value(values)
        return np.asarray(value).sum() if self._each(value) else value

    def by_site(self, runs: Sequence[Outputs]) -> np.ndarray | None:
        """Runs × sites, or None if it has no meaning at one site."""
        if not 1 < len(self.sites) <= MOST_SITES:
            return None
        plain, rows = super().value, []
        with contextlib.suppress(ProblemError, TypeError, ValueError):
            for run in runs:
                if not self._each(value := plain(for_users(run))):
                    if not (apart := self._apart(run)):
                        return None
                    value = [
                        plain({**run, **{name: values[place] for name, values in apart.items()}})
                        for place in range(len(self.sites))
                    ]
                rows.append(np.asarray(value, float).reshape(len(self.sites)))
            return np.array(rows)
        return None

    def _apart(self, run: Outputs) -> Outputs:
        """The outputs that the text reads, sites first; none unless all are by site."""
        timeless = {
            find_name(self._sources[n], run) for n in self._data.keyed & self._data.timeless
        }
        apart = {}
        for name in self.names:
            axis = int(name not in timeless)
            if np.shape(run[name])[axis : axis + 1] != (len(self.sites),):
                return {}
            apart[name] = np.moveaxis(run[name], axis, 0)
        return apart
