"""The posterior where the data is of many units: sites, matched agents, or individuals."""

import math

from ....errors import MethodError
from ...interface.task import Task
from ..settings import FEWEST_RUNS, RUNS_A_VALUE
from .grouping import SITES, groups

MANY_UNITS = 30  # from which sites or agents with no values of their own share a step model
MOST_SITES, MOST_CELLS, MOST_OUTPUTS = 5000, 1_000_000, 24
MOST_SHARED, MOST_LOCAL = 100, 30  # values; a path counts as three


def has_units(task: Task) -> bool:
    objective = task.objective
    if task.varying("site") or objective.individuals.keys() & objective.slices.keys():
        return True
    if objective.summaries is not None or not (grouped := groups(task)):
        return False
    samples = all(name in objective.observed.samples for name in objective.slices)
    return samples or any(group.kind and group.units >= MANY_UNITS for group in grouped)


def shared_values(task: Task) -> int:
    kinds, counts = task.space.parameters, task.count_values(3)
    by_site = {name: counts[name] // len(task.sites or ()) for name in task.varying("site")}
    return sum(counts.values()) + sum(
        count + math.prod(kinds[name].shape) - counts[name] for name, count in by_site.items()
    )


def runs_needed(task: Task) -> int:
    return max(FEWEST_RUNS * 3 // 5, RUNS_A_VALUE * shared_values(task))


def check(task: Task, method: str) -> None:
    if fault := _fault(task):
        raise MethodError(f"{method!r} {fault}")


def _fault(task: Task) -> str | None:
    kinds, by_site, objective = task.space.parameters, task.varying("site"), task.objective
    if objective.summaries is not None:
        return "fits by-site parameters to the data itself. Leave summaries= out, or name a loss."
    grouped = groups(task)
    for name in by_site:
        kind = kinds[name]
        if not any(group.kind == SITES for group in grouped):
            return (
                f"fits {name!r} by site only to an output with a column for each key of by=; a "
                "table of individuals will not do. Give one, or make it an array with names=."
            )
        if kind.tied or name in task.space.ties.on_planes:
            return f"cannot fit {name!r} by site, as its values are tied together. Name a loss."
        if kind.by_time and not kind.pooled:
            return f"pools the sites' paths of {name!r}. Leave pooled=False out, or name a loss."
    local = sum(
        math.prod(kinds[name].shape) * (1 + 9 * (kinds[name].path == "walk")) for name in by_site
    )
    sizes = [
        ("sites", len(task.sites or ()) * bool(by_site), MOST_SITES),
        ("values for each site (a walk counts as ten)", local, MOST_LOCAL),
        ("shared values", shared_values(task), MOST_SHARED),
        ("outputs and columns", sum(len(group.outputs) for group in grouped), MOST_OUTPUTS),
        ("observed values", sum(group.size for group in grouped), MOST_CELLS),
    ]
    for words, count, most in sizes:
        if count > most:
            return f"takes at most {most:,} {words}, and there are {count:,}. Fit fewer."
    return None
