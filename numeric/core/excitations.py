"""Counting excitations: when they never rise, a finite Hilbert space is exact."""

import numpy as np

from derive import Model, Operator
from derive.algebra.modes import Monomial
from numeric.core.problem import Problem
from numeric.core.states import most_excitations


def raised_by(monomial: Monomial) -> int:
    return sum(p - q for _, (p, q) in monomial)


def exciting_term(model: Model) -> Operator | None:
    """A term that can raise the sum of all levels, if there is one."""
    couplings = [*model.lindblad_jumps, *(x for guide in model.guides for x, _ in guide.points)]
    for operator in (model.hamiltonian, *couplings):
        for monomial, coefficient in operator.terms.items():
            if raised_by(monomial) > 0:
                return Operator({monomial: coefficient})
    lines = [[jump] for jump in model.lindblad_jumps]
    for line in lines + [[x for x, _ in guide.points] for guide in model.guides]:
        # J†J raises unless all terms on one channel lower by the same amount.
        amounts = {raised_by(monomial): x for x in line for monomial in x.terms}
        if len(amounts) > 1:
            return amounts[max(amounts)]
    return None


def excitation_bound(model: Model) -> float:
    """The most excitations that the model can ever hold."""
    return np.inf if exciting_term(model) is not None else most_excitations(model.initial)


def levels_matter(problem: Problem) -> bool:
    """Whether keeping only `levels` levels of each boson may change the answer."""
    if problem.levels is None or all(mode.dimension for mode in problem.model.modes):
        return False
    return excitation_bound(problem.bound) >= problem.levels
