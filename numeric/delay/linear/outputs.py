"""Intensities and spectra of the fields that a linear model with delays emits."""

import numpy as np

from derive import Operator, dag
from derive.algebra import from_mode
from derive.errors import InputError
from numeric.core.functions import number
from numeric.core.states import initial_average
from numeric.delay import chebyshev
from numeric.delay.linear.equations import ROUGH, DelayEquations, Propagator, modulated
from numeric.delay.linear.noise import Green
from numeric.tensor.basis import Array

_FORGOTTEN = 1e-9
_MOST_DOUBLINGS = 24
_MOST_PANELS = 3000


class Intensities:
    """<X†X> for linear fields X of a model that keeps the vacuum, which adds nothing to it."""

    def __init__(self, equations: DelayEquations, until: float, quality: tuple[int, float]) -> None:
        self._equations = equations
        start = np.eye(equations.one + 1)[:, [*range(equations.size), equations.one]]
        self._solution = Propagator(equations, start, until, quality)
        initial = [*map(from_mode, equations.model.modes), Operator({}) + 1]
        self._moments = np.array([[self._mean(dag(x) * y) for y in initial] for x in initial])

    def _mean(self, product: Operator) -> complex:
        (monomial,) = product.terms
        return number(initial_average(self._equations.model.initial, monomial))

    def at(self, field: Operator, times: Array) -> Array:
        amplitudes = np.zeros((*times.shape, len(self._moments)), dtype=complex)
        for (exact_delay, place), coefficient in self._equations.parts(field)[0].items():
            delay = number(exact_delay).real
            weight = modulated((1, 1), {(0, 0): coefficient}).at(times)[..., 0]
            arrived = (times > delay * (1 + 1e-13)) | (delay == 0)
            past = self._solution(np.maximum(times - delay, 0))[..., place, :]
            amplitudes += weight * arrived[..., None] * past
        return np.asarray(np.sum((amplitudes.conj() @ self._moments) * amplitudes, axis=-1).real)

    def integral(self, field: Operator, times: Array, duration: float) -> Array:
        """The integral of the intensity over the ``duration`` before each time."""
        trajectory = self._solution.trajectory
        delays = [0.0, *(number(delay).real for delay, _ in self._equations.parts(field)[0])]
        starts = np.maximum(times - duration, 0)
        edges = np.concatenate([np.add.outer(trajectory.edges, delays).ravel(), times, starts])
        edges = np.unique(np.clip(edges, starts[0], times[-1]))
        points, weights = chebyshev.gauss(edges, trajectory.degree + 1)
        areas = np.sum(weights * self.at(field, points), axis=1)
        bounds = np.searchsorted(edges, [starts, times]).T
        return np.array([areas[first:last].sum() for first, last in bounds])


def forgets(equations: DelayEquations, scale: float) -> bool:
    """Whether every initial state decays. ``scale`` is a time no shorter than any delay."""
    for until in 8 * scale * 2.0 ** np.arange(_MOST_DOUBLINGS):
        green = Green(equations, until, ROUGH)
        late = np.union1d(green.edges[green.edges > until / 2], np.linspace(until / 2, until, 33))
        largest = np.abs(green(late)).max()
        if largest > 1 / _FORGOTTEN:
            raise InputError("The model is unstable, so it has no steady state and no spectrum.")
        if largest < _FORGOTTEN or len(green.edges) > _MOST_PANELS:
            break
    return bool(largest < _FORGOTTEN)


def noise_spectrum(
    equations: DelayEquations, operator: Operator, frequencies: Array
) -> tuple[Array, float, float]:
    """Return a stable model's spectrum of δX, |<X>|², and the relative error of both."""
    system, inputs = equations.parts(operator)
    omega = np.append(frequencies, 0.0)

    def shift(delay: float) -> Array:
        return np.asarray(np.exp(1j * omega * delay))

    drift = sum(np.multiply.outer(shift(d), x.fixed) for d, x in equations.matrices().items())
    inverse = -1j * np.multiply.outer(omega, np.eye(equations.one)) - drift[:, :-1, :-1]
    reads = np.zeros((len(omega), equations.one + 1), dtype=complex)
    for (delay, place), weight in system.items():
        reads[:, place] += number(weight) * shift(number(delay).real)
    response = np.linalg.solve(inverse.transpose(0, 2, 1), reads[:, :-1, None])[..., 0]
    gains = np.zeros((len(equations.model.labels), len(omega), 2), dtype=complex)
    for (channel, delay), entries in equations.noise.items():
        coupling = modulated((equations.one, 2), entries).fixed
        gains[channel] += shift(number(delay).real)[:, None] * (response @ coupling)
    for (channel, delay, daggered), weight in inputs.items():
        gains[channel, :, daggered] += number(weight) * shift(number(delay).real)
    density = sum(
        np.sum((gain.conj() @ equations.input_moments(k)[::-1]) * gain, axis=1).real
        for k, gain in enumerate(gains)
    )
    mean = reads[-1, -1] + response[-1] @ drift[-1, :-1, -1]
    phase = np.abs(omega).max() * max(equations.matrices())
    error = 16 * np.finfo(float).eps * np.linalg.cond(inverse).max() * (1 + phase)
    return np.asarray(density)[:-1], float(abs(mean) ** 2), float(error)
