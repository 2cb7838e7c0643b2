"""The settings of the meta-algorithm."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from ...errors import at_least, fraction, must_be, one_of, whole_number
from ..interface.base import Calibrator
from ..interface.registry import get
from .verdicts import TESTS, Test


@dataclass(frozen=True, kw_only=True)
class Settings(Calibrator):
    """What the climb and the agents' fits go by.

    Attributes:
        optimiser: The calibrator for every component, or a dict of ``method`` and its settings.
        optimisers: Others for some components, by name; ``"environment"`` is one.
        tests: What a valid component must pass: ``"f-test"``, ``"bic"``, ``"confidence-region"``,
            ``"lack-of-fit"``, or a function from a :class:`Fit` to an object with ``valid``, and
            optionally ``statistic``, ``p_value``, ``power`` and ``bound``.
        margin: How many times the noise's sum of squares the lack-of-fit test tolerates.
        agent_budget: Runs to fit each agent's own model; by default 15 a value, at least 100. Up
            to three times as many more go to checking its constraint.
        restarts: Climbs from the first estimate (the paper's nRuns).
        tolerance: The share of the loss below which an improvement is minimal.
        patience: Minimal improvements in a row after which a component rests (tolMax).
        replications: Common seeds on which a proposal must beat the incumbent.
    """

    optimiser: str | Calibrator | Mapping[str, Any] = "emulator"
    optimisers: Mapping[str, str | Calibrator | Mapping[str, Any]] = field(default_factory=dict)
    tests: Sequence[Test] = ("f-test", "lack-of-fit")
    alpha: float = 0.1
    margin: float = 1.5
    agent_budget: int | None = None
    restarts: int = 2
    tolerance: float = 0.005
    patience: int = 2
    replications: int = 6

    def __post_init__(self) -> None:
        if isinstance(self.tests, str) or callable(self.tests):
            object.__setattr__(self, "tests", (self.tests,))
        if not self.tests:
            raise must_be("tests", "at least one test", self.tests)
        for test in self.tests:
            if not callable(test):
                one_of("Each test (unless it is a function)", test, TESTS)
        for setting in ("restarts", "patience", "replications"):
            whole_number(setting, getattr(self, setting))
        if self.agent_budget is not None:
            whole_number("agent_budget", self.agent_budget)
        fraction("alpha", self.alpha)
        at_least("margin", self.margin, 1)
        at_least("tolerance", self.tolerance, 0)

    def batch_setting(self, runs: int) -> str | None:
        return f"optimiser to a calibrator with batch_size={runs}"

    def optimiser_for(self, component: str) -> Calibrator:
        chosen = self.optimisers.get(component, self.optimiser)
        if isinstance(chosen, Mapping):
            return get(**{"method": "emulator", **chosen})
        return get(chosen)
