"""What to fit: parameters, observed data, losses and project files."""

from .component import Component, average_models
from .observed import Sample
from .parameters import Choice, Integer, Parameter, Params, Real
from .problem import Problem
from .space import Layout, Space
from .tables import read_table

__all__ = [
    "Choice",
    "Component",
    "Integer",
    "Layout",
    "Parameter",
    "Params",
    "Problem",
    "Real",
    "Sample",
    "Space",
    "average_models",
    "read_table",
]
