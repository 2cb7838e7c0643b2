"""Telling whether a store's runs belong to the problem at hand."""

import itertools
import re
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import astuple
from typing import Any

import numpy as np
import pandas as pd

from ..data.keys import key_text
from ..data.timeline import as_labels
from ..errors import StoreError
from ..problem import Layout, Problem
from ..problem.agents import as_table
from ..problem.outputs import Outputs
from ..problem.parameters import Fixed, Parameter
from ..problem.time.clock import Clock
from . import provenance
from .behaviour import PastRun, Rerun
from .codec import pack, unpack
from .fingerprint import digest
from .recheck import Recheck, kept_runs, loss_of
from .runs import unpack_run
from .store import REUSED, TRIAL, Entry, Row, Store

_BY_ROW = "its runs met the data by row, and their time labels say otherwise"
FIRST_RUNS = 10  # of a store, among which one should show the model's calendar
RESCORED = 20  # stored runs whose losses must come out as before
_COMPARED = ("steps", "loss", "weights", "samples", "summarised")
_MATCHED = (
    *("the clock", "by", "the keys", "observe", "the standard errors", "after_stop"),
    *("the sites", "the individuals", "the sizes"),
)
_OF_ROWS = ("the standard errors", "the sizes", "the individuals")
_DIGESTED = {
    "agents": "the agent table",
    "clusters": "the clusters",
    "constraints": "the constraints",
}


