"""Telling whether a store's runs belong to the problem at hand."""

import itertools
from collections.abc import Callable, Iterable, Iterator
from typing import Any

import numpy as np

from ..errors import StoreError, warn
from ..problem import Layout, Params, Problem
from ..problem.agents import as_table
from ..problem.outputs import BadOutput, Outputs
from .codec import pack, unpack, unpack_params
from .fingerprint import digest
from .store import Entry, Row, Store

Rerun = Callable[[Problem, Params, int], Outputs | None]  # None for a run that fails

_COMPARED = ("steps", "loss", "weights", "samples", "summarised")
_DIGESTED = {
    "agents": "the agent table",
    "clusters": "the clusters",
    "constraints": "the constraints",
}


def describe(problem: Problem) -> dict[str, Any]:
    """All that a store keeps of a problem beside its data."""
    objective, time = problem.objective, problem.time
    labels = None
    if time is not None:
        values = time.tolist() if time.dtype.kind in "iuf" else time.astype(str).tolist()
        labels = {"name": time.name, "dates": time.dtype.kind == "M", "values": values}
    return {
        "name": problem.name,
        "parameters": {name: p.describe() for name, p in problem.parameters.items()},
        "start": {
            name: digest(p.to_unit(problem.start[name]).round(12))
            for name, p in problem.parameters.items()
        },
        "prior": {
            name: digest(p.prior_to_unit(np.linspace(0.05, 0.95, 19)).round(6))
            for name, p in problem.parameters.items()
        },
        "steps": problem.steps,
        "time": labels,
        "loss": "custom" if callable(problem.loss) else problem.loss,
        "weights": objective.output_weights,
        "samples": sorted(objective.observed.samples),
        "summarised": objective.summaries is not None,
        "agents": None if problem.agents is None else digest(as_table(problem.agents)),
        "clusters": None if problem.clusters is None else digest(problem.clusters),
        "constraints": _probe_constraints(problem),
        "simulator": digest(problem.simulate),
        "components": {
            name: describe(part) | {"observed": digest(part.observed)}
            for name, part in problem.components.items()
        },
    }


def _probe_constraints(problem: Problem) -> str | None:
    """Constraints are known by their verdicts on fixed points, whatever their code looks like."""
    if not problem.space.constraints:
        return None
    layout = Layout(problem.space)
    points = np.random.RandomState(0).random_sample((300, layout.size))  # a frozen stream
    return digest([problem.space.violations(layout.decode(x)) == 0 for x in points])


def claim(store: Store, problem: Problem, rerun: Rerun) -> None:
    """Make ``problem`` the store's own, or raise an error that names how the two differ."""
    store.drop_fruitless()
    description, stored = describe(problem), store.problem()
    good = list(itertools.islice(_good_runs(store, store.calibrations()), 20))
    if stored is not None and store.calibrations():
        changes = list(_changes(stored[0], description, unpack(stored[1]), problem.observed))
        if not changes and not all(_scores_alike(problem, row) for row in good):
            changes.append("the loss function or the summaries give other values")
        if not changes and good and stored[0]["simulator"] != description["simulator"]:
            best = min(good, key=lambda row: row.loss or 0.0)
            if not _repeats(problem, rerun, best):
                changes.append(
                    f"the simulator has changed, and no longer repeats run {best.number}"
                )
            else:
                warn(
                    "The simulator's code has changed. It still repeats a stored run, so the "
                    "store is reused; if its behaviour changed elsewhere, use a new store."
                )
        changes += _component_changes(
            store, problem, stored[0]["components"], description["components"], rerun
        )
        if changes:
            raise StoreError(
                f"{store} holds another problem: {'; '.join(changes)}. Undo the change, or name "
                "another store."
            )
    store.set_problem(description, pack(problem.observed), pack(problem.objective.targets))


def _good_runs(store: Store, entries: Iterable[Entry]) -> Iterator[Row]:
    for entry in entries:
        yield from (row for row in store.runs(entry.id) if row.error is None)


def _component_changes(
    store: Store,
    problem: Problem,
    old: dict[str, Any],
    new: dict[str, Any],
    rerun: Rerun,
) -> Iterator[str]:
    """Components matter only once they have been run."""
    parts = [part for entry in store.calibrations() for part in store.calibrations(entry.id)]
    runs = {
        name: next(_good_runs(store, (p for p in parts if p.method == name)), None) for name in old
    }
    if not any(runs.values()):
        return
    yield from _added_or_removed("component", old, new)
    for name in old.keys() & new.keys():
        part, row = problem.components[name], runs[name]
        if old[name] | {"simulator": ""} != new[name] | {"simulator": ""}:
            yield f"the parameters, data or loss of component {name!r} have changed"
        elif row and old[name] != new[name] and not _repeats(part, rerun, row):
            yield f"the model of component {name!r} has changed"


def _changes(old: dict[str, Any], new: dict[str, Any], was: Outputs, now: Outputs) -> Iterator[str]:
    yield from _added_or_removed("parameter", old["parameters"], new["parameters"])
    resized = old["steps"] != new["steps"] or old["agents"] != new["agents"]
    for name, after in new["parameters"].items():
        before = old["parameters"].get(name, after)
        for key in before.keys() & after.keys():
            if before[key] != after[key]:
                yield f"{key} of parameter {name!r} was {before[key]} and is now {after[key]}"
        if (
            before == after
            and not resized
            and old["start"].get(name) not in (None, new["start"][name])
        ):
            yield f"the start of parameter {name!r} has changed"
        if before == after and old["prior"].get(name) not in (None, new["prior"][name]):
            yield f"the prior of parameter {name!r} has changed"
    yield from _added_or_removed("observed", was, now)
    for name in was.keys() & now.keys():
        if not np.array_equal(was[name], now[name], equal_nan=True):
            yield f"the observed values of {name!r} have changed"
    for key in _COMPARED:
        if old[key] != new[key] and (key != "weights" or was.keys() == now.keys()):
            yield f"{key} was {old[key]} and is now {new[key]}"
    yield from (f"{words} changed" for key, words in _DIGESTED.items() if old[key] != new[key])


def _added_or_removed(kind: str, old: dict[str, Any], new: dict[str, Any]) -> Iterator[str]:
    yield from (f"{kind} {name!r} is new" for name in new if name not in old)
    yield from (f"{kind} {name!r} is gone" for name in old if name not in new)


def _scores_alike(problem: Problem, row: Row) -> bool:
    assert row.outputs is not None and row.loss is not None
    try:
        loss = problem.objective.score_run(unpack(row.outputs)).loss
    except BadOutput:
        return False
    return bool(np.isclose(loss, row.loss, rtol=1e-9, atol=0))


def _repeats(problem: Problem, rerun: Rerun, row: Row) -> bool:
    assert row.outputs is not None
    params = unpack_params(problem.parameters, row.scalars, row.arrays)
    now = rerun(problem, params, row.seed) or {}
    return all(
        name in now and now[name].shape == was.shape and np.allclose(now[name], was, 1e-9, 0, True)
        for name, was in unpack(row.outputs).items()
    )
