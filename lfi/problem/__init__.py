"""What to fit: parameters, observed data, losses and project files."""

from ..data.individuals import Individuals
from ..data.observed import Sample
from ..data.tables import read_table
from .component import Component, average_models
from .observe import Observe
from .parameters import Choice, Integer, Parameter, Params, Real, Shares
from .problem import Problem
from .space import Layout, Space
from .time.clock import Clock

__all__ = [
    "Choice",
    "Clock",
    "Component",
    "Individuals",
    "Integer",
    "Layout",
    "Observe",
    "Parameter",
    "Params",
    "Problem",
    "Real",
    "Sample",
    "Shares",
    "Space",
    "average_models",
    "read_table",
]
