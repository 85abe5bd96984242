from itertools import pairwise

import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from derive import InputError
from derive.algebra import TIME
from numeric.core.drives import knots_of
from numeric.core.functions import time_function

t = TIME
NODES, WEIGHTS = np.polynomial.legendre.leggauss(24)


def area(shape, until):
    """A fixed rule on each interval, which is right only if the knots resolve the shape."""
    function = time_function(shape)
    panels = pairwise(knots_of([shape], until))
    return sum(
        (b - a) / 2 * WEIGHTS @ function((a + b + (b - a) * NODES) / 2).real for a, b in panels
    )


# Each shape in x = (t - centre)/width, with its integral over all x.
SHAPES = [
    (lambda x: sp.exp(-(x**2)), np.sqrt(np.pi)),
    (lambda x: sp.sech(x), np.pi),
    (lambda x: 1 / (1 + x**2) ** 2, np.pi / 2),
    (lambda x: sp.exp(-sp.Abs(x)), 2),
    (lambda x: sp.Heaviside(x) * sp.Heaviside(1 - x), 1),
    (lambda x: sp.Heaviside(1 - x**2), 2),
    (lambda x: sp.tanh(x + 1) - sp.tanh(x - 1), 4),
    (lambda x: sp.Piecewise((1, sp.Abs(x) < 1), (0, True)), 2),
    (lambda x: sp.Max(0, 1 - sp.Abs(x)), 1),
]


@settings(max_examples=60)
@given(st.sampled_from(SHAPES), st.integers(100, 900), st.integers(2, 6))
def test_no_pulse_is_stepped_over(case, centre, narrowness):
    shape, integral = case
    width = sp.Rational(1, 10**narrowness)
    assert area(shape((t - sp.Rational(centre, 10)) / width), 100) == pytest.approx(
        integral * float(width), rel=1e-6
    )


def test_a_train_of_pulses():
    # Near each of the nine zeros of sin(t) this is a Gaussian of width 1e-4.
    assert area(sp.exp(-((10**4 * sp.sin(t)) ** 2)), 30) == pytest.approx(
        9.5e-4 * np.sqrt(np.pi), rel=1e-6
    )


def test_a_smooth_drive_needs_few_knots():
    assert len(knots_of([sp.exp(sp.I * t), sp.cos(2 * t)], 10)) < 8


def test_a_drive_too_fast_to_follow_is_refused():
    with pytest.raises(InputError, match="rotating frame"):
        knots_of([sp.cos(10**9 * t)], 10)
