import mpmath
import numpy as np
import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.integrate import quad

from derive import Boson, Coherent, InputError, Jump, Model, Qubit, Waveguide, dag
from derive.delays import one_way, two_way
from numeric import solve
from tests.test_numeric.delay.references import (
    DELAY,
    DETUNING,
    ETA,
    KAPPA,
    TIMES,
    a,
    assert_within_estimate,
    driven,
    echoes,
    mirror,
    t,
)

b = Boson("b")


@settings(max_examples=15, deadline=None, derandomize=True)
@given(st.floats(0.1, 3), st.floats(0, 1), st.floats(-4, 4), st.floats(0.05, 4), st.floats(-9, 9))
def test_the_amplitude_is_the_sum_of_echoes(kappa, share, phase, delay, detuning):
    eta = 0.999 * kappa * round(share, 3) * np.exp(1j * phase)
    model = mirror(a, detuning * dag(a) * a, kappa=kappa, eta=eta, delay=delay, state=Coherent(2j))
    times = np.linspace(0.1, 6, 7)
    amplitude = 2j * echoes(times, kappa, eta, delay, detuning)
    result = solve(model, [a, dag(a) * a, a * a], times)
    assert result.method == "linear" and result.error < 1e-8
    assert_within_estimate(result, [amplitude, abs(amplitude) ** 2, amplitude**2])


def test_a_sweep_derives_the_equations_once(monkeypatch):
    delay, eta = sp.Symbol("tau", positive=True), sp.Symbol("eta")
    model = mirror(a, DETUNING * dag(a) * a, eta=eta, delay=delay, state=Coherent(1))
    solve(model, a, TIMES, values={delay: 1, eta: 0}, method="linear")
    monkeypatch.setattr(Model, "langevin", None)
    result = solve(model, a, TIMES, values={delay: DELAY, eta: ETA}, method="linear")
    assert_within_estimate(result, [echoes(TIMES)])


def test_a_photon_is_still_trapped_after_a_million_delays():
    # The residue at s = 0 of 1/(s + kappa - kappa exp(-s delay)).
    result = solve(mirror(a, kappa=2, eta=2, delay=0.7), dag(a) * a, [7e5])
    assert_within_estimate(result, [1 / (1 + 1.4) ** 2])


def test_narrow_echoes_in_a_long_loop_are_all_found():
    times = 500 * 12 + np.array([5.0, 12.0, 20.0])
    result = solve(mirror(a, kappa=1, eta=1j, delay=500, state=Coherent(1)), a, times)
    assert abs(result[0]).min() > 1e-3
    assert_within_estimate(result, [echoes(times, 1, 1j, 500, 0)])


def test_fifty_digits():
    eta, delay = sp.Rational(3, 5) + sp.I / 2, sp.Rational(2, 3)
    model = mirror(a, 7 * dag(a) * a, kappa=1, eta=eta, delay=delay, state=Coherent(1))
    result = solve(model, a, [0.5, 3], digits=50)
    waits = [3 - m * delay for m in range(5)]
    exact = sum(
        (eta * u) ** m / sp.factorial(m) * sp.exp(-(1 + 7 * sp.I) * u) for m, u in enumerate(waits)
    )
    with mpmath.workdps(70):
        assert abs(result[0][1] - mpmath.mpc(*exact.evalf(70).as_real_imag())) < 1e-50


def test_digits_agree_with_floats_for_a_drive_and_several_delays():
    guides = two_way([(a, 0), (0.8 * b, 0.5, 1), (0.5j * a, sp.sqrt(2), 2)])
    model = Model(driven(a), waveguides=guides, initial={b: 2})
    precise = solve(model, [a, dag(a) * b], [0.4, 2], digits=20)
    expected = [x.astype(complex) for x in precise.values.values()]
    assert_within_estimate(solve(model, [a, dag(a) * b], [0.4, 2]), expected)


def test_a_drive_is_convolved_with_the_echoes():
    model = mirror(a, driven(a, sp.exp(-((t - 1) ** 2) + sp.I * t)), state=0)

    def integrand(u):
        return -1j * echoes([2.5 - u])[0] * np.exp(-((u - 1) ** 2) + 1j * u)

    kinks = 2.5 - DELAY * np.arange(1, 4)
    expected = quad(integrand, 0, 2.5, points=kinks, complex_func=True, epsabs=1e-13)[0]
    assert_within_estimate(solve(model, a, [2.5]), [expected], slack=1e-12)


