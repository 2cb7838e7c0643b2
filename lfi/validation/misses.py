"""Every check of every series, and which of them fail once their number is allowed for."""

from typing import NamedTuple

import numpy as np
import pandas as pd

from lfi_surrogates.diagnostics import misfit
from lfi_surrogates.diagnostics.misfit import Miss
from lfi_surrogates.diagnostics.shapes import Shape

from .nearby import Refit, Slopes
from .reference import Reference
from .residuals import ResidualSeries

FALSE_ALARMS = 0.05  # the chance that any check fails for a right model
SURE = 1e-3  # likewise, for a miss that may reject it
LEAST_NOISE, LEAST_SCALABLE = 0.7, 0.35  # of the runs' noise, that smoother data is judged by
UNEXPLAINED = 0.5  # of a series' variance, that a gross miss leaves beyond the runs' noise
CLEAR, CLEARER = 6.0, 10.0  # the gain for which a shape is named, with and without a slow miss
# The share of their refit that runs get. With all of it, what the parameters can absorb would not
# vary among them, and the least error of the slopes would look like a miss.
REFITTED = 0.65
ROWS_AN_EFFECT = 6  # of a parameter, that is fitted beside the shape of a miss
SLOW = ("level", "trend", "break")
KINDS = (*SLOW, "cycle", "spread", "outliers", "memory", "value")


class Failure(NamedTuple):
    """``chance`` is the p-value, after allowing for the number of checks."""

    residuals: ResidualSeries
    kind: str
    miss: Miss
    chance: float


