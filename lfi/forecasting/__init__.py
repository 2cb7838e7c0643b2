"""Forecasts from runs that have been made, their tables, and their scores."""
