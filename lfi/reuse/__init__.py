"""Runs that were made for other calibrations, or by other tools, as a head start."""
