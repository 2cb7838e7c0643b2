"""What a result keeps, so that its hidden states can be worked out when they are asked for."""

from typing import Any

import numpy as np

from lfi_surrogates.autoregressive.likelihood import Likelihood
from lfi_surrogates.smoothing import Ensemble, closeness

from ...data.names import name_finder
from ...problem.objective import Objective
from ...problem.outputs import Outputs
from ..interface.base import Estimate
from .learner import Learner

PATHS = 500
FEWEST_RUNS, MOST_RUNS, RUN_CELLS = 20, 400, 60_000  # that are kept; runs × steps
ENOUGH_RUNS = 60  # that are kept however long they are
MOST_CELLS = 1_000_000  # runs × their values, observed or not
MOST_VALUES = 10_000  # of one run's unobserved outputs, the smallest outputs first
LEAST_SOUND = 0.9  # the share of the runs in which an output must have its usual shape


def add_states(
    estimate: Estimate,
    learner: Learner,
    likelihood: Likelihood,
    z: np.ndarray,
    rng: np.random.Generator,
) -> None:
    """``z`` are the posterior's samples."""
    archive, transform, training = learner.archive, learner.transform, likelihood.training
    objective, learnt = (
        archive.data.objective,
        [archive.evaluations[i] for i in np.flatnonzero(learner.weights)],
    )
    size = archive.data.observed.size
    whole = np.flatnonzero(
        training.known[:, :size].all(axis=1) & np.array([e.lasting for e in learnt])
    )
    last = objective.fitted([learnt[whole[-1] if whole.size else -1].replicates[0]])[0]
    observed = set(map(name_finder(tuple(last)), objective.observed.values))
    if not (names := sorted(last.keys() - observed, key=lambda name: (last[name].size, name))):
        return
    about: dict[str, Any] = {"left_out": {}, "seed": int(rng.integers(2**31))}
    estimate.details["states"] = about
    if len(whole) < FEWEST_RUNS:
        about["left_out"] = dict.fromkeys(names, f"fewer than {FEWEST_RUNS} whole runs are near")
        return
    seen = [(s, s.columns < size) for s in likelihood.series]
    both = np.vstack([training.past[whole], likelihood.cleaned])
    values = np.vstack([series.values(both, at) for series, at in seen]).T
    series = np.concatenate([np.full(at.sum(), i) for i, (_, at) in enumerate(seen)])
    weights = training.weights[whole] * closeness(values, series)
    cells = size + min(sum(last[name].size for name in names), MOST_VALUES)
    most = min(RUN_CELLS // max(len(transform.spans), 1), MOST_CELLS // cells)
    most = int(np.clip(most, ENOUGH_RUNS, MOST_RUNS))
    rows = np.sort(np.argsort(-weights, kind="stable")[:most])
    runs = objective.fitted([learnt[i].replicates[0] for i in whole[rows]])
    hidden = hidden_outputs(runs, names, about["left_out"])
    if not hidden:
        return
    drawn = z[np.linspace(0, len(z) - 1, PATHS).astype(int), : transform.size]
    for path in transform.paths.values():  # with the changes that may yet come
        later = drawn.copy()
        later[:, path.where] = path.continued(drawn, rng)
        drawn = np.where(transform.runs.allowed(later)[:, None], later, drawn)
    parts = [
        training.basis.encode(points)
        for points in (training.points.take(whole[rows]), transform.points(drawn))
    ]
    ensemble = Ensemble(
        weights=weights[rows],
        basis=np.vstack([part.basis for part in parts]),
        groups=training.basis.groups,
        paths=np.vstack([part.paths[:, : part.paths.shape[1] // 2] for part in parts]),
        spans=transform.spans,
        values=values[[*rows, -1]],
        series=series,
        steps=np.concatenate([np.where(s.timed, s.steps[at], -1) for s, at in seen]),
    )
    about["timed"] = timed_outputs(objective, learnt[whole[-1]].replicates[0], hidden)
    estimate.arrays |= {f"ensemble/{name}": part for name, part in ensemble._asdict().items()}
    estimate.arrays |= {f"hidden/{name}": hidden[name] for name in last if name in hidden}


def timed_outputs(objective: Objective, run: Outputs, hidden: Outputs) -> list[str]:
    """Those of the runs' ``hidden`` outputs that have a row for each step of ``run``."""
    (fitted,) = objective.fitted([run])
    observed = map(name_finder(tuple(fitted)), objective.observed.values)
    lengths = {objective.span, objective.steps}
    lengths |= {len(fitted[name]) for name in observed if name and fitted[name].ndim}
    if (labels := objective.labels(run)[0]) is not None:
        lengths = {objective.span, len(labels)}
    return [name for name, runs in hidden.items() if runs.ndim > 1 and runs.shape[1] in lengths]


def hidden_outputs(runs: list[Outputs], names: list[str], left_out: dict[str, str]) -> Outputs:
    """Runs × an output's own axes, NaN for a run that lacks it."""
    hidden, room = {}, MOST_VALUES
    for name in names:
        shapes = [run[name].shape if name in run else None for run in runs]
        usual = max(
            dict.fromkeys(filter(lambda shape: shape is not None, shapes)),
            key=shapes.count,
            default=None,
        )
        if usual is None or shapes.count(usual) < LEAST_SOUND * len(runs):
            left_out[name] = "its size differs from run to run"
        elif not (count := int(np.prod(usual))):
            left_out[name] = "it is empty"
        elif count > room:
            left_out[name] = f"it has {count:,} values, and {MOST_VALUES:,} are kept in all"
        else:
            gap, room = np.full(usual, np.nan), room - count
            hidden[name] = np.array(
                [
                    run[name] if its_shape == usual else gap
                    for run, its_shape in zip(runs, shapes, strict=True)
                ]
            )
    return hidden
