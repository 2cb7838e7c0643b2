"""Whether to trust a model."""

from .fit_tests import FitTest, f_test, f_test_power, lack_of_fit_test
from .posterior_coverage import coverage

__all__ = ["FitTest", "coverage", "f_test", "f_test_power", "lack_of_fit_test"]
