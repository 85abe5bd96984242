"""The method `linear` with delays: first and second moments for any number of delays."""

from numeric.delay.linear.method import DEFAULT_TOL, OPTIONS, cost, obstacle, solve

__all__ = ["DEFAULT_TOL", "OPTIONS", "cost", "obstacle", "solve"]
