"""Error control that both ring solvers share: ladders of cutoffs, the budget, and the result."""

from collections.abc import Iterable
from itertools import pairwise
from math import ceil, inf
from numbers import Integral, Real
from typing import Any

import numpy as np

from derive import Operator
from derive.algebra import Mode
from derive.errors import InputError
from numeric.core import states
from numeric.core.cutoffs import cutoff_step, levels_notes
from numeric.core.excitations import excitation_bound
from numeric.core.problem import Problem
from numeric.output.result import Result
from numeric.runs import Axis, Refined, Runner, fingerprint

DEFAULT_BUDGET = 3600.0
_FEWEST_PROBES = 24
_MOST_LEVELS = 200


def positive_option(problem: Problem, name: str, default: Any = None, least: int = 0) -> Any:
    """An option that is a number > 0, or with `least` an integer of at least that."""
    value: Any = problem.options.get(name)
    if value is None:
        return default
    kind: Any = Integral if least else Real
    if isinstance(value, bool) or not isinstance(value, kind) or not (value > 0 and value >= least):
        wanted = f"an integer >= {least}" if least else "a number > 0"
        raise InputError(f"{name} must be {wanted}, but got {value!r}.")
    return int(value) if least else float(value)


def probe_times(outputs: np.ndarray) -> np.ndarray:
    """The outputs, and times between them: two runs may cross by chance at a single time."""
    ends = np.union1d(outputs, [0.75 * outputs[0]])
    pieces = ceil(_FEWEST_PROBES / max(len(ends) - 1, 1))
    between = [np.linspace(start, end, pieces + 1) for start, end in pairwise(ends)]
    return np.unique(np.concatenate([ends, *between]))


def observed_levels(problem: Problem, bosons: set[Mode]) -> int:
    """The fewest levels of these bosons in which no observable vanishes."""
    monomials = (m for operator in problem.observables.values() for m in operator.terms)
    return 1 + max([1, *(max(local) for m in monomials for mode, local in m if mode in bosons)])


def _initial_levels(problem: Problem, mode: Mode) -> int:
    initial = problem.bound.initial
    if isinstance(initial, Operator):
        return int(states.most_excitations(initial)) + 1
    state = initial.get(mode.name, 0)
    if np.isfinite(highest := states.highest_level(state)):
        return int(highest) + 1
    held = np.cumsum(states.local_density(state, _MOST_LEVELS, mode.name).diagonal().real)
    return int(np.searchsorted(held, 0.99)) + 1


def levels_axis(problem: Problem, modes: Iterable[Mode]) -> Axis:
    """The levels to try for those bosons among `modes`, which may be driven or nonlinear."""
    bosons = {mode for mode in modes if mode.dimension is None}
    if not bosons:
        return Axis("levels", [None], exact=True)
    ceiling = min(excitation_bound(problem.bound) + 1, problem.levels or inf)
    if ceiling < inf:
        return Axis("levels", [max(int(ceiling), 2)], exact=True)
    # A rise of one level would add nothing to a state of definite parity.
    stride = max(2, cutoff_step(problem))
    held = [_initial_levels(problem, mode) for mode in bosons]
    rungs = [max(stride + 1, observed_levels(problem, bosons), *held)]
    while len(rungs) < 2 or rungs[-1] < _MOST_LEVELS:
        rungs.append(rungs[-1] + max(stride, rungs[-1] // 4))
    return Axis("levels", rungs)


def _spelled(operator: Operator) -> list[str]:
    return sorted(
        f"{[(mode.name, mode.dimension, local) for mode, local in monomial]} {value}"
        for monomial, value in operator.terms.items()
    )


def runner_for(problem: Problem) -> Runner:
    """A runner whose checkpoint stays valid under another tolerance, budget or ring method."""
    model = problem.bound
    operators = [model.hamiltonian, *model.lindblad_jumps, *problem.observables.values()]
    initial = model.initial
    identity = fingerprint(
        [_spelled(operator) for operator in operators],
        len(problem.observables),
        _spelled(initial) if isinstance(initial, Operator) else sorted(map(str, initial.items())),
        problem.times,
        problem.levels,
        sorted(str(option) for option in problem.options.items() if option[0] != "budget"),
    )
    return Runner(identity, problem.checkpoint, problem.progress)


def over_budget(seconds: float, budget: float, radians: float) -> str | None:
    """Why the coarsest runs that give an error estimate take too long, if they do."""
    if seconds <= budget:
        return None
    return (
        f"it would take about {seconds:.1e} s, over the budget of {budget:g} s; the fastest rate "
        f"times the run's length is {radians:.1e}. Move to a rotating frame, use fewer sites or "
        "levels, shorten the run, or raise the option budget"
    )


def refined_result(
    problem: Problem,
    method: str,
    refined: Refined,
    settings: dict[str, Any],
    extras: dict[str, np.ndarray],
    notes: Iterable[str],
) -> Result:
    """The result of a refinement whose rows are the probe times, and first columns observables."""
    rows = np.searchsorted(probe_times(problem.times), problem.times)
    values = dict(zip(problem.observables, refined.values[rows].T, strict=False))
    parts = [f"{name} {np.max(error):.0e}" for name, error in refined.errors.items() if name]
    notes = [*notes, *([f"Error by source: {', '.join(parts)}."] if parts else [])]
    if refined.stopped_by:
        notes.append(
            f"Refining {' or '.join(refined.stopped_by)} to the tolerance is beyond the budget, "
            "the memory, the precision or a limit that was set. Raise tol, or the option budget."
        )
    return Result(
        problem.times,
        problem.typed(values),
        method,
        {name: value for name, value in settings.items() if value is not None},
        dict(zip(problem.observables, map(float, refined.error), strict=True)),
        problem.tol,
        {name: array[rows] for name, array in extras.items()},
        (*notes, *levels_notes(problem)),
    )
