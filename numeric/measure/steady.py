"""The state that a model reaches from its initial one."""

import time
from dataclasses import replace
from typing import Any

import numpy as np

from derive import Model
from derive.algebra import TIME
from derive.equations.linearity import nonlinearity
from derive.errors import InputError
from numeric.core.branches import bright_branch
from numeric.core.problem import Problem, pose
from numeric.delay.linear.equations import DelayEquations
from numeric.delay.linear.response import slowest_decay
from numeric.measure.direct import of_linear_model, of_master_equation, with_slow_decay
from numeric.measure.fields import decay_rate, length
from numeric.output.result import Result
from numeric.solver import announced, run

# Irregular, so that no oscillation looks constant on them.
_SAMPLES = np.append(0.5 + np.sort(np.arange(48) * (np.sqrt(5) - 1) / 2 % 1) / 2, 1.0)
_MOST_DOUBLINGS = 50
_MOST_STALLS = 6
_LONGEST_RUN_SECONDS = 300


def steady_state(
    model: Model, observe: Any, *, tol: float | None = None, method: str = "auto", **settings: Any
) -> Result:
    """The limit of each observable as t -> infinity, starting from the model's initial state.

    A unique steady state without delay is solved for. Otherwise the run is doubled until its
    second half is flat to the solver's own accuracy, so a limit that depends on the initial state,
    as a trapped photon's does, comes out right. The other arguments are those of `solve`.

    >>> from derive import Boson, Feedback, dag
    >>> a = Boson("a")
    >>> mirror = Model(feedback=Feedback(a, kappa=1, eta=1, delay=1), initial={a: 1})
    >>> steady_state(mirror, dag(a) * a)[0].round(9)
    array([0.25])
    """
    if "validate" in settings or "checkpoint" in settings:
        raise InputError("steady_state takes neither validate nor checkpoint. Use solve for them.")
    problem = pose(model, observe, [0], tol=tol, **settings)
    _require_constant(problem)
    if method == "auto" and (result := of_linear_model(problem) or of_master_equation(problem)):
        return announced(replace(result, reason="chosen because the steady state is unique"))
    return announced(with_slow_decay(problem, settled(problem, method, own_tol=tol is None)))


def _require_constant(problem: Problem) -> None:
    model = problem.bound
    if TIME in model.free_symbols.union(*(x.free_symbols for x in problem.observables.values())):
        raise InputError(
            "A steady state needs a model and observables that do not depend on t. Move to a "
            "rotating frame, or solve up to a late time."
        )
    decay_rate(model)


def settled(problem: Problem, method: str = "auto", *, own_tol: bool = False) -> Result:
    """The late values of a run that is long enough; its length is the setting `until`."""
    _require_constant(problem)
    model = problem.bound
    bright = bright_branch(model)
    if bright and (problem.levels or bright) >= bright:
        raise InputError(
            f"The model is bistable, with a bright state that needs {bright} levels, and it "
            "switches too slowly or is too large for its steady state to be found. "
            "Solve up to a finite time, from the branch that you want."
        )
    # In a linear model with an undamped motion, values that keep growing are not a slow drift.
    growth = 1.4 if nonlinearity(model) or slowest_decay(DelayEquations(model)) else np.inf
    until = 8 * max([1 / decay_rate(model), *(length(model, k) for k in range(len(model.guides)))])
    earlier, stalls = np.inf, 0
    for _ in range(_MOST_DOUBLINGS):
        started = time.process_time()
        late = run(_at(problem, until * _SAMPLES, problem.tol / 2), method, own_tol=own_tol)
        tol = 2 * late.tol
        spreads = {name: float(np.abs(x - x[-1]).max()) for name, x in late.values.items()}
        spread = max(spreads.values())
        # A slow drift doubles with the run and a transient shrinks; only an oscillation stays.
        stalls = stalls + 1 if 0.7 * earlier < spread < growth * earlier else 0
        flat = spread <= max(min(tol / 2, 10 * late.error), late.error)
        slow = time.process_time() - started > _LONGEST_RUN_SECONDS / 2
        if flat or slow or stalls == _MOST_STALLS:
            break
        until, earlier = 2 * until, spread
    note = f"From t = {until / 2:g} to {until:g} the values change by {spread:.1e}"
    note += "; a slower drift would not be seen." if flat else ", so they have not settled."
    return replace(
        late,
        times=np.array([np.inf]),
        values={name: x[-1:] for name, x in late.values.items()},
        errors={name: late.errors[name] + spreads[name] if flat else np.inf for name in spreads},
        settings=late.settings | {"until": until},
        tol=tol,
        extras={},
        notes=(*late.notes, note),
    )


def _at(problem: Problem, times: np.ndarray, tol: float) -> Problem:
    """The same problem, with its model still bound, at other times."""
    changed = problem.with_tol(tol)
    vars(changed)["times"] = times
    return changed
