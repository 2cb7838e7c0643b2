"""What would change if the parameters did: policies, run on the fitted model."""

from .changes import Scenario
from .outcome import WhatIf
from .study import what_if

__all__ = ["Scenario", "WhatIf", "what_if"]
