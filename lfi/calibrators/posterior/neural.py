"""Sequential neural likelihood estimation."""

from dataclasses import dataclass

from ...errors import whole_number
from .base import Samples
from .runs import ReferenceTable
from .smc_abc import ByLikelihood

INVERSE_TEMPERATURE = 0.8  # of the rounds


@dataclass(frozen=True, kw_only=True)
class Neural(ByLikelihood):
    """A conditional flow learns the density of the statistics given the parameters.

    Learning the likelihood, not the posterior, needs no correction for where runs were made.

    Attributes:
        steps: The most training steps in a round; the last gets four times as many.
    """

    name = "neural"

    steps: int = 600

    def __post_init__(self) -> None:
        super().__post_init__()
        whole_number("steps", self.steps)

    def sample(self, runs: ReferenceTable) -> Samples | None:
        from .flow_learner import FlowLearner
        from .sequential import learn_and_sample

        return learn_and_sample(self, runs, FlowLearner(runs, self.steps), INVERSE_TEMPERATURE)
