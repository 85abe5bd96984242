"""The method `compressed`: a passive chain reduced to a few modes, with a cap on their photons."""

from numeric.ring.compressed.method import DEFAULT_TOL, OPTIONS, cost, obstacle, solve

__all__ = ["DEFAULT_TOL", "OPTIONS", "cost", "obstacle", "solve"]
