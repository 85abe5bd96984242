"""What a linear model's response in frequency gives exactly: scattering and noise spectra."""

from typing import Any

import numpy as np

from derive import Model, Operator
from derive.algebra import TIME
from derive.algebra.modes import degree
from derive.equations.linearity import nonlinearity
from derive.errors import InputError
from numeric.core.excitations import levels_matter
from numeric.core.problem import Problem, as_grid
from numeric.delay.linear.equations import DelayEquations
from numeric.delay.linear.response import Response, slowest_decay
from numeric.measure import fields
from numeric.output.result import Result
from numeric.solver import announced


def scattering(
    model: Model, frequencies: Any, *, tol: float | None = None, **settings: Any
) -> Result:
    """The matrix S in b_out(w) = S(w) b(w) + C(w) b†(w) of a linear model, delays included.

    The values are `S[k,m]`, from the input m to the output k, numbered as in `model.output`.
    `result["matrix"]` and `result["conjugate"]` hold S and C, indexed (frequency, k, m). A mode
    of frequency w0 is resonant at w = +w0. `values` and `sites` are as in `solve`.

    >>> from derive import Boson
    >>> a = Boson("a")
    >>> abs(scattering(Model(jumps=[a, a]), [0, 1])["S[1,0]"]).round(6)
    array([1.      , 0.707107])
    """
    frequencies = as_grid(frequencies, "frequencies")
    problem, _ = fields.posed(model, [], [0], settings)
    bound, (_, tol) = problem.bound, fields.tolerances(problem, tol, 1.0)
    if term := nonlinearity(bound):
        raise InputError(f"A scattering matrix needs a linear model, but {term}.")
    if TIME in bound.free_symbols or not bound.labels:
        raise InputError("A scattering matrix needs a model with jumps or guides, and without t.")
    equations = DelayEquations(bound)
    slowest_decay(equations)
    outputs = range(len(bound.labels))
    response = Response(equations, [bound.output(k) for k in outputs], frequencies)
    matrix, conjugate = np.moveaxis(response.gains, -1, 0)
    values = {f"S[{k},{m}]": matrix[:, k, m] for k in outputs for m in outputs}
    errors = dict.fromkeys(values, response.error * max(1.0, float(np.abs(response.gains).max())))
    extras = {"matrix": matrix, "conjugate": conjugate}
    settings = {"modes": equations.size}
    return announced(
        Result(frequencies, values, "linear", settings, errors, tol, extras, axis="omega")
    )


def linear_spectrum(problem: Problem, x: Operator, frequencies: Any, tol: float) -> Result | None:
    """The spectrum, if the model and `x` are linear and the initial state is forgotten."""
    model = problem.bound
    if TIME in model.free_symbols | x.free_symbols or max(map(degree, x.terms), default=0) > 1:
        return None
    if nonlinearity(model) or levels_matter(problem):
        return None
    equations = DelayEquations(model)
    # What stays trapped depends on the initial state, but an output never sees it.
    if not slowest_decay(equations) and not fields.is_made_of_outputs(model, x):
        return None
    response = Response(equations, [x], frequencies)
    density, coherent = response.spectra()[:, 0], abs(response.means[0]) ** 2
    return Result(
        frequencies,
        {"spectrum": density},
        "linear",
        {"modes": equations.size},
        {"spectrum": 2 * response.error * float(np.abs(density).max())},
        tol,
        {"coherent": np.array(coherent), "coherent error": np.array(2 * response.error * coherent)},
        axis="omega",
    )
