"""Which observations have the same units and steps."""

from dataclasses import dataclass, field

import numpy as np

from ....data.names import element_name
from ....problem.outputs import Outputs
from ...interface.task import Task

SITES, AGENTS, INDIVIDUALS = "sites", "agents", "individuals"
FEWEST_AGENTS, NO_CHANCE, LONG = 30, 1000, 5000  # rows of a list
LAGS, CHANCE = 12, 4.0  # at which a memory is sought, and the standard errors that show one


@dataclass
class Group:
    """Attributes:
    kind: What its units are; empty for a single one, or for an array's plain columns.
    steps: The data's rows, or 1 if it is not ``timed``.
    targets: The observations in it, with how many outputs each has.
    outputs: Their names.
    """

    kind: str
    units: int
    steps: int
    timed: bool
    targets: dict[str, int] = field(default_factory=dict)
    outputs: list[str] = field(default_factory=list)

    @property
    def size(self) -> int:
        return self.units * self.steps * len(self.outputs)

    def arranged(self, arrays: Outputs, steps: int) -> np.ndarray:
        """Units × so many steps × outputs, with NaN where the arrays end sooner."""
        parts = []
        for name, count in self.targets.items():
            values = (
                arrays[name][:steps].reshape(-1, self.units, count)
                if self.timed
                else arrays[name].reshape(1, self.units, count)
            )
            parts.append(
                np.pad(values, ((0, steps - len(values)), (0, 0), (0, 0)), constant_values=np.nan)
            )
        return np.concatenate(parts, axis=2).swapaxes(0, 1)


def groups(task: Task) -> list[Group]:
    objective, grouped = task.objective, dict[object, Group]()
    data, counts = objective.observed, {SITES: len(task.sites or ()), AGENTS: task.space.n_agents}
    for name in objective.slices:
        if rows := objective.individuals.get(name):
            columns = [f"{name}.{column}" for column in rows.columns]
            grouped[name] = Group(INDIVIDUALS, len(rows.values), 1, False, {name: 0}, columns)
            continue
        if name in data.samples:
            grouped[name] = Group(INDIVIDUALS, data.values[name].size, 1, False, {name: 0}, [name])
            continue
        shape, timed = data.values[name].shape, name in data.series
        if timed and name not in data.keyed and _lists_agents(task, data.values[name]):
            timed, counts[AGENTS] = False, shape[0]
        rest = shape[timed:]
        kind = next((k for k, count in counts.items() if count and rest[:1] == (count,)), "")
        kind = SITES if name in data.keyed else kind
        units, each = (rest[0], rest[1:]) if kind else (int(np.prod(rest)), ())
        steps = (data.steps or 1) if timed else 1
        group = grouped.setdefault((kind, units, timed), Group(kind, units, steps, timed))
        group.targets[name] = int(np.prod(each))
        group.outputs += [element_name(name, index) for index in np.ndindex(each)]
    return list(grouped.values())


def _lists_agents(task: Task, values: np.ndarray) -> bool:
    """A list without time labels is no series if it is as long as the agents, or very long; but
    either may be chance, so its values and their sizes must show no memory."""
    agents, count = task.space.n_agents, len(values)
    fits = count == agents and count >= FEWEST_AGENTS if agents else count > LONG
    if (
        not fits
        or values.ndim > 1
        or task.objective.observed.time is not None
        or task.varying("time")
    ):
        return False
    if agents and count > NO_CHANCE:
        return True
    centred = np.nan_to_num(values - np.nanmean(values))
    return all(
        abs(x[lag:] @ x[:-lag]) * np.sqrt(len(x)) <= CHANCE * (x @ x)
        for x in (centred, np.abs(centred) - np.abs(centred).mean())
        for lag in range(1, LAGS + 1)
    )
