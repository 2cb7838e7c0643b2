"""Agents gather wealth on a torus. The true parameters are known."""

from .model import simulate
from .scenario import problem

__all__ = ["problem", "simulate"]
