"""Other packages' optimisers as lfi calibrators, so that one runner counts everyone's runs.

Each gets equal blocks of time and lfi's clusters, starts from the same point, and answers as its
own documentation says.
"""

import contextlib
import io
from dataclasses import dataclass

import numpy as np

from lfi.calibrators import BudgetSpent, Calibrator, Estimate


@dataclass(frozen=True)
class Peer(Calibrator):
    blocks: int = 10

    def search(self, task):
        clusters = task.clusters()
        layout = task.layout(task.blocks(self.blocks), clusters)
        x = self.minimise(Box(task, layout))
        return Estimate.of(layout, task.best.params if x is None else layout.decode(x), clusters)

    def minimise(self, box):
        """The answer in the unit cube, or None for the lowest loss seen."""
        raise NotImplementedError


class Box:
    """A task as a function on the unit cube."""

    def __init__(self, task, layout):
        self.task, self.layout, self.size = task, layout, layout.size
        self.start, self.seed = layout.encode(task.start), int(task.rng.integers(2**31))

    def run(self, x):
        return self.task.evaluate([self.layout.decode(np.clip(x, 0, 1))])[0]

    def loss(self, x):
        return min(self.run(x).loss, 1e6)

    def residuals(self, x):
        """Relative errors, damped where they are large, which least squares needs."""
        objective, evaluation = self.task.objective, self.run(x)
        if not evaluation.ok:
            return np.full(objective.values.size, 5.0)
        scale = objective.scale(objective.values)
        return np.arcsinh((evaluation.vectors[0] - objective.values) / scale)


class OptunaTpe(Peer):
    name = "optuna-tpe"

    def sampler(self, optuna, seed):
        return optuna.samplers.TPESampler(seed=seed, multivariate=True)

    def minimise(self, box):
        import optuna

        optuna.logging.set_verbosity(optuna.logging.ERROR)
        names = [f"x{i}" for i in range(box.size)]
        study = optuna.create_study(sampler=self.sampler(optuna, box.seed))
        study.enqueue_trial(dict(zip(names, box.start, strict=True)))
        study.optimize(
            lambda trial: np.log(box.loss([trial.suggest_float(name, 0, 1) for name in names])),
            n_trials=box.task.remaining,
        )


class OptunaGp(OptunaTpe):
    name = "optuna-gp"

    def sampler(self, optuna, seed):
        return optuna.samplers.GPSampler(seed=seed)


class BlackIt(Peer):
    name = "black-it"

    def minimise(self, box):
        from black_it.calibrator import Calibrator as BlackItCalibrator
        from black_it.loss_functions.minkowski import MinkowskiLoss
        from black_it.samplers.best_batch import BestBatchSampler
        from black_it.samplers.halton import HaltonSampler
        from black_it.samplers.random_forest import RandomForestSampler
        from black_it.samplers.xgboost import XGBoostSampler

        kinds = HaltonSampler, RandomForestSampler, XGBoostSampler, BestBatchSampler
        with contextlib.redirect_stdout(io.StringIO()), contextlib.suppress(BudgetSpent):
            # The model returns the MAPE itself, whose distance from zero is then the loss.
            BlackItCalibrator(
                loss_function=MinkowskiLoss(p=1),
                real_data=np.zeros((1, 1)),
                model=lambda x, steps, seed: np.array([[box.loss(x)]]),
                parameters_bounds=[[0.0] * box.size, [1.0] * box.size],
                parameters_precision=[0.005] * box.size,
                ensemble_size=1,
                samplers=[kind(batch_size=10) for kind in kinds],
                verbose=False,
                random_state=box.seed,
                n_jobs=1,
            ).calibrate(-(-box.task.remaining // 10))


class CmaEs(Peer):
    name = "cma-es"

    def minimise(self, box):
        from cmaes import CMA

        cma = CMA(box.start, 0.2, bounds=np.tile([0.0, 1.0], (box.size, 1)), seed=box.seed)
        while box.task.remaining >= cma.population_size and not cma.should_stop():
            points = [cma.ask() for _ in range(cma.population_size)]
            cma.tell([(x, box.loss(x)) for x in points])
        return np.clip(cma.mean, 0, 1)


class DfoLs(Peer):
    name = "dfo-ls"

    def minimise(self, box):
        import dfols

        np.random.seed(box.seed)
        bounds = np.zeros(box.size), np.ones(box.size)
        with contextlib.suppress(BudgetSpent):
            return dfols.solve(
                box.residuals,
                box.start,
                bounds=bounds,
                rhobeg=0.2,
                rhoend=1e-3,
                maxfun=box.task.remaining,
                objfun_has_noise=True,
                user_params={"restarts.max_unsuccessful_restarts": 1000},
                do_logging=False,
            ).x


class EsMda(Peer):
    name = "es-mda"

    def minimise(self, box):
        from iterative_ensemble_smoother import ESMDA
        from scipy.special import ndtr

        # Inflation falls geometrically, so that the first, far-off updates are gentle.
        rounds = 10 if box.task.remaining >= 1000 else 5
        count = box.task.objective.values.size
        inflation = np.geomspace(1000, 1, rounds)
        smoother = ESMDA(np.full(count, 0.03**2), np.zeros(count), alpha=inflation, seed=box.seed)
        ensemble = box.task.rng.normal(size=(box.size, box.task.remaining // rounds))
        for _ in range(rounds):
            smoother.prepare_assimilation(
                Y=np.array([box.residuals(x) for x in ndtr(ensemble.T)]).T
            )
            ensemble = smoother.assimilate_batch(X=ensemble)
        return ndtr(ensemble.mean(axis=1))


PEERS = {kind.name: kind for kind in (EsMda, DfoLs, CmaEs, BlackIt, OptunaTpe, OptunaGp)}
SLOW = ("optuna-gp", "black-it")  # stopped at 200 runs
