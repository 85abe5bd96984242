"""The Fock cutoffs that solvers try, in order."""

from collections.abc import Callable, Iterator

import numpy as np

from derive import Coherent, Operator, Thermal
from derive.algebra.modes import Monomial
from numeric.core.excitations import excitation_bound, levels_matter
from numeric.core.functions import number
from numeric.core.hilbert import Space
from numeric.core.problem import Problem
from numeric.core.states import highest_level, most_excitations


def _operators(problem: Problem) -> list[Operator]:
    model = problem.bound
    points = [point for guide in model.guides for point, _ in guide.points]
    return [model.hamiltonian, *model.lindblad_jumps, *points, *problem.observables.values()]


def photons_of(monomial: Monomial) -> tuple[int, int]:
    """How many bosons a product creates, and how many it destroys."""
    bosons = [local for mode, local in monomial if not mode.dimension]
    return sum(p for p, _ in bosons), sum(q for _, q in bosons)


def cutoff_step(problem: Problem) -> int:
    """The least rise of the cutoff that lets every term reach new states."""
    changes = (photons_of(m) for operator in _operators(problem) for m in operator.terms)
    return max([1, *(abs(created - destroyed) for created, destroyed in changes)])


def first_cap(problem: Problem) -> int:
    """Enough bosons for the initial state, and for no term or observable to vanish."""
    initial, photons = problem.bound.initial, 0.0
    if isinstance(initial, Operator):
        photons = most_excitations(initial)
    else:
        for state in (initial.get(m.name, 0) for m in problem.model.modes if not m.dimension):
            if isinstance(state, Coherent):
                photons += abs(number(state.alpha)) ** 2 + 3 * abs(number(state.alpha))
            elif isinstance(state, Thermal):
                photons += 5 * number(state.occupation).real
            else:
                photons += highest_level(state)
    needed = (max(photons_of(m)) for operator in _operators(problem) for m in operator.terms)
    return max(int(np.ceil(photons)), *needed, 1)


def cutoff_is_open(problem: Problem) -> bool:
    """Whether the solver has to choose a cutoff, and check it."""
    bosons = any(not mode.dimension for mode in problem.model.modes)
    return bosons and not problem.levels and not np.isfinite(excitation_bound(problem.bound))


def spaces(
    problem: Problem, least_cap: int = 0, rise: Callable[[int], int] = lambda cap: cap // 6
) -> Iterator[Space]:
    """The one space that is exact or was asked for, or else ever larger ones."""
    modes, bound = problem.model.modes, excitation_bound(problem.bound)
    if np.isfinite(bound):
        yield Space(modes, problem.levels, int(bound), capped=modes)
    elif not cutoff_is_open(problem):
        yield Space(modes, problem.levels)
    else:
        cap, step = max(first_cap(problem), least_cap), cutoff_step(problem)
        while True:
            yield Space(modes, None, cap)
            cap += max(step, rise(cap))


def levels_notes(problem: Problem) -> tuple[str, ...]:
    """What to tell a user whose own `levels` truncate the model."""
    note = (
        f"This is the model with {problem.levels} levels for each boson; "
        "the error leaves that cutoff out."
    )
    return (note,) if levels_matter(problem) else ()
