"""What a reader must know of a posterior from many units, in words."""

from collections.abc import Iterator
from dataclasses import replace
from typing import Any

import numpy as np

from lfi_surrogates.units.checks import OnRuns
from lfi_surrogates.units.sampler import Draws

from ...interface.base import Estimate
from .. import sentences
from ..sentences import MOST_FAILED, listed
from . import runs_needed
from .grouping import SITES
from .learner import Fit, Learner
from .panel import Panel

NOTABLE = 1.25  # in width, from which a widening is mentioned
UNSHARED, CHANCE = 2.5, 5.0  # a site's sandwich ratio that is too high, and its standard errors
FEWEST_DRAWS = 40  # effective ones
MOST_BEYOND = 0.3  # the share of the posterior that may lie beyond the runs in a value
LEAST_GAP, GAP_ERRORS = 0.02, 5.0  # between the data's share of rows and the model's, to be named
TAILS = (0.02, 0.1, 0.5, 0.9, 0.98)


def details(learner: Learner, fit: Fit, on_runs: OnRuns, draws: Draws) -> dict[str, Any]:
    kinds, noise, outliers = dict[str, str](), {}, []
    for panel, model in zip(learner.panels, fit.members[0], strict=True):
        names = panel.group.outputs
        kinds |= {names[j]: model.columns[j].words() for j in model.models}
        for j, form in panel.noises.items():
            size = np.median(panel.noise_size(j, draws.shared[:, panel.noise_place(j)]))
            noise[names[j]] = replace(form, size=float(size)).words()
        outliers += _outliers(learner, panel)
    misfit = {name: float(np.sqrt(learner.inflation.get(name, on_runs.on_data))) for name in kinds}
    wide = {name: float(np.sqrt(learner.inflation.get(name, 1))) for name in kinds}
    return {
        "infers_noise": True,
        "kinds": kinds,
        "noise": noise,
        "outliers": outliers,
        "misfit": misfit,
        "widening": {
            n: by * float(np.sqrt(on_runs.ratio + on_runs.on_data - 1)) for n, by in wide.items()
        },
        "drift": {},
        "held_out": float(np.sqrt(on_runs.ratio)),
        "sandwich": float(np.sqrt(on_runs.on_data)),
        "networks": list(kinds),
        "coupled": [m.block.names[j] for m in fit.members[0] for j in m.neighbours],
    }


def _outliers(learner: Learner, panel: Panel) -> list[dict[str, Any]]:
    objective, timed, titles = learner.task.objective, panel.group.timed, panel.titles()
    return [
        sentences.outlier(
            objective, titles[unit, j], step if timed else None, panel.observed[unit, step, j]
        )
        for unit, step, j in np.argwhere(panel.outliers).tolist()
    ]


def notes(learner: Learner, estimate: Estimate) -> Iterator[str]:
    details = estimate.details
    for panel in learner.panels:
        group = panel.group
        if group.kind:
            outputs = listed(group.outputs[panel.rows.given if panel.rows else 0 :])
            yield f"One step model for {outputs} is shared by {group.units:,} {group.kind}."
        if np.ptp(panel.weights):
            yield f"With their weights, those rows count as {panel.weights.sum():,.0f}."
        if group.kind == SITES and (empty := np.isnan(panel.observed).all(axis=(1, 2))).any():
            names = np.array(learner.task.sites)[empty].tolist()
            yield f"There is no data for {listed(names)}: what is said there rests on the others."
    if coupled := details["coupled"]:
        yield f"In {listed(coupled)}, the runs show which units act on which: that is allowed for."
    yield from sentences.on_noise(details["noise"])
    if details["held_out"] > NOTABLE:
        yield (
            "On held-out runs the units' errors leant the same way, as when they share a run's "
            f"luck, so their joint evidence was widened up to {details['held_out']:.1f} times."
        )
    factors = {name: max(by, details["sandwich"]) for name, by in details["misfit"].items()}
    yield from sentences.on_widening({name: by for name, by in factors.items() if by > NOTABLE})


