"""Whether to trust a model."""

from .docking import Docking, artefacts, dock
from .face import animate, plot_traces, turing_sheet
from .fit_tests import FitTest, f_test, f_test_power, lack_of_fit_test
from .output_tests import OutputTest, distribution_test, equivalence_test, mean_test, variance_test
from .posterior_coverage import coverage
from .screening import Sensitivity, replications_needed, sensitivity
from .spatial import confusion, multi_resolution_fit, multi_resolution_loss, roc
from .suite import Validation, validate, verify

__all__ = [
    "Docking",
    "FitTest",
    "OutputTest",
    "Sensitivity",
    "Validation",
    "animate",
    "artefacts",
    "confusion",
    "coverage",
    "distribution_test",
    "dock",
    "equivalence_test",
    "f_test",
    "f_test_power",
    "lack_of_fit_test",
    "mean_test",
    "multi_resolution_fit",
    "multi_resolution_loss",
    "plot_traces",
    "replications_needed",
    "roc",
    "sensitivity",
    "turing_sheet",
    "validate",
    "variance_test",
    "verify",
]
