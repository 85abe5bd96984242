"""Solvers for the true delay, and the quantities that experiments measure."""
