"""The method `cascade`: exact for the first few delays."""

from numeric.delay.cascade.method import DEFAULT_TOL, OPTIONS, cost, obstacle, solve

__all__ = ["DEFAULT_TOL", "OPTIONS", "cost", "obstacle", "solve"]
