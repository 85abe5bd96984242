"""sympy expressions as numeric functions. No name of the user's reaches generated code."""

from collections.abc import Callable, Mapping, Sequence
from functools import lru_cache
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from sympy.core.function import AppliedUndef

from derive.algebra import TIME
from derive.algebra.scalars import RateRoot, exact
from derive.errors import InputError, nearest

_GUARD_DIGITS = 15
_LONG_INTEGER = 10**100
_MOST_DIGITS = 20_000


def lambdified(
    expressions: Sequence[sp.Expr], symbols: Sequence[sp.Expr], modules: Any
) -> Callable[..., list]:
    """A function of `symbols` that returns the list of `expressions`."""
    plain = {x: sp.Dummy(real=x.is_real) for x in symbols}
    body = [sp.sympify(expression).xreplace(plain) for expression in expressions]
    for expression in body:
        if unknown := expression.atoms(AppliedUndef, sp.DiracDelta, sp.Integral, sp.Derivative):
            raise InputError(f"{unknown.pop()} has no numeric value. Replace it by a formula.")
    body = [x.replace(RateRoot, lambda rate: sp.sqrt(sp.Abs(rate))) for x in body]
    # Python refuses to print very long integers, so these go in as arguments.
    long = {
        x: sp.Dummy()
        for e in body
        for x in e.atoms(sp.Rational)
        if max(abs(x.p), x.q) > _LONG_INTEGER
    }
    body = [expression.xreplace(long) for expression in body]
    function = sp.lambdify([*plain.values(), *long.values()], body, modules, docstring_limit=0)
    convert = to_mpmath if modules == "mpmath" else float
    return lambda *arguments: function(*arguments, *map(convert, long))


def to_mpmath(value: sp.Expr) -> Any:
    """An exact number at mpmath's working precision."""
    if value.is_Rational:
        return mpmath.mpf(value.p) / value.q
    real, imaginary = (mpmath.mpf(x) for x in value.evalf(mpmath.mp.dps + 5).as_real_imag())
    return mpmath.mpc(real, imaginary) if imaginary else real


@lru_cache(maxsize=1 << 14)
def number(value: sp.Expr) -> complex:
    """An exact constant as a complex float."""
    if not value.is_number:
        raise InputError(f"{value} has no numeric value. Give its symbols values.")
    result = complex(value)
    if not np.isfinite(result):
        raise InputError(f"The coefficient {value.evalf(3)} is too large for floating point.")
    return result


@lru_cache(maxsize=1 << 10)
def time_function(expression: sp.Expr) -> Callable[[Any], Any]:
    """A function of t, for a float or an array."""
    # Constants go in as arguments: sympy would pull floats out of exponents, where they overflow.
    constants = [
        x
        for x in expression.atoms(sp.Pow, sp.Function, sp.Rational)
        if x.is_number and not (x.is_Rational and max(abs(x.p), x.q) < 2**53)
    ]
    function = lambdified([expression], [TIME, *constants], ["scipy", "numpy"])
    values = [number(x).real if x.is_real else number(x) for x in constants]

    def at(t: Any) -> Any:
        with np.errstate(all="ignore"):
            return function(np.asarray(t, dtype=float), *values)[0] + 0j * t

    return at


def split_in_time(coefficient: sp.Expr) -> list[tuple[complex, sp.Expr]]:
    """A coefficient as a sum of numbers times functions of t; the constant function is 1."""
    if not coefficient.has(TIME):
        return [(number(coefficient), sp.S.One)]
    parts = (term.as_independent(TIME, as_Add=False) for term in sp.Add.make_args(coefficient))
    return [(number(weight), shape) for weight, shape in parts]


def evaluate(expression: sp.Expr, values: Mapping[Any, Any], *, digits: int | None = None) -> Any:
    """A formula, such as a kernel, at numbers or arrays of them, free of overflow and cancellation.

    The working precision rises until the result stops changing. It comes as floats, or with
    `digits` as mpmath numbers.

    >>> g, t = sp.symbols("g t", positive=True)
    >>> kernel = g**83 * t**82 * sp.exp(-g * t) / sp.factorial(82)
    >>> print(f"{evaluate(kernel, {g: 1e4, t: 0.0082}):.6f}")
    440.110556
    """
    expression = sp.sympify(expression, strict=True)
    symbols = {x.name: x for x in expression.free_symbols}
    given = {str(key): value for key, value in values.items()}
    if missing := sorted(symbols.keys() - given.keys()):
        raise InputError(f"No value is given for '{missing[0]}'.{nearest(missing[0], given)}")
    arrays = {x: np.asarray(given[name]) for name, x in symbols.items() if np.ndim(given[name])}
    bound = expression.xreplace({x: exact(given[n]) for n, x in symbols.items() if x not in arrays})
    grid = np.broadcast_arrays(*arrays.values())
    shape = grid[0].shape if grid else ()
    points = [[exact(axis[index]) for axis in grid] for index in np.ndindex(shape)]
    found = _converged(bound, list(arrays), points, digits or 16)
    if digits:
        return np.array(found, dtype=object).reshape(shape)[()]
    result = np.array([complex(x) for x in found]).reshape(shape)
    return (result if np.any(abs(result.imag) > 1e-16 * abs(result)) else result.real)[()]


def _converged(expression: sp.Expr, symbols: list, points: list[list], digits: int) -> list[Any]:
    found: list[Any] = [None] * len(points)
    pending, precision = list(range(len(points))), digits + _GUARD_DIGITS
    while pending:
        if precision > _MOST_DIGITS:
            raise InputError(
                f"The formula does not settle at {points[pending[0]]}, "
                f"even at {_MOST_DIGITS} digits."
            )
        with mpmath.workdps(precision):
            explicit = expression.replace(sp.RootSum, lambda *parts: _over_roots(*parts[:3]))
            function = lambdified([explicit], symbols, "mpmath")
            unsettled = []
            for k in pending:
                new, old = _value_at(function, points[k]), found[k]
                # Cancellation can leave an exact 0 at two low precisions, so a 0 must last longer.
                negligible = abs(new) < mpmath.mpf(10) ** (-330 - digits) and precision > 400
                agree = old is not None and abs(new - old) < abs(new) * mpmath.mpf(10) ** -digits
                found[k] = new
                if not (agree or negligible):
                    unsettled.append(k)
        pending, precision = unsettled, 2 * precision
    return found


def _value_at(function: Callable[..., list], point: list[sp.Expr]) -> Any:
    try:
        value = mpmath.mpmathify(function(*map(to_mpmath, point))[0])
    except (ZeroDivisionError, NameError):
        value = mpmath.nan
    if not mpmath.isfinite(value):
        raise InputError(
            "The formula is singular at these values. If two poles merge there, put the values "
            "into the model with subs and derive the formula again."
        )
    return value


def _over_roots(polynomial: sp.Expr, function: sp.Lambda, variable: sp.Symbol) -> sp.Expr:
    if polynomial.free_symbols != {variable}:
        raise InputError("The parameters inside a RootSum take single numbers, not arrays.")
    roots = sp.Poly(polynomial, variable).nroots(n=mpmath.mp.dps, maxsteps=2000)
    return sp.Add(*map(function, roots))
