"""The method `bins`: the field in flight as a matrix product of time bins, for any duration."""

from numeric.delay.bins.method import DEFAULT_TOL, OPTIONS, cost, obstacle, solve

__all__ = ["DEFAULT_TOL", "OPTIONS", "cost", "obstacle", "solve"]
