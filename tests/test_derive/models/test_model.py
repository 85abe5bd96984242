import numpy as np
import pytest
import sympy as sp

from derive import (
    Boson,
    Coherent,
    Feedback,
    InputError,
    Jump,
    Model,
    Qubit,
    Waveguide,
    bond,
    dag,
    embed,
    ring,
)

a, b, s = Boson("a"), Boson("b"), Qubit("s")
gamma, kappa, tau = sp.symbols("gamma kappa tau", positive=True)
eta, chi = sp.symbols("eta chi")


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: Model(gamma * dag(a) * b), "not Hermitian"),
        (lambda: Model(chi * dag(a) * a), "declare chi real"),
        (lambda: Model(jumps=a), r"Put it in \[\]"),
        (lambda: Model(jumps=[a, Qubit("a")]), "Two different modes"),
        (lambda: Model(jumps=[gamma * a, sp.Symbol("gamma") * b]), "different assumptions"),
        (lambda: Model(jumps=[gamma * a], values={"gama": 1}), "Did you mean 'gamma'"),
        (lambda: Model(jumps=[s], initial={"s": 2}), "levels 0 to 1"),
        (lambda: Model(jumps=[s], initial={"s": Coherent(1)}), "state of a boson"),
        (lambda: Model(jumps=[Boson("cavity")], initial={"cavety": 1}), "Did you mean 'cavity'"),
        (lambda: Model(jumps=[a], scattering=[[2]]), "unitary"),
        (lambda: Model(jumps=[a]).transfer_function(a, b, 0), "not in the model"),
        (lambda: Model(jumps=[a]).langevin(Qubit("a")), "another kind"),
        (lambda: ring(10**8, 1), "true delay"),
        (lambda: Model(jumps=[gamma * a]).subs({gamma: -1}), "declared positive"),
        (lambda: Feedback(a, 1, 0.8 + 0.8j, 1), r"\|eta\| must be <= kappa"),
        (lambda: Feedback(a, kappa, 2 * sp.I * kappa, 1), r"\|eta\| must be <= kappa"),
        (lambda: Feedback(a, 1, 1, 0), "delay must be > 0"),
        (
            lambda: Model(feedback=Feedback(a, kappa, eta, tau)).subs({kappa: 1, eta: 2}),
            r"\|eta\| must be",
        ),
        (lambda: Jump(a, occupation=1, squeezing=1.5), "No field has"),
        (lambda: Jump(a, occupation=-1), "must be >= 0"),
        (lambda: Waveguide([(a, 2), (b, 1)]), "must not fall"),
        (lambda: ring(1, gamma), "at least 2"),
        (lambda: ring(sp.Symbol("n", integer=True), gamma).subs({"n": 1}), "assumes n >= 2"),
        (lambda: bond(a, b, -1), "rate must be >= 0"),
        (lambda: embed(Model(jumps=[a]), 3), "no feedback"),
    ],
)
def test_bad_input_names_its_cause(build, message):
    with pytest.raises(InputError, match=message):
        build()


def test_a_mode_that_the_model_lacks_is_a_spectator():
    assert Model(jumps=[a]).langevin(a * b).drift == -a * b / 2


def test_a_rounded_phase_factor_does_not_exceed_kappa():
    for phase in np.linspace(0, 6, 25):
        model = Model(feedback=Feedback(a, 1e7, 1e7 * np.exp(1j * phase), 1e-7))
        assert abs(model.langevin(a).drift.coefficient(a) / 1e7 + 1) < 1e-15


def test_a_bond_is_one_way_for_a_complex_weight():
    # By hand from H = gamma/2 (chi* a b† + h.c.) and J = √gamma (a - i chi b).
    model = bond(a, b, gamma, chi)
    assert model.langevin(a).drift == -gamma / 2 * a
    assert (
        model.langevin(b).drift
        == -gamma * abs(chi) ** 2 / 2 * b - sp.I * gamma * sp.conjugate(chi) * a
    )


@pytest.mark.parametrize("n", [2, 3, 4, 5])
@pytest.mark.parametrize(
    ("match", "rate"), [("peak", lambda n: (n - 1) / tau), ("mean", lambda n: n / tau)]
)
def test_the_embedding_returns_eta_for_every_n(n, match, rate):
    # The target is the delay equation with exp(-s tau) replaced by (gamma/(s + gamma))^n.
    model, p = embed(Model(feedback=Feedback(b, kappa, eta, tau)), n, match=match), sp.Symbol("p")
    drift, last = model.langevin(b).drift, Boson(f"a_{n}")
    loop = drift.coefficient(last) * model.transfer_function(b, last, p)
    assert drift - drift.coefficient(last) * last == -kappa * b
    assert sp.simplify(loop - eta * (rate(n) / (p + rate(n))) ** n) == 0


def test_the_chain_takes_a_name_that_is_free():
    model = embed(Model(dag(Boson("a_1")) * Boson("a_1"), feedback=Feedback(a, 1, 1, 1)), 2)
    assert [mode.name for mode in model.modes] == ["a", "a_1", "c_1", "c_2"]
