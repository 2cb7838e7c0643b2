"""From the runs to the answer: the last fit, its checks, its posterior, and one best set."""

import itertools

import numpy as np
import pandas as pd

from lfi_surrogates.inference.paths import Path
from lfi_surrogates.units import checks
from lfi_surrogates.units.sampler import Draws, Posterior

from ....data.names import element_name
from ....problem.outputs import bands
from ...interface.base import Estimate
from ...shared.forecast import AtOrigin, Forecasting
from ..path_kinds import walks
from ..sentences import HURRIED, add_cautions, add_notes, as_prior
from ..settings import BAND_RUNS
from ..tables import DRAWS, Tables, path_bands
from . import remarks
from .evidence import add_evidence
from .forecast import forecast, rows_ahead
from .learner import FINAL, ROUND, Fit, Learner
from .states import add_states

WORK = 6e6  # predictions of a cell, for each member's Metropolis moves
CHECKED_SHARE, MOST_CHECKED = 0.6, 120  # of the runs, the nearest
MOST_CELLS, PRIOR_DRAWS = 4_000_000, 1000  # draws × values of any table
FEWEST_DRAWS, MOST_DRAWS = 200, 4000


class Summary:
    """A ``hurried`` one has a single network, trained as in a round."""

    def __init__(self, learner: Learner, hurried: bool = False) -> None:
        self._learner, self._hurried = learner, hurried
        self._task, self._coordinates = learner.task, learner.coordinates

    def from_prior(self) -> Estimate:
        return as_prior(self._task, self._estimate(self._learner.from_prior(DRAWS)))

    def from_runs(self) -> Estimate:
        learner, task = self._learner, self._task
        fit = learner.learn(ROUND if self._hurried else FINAL, rows_ahead(learner))
        posteriors, on_runs = self._posteriors(fit)
        samples = [posterior.exact(WORK) for posterior in posteriors]
        allowed = [learner.allowed(draws) for draws, _, _ in samples]
        share = sum(len(part.z) for part in allowed) / sum(len(draws.z) for draws, _, _ in samples)
        parts = [
            part if len(part.z) else one[0] for part, one in zip(allowed, samples, strict=True)
        ]
        each = min(MOST_DRAWS // len(parts), max(len(part.z) for part in parts))
        parts = [part.take(np.resize(task.rng.permutation(len(part.z)), each)) for part in parts]
        in_turn = np.arange(each * len(parts)).reshape(len(parts), each).T.ravel()
        self._draws = Draws(*map(np.concatenate, zip(*parts, strict=True))).take(in_turn)
        estimate = self._estimate(self._draws)
        estimate.details |= remarks.details(learner, fit, on_runs, self._draws) | {
            "ess": share * sum(ess for _, ess, _ in samples),
            "acceptance": float(np.mean([taken for _, _, taken in samples])),
        }
        if found_walks := walks(self._coordinates.top, self._draws.z[:DRAWS], task.rng):
            estimate.details["walks"] = found_walks
        if not isinstance(task, AtOrigin):
            add_evidence(estimate, learner, fit, parts)
            add_states(estimate, learner, fit, self._draws)
        add_notes(task, estimate, remarks.notes(learner, estimate))
        settled = sum(posterior.settled for posterior in posteriors) * 2 >= len(posteriors)
        cautions = remarks.cautions(learner, estimate.details, on_runs, self._draws, settled)
        add_cautions(self._task, estimate, [*cautions, *[HURRIED] * self._hurried])
        ahead = forecast(learner, fit.members, parts)
        return estimate if ahead is None else Forecasting(**vars(estimate), forecast=ahead)

    def _posteriors(self, fit: Fit) -> tuple[list[Posterior], checks.OnRuns]:
        """Each member's, with its bias taken out, and widened by what the checks have found."""
        learner, rng, first = self._learner, self._task.rng, fit.posterior
        tuning, ties = learner.tuning, self._coordinates.ties
        ties = ties[:, np.diag(ties.T @ first.slopes.information @ ties) > 1e-9]
        count = min(int(CHECKED_SHARE * len(learner.evaluations)), MOST_CHECKED)
        rows = np.sort(np.argsort(learner.distances(), kind="stable")[:count])
        on_runs = checks.on_runs(fit.members, fit.runs, rows, ties, first.draws.shared, rng)
        errors = learner.residuals(first.likelihood, first.draws) if tuning.widen_for_misfit else ()
        for panel, residuals in zip(learner.panels, errors, strict=False):
            if panel.matched:
                learner.inflation |= dict(
                    zip(panel.group.outputs, checks.misfit(residuals), strict=True)
                )
        posteriors = [
            Posterior(self._coordinates, learner.likelihood(member), first.draws, rng).fit()
            for member in fit.members
        ]
        excess, self.ratio = checks.on_data(posteriors[0].likelihood, posteriors[0].slopes, ties)
        covariance = tuning.widen_for_error * on_runs.covariance + tuning.widen_for_misfit * excess
        for posterior, bias in zip(posteriors, on_runs.biases, strict=True):
            posterior.allow_for(checks.common_error(bias, covariance, posterior.slopes, ties))
        return posteriors, on_runs._replace(on_data=self.ratio)

    def add_bands(self, estimate: Estimate) -> None:
        """Spend what is left on draws from the posterior; where those are few, the nearest of the
        earlier runs join them."""
        learner, task, first = self._learner, self._task, len(self._learner.evaluations)
        while task.remaining:
            learner.run(self._draws.take(np.arange(task.remaining) % len(self._draws.z)))
        learner.proposal = self._draws
        apart = learner.distances() * (np.arange(len(learner.evaluations)) < first)
        apart[[not e.lasting for e in learner.evaluations]] = np.inf
        count = max(len(apart) - first, min(BAND_RUNS, len(apart) // 6))
        chosen = np.argsort(apart, kind="stable")[:count]
        made = [learner.evaluations[i].replicates[0] for i in chosen]
        estimate.tables["bands"] = bands(task.objective.fitted(made), task.space.length("site"))
        add_cautions(task, estimate, remarks.lacking_features(learner, chosen))

    def _affordable(self, count: int) -> int:
        return min(count, max(MOST_CELLS // self._coordinates.layout.size, FEWEST_DRAWS))

    def _estimate(self, draws: Draws) -> Estimate:
        coordinates, top, task = self._coordinates, self._coordinates.top, self._task
        draws = draws.take(slice(self._affordable(len(draws.z))))
        best = self._best(draws)
        tables = Tables(task, coordinates.layout, top, best.z[0])
        estimate = tables.estimate(self._learner.params(best)[0], coordinates.unit(draws))
        estimate.posterior = pd.concat([estimate.posterior, self._pooled(draws)], axis=1)
        if not isinstance(task, AtOrigin):
            prior = self._learner.from_prior(self._affordable(PRIOR_DRAWS))
            parts = [tables.table(coordinates.unit(prior)), self._pooled(prior)]
            estimate.tables["prior"] = pd.concat(parts, axis=1)
        if top.paths:  # each site's or cluster's, and the common one
            z, common = top.continued(draws.z), [n for n in top.paths if n in coordinates.local]
            unit = coordinates.unit(draws._replace(z=z))
            parts = [path_bands(coordinates.layout, unit, top.paths, top.spans)]
            parts += [path_bands(top.layout, top.runs.unit(z), common, top.spans)] if common else []
            estimate.tables["paths"] = pd.concat(parts, ignore_index=True)
        return estimate

    def _pooled(self, draws: Draws) -> pd.DataFrame:
        columns = {}
        for name, values in self._coordinates.hyperparameters(draws.z).items():
            kind = self._task.space.parameters[name.rpartition(".")[0]]
            labels = itertools.product(*(kind.names or map(range, kind.shape)))
            for index, column in zip(labels, values.reshape(len(values), -1).T, strict=True):
                columns[element_name(name, index)] = column
        return pd.DataFrame(columns, range(len(draws.z)))

    def _best(self, draws: Draws) -> Draws:
        """The mean. A path of steps takes the change points of the draw that is nearest to it."""
        top, runs = self._coordinates.top, self._coordinates.top.runs
        mean = runs.at(runs.unit(draws.z).mean(axis=0, keepdims=True))
        apart = ((draws.z - mean) / (draws.z.std(axis=0) + 1e-12)) ** 2
        for path in top.paths.values():
            if isinstance(path, Path):
                changes = path.changes(draws.z).sum(axis=1)
                usual = np.flatnonzero(changes == np.bincount(changes).argmax())
                nearest = draws.z[[usual[apart[usual, path.where].sum(axis=1).argmin()]]]
                mean[:, path.where] = path.within_regimes(nearest, mean)
        for entry in np.flatnonzero(top.layout.unordered & top.prior.plain):
            mean[:, entry] = draws.z[apart.sum(axis=1).argmin(), entry]
        best = Draws(top.steady(mean), draws.shared[:1], draws.local.mean(axis=0, keepdims=True))
        return best if len(self._learner.allowed(best).z) else draws.take([apart.sum(1).argmin()])  # type: ignore[arg-type]
