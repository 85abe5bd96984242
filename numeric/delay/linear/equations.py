"""The derived delay equations of a linear model as matrices on x = (a, a†, 1)."""

from collections import defaultdict
from functools import cached_property

import numpy as np
import sympy as sp

from derive import Model, Operator
from derive.algebra import TIME, Delayed, Input, from_mode
from derive.algebra.scalars import conjugate
from derive.equations.noise import input_moments
from numeric.core.drives import knots_of
from numeric.core.functions import number, split_in_time, time_function
from numeric.delay.linear.collocation import Trajectory
from numeric.delay.system import Modulated
from numeric.markov.linear_system import LinearSystem
from numeric.tensor.basis import Array

Entries = dict[tuple[int, int], sp.Expr]

# Degree and accuracy of a solution, and of the second one whose distance estimates its error.
FINE, ROUGH = (32, 1e-13), (24, 1e-11)
_LARGEST_SOLVE = 2000


def modulated(shape: tuple[int, int], entries: Entries) -> Modulated:
    parts: dict[sp.Expr, Array] = defaultdict(lambda: np.zeros(shape, dtype=complex))
    for place, coefficient in entries.items():
        for weight, factor in split_in_time(coefficient):
            parts[factor][place] += weight
    return Modulated(shape, [(m, None if f == 1 else time_function(f)) for f, m in parts.items()])


class DelayEquations:
    """dx/dt = sum_d A_d x(t - d) + sum_(k, d) B_kd (b_k, b_k†)(t - d), for a model with values."""

    def __init__(self, model: Model) -> None:
        self.model = model
        self.layout = layout = LinearSystem(Model(modes=model.modes))
        self.size, self.one = layout.size, layout.one
        self.drift: dict[sp.Expr, Entries] = defaultdict(dict, {sp.S.Zero: {}})
        self.noise: dict[tuple[int, sp.Expr], Entries] = defaultdict(dict)
        for row, mode in enumerate(model.modes):
            system, inputs = self.parts(model.langevin(from_mode(mode)).rhs)
            for (delay, column), weight in system.items():
                self.drift[delay][row, column] = weight
                self.drift[delay][layout.mirror(row), layout.mirror(column)] = conjugate(weight)
            for (channel, delay, column), weight in inputs.items():
                self.noise[channel, delay][row, column] = weight
                self.noise[channel, delay][layout.mirror(row), 1 - column] = conjugate(weight)
        places = [place for entries in self.drift.values() for place in entries]
        self.mixes = any(row < self.size <= column < self.one for row, column in places)
        self.is_driven = any(column == self.one for _, column in places)
        self.raises = any(row < self.size and k for x in self.noise.values() for row, k in x)
        vacuum = all(channel.is_vacuum for channel in model.channels)
        self.keeps_vacuum = vacuum and not (self.raises or self.mixes)

    @property
    def noise_varies(self) -> bool:
        """Whether anything but a drive depends on time."""
        drift = (c for x in self.drift.values() for (_, j), c in x.items() if j != self.one)
        noise = (c for x in self.noise.values() for c in x.values())
        return any(coefficient.has(TIME) for coefficient in (*drift, *noise))

    @cached_property
    def shapes(self) -> set[sp.Expr]:
        """The distinct functions of time in the drift."""
        coefficients = (c for entries in self.drift.values() for c in entries.values())
        return {shape for c in coefficients for _, shape in split_in_time(c)} - {sp.S.One}

    def parts(self, operator: Operator) -> tuple[dict, dict]:
        """Split a linear operator by (delay, place in x) and by (input, delay, is daggered)."""
        system, inputs = {}, {}
        for monomial, weight in operator.terms.items():
            if not monomial:
                system[sp.S.Zero, self.one] = weight
                continue
            ((mode, local),) = monomial
            if isinstance(mode, Input):
                inputs[mode.index, mode.delay, local[0]] = weight
            elif isinstance(mode, Delayed):
                system[mode.delay, self.layout.index((mode.present, local))] = weight
            else:
                system[sp.S.Zero, self.layout.index((mode, local))] = weight
        return system, inputs

    def moving_rows(self, driven: bool) -> Array:
        """The places in x to solve for. Without mixing, those of a† only repeat those of a."""
        return np.array([*range(self.one if self.mixes else self.size), *[self.one] * driven])

    def completed(self, solved: Array, rows: Array, start: Array) -> Array:
        """All of x from its moving rows, for columns that start in one a or in the constant."""
        full = np.zeros(solved.shape[:-2] + start.shape, dtype=solved.dtype)
        full[..., -1, :] = start[-1]
        full[..., rows, :] = solved
        if not self.mixes:
            full[..., self.size : -1, :] = full[..., : self.size, :].conj() * start[-1]
        return full

    def matrices(self) -> dict[float, Modulated]:
        found: dict[float, Modulated] = {}
        for exact_delay, entries in self.drift.items():
            delay, matrix = number(exact_delay).real, modulated((self.one + 1,) * 2, entries)
            found[delay] = found[delay] + matrix if delay in found else matrix
        return found

    def couplings(self) -> list[tuple[Array, list[tuple[float, Array]]]]:
        """For each input: <(b, b†)^T (b, b†)>, and the delay and constant matrix of each point."""
        points = defaultdict(list)
        for (channel, delay), entries in self.noise.items():
            points[channel].append((number(delay).real, modulated((self.one, 2), entries).fixed))
        return [(self.input_moments(channel), found) for channel, found in points.items()]

    def input_moments(self, channel: int) -> Array:
        n, m = map(number, map(sp.sympify, input_moments(self.model, sp.Integer(channel))))
        return np.array([[m, n + 1], [n, np.conj(m)]])


class Propagator:
    """The solution from the columns of ``start``, as a function of time."""

    def __init__(
        self,
        equations: DelayEquations,
        start: Array,
        until: float,
        quality: tuple[int, float] = FINE,
    ) -> None:
        driven = bool(equations.is_driven and start[-1].any())
        self._equations, self._start, self._rows = equations, start, equations.moving_rows(driven)
        block = np.ix_(self._rows, self._rows)
        terms = {d: m.map(lambda x: x[block]) for d, m in equations.matrices().items()}
        squeezed = any(channel.squeezing != 0 for channel in equations.model.channels)
        turns = not (driven or squeezed or equations.mixes or equations.raises)
        degree = min(quality[0], max(12, _LARGEST_SOLVE // len(self._rows)) * quality[0] // 24)
        self.trajectory = Trajectory(
            terms,
            start[self._rows],
            until,
            knots=knots_of(equations.shapes, until),
            frequency=-float(np.trace(terms[0].fixed).imag) / equations.size if turns else 0.0,
            degree=degree,
            accuracy=quality[1],
        )

    def __call__(self, times: Array) -> Array:
        return self._equations.completed(self.trajectory(times), self._rows, self._start)
