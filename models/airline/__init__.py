"""An airline sells the seats of a flight to individual customers, under revenue management."""

from .decomposed import components
from .twelve_classes import ANALYST_GROUPS, DEMAND_GROUPS, analyst, benchmarks, demand

__all__ = ["ANALYST_GROUPS", "DEMAND_GROUPS", "analyst", "benchmarks", "components", "demand"]
