"""A descent for many workers, whose cost is its rounds and not its runs."""

import numpy as np

from . import constants as c
from .descent import Descent, Round
from .proposals import Proposer


class WideDescent(Descent):
    """Tries many steps in a round, and takes the time to learn all that it can between rounds."""

    def _propose(self, proposer: Proposer, size: int) -> list[np.ndarray]:
        penalty = self._penalty()
        steps = proposer.ranked_steps(penalty)
        labels = self._coordinates.labels_of(steps[0])
        if self._coordinates.chains:
            steps[2:2] = [
                proposer.step(proposer.regroup(factor * penalty)) for factor in c.PENALTY_FACTORS
            ]
        count = max(size // c.RUNS_A_STEP, 1)
        points = [steps[0], *steps[:count]]  # the first twice, to measure the noise
        for turn in range(count):
            points += proposer.neighbour(steps[0], labels, greedy=turn == 0)
        count = max(size - len(points), 0)
        sizes = self._task.rng.permutation(np.geomspace(*c.MOVE_SIZES, count))
        return points[:size] + proposer.design(steps[0], labels, sizes)

    def _fit(self) -> None:
        for _ in range(c.WIDE_FITS):
            self.model.fit(self.context.archive, self.x, self._task.rng, thorough=True)

    def _radius_factor(self, asked: Round, outputs: dict[int, np.ndarray]) -> float:
        """So many runs teach the model their own curvature, so what counts is its error after."""
        if not outputs:
            return min(c.WIDE_RADIUS_FACTORS)
        error = np.sqrt(max(self.model.error**2 - self._noise**2, 0.0))
        factor = np.sqrt(c.WIDE_ERROR * asked.tolerance / (error + 1e-150))
        return float(np.clip(factor, *c.WIDE_RADIUS_FACTORS))
