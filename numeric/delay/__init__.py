"""Solvers for the true delay: linear equations, the cascade and time bins."""
