"""From a problem to matrices, in a Hilbert space whose cutoff is checked."""

from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from itertools import combinations
from typing import Any

import numpy as np

from derive import Model, Operator
from numeric.core.cutoffs import levels_notes, spaces
from numeric.core.drives import knots
from numeric.core.functions import number
from numeric.core.hilbert import Space
from numeric.core.problem import Problem
from numeric.delay.system import Modulated, OpenSystem
from numeric.tensor.basis import Array

# Superoperators are dense here, with the fourth power of this many entries.
MAX_STATES = 40


def _held(coefficient: Callable, until: float, t: Any) -> Any:
    """A solver may look past the end of the run, where a formula need not be defined."""
    return coefficient(np.minimum(t, np.nextafter(until, 0)))


def matrix_of(operator: Operator, space: Space, until: float = np.inf) -> Modulated:
    terms = [(m.toarray(), f and partial(_held, f, until)) for m, f in space.terms(operator)]
    return Modulated((space.dimension,) * 2, terms)


def open_system(model: Model, space: Space, until: float) -> OpenSystem:
    """The matrices of a model whose values have been put in."""
    convert = partial(matrix_of, space=space, until=until)
    guides = [
        [(convert(x), number(time - guide.points[0][1]).real) for x, time in guide.points]
        for guide in model.guides
    ]
    jumps = [convert(jump) for jump in model.lindblad_jumps]
    density = space.state(model.initial)
    return OpenSystem(convert(model.hamiltonian), jumps, guides, density, knots(model, until))


def active_delays(model: Model, until: float) -> list[float]:
    """The distinct delays after which emission returns to the system within the run."""
    delays = sorted(
        number(end - start).real
        for guide in model.guides
        for (source, start), (target, end) in combinations(guide.points, 2)
        if source and target
    )
    active = [delay for delay in delays if 0 < delay < until * (1 - 1e-12)]
    return [d for k, d in enumerate(active) if k == 0 or d > active[k - 1] * (1 + 1e-13)]


def averages(operators: list[Modulated], times: Array, densities: Array) -> Array:
    """Return Tr(X rho), a row for each operator, from flattened densities at ``times``."""
    rows = np.zeros((len(operators), len(times)), dtype=complex)
    for row, operator in zip(rows, operators, strict=True):
        for matrix, coefficient in operator.terms:
            row += densities @ matrix.T.ravel() * (coefficient(times) if coefficient else 1)
    return rows


def too_large(space: Space) -> str | None:
    if space.dimension <= MAX_STATES:
        return None
    return (
        f"it takes a system of at most {MAX_STATES} states, and this one needs "
        f"{space.dimension}. Keep fewer levels or modes"
    )


@dataclass(frozen=True)
class Cutoff:
    """A space, the error of each value from its cutoff, and what the user should know of it."""

    space: Space
    errors: Array | float
    notes: tuple[str, ...] = ()

    @property
    def settings(self) -> dict[str, Any]:
        found = {"states": self.space.dimension, "cap": self.space.cap}
        return {name: value for name, value in found.items() if value is not None}

    def rest_of(self, tol: float) -> float:
        """The part of the tolerance that is left for other errors."""
        return max(tol - float(np.max(self.errors)), tol / 2)


def choose_cutoff(
    problem: Problem,
    change: Callable[[Space, Space], Array],
    affordable: Callable[[Space], bool],
    least_cap: int = 0,
) -> Cutoff:
    """Raise the bosons' cap until the changes that further rises would add up to are small.

    ``change`` gives the distance of each value between two spaces.
    """
    candidates = spaces(problem, least_cap)
    space = next(candidates)
    if notes := levels_notes(problem):
        return Cutoff(space, 0.0, notes)
    earlier: Array | None = None
    left: Array | float = 0.0
    for larger in candidates:
        if not affordable(larger):
            note = f"The cutoff has not converged at {space.cap} bosons, and more cost too much."
            left = np.inf if earlier is None else left
            return Cutoff(space, left, (note,) if np.max(left) > problem.tol / 2 else ())
        latest, left = change(space, larger), np.inf
        if earlier is not None:
            # Changes at the level of the noise have no trend.
            ratio = latest / np.maximum(earlier, 1e-300)
            ratio = np.where(np.maximum(latest, earlier) < problem.tol / 10, 0.5, ratio)
            # One small change may be an accident, so the trend is trusted only so far.
            latest = np.maximum(latest, earlier / 100)
            here = np.where(ratio < 1, latest / np.maximum(1 - ratio, 1e-300), np.inf)
            if here.max() <= problem.tol / 2:
                return Cutoff(space, here)
            left = here * np.maximum(ratio, 0.5)
        space, earlier = larger, latest
    return Cutoff(space, 0.0)
