"""The calibration methods, and the interface for writing another."""

from .auto import Auto
from .base import Calibrator, Estimate, optimise
from .clustering import Clustering
from .cma import Cma
from .combined import Combined
from .dynamic import Dynamic
from .emulator import Emulator
from .evaluation import BudgetSpent, Evaluation
from .genetic import Genetic
from .heterogeneous import Heterogeneous
from .meta import Fit, Meta
from .nsga2 import Nsga2
from .posterior import Neural, SmcAbc, SyntheticLikelihood
from .random_search import RandomSearch
from .registry import available, get
from .task import Task

__all__ = [
    "Auto",
    "BudgetSpent",
    "Calibrator",
    "Clustering",
    "Cma",
    "Combined",
    "Dynamic",
    "Emulator",
    "Estimate",
    "Evaluation",
    "Fit",
    "Genetic",
    "Heterogeneous",
    "Meta",
    "Neural",
    "Nsga2",
    "RandomSearch",
    "SmcAbc",
    "SyntheticLikelihood",
    "Task",
    "available",
    "get",
    "optimise",
]
