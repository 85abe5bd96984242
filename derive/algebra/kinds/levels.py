"""Qubits and N-level atoms: the local operator (p, q) is |p><q|.

|0><0| is written as 1 minus the other projectors, which makes the normal form unique.
"""

from dataclasses import dataclass

import sympy as sp

from derive.algebra.modes import IDENTITY, Local, Mode, split_name
from derive.algebra.operator import Operator, add_all, dag, from_mode
from derive.errors import InputError


class LevelMode(Mode):
    def multiply(self, left: Local, right: Local) -> tuple[tuple[int, Local], ...]:
        return self.transition(left[0], right[1]) if left[1] == right[0] else ()

    def transition(self, ket: int, bra: int) -> tuple[tuple[int, Local], ...]:
        if ket or bra:
            return ((1, (ket, bra)),)
        return ((1, IDENTITY), *((-1, (k, k)) for k in range(1, self.dimension or 0)))


class Qubit(Operator):
    """The lowering operator |0><1| of a qubit. Level 1 is excited, so z = 2 s†s - 1.

    >>> from derive import commutator
    >>> s = Qubit("s")
    >>> commutator(s.x, s.y) == 2 * sp.I * s.z and s == (s.x - sp.I * s.y) / 2
    True
    """

    def __init__(self, name: str) -> None:
        super().__init__(from_mode(LevelMode(*split_name(name), dimension=2)).terms)

    @classmethod
    def of(cls, mode: Mode) -> "Qubit":
        qubit = cls(mode.stem)
        qubit.terms = from_mode(mode).terms
        return qubit

    @property
    def x(self) -> Operator:
        return self + dag(self)

    @property
    def y(self) -> Operator:
        return sp.I * (self - dag(self))

    @property
    def z(self) -> Operator:
        return 2 * dag(self) * self - 1


@dataclass(init=False, unsafe_hash=True)
class Atom:
    """A system with `levels` levels, numbered from 0.

    >>> q = Atom("q", 3)
    >>> q.transition(0, 2) * q.transition(2, 1) == q.transition(0, 1)
    True
    """

    mode: LevelMode

    def __init__(self, name: str, levels: int) -> None:
        if not isinstance(levels, int) or levels < 2:
            raise InputError(f"levels must be an integer >= 2, but got {levels!r}.")
        self.mode = LevelMode(*split_name(name), dimension=levels)

    @classmethod
    def of(cls, mode: LevelMode) -> "Atom":
        atom = cls(mode.stem, mode.dimension or 0)
        atom.mode = mode
        return atom

    def transition(self, ket: int, bra: int) -> Operator:
        """|ket><bra|."""
        levels = range(self.mode.dimension or 0)
        if ket not in levels or bra not in levels:
            raise InputError(
                f"{self.mode.name} has the levels 0 to {levels[-1]}, so |{ket}><{bra}| does not "
                "exist."
            )
        return add_all(
            weight if local == IDENTITY else weight * from_mode(self.mode, *local)
            for weight, local in self.mode.transition(int(ket), int(bra))
        )
