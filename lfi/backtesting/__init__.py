"""Forecasts from earlier ends of the data, scored against what followed."""

from .outcome import Backtest
from .rolling import backtest

__all__ = ["Backtest", "backtest"]
