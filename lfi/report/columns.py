"""Which column of a posterior each step, site or agent has, and whole parameter sets from them."""

from typing import Any

import numpy as np
import pandas as pd

from ..errors import ProblemError
from ..problem import Choice, Parameter, Params
from ..problem.parameters import Fixed, spell
from ..problem.space import group_means, relabel
from ..record import Record


def reported(result: Record) -> dict[str, tuple[Parameter, Any]]:
    """Each parameter and derived value: its kind, and what it is at the best fit."""
    return {n: (result._titles.kinds[n], v) for n, v in (result.best | result.derived).items()}


class Columns:
    """Those of one parameter or derived value. ``steps`` labels its steps, if not its regimes do.

    Attributes:
        labels: For each axis that it varies by, the group of every place on it.
        shape: The groups on those axes, and then its own shape.
        titles: The columns, in row-major order.
    """

    def __init__(self, result: Record, name: str, steps: Any = None) -> None:
        self.name, self.kind = name, result._titles.kinds[name]
        best = result.best[name] if name in result.best else result.derived[name]
        self.labels = []
        for place, axis in enumerate(self.kind.axes):
            labels = np.arange(best.shape[place]) * (axis == "site")
            if axis == "agent" and result.clusters is not None:
                labels = np.unique(result.clusters, return_inverse=True)[1]
            elif axis == "time" and steps is not None:
                labels = np.asarray(steps)
            elif axis == "time" and (regimes := (result.regimes or {}).get(name)) is not None:
                labels = relabel(regimes)
            self.labels.append(labels)
        self.shape = (*(int(labels.max()) + 1 for labels in self.labels), *self.kind.shape)
        self.titles = result._titles.of(name, self.shape)

    def expand(self, values: Any) -> Any:
        """A value for each group, as one for each step, site or agent."""
        return values[np.ix_(*self.labels)] if self.labels else values

    def first(self, values: Any) -> list[Any]:
        """For each column, the value of its first member."""
        if not self.shape:
            return [values]
        firsts = [np.unique(labels, return_index=True)[1] for labels in self.labels]
        return list(values[np.ix_(*firsts)].flat)

    def means(self, values: np.ndarray) -> np.ndarray:
        """For each column, the mean of its members."""
        for axis, labels in enumerate(self.labels):
            if len(labels) > self.shape[axis]:
                values = group_means(values.swapaxes(0, axis), labels).swapaxes(0, axis)
        return values.ravel()

    def read(self, table: pd.DataFrame) -> np.ndarray | None:
        """Samples × ``shape``; a choice as its position. None for a value that was held."""
        if not set(self.titles) <= set(table):
            return None
        values = table[self.titles].to_numpy()
        if isinstance(self.kind, Choice):
            texts = [o if isinstance(o, str) else spell(o).strip("'") for o in self.kind.options]
            if len(set(texts)) < len(texts):
                raise ProblemError(
                    f"Two options of {self.name!r} are written alike, so the posterior cannot tell "
                    "them apart. Give each a name of its own."
                )
            values = np.array([texts.index(str(value)) for value in values.flat])
        return np.asarray(values.reshape(len(table), *self.shape))


class ParameterSets:
    """At most ``most`` samples of a posterior as parameter sets; or else the one best fit.

    With ``whole``, each has change points of its own where the method gives such draws.

    Attributes:
        values: What :meth:`Columns.read` gives for each parameter that was sampled.
    """

    def __init__(self, result: Record, most: int | None = None, whole: bool = True) -> None:
        whole &= "draws" in result.tables
        table = result.tables["draws"] if whole else result.posterior
        table = pd.DataFrame(index=[0]) if table is None else table
        self.count = min(len(table), most or len(table))
        table = table.iloc[np.linspace(0, len(table) - 1, self.count).astype(int)]
        self._columns = {
            name: Columns(result, name, result.details["spans"] if whole else None)
            for name, kind in result.parameters.items()
            if not isinstance(kind, Fixed)
        }
        read = {name: columns.read(table) for name, columns in self._columns.items()}
        self.values = {name: values for name, values in read.items() if values is not None}

    def params(self, row: int, kinds: dict[str, Parameter]) -> Params:
        """Those of ``kinds`` that were sampled, whose choices they turn into options."""
        drawn = {}
        for name in self.values.keys() & kinds.keys():
            value, kind = self._columns[name].expand(self.values[name][row]), kinds[name]
            drawn[name] = kind.pick(value) if isinstance(kind, Choice) else value
        return drawn
