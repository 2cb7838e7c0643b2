"""A calibration's answer, on its way into and out of a store."""

import json
from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pandas as pd

from ..calibrators import Estimate, Evaluation
from ..calibrators.shared.forecast import Forecast
from ..data.timeline import as_labels
from ..errors import must_be
from ..problem import Parameter, Params, Problem
from ..problem.agents import profile_clusters
from ..problem.derived import Derived
from ..problem.individuals import distributions
from ..problem.outputs import Outputs, bands
from ..problem.parameters import parameter_from
from ..problem.parameters.priors import priors_in_words
from ..problem.space import by_cluster
from ..problem.titles import Titles
from . import provenance
from .codec import pack, pack_params, unpack, unpack_params
from .identity import pack_labels
from .runs import unpack_run
from .store import SUPERSEDED, Entry, Store
from .tables import name_bands, name_values, packed, unpacked

FEWEST_FOR_BANDS = 5  # runs of the final check
_HISTORY = ("number", "phase", "seed", "loss", "error", "seconds")


@dataclass(frozen=True)
class Run:
    """One simulator run in full. A failed one has an ``error``, and a traceback if it raised."""

    params: Params
    seed: int
    outputs: Outputs | None
    loss: float | None
    error: str | None
    traceback: str | None


@dataclass
class Derivations:
    """Derived values, and their columns of the posterior and rows of its paths.

    Attributes:
        key: A digest of their rules.
    """

    key: str | None
    kinds: dict[str, Derived]
    best: Outputs = field(default_factory=dict)
    regimes: Outputs = field(default_factory=dict)
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)


def save_derived(store: Store, calibration: int, derived: Derivations) -> None:
    """In the place of any that a finished calibration has."""
    entry = next(entry for entry in store.calibrations() if entry.id == calibration)
    assert entry.summary is not None and entry.arrays is not None
    summary = json.loads(entry.summary)
    arrays = {n: a for n, a in unpack(entry.arrays).items() if not n.startswith("derived/")}
    tables, large = packed(derived.tables, "derived/tables/")
    for group in ("best", "regimes"):
        arrays |= {f"derived/{group}/{name}": a for name, a in getattr(derived, group).items()}
    kinds = {name: kind.describe() for name, kind in derived.kinds.items()}
    summary["details"]["derived"], summary["derived"] = derived.key, [kinds, tables]
    store.finish(calibration, json.dumps(summary), pack(arrays | large, compress=True))


def save_result(
    store: Store,
    calibration: int,
    problem: Problem,
    estimate: Estimate,
    check: Evaluation,
    notes: list[str],
    seconds: float,
    ahead: Forecast,
) -> None:
    objective, (scalars, best) = problem.objective, pack_params(problem.parameters, estimate.best)
    groups = {"best": unpack(best), "fitted": check.outputs, "regimes": estimate.regimes or {}}
    groups |= {"ahead": ahead.paths, "steady": ahead.steady, "more": estimate.arrays}
    arrays = {f"{g}/{n}": np.asarray(a) for g, part in groups.items() for n, a in part.items()}
    tables = dict(estimate.tables)
    if estimate.posterior is not None:
        tables["posterior"] = estimate.posterior
    if "bands" not in tables and len(check.replicates) >= FEWEST_FOR_BANDS:
        tables["bands"] = bands(objective.fitted(check.replicates), problem.space.length("site"))
    if check.replicates and (names := [n for n in objective.individuals if n in objective.slices]):
        rows = {n: [objective.run_rows(n, run) for run in check.replicates] for n in names}
        tables["distributions"] = distributions(objective.observed, rows)
    if estimate.clusters is not None and problem.agents is not None:
        arrays["clusters"] = np.asarray(estimate.clusters)
        tables["cluster_profiles"] = profile_clusters(problem.agents, arrays["clusters"])
    details = estimate.details
    if estimate.posterior is not None:
        details = details | {"priors": priors_in_words(problem.parameters)}
    longest = max(check.replicates, key=lambda run: sum(map(np.size, run.values())), default={})
    steps, times = objective.labels(longest)
    written, large = packed(tables, "tables/")
    summary = {
        "model_time": pack_labels(steps),
        "data_steps": problem.objective.span or None,
        "fitted_time": pack_labels(times),
        "best": scalars,
        "loss": check.loss if check.ok else None,
        "flat_line_loss": problem.objective.flat_line_loss(),
        "n_values": estimate.n_values,
        "notes": notes,
        "seconds": seconds,
        "details": details,
        "tables": written,
    }
    text = json.dumps(summary, default=lambda value: value.tolist())
    store.finish(calibration, text, pack(arrays | large, compress=True))


