"""Calibrate and validate stochastic agent-based models."""

from . import calibrators, validation
from .calibration import calibrate, score
from .comparison import Comparison, compare
from .errors import (
    ConvergenceWarning,
    DataError,
    DataWarning,
    LfiError,
    LfiWarning,
    MethodError,
    ProblemError,
    SimulatorError,
    StoreError,
)
from .examples import example
from .prediction import PredictionRange, prediction_range
from .problem import Choice, Component, Integer, Problem, Real, Sample, average_models, read_table
from .result import Result, load

__version__ = "0.1.0"

__all__ = [
    "Choice",
    "Comparison",
    "Component",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "Integer",
    "LfiError",
    "LfiWarning",
    "MethodError",
    "PredictionRange",
    "Problem",
    "ProblemError",
    "Real",
    "Result",
    "Sample",
    "SimulatorError",
    "StoreError",
    "average_models",
    "calibrate",
    "calibrators",
    "compare",
    "example",
    "load",
    "prediction_range",
    "read_table",
    "score",
    "validation",
]
