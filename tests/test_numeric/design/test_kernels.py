"""Chains for a kernel, against a direct quadrature of the equation with memory."""

import numpy as np
import pytest

from derive import Boson, Model, Qubit, dag
from derive.errors import InputError
from numeric import solve
from numeric.design import GammaKernel, design_kernel

a = Boson("a_0")
TIMES = np.linspace(0, 4, 2001)


def with_memory(kernel, kappa):
    """da/dt = -kappa a + (K * a)(t) from a = 1, by the trapezoidal rule in both integrals."""
    h, values, slope = TIMES[1], np.ones(len(TIMES), complex), -kappa
    own = -kappa + h * kernel[0] / 2
    for k in range(1, len(TIMES)):
        past = h * (kernel[k:0:-1] @ values[:k] - kernel[k] * values[0] / 2)
        values[k] = (values[k - 1] + h / 2 * (slope + past)) / (1 - h * own / 2)
        slope = own * values[k] + past
    return values


def assert_reproduces(chain, kernel, kappa):
    amplitude = 2 * solve(chain.model, a, TIMES, initial={a: [1, 1]}, method="linear")[0]
    assert abs(amplitude - with_memory(kernel, kappa)).max() < 1e-5 + 2 * chain.error
    assert all(row.rate > 0 for row in chain.table)


@pytest.mark.parametrize(
    ("parts", "kappa", "family"),
    [
        ([GammaKernel(0.3 - 0.4j, 3, 4.5, 1.2), GammaKernel(-0.6, 1, 2)], 1.4, "gamma"),
        ([GammaKernel(0.8j, 6, 7)], 0.8, "gamma"),
        ([GammaKernel(0.8, 3, 4, 9), GammaKernel(0.8j, 2, 2, -7)], 1, "fitted"),
        ([GammaKernel(-3, 1, 2, 0.5)], 0.1, "fitted"),
        ([GammaKernel(0.9, 4.5, 3)], 0.9, "fitted"),
    ],
)
def test_sums_of_gamma_kernels(parts, kappa, family):
    chain = design_kernel(parts, kappa)
    assert (chain.family, chain.error <= 1e-3) == (family, True)
    assert_reproduces(chain, sum(part(TIMES) for part in parts), kappa)


def pulse(t):
    return np.exp(-8 * (t - 1.5) ** 2 + 1j * t)


def test_uneven_samples_and_the_error_reported():
    times = 4 * np.linspace(0, 1, 150) ** 1.3
    rough, fine = (
        design_kernel((times, pulse(times)), 0.9, **x) for x in ({"sites": 5}, {"error": 1e-4})
    )
    assert rough.sites == 5 < fine.sites
    assert rough.error > 1e-2 > 1e-4 >= fine.error
    assert_reproduces(fine, pulse(TIMES), 0.9)


def test_the_unit_of_time_does_not_matter():
    slow, fast = (design_kernel(GammaKernel(x, 2.5, 3 * x, x), 1.2 * x, sites=3) for x in (1, 1e7))
    assert fast.error == pytest.approx(slow.error, rel=1e-5)
    assert fast.table[0].rate == pytest.approx(1e7 * slow.table[0].rate, rel=1e-5)


def test_any_system_can_take_the_kernel_and_qutip_agrees():
    s = Qubit("s")
    system = Model(0.4 * dag(s) * s, [0.3 * s], initial={s: 1})
    chain = design_kernel(GammaKernel(-2 + 0.1j, 1, 2), 0.5, operator="s", model=system)
    assert chain.model.langevin(dag(s) * s).drift.coefficient(dag(s) * s) == pytest.approx(-1.09)
    assert solve(chain.model, dag(s) * s, [0, 1, 2], validate=True).validation.passed


@pytest.mark.parametrize(
    "kernel",
    [GammaKernel(1.01, 3, 2, detuning=2), GammaKernel(-3, 9, 2), (TIMES, 1.7 * pulse(TIMES))],
)
def test_a_kernel_that_needs_gain_is_refused(kernel):
    with pytest.raises(InputError, match="would need gain"):
        design_kernel(kernel, 1)


@pytest.mark.parametrize(
    ("kernel", "message"),
    [
        ("exp(-t)", "must be a GammaKernel"),
        ([], "must be a GammaKernel"),
        (([1, 2, 3], [1, 1, 1]), "rise from 0"),
        (([0, 1, 2], [1, np.nan, 1]), "finite"),
        (([0, 1, 2], [0, 0, 0]), "0 everywhere"),
        (([0, 1, 2], [0.2, 0.2, 0.2]), "died away"),
    ],
)
def test_bad_kernels_are_refused(kernel, message):
    with pytest.raises(InputError, match=message):
        design_kernel(kernel, 1)


@pytest.mark.parametrize("fields", [(1, 0.5, 1), (1, 2, -1), ("w", 2, 1), (1, 2, 1, 1j)])
def test_bad_gamma_kernels_are_refused(fields):
    with pytest.raises(InputError, match="Gamma kernel's"):
        GammaKernel(*fields)
