"""Which runs a comparison of scenarios takes."""

import math
from collections.abc import Sequence

import numpy as np

from lfi_surrogates.effects import representatives

from ..errors import ProblemError
from ..execution.seeds import SeedStream
from ..problem import Params, Problem
from ..problem.parameters import Fixed
from ..store.codec import pack_params
from ..store.fingerprint import digest
from .changes import Change, fixed_digest
from .draws import Draws

FEWEST_BLOCKS = 6
MOST_DRAWS = 400
STREAMS = 2**20  # the first stream of seeds, far beyond those of a calibration's stages


class Plan:
    """Blocks of runs: the fitted model and each scenario, at one draw and with one seed.

    A larger budget has the runs of a smaller one, and so has a plan with other scenarios.

    Attributes:
        rows: The row of the posterior that each draw is.
        draw: The draw of each block.
        seeds: Its seed.
        points: For the fitted model and then each scenario, the parameters at each draw.
    """

    def __init__(
        self,
        problem: Problem,
        draws: Draws,
        changes: Sequence[Change],
        budget: int,
        seed: int,
        noisy: bool,
    ) -> None:
        arms = len(changes) + 1
        if (blocks := budget // arms) < FEWEST_BLOCKS:
            raise ProblemError(
                f"budget must be at least {FEWEST_BLOCKS * arms}, for {FEWEST_BLOCKS} runs of each "
                f"scenario and of the fitted model; got {budget}."
            )
        most = min(draws.count, MOST_DRAWS)
        if noisy:  # draws show the doubt, and their replications what is only noise
            each = max(2, round(math.sqrt(blocks) / 4), -(-blocks // most))
        else:  # a scenario may bring noise of its own, which one best fit must repeat to see
            each, blocks = (1, min(blocks, most)) if most > 1 else (blocks, blocks)
        self.draw = np.arange(blocks) // each
        count = int(self.draw[-1]) + 1
        self.rows = representatives(draws.features, count) if most > 1 else np.zeros(1, int)
        streams = (SeedStream(seed, STREAMS + draw).take(each) for draw in range(count))
        self.seeds = [seed for stream in streams for seed in stream][:blocks]
        fitted = [draws.params(row) for row in self.rows]
        self.points = [fitted, *([change(params) for params in fitted] for change in changes)]
        self._kinds = problem.parameters
        self._digests = [[self._digest(params) for params in arm] for arm in self.points]

    def fixed(self, params: Params) -> Params:
        """The fixed values that a scenario has changed. A stored run does not hold them."""
        return {
            name: params[name]
            for name, kind in self._kinds.items()
            if isinstance(kind, Fixed) and params[name] is not kind.value
        }

    def _digest(self, params: Params) -> str:
        changed = {name: fixed_digest(value) for name, value in self.fixed(params).items()}
        return digest([pack_params(self._kinds, params), changed])

    def key(self, arm: int, block: int) -> str:
        """What tells one run from all others."""
        return f"{self._digests[arm][self.draw[block]]}:{self.seeds[block]}"

    @property
    def identity(self) -> str:
        return digest([self._digests, self.draw, self.seeds])
