"""One entry to all solvers: pose the problem, choose a method, run it, and validate."""

import warnings
from collections.abc import Iterator, Mapping
from dataclasses import replace
from pathlib import Path
from typing import Any

from threadpoolctl import threadpool_limits

from derive import Model
from derive.errors import InputError, nearest
from numeric.core.branches import bright_branch
from numeric.core.excitations import levels_matter
from numeric.core.problem import Problem, pose
from numeric.methods import METHODS, load, module_for
from numeric.output.result import Result

_EXACT = ("linear", "single")
_WITHOUT_CUTOFF = (*_EXACT, "moments")
# Without a stated tolerance, `auto` takes the most accurate method that needs about this long.
_PATIENCE_SECONDS = 60


class AccuracyWarning(UserWarning):
    """A result misses its tolerance or fails its validation."""


def solve(
    model: Model,
    observe: Any,
    times: Any,
    *,
    values: Mapping[Any, Any] | None = None,
    initial: Any = None,
    sites: int | None = None,
    method: str = "auto",
    levels: int | None = None,
    tol: float | None = None,
    validate: bool = False,
    progress: bool = False,
    checkpoint: str | Path | None = None,
    **options: Any,
) -> Result:
    """Expectation values over time, with an estimate of their error.

    A result that misses `tol` or fails validation is still returned, with an `AccuracyWarning`.

    Args:
        model: The model. Its state starts at t = 0.
        observe: An operator or its text, a list of them, or a mapping from names to them.
        times: The output times.
        values: Numbers for parameters, which override the model's.
        initial: The initial state, which replaces the model's.
        sites: Replace each delay by a chain of this many oscillators. Else the delay is true.
        method: `auto`, `linear`, `single`, `moments`, `qutip`, `compressed`, `mpdo`, `cascade`
            or `bins`.
        levels: Keep this many levels of each boson. Without it the solver chooses, and checks.
        tol: The absolute error allowed in each observable; by default the method's own.
        validate: Compare with an independent computation, `mesolve` where there is no delay.
        progress: Show a progress bar during long runs.
        checkpoint: A file from which an interrupted long run resumes.
        options: Settings of one method, and `match="mean"` for `sites`.

    >>> from derive import Boson, dag
    >>> a = Boson("a")
    >>> result = solve(Model(jumps=[a]), dag(a) * a, [0, 1], initial={a: 2})
    >>> result.method, result[0].round(6)
    ('linear', array([2.      , 0.735759]))
    """
    problem = pose(
        model,
        observe,
        times,
        values=values,
        initial=initial,
        sites=sites,
        tol=tol,
        levels=levels,
        progress=progress,
        checkpoint=checkpoint,
        **options,
    )
    if not validate:
        return announced(run(problem, method, own_tol=tol is None))
    from numeric.validation import require_reference, validated

    require_reference(problem)
    result = run(problem, method, own_tol=tol is None)
    return announced(validated(problem.with_tol(result.tol), result))


def announced(result: Result) -> Result:
    """Warn of a result that should not be trusted as it stands."""
    if not result.trusted:
        warnings.warn(f"\n{result}", AccuracyWarning, stacklevel=3)
    return result


def obstacle(name: str, problem: Problem) -> str | None:
    """Why the method `name` cannot solve the problem."""
    if module_for(name, problem.model) is None:
        if problem.model.has_delays:
            return "it cannot follow a true delay. Give a number of sites, or use the method auto"
        return "it solves a true delay, and here is none. Leave out sites, or use the method auto"
    method = load(name, problem.model)
    for option in problem.options:
        if option not in method.OPTIONS:
            return f"it has no option '{option}'.{nearest(option, method.OPTIONS)}".rstrip(".")
    return method.obstacle(problem)


def run(problem: Problem, name: str, *, own_tol: bool) -> Result:
    """Solve a posed problem. With `own_tol`, each method aims at its default tolerance."""
    if name != "auto" and name not in METHODS:
        names = ["auto", *METHODS]
        raise InputError(
            f"There is no method '{name}'.{nearest(str(name), names)} Choose from "
            f"{', '.join(names)}."
        )
    if name == "auto":
        return _automatic(problem, own_tol)
    problem = _aimed(problem, name, own_tol)
    if reason := obstacle(name, problem):
        raise InputError(f"The method {name} cannot solve this: {_sentence(reason)}")
    return _solved(problem, name, "as requested")