def read_fields(
    store: Store, calibration: int, parameters: Mapping[str, Parameter] | None
) -> dict[str, Any]:
    """The fields of a result."""
    entries = (entry for parent in (None, SUPERSEDED) for entry in store.calibrations(parent))
    entry = next(entry for entry in entries if entry.id == calibration)
    stored, stage = store.problem(calibration), store.last_stage(calibration)
    assert stored is not None and stage is not None
    about = stored.description
    matching = about.get("matching", {})
    kinds = dict(parameters or {n: parameter_from(p) for n, p in about["parameters"].items()})
    history = _history(store, calibration, kinds)
    titles = Titles(kinds, **about.get("names", {"sites": matching.get("the keys")}))
    if entry.summary:
        fields = _answer(entry, titles)
    else:
        fields = _so_far(store, entry, kinds, history, about)
    if "bands" in fields.get("tables", ()) and matching.get("the keys"):
        keyed = matching.get("keyed", []), matching["the keys"]
        fields["tables"]["bands"] = name_bands(fields["tables"]["bands"], *keyed)
    made = provenance.read(store, entry)
    if entry.summary and (said := provenance.outdated(made.revisions)):
        fields["notes"].append(said)
    return dict(
        method=entry.method,
        seed=int(entry.seed),
        budget=stage.budget,
        settings=made.settings,
        revisions=made.revisions,
        versions=made.versions,
        history=history,
        parameters=kinds,
        observed=unpack(stored.observed),
        samples=about["samples"],
        loss_name=about["loss"],
        name=about["name"],
        time=_time(about["time"]),
        keys=matching.get("the keys"),
        keyed=matching.get("keyed", []),
        timeless=sorted({*matching.get("timeless", []), *matching.get("the individuals", ())}),
        individuals=list(matching.get("the individuals", ())),
        _source=(store, calibration),
        **({"_titles": titles} | fields),
    )


def _time(labels: dict[str, Any] | None) -> pd.Index | None:
    if labels is None:
        return None
    if labels["dates"] and len({text[19:].lstrip(".0123456789") for text in labels["values"]}) > 1:
        return as_labels(labels["values"], labels["name"])[0]  # a zone's offset changes in summer
    kind = pd.DatetimeIndex if labels["dates"] else pd.Index
    return kind(labels["values"], name=labels["name"])


def _history(store: Store, calibration: int, parameters: dict[str, Parameter]) -> pd.DataFrame:
    rows = store.columns(calibration, [*_HISTORY, "scalars"])
    table = pd.DataFrame([row[:-1] for row in rows], columns=list(_HISTORY)).astype({"loss": float})
    values = pd.DataFrame([unpack_params(parameters, row[-1], None) for row in rows])
    values = values.rename(columns={name: f"param_{name}" for name in _HISTORY[1:]})
    return table.drop(columns="number").join(values).set_axis(pd.Index(table["number"], name="run"))


def _answer(entry: Entry, titles: Titles) -> dict[str, Any]:
    assert entry.summary is not None and entry.arrays is not None
    summary, arrays, parameters = json.loads(entry.summary), unpack(entry.arrays), titles.kinds

    def group(prefix: str) -> Outputs:
        return {n.removeprefix(prefix): a for n, a in arrays.items() if n.startswith(prefix)}

    tables = unpacked(summary["tables"], arrays, "tables/")
    if "data_steps" not in summary and "posterior" in tables and "clusters" in arrays:
        for name, kind in parameters.items():  # the first release numbered the columns otherwise
            if kind.varies == "agent":
                numbered = tables["posterior"]
                tables["posterior"] = by_cluster(numbered, name, kind.shape, arrays["clusters"])
    name_values(tables, titles)
    for holder, key in ((summary, "notes"), (summary["details"], "cautions")):
        holder |= {key: list(map(titles.named, holder[key]))} if key in holder else {}
    derived, more = summary.pop("derived", ({}, {}))
    for name, table in unpacked(more, arrays, "derived/tables/").items():
        beside = name == "posterior"
        tables[name] = pd.concat([tables[name], table], axis=int(beside), ignore_index=not beside)
    kinds = {**parameters, **{name: Derived(**about) for name, about in derived.items()}}
    return dict(
        summary,
        derived={n: v if v.ndim else v.item() for n, v in group("derived/best/").items()},
        _titles=replace(titles, kinds=kinds),
        best=unpack_params(parameters, summary["best"], pack(group("best/"))),
        loss=np.nan if summary["loss"] is None else summary["loss"],
        model_time=_time(summary.get("model_time")),
        fitted_time=_time(summary.get("fitted_time")),
        fitted=group("fitted/"),
        tables=tables,
        regimes=group("regimes/") | group("derived/regimes/") or None,
        clusters=arrays.get("clusters"),
        _arrays=group("more/"),
        _forecast=Forecast(group("ahead/"), group("steady/")),
    )


def _so_far(
    store: Store,
    entry: Entry,
    parameters: dict[str, Parameter],
    history: pd.DataFrame,
    about: dict[str, Any],
) -> dict[str, Any]:
    fields: dict[str, Any] = {"best": {}, "loss": np.nan, "fitted": {}, "finished": False}
    fields["notes"] = ["Not finished: this is the luckiest run so far. The same call resumes it."]
    if history["loss"].notna().any():
        run = read_run(store, entry.id, parameters, int(history["loss"].idxmin()))
        fields |= {"best": run.params, "loss": run.loss, "fitted": run.outputs}
        fields["model_time"], time = _time(about.get("model_time")), _time(about["time"])
        steps = [fields["model_time"], *getattr(run.outputs, "times", {}).values()]
        steps = [labels for labels in steps if labels is not None]
        moved = time is not None and not all(t[: len(time)].equals(time) for t in steps)
        if moved or "observe" in about.get("matching", {}):
            fields["fitted"] = {}  # only the problem can put them on the data's rows
    return fields


def read_run(store: Store, calibration: int, parameters: dict[str, Parameter], number: int) -> Run:
    row = next(store.runs(calibration, int(number), int(number) + 1), None)
    if row is None:
        raise must_be("number", "a run in the history", number)
    with store.decoding():
        params = row.params(parameters)
        outputs = unpack_run(row.outputs) if row.outputs else None
    return Run(params, row.seed, outputs, row.loss, row.error, row.traceback)
