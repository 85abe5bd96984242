"""From the solution of the delay equations to observables and their errors."""

import mpmath
import numpy as np
import sympy as sp

from derive.algebra.scalars import exact
from numeric.core import memory
from numeric.core.problem import Problem
from numeric.delay.linear.equations import FINE, ROUGH, DelayEquations, Propagator
from numeric.delay.linear.noise import injected_moments
from numeric.delay.linear.series import green_function
from numeric.markov import linear
from numeric.markov.accuracy import Arithmetic, precise_result
from numeric.output.result import Result
from numeric.tensor.basis import Array

DEFAULT_TOL = 1e-6
OPTIONS = ("digits",)


def obstacle(problem: Problem) -> str | None:
    if reason := linear.obstacle(problem):
        return reason.replace("the method moments", "the method bins")
    equations = DelayEquations.of(problem)
    if not equations.keeps_vacuum and equations.noise_varies:
        return (
            "with a delay, noise from squeezing or heat needs constant rates and couplings. "
            "Use the method bins, or give a number of sites"
        )
    if "digits" in problem.options and (equations.shapes or not equations.keeps_vacuum):
        return (
            "with a delay, digits needs a model without time dependence, squeezing or heat. "
            "Leave it out"
        )
    return memory.shortage(
        64 * (17 * len(equations.moving_rows(True))) ** 2,
        "one step of the delay equations",
        "Use fewer modes",
    )


def cost(problem: Problem) -> float:
    return 0.05 + 1e-5 * len(problem.model.modes) ** 3


def rounding_error(equations: DelayEquations, until: float) -> float:
    """The relative error from rounded coefficients, which act for the whole run."""
    rate = sum(np.abs(x.fixed[:, :-1]).sum(axis=0).max() for x in equations.matrices().values())
    return float(8 * np.finfo(float).eps * (rate * until + 10))


def solve(problem: Problem) -> Result:
    equations = DelayEquations.of(problem)
    settings = {"modes": equations.size, "delays": len(equations.drift) - 1}
    if "digits" in problem.options:
        result = precise_result(
            problem, "linear", lambda x: _precisely(problem, equations, x), settings
        )
    else:
        fine, rough = (_observed(problem, equations, quality) for quality in (FINE, ROUGH))
        rounding = rounding_error(equations, problem.times[-1])
        errors = {
            name: float(np.abs(x - rough[name]).max() + rounding * max(np.abs(x).max(), 1))
            for name, x in fine.items()
        }
        settings["degree"] = FINE[0]
        result = Result(problem.times, problem.typed(fine), "linear", settings, errors, problem.tol)
    return result


def _observed(
    problem: Problem, equations: DelayEquations, quality: tuple[int, float]
) -> dict[str, Array]:
    times = problem.times

    def evolve(start: Array, rows: list[int]) -> Array:
        return Propagator(equations, start, times[-1], quality)(times)[:, rows]

    def injected(pairs: list[tuple[int, int]]) -> dict:
        if equations.keeps_vacuum or not pairs:
            return dict.fromkeys(pairs, 0)
        return dict(zip(pairs, injected_moments(equations, times, pairs, quality), strict=True))

    return linear.observed(problem, equations.layout, Arithmetic(False, 0), evolve, injected)


def _precisely(
    problem: Problem, equations: DelayEquations, arithmetic: Arithmetic
) -> dict[str, Array]:
    moving = equations.moving_rows(equations.is_driven)
    size, kept = equations.one + 1, moving.tolist()
    terms = {
        d: sp.SparseMatrix(size, size, x).extract(kept, kept) for d, x in equations.drift.items()
    }

    def evolve(start: Array, rows: list[int]) -> Array:
        green = green_function(terms, [exact(t) for t in problem.times], mpmath.mp.dps)
        solved = np.array([matrix.tolist() for matrix in green], dtype=object) @ start[moving]
        return equations.completed(solved, moving, start)[:, rows]

    return linear.observed(
        problem, equations.layout, arithmetic, evolve, lambda pairs: dict.fromkeys(pairs, 0)
    )
