"""Households settle on a raster."""

from .model import LandUse
from .scenario import parameters, problem

__all__ = ["LandUse", "parameters", "problem"]
