"""Comparing a result with a computation that shares none of its equations."""

from dataclasses import replace
from typing import Any

import numpy as np
import sympy as sp

from derive import Operator
from derive.equations.moments import mean_drift
from derive.errors import InputError
from numeric.core.cutoffs import cutoff_step
from numeric.core.drives import knots
from numeric.core.excitations import levels_matter
from numeric.core.hilbert import Space
from numeric.core.problem import Problem
from numeric.markov import master
from numeric.markov.export import QutipModel, import_qutip
from numeric.methods import METHODS, load
from numeric.output.result import Result, Validation
from numeric.solver import obstacle, run

_LONGEST_REFERENCE_SECONDS = 120
_LONGEST_OPTIONAL_CHECK_SECONDS = 30


def validated(problem: Problem, result: Result) -> Result:
    """The result with its `validation` filled in."""
    problem = replace(problem, options={}, checkpoint=None)
    if result.method == "qutip":
        name, deviation, own_error = _against_derived_equations(problem, result)
    else:
        name, deviation, own_error = _against_another_method(problem, result)
    cutoff, notes = _cutoff_check(problem, result)
    validation = Validation(name, deviation, result.tol, max(own_error, cutoff))
    return replace(result, validation=validation, notes=(*result.notes, *notes))


def _deviation(result: Result, reference: Result) -> float:
    values = {name: x[: len(reference.times)].astype(complex) for name, x in result.values.items()}
    return max(master.changes(values, reference.values).values())


def require_reference(problem: Problem) -> None:
    """Fail before a long run, and not after it, if the master equation is out of reach."""
    if not problem.model.has_delays and (reason := obstacle("qutip", replace(problem, options={}))):
        raise InputError(f"Cannot validate with QuTiP: {reason}. Validate a smaller case.")


def _against_another_method(problem: Problem, result: Result) -> tuple[str, float, float]:
    # The reference is asked for more, so that the tolerance is left to the result.
    finer = problem.with_tol(problem.tol / 4)
    if not problem.model.has_delays:
        reference = run(finer, "qutip", own_tol=False)
        label = f"QuTiP mesolve with {reference.settings['states']} states"
        return label, _deviation(result, reference), reference.error
    # The cascade's cost grows fast with time, so it may cover the start of the run only.
    count = len(problem.times)
    while count and problem.times[count - 1] > 0:
        part = replace(finer, times=problem.times[:count])
        able = (x for x in ("cascade", "bins") if x != result.method and not obstacle(x, part))
        cost, name = min(((load(x, part.model).cost(part), x) for x in able), default=(np.inf, ""))
        if cost < _LONGEST_REFERENCE_SECONDS:
            reference = run(part, name, own_tol=False)
            extent = "" if count == len(problem.times) else f" up to t = {part.times[-1]:g} only"
            return f"the method {name}{extent}", _deviation(result, reference), reference.error
        count = min(count - 1, int(np.searchsorted(problem.times, 0.9 * part.times[-1], "right")))
    return "nothing, since no other method can reach these times", np.nan, np.nan


def _against_derived_equations(problem: Problem, result: Result) -> tuple[str, float, float]:
    """`mesolve` cannot vouch for itself, so the derived equations are held against it."""
    if not (problem.auxiliary and levels_matter(problem)):
        for name in ("linear", "single"):
            if obstacle(name, problem) is None:
                reference = run(problem, name, own_tol=False)
                return (
                    f"the derived equations ({METHODS[name].merit})",
                    _deviation(result, reference),
                    result.error,
                )
    return (
        "the derived equations (integrated along the run)",
        _ehrenfest_defect(problem, result),
        result.error,
    )


def _ehrenfest_defect(problem: Problem, result: Result) -> float:
    """The largest ∫(<derived drift of X> - d<X>/dt) dt, where QuTiP's matrices give d<X>/dt."""
    from scipy.integrate import cumulative_trapezoid

    products = {m: Operator({m: sp.S.One}) for x in problem.observables.values() for m in x.terms}

    def defects(exported: QutipModel) -> dict[str, Any]:
        evolving = import_qutip().QobjEvo
        hamiltonian, jumps = evolving(exported.hamiltonian), [evolving(x) for x in exported.c_ops]
        found = {}
        for k, product in enumerate(products.values()):
            x = exported.operator(product)
            slope = 1j * (hamiltonian * x - x * hamiltonian)
            for jump in jumps:
                slope += (
                    jump.dag() * (x * jump - jump * x) + (jump.dag() * x - x * jump.dag()) * jump
                ) / 2
            found[str(k)] = exported.operator(mean_drift(problem.bound.langevin(product))) - slope
        return found

    times = np.union1d(
        np.linspace(0, problem.times[-1], 257), knots(problem.bound, problem.times[-1])
    )
    space = master.space_of(problem, result)
    found = master.evolve(
        replace(problem, times=times, observables={}),
        space,
        master.accuracy_for(problem.tol),
        defects,
    )
    return max(
        (float(abs(cumulative_trapezoid(x, times, initial=0)).max()) for x in found.values()),
        default=0.0,
    )


def _cutoff_check(problem: Problem, result: Result) -> tuple[float, list[str]]:
    """How much more levels change the answer, where the user fixed them.

    The levels of a chain's sites belong to the embedding, as their number does: their effect is
    reported, but does not fail the validation.
    """
    if problem.levels is None or not levels_matter(problem):
        return 0.0, []
    own = [m for m in problem.model.modes if not m.dimension and m not in problem.auxiliary]
    effect = _effect_of_levels(problem, result, own, np.inf) if own else 0.0
    notes = []
    if effect > result.tol:
        notes.append(
            f"The cutoff of {problem.levels} levels has not converged. Raise levels, "
            "or leave it out."
        )
    if problem.auxiliary:
        chain = _effect_of_levels(
            problem, result, list(problem.auxiliary), _LONGEST_OPTIONAL_CHECK_SECONDS
        )
        found = (
            f"change the values by {chain:.1e}"
            if np.isfinite(chain)
            else "were too costly to check"
        )
        notes.append(f"More levels for the chain's sites {found}.")
    return effect, notes


def _effect_of_levels(problem: Problem, result: Result, raised: list, patience: float) -> float:
    assert problem.levels
    more = problem.levels + max(cutoff_step(problem), 1 if raised[0] in problem.auxiliary else 2)
    if problem.model.has_delays:
        return _deviation(result, run(replace(problem, levels=more), result.method, own_tol=False))
    spaces = [
        Space(
            problem.model.modes,
            {m: levels if m in raised else problem.levels for m in problem.model.modes},
        )
        for levels in (problem.levels, more)
    ]
    if master.shortage(problem, spaces[1]) or master.seconds(problem, spaces[1]) > patience:
        return np.inf
    runs = (master.evolve(problem, space, master.accuracy_for(problem.tol)) for space in spaces)
    return max(master.changes(*runs).values())
