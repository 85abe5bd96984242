"""Input noises and delayed operators.

Neither commutes with the system, so each keeps to its side of a product: an incoming field stands
on the far right, its adjoint on the far left.
"""

from dataclasses import dataclass, replace
from typing import Any, Self

import sympy as sp

from derive.algebra.kinds.boson import BosonMode, wick_product
from derive.algebra.kinds.levels import LevelMode
from derive.algebra.modes import Local, Mode, Terms
from derive.algebra.operator import Operator, from_mode, substitute
from derive.algebra.scalars import TIME, exact


@dataclass(frozen=True, eq=False, repr=False)
class Field(Mode):
    delay: sp.Expr = sp.S.Zero

    def _tag(self) -> str:
        return str(sp.srepr(self.delay))

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        return super().free_symbols | self.delay.free_symbols

    def substituted(self, changes: dict[sp.Expr, sp.Expr]) -> Self:
        return replace(super().substituted(changes), delay=substitute(self.delay, changes))


class Input(Field):
    """The white noise b_k(t - delay) that enters through channel k."""

    def multiply(self, left: Local, right: Local) -> tuple[tuple[int, Local], ...]:
        return wick_product(left, right)


class Delayed(Field):
    """A mode at the time t - delay. A term that holds one is absent until t = delay."""

    @property
    def present(self) -> Mode:
        """The same mode without the delay."""
        kind = BosonMode if self.dimension is None else LevelMode
        return kind(self.stem, self.index, self.dimension, self.span)

    def multiply(self, left: Local, right: Local) -> tuple[tuple[int, Local], ...]:
        return self.present.multiply(left, right)


def without_delay(mode: Mode) -> Mode:
    """The mode or input at the present time."""
    if isinstance(mode, Delayed):
        return mode.present
    return replace(mode, delay=sp.S.Zero) if isinstance(mode, Input) else mode


def input_noise(channel: Any, delay: sp.Expr = sp.S.Zero) -> Operator:
    """b_channel(t - delay)."""
    return from_mode(Input("b_in", side=1, delay=delay).at(sp.sympify(channel), None))


def delayed(operator: Operator, delay: sp.Expr) -> Operator:
    """`operator` as it was a time `delay` ago, to stand on the right. It is 0 until t = delay."""
    delay = exact(delay)
    terms: Terms = {}
    for monomial, coefficient in operator.terms.items():
        factors = tuple(
            (Delayed(x.stem, x.index, x.dimension, x.span, 1, delay), local)
            for x, local in monomial
        )
        step = 1 if factors else sp.Heaviside(TIME - delay)
        terms[factors] = step * coefficient.xreplace({TIME: TIME - delay})
    return Operator(terms)
