"""Solvers for a small nonlinear system joined to a long chain, such as the paper's ring."""
