"""One question to the time bins, answered with the cutoff, the step and the bond under control."""

from collections.abc import Callable
from functools import cache
from numbers import Integral

import numpy as np

from derive.errors import InputError
from numeric.core import memory
from numeric.core.hilbert import Space
from numeric.core.problem import Problem
from numeric.delay.bins.plan import Plan
from numeric.delay.bins.refine import MAX_BOND, Estimate, Question, preview, refine
from numeric.delay.matrices import MAX_STATES, choose_cutoff
from numeric.runs import Runner, fingerprint

# The bosons' cap stops rising here, where one run takes many minutes.
MOST_STATES_WITH_BINS = 16


def study(problem: Problem, ask: Callable[[Space, Plan | None], Question]) -> Estimate:
    """Answer the question that ``ask`` poses in a Hilbert space, on another's panels if given."""
    max_bond = problem.options.get("max_bond", MAX_BOND)
    if not isinstance(max_bond, Integral) or int(max_bond) < 2:
        raise InputError(f"max_bond must be an integer >= 2, but got {max_bond!r}.")
    model = problem.bound
    identity = fingerprint(
        "bins", model, model.guides, model.initial, problem.observables, problem.times
    )
    runner = Runner(identity, problem.checkpoint, problem.progress)
    question = cache(lambda space: ask(space, None))

    def change(small: Space, large: Space) -> np.ndarray:
        # With the same few steps, two runs differ by their cutoffs alone.
        second = question(large)
        first = ask(small, second.plan)
        before, after = (preview(x, problem.tol, runner, int(max_bond)) for x in (first, second))
        return np.asarray(np.abs(after - before).max(axis=1))

    def affordable(space: Space) -> bool:
        return space.dimension <= (MOST_STATES_WITH_BINS if model.has_delays else MAX_STATES)

    cutoff = choose_cutoff(problem, change, affordable)
    final = question(cutoff.space)
    if model.has_delays:
        bins = 100 * (len(final.plan.edges) - 1)
        memory.require(
            8 * 16 * int(max_bond) ** 2 * (bins / 4 + 4 * cutoff.space.dimension**2),
            "The field in flight",
            "Lower max_bond.",
        )
    found = refine(final, cutoff.rest_of(problem.tol), runner, int(max_bond))
    return Estimate(
        found.values,
        found.errors + cutoff.errors,
        found.settings | cutoff.settings,
        found.notes + cutoff.notes,
    )
