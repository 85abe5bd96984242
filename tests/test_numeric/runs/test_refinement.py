"""Refinement of made-up errors, whose limit is known."""

import numpy as np
import pytest

from numeric.runs import Axis, Refinement, extrapolate

AXES = [Axis("step", (1, 2, 3, 4, 6, 8, 12), power=2), Axis("cap", range(1, 30))]
NOISY = Axis("bond", range(2, 30))


def value(setting):
    """Tends to 1, with errors that multiply each other."""
    noise = np.sin(7 * setting["step"] + setting["cap"]) * 0.1 ** setting["bond"]
    return np.array([[np.cos(0.3 / setting["step"]) * (1 + 0.2 ** setting["cap"]) + noise]])


def refine(tol, axes=AXES, budget=np.inf, function=value, noisy=NOISY):
    seen = []

    def evaluate(settings):
        seen.extend(settings)
        return [function(setting) for setting in settings]

    def size(change):
        return abs(change).max(axis=0)

    return Refinement(axes, evaluate, size, lambda x: x["cap"], tol, budget, noisy).run(), seen


def test_extrapolation_removes_as_many_orders_as_it_has_further_points():
    steps = [1, 1 / 2, 1 / 3]
    values = [np.array([2j + 3 * h**2 - 5 * h**4]) for h in steps]
    assert extrapolate(steps, values, 2) == pytest.approx([2j])


@pytest.mark.parametrize("tol", [1e-2, 1e-4, 1e-6, 1e-9])
def test_the_estimate_bounds_the_error_and_no_run_is_repeated(tol):
    refined, seen = refine(tol)
    assert abs(refined.values - 1).max() <= refined.error[0] <= tol
    assert len({tuple(setting.items()) for setting in seen}) == len(seen)
    assert not refined.stopped_by


def test_no_run_is_fine_on_every_axis():
    refined, seen = refine(1e-9)
    assert refined.settings not in seen


def test_a_spent_budget_is_a_miss_that_names_its_source():
    refined, seen = refine(1e-9, budget=40)
    assert sum(setting["cap"] for setting in seen) <= 40
    assert refined.error[0] >= abs(refined.values - 1).max() > 1e-9
    assert "cap" in refined.stopped_by


@pytest.mark.parametrize("exact", [True, False])
def test_only_the_end_of_an_exact_axis_leaves_no_error(exact):
    axes = [Axis("cap", (1, 2, 3), exact=exact)]
    refined, _ = refine(1e-3, axes, function=lambda x: np.array([[x["cap"] ** 2.0]]), noisy=None)
    assert refined.values[0, 0] == 9
    assert refined.error[0] == (0 if exact else 5)


def test_an_error_that_the_coarsest_cutoff_hides_is_found():
    def hidden(setting):
        return np.array([[(setting["cap"] > 1) * np.cos(0.8 / setting["step"])]])

    refined, _ = refine(1e-5, function=hidden, noisy=None)
    assert abs(refined.values - 1).max() <= refined.error[0] <= 1e-5
