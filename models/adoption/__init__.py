"""Households on a ring take up a product and drop it again: many runs at once, in torch."""

from .model import simulate
from .scenario import problem

__all__ = ["problem", "simulate"]
