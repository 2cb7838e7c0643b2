"""Whether to trust a model."""

from .fit_tests import FitTest, f_test, f_test_power, lack_of_fit_test

__all__ = ["FitTest", "f_test", "f_test_power", "lack_of_fit_test"]