def describe(problem: Problem) -> dict[str, Any]:
    """All that a store keeps of a problem beside its data."""
    objective = problem.objective
    return {
        "name": problem.name,
        "parameters": {name: p.describe() for name, p in problem.parameters.items()},
        "start": {
            name: digest(
                p.value if isinstance(p, Fixed) else p.to_unit(problem.start[name]).round(12)
            )
            for name, p in problem.parameters.items()
        },
        "prior": {name: _prior_digest(p) for name, p in problem.parameters.items()},
        "steps": problem.steps,
        "time": pack_labels(problem.time),
        "matching": _matching(problem),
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


def _prior_digest(kind: Parameter) -> str:
    levels = np.linspace(0.05, 0.95, 19)
    places = [part.prior_to_unit(levels) for part in kind.parts]
    spreads = [] if kind.spread is None else kind.spread.ppf(levels)
    return digest(np.append(places, spreads).round(6))


def pack_labels(time: pd.Index | None) -> dict[str, Any] | None:
    if time is None:
        return None
    values = time.tolist() if time.dtype.kind in "iuf" else time.astype(str).tolist()
    return {"name": time.name, "dates": time.dtype.kind == "M", "values": values}


def _matching(problem: Problem) -> dict[str, Any]:
    """What decides which model value meets which observation; empty where nothing was said."""
    data, clock = problem.objective.observed, problem.clock
    settings = {
        "the clock": [clock.origin, *astuple(clock.span)] if isinstance(clock, Clock) else clock,
        "by": list(data.by) or None,
        "the keys": None if data.keys is None else list(map(key_text, data.keys)),
        "keyed": sorted(data.keyed & data.values.keys()) or None,
        "timeless": sorted(data.timeless) if data.timeless and data.by else None,
        "observe": {name: rule.describe() for name, rule in problem.observe.items()} or None,
        "the standard errors": digest(data.errors) if data.errors else None,
        "the sizes": digest(data.sizes) if data.sizes else None,
        "after_stop": problem.objective.matcher.after_stop,
        "the sites": digest(as_table(problem.sites)) if problem.sites_given else None,
        "the individuals": {
            name: digest([rows.columns, rows.given, rows.values, rows.categories, rows.weights])
            for name, rows in data.individuals.items()
        }
        or None,
    }
    return {key: value for key, value in settings.items() if value is not None}


def calendar_run(store: Store, problem: Problem) -> Outputs | None:
    """A stored run whose time labels would settle the problem."""
    entries = [] if problem.settled else store.calibrations()
    parts = [part for entry in entries for part in store.parts(entry.id, TRIAL, REUSED)]
    for row in itertools.islice(_good_runs(store, [*entries, *parts]), FIRST_RUNS):
        assert row.outputs is not None
        run = unpack_run(row.outputs)
        # The first release stored no labels, so a run without them shows nothing.
        if getattr(run, "times", None) and problem.with_calendar(run).settled:
            return run
    return None


def _probe_constraints(problem: Problem) -> str | None:
    """Constraints are known by their verdicts on fixed points, whatever their code looks like."""
    if not problem.space.constraints:
        return None
    layout = Layout(problem.space)
    points = np.random.RandomState(0).random_sample((300, layout.size))  # a frozen stream
    verdicts = [problem.space.violations(layout.decode(x)) == 0 for x in points]
    # Decoding meets an equality of reals whatever it says, so that is known by its numbers.
    planes = [(m, p.matrix, p.totals) for m, p in problem.space.ties.planes if not p.whole.all()]
    return digest([*verdicts, *planes])


def claim(
    store: Store, problem: Problem, recheck: Recheck, elsewhere: bool, study: Entry | None
) -> None:
    """Make ``problem`` the store's own, or raise an error that names how the two differ.

    Where runs are made ``elsewhere``, stored ones are by default repeated only after an edit. A
    stored ``study`` may have gone where no other run did, so it is its runs that must repeat.
    """
    run, stored, entries = calendar_run(store, problem), store.problem(), store.calibrations()
    shown = problem.with_calendar(run)
    description = describe(shown)
    if stored is not None and entries:
        refuse(store, differences(store, shown, description))
        about, good = stored.description, next(_good_runs(store, entries), None)
        if "matching" not in about and good and not shown.simulator.absent:
            refuse(store, _misalignment(shown, recheck.rerun, good))
        edited = about["simulator"] != description["simulator"]
        if shown.simulator.absent or (elsewhere and not edited and recheck.count is None):
            description["simulator"] = about["simulator"]
        else:
            if study:
                since = edited or provenance.edited_since(store, study)
                _require_repeats(store, shown, [study], recheck, since)
            others = [entry for entry in entries if not (study and entry.id == study.id)]
            if others and (edited or not study):
                _require_repeats(store, shown, others, recheck, edited)
        refuse(store, list(_component_changes(store, shown, about, description, recheck)), False)
    problem.settle(run)
    adopt(store, problem, description)


def _require_repeats(
    store: Store, problem: Problem, entries: Sequence[Entry], recheck: Recheck, edited: bool
) -> None:
    if change := recheck.change(problem, kept_runs(store, (e.id for e in entries)), edited):
        refuse(store, [f"the simulator has changed: {change}"], reusable=False)


def adopt(store: Store, problem: Problem, description: dict[str, Any]) -> None:
    steps = problem.objective.matcher.step_labels(problem.steps or 0)
    description["model_time"] = pack_labels(steps)  # for a result that is not finished
    description["names"] = {"sites": problem.space.sites, "clusters": problem.cluster_names}
    store.set_problem(description, pack(problem.observed), pack(problem.objective.targets))


def differences(store: Store, problem: Problem, description: dict[str, Any]) -> list[str]:
    """How a problem differs from the store's, as far as that shows without a run."""
    stored = store.problem()
    assert stored is not None
    old, was = stored.description, unpack(stored.observed)
    changes = list(_changes(old, description, was, problem.observed))
    good = itertools.islice(_good_runs(store, store.calibrations()), RESCORED)
    if not changes and not all(_scores_alike(problem, row) for row in good):
        legacy = "matching" not in old and problem.objective.matcher.timing.by_label
        return [_BY_ROW if legacy else "the loss function or the summaries give other values"]
    return changes


def beside_the_data(store: Store, new: dict[str, Any], observed: Outputs) -> list[str]:
    """The differences that new and revised rows do not bring."""
    stored = store.problem()
    assert stored is not None
    old, was = stored.description, unpack(stored.observed)
    old = old | {key: new[key] for key in ("steps", "time")}
    old["matching"] = old.get("matching", {}) | {key: new["matching"].get(key) for key in _OF_ROWS}
    if stored.description["steps"] != new["steps"]:  # the start of a path has a value a step
        timed = [name for name, p in new["parameters"].items() if "time" in (p.get("varies") or ())]
        old["start"] = {name: start for name, start in old["start"].items() if name not in timed}
    revised = {name: observed.get(name, values) for name, values in was.items()}
    return list(_changes(old, new, revised, observed))


def refuse(store: Store, changes: Sequence[str], reusable: bool = True) -> None:
    if not changes:
        return
    advice = ", with this one in reuse= to start from its runs." if reusable else "."
    if any(change.startswith("the observed values") for change in changes):
        advice += " For new or revised rows, lfi.update (or lfi update) goes on in this one."
    raise StoreError(
        f"{store} holds another problem: {'; '.join(changes)}. Undo the change, or name another "
        f"store{advice}"
    )


def _misalignment(problem: Problem, rerun: Rerun, row: Row) -> list[str]:
    """Stores once kept no dates of runs. That matters only where a run outlasts the data."""
    assert row.outputs is not None
    objective, outputs = problem.objective, unpack_run(row.outputs)
    dated = problem.time is not None and problem.time.dtype.kind == "M"
    if dated and problem.steps != objective.observed.steps:
        params = row.params(problem.parameters)
        (now,) = rerun(problem, [PastRun(row.number, params, row.seed, outputs)])
        problem = problem.with_calendar(None if isinstance(now, str) else now)
    by_label = problem.objective.matcher.timing.by_label
    return [_BY_ROW] if by_label and not _scores_alike(problem, row) else []


def _good_runs(store: Store, entries: Iterable[Entry]) -> Iterator[Row]:
    for entry in entries:
        yield from (row for row in store.runs(entry.id) if row.error is None)


def _component_changes(
    store: Store,
    problem: Problem,
    before: dict[str, Any],
    after: dict[str, Any],
    recheck: Recheck,
) -> Iterator[str]:
    """Components matter only once they have been run."""
    old, new = before["components"], after["components"]
    parts = [part for entry in store.calibrations() for part in store.parts(entry.id, *old)]
    if not any(_good_runs(store, parts)):
        return
    yield from _added_or_removed("component", old, new)
    for name in sorted(old.keys() & new.keys()):
        runs = kept_runs(store, (part.id for part in parts if part.method == name))
        edited = old[name]["simulator"] != new[name]["simulator"]
        if {"matching": {}} | old[name] | {"simulator": ""} != new[name] | {"simulator": ""}:
            yield f"the parameters, data or loss of component {name!r} have changed"
        elif recheck.change(problem.components[name], runs, edited):
            yield f"the model of component {name!r} has changed"


def _changes(old: dict[str, Any], new: dict[str, Any], was: Outputs, now: Outputs) -> Iterator[str]:
    yield from _added_or_removed("parameter", old["parameters"], new["parameters"])
    resized = old["steps"] != new["steps"] or old["agents"] != new["agents"]
    for name, after in new["parameters"].items():
        before = old["parameters"].get(name, after)
        before, after = {"path": "steps"} | before, {"path": "steps"} | after
        for key in before.keys() & after.keys():
            if before[key] != after[key]:
                yield f"{key} of parameter {name!r} was {before[key]} and is now {after[key]}"
        moved = old["start"].get(name) not in (None, new["start"][name])
        if before == after and moved and not resized:
            what = "value" if after["kind"] == "Fixed" else "start"
            yield f"the {what} of parameter {name!r} has changed"
        if before == after and old["prior"].get(name) not in (None, new["prior"][name]):
            yield f"the prior of parameter {name!r} has changed"
    yield from _added_or_removed("observed", was, now)
    for name in was.keys() & now.keys():
        if not np.array_equal(was[name], now[name], equal_nan=True):
            yield f"the observed values of {name!r} have changed"
    before, after = _unpadded(old.get("matching", {})), _unpadded(new["matching"])
    for key in _MATCHED:
        # Saying how short runs go on changes nothing unless their losses do.
        if before.get(key) != after.get(key) and (key != "after_stop" or key in before):
            yield f"{key} changed"
    if "matching" in old and _values(old["time"]) != _values(new["time"]):
        yield "the data's time labels changed"
    for key in _COMPARED:
        if old[key] != new[key] and (key != "weights" or was.keys() == now.keys()):
            yield f"{key} was {old[key]} and is now {new[key]}"
    yield from (f"{words} changed" for key, words in _DIGESTED.items() if old[key] != new[key])


def _values(labels: dict[str, Any] | None) -> list[Any] | None:
    """Stores once kept weeks such as 202540 as numbers."""
    if labels and not labels["dates"] and np.asarray(labels["values"]).dtype.kind in "if":
        labels = pack_labels(as_labels(labels["values"], labels["name"])[0])
    return None if labels is None else labels["values"]


def _unpadded(matching: dict[str, Any]) -> dict[str, Any]:
    """Stores once kept a code such as 01 as the number 1."""
    keys = [re.sub(r"\b0+(?=\d)", "", key) for key in matching.get("the keys", ())]
    return matching | {"the keys": keys}


def _added_or_removed(kind: str, old: dict[str, Any], new: dict[str, Any]) -> Iterator[str]:
    yield from (f"{kind} {name!r} is new" for name in new if name not in old)
    yield from (f"{kind} {name!r} is gone" for name in old if name not in new)


def _scores_alike(problem: Problem, row: Row) -> bool:
    assert row.outputs is not None and row.loss is not None
    loss = loss_of(problem, unpack_run(row.outputs))
    return loss is not None and bool(np.isclose(loss, row.loss, rtol=1e-9, atol=0))
