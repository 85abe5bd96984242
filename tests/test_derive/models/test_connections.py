import numpy as np
import pytest
import sympy as sp

from derive import (
    Boson,
    InputError,
    Jump,
    Model,
    Qubit,
    bond,
    connect,
    dag,
    eliminate,
    parallel,
    scattering,
    series,
)
from numeric import solve

a, b, c, s = Boson("a"), Boson("b"), Boson("c"), Qubit("s")
gamma, kappa = sp.symbols("gamma kappa", positive=True)
chi, omega, delta = sp.Symbol("chi"), sp.Symbol("omega", real=True), sp.Symbol("Delta", real=True)
ROTATION = sp.Matrix([[3, 4 * sp.I], [4 * sp.I, 3]]) / 5 * (5 + 12 * sp.I) / 13


def matrix_at(model):
    return np.array(scattering(model, sp.Rational(3, 7))["matrix"].evalf(), dtype=complex)


def test_two_cavities_in_series_are_the_bond():
    joined = series(
        Model(jumps=[sp.sqrt(gamma) * a]), Model(jumps=[-sp.I * chi * sp.sqrt(gamma) * b])
    )
    expected = bond(a, b, gamma, chi)
    assert (joined.hamiltonian, joined.jumps) == (expected.hamiltonian, expected.jumps)


def test_scattering_matrices_multiply_in_series():
    parts = [
        Model(dag(a) * a / 2, [a, (1 + sp.I) * a]),
        Model(jumps=[0, 0], scattering=ROTATION),
        Model(-dag(b) * b, [2 * sp.I * b, b], scattering=ROTATION.H),
    ]
    first, second, third = map(matrix_at, parts)
    np.testing.assert_allclose(matrix_at(series(*parts)), third @ second @ first, atol=1e-13)


@pytest.mark.parametrize(("output", "into"), [(0, 0), (0, 1), (1, 0)])
def test_a_feedback_connection_sums_all_round_trips(output, into):
    # Mason's rule, on the open model's scattering matrix at one frequency.
    model = Model(dag(a) * a / 2, [a, (1 + 2 * sp.I) * a], scattering=ROTATION)
    m, (row, column) = matrix_at(model), (1 - output, 1 - into)
    expected = m[row, column] + m[row, into] * m[output, column] / (1 - m[output, into])
    np.testing.assert_allclose(matrix_at(connect(model, output, into)), [[expected]], atol=1e-13)


def test_connecting_parallel_parts_is_their_series():
    first, second = Model(s.x, [Jump(s, occupation=2)]), Model(jumps=[chi * a])
    looped, direct = connect(parallel(first, second), 0, 1), series(first, second)
    assert (looped.hamiltonian, looped.channels) == (direct.hamiltonian, direct.channels)


def test_impossible_connections_are_refused():
    with pytest.raises(InputError, match="no solution"):
        connect(Model(jumps=[a]), 0, 0)
    with pytest.raises(InputError, match="bath of its own"):
        series(Model(jumps=[a]), Model(jumps=[Jump(b, occupation=1)]))


def test_eliminating_the_lossy_mode_leaves_the_bond():
    # Supplement (ii) of the paper, whose noise eta is -√gamma times i b.
    target = bond(a, b, gamma)
    coupling = sp.sqrt(kappa) / 2 * target.jumps[0] * dag(c)
    reduced = eliminate(
        Model(target.hamiltonian + coupling + dag(coupling), [sp.sqrt(kappa) * c]), c
    )
    assert reduced.modes == target.modes
    assert (reduced.hamiltonian, reduced.jumps) == (target.hamiltonian, (sp.I * target.jumps[0],))


def test_elimination_gives_the_purcell_rate_and_lamb_shift():
    # d<s>/dt = -|g|^2/(kappa/2 + i Delta) <s>, the textbook bad-cavity limit.
    hop = chi * dag(c) * s
    reduced = eliminate(Model(delta * dag(c) * c + hop + dag(hop), [sp.sqrt(kappa) * c]), c)
    assert reduced.langevin(s).drift == -(abs(chi) ** 2) / (kappa / 2 + sp.I * delta) * s


@pytest.mark.parametrize(("system", "occupation", "shared"), [(s, 0, 0.3j), (a, 0.4, 0.3j)])
def test_the_full_model_approaches_the_reduced_one(system, occupation, shared):
    def distance(k):
        hop = k * (0.4 + 0.2j) * dag(c) * system + 0.5 * system
        jumps = [Jump(k * c + shared * system, occupation=occupation), k * c / 2]
        full = Model(0.7 * k**2 * dag(c) * c + hop + dag(hop), jumps, initial={system: 1})
        runs = (
            solve(x, [system, dag(system) * system], [1, 2]) for x in (full, eliminate(full, c))
        )
        return abs(np.subtract(*(list(run.values.values()) for run in runs))).max()

    # The corrections fall as 1/k^2.
    assert distance(20) < 0.35 * distance(10) < 5e-3


def test_a_nonlinear_or_undamped_mode_is_not_eliminated():
    with pytest.raises(InputError, match=r"c†\^2 c\^2"):
        eliminate(Model(dag(c) ** 2 * c**2, [c]), c)
    with pytest.raises(InputError, match="must be damped"):
        eliminate(Model(dag(c) * c + dag(a) * c + dag(c) * a), c)
    with pytest.raises(InputError, match="thermal or squeezed"):
        eliminate(Model(dag(c) * c + dag(s) * c + dag(c) * s, [Jump(c, occupation=1)]), c)
