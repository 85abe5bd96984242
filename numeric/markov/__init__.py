"""Solvers for models without a delay."""
