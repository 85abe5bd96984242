"""Error control: more steps and a smaller cutoff until the answer stops changing."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from numeric.delay import chebyshev
from numeric.delay.bins.plan import Plan, Sampler, along_points
from numeric.delay.bins.schedule import Experiment
from numeric.delay.bins.short import is_short, leap
from numeric.delay.bins.walk import walk
from numeric.delay.system import Modulated
from numeric.runs import Job, Runner, extrapolate, fingerprint
from numeric.runs.checkpoints import Arrays
from numeric.tensor import Truncation
from numeric.tensor.basis import Array

LADDER = (2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)
MOST_LEVELS = 4
MAX_BOND = 256
SMALLEST_CUTOFF = 1e-24

Measure = Callable[[Array], Array]
"""From moments indexed (time, probe moment, density element) to rows of values."""


@dataclass(frozen=True)
class Estimate:
    """Rows of values, the error of each row, and the settings that gave them."""

    values: Array
    errors: Array
    settings: dict[str, object]
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Question:
    """What to read at ``times`` and what to make of it.

    ``inserted`` acts at the plan's start, one superoperator for each moment of the ``probe``.
    ``neglected`` is an error in the moments that no refinement would reveal.
    """

    plan: Plan
    times: Array
    measure: Measure
    probe: Modulated | None = None
    inserted: Array | None = None
    neglected: float = 0.0

    @cached_property
    def experiment(self) -> Experiment:
        return self.plan.experiment(self.times, self.probe, self.inserted)

    @cached_property
    def sampler(self) -> Sampler:
        return Sampler(self.plan, self.experiment, self.times)

    def job(self, steps: int, truncation: Truncation) -> Job:
        experiment = self.experiment
        key = f"{experiment.basis.levels} states, {fingerprint(self.plan.edges)}, {steps} steps"
        if is_short(experiment):
            return Job(key, partial(leap, experiment, steps), steps)
        key += f", cutoff {truncation.cutoff:.3e}, bond {truncation.max_bond}"
        return Job(
            key, partial(walk, experiment, steps, truncation), steps / truncation.cutoff**0.2
        )

    def values(self, slow: Array, dropped: int = 0) -> Array:
        return self.measure(self.sampler.at_times(slow, dropped))


def _truncation(tol: float, max_bond: int) -> Truncation:
    """The first cutoff to try. On a driven qubit it costs about a tenth of the tolerance."""
    return Truncation(min(1e-8, max(1e-4 * tol**1.5, SMALLEST_CUTOFF)), max_bond)


def preview(question: Question, tol: float, runner: Runner, max_bond: int) -> Array:
    """Return the values from one coarse run."""
    steps = max(4, question.plan.fewest_steps)
    (run,) = runner.run([question.job(steps, _truncation(tol, max_bond))], "choosing the cutoff")
    return question.values(question.sampler.slow(run, steps))


def _limit(levels: Sequence[Array]) -> Array:
    """Extrapolate at the finest level's points.

    Only a coarse level's small difference from the finest is interpolated from its few points.
    """
    finest = levels[-1]
    steps = [level.shape[1] - 1 for level in levels]
    differences = [
        along_points(
            chebyshev.interpolation(n, chebyshev.nodes(steps[-1])),
            level - along_points(chebyshev.interpolation(steps[-1], chebyshev.nodes(n)), finest),
        )
        for n, level in zip(steps, levels, strict=True)
    ]
    # Each step's error goes with its cube, so this is the step that an even grid would need.
    typical = [float(np.sum(np.diff(chebyshev.nodes(n)) ** 3) ** 0.5) for n in steps]
    return np.asarray(finest + extrapolate(typical, differences, power=2))


def refine(question: Question, tol: float, runner: Runner, max_bond: int = MAX_BOND) -> Estimate:
    """Run ever finer experiments until the values are within ``tol``, or cannot get there.

    The step's error is the change when the coarsest level is left out of the extrapolation,
    and when the interpolation loses its two highest polynomials. The truncation's is the
    change of the finest level under a cutoff thirty times as large, and half the bond if that is
    at its limit.
    """
    plan, experiment, sampler = question.plan, question.experiment, question.sampler
    ladder = [n for n in LADDER if n >= min(plan.fewest_steps, 16)]
    truncation = _truncation(tol, max_bond)
    # Each window adds its rounding errors, and those of its phases.
    phase = np.abs(experiment.generator.fixed).max() * experiment.period
    rounding = 1e-15 * (experiment.last[0] + 1) * (4 + phase) + question.neglected

    def run(counts: Sequence[int], truncations: Sequence[Truncation]) -> list[Arrays]:
        jobs = [question.job(*pair) for pair in zip(counts, truncations, strict=True)]
        return runner.run(jobs, f"time bins, {counts[-1]} steps")

    def distance(first: Array, second: Array) -> Array:
        return np.asarray(np.abs(first - second).max(axis=1))

    top, cut_error = 3, None
    while True:
        counts = ladder[:top][-MOST_LEVELS:]
        runs = run(counts, [truncation] * len(counts))
        levels = [sampler.slow(*pair) for pair in zip(runs, counts, strict=True)]
        best = _limit(levels)
        values = question.values(best)
        step_error = 1.5 * distance(values, question.values(_limit(levels[1:])))
        step_error += distance(values, question.values(best, min(2, counts[-1] - 2)))
        bond = int(runs[-1]["progress"][1])
        # Truncation noise can pass for an error of the step, so it is checked along the way.
        if cut_error is None or step_error.max() <= tol or top == len(ladder) or top > 4:
            looser = Truncation(
                30 * truncation.cutoff, max_bond // 2 if bond >= max_bond else max_bond
            )
            rough = sampler.slow(run(counts[-1:], [looser])[0], counts[-1])
            cut_error = distance(question.values(levels[-1]), question.values(rough))
            # With few singular values, both cutoffs can fall into the same gap between them.
            cut_error += 0.3 * np.sqrt(truncation.cutoff) * np.abs(values).max(axis=1)
            if bond >= max_bond:
                cut_error *= 3  # A bond that is far too small hardly improves when doubled.
        phases = np.exp(1j * np.arange(best.shape[3]) ** 2)  # irregular, so that none cancel
        shaken = best + rounding * phases * np.abs(best).max(axis=(0, 1, 3), keepdims=True)
        fixed_error = distance(values, question.values(shaken)) + rounding * np.abs(values).max(1)
        errors = step_error + cut_error + fixed_error
        truncated = cut_error.max() > max(tol / 2, step_error.max() / 4)
        exhausted = bond >= max_bond or truncation.cutoff <= SMALLEST_CUTOFF
        if errors.max() <= tol or (step_error + cut_error).max() <= fixed_error.max() / 4:
            break
        if truncated and not exhausted:
            factor = min(0.1, (tol / 3 / cut_error.max()) ** 1.5)
            cutoff = max(truncation.cutoff * factor, SMALLEST_CUTOFF)
            truncation, cut_error = replace(truncation, cutoff=cutoff), None
        elif top < len(ladder) and not (truncated and cut_error.max() > step_error.max() / 2):
            top += 1
        else:
            break
    settings: dict[str, object] = {
        "panels": len(plan.edges) - 1,
        "steps": counts,
        "cutoff": truncation.cutoff,
        "bond": bond,
    }
    notes: tuple[str, ...] = ()
    if errors.max() > tol:
        notes = (
            f"The bond dimension reached its limit of {max_bond}; raise max_bond or the tolerance."
            if bond >= max_bond
            else f"Time bins stopped converging at {counts[-1]} steps a panel. Raise the "
            "tolerance, or remove frequencies far above the decay rates from the model.",
        )
    return Estimate(values, errors, settings, notes)
