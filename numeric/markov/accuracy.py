"""Results of the solvers that are exact up to rounding, or up to an integrator's tolerance."""

from collections.abc import Callable
from typing import Any

import mpmath
import numpy as np
import sympy as sp

from derive.algebra import TIME
from derive.algebra.scalars import exact
from derive.errors import InputError
from numeric.core.functions import number, time_function, to_mpmath
from numeric.core.problem import Problem
from numeric.markov.ode import SymbolicMatrix, Values
from numeric.output.result import Result

_GUARD_DIGITS = 15
TIGHT, LOOSE = 1e-13, 1e-11


class Arithmetic:
    """Floats, or mpmath numbers at the working precision."""

    def __init__(self, precise: bool, accuracy: float) -> None:
        self.precise, self.accuracy = precise, accuracy

    def array(self, constants: Any) -> np.ndarray:
        convert = np.vectorize(
            to_mpmath if self.precise else number, [object if self.precise else complex]
        )
        return np.asarray(convert(np.array(constants, dtype=object)))

    def zeros(self, *shape: int) -> np.ndarray:
        return np.zeros(shape, dtype=object if self.precise else complex)

    def along(self, coefficient: sp.Expr, times: np.ndarray) -> Any:
        """An observable's coefficient at each time."""
        if not coefficient.has(TIME):
            return self.array([coefficient])
        if self.precise:
            return self.array([coefficient.xreplace({TIME: exact(t)}) for t in times])
        return time_function(coefficient)(times)


def rounding_error(generator: SymbolicMatrix, values: Values, times: np.ndarray) -> float:
    """The relative error that comes of rounding the matrix, which acts for the whole run."""
    phase = abs(generator.filled(generator.entries(values))).sum(axis=0).max() * times[-1]
    return float(8 * np.finfo(float).eps * (phase + len(times)))


def precise_result(
    problem: Problem,
    method: str,
    run: Callable[[Arithmetic], dict[str, np.ndarray]],
    settings: dict[str, Any],
) -> Result:
    """Run a solver at two precisions beyond the option `digits`."""
    digits = problem.options["digits"]
    if not isinstance(digits, int) or digits < 1:
        raise InputError(f"digits must be an integer >= 1, but got {digits!r}.")
    with mpmath.workdps(digits + _GUARD_DIGITS):
        rough = run(Arithmetic(True, 0))
    with mpmath.workdps(digits + 2 * _GUARD_DIGITS):
        values = problem.typed(fine := run(Arithmetic(True, 0)))
        errors = {name: float(abs(fine[name] - rough[name]).max()) for name in values}
    return Result(problem.times, values, method, settings | {"digits": digits}, errors, problem.tol)


def exact_result(
    problem: Problem,
    method: str,
    generator: SymbolicMatrix,
    run: Callable[[Arithmetic], dict[str, np.ndarray]],
    settings: dict[str, Any],
) -> Result:
    """Run a solver of linear equations, and estimate the error of its arithmetic."""
    if "digits" in problem.options:
        return precise_result(problem, method, run, settings)
    with np.errstate(over="ignore", invalid="ignore"):
        fine = run(Arithmetic(False, TIGHT))
    if not all(np.isfinite(x).all() for x in fine.values()):
        raise InputError("The model is unstable, and its solution overflows. Shorten the run.")
    rounding = rounding_error(generator, problem.values, problem.times)
    errors = {name: rounding * max(abs(x).max(), 1) for name, x in fine.items()}
    if generator.varying:
        rough = run(Arithmetic(False, LOOSE))
        errors = {name: errors[name] + LOOSE + abs(fine[name] - rough[name]).max() for name in fine}
    how = {"integrator": "DOP853" if generator.varying else "matrix exponential"}
    errors = {name: float(error) for name, error in errors.items()}
    return Result(problem.times, problem.typed(fine), method, settings | how, errors, problem.tol)
