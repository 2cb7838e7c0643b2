"""How well the model predicts the data: its evidence, and each point's share of the log score."""

from collections.abc import Sequence

import numpy as np
import pandas as pd

from lfi_surrogates.scores import ATOM, left_out
from lfi_surrogates.units import checks
from lfi_surrogates.units.sampler import Draws

from ...interface.base import Estimate
from ..evidence import SHAPE_ERROR, Pointwise
from .learner import Fit, Learner

MOST_POINTS = 100_000  # that are scored one by one
FEWEST_DRAWS, MOST_DRAWS, MOST_CELLS = 6, 60, 100_000  # of each member; draws × points


def add_evidence(estimate: Estimate, learner: Learner, fit: Fit, samples: Sequence[Draws]) -> None:
    """``samples`` are each member's. The posterior's rows take them in turn."""
    places, observed, table = _places(learner)
    points = int(table["output"].notna().sum())
    estimate.details["evidence"] = {"points": points}
    if points > MOST_POINTS:
        estimate.details["evidence"]["why"] = f"it has more than {MOST_POINTS:,} values"
        return
    count = int(np.clip(MOST_CELLS // points, FEWEST_DRAWS, MOST_DRAWS))
    parts = [
        _pointwise(learner, fit, member, draws.take(slice(count)), places, observed)
        for member, draws in enumerate(samples)
    ]
    logs, predicted = (
        np.stack([part[i] for part in parts], axis=1).reshape(-1, len(observed)) for i in (0, 1)
    )
    pointwise = Pointwise(logs, predicted, parts[0].cells)
    scores = np.where(np.isnan(pointwise.cells), np.nan, left_out(logs))
    estimate.tables["log_scores"] = table.assign(log_score=scores)
    pointwise.keep(estimate, np.arange(len(logs)), observed)
    estimate.arrays |= {
        f"pointwise/columns/{n}": learner.task.objective.places(n)
        for p in learner.panels
        if p.matched
        for n in p.group.targets
    }
    wild = np.concatenate([at[p.outliers] for at, p in zip(places, learner.panels, strict=True)])
    estimate.details["evidence"] |= {"log_score": float(np.nansum(scores))}
    estimate.details["evidence"] |= _evidence(learner, fit, points, scores[wild].sum())


def _places(learner: Learner) -> tuple[list[np.ndarray], np.ndarray, pd.DataFrame]:
    """For each panel its values' places in one vector, or -1; that vector, in which individuals
    follow the objective's points; and each point's series and row."""
    objective, by_panel = learner.task.objective, []
    values, names = [objective.values], np.full(objective.values.size, None)
    for panel in learner.panels:
        seen = np.isfinite(panel.observed)
        if panel.matched:
            columns = {name: 1.0 * objective.places(name) for name in panel.group.targets}
            at = np.nan_to_num(panel.group.arranged(columns, panel.group.steps), nan=-1).astype(int)
        else:
            seen[..., : panel.rows.given if panel.rows else 0] = False
            at = np.where(seen, len(names) + seen.cumsum().reshape(seen.shape) - 1, -1)
            values.append(panel.observed[seen])
            names = np.append(names, np.full(seen.sum(), None))
        names[at[seen]] = np.broadcast_to(panel.titles()[:, None], seen.shape)[seen]
        by_panel.append(at)
    rows = np.pad(objective.row, (0, len(names) - objective.row.size), constant_values=-1)
    return by_panel, np.concatenate(values), pd.DataFrame({"output": names, "step": rows})


def _pointwise(
    learner: Learner,
    fit: Fit,
    member: int,
    draws: Draws,
    places: Sequence[np.ndarray],
    observed: np.ndarray,
) -> Pointwise:
    count, blocks = len(draws.z), learner.likelihood(fit.members[member], every=True).blocks
    pointwise = Pointwise(
        np.zeros((count, observed.size)), np.tile(observed, (count, 1)), np.nan * observed
    )
    for panel, block, at in zip(learner.panels, blocks, places, strict=True):
        logs, drawn = checks.pointwise(block, draws, learner.task.rng)
        for j in block.model.models:
            column, seen = block.model.columns[j], at[..., j] >= 0
            y, points = panel.as_modelled(panel.observed)[..., j][seen], at[..., j][seen]
            pointwise.cells[points] = np.where(
                column.heaped(y) & (not column.grain), ATOM, column.grain
            )
            jacobian = np.where(pointwise.cells[points] == 0, column.log_slope(y), 0)
            weights = np.broadcast_to(panel.weights[:, None], seen.shape)[seen]
            pointwise.log_likelihood[:, points] = weights * (logs[..., j][:, seen] + jacobian)
            pointwise.predicted[:, points] += drawn[..., j][:, seen] - y
    return pointwise


def _evidence(learner: Learner, fit: Fit, points: int, outliers: float) -> dict[str, object]:
    """The ``log`` evidence and its ``se``, or else ``why`` there is none."""
    if any(np.ptp(p.weights) or min(p.powers.values()) < 1 for p in learner.panels):
        return {"why": "weights discount some of the data, which then has no probability"}
    if learner.task.space.constraints:
        return {"why": "the share of its prior that meets the constraints is not known"}
    if learner.coordinates.prior.paths and not learner.tuning.cold_evidence:
        return {"why": "it has paths. Bayes(tuning={'cold_evidence': True}) gives one"}
    log, error = fit.posterior.log_evidence()
    _, shared, local = fit.posterior.draws.take(slice(FEWEST_DRAWS))
    totals = [
        np.mean(by_site.sum(axis=1) + rest)
        for member in fit.members
        for by_site, rest in [learner.likelihood(member, inflated=False)(shared, local)]
    ]
    for model in fit.members[0]:
        for j in model.models:
            column, y = model.columns[j], model.block.observed[..., j]
            y = y[np.isfinite(y) & ~column.heaped(y)]
            log += 0 if column.grain else column.log_slope(y).sum()
    # A network's error takes from every point's log score, so that part adds up.
    se = np.sqrt(error**2 + np.var(totals) + (SHAPE_ERROR * points) ** 2 + 2 * SHAPE_ERROR * points)
    return {"log": float(log + np.mean(totals) - totals[0] + outliers), "se": float(se)}
