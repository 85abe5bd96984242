"""Two-time correlations, the spectrum and g2.

An operator is applied to the system and the field in flight together, which then evolve on. That
is exact, where the quantum regression theorem on the system alone would not be.
"""

from dataclasses import replace
from typing import Any

import numpy as np

from derive import Model, Operator, dag
from derive.errors import InputError
from numeric.core.problem import as_grid, as_times
from numeric.delay.bins.refine import Estimate
from numeric.measure import fields
from numeric.measure.linear import linear_spectrum
from numeric.measure.regression import Regression, stationary
from numeric.output.result import Result
from numeric.solver import announced

_ONE = Operator({}) + 1


def _result(name: str, axis: str, points: Any, found: Estimate, unit: float, tol: float) -> Result:
    values, errors = {name: unit * found.values[0]}, {name: unit * float(found.errors[0])}
    return Result(points, values, "bins", found.settings, errors, tol, notes=found.notes, axis=axis)


def _lags(lags: Any) -> np.ndarray:
    grid = as_grid(lags, "lags")
    if grid.min() < 0:
        raise InputError(
            "lags must be >= 0. In a steady state <A(t - u) B(t)> is the complex conjugate of "
            "<dag(B)(t + u) dag(A)(t)>."
        )
    return grid


def correlation(
    model: Model,
    operators: Any,
    lags: Any,
    *,
    start: float | None = None,
    tol: float | None = None,
    **settings: Any,
) -> Result:
    """<A(t + lag) B(t)> for `operators` (A, B), or <A(t) B(t + lag) C(t)> for (A, B, C).

    t is `start`, or without it a time at which the steady state has been reached. An operator
    belongs to the system, or is an output X = `model.output(k)` in normal order. Without `tol`,
    the error allowed is 1e-4 times the size of the operators' coefficients. The other arguments
    are those of `photon_flux`.

    >>> from derive import Qubit
    >>> s = Qubit("s")
    >>> decay = Model(jumps=[s], initial={s: 1})
    >>> correlation(decay, (dag(s), s), [0, 2], start=0)[0].real.round(3)  # exp(-lag/2)
    array([1.   , 0.368])
    """
    if not isinstance(operators, list | tuple) or len(operators) not in (2, 3):
        raise InputError(f"operators must be (A, B) or (A, B, C), but got {operators!r}.")
    lags = _lags(lags)
    problem, given = fields.posed(model, list(operators), [0], settings)
    regression = Regression(problem, *[_ONE, *given][-3:])
    regression.problem, tol = fields.tolerances(problem, tol, regression.unit)

    def at(time: float) -> Estimate:
        return regression.at_lags(time, lags, lambda means, _: means)

    found = stationary(regression.problem, at) if start is None else at(_as_start(start))
    return announced(_result("correlation", "lag", lags, found, regression.unit, tol))


def _as_start(start: Any) -> float:
    if np.ndim(start) or as_grid(start, "start")[0] < 0:
        raise InputError(f"start must be one time >= 0, but got {start!r}.")
    return float(as_times(start)[0])


def g2(
    model: Model, operator: Any, lags: Any, *, tol: float | None = None, **settings: Any
) -> Result:
    """The steady state's <X†(t) X†(t + lag) X(t + lag) X(t)> / <X†X>², which is even in the lag.

    X is a system operator or `model.output(k)`. The other arguments are those of `photon_flux`.

    >>> from derive import Qubit
    >>> s = Qubit("s")
    >>> abs(g2(Model(s + dag(s), [s]), s, [0, 30])[0]).round(3)
    array([0., 1.])
    """
    lags = as_grid(lags, "lags")
    problem, (x,) = fields.posed(model, [operator], [0], settings)
    pairs = fields.system_part(x) ** 2
    problem = replace(problem, observables={"pairs": dag(pairs) * pairs})
    problem, tol = fields.tolerances(problem, tol, 1.0)
    regression = Regression(problem, dag(x), dag(x) * x, x)
    # The three operators are scaled apart, so the ratio has a factor left over.
    factor = fields.size(dag(x) * x) / fields.size(x) ** 2 if fields.size(x) else 1.0

    def ratio(means: np.ndarray, traces: np.ndarray) -> np.ndarray:
        return np.asarray(factor * means.real / np.maximum(traces.real**2, 1e-200))

    def at(time: float) -> Estimate:
        regression.require_light(time)
        return regression.at_lags(time, np.abs(lags), ratio)

    return announced(_result("g2", "lag", lags, stationary(problem, at), 1.0, tol))


def spectrum(
    model: Model, operator: Any, frequencies: Any, *, tol: float | None = None, **settings: Any
) -> Result:
    """The steady state's S(w), the integral of exp(i w u) <δX†(t) δX(t + u)> over all u.

    X is a system operator or `model.output(k)`, and δX = X - <X>. The coherent part is apart, as
    `result["coherent"]` = |<X>|²: the whole spectrum is S(w) + 2 pi |<X>|² δ(w), and its integral
    over w/(2 pi) is <X†X>. The other arguments are those of `photon_flux`.

    >>> from derive import Boson, Jump
    >>> a = Boson("a")
    >>> spectrum(Model(3 * dag(a) * a, [Jump(2 * a, occupation=5)]), a, [3, 5])[0].round(9)
    array([5. , 2.5])
    """
    frequencies = as_grid(frequencies, "frequencies")
    problem, (x,) = fields.posed(model, [operator], [0], settings)
    rate, power = fields.decay_rate(problem.bound), fields.size(x) ** 2 or 1.0
    stated = tol is not None
    problem, tol = fields.tolerances(problem, tol, power / rate)
    result = linear_spectrum(problem, x, frequencies, tol)
    if result is None:
        regression = Regression(problem, dag(x), x, _ONE)
        found = stationary(problem, lambda time: regression.transform(time, frequencies, rate))
        coherent = {
            "coherent": power * found.values[1, :1],
            "coherent error": power * found.errors[1:],
        }
        result = replace(
            _result("spectrum", "omega", frequencies, found, power / rate, tol),
            extras={name: np.array(value[0]) for name, value in coherent.items()},
        )
    elif not stated:
        # A narrow line stands far above the natural unit, and its rounding with it.
        result = replace(result, tol=max(tol, 1e-6 * float(result[0].max())))
    return announced(result)
