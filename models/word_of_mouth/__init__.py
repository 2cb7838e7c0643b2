"""Consumers learn of a new product from adverts and from each other (Brooks and Shi)."""

from .model import SOURCES, TRUTH, simulate
from .scenario import PAPER_SALES, problem, total_sales

__all__ = ["PAPER_SALES", "SOURCES", "TRUTH", "problem", "simulate", "total_sales"]
