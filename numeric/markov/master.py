"""The method `qutip`: the master equation through `mesolve`, with a checked Fock cutoff."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from itertools import pairwise
from typing import Any

import numpy as np
import sympy as sp

from derive import Operator
from derive.algebra import TIME
from derive.errors import InputError
from numeric.core import memory
from numeric.core.branches import bright_branch
from numeric.core.cutoffs import cutoff_is_open, cutoff_step, levels_notes, photons_of, spaces
from numeric.core.drives import knots
from numeric.core.functions import split_in_time
from numeric.core.hilbert import Space
from numeric.core.problem import Problem
from numeric.markov.export import QutipModel, import_qutip
from numeric.markov.ode import MOST_STEPS, too_fast
from numeric.output.result import Result

DEFAULT_TOL = 1e-6
OPTIONS = ()

# The cutoff stops rising where one more run would take about this long.
_LONGEST_REFINEMENT_SECONDS = 300
_SECONDS_PER_ENTRY_AND_RADIAN = 2e-8


def _spaces(problem: Problem) -> tuple[Iterator[Space], bool]:
    """The spaces to try in turn, and whether the first is all that is needed."""
    bosons = sum(mode.dimension is None for mode in problem.model.modes)
    # With few modes the states are cheap, so the cap rises in long strides.
    ladder = spaces(problem, rise=lambda cap: max(cap // (2 * bosons), 2 if bosons <= 2 else 1))
    return ladder, not cutoff_is_open(problem)


def space_of(problem: Problem, result: Result) -> Space:
    """The space in which this method found `result`."""
    ladder, _ = _spaces(problem)
    return next(space for space in ladder if space.dimension == result.settings["states"])


def _sizes(operator: Operator, photons: int) -> list[float]:
    """Roughly how large each term can be with this many bosons; a function of t counts as 1."""
    return [
        sum(abs(weight) for weight, _ in split_in_time(c)) * photons ** (sum(photons_of(m)) / 2)
        for m, c in operator.terms.items()
        if m
    ]


def _fastest_rate(problem: Problem, space: Space) -> float:
    photons = max(1, min(max(space.sizes, default=2) - 1, space.cap or 10**9))

    def lasting(operator: Operator) -> list[float]:
        return _sizes(
            Operator(
                {m: c.as_independent(TIME, as_Add=True)[0] for m, c in operator.terms.items()}
            ),
            photons,
        )

    damping = [sum(lasting(jump)) ** 2 for jump in problem.bound.lindblad_jumps]
    return 2 * max([*lasting(problem.bound.hamiltonian), *damping, 0])


def _entries(problem: Problem, space: Space) -> int:
    """Roughly the number of entries in the Liouvillian."""
    model = problem.bound
    per_row = 2 * len(model.hamiltonian.terms) + sum(
        3 * len(x.terms) ** 2 for x in model.lindblad_jumps
    )
    occupied = min(len(model.modes), space.cap or len(model.modes))
    return space.dimension**2 * max(4, per_row * (occupied + 1) // (2 * len(model.modes) + 2))


def shortage(problem: Problem, space: Space) -> str | None:
    states = f"{space.dimension}" if space.dimension < 10**9 else f"{sp.Float(space.dimension, 2)}"
    return memory.shortage(
        60 * _entries(problem, space) + 500 * space.dimension**2,
        f"the master equation, in a Hilbert space of {states} states,",
        "Keep fewer levels or sites, or use another method",
    )


def seconds(problem: Problem, space: Space) -> float:
    entries = min(_entries(problem, space), 1e100) + 500
    return (
        _SECONDS_PER_ENTRY_AND_RADIAN
        * entries
        * (_fastest_rate(problem, space) * problem.times[-1] + 100)
    )


def _likely_space(problem: Problem) -> Space:
    ladder, exact = _spaces(problem)
    return [next(ladder) for _ in range(1 if exact else 3)][-1]


def obstacle(problem: Problem) -> str | None:
    if problem.model.has_delays:
        return "a model with a delay has no master equation. Give a number of sites for a chain"
    space = _likely_space(problem)
    phase = _fastest_rate(problem, space) * problem.times[-1]
    return shortage(problem, space) or (too_fast(phase).rstrip(".") if phase > MOST_STEPS else None)


def cost(problem: Problem) -> float:
    ladder, exact = _spaces(problem)
    runs = 1 if exact else max(3, round(-np.log10(problem.tol)) + 1)
    return 1 + 2 * seconds(problem, [next(ladder) for _ in range(runs)][-1])


def evolve(
    problem: Problem, space: Space, accuracy: float, extra: Any = None
) -> dict[str, np.ndarray]:
    """The observables by `mesolve`. `extra` maps the exported model to further QuTiP operators."""
    qutip = import_qutip()
    exported = QutipModel(problem.bound, space)
    observed: Mapping[str, Any] = {
        name: exported.operator(x) for name, x in problem.observables.items()
    }
    observed = {**observed, **(extra(exported) if extra else {})}
    generator = qutip.liouvillian(exported.hamiltonian, exported.c_ops)
    state, times = exported.initial, problem.times
    options = {"method": "vern7", "atol": accuracy / 10, "rtol": accuracy, "nsteps": 10**9}
    options |= {"store_final_state": True, "store_states": False, "normalize_output": False}
    pieces = [np.array([[qutip.QobjEvo(x).expect(0.0, state)] for x in observed.values()])] * int(
        times[0] == 0
    )
    for start, end in pairwise(knots(problem.bound, times[-1])):
        exported.window = (start, end)
        outputs = times[(times > start) & (times <= end)]
        # A first step on the interval's own scale keeps the unit of time out of the result.
        first = {"first_step": 1e-3 / (_fastest_rate(problem, space) + 1 / (end - start))}
        try:
            run = qutip.mesolve(
                generator,
                state,
                np.union1d(outputs, [start, end]),
                e_ops=list(observed.values()),
                options=options | first,
            )
        except qutip.IntegratorException as error:
            raise InputError(f"mesolve gave up after t = {start:g}: {error}") from None
        state = run.final_state
        pieces.append(np.array(run.expect)[:, 1 : 1 + len(outputs)])
    return dict(zip(observed, np.concatenate(pieces, axis=1), strict=True))


def changes(old: Mapping[str, np.ndarray], new: Mapping[str, np.ndarray]) -> dict[str, float]:
    return {name: float(abs(new[name] - old[name]).max()) for name in old}


def accuracy_for(tol: float) -> float:
    return float(np.clip(1e-4 * tol, 1e-14, 1e-9))


def solve(problem: Problem) -> Result:
    ladder, exact = _spaces(problem)
    space, accuracy = next(ladder), accuracy_for(problem.tol)
    values, notes = evolve(problem, space, accuracy), list(levels_notes(problem))
    errors = dict.fromkeys(values, 0.0)
    if not exact:
        space, values, errors = _raise_cutoff(problem, space, values, ladder)
        if max(errors.values()) > problem.tol:
            notes.append(
                f"The cutoff has not converged at {space.cap} bosons, "
                "and a higher one costs too much."
            )
    steps = changes(evolve(problem, space, 30 * accuracy), values)
    errors = {name: errors[name] + steps[name] + 10 * accuracy for name in values}
    settings = {
        "states": space.dimension,
        "levels": problem.levels,
        "cap": space.cap,
        "rtol": accuracy,
    }
    settings = {name: value for name, value in settings.items() if value is not None}
    return Result(
        problem.times,
        problem.typed(values),
        "qutip",
        settings,
        errors,
        problem.tol,
        notes=tuple(notes),
    )


def _raise_cutoff(
    problem: Problem, space: Space, values: dict[str, np.ndarray], ladder: Iterator[Space]
) -> tuple[Space, dict[str, np.ndarray], dict[str, float]]:
    """Raise the cap until two changes in a row show convergence."""
    errors, earlier = dict.fromkeys(values, np.inf), None
    for larger in ladder:
        too_slow = earlier is not None and seconds(problem, larger) > _LONGEST_REFINEMENT_SECONDS
        if too_slow or shortage(problem, larger):
            break
        refined = evolve(problem, larger, accuracy_for(problem.tol))
        latest = changes(values, refined)
        space, values = larger, refined
        if earlier is not None:
            errors = {name: _remaining(earlier[name], latest[name], problem.tol) for name in values}
            if max(errors.values()) <= problem.tol:
                errors = {name: errors[name] + x for name, x in _escaped(problem, space).items()}
            if max(errors.values()) <= problem.tol / 2:
                break
        earlier = latest
    return space, values, errors


def _escaped(problem: Problem, space: Space) -> dict[str, float]:
    """What the population that reaches the cap could add, if a brighter state lies beyond it."""
    bright = bright_branch(problem.bound, problem.times[-1])
    assert space.cap is not None
    if bright <= space.cap:
        return dict.fromkeys(problem.observables, 0.0)
    bosons = [mode.dimension is None for mode in space.modes]
    at_cap = space.basis[:, bosons].sum(axis=1) > space.cap - cutoff_step(problem)

    def edge(exported: QutipModel) -> dict[str, Any]:
        return {"edge": import_qutip().qdiags(1.0 * at_cap, dims=exported.initial.dims)}

    times = np.union1d(
        np.linspace(0, problem.times[-1], 513), knots(problem.bound, problem.times[-1])
    )
    run = evolve(
        replace(problem, times=times, observables={}), space, accuracy_for(problem.tol), edge
    )
    share = min(1.0, _fastest_rate(problem, space) * np.trapezoid(abs(run["edge"]), times))
    return {name: float(share * sum(_sizes(x, bright))) for name, x in problem.observables.items()}


def _remaining(earlier: float, latest: float, tol: float) -> float:
    """What further changes would add up to, if they keep shrinking as these two did."""
    if max(earlier, latest) < 100 * accuracy_for(tol):
        return max(earlier, latest)
    if latest >= earlier:
        return np.inf
    return max(latest, latest**2 / (earlier - latest), earlier / 100)
