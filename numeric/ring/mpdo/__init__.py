"""The method `mpdo`: a ring's or a chain's density matrix as a matrix product."""

from numeric.ring.mpdo.method import DEFAULT_TOL, OPTIONS, cost, obstacle, single_runs, solve

__all__ = ["DEFAULT_TOL", "OPTIONS", "cost", "obstacle", "single_runs", "solve"]
