"""Textbook results from outside the paper, each against its closed form and against QuTiP."""

import numpy as np
import pytest
import qutip
import sympy as sp

from derive import (
    Atom,
    Boson,
    InputError,
    Jump,
    Model,
    Qubit,
    bond,
    dag,
    parallel,
    scattering,
    spectrum,
    steady_state,
)
from numeric import evaluate, to_qutip

a, b, q = Boson("a"), Boson("b"), Qubit("q")
gamma, kappa, g, n_th = sp.symbols("gamma kappa g n_th", positive=True)
omega, delta = sp.symbols("omega Delta", real=True)
AMPLIFIER = Model(sp.I * g / 4 * (dag(a) ** 2 - a**2), [sp.sqrt(kappa) * a])


def qutip_steady(model, operator, values, **cutoff):
    exported = to_qutip(model, values=values, **cutoff)
    return qutip.expect(
        exported.operator(operator), qutip.steadystate(exported.hamiltonian, exported.c_ops)
    )


def test_the_amplifiers_squeezing_spectrum():
    # Collett and Gardiner, Phys. Rev. A 30, 1386 (1984).
    out = AMPLIFIER.output(0)
    found = spectrum(AMPLIFIER, sp.I * (dag(out) - out), omega)
    assert sp.simplify(found["spectrum"] - 1 + kappa * g / ((kappa + g) ** 2 / 4 + omega**2)) == 0
    assert [found["stable"].subs({kappa: 1, g: x}) for x in (0.9, 1.1)] == [True, False]


def test_a_spectrum_in_a_squeezed_bath_matches_qutip():
    drive = (0.05 + 0.1j) * dag(a) ** 2
    model = Model(
        0.7 * dag(a) * a + drive + dag(drive),
        [Jump(a, occupation=0.2, squeezing=0.1 - 0.2j), a / 2],
    )
    operator, frequencies = a + 0.4j * dag(a), np.array([-0.9, 0.3, 0.7])
    exported = to_qutip(model, levels=22)
    x = exported.operator(operator)
    # QuTiP transforms <A(tau) B(0)> with exp(-i omega tau), which is our convention for A = X†.
    expected = qutip.spectrum(
        exported.hamiltonian, frequencies, exported.c_ops, x.dag(), x, solver="pi"
    )
    np.testing.assert_allclose(
        evaluate(spectrum(model, operator, omega)["spectrum"], {omega: frequencies}),
        expected,
        atol=1e-6,
    )


def test_scattering_keeps_the_commutators():
    found = scattering(AMPLIFIER, omega)
    point = {kappa: 1.3, g: 0.7, omega: 0.4}
    direct, mixed = (abs(evaluate(found[name][0, 0], point)) for name in ("matrix", "conjugate"))
    assert direct**2 - mixed**2 == pytest.approx(1) and mixed > 0.5


def test_the_reservoir_engineered_isolator():
    # Metelmann and Clerk, Phys. Rev. X 5, 021025 (2015): matched, it transmits one way only.
    isolator = parallel(Model(jumps=[sp.sqrt(kappa) * a, sp.sqrt(kappa) * b]), bond(a, b, gamma))
    matrix = scattering(isolator, omega)["matrix"]
    assert matrix[0, 1] == 0
    assert (
        sp.simplify(matrix[1, 0] - sp.I * kappa * gamma / ((kappa + gamma) / 2 - sp.I * omega) ** 2)
        == 0
    )
    assert matrix[:2, :2].subs({gamma: kappa, omega: 0}) == sp.Matrix([[0, 0], [sp.I, 0]])
    # A weak coherent input 0.05 at frequency 0.3, in its rotating frame.
    values, drive = {kappa: 0.8, gamma: 1.1}, -0.05j * sp.sqrt(kappa) * dag(a)
    driven = isolator.replace(
        hamiltonian=isolator.hamiltonian - 0.3 * (dag(a) * a + dag(b) * b) + drive + dag(drive)
    )
    transmitted = qutip_steady(driven, sp.sqrt(kappa) * b, values, cap=5) / 0.05
    assert transmitted == pytest.approx(evaluate(matrix[1, 0], values | {omega: 0.3}), abs=1e-8)


def test_optomechanical_cooling():
    hamiltonian = -delta * dag(a) * a + dag(b) * b + g * (a + dag(a)) * (b + dag(b))
    model = Model(hamiltonian, [sp.sqrt(kappa) * a, Jump(sp.sqrt(gamma) * b, occupation=n_th)])
    found = steady_state(model, dag(b) * b)
    # The limit (kappa/4 omega_m)^2 of Marquardt et al., Phys. Rev. Lett. 99, 093902 (2007).
    limit = evaluate(found["value"], {delta: -1, kappa: 0.3, g: 1e-6, gamma: 1e-25, n_th: 10})
    assert limit == pytest.approx(0.3**2 / 16, rel=1e-9)
    values = {delta: -0.9, kappa: 0.5, g: 0.1, gamma: 0.02, n_th: 0.3}
    assert evaluate(found["value"], values) == pytest.approx(
        qutip_steady(model, dag(b) * b, values, cap=8), abs=1e-6
    )
    assert found["stable"].subs(values) and not found["stable"].subs(values | {delta: 0.9})


def test_resonance_fluorescence():
    found = steady_state(Model(delta * dag(q) * q + g / 2 * q.x, [sp.sqrt(gamma) * q]), dag(q) * q)
    assert sp.simplify(found["value"] - g**2 / (4 * delta**2 + gamma**2 + 2 * g**2)) == 0
    assert found["stable"] is sp.true


def test_the_lambda_atom_is_trapped_in_its_dark_state():
    atom = Atom("atom", 3)
    pump = g / 2 * atom.transition(2, 0) + kappa / 2 * atom.transition(2, 1)
    hamiltonian = pump + dag(pump) + delta * atom.transition(1, 1)
    model = Model(hamiltonian, [sp.sqrt(gamma) * atom.transition(k, 2) for k in (0, 1)])
    coherence = steady_state(model, atom.transition(0, 1))["value"]
    # The dark state is kappa |0> - g |1>.
    assert sp.simplify(coherence.subs(delta, 0) + g * kappa / (g**2 + kappa**2)) == 0
    values = {g: 0.7, kappa: 1.2, gamma: 0.9, delta: 0.3}
    assert evaluate(coherence, values) == pytest.approx(
        qutip_steady(model, atom.transition(0, 1), values), abs=1e-10
    )


@pytest.mark.parametrize(
    "model",
    [
        AMPLIFIER.subs({g: 2 * kappa}),
        Model(jumps=[dag(a)]),
        Model(dag(a) * a),
        Model(dag(a) * dag(b) + a * b, [a, b]),
    ],
)
def test_an_unstable_model_has_no_steady_state(model):
    for call in (
        lambda: steady_state(model, dag(a) * a),
        lambda: spectrum(model, a, omega),
        lambda: scattering(model, omega),
    ):
        with pytest.raises(InputError, match="no steady state"):
            call()


def test_a_nonlinear_model_has_no_scattering_matrix():
    with pytest.raises(InputError, match=r"a† a\^2"):
        scattering(Model(dag(a) ** 2 * a**2, [a]), omega)
