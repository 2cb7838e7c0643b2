"""CMA-ES, the strongest baseline among methods that see only the loss."""

from dataclasses import dataclass

import numpy as np

from ..errors import finite_number, must_be
from ..problem import Layout, Params
from .interface.base import Estimate
from .interface.task import Task
from .shared.selection import play_off, reserve
from .shared.spans import Evolution


@dataclass(frozen=True, kw_only=True)
class Cma(Evolution):
    """CMA-ES from the ``cmaes`` package, restarted with twice the population when it has converged.

    Attributes:
        sigma: The first step size, as a share of each range.
        batch_size: The population; by default about 4 + 3·ln(values), made even.
    """

    name = "cma"
    most_values = 3000  # it factorises their covariance

    sigma: float = 0.2

    def __post_init__(self) -> None:
        super().__post_init__()
        if not 0 < finite_number("sigma", self.sigma) <= 1:
            raise must_be("sigma", "above 0 and at most 1", self.sigma)

    def search(self, task: Task) -> Estimate | None:
        layout, clusters = self.layout(task)
        size = self.batch_size or 2 * int(2.5 + 1.5 * np.log(layout.size))
        search = task.sparing(reserve(task))
        start, finalists = layout.encode(task.start), []
        while search.remaining:
            finalists.append(self._evolve(search, layout, start, size))
            start, size = task.rng.random(layout.size), 2 * size
        if task.best is None:
            return None
        finalists = [task.best.params, *finalists[:4]]
        return Estimate.of(layout, finalists[play_off(task, finalists)], clusters)

    def _evolve(self, task: Task, layout: Layout, start: np.ndarray, size: int) -> Params:
        """The last mean, which averages out more noise than the best point does."""
        from cmaes import CMA

        mean = np.append(start, [0.5] * (layout.size == 1))  # cmaes needs two dimensions
        bounds = np.tile([0.0, 1.0], (mean.size, 1))
        cma = CMA(mean, self.sigma, bounds, 10, int(task.rng.integers(2**31)), size)
        while task.remaining:
            points = [cma.ask() for _ in range(size)]
            evaluations = task.evaluate(list(map(layout.decode, points)), self.replications)
            if len(evaluations) < size:
                break
            # Points that broke a constraint or failed come last, by distance from one that worked.
            known = layout.encode(task.best.params if task.best else task.start)
            worst = 1e20 * (1 + np.abs(points - np.resize(known, mean.size)).mean(axis=1))
            losses = np.minimum([e.loss for e in evaluations], worst)
            cma.tell(list(zip(points, losses, strict=True)))
            if cma.should_stop():
                break
        return layout.decode(cma.mean.clip(0, 1))
