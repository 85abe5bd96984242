"""Bosons: the local operator (p, q) is a†^p a^q."""

from functools import lru_cache
from math import comb, factorial

from derive.algebra.modes import Local, Mode, split_name
from derive.algebra.operator import Operator, from_mode


class BosonMode(Mode):
    def multiply(self, left: Local, right: Local) -> tuple[tuple[int, Local], ...]:
        return wick_product(left, right)


@lru_cache(maxsize=1 << 14)
def wick_product(left: Local, right: Local) -> tuple[tuple[int, Local], ...]:
    """Contract k of the q annihilators with k of the r creators, in every way."""
    (p, q), (r, s) = left, right
    return tuple(
        (factorial(k) * comb(q, k) * comb(r, k), (p + r - k, q + s - k))
        for k in range(min(q, r) + 1)
    )


class Boson(Operator):
    """The annihilation operator of a bosonic mode, with [a, a†] = 1.

    >>> from derive import dag
    >>> a = Boson("a")
    >>> ((a + dag(a)) ** 6).scalar
    15
    """

    def __init__(self, name: str) -> None:
        super().__init__(from_mode(BosonMode(*split_name(name))).terms)
