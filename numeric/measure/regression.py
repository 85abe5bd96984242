"""<A(t) B(t + lag) C(t)> by time bins: replace rho by C rho A at the time t, and read B."""

from collections.abc import Callable
from copy import copy
from dataclasses import replace
from math import ceil

import numpy as np

from derive import Operator, dag
from derive.errors import InputError
from numeric.core.hilbert import Space
from numeric.core.problem import Problem
from numeric.delay import chebyshev
from numeric.delay.bins.dressing import RIPPLE_GAIN, ripple
from numeric.delay.bins.panels import rotating_frame
from numeric.delay.bins.plan import Plan
from numeric.delay.bins.refine import Estimate, Question
from numeric.delay.bins.study import study
from numeric.delay.matrices import matrix_of, open_system
from numeric.delay.system import Modulated
from numeric.measure import fields
from numeric.measure.steady import settled
from numeric.tensor.basis import Array

Rows = Callable[[Array, Array], Array]
"""From the mean of B and the trace, at each lag, to rows of values."""

_MOST_DOUBLINGS = 4
_DARK = 1e-9
_PERSISTENT = 1e-2
_GAUSS_POINTS, _MOST_POINTS = 24, 2e6


class Regression:
    """The three operators, each divided by its size; `unit` is the product of the sizes."""

    def __init__(self, problem: Problem, left: Operator, middle: Operator, right: Operator) -> None:
        self.problem, model = problem, problem.bound
        fields.period_for(problem, np.inf)
        sizes = [fields.size(x) or 1.0 for x in (left, middle, right)]
        self.unit = float(np.prod(sizes))
        self.left = fields.quantity(model, left, "raise").scaled(1 / sizes[0])
        self.middle = fields.quantity(model, middle).scaled(1 / sizes[1])
        self.right = fields.quantity(model, right, "lower").scaled(1 / sizes[2])
        self.probe = fields.probe_of(model, [self.left, self.middle, self.right])

    def _study(
        self, start: float, span: float, choose: Callable[[Plan, list], tuple[Array, Rows]]
    ) -> Estimate:
        """``choose`` picks the lags, up to ``span``, and says what to make of the readings."""
        problem, probed = self.problem, self.probe is not None
        period = fields.period_for(problem, np.inf)
        until = start + span + 1e-9 * period
        period = min(period, 2 * until) if until < period / 2 else period

        def ask(space: Space, like: Plan | None) -> Question:
            system = open_system(problem.bound, space, until)
            plan = (
                like.applied_to(system)
                if like
                else Plan.of(system, period, until, problem.tol, start)
            )
            middle = self.middle.matrices(space, probed, until)
            lags, rows = choose(plan, middle)
            left, right = (
                [part.at(start) for part in x.matrices(space, probed, until)]
                for x in (self.left, self.right)
            )
            pairs = [(0, 0), (1, 0), (0, 2), (1, 2)][: len(middle)]
            unit = np.eye(space.dimension).ravel()

            def measure(moments: Array) -> Array:
                means = fields.average(middle, start + lags, moments)
                return np.atleast_2d(rows(means, moments[:, 0] @ unit))

            return Question(
                plan,
                start + lags,
                measure,
                None if self.probe is None else matrix_of(self.probe, space, until),
                np.array([np.kron(right[c], left[a].T) for c, a in pairs]),
                RIPPLE_GAIN * ripple(system),
            )

        # The other half is for the wait for a steady state.
        return study(problem.with_tol(problem.tol / 2), ask)

    def at_lags(self, start: float, lags: Array, rows: Rows) -> Estimate:
        def choose(plan: Plan, _: list[Modulated]) -> tuple[Array, Rows]:
            return plan.with_neighbours(start + lags) - start, rows

        found = self._study(start, float(lags.max()), choose)
        return replace(found, values=found.values[:, : len(lags)])

    def _to_within(self, tol: float) -> "Regression":
        changed = copy(self)
        changed.problem = self.problem.with_tol(tol)
        return changed

    def require_decay(self, start: float) -> None:
        """Refuse if the correlation is as strong at the lag ``start`` as at half of it."""
        lags = start * np.array([0.41, 0.44, 0.5, 0.91, 0.94, 1.0])
        found = self._to_within(_PERSISTENT).at_lags(start, lags, lambda b, a: b - np.abs(a) ** 2)
        early, late = np.abs(found.values).reshape(2, -1).max(axis=1)
        if late > max(_PERSISTENT, 0.9 * early):
            raise InputError(
                f"The correlation has not begun to fade by the lag {start:g}, so the spectrum "
                "holds a line too sharp to resolve. Look at it with correlation instead."
            )

    def require_light(self, start: float) -> None:
        """Refuse if <A C> cannot be told from 0."""
        for tol in (1e-3, 1e-6, _DARK):
            found = self._to_within(tol).at_lags(start, np.zeros(1), lambda _, traces: traces)
            if abs(found.values[0, 0]) > tol:
                return
        raise InputError(
            "The steady state holds no light in this operator, so g2 is not defined. Drive the "
            "model, or use correlation with a start."
        )

    def transform(self, start: float, frequencies: Array, rate: float) -> Estimate:
        """Return ``rate`` times the spectrum from lags up to ``start``, and the coherent part."""

        def choose(plan: Plan, middle: list[Modulated]) -> tuple[Array, Rows]:
            frame = rotating_frame(plan.system)
            parts = [
                middle[0],
                *(
                    [plan.system.guides[self.middle.guide][0][0]]
                    if self.middle.guide is not None
                    else []
                ),
            ]
            carriers = np.concatenate([(frame - frame[:, None])[x.fixed != 0] for x in parts])
            beat = np.abs(np.subtract.outer(frequencies, np.unique(carriers))).max(initial=0.0)
            edges = plan.breaks(start, 2 * start) - start
            pieces = 1 + int(beat * np.diff(edges).max() / _GAUSS_POINTS)
            if pieces * len(edges) * _GAUSS_POINTS > _MOST_POINTS:
                raise InputError(
                    f"The frequencies lie {beat:.1e} from the emission, which is too far to "
                    "resolve. Ask for frequencies near it."
                )
            places = np.arange((len(edges) - 1) * pieces + 1) / pieces
            edges = np.interp(places, np.arange(len(edges)), edges)
            lags, weights = (x.ravel() for x in chebyshev.gauss(edges, _GAUSS_POINTS))

            def rows(means: Array, traces: Array) -> Array:
                connected = 2 * rate * weights * (means - traces[0].conj() * traces)
                density = [(np.exp(1j * omega * lags) @ connected).real for omega in frequencies]
                return np.array([density, np.full(len(density), abs(traces[0]) ** 2)])

            return lags, rows

        self.require_decay(start)
        return self._study(start, start, choose)


