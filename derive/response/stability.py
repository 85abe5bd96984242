"""Whether linear equations decay: the Routh-Hurwitz conditions."""

from typing import Any

import sympy as sp
from sympy.logic.boolalg import Boolean, BooleanFunction

from derive.algebra.scalars import conjugate, distribute, is_zero
from derive.errors import InputError
from derive.response.fractions import factored
from derive.response.inversion import coefficients_of
from derive.response.network import Network

_DIGITS = 300


class Hurwitz(BooleanFunction):
    """True if all roots of the real polynomial with these falling coefficients have Re < 0."""

    def __new__(cls, *coefficients: sp.Expr, **options: Any) -> Boolean:
        if all(c.is_number for c in coefficients):
            return (
                sp.true
                if _passes_routh([sp.re(c.evalf(_DIGITS)) for c in coefficients])
                else sp.false
            )
        return sp.Basic.__new__(cls, *coefficients)


def _passes_routh(coefficients: list[sp.Expr]) -> bool:
    upper, lower = coefficients[::2], coefficients[1::2]
    while lower:
        if lower[0] <= 0:
            return False
        pairs = (
            (x, upper[0] / lower[0] * y) for x, y in zip(upper[1:], [*lower[1:], 0], strict=False)
        )
        upper, lower = (
            lower,
            [x - y if abs(x - y) > abs(x) / 10 ** (_DIGITS // 2) else sp.S.Zero for x, y in pairs],
        )
    return True


def _conditions(factor: sp.Expr, s: sp.Symbol) -> list[Boolean]:
    rising = coefficients_of(factor, s)
    if len(rising) == 2:
        rate = rising[0] / rising[1]
        return [_positive(distribute((rate + conjugate(rate)) / 2))]
    if not all(is_zero(c - conjugate(c)) for c in rising):
        mirrored = sp.Add(*(conjugate(c) * s**k for k, c in enumerate(rising)))
        rising = coefficients_of(factor * mirrored, s)
    c = [distribute(x / rising[-1]) for x in reversed(rising)]
    if len(c) > 5 or all(x.is_number for x in c):
        return [Hurwitz(*c)]
    # The criterion of Liénard and Chipart.
    minors = [c[1] * c[2] - c[3]] if len(c) == 4 else []
    minors += [c[1] * c[2] * c[3] - c[3] ** 2 - c[1] ** 2 * c[4]] if len(c) == 5 else []
    return [_positive(distribute(x)) for x in (*c[1:], *minors)]


def _positive(value: sp.Expr) -> Boolean:
    if is_zero(value):
        return sp.false
    if value.is_number:
        return sp.re(value.evalf(30)) > 0
    real = (
        value.replace(sp.conjugate, lambda z: sp.Abs(z) ** 2 / z)
        if value.has(sp.conjugate)
        else value
    )
    return sp.Mul(*(x for x in sp.Mul.make_args(factored(real)) if not x.is_positive)) > 0


def _is_damped_everywhere(network: Network, block: list[Any]) -> bool:
    """If A + A† is diagonal and negative, the norm of x falls."""
    rows = network.rows
    sums = {
        (x, y): rows[x].get(y, 0) + conjugate(rows[y].get(x, sp.S.Zero))
        for x in block
        for y in block
    }
    return all(value.is_negative if x == y else is_zero(value) for (x, y), value in sums.items())


def stability(network: Network) -> Boolean:
    """The condition under which every solution decays. If it can never hold, say so."""
    conditions = []
    for block in network.blocks:
        polynomial = network.characteristic(block)
        if not polynomial.is_polynomial(network.s):
            raise InputError(
                "With a delay in a loop, stability cannot be decided exactly. "
                "Embed the delay in a chain."
            )
        if not _is_damped_everywhere(network, block):
            factors = (
                x.as_base_exp()[0] for x in sp.Mul.make_args(factored(polynomial, network.s))
            )
            conditions += [
                c for x in factors if x.has(network.s) for c in _conditions(x, network.s)
            ]
    condition = sp.And(*conditions)
    if condition is sp.false:
        raise InputError(
            "The model has no steady state that it settles in: it is unstable, or a mode is not "
            "damped. Add damping, weaken the gain, or solve in time."
        )
    return condition