def _sentence(text: str) -> str:
    return text if text.endswith((".", "?")) else f"{text}."


def _aimed(problem: Problem, name: str, own_tol: bool) -> Problem:
    if own_tol and module_for(name, problem.model):
        return problem.with_tol(load(name, problem.model).DEFAULT_TOL)
    return problem


def _solved(problem: Problem, name: str, reason: str) -> Result:
    import scipy.linalg  # noqa: F401  Its BLAS must be loaded for the limit to reach it.

    # The matrices are small, and threads only get in each other's way.
    with threadpool_limits(1):
        result = replace(load(name, problem.model).solve(problem), reason=reason)
    if name in _WITHOUT_CUTOFF and levels_matter(problem):
        note = "This method needs no cutoff, so levels was not applied."
        return replace(result, notes=(*result.notes, note))
    return result if name in (*_WITHOUT_CUTOFF, "qutip") else _doubted(problem, result)


def _doubted(problem: Problem, result: Result) -> Result:
    """Only `qutip` measures how much escapes to a bright state beyond the cutoff that it chose."""
    kept = result.settings.get("cap") or result.settings.get("levels") or 0
    own = any(not mode.dimension for mode in set(problem.model.modes) - problem.auxiliary)
    bright = bright_branch(problem.bound, problem.times[-1]) if own and not problem.levels else 0
    if bright <= kept:
        return result
    note = (
        f"The model is bistable, and its bright state needs {bright} levels, more than were kept. "
        "The error is therefore unknown. Pass levels to choose a cutoff yourself."
    )
    return replace(
        result, errors=dict.fromkeys(result.errors, float("inf")), notes=(*result.notes, note)
    )


def _candidates(
    problem: Problem, own_tol: bool, refusals: dict[str, str]
) -> Iterator[tuple[str, float]]:
    """The methods that can solve the problem, best first, with their rough cost."""
    names = [name for name in METHODS if module_for(name, problem.model)]
    if levels_matter(problem):
        names = [name for name in names if name not in _WITHOUT_CUTOFF]

    def usable(name: str) -> bool:
        if reason := obstacle(name, _aimed(problem, name, own_tol)):
            refusals[name] = reason
        return not reason

    yield from ((name, 0.0) for name in _EXACT if name in names and usable(name))
    # Trying to close the moments is itself the cost of that method, so it is asked last.
    able = [name for name in names if name not in _EXACT and (name == "moments" or usable(name))]
    aimed = {name: _aimed(problem, name, own_tol) for name in able}
    costs = {name: load(name, problem.model).cost(aimed[name]) for name in able}
    for name in sorted(
        able, key=lambda x: (max(costs[x], _PATIENCE_SECONDS), aimed[x].tol, costs[x])
    ):
        if name != "moments" or usable(name):
            yield name, costs[name]


def _automatic(problem: Problem, own_tol: bool) -> Result:
    offered = (load(name, problem.model) for name in METHODS if module_for(name, problem.model))
    known = (
        {option for method in offered for option in method.OPTIONS} if problem.options else set()
    )
    for option in problem.options.keys() - known:
        raise InputError(
            f"No method for this model has the option '{option}'.{nearest(option, known)}"
        )
    refusals: dict[str, str] = {}
    tried: list[Result] = []
    budget = float("inf")
    for name, cost in _candidates(problem, own_tol, refusals):
        if cost > budget:
            break
        if tried and problem.checkpoint:
            problem = replace(problem, checkpoint=problem.checkpoint.with_suffix(f".{name}.npz"))
        missed = "".join(f"; {result.method} missed its tolerance" for result in tried)
        tried.append(
            _solved(
                _aimed(problem, name, own_tol),
                name,
                f"chosen because {METHODS[name].merit}{missed}",
            )
        )
        if tried[-1].converged or name in _WITHOUT_CUTOFF:
            return tried[-1]
        budget = min(budget, max(10 * cost, 10 * _PATIENCE_SECONDS))
    if not tried:
        reasons = "".join(f"\n  {name}: {_sentence(reason)}" for name, reason in refusals.items())
        raise InputError(f"No method can solve this.{reasons}")
    return min(tried, key=lambda result: result.error)