def stationary(problem: Problem, answer: Callable[[float], Estimate]) -> Estimate:
    """Double the waiting time, from where the emission looks steady, until ``answer`` agrees."""
    model = problem.bound
    couplings = [*model.lindblad_jumps, *(x for guide in model.guides for x, _ in guide.points)]
    watched = [x / fields.size(x) for x in couplings if x]
    observables = {str(k): x for k, x in enumerate([*watched, *(dag(x) * x for x in watched)])}
    rough = replace(problem, observables=observables, tol=max(10 * problem.tol, 1e-6))
    steady = settled(rough if model.has_delays else replace(rough, options={}))
    if not np.isfinite(steady.error):
        raise InputError(f"The model reaches no steady state. {steady.notes[-1]}")
    period = fields.period_for(problem, np.inf)
    start = period * ceil(steady.settings["until"] / 2 / period)
    before = answer(start)
    for _ in range(_MOST_DOUBLINGS):
        start *= 2
        found = answer(start)
        change = np.abs(found.values - before.values).max(axis=1)
        total = replace(
            found, errors=found.errors + change, settings=found.settings | {"start": start}
        )
        if total.errors.max() <= problem.tol or change.max() <= before.errors.max():
            return total
        before = found
    note = f"After waiting until t = {start:g} the result still changes: a correlation persists."
    return replace(total, errors=np.full_like(change, np.inf), notes=(*found.notes, note))
