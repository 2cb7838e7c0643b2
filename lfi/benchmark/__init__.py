"""Comparing calibrators."""
