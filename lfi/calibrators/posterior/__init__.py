"""Methods that give samples of the posterior."""

from .neural import Neural
from .smc_abc import SmcAbc
from .synthetic import SyntheticLikelihood

__all__ = ["Neural", "SmcAbc", "SyntheticLikelihood"]
