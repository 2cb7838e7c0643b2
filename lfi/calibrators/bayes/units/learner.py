"""The shared step models and their posterior, kept up to date with the runs."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from lfi_surrogates.autoregressive.training import FOLDS
from lfi_surrogates.units import checks
from lfi_surrogates.units.likelihood import BlockLikelihood, Likelihood, Slopes
from lfi_surrogates.units.pooling import Conditional, Quadratic
from lfi_surrogates.units.sampler import PARTICLES, Draws, Posterior, moved
from lfi_surrogates.units.training import BlockModel, Runs, Trainer

from ....problem import Params
from ...interface.evaluation import Evaluation
from ...interface.task import Task
from ..settings import Tuning
from .coordinates import Coordinates
from .grouping import INDIVIDUALS, groups
from .panel import Panel


class Effort(NamedTuple):
    """Attributes:
    rows: That each output's model learns from.
    training: The share of the networks' updates.
    """

    rows: int
    training: float
    members: int = 1


ROUND, FINAL = Effort(60_000, 0.22), Effort(300_000, 0.5, FOLDS)
MANY_CELLS, FEWEST_ROWS = 3000, 0.15  # with fewer, the data needs a share of the rows; its least
LEAST_WEIGHT, NEAR = 0.03, 1.5  # of a run; the proposal's standard deviations that count as near
PROBES = 4  # draws at which the data's errors are looked at
OVERDISPERSED = 1.15  # the variance of the data's errors that, beyond chance, calls for noise


class Fit(NamedTuple):
    """Attributes:
    members: For each, the models of the blocks.
    posterior: That of the first.
    """

    members: list[list[BlockModel]]
    runs: list[Runs]
    posterior: Posterior


class Learner:
    """Attributes:
    evaluations: The runs that succeeded, and ``failed`` how many did not.
    proposal: Where the latest runs were drawn from. It decides which runs count most.
    moved: The standard deviations by which the latest fit moved the posterior.
    inflation: The factor by which an output's log likelihood is divided, for its misfit.
    chances: For an output of individuals, the share of rows that the model does not explain.
    """

    def __init__(self, task: Task, clusters: np.ndarray | None, tuning: Tuning) -> None:
        grouped, self.task, self.tuning = groups(task), task, tuning
        noisy = [name for group in grouped if group.kind != INDIVIDUALS for name in group.outputs]
        self.coordinates = Coordinates(task, clusters, noisy)
        self.panels = [Panel(group, self.coordinates) for group in grouped]
        self.evaluations, self.failed = list[Evaluation](), 0
        self.shared = np.empty((0, self.coordinates.size))
        self.local = np.empty((0, self.coordinates.sites, self.coordinates.local_size))
        self.inflation, self.chances = dict[str, float](), dict[str, float]()
        self.proposal, self._last = self.from_prior(PARTICLES), None

    moved = 0.0
    _last: Draws | None

    def from_prior(self, count: int, z: np.ndarray | None = None) -> Draws:
        coordinates = self.coordinates
        z = coordinates.top.from_prior(count) if z is None else z
        level, local = coordinates.level(z), np.zeros((1, *self.local.shape[1:]))
        flat = Quadratic.at(Slopes.zeros(level.shared[:1], local), level.shared[:1], local)
        given = Conditional(flat, level, coordinates.bounded)
        local = given.draw(self.task.rng.normal(size=given.sd.shape), coordinates.local_size)[0]
        return Draws(z, level.shared, local)

    def params(self, draws: Draws) -> list[Params]:
        return list(self.coordinates.layout.decode_all(self.coordinates.unit(draws)))

    def allowed(self, draws: Draws) -> Draws:
        """Those that meet the constraints."""
        if not self.task.space.constraints:
            return draws
        return draws.take(np.array([not self.task.space.violations(p) for p in self.params(draws)]))

    def run(self, draws: Draws) -> None:
        """Send a round, each with a future drawn from the prior."""
        points = self.params(draws._replace(z=self.coordinates.top.continued(draws.z)))
        self.task.send([self.task.sample(points[i].copy, 1) for i in range(len(points))], self.add)

    def add(self, evaluations: Sequence[Evaluation]) -> None:
        good = [e for e in evaluations if e.ok]
        self.failed += sum(bool(e.runs) for e in evaluations) - len(good)
        if good:
            shared, local = self.coordinates.encode([e.params for e in good])
            self.shared, self.local = (
                np.vstack([self.shared, shared]),
                np.vstack([self.local, local]),
            )
            self.evaluations += good
        for evaluation in good:
            for panel in self.panels:
                panel.add(evaluation.replicates[0])

    def distances(self) -> np.ndarray:
        """Of each run from the proposal, in its standard deviations."""
        parts, distances = self.coordinates.parts.values(), np.zeros(len(self.shared))
        known = np.concatenate([part.where.ravel() for part in parts if part.role != "noise"])
        pairs = (
            (self.shared[:, known], self.proposal.shared[:, known]),
            (self.local, self.proposal.local),
        )
        for runs, near in pairs:
            if (varies := np.ptp(runs, axis=0) > 0).any():
                sd = near.std(axis=0) + 0.02 * runs.std(axis=0)
                apart = (runs - near.mean(axis=0))[:, varies] / sd[varies]
                distances = np.maximum(distances, np.sqrt((apart**2).mean(axis=1)))
        return distances

    def learn(self, effort: Effort, rows: int | None = None) -> Fit:
        """With the steps up to so many ``rows``, if those go past the data."""
        for panel in self.panels if self._last is None else ():
            panel.settle()
        fit = self._fit(effort, rows)
        if self._found_noise(fit):
            self._last = None
            fit = self._fit(effort, rows)
        self._find_chances(fit.posterior)
        self.moved = moved(self._last, fit.posterior.draws) if self._last else 0.0
        self._last = fit.posterior.draws
        return fit

    def _fit(self, effort: Effort, rows: int | None) -> Fit:
        task, apart, shared = self.task, self.distances(), self.shared.copy()
        weights = 1 / (1 + (apart / max(NEAR, np.median(apart))) ** 6).clip(max=1 / LEAST_WEIGHT)
        for panel in self.panels:
            for place in map(panel.noise_place, panel.noises):
                near = task.rng.choice(self.proposal.shared[:, place], len(shared))
                shared[:, place] = np.where(weights > 0.3, near, task.rng.random(len(shared)))
        runs, models = [], []
        for panel in self.panels:
            block = panel.block(rows if panel.group.timed else None)
            runs.append(Runs(panel.training(block, shared), shared, self.local, weights))
            count = effort.rows * np.clip(block.observed[..., 0].size / MANY_CELLS, FEWEST_ROWS, 1)
            trainer = Trainer(block, runs[-1], int(count), task.rng, task.device)
            updates = int(effort.training * self.tuning.updates)
            models.append(trainer.members(range(effort.members), updates))
        members = [list(member) for member in zip(*models, strict=True)]
        start = self._last or self.proposal
        posterior = Posterior(self.coordinates, self.likelihood(members[0]), start, task.rng)
        return Fit(members, runs, posterior.fit(cold=self._last is None))

    def likelihood(
        self, member: Sequence[BlockModel], every: bool = False, inflated: bool = True
    ) -> Likelihood:
        """With ``every``, the outliers are judged too."""
        blocks = []
        for panel, model in zip(self.panels, member, strict=True):
            for j, step_model in model.models.items():
                step_model.chance = self.chances.get(model.block.names[j], 0.0)
            inflation = self.inflation if inflated else {}
            powers = {name: by / inflation.get(name, 1) for name, by in panel.powers.items()}
            judged = panel.as_modelled(panel.observed)[None] if every else None
            blocks.append(
                BlockLikelihood(model, model.block.observed[None], panel.weights, powers, judged)
            )
        return Likelihood(blocks)

    def residuals(self, likelihood: Likelihood, draws: Draws) -> list[np.ndarray]:
        return [
            checks.residuals(b, draws.take(slice(PROBES)), self.task.rng) for b in likelihood.blocks
        ]

    def _found_noise(self, fit: Fit) -> bool:
        changed = False
        residuals = self.residuals(fit.posterior.likelihood, fit.posterior.draws)
        for panel, errors in zip(self.panels, residuals, strict=True):
            for j in range(errors.shape[3]) if self.tuning.infer_noise else ():
                finite = errors[..., j][np.isfinite(errors[..., j])].clip(-3, 3)
                if finite.size and (finite**2).mean() > OVERDISPERSED + 3 * np.sqrt(
                    2 * PROBES / finite.size
                ):
                    changed |= panel.add_noise(j)
        return changed

    def screen(self, fit: Fit) -> None:
        """Find the matched values that no run would give, for the fits that follow."""
        blocks, draws = self.likelihood(fit.members[0], every=True).blocks, fit.posterior.draws
        for panel, block in zip(self.panels, blocks, strict=True):
            if panel.matched and self.tuning.outliers:
                errors = checks.residuals(block, draws.take(slice(PROBES)), self.task.rng)
                panel.outliers = checks.outliers(errors, panel.outliers)

    def _find_chances(self, posterior: Posterior) -> None:
        for panel, block in zip(self.panels, posterior.likelihood.blocks, strict=True):
            if not panel.matched and self.tuning.outliers:
                chances = checks.outlier_chances(block, posterior.draws.take(slice(PROBES)))
                self.chances |= {panel.group.outputs[j]: chance for j, chance in chances.items()}