class Checks:
    """``refit`` takes out of the errors what slightly other parameters would."""

    def __init__(self, reference: Reference, slopes: Slopes | None, refit: Refit | None) -> None:
        self._reference, self._slopes, self._refit = reference, slopes, refit
        self._misses = [(series, self._check(series)) for series in reference.residual_series]
        self.count = sum(len(misses) for _, misses in self._misses)

    def _check(self, residuals: ResidualSeries, less: np.ndarray | float = 0.0) -> dict[str, Miss]:
        """``less`` is taken off the data, on the even scale."""
        plain, white = residuals.errors()
        unmoved = white
        moved = np.zeros_like(plain)
        if self._refit is not None:
            moved += self._refit.shares @ residuals.change(*self._refit.slopes.ends)
            moved[1:] *= REFITTED
        moved[0] += less
        plain = plain - moved / residuals.whitening.sd
        white = white - residuals.whitening.whiten(moved)
        if not residuals.ordered:
            # A number that fits must not be blamed for what the others ask of the parameters.
            return {"value": max(misfit.values(white), misfit.values(unmoved))}
        least = LEAST_SCALABLE if residuals.scalable else LEAST_NOISE
        misses = misfit.patterns(plain, white, places(residuals, self._reference), least)
        return misses if residuals.dispersion is None else misses | {"spread": residuals.dispersion}

    def table(self) -> pd.DataFrame:
        rows = {
            residuals.series.name: {kind: miss.p_value for kind, miss in misses.items()}
            for residuals, misses in self._misses
        }
        table = pd.DataFrame.from_dict(rows, "index").reindex(columns=list(KINDS))
        return table.dropna(axis=1, how="all").rename_axis("output")

    def failures(self) -> list[Failure]:
        """The surest series first, each with the failures that its others do not account for."""
        by_series = filter(None, (self._causes(*checked) for checked in self._misses))
        return [f for failures in sorted(by_series, key=lambda f: f[0].chance) for f in failures]

    def _failed(self, residuals: ResidualSeries, misses: dict[str, Miss]) -> dict[str, Miss]:
        return {
            kind: miss
            for kind, miss in misses.items()
            if miss.p_value * self.count < FALSE_ALARMS and _matters(residuals, kind, miss)
        }

    def _causes(self, residuals: ResidualSeries, misses: dict[str, Miss]) -> list[Failure]:
        """One fault trips several checks: a weekly pattern is also noise, and a trend memory."""
        if not (failed := self._failed(residuals, misses)):
            return []
        least = min(miss.p_value for miss in failed.values())
        slow, causes = [kind for kind in SLOW if kind in failed], {}
        shaped = residuals.ordered and (slow or "cycle" not in failed)
        if shaped and (shapes := self._shapes(residuals, CLEAR if slow else CLEARER)):
            first, *more = ((s.start, s.stop, s.sign) for s in shapes)
            chance = min((failed[kind].p_value for kind in slow), default=least)
            causes[shapes[0].kind] = Miss(chance, 0, *first, tuple(more))
            left = self._check(residuals, np.sum([shape.values for shape in shapes], axis=0))
            failed = {k: miss for k, miss in self._failed(residuals, left).items() if k in failed}
            failed.pop("outliers", None)  # no shape fits exactly
        elif slow:
            kind = max(slow, key=lambda kind: failed[kind].score)
            if residuals.shift(places(residuals, self._reference)):
                causes["timing"] = failed[kind]._replace(start=0, stop=len(residuals.data))
            else:
                causes[kind] = failed[kind]
        # A cycle cannot make data smoother than the runs, but smoothed noise looks like waves.
        spread, cycle = failed.get("spread"), failed.get("cycle")
        if spread and cycle and spread.size < 1 and spread.p_value < cycle.p_value:
            del failed["cycle"]
        for kind in ("value", "cycle", "spread", "outliers"):
            if kind in failed:
                cause = {kind: failed[kind]}
                causes = causes | cause if slow else cause | causes
                break
        failures = [
            Failure(residuals, kind, miss, miss.p_value * self.count)
            for kind, miss in (causes or {"memory": failed["memory"]}).items()
        ]
        failures.sort(key=lambda failure: failure.kind != "cycle" or failure.miss.p_value > least)
        return [failures[0]._replace(chance=least * self.count), *failures[1:]]

    def _shapes(self, residuals: ResidualSeries, clear: float) -> list[Shape]:
        free = np.zeros((1, len(residuals.data)))
        if self._slopes is not None:
            effects = residuals.change(*self._slopes.ends)
            noise = residuals.change(*self._slopes.noise)
            whiten = residuals.whitening.whiten
            size, noise_size = ((whiten(rows) ** 2).sum(axis=1) for rows in (effects, noise))
            clearest = np.argsort(-size)[: len(residuals.data) // ROWS_AN_EFFECT]
            free = np.vstack([free, effects[clearest[(size > 2 * noise_size)[clearest]]]])
        return residuals.slow_shapes(places(residuals, self._reference), free, clear)


def places(residuals: ResidualSeries, reference: Reference) -> np.ndarray:
    """Where a series' points lie on an even calendar."""
    objective = reference.data.objective
    time, steps = objective.observed.time, residuals.series.steps
    if isinstance(time, pd.DatetimeIndex):
        steps = (time[objective.row[residuals.series.columns]] - time[0]).total_seconds().to_numpy()
    gaps = np.diff(steps)
    return np.append(0, (gaps / max(np.median(gaps), 1)).round().clip(1, 400).cumsum()).astype(int)


def _matters(residuals: ResidualSeries, kind: str, miss: Miss) -> bool:
    if kind == "spread" and miss.size < 1:
        return True
    return not (residuals.negligible() and residuals.negligible(miss.start, miss.stop))


def is_gross(residuals: ResidualSeries) -> bool:
    """Whether the model leaves most of a series unexplained, beyond the runs' own noise."""
    mean = residuals.reported.mean(axis=0)
    by_chance = np.quantile(((residuals.reported - mean) ** 2).sum(axis=1), 0.95)
    whole = np.var(residuals.levels) if residuals.ordered else np.mean(residuals.levels**2)
    return bool(
        ((residuals.levels - mean) ** 2).sum() - by_chance > UNEXPLAINED * whole * len(mean)
    )


def rejects(reference: Reference, failures: list[Failure]) -> bool:
    """Whether half of the series or more surely and grossly miss in their course."""
    names = {
        failure.residuals.series.name
        for failure in failures
        if failure.chance < SURE
        and failure.kind in (*SLOW, "timing", "value")
        and is_gross(failure.residuals)
    }
    return 2 * len(names) >= len(reference.residual_series)
