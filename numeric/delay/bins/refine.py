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
SMALLEST_CUTOFF = 1e-30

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


def _distance(first: Array, second: Array) -> Array:
    return np.asarray(np.abs(first - second).max(axis=1))


def _sensitivity(question: Question, slow: Array, noise: Array | float) -> Array:
    """Return how far noise of this size in the moments moves each row of values."""
    phases = np.exp(1j * np.arange(1, slow.shape[3] + 1) ** 2)  # irregular, so that none cancel
    return _distance(question.values(slow), question.values(slow + noise * phases))


def _step_error(question: Question, levels: Sequence[Array], best: Array) -> Array:
    """The change without the coarsest level, and without the two highest polynomials."""
    values, dropped = question.values(best), min(2, best.shape[1] - 3)
    extrapolation = _distance(values, question.values(_limit(levels[1:])))
    return np.asarray(1.5 * extrapolation + _distance(values, question.values(best, dropped)))


def _truncation_error(
    question: Question, run: Arrays, steps: int, truncation: Truncation, runner: Runner
) -> Array:
    """The change under a cutoff thirty times as large, and half the bond if it is at its limit."""
    experiment, fine = question.experiment, question.sampler.slow(run, steps)
    if is_short(experiment) or not (experiment.lanes or experiment.probe):
        return np.zeros(len(question.values(fine)))
    limit = truncation.max_bond or 0
    capped = run["progress"][1] >= limit
    looser = Truncation(30 * truncation.cutoff, limit // 2 if capped else limit)
    (rough,) = runner.run([question.job(steps, looser)], "checking the truncation")
    change = _distance(question.values(fine), question.values(question.sampler.slow(rough, steps)))
    # Both cutoffs may drop the same faint correlation, which a ratio such as g2 then magnifies.
    unseen = _sensitivity(question, fine, 0.3 * truncation.cutoff**0.5 * experiment.moment_sizes)
    # A bond that is far too small hardly improves when it is doubled.
    return np.asarray((3 if capped else 1) * change + unseen)


def _fixed_error(question: Question, best: Array) -> Array:
    """What refinement cannot lower: each window's rounding, and what the question neglects."""
    experiment = question.experiment
    phase = np.abs(experiment.generator.fixed).max() * experiment.period
    share = 1e-15 * (experiment.last[0] + 1) * (4 + phase) + question.neglected
    sizes = np.abs(best).max(axis=(0, 1, 3), keepdims=True)
    scaled = share * np.abs(question.values(best)).max(axis=1)
    return np.asarray(_sensitivity(question, best, share * sizes) + scaled)


def refine(question: Question, tol: float, runner: Runner, max_bond: int = MAX_BOND) -> Estimate:
    """Run ever finer experiments until the values are within ``tol``, or cannot get there."""
    ladder = [n for n in LADDER if n >= min(question.plan.fewest_steps, 16)]
    truncation, top, cut_error = _truncation(tol, max_bond), 3, None
    while True:
        counts = ladder[:top][-MOST_LEVELS:]
        jobs = [question.job(steps, truncation) for steps in counts]
        runs = runner.run(jobs, f"time bins, {counts[-1]} steps")
        levels = [question.sampler.slow(*pair) for pair in zip(runs, counts, strict=True)]
        best, bond = _limit(levels), int(runs[-1]["progress"][1])
        step_error, fixed_error = _step_error(question, levels, best), _fixed_error(question, best)
        # Truncation noise can pass for an error of the step, so it is checked along the way.
        if cut_error is None or step_error.max() <= tol or top == len(ladder) or top > 4:
            cut_error = _truncation_error(question, runs[-1], counts[-1], truncation, runner)
        errors = step_error + cut_error + fixed_error
        if errors.max() <= tol or (step_error + cut_error).max() <= fixed_error.max() / 4:
            break
        truncated = cut_error.max() > max(tol / 2, step_error.max() / 4)
        if truncated and bond < max_bond and truncation.cutoff > SMALLEST_CUTOFF:
            factor = float(np.clip((tol / 3 / cut_error.max()) ** 1.5, 1e-8, 0.2))
            cutoff = max(truncation.cutoff * factor, SMALLEST_CUTOFF)
            truncation, cut_error = replace(truncation, cutoff=cutoff), None
        elif top < len(ladder) and not (truncated and cut_error.max() > step_error.max() / 2):
            top += 1
        else:
            break
    settings: dict[str, object] = {
        "panels": len(question.plan.edges) - 1,
        "steps": counts,
        "cutoff": float(f"{truncation.cutoff:.1e}"),
        "bond": bond,
    }
    notes = [_why_missed(bond >= max_bond, counts[-1])] if errors.max() > tol else []
    return Estimate(question.values(best), errors, settings, tuple(notes))


def _why_missed(capped: bool, steps: int) -> str:
    if capped:
        return "The bond dimension reached its limit. Raise max_bond or the tolerance."
    return (
        f"Time bins stopped converging at {steps} steps a panel. Raise the tolerance, or remove "
        "frequencies far above the decay rates from the model."
    )
