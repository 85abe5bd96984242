"""Solvers built from the derived equations, their validation, and results."""

from numeric.core.functions import evaluate
from numeric.markov.export import to_qutip
from numeric.output.result import Result
from numeric.solver import AccuracyWarning, solve

__all__ = ["AccuracyWarning", "Result", "evaluate", "solve", "to_qutip"]
