"""An expression's value at a point, in fixed precision and in bounded time.

sympy's `evalf` raises its precision again and again on a sum that is exactly zero.
"""

import mpmath
import sympy as sp

Point = dict[sp.Expr, sp.Expr]

_LARGEST_ARGUMENT = 1e6
_ROUGH, _FINE = 40, 80


class _NoValueError(ArithmeticError):
    """The point is singular, lies on a step, or would take long."""


def _from_sympy(number: sp.Expr) -> mpmath.mpc:
    parts = number.evalf(mpmath.mp.dps).as_real_imag()
    if not all(part.is_Number and part.is_finite for part in parts):
        raise _NoValueError
    return mpmath.mpc(*(part._to_mpmath(mpmath.mp.prec) for part in parts))


def _to_sympy(number: mpmath.mpc) -> sp.Expr:
    if number.imag == 0 and mpmath.isint(number.real):
        return sp.Integer(int(number.real))
    return sp.Expr._from_mpmath(number if number.imag else number.real, mpmath.mp.prec)


def _value(node: sp.Expr, point: Point, known: dict[sp.Expr, mpmath.mpc]) -> mpmath.mpc:
    if node not in known:
        value = mpmath.mpc(_computed(node, point, known))
        # Rounding must not push a real number off a branch cut.
        is_real = abs(value.imag) < mpmath.mp.eps * 1e6 * abs(value.real)
        known[node] = mpmath.mpc(value.real) if is_real else value
    return known[node]


def _computed(node: sp.Expr, point: Point, known: dict[sp.Expr, mpmath.mpc]) -> mpmath.mpc:
    if not isinstance(node, sp.Add | sp.Mul | sp.Pow | sp.Function) or isinstance(
        node, sp.Piecewise | sp.hyper
    ):
        return _from_sympy(node.xreplace(point))
    arguments = [_value(argument, point, known) for argument in node.args]
    if node.is_Add or node.is_Mul:
        return mpmath.fsum(arguments) if node.is_Add else mpmath.fprod(arguments)
    if any(abs(x) > _LARGEST_ARGUMENT for x in arguments[node.is_Pow :]):
        raise _NoValueError
    if node.is_Pow:
        return arguments[0] ** arguments[1]
    if isinstance(node, sp.Heaviside | sp.sign | sp.arg) and abs(arguments[0]) < 1e-20:
        raise _NoValueError
    return _from_sympy(node.func(*map(_to_sympy, arguments)))


def compared(left: sp.Expr, right: sp.Expr, point: Point) -> tuple[complex, complex, bool] | None:
    """Both values, and whether they differ: rounding noise changes with the precision, and a true
    difference does not. None if there is no value here."""
    gaps = []
    for digits in (_ROUGH, _FINE):
        with mpmath.workdps(digits):
            known: dict[sp.Expr, mpmath.mpc] = {}
            try:
                values = [_value(side, point, known) for side in (left, right)]
            except (ArithmeticError, ValueError, TypeError, mpmath.libmp.NoConvergence):
                return None
            gaps.append(values[0] - values[1])
    if not all(mpmath.isfinite(x) and abs(x) < 1e300 for x in values):
        return None
    return complex(values[0]), complex(values[1]), abs(gaps[0] - gaps[1]) < 1e-12 * abs(gaps[1])
