"""Signs that an answer may mislead, whichever method found it."""

import math
from collections.abc import Iterator

import numpy as np

from ...problem import Integer, Parameter, Real
from ...problem.reporting import FEWEST_DAYS, days_of, pattern_words
from ...problem.titles import Titles, columns_of
from ..interface.base import Estimate
from ..interface.evaluation import Evaluation
from ..interface.task import Task

POOLED_ON_BOUND = 0.25  # the share of pooled sites that may be piled against a bound
ON_BOUND = 0.002  # of a range
MOST_NAMED = 5  # sites
FEW_LEVELS = 4  # among which an end is as likely as any
NARROW, PILED = 0.15, 1.15  # a half-normal's median lies 1.12 deviations from its bound
SMALL_COUNT, MANY_SMALL, EXACT_FIT = 10, 0.3, 0.05
DEAD, ALIVE = 0.1, 0.25  # of the total of the runs that take off
LEAST_OUTBREAK, LEAST_DEAD = 30, 0.05
CHANCE, LEAST_PATTERN = 1e-5, 0.05  # of a weekly pattern: its p-value, and its factors' range
TELLING_BITS = 20  # in whole-number outputs, beyond which equal runs are no coincidence
MOST_COLUMNS = 5  # of an output, the largest, in which one is sought
OTHER_SCALE, FEWEST_POINTS = 10, 5  # a factor between all runs and the data, over so many points


def cautions(task: Task, estimate: Estimate, check: Evaluation) -> list[str]:
    """Sentences for the result, from the answer and the runs of its final check."""
    said = [*on_bounds(task, estimate), *_out_of_scale(task, check), *_no_walk(task, estimate)]
    if estimate.posterior is None:
        small = () if estimate.details.get("weighted") else _mape_on_small_counts(task, check)
        return [*said, *small, *_runs_that_die_out(task, check)]
    return said if estimate.details.get("infers_noise") else [*said, *_seed_ignored(check)]


def weekly_patterns(task: Task, check: Evaluation) -> Iterator[str]:
    """Where the data has one that was not declared, and that the answer's runs lack."""
    from lfi_surrogates.weekdays import weekday_factors

    objective, data = task.objective, task.objective.observed
    days = days_of(data.time, data.steps or 0) if check.vectors.size else None
    for name, where in objective.slices.items() if days is not None else ():
        if objective.row[where.start] < 0 or objective.matcher.rule(name).weekday:
            continue
        seen, fitted = objective.seen[name], check.vectors.mean(axis=0)[where]
        y, mean = np.full((2, *seen.shape), np.nan)
        y[seen], mean[seen] = objective.values[where], fitted
        y, mean = (part.reshape(len(seen), -1) for part in (y, mean))
        if (y < 0).any() or (mean < 0).any() or np.isfinite(y).any(1).sum() < FEWEST_DAYS:
            continue
        assert days is not None
        for column in np.argsort(-np.nansum(y, axis=0))[:MOST_COLUMNS]:
            series, runs = (days[: len(y)], y[:, column]), np.nan_to_num(mean[:, column])
            for exposure in (np.ones(len(y)), runs + 0.01 * runs.mean()):
                pattern = weekday_factors(*series, exposure)
                if pattern.p_value > CHANCE or np.ptp(pattern.factors) < LEAST_PATTERN:
                    break
            else:
                yield (
                    f"{name!r} has a weekly pattern that the model lacks, "
                    f"{pattern_words(pattern.factors, data.time)}. It is taken for noise, which "
                    "blurs the answer. If reporting makes it, give lfi.Observe(weekday=True)."
                )
                break


def _no_walk(task: Task, estimate: Estimate) -> Iterator[str]:
    for name in task.varying("time"):
        if task.space.parameters[name].path == "walk" and "walks" not in estimate.details:
            yield (
                f"{name!r} has path='walk', which only the posterior of 'bayes' follows. Here it "
                "was fitted in level stretches."
            )


def on_bounds(task: Task, estimate: Estimate) -> Iterator[str]:
    """A sentence for each bound that the best fit is at, or that the posterior is piled against."""
    for name, whole in task.space.parameters.items():
        if not isinstance(whole, Real | Integer):
            continue
        values = np.reshape(estimate.best[name], (1, -1))
        if estimate.posterior is not None:
            values = estimate.posterior[columns_of(name, estimate.posterior)].to_numpy()
        titles = Titles({name: whole}).of(name, whole.shape) if len(whole.parts) > 1 else [name]
        for place, (title, kind) in enumerate(zip(titles, whole.parts, strict=True)):
            if 0 < (kind.levels or 0) <= FEW_LEVELS:
                continue
            unit = kind.to_unit(values[:, place :: len(titles)])
            for side, bound in zip(("lower", "upper"), kind.ends, strict=True):
                apart = np.abs(unit - kind.to_unit(bound))
                if estimate.posterior is None:
                    on = apart[0] < ON_BOUND
                    what = f"{title} is{'' if on.all() else ' in part'} at"
                else:
                    # The prior of tied values leans towards the ends.
                    tied = kind.tied or name in task.space.ties.on_planes
                    on = _piled(kind, apart, bound, math.prod(whole.shape) if tied else 1)
                    what = f"The posterior of {title} is piled against"
                # Pooling expects some of the sites in its tails.
                pooled = whole.pools and estimate.posterior is not None
                if on.any() and on.mean() > pooled * POOLED_ON_BOUND:
                    yield (
                        f"{what} its {side} bound, {bound:g}{_at_sites(task, whole, on)}, so the "
                        "data may call for a value beyond it. Widen the bound, unless no such "
                        "value is possible."
                    )


