"""A small quantum system on waveguides, as plain matrices.

Superoperators act on ``rho.reshape(-1)``, so ``A rho B`` is ``kron(A, B.T)``.
"""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field
from itertools import combinations
from typing import Any

import numpy as np

from numeric.tensor import SiteBasis
from numeric.tensor.basis import Array

Coefficient = Callable[[Any], Any]


class Modulated:
    """The matrix ``sum(f(t) * M)`` over pairs ``(M, f)``; ``f`` is None for a constant."""

    def __init__(self, shape: tuple[int, ...], terms: Iterable[tuple[Array, Any]] = ()) -> None:
        self.shape = shape
        self.fixed = np.zeros(shape, dtype=complex)
        self.varying: list[tuple[Array, Coefficient]] = []
        for matrix, coefficient in terms:
            if coefficient is None:
                self.fixed = self.fixed + matrix
            elif np.any(matrix):
                self.varying.append((matrix, coefficient))

    @property
    def terms(self) -> list[tuple[Array, Coefficient | None]]:
        return [(self.fixed, None), *self.varying]

    @property
    def is_zero(self) -> bool:
        return not self.varying and not self.fixed.any()

    def __add__(self, other: "Modulated") -> "Modulated":
        return Modulated(self.shape, self.terms + other.terms)

    def at(self, times: Any) -> Array:
        """Return the matrix at one time, or a stack of them at an array of times."""
        times = np.asarray(times, dtype=float)
        total = np.broadcast_to(self.fixed, times.shape + self.shape)
        for matrix, coefficient in self.varying:
            values = np.broadcast_to(coefficient(times), times.shape)
            total = total + np.multiply.outer(values, matrix)
        return total

    def map(self, linear: Callable[[Array], Array]) -> "Modulated":
        """Apply a linear function to every term."""
        terms = [(linear(matrix), coefficient) for matrix, coefficient in self.terms]
        return Modulated(terms[0][0].shape, terms)

    def conj(self) -> "Modulated":
        return Modulated(self.shape, [(m.conj(), _conjugate(f)) for m, f in self.terms])

    def dag(self) -> "Modulated":
        return self.conj().map(np.transpose)

    def times(self, other: "Modulated", product: Any = np.matmul) -> "Modulated":
        """Return a bilinear product of two matrices at the same time."""
        terms = [(product(a, b), _multiply(f, g)) for a, f in self.terms for b, g in other.terms]
        return Modulated(terms[0][0].shape, terms)


def constant(matrix: Any) -> Modulated:
    """Return a matrix that does not depend on time."""
    return Modulated(np.shape(matrix), [(np.asarray(matrix), None)])


def _conjugate(f: Coefficient | None) -> Coefficient | None:
    return None if f is None else lambda t: np.conj(f(t))


def _multiply(f: Coefficient | None, g: Coefficient | None) -> Coefficient | None:
    if f is None or g is None:
        return f or g
    return lambda t: f(t) * g(t)


def on_left(operator: Modulated) -> Modulated:
    """Return the superoperator ``rho -> X rho``."""
    return operator.map(lambda matrix: np.kron(matrix, np.eye(len(matrix))))


def on_right(operator: Modulated) -> Modulated:
    """Return the superoperator ``rho -> rho X``."""
    return operator.map(lambda matrix: np.kron(np.eye(len(matrix)), matrix.T))


def in_basis(superoperator: Modulated, basis: SiteBasis) -> Modulated:
    """Return a superoperator as a matrix on the coordinates of ``basis``."""
    return superoperator.map(lambda matrix: basis.forward @ matrix @ basis.backward)


@dataclass(frozen=True)
class Link:
    """The field emitted through ``source`` drives ``target`` a time ``delay`` later."""

    source: Modulated
    target: Modulated
    delay: float

    @property
    def emission(self) -> Modulated:
        """``E = L_source .``; the link's generator is ``E (x) A`` plus its conjugate."""
        return on_left(self.source)

    @property
    def absorption(self) -> Modulated:
        """``A = [., L_target†]``."""
        raising = self.target.dag()
        return on_right(raising) + on_left(raising).map(np.negative)


@dataclass(frozen=True)
class OpenSystem:
    """A Hamiltonian, vacuum jumps and chiral guides, each a list of ``(operator, time)``.

    The guides are empty at time 0. Every coefficient is smooth between ``knots``.
    """

    hamiltonian: Modulated
    jumps: list[Modulated]
    guides: list[list[tuple[Modulated, float]]]
    density: Array
    knots: Array = field(default_factory=lambda: np.zeros(0))

    def _pairs(self) -> Iterator[Link]:
        for guide in self.guides:
            for (source, start), (target, end) in combinations(guide, 2):
                if not (source.is_zero or target.is_zero):
                    yield Link(source, target, end - start)

    def links(self, until: float) -> list[Link]:
        """Return every delayed coupling that acts before ``until``."""
        return [link for link in self._pairs() if 0 < link.delay < until * (1 - 1e-12)]

    @property
    def couplings(self) -> list[Modulated]:
        return [operator for guide in self.guides for operator, _ in guide]

    @property
    def is_constant(self) -> bool:
        return not any(op.varying for op in [self.hamiltonian, *self.jumps, *self.couplings])

    def generator(self) -> Modulated:
        """Return the Lindbladian without the delayed couplings."""
        drift = self.hamiltonian.map(lambda matrix: -1j * matrix)
        total = Modulated((self.density.size, self.density.size))
        for jump in self.jumps + self.couplings:
            drift += jump.dag().times(jump).map(lambda matrix: -matrix / 2)
            total += jump.times(jump.conj(), np.kron)
        for link in self._pairs():
            if link.delay == 0:
                drift += link.target.dag().times(link.source).map(np.negative)
                total += link.source.times(link.target.conj(), np.kron)
                total += link.target.times(link.source.conj(), np.kron)
        return total + on_left(drift) + on_right(drift.dag())
