"""Constraints that a search meets by construction: shares, orders and linear equalities."""
