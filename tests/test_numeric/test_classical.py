import numpy as np
import pytest
from scipy.integrate import quad
from scipy.linalg import solve_continuous_lyapunov

from derive import InputError
from numeric import solve_classical


def assert_within_error(result, name, expected, largest_error):
    assert abs(result[name][-1] - expected) <= result.errors[name] <= largest_error


def test_the_delayed_equations_stationary_variance():
    # Küchler and Mensch, Stochastics 40, 23 (1992), for x' = -x - x(t - 1)/2 + unit white noise.
    omega = np.sqrt(0.75)
    variance = (1 + np.sinh(omega) / (2 * omega)) / (2 + np.cosh(omega))
    assert variance == pytest.approx(0.460392, abs=1e-6)
    result = solve_classical(lambda x: -x, [8], feedback=-0.5, delay=1, trajectories=200_000)
    assert_within_error(result, "variance", variance, 0.007)


def test_the_chains_variance_solves_its_lyapunov_equation():
    drift = np.diag([-1.0] + [-2.5] * 6) + np.diag([2.5] * 6, -1)
    drift[0, -1] = -0.7
    expected = solve_continuous_lyapunov(drift, -np.diag([0.8**2] + [1.5**2] * 6))[0, 0]
    result = solve_classical(
        lambda x: -x, [15], feedback=-0.7, delay=2, noise=0.8, sites=6, chain_noise=1.5
    )
    assert_within_error(result, "variance", expected, 0.04)


def test_a_nonlinear_force_gives_the_boltzmann_distribution():
    second, norm = (quad(lambda x, k=k: x**k * np.exp(x**2 - x**4 / 2), -5, 5)[0] for k in (2, 0))
    result = solve_classical(lambda x: x - x**3, [8], feedback=0, delay=1, step=0.02)
    assert_within_error(result, "variance", second / norm, 0.04)


def test_without_noise_the_method_of_steps_is_recovered():
    # x = 2 exp(-t) + 2 w (t - 1) exp(1 - t) on the second interval.
    result = solve_classical(
        lambda x: -x, [1.73], feedback=0.6, delay=1, noise=0, initial=2, trajectories=2, step=0.01
    )
    assert_within_error(result, "mean", 2 * np.exp(-1.73) + 1.2 * 0.73 * np.exp(-0.73), 1e-4)


def test_the_seed_fixes_the_result():
    runs = [
        solve_classical(lambda x: -x, [1], feedback=0.5, delay=0.5, seed=seed)["mean"]
        for seed in (1, 1, 2)
    ]
    assert runs[0] == runs[1] != runs[2]


def test_divergence_is_reported():
    with pytest.raises(InputError, match="diverge"):
        solve_classical(lambda x: x**3, [5], feedback=0, delay=1, trajectories=100)
