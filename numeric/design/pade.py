"""The lossless cascade of one-sided cavities whose transfer function is a Padé approximant."""

from functools import cache
from math import comb, factorial

import mpmath
import sympy as sp

from derive.algebra import Operator, add_all, dag
from derive.algebra.scalars import RateRoot
from derive.models import Model
from numeric.design.chain import auxiliary_modes


@cache
def pade_poles(order: int) -> tuple[complex, ...]:
    """The poles of the [order/order] Padé approximant of exp(-s), by rising imaginary part.

    >>> pade_poles(1)
    ((-2+0j),)
    """
    coefficients = [comb(order, k) * factorial(2 * order - k) for k in range(order, -1, -1)]
    # The roots lose about a digit for every two orders, so doubles will not do.
    context = mpmath.mp.clone()
    context.dps = 20
    roots = context.polyroots(coefficients, maxsteps=100 + 10 * order, extraprec=60 + 4 * order)
    return tuple(sorted(map(complex, roots), key=lambda pole: pole.imag))


def pade_cascade(model: Model, sites: int) -> Model:
    """The model with its feedback replaced by `sites` cavities on one chiral channel.

    The field passes the system, each cavity in turn, and the system again. A cavity of amplitude
    decay rate r and detuning d multiplies it by (s + id - r)/(s + id + r).
    """
    assert model.feedback
    delay = model.feedback.delay
    (emitter, _), (absorber, _) = model.feedback.guide.points
    cavities = list(zip(auxiliary_modes(model, sites), pade_poles(sites), strict=True))
    couplings = [(-2 * pole.real) ** 0.5 * b / RateRoot(delay) for b, pole in cavities]
    terms = [-pole.imag * dag(b) * b / delay for b, pole in cavities]
    field: Operator = emitter
    # At s = 0 the cavities give (-1)^sites, where the delay gives 1.
    for point in [*couplings, (-1) ** sites * absorber]:
        hop = -sp.I / 2 * dag(point) * field
        terms += [hop, dag(hop)]
        field = field + point
    return model.replace(
        hamiltonian=add_all([model.hamiltonian, *terms]),
        jumps=[field, *model.channels],
        feedback=None,
    )
