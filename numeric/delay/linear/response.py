"""A linear model's stability, and its response in frequency, with or without delays."""

from math import ceil

import numpy as np

from derive import Operator
from derive.errors import InputError
from numeric.core.functions import number
from numeric.delay import chebyshev
from numeric.delay.linear.equations import DelayEquations, modulated
from numeric.tensor.basis import Array

_LARGEST_MATRIX = 3000
# Rates below this share of the largest cannot be told from 0.
_RESOLUTION = 1e-12


def slowest_decay(equations: DelayEquations) -> float:
    """The decay rate of the longest-lived motion: 0 if one persists. Refuses a growing one.

    With delays the state is the recent past, which is held as one polynomial. No growing root is
    faster than the sum of the matrices' norms, so that fixes the degree.
    """
    rows = equations.moving_rows(driven=False)
    terms = {d: x.fixed[np.ix_(rows, rows)] for d, x in equations.matrices().items()}
    size, longest = len(rows), max(terms)
    turn = 1j * np.trace(terms[0]).imag / size
    terms = {d: x * np.exp(-turn * d) - turn * (d == 0) * np.eye(size) for d, x in terms.items()}
    norm = sum(float(np.linalg.norm(x, 2)) for x in terms.values())
    generator = sum(terms.values())
    # A shorter delay moves no root by more than the polynomial's rounding would.
    if norm * longest > 1e-7:
        degree = ceil(16 + norm * longest) if norm * longest > 0.01 else 6
        if size * degree > _LARGEST_MATRIX:
            raise InputError(
                "The model's frequencies are too far above 1/delay to decide whether it is stable. "
                "Write it in a rotating frame."
            )
        generator = np.kron(chebyshev.differentiation(degree) / longest, np.eye(size)) + 0j
        generator[-size:] = sum(
            np.kron(chebyshev.interpolation(degree, np.array([1 - d / longest])), x)
            for d, x in terms.items()
        )
    roots = np.linalg.eigvals(generator)
    growth = roots[np.abs(roots) <= 1.01 * norm].real.max(initial=-norm)
    blur = _RESOLUTION * np.abs(generator).max() + (norm * longest <= 1e-7) * norm**2 * longest
    if growth > blur:
        raise InputError(
            f"The model is unstable, with the growth rate {growth:.3g}, so it has no steady state."
        )
    return float(-growth) if growth < -blur else 0.0


class Response:
    """Linear operators X in the steady state, where x(t) holds x(w) exp(-i w t).

    Attributes:
        gains: The weight of b_k(w) and of b_k†(w) in each X(w), indexed (w, X, k, 0 or 1).
        means: Each <X>.
        error: The relative error of both.
    """

    def __init__(
        self, equations: DelayEquations, operators: list[Operator], frequencies: Array
    ) -> None:
        self._equations, one = equations, equations.one
        shape = (len(operators), len(equations.inputs), 2)
        drift = {delay: x.fixed[:-1] for delay, x in equations.matrices().items()}
        noise = [
            (channel, number(delay).real, modulated((one, 2), entries).fixed)
            for (channel, delay), entries in equations.noise.items()
        ]
        parts = [equations.parts(x) for x in operators]
        rate = sum(np.abs(x[:, :-1]).sum(axis=0).max() for x in drift.values())
        passive = not (equations.mixes or equations.raises)
        found, self.error = [], 0.0
        for omega in [*frequencies, 0.0]:
            gain, reads = np.zeros(shape, complex), np.zeros((len(operators), one + 1), complex)
            for row, (system, inputs) in enumerate(parts):
                for (delay, place), weight in system.items():
                    reads[row, place] += number(weight) * np.exp(1j * omega * number(delay))
                for (channel, delay, daggered), weight in inputs.items():
                    gain[row, channel, daggered] += number(weight) * np.exp(
                        1j * omega * number(delay)
                    )
            total = np.sum([x * np.exp(1j * omega * d) for d, x in drift.items()], axis=0)
            scale = abs(omega) + rate
            inverse = _inverse(-1j * omega * np.eye(one) - total[:, :-1], scale, passive)
            response = reads[:, :-1] @ inverse
            for channel, delay, coupling in noise:
                gain[:, channel] += np.exp(1j * omega * delay) * (response @ coupling)
            condition = 1 + scale * np.abs(inverse).sum(axis=0).max()
            self.error = max(self.error, 4e-15 * condition * (1 + abs(omega) * max(drift)))
            found.append(gain)
        self.gains: Array = np.array(found[:-1])
        self.means: Array = reads[:, -1] + response @ total[:, -1]

    def spectra(self) -> Array:
        """The spectrum of each X - <X>, indexed (w, X)."""
        moments = np.array(self._equations.inputs)[:, ::-1]
        return np.asarray(
            np.einsum("wxki,kij,wxkj->wx", self.gains.conj(), moments, self.gains).real
        )


def _inverse(matrix: Array, scale: float, passive: bool) -> Array:
    """At the frequency of a trapped mode, which no input reaches, that mode is left out."""
    try:
        inverse = np.linalg.inv(matrix)
        if np.abs(inverse).max() * scale < 1e14:
            return inverse
    except np.linalg.LinAlgError:
        pass
    if not passive:
        raise InputError("The model is at its threshold, so it has no steady state.")
    left, values, right = np.linalg.svd(matrix)
    kept = values > 1e-13 * scale
    return np.asarray(right[kept].conj().T / values[kept] @ left[:, kept].conj().T)
