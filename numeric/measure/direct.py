"""Steady states without delay that do not depend on the initial state, by one linear solve.

No run reaches them when the rates lie many decades apart. Each function returns None where the
steady state is not unique, or is too large for it.
"""

from dataclasses import replace
from functools import cache

import numpy as np
from scipy import sparse
from scipy.linalg import solve_sylvester
from scipy.sparse.linalg import splu

from derive.equations.linearity import nonlinearity
from numeric.core.branches import bright_branch
from numeric.core.cutoffs import cutoff_is_open, spaces
from numeric.core.excitations import levels_matter
from numeric.core.hilbert import Space
from numeric.core.problem import Problem
from numeric.delay.linear.equations import DelayEquations
from numeric.delay.linear.response import slowest_decay
from numeric.delay.matrices import choose_cutoff
from numeric.markov import linear
from numeric.markov.accuracy import Arithmetic
from numeric.markov.linear_system import linear_system
from numeric.output.result import Result
from numeric.tensor.basis import Array

_MOST_STATES = 130
_LARGEST_CONDITION = 1e12
_SLOWEST_SHARE = 1e-12
_FOREVER = np.array([np.inf])
# Each entry is shaken by this share, which is more than its rounding, to see what that does.
_SHAKE = 2e-15


def _shaken(values: Array) -> Array:
    return np.asarray(
        values * (1 + _SHAKE * np.sin(np.arange(values.size) ** 2.0).reshape(values.shape))
    )


def of_linear_model(problem: Problem) -> Result | None:
    """The mean from A x + f = 0, and the covariance from A C + C Aᵀ + D = 0."""
    model = problem.bound
    if nonlinearity(model) or levels_matter(problem):
        return None
    slowest = slowest_decay(DelayEquations(model))
    if model.has_delays or not slowest or linear.obstacle(problem):
        return None
    system = linear_system(model)
    diffusion = system.diffusion.at({}).toarray()

    def observed(drift: Array) -> dict[str, Array]:
        matrix = drift[:-1, :-1]
        mean = np.append(np.linalg.solve(-matrix, drift[:-1, -1]), 1)
        covariance = solve_sylvester(matrix, matrix.T, -diffusion)
        return linear.observed(
            problem,
            system,
            Arithmetic(False, 0),
            lambda start, rows: np.outer(mean, start[-1])[None, rows],
            lambda pairs: {pair: np.array([covariance[pair]]) for pair in pairs},
        )

    drift = system.drift.at({}).toarray()
    values, shaken = observed(drift), observed(_shaken(drift))
    rounding = _SHAKE * np.abs(drift[:, :-1]).max() / slowest
    errors = {
        name: float(abs(x - shaken[name])[0] + rounding * max(abs(x[0]), 1e-3))
        for name, x in values.items()
    }
    settings = {"modes": system.size, "slowest rate": slowest}
    return Result(_FOREVER, problem.typed(values), "linear", settings, errors, problem.tol)


def _liouvillian(problem: Problem, space: Space) -> sparse.csr_array:
    jumps = [space.matrix(jump) for jump in problem.bound.lindblad_jumps]
    drift = -1j * space.matrix(problem.bound.hamiltonian) - sum(x.conj().T @ x for x in jumps) / 2
    unit = sparse.eye_array(space.dimension)
    total = sparse.kron(drift, unit) + sparse.kron(unit, drift.conj())
    return sparse.csr_array(total + sum(sparse.kron(x, x.conj()) for x in jumps))


class _NotUniqueError(Exception):
    """The master equation has several steady states."""


def of_master_equation(problem: Problem) -> Result | None:
    """The null vector of the Liouvillian. A unique one attracts every initial state."""

    @cache
    def solved(space: Space) -> tuple[Array, Array]:
        generator, size = _liouvillian(problem, space), space.dimension
        trace = sparse.csr_array(
            np.eye(size).reshape(1, -1) * np.abs(generator.data).max(initial=1)
        )
        readers = np.array(
            [space.matrix(x).toarray().T.ravel() for x in problem.observables.values()]
        )
        densities = []
        # The trace takes the place of one population's equation: the first, then the last.
        for row in (0, size**2 - 1):
            others = sparse.diags_array(1.0 * (np.arange(size**2) != row))
            chosen = sparse.csr_array(([1.0], ([row], [0])), shape=(size**2, 1))
            matrix = sparse.csc_array(others @ generator + chosen @ trace)
            matrix.data = _shaken(matrix.data) if row else matrix.data
            try:
                factors = splu(matrix)
            except RuntimeError:
                raise _NotUniqueError from None
            # Rounding hides a second null vector from the factorisation, but not from a generic
            # right side, to which it gives a huge solution.
            generic = np.exp(1j * np.arange(size**2) ** 2) * trace[0, 0]
            if not np.abs(factors.solve(generic)).max() < _LARGEST_CONDITION:
                raise _NotUniqueError
            densities.append(factors.solve(chosen.toarray()[:, 0] * trace[0, 0] + 0j))
        if not np.abs(densities[0] - densities[1]).max() < 1e-6:
            raise _NotUniqueError
        values = readers @ densities[0]
        return values, 4 * np.abs(values - readers @ densities[1]) + 1e-13 * np.abs(readers).max(
            axis=1
        )

    bright = bright_branch(problem.bound)
    if problem.model.has_delays or next(spaces(problem, bright)).dimension > _MOST_STATES:
        return None
    try:
        cutoff = choose_cutoff(
            problem,
            lambda small, large: np.abs(solved(small)[0] - solved(large)[0]),
            lambda space: space.dimension <= _MOST_STATES,
            bright,
        )
        values, errors = solved(cutoff.space)
    except _NotUniqueError:
        return None
    result = Result(
        _FOREVER,
        problem.typed(dict(zip(problem.observables, values[:, None], strict=True))),
        "null vector",
        cutoff.settings,
        dict(zip(problem.observables, (errors + cutoff.errors).tolist(), strict=True)),
        problem.tol,
        notes=cutoff.notes,
    )
    return result if result.converged or bright else None


def with_slow_decay(problem: Problem, result: Result) -> Result:
    """The late values of a run, corrected if the master equation holds a far slower decay.

    The mean ε (ε - L)^-1 ρ(0) looks ahead by a time 1/ε, and costs the same for any ε.
    """
    space = next(spaces(problem, result.settings.get("cap", 0)))
    if problem.model.has_delays or space.dimension > _MOST_STATES or not result.converged:
        return result
    if result.method == "linear" or (result.method != "qutip" and cutoff_is_open(problem)):
        return result
    generator, start = _liouvillian(problem, space), space.state(problem.bound.initial).ravel()
    readers = np.array([space.matrix(x).toarray().T.ravel() for x in problem.observables.values()])
    means = []
    for share in (10 * _SLOWEST_SHARE, _SLOWEST_SHARE):
        rate = share * np.abs(generator.data).max()
        means.append(
            readers
            @ splu(sparse.csc_array(rate * sparse.eye_array(len(start)) - generator)).solve(
                rate * start
            )
        )
    rounding = 10 * np.finfo(float).eps / _SLOWEST_SHARE * np.abs(readers).max(axis=1)
    late = np.array([x[-1] for x in result.values.values()])
    if np.all(np.abs(means[1] - late) <= rounding + result.error):
        return result
    errors = np.abs(means[1] - means[0]) + rounding
    return replace(
        result,
        values=problem.typed(dict(zip(problem.observables, means[1][:, None], strict=True))),
        errors=dict(zip(problem.observables, errors.tolist(), strict=True)),
        notes=("The run looked settled, but a far slower decay follows. This is its rough end.",),
    )