def _piled(kind: Parameter, apart: np.ndarray, bound: float, tied: int) -> np.ndarray:
    """Which columns of samples, ``apart`` from a bound, are densest there and their prior not."""
    prior = np.median(np.abs(kind.prior_to_unit(np.linspace(0, 1, 21)) - kind.to_unit(bound)))
    middle, sd = np.median(apart, axis=0), apart.std(axis=0)
    return np.asarray((middle <= PILED * sd) & (sd < NARROW) & (middle < prior / tied / 4))


def _at_sites(task: Task, kind: Parameter, on: np.ndarray) -> str:
    if kind.varies != "site" or not task.sites or on.all():
        return ""
    places = np.flatnonzero(on.reshape(len(task.sites), -1).any(axis=1))
    more = f" and {len(places) - MOST_NAMED:,} more" * (len(places) > MOST_NAMED)
    return f", for {', '.join(task.sites[place] for place in places[:MOST_NAMED])}{more}"


def unpooled(task: Task, estimate: Estimate) -> Iterator[str]:
    """What a best fit, which knows no prior, makes of pooling."""
    names = [repr(name) for name in task.names if task.space.parameters[name].pools]
    if names and estimate.posterior is None:
        yield (
            f"A best fit gives each site its own {', '.join(names)}, however little data it has. "
            "Pooling takes a posterior: name no loss."
        )


def _out_of_scale(task: Task, check: Evaluation) -> Iterator[str]:
    """The best run counts too, since the few of the check may all have died out."""
    objective = task.objective
    if not check.vectors.size:
        return
    runs = np.abs(np.vstack([e.vectors for e in (check, task.best) if e and e.vectors.size]))
    for name, where in objective.slices.items():
        if name in objective.individuals:  # whose features have no scale
            continue
        simulated, data = runs[:, where], np.abs(objective.values[where])
        small = simulated.max() * OTHER_SCALE < np.median(data)
        large = 0 < data.max() * OTHER_SCALE < np.median(simulated, axis=1).min()
        if data.size >= FEWEST_POINTS and (small or large):
            yield (
                f"The runs' {name!r} is about {np.median(simulated):.3g} and the data's "
                f"{np.median(data):.3g}, so this is no fit. Free or widen a parameter that sets "
                "its level, or check its units; lfi.Observe(scale=) converts them."
            )


def _seed_ignored(check: Evaluation) -> Iterator[str]:
    if len(check.replicates) < 2:
        return
    first, *others = check.replicates
    for run in others:
        if not all(np.array_equal(run.get(n, ()), v, equal_nan=True) for n, v in first.items()):
            return
    values = np.concatenate([np.nan_to_num(v).ravel() for v in first.values()])
    # A few small counts can come out the same by chance.
    if (values % 1).any() or np.log2(1 + np.abs(values)).sum() * len(others) > TELLING_BITS:
        yield (
            f"{len(check.replicates)} runs with different seeds gave the same outputs, so the "
            "posterior allows for no noise and is too narrow. Draw all randomness from the seed "
            "that is passed in, or if the model has none, simulate the data's measurement error."
        )


def _mape_on_small_counts(task: Task, check: Evaluation) -> Iterator[str]:
    objective = task.objective
    if objective.loss != "mape" or not check.ok or check.loss < EXACT_FIT:
        return
    names = []
    for name, where in objective.slices.items():
        values = objective.values[where]
        counts = (objective.row[where] >= 0).all() and ((values >= 0) & (values % 1 == 0)).all()
        if counts and values.size >= 5 and np.mean(values < SMALL_COUNT) >= MANY_SMALL:
            names.append(repr(name))
    if names:
        yield (
            "MAPE fits small counts too low, since one that is low by chance weighs most, and "
            f"many of {', '.join(names)} are under {SMALL_COUNT}. Use loss='rmse', or a method "
            "that gives a posterior."
        )


def _runs_that_die_out(task: Task, check: Evaluation) -> Iterator[str]:
    objective = task.objective
    for name, where in objective.slices.items() if len(check.vectors) > 2 else ():
        runs, observed = check.vectors[:, where], objective.values[where]
        totals = runs.sum(axis=1)
        if (runs < 0).any() or not totals.any():
            continue
        usual = np.median(totals[totals > ALIVE * totals.max()])
        dead, alive = totals < DEAD * usual, totals > ALIVE * usual
        apart = dead.sum() > 2 * (~dead & ~alive).sum() and dead.mean() >= LEAST_DEAD
        rare = not (runs % 1).any() and usual < LEAST_OUTBREAK
        if apart and not rare and observed.sum() > ALIVE * usual:
            yield (
                f"{dead.sum()} of the final check's {len(totals)} runs die out, with next to no "
                f"{name!r}, and the data does not. They pull down the mean that was fitted, which "
                "biases the values. Use a method that gives a posterior, or have the simulator "
                "draw again when a run dies out."
            )
            return