def cautions(
    learner: Learner, details: dict[str, Any], on_runs: OnRuns, draws: Draws, settled: bool
) -> Iterator[str]:
    task, count = learner.task, len(learner.evaluations)
    yield from sentences.on_few_runs(task, count, runs_needed(task))
    unshared = on_runs.by_site > UNSHARED * (1 + CHANCE * np.sqrt(2 / max(on_runs.held, 1)) / 2)
    if unshared.any() and task.sites:
        names = listed(np.array(task.sites)[unshared].tolist())
        yield (
            f"On held-out runs the shared step model was too sure of {names}, so the intervals "
            "there may be too narrow. Say in sites= what sets them apart, or raise the budget."
        )
    yield from sentences.on_misfit(learner.inflation)
    ends, parts = (
        (learner.shared.min(axis=0), learner.shared.max(axis=0)),
        learner.coordinates.parts,
    )
    shared = learner.coordinates.level(draws.z[:200]).shared
    slack = 0.5 * learner.shared[-count // 3 :].std(axis=0)
    beyond = ((shared < ends[0] - slack) | (shared > ends[1] + slack)).mean(axis=0) > MOST_BEYOND
    if far := [n for n in task.names if n in parts and beyond[parts[n].where].mean() > 0.25]:
        yield (
            f"The posterior of {listed(far)} lies beyond the runs, where the likelihood is a "
            "guess. Give it more runs."
        )
    if details["ess"] < FEWEST_DRAWS or not settled:
        yield "The sampler had not settled when it stopped, so the intervals may be off."
    if learner.failed > MOST_FAILED * (count + learner.failed):
        yield (
            f"Runs failed at {learner.failed} of {count + learner.failed} points, and the "
            "likelihood knows nothing of those. Narrow the bounds to where the model runs."
        )


def lacking_features(learner: Learner, chosen: np.ndarray) -> Iterator[str]:
    """What the data's individuals have that those of the ``chosen`` runs lack, or the reverse."""
    lacking = []
    for panel in (panel for panel in learner.panels if not panel.matched):
        runs, given = panel.runs()[chosen, :, 0], panel.rows.given if panel.rows else 0
        for j, name in list(enumerate(panel.group.outputs))[given:]:
            seen = ~np.isnan(panel.observed[:, 0, j])
            labels = panel.rows.categories.get(panel.rows.columns[j]) if panel.rows else None
            gaps = _gaps(panel.observed[seen, 0, j], panel.weights[seen], runs[..., j], labels)
            lacking += [(size, f"in {name!r}, {words}") for size, words in sorted(gaps)[::-1][:2]]
    if lacking:
        yield (
            "The model lacks features of the data: "
            f"{'; '.join(words for _, words in sorted(lacking, reverse=True)[:4])}. More runs will "
            "not mend that, and the intervals are of the values that come nearest."
        )


def _gaps(
    data: np.ndarray, weights: np.ndarray, runs: np.ndarray, labels: list[str] | None
) -> Iterator[tuple[float, str]]:
    """Shares of the rows that differ beyond chance, each with its size on the arcsine scale."""
    values, counts = np.unique(data, return_counts=True)
    heaps = values[np.argsort(-counts, kind="stable")[: len(labels or "123")]]
    tests: dict[str, tuple[np.ufunc, float]] = {
        f"are {repr(labels[int(v)]) if labels else f'exactly {v:g}'}": (np.equal, v) for v in heaps
    }
    for level in TAILS if len(values) > 2 and not labels else ():
        value, low = float(np.quantile(data, level)), level <= 0.5
        tests[f"lie {'below' if low else 'above'} {value:.3g}"] = (
            np.less if low else np.greater,
            value,
        )
    for words, (test, value) in tests.items():
        ours = np.average(test(data, value), weights=weights)
        theirs = test(runs, value).sum(axis=1) / np.maximum((~np.isnan(runs)).sum(axis=1), 1)
        usual = float(np.mean(theirs))
        error = np.sqrt(theirs.var() + max(ours * (1 - ours), usual * (1 - usual)) / weights.sum())
        if abs(ours - usual) > max(GAP_ERRORS * error, LEAST_GAP * min(1, 40 * max(ours, usual))):
            size = abs(np.arcsin(np.sqrt(ours)) - np.arcsin(np.sqrt(usual)))
            yield float(size), f"{ours:.0%} of the rows {words}, and {usual:.1%} of the model's"
