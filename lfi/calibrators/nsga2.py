"""NSGA-II, from pymoo."""

from dataclasses import dataclass

import numpy as np

from .interface.base import Estimate
from .interface.task import Task
from .shared.selection import play_off, reserve
from .shared.spans import Evolution

_WORST = 1e30


@dataclass(frozen=True, kw_only=True)
class Nsga2(Evolution):
    """NSGA-II on the loss, with Deb's rule: a feasible point beats any that is not, and of two
    that are not, the nearer to feasible wins.

    Attributes:
        batch_size: The population. By default it is about the square root of the budget; the
            paper's ten for each value would leave most budgets a single generation.
    """

    name = "nsga2"

    def search(self, task: Task) -> Estimate | None:
        from pymoo.algorithms.moo.nsga2 import NSGA2
        from pymoo.core.problem import Problem
        from pymoo.core.termination import NoTermination

        layout, clusters = self.layout(task)
        search = task.sparing(reserve(task))
        points = search.remaining / self.replications
        size = self.batch_size or 2 * max(3, round(np.sqrt(points) / 2))
        drawn = (
            task.sample(lambda: layout.decode(task.rng.random(layout.size)))
            for _ in range(size - 1)
        )
        first = np.array([layout.encode(params) for params in (task.start, *drawn)])
        algorithm = NSGA2(pop_size=size, sampling=first, eliminate_duplicates=False)
        box = Problem(n_var=layout.size, n_obj=1, n_ieq_constr=1, xl=0.0, xu=1.0)
        algorithm.setup(box, termination=NoTermination(), seed=int(task.rng.integers(2**31)))
        while search.remaining:
            batch = algorithm.ask()
            done = search.evaluate([layout.decode(x) for x in batch.get("X")], self.replications)
            batch = batch[: len(done)]
            violations = [
                0.0 if e.ok else _WORST if e.runs else task.violation(e.params) for e in done
            ]
            batch.set("F", np.array([[min(e.loss, _WORST)] for e in done]))
            batch.set("G", np.array(violations)[:, None])
            algorithm.tell(batch)
        ranked = sorted(() if algorithm.pop is None else algorithm.pop, key=lambda one: one.F[0])
        finalists = [layout.decode(one.X) for one in ranked[:4] if one.G[0] <= 0]
        if not finalists:
            return None
        return Estimate.of(layout, finalists[play_off(task, finalists)], clusters)
