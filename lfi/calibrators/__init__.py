"""The calibration methods, and the interface for writing another."""

from .auto import Auto
from .base import Calibrator, Estimate
from .clustering import Clustering
from .combined import Combined
from .dynamic import Dynamic
from .heterogeneous import Heterogeneous
from .random_search import RandomSearch
from .registry import available, get
from .task import BudgetSpent, Evaluation, Task

__all__ = [
    "Auto",
    "BudgetSpent",
    "Calibrator",
    "Clustering",
    "Combined",
    "Dynamic",
    "Estimate",
    "Evaluation",
    "Heterogeneous",
    "RandomSearch",
    "Task",
    "available",
    "get",
]