def test_a_thermal_bath_fills_the_mode_through_the_echoes():
    model = mirror(a, DETUNING * dag(a) * a, [Jump(0.6 * a, occupation=1.7)], state=0)
    kinks = DELAY * np.arange(1, 3)
    filled = quad(lambda u: abs(echoes([u], KAPPA + 0.18)[0]) ** 2, 0, 2, points=kinks)[0]
    assert_within_estimate(solve(model, dag(a) * a, [2]), [0.36 * 1.7 * filled], slack=1e-12)


@pytest.mark.parametrize(
    "model",
    [
        mirror(a, driven(a, 0.1j) + 0.06j * (a * a - dag(a) ** 2), state=0),
        mirror(a, 0, [Jump(0.3 * a, occupation=0.05, squeezing=0.1 + 0.1j)], state=0),
        Model(waveguides=[Waveguide([(a + 0.1j * dag(a), 0), (0.8j * a + 0.1 * dag(a), DELAY)])]),
        Model(waveguides=[Waveguide([(0.1j, 0), (a, 0), (0.8j * a, DELAY)])]),
    ],
    ids=["pump", "squeezed bath", "counter-rotating points", "drive through the guide"],
)
def test_second_moments_match_the_cascade_in_fock_space(model):
    observed, times = [a, dag(a) * a, a * a], [0.5, 1.1, 1.6]
    reference = solve(model, observed, times, method="cascade", levels=6)
    result = solve(model, observed, times, method="linear")
    assert abs(result[2]).max() > 5e-3
    assert_within_estimate(result, reference.values.values(), slack=2e-5)


def test_a_modulated_detuning_matches_the_cascade():
    model = mirror(a, 3 * sp.sin(2 * t) * dag(a) * a, state=[0.6, 0.8j])
    reference = solve(model, [a, dag(a) * a], TIMES, method="cascade", tol=1e-8)
    result = solve(model, [a, dag(a) * a], TIMES, method="linear")
    assert_within_estimate(result, reference.values.values(), slack=reference.error)


def test_distant_atoms_keep_part_of_their_dark_state():
    first, second, rate, delay = Qubit("s_1"), Qubit("s_2"), 1.3, 0.9
    g = np.sqrt(rate / 2)
    model = Model(
        waveguides=two_way([(g * first, 0), (g * second, delay)]), initial=dag(first - second)
    )
    result = solve(model, dag(first) * first + dag(second) * second, [80])
    assert result.method == "single"
    assert_within_estimate(result, [1 / (1 + rate * delay / 2) ** 2], slack=1e-13)


def test_a_chiral_link_delays_the_undelayed_answer():
    model = Model(waveguides=[one_way([(a, 0), (2 * b, 1.5, 0.4)])], initial={a: Coherent(1)})
    u = np.maximum(np.array([1, 2, 4]) - 1.5, 0)
    expected = -2 * np.exp(0.4j) * (np.exp(-u / 2) - np.exp(-2 * u)) / 1.5
    assert_within_estimate(solve(model, b, [1, 2, 4]), [expected])


def test_chains_approach_the_delays_that_they_replace():
    guides = two_way([(a, 0), (0.8 * b, 0.5, 1), (0.5j * a, 1.2, 2)])
    model, times = Model(waveguides=guides, initial={b: Coherent(1)}), [2, 3, 4]
    exact = solve(model, a, times)[0]
    errors = [abs(solve(model, a, times, sites=n, match="mean")[0] - exact).max() for n in (8, 32)]
    assert errors[1] < errors[0] / 3 < 0.01


@pytest.mark.parametrize(
    ("model", "options", "cause"),
    [
        (mirror(a, dag(a) ** 2 * a**2), {}, "nonlinear term"),
        (mirror(a, sp.cos(t) * (a * a + dag(a) ** 2)), {}, "constant rates"),
        (mirror(a, a * a + dag(a) ** 2), {"digits": 30}, "digits needs"),
        (mirror(a, 9 * (a * a + dag(a) ** 2), eta=ETA), {}, "unstable"),
    ],
)
def test_what_is_not_exact_is_refused(model, options, cause):
    with pytest.raises(InputError, match=cause):
        solve(model, dag(a) * a, [40], method="linear", **options)
