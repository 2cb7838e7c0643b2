"""Households that buy and lease homes, under loan limits."""

from .market import Market
from .population import synthetic_households
from .scenario import dallas, parameters

__all__ = ["Market", "dallas", "parameters", "synthetic_households"]
