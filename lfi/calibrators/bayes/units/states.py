"""What a result keeps for its hidden states. A site's are smoothed by that site's own series."""

from typing import Any

import numpy as np

from lfi_surrogates.autoregressive.inputs import Basis
from lfi_surrogates.smoothing import Ensemble
from lfi_surrogates.units.sampler import Draws

from ....data.names import name_finder
from ...interface.base import Estimate
from ..states import FEWEST_RUNS, MOST_CELLS, PATHS, hidden_outputs, timed_outputs
from .grouping import SITES
from .learner import Fit, Learner

MOST_RUNS = 200


def add_states(estimate: Estimate, learner: Learner, fit: Fit, draws: Draws) -> None:
    objective, evaluations, rng = learner.task.objective, learner.evaluations, learner.task.rng
    last = objective.fitted([evaluations[-1].replicates[0]])[0]
    observed = set(map(name_finder(tuple(last)), objective.observed.values))
    if not (names := sorted(last.keys() - observed, key=lambda name: (last[name].size, name))):
        return
    about: dict[str, Any] = {"left_out": {}, "seed": int(rng.integers(2**31))}
    estimate.details["states"], weights = (
        about,
        fit.runs[0].weights * [e.lasting for e in evaluations],
    )
    values, series, steps, owners = _points(learner, fit)
    count = min(MOST_RUNS, 2 * MOST_CELLS // values.shape[1], np.count_nonzero(weights))
    if count < FEWEST_RUNS:
        about["left_out"] = dict.fromkeys(names, "the data is too large for the runs to be kept")
        return
    rows = np.sort(np.argsort(-weights, kind="stable")[:count])
    runs = objective.fitted([evaluations[i].replicates[0] for i in rows])
    if not (hidden := hidden_outputs(runs, names, about["left_out"])):
        return
    coordinates, drawn = learner.coordinates, draws.take(np.arange(PATHS) % len(draws.z))
    drawn = drawn._replace(z=coordinates.top.continued(drawn.z))
    unit = [coordinates.layout.encode(evaluations[i].params) for i in rows]
    (static, paths), sites = _parameters(learner, np.vstack([*unit, coordinates.unit(drawn)]))
    mean = np.average(static[:count], 0, weights[rows])
    static = (static - mean) / np.sqrt(
        np.average((static[:count] - mean) ** 2, 0, weights[rows]) + 1e-18
    )
    ensemble = Ensemble(
        weights=weights[rows],
        basis=np.hstack([static.clip(-6, 6), static.clip(-4, 4) ** 2]).astype(np.float32),
        groups=np.repeat([Basis.LINEAR, Basis.QUADRATIC], static.shape[1]),
        paths=paths.astype(np.float32),
        spans=coordinates.top.spans,
        values=values[[*rows, -1]],
        series=series,
        steps=steps,
    )
    about["timed"] = timed_outputs(objective, evaluations[-1].replicates[0], hidden)
    by_site = {"basis": np.tile(sites[0], 2), "paths": sites[1], "values": owners}
    estimate.arrays |= {f"ensemble/{name}": part for name, part in ensemble._asdict().items()}
    estimate.arrays |= {f"owners/{name}": part for name, part in by_site.items()}
    estimate.arrays |= {f"hidden/{name}": hidden[name] for name in last if name in hidden}


def _points(learner: Learner, fit: Fit) -> list[np.ndarray]:
    """The runs' and the data's values, each site's and their mean over all units; and each
    point's series, step and site, or -1."""
    parts = list[tuple[np.ndarray, ...]]()
    for panel, runs, model in zip(learner.panels, fit.runs, fit.members[0], strict=True):
        data, steps = model.block.observed[None, :, : panel.group.steps], panel.model_steps()
        both = [runs.values[:, :, : panel.group.steps], data]
        counts = [np.maximum(np.isfinite(v).sum(axis=1), 1) for v in both]
        columns = [
            (np.vstack([np.nansum(v, 1) / n for v, n in zip(both, counts, strict=True)]), -1)
        ]
        seen = [np.isfinite(data[0]).any(axis=0)]
        for site in range(panel.group.units * (panel.group.kind == SITES)):
            columns.append((np.vstack([v[:, site] for v in both]), site))
            seen.append(np.isfinite(data[0, site]))
        for (values, site), known in zip(columns, seen, strict=True):
            for j in np.flatnonzero(known.any(axis=0)):
                at, series = np.flatnonzero(known[:, j]), values[:, known[:, j], j]
                labels = len(parts), steps[at] if panel.group.timed else -1, site
                series = np.where(np.isnan(series), series[-1], series)
                parts.append((series, *(np.broadcast_to(label, at.shape) for label in labels)))
    return [np.concatenate(part, axis=-1) for part in zip(*parts, strict=True)]


def _parameters(learner: Learner, unit: np.ndarray) -> tuple[list[np.ndarray], list[np.ndarray]]:
    """Sets × static values and sets × paths × spans; and the site of each, or -1. A by-site
    parameter's mean over the sites belongs to all."""
    coordinates, spans = learner.coordinates, int(learner.coordinates.top.spans.max()) + 1
    by_kind = [[np.empty((len(unit), 0, count))] for count in (1, spans)]
    sites = [[np.empty(0, int)], [np.empty(0, int)]]
    for name, where in coordinates.layout.slices.items():
        timed = learner.task.space.parameters[name].by_time
        values: np.ndarray = (
            unit[:, where].reshape(len(unit), spans if timed else 1, -1).swapaxes(1, 2)
        )
        if name in coordinates.local:
            by_kind[timed].append(values)
            values = values.reshape(len(unit), coordinates.sites, -1, values.shape[2])
            sites[timed].append(np.arange(coordinates.sites).repeat(values.shape[2]))
            values = values.mean(axis=1)
        by_kind[timed].append(values)
        sites[timed].append(np.full(values.shape[1], -1))
    static, paths = (np.concatenate(parts, axis=1) for parts in by_kind)
    return [static[..., 0], paths], [np.concatenate(parts) for parts in sites]
