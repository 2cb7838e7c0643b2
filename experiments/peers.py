"""The peers as the MAPE benchmark sets them, and plain CMA-ES, which needs no process of its own.

Each gets equal blocks of time and lfi's clusters, and starts from the same point.
"""

from dataclasses import dataclass

import numpy as np

import lfi
from lfi.calibrators import Calibrator, Estimate


@dataclass(frozen=True)
class CmaEs(Calibrator):
    name = "cma-es"
    blocks: int

    def search(self, task):
        from cmaes import CMA

        clusters = task.clusters()
        layout = task.layout(task.blocks(self.blocks), clusters)
        bounds, seed = np.tile([0.0, 1.0], (layout.size, 1)), int(task.rng.integers(2**31))
        cma = CMA(layout.encode(task.start), 0.2, bounds=bounds, seed=seed)
        while task.remaining >= cma.population_size and not cma.should_stop():
            points = [cma.ask() for _ in range(cma.population_size)]
            done = task.evaluate([layout.decode(x) for x in points])
            cma.tell([(x, min(e.loss, 1e6)) for x, e in zip(points, done, strict=True)])
        return Estimate.of(layout, layout.decode(np.clip(cma.mean, 0, 1)), clusters)


def _named(name):
    return CmaEs if name == "cma-es" else lambda blocks: lfi.calibrators.get(name, blocks=blocks)


SLOW = ("optuna-gp", "black-it")  # stopped at 200 runs
PEERS = {name: _named(name) for name in ("es-mda", "dfo-ls", "cma-es", "optuna-tpe", *SLOW)}
