"""What the cascade can do, what it costs, and its result."""

from fractions import Fraction
from functools import cache
from itertools import islice
from math import lcm

import numpy as np

from numeric.core import memory
from numeric.core.cutoffs import spaces
from numeric.core.hilbert import Space
from numeric.core.problem import Problem
from numeric.delay.cascade.copies import densities, memory_needed, period_of
from numeric.delay.matrices import (
    active_delays,
    averages,
    choose_cutoff,
    matrix_of,
    open_system,
    too_large,
)
from numeric.output.result import Result
from numeric.tensor.basis import Array

DEFAULT_TOL = 1e-4
OPTIONS = ()

_LONGEST_REFINEMENT_SECONDS = 300
_SECONDS_PER_ENTRY = 2e-9


def _period(problem: Problem) -> float | None:
    """The longest time of which every delay is a multiple."""
    until = float(problem.times[-1])
    delays = active_delays(problem.bound, until)
    if not delays:
        return until or 1.0
    ratios = [Fraction(delay / delays[0]).limit_denominator(12) for delay in delays]
    if any(abs(r * delays[0] - d) > 1e-13 * d for r, d in zip(ratios, delays, strict=True)):
        return None
    return delays[0] / lcm(*(ratio.denominator for ratio in ratios))


def _copies(problem: Problem) -> int:
    return int(period_of(problem.times, _period(problem) or 1.0)[-1]) + 1


def _shortage(problem: Problem, space: Space) -> str | None:
    return too_large(space) or memory.shortage(
        memory_needed(space.dimension, _copies(problem)),
        f"a cascade of {_copies(problem)} copies of {space.dimension} states",
        "Shorten the run, or use the method bins",
    )


def _likely_space(problem: Problem, rises: int) -> Space:
    return list(islice(spaces(problem), rises + 1))[-1]


def obstacle(problem: Problem) -> str | None:
    if _period(problem) is None:
        delays = ", ".join(f"{d:g}" for d in active_delays(problem.bound, problem.times[-1]))
        return (
            f"the delays {delays} are not small multiples of one time. Give a number of sites, "
            "which replaces each by a chain"
        )
    return _shortage(problem, _likely_space(problem, 2))


def _seconds(problem: Problem, space: Space) -> float:
    copies, period = _copies(problem), _period(problem) or 1.0
    if _shortage(problem, space):
        return np.inf
    system = open_system(problem.bound, space, problem.times[-1])
    phase = np.abs(system.generator().fixed).sum(axis=0).max() * period * copies
    stops = np.count_nonzero(period_of(problem.times, period) == copies - 1)
    products = min(4 * phase, 5e3) + 12 * stops
    if not system.is_constant:
        products = 20 * phase + 40 * (stops + len(system.knots))
    entries = float(space.dimension) ** (4 * copies - 2)
    return float(0.05 + _SECONDS_PER_ENTRY * products * (4 * copies * entries + 3e4))


def cost(problem: Problem) -> float:
    return _seconds(problem, _likely_space(problem, round(-np.log10(problem.tol))))


def solve(problem: Problem) -> Result:
    period, times = _period(problem) or 1.0, problem.times
    accuracy = float(np.clip(1e-4 * problem.tol, 1e-13, 1e-9))

    @cache
    def run(space: Space, accuracy: float) -> tuple[Array, float, bool]:
        system = open_system(problem.bound, space, times[-1])
        observables = [matrix_of(x, space) for x in problem.observables.values()]
        values = averages(observables, times, densities(system, period, times, accuracy))
        phase = np.abs(system.generator().fixed).sum(axis=0).max() * times[-1]
        return values, 1e-14 * (phase + len(times) + 10), system.is_constant

    def distance(first: tuple[Space, float], second: tuple[Space, float]) -> Array:
        return np.asarray(np.abs(run(*first)[0] - run(*second)[0]).max(axis=1))

    cutoff = choose_cutoff(
        problem,
        lambda small, large: distance((small, accuracy), (large, accuracy)),
        lambda space: _seconds(problem, space) < _LONGEST_REFINEMENT_SECONDS,
    )
    values, rounding, is_constant = run(cutoff.space, accuracy)
    errors = cutoff.errors + rounding * np.maximum(np.abs(values).max(axis=1), 1)
    if not is_constant:
        errors += 10 * accuracy + distance((cutoff.space, accuracy), (cutoff.space, 30 * accuracy))
    return Result(
        times,
        problem.typed(dict(zip(problem.observables, values, strict=True))),
        "cascade",
        {"copies": _copies(problem), **cutoff.settings},
        dict(zip(problem.observables, errors.tolist(), strict=True)),
        problem.tol,
        notes=cutoff.notes,
    )
