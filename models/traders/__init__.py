"""100,000 traders switch between two rules: a whole round of runs at once, in torch."""

from .model import simulate
from .scenario import problem

__all__ = ["problem", "simulate"]
