import pytest
import sympy as sp

from derive import Boson, InputError, Model, Qubit, Waveguide, dag, embed
from derive.algebra.kinds.fields import delayed
from derive.delays import one_way, two_way
from derive.models import Feedback

x, y, z = Boson("x"), Boson("y"), Boson("z")
rate, tau = sp.symbols("Gamma tau", positive=True)
phi, s = sp.Symbol("phi", real=True), sp.Symbol("s")
g = sp.sqrt(rate / 2)


def test_distant_atoms_obey_the_retarded_equation():
    # Each amplitude decays at Gamma/2 and is driven by the other's past, with the path's phase.
    model = Model(waveguides=two_way([(g * x, 0), (g * y, tau, phi)]))
    for own, other in ((x, y), (y, x)):
        expected = -rate / 2 * (own + sp.exp(sp.I * phi) * delayed(other, tau))
        assert model.langevin(own).drift == expected


def test_a_giant_atom_meets_its_own_past_once_for_each_pair_of_points():
    points = [(g * x, 0), (g * x, tau, phi), (g * x, 3 * tau, 3 * phi)]
    echoes = sum(sp.exp(sp.I * k * phi) * delayed(x, k * tau) for k in (1, 2, 3))
    assert Model(waveguides=two_way(points)).langevin(x).drift == -rate * (3 * x / 2 + echoes)


def test_a_chiral_link_does_not_act_back_and_saturates_a_qubit():
    q = Qubit("q")
    model = Model(waveguides=[one_way([(2 * x, 0), (3 * q, tau, phi)])])
    assert model.langevin(x).drift == -2 * x
    arriving = 6 * sp.exp(sp.I * phi) * delayed(x, tau)
    assert model.langevin(q).drift == -9 * q / 2 - (1 - 2 * dag(q) * q) * arriving


@pytest.mark.parametrize(
    ("points", "cause"),
    [
        ([x], "A point is"),
        ([(x, 0, 1, 2)], "A point is"),
        ([(x, 0, sp.I)], "phase must be real"),
        ([(x, 2), (y, 1)], "must not fall"),
        ([], "needs"),
    ],
)
def test_bad_points_are_named(points, cause):
    with pytest.raises(InputError, match=cause):
        two_way(points)


@pytest.mark.parametrize(
    ("sites", "match", "gamma"), [(2, "peak", 1), (3, "mean", 3), (5, "peak", 4)]
)
def test_a_chain_replaces_the_delay_by_a_gamma_kernel(sites, match, gamma):
    c = 2 + sp.I
    model = embed(Model(waveguides=[Waveguide([(3 * x, 0), (c * y, tau)])]), sites, match=match)
    kernel = (gamma / (gamma + s * tau)) ** sites
    expected = -3 * sp.conjugate(c) * kernel / (s + sp.Rational(5, 2))
    assert not model.has_delays
    assert sp.simplify(model.transfer_function(x, y, s) - expected) == 0
    assert model.langevin(x).drift == -9 * x / 2


def test_the_field_passes_through_the_points_between():
    model = embed(Model(waveguides=[Waveguide([(x, 0), (2 * y, 1), (z, 1), (0 * z, 3)])]), 2)
    kernel, through_y = 1 / (s + 1) ** 2, (s - 2) / (s + 2)
    expected = -kernel * through_y / (s + sp.S.Half)
    assert len(model.modes) == 3 + 2 * 2
    assert sp.simplify(model.transfer_function(x, z, s) - expected) == 0


def test_a_symbolic_size_gives_the_finite_chains():
    n = sp.Symbol("n", integer=True, positive=True)
    model = Model(
        jumps=[y], waveguides=two_way([(x, 0), (y, tau, phi)]), feedback=Feedback(x, 2, sp.I, 1)
    )
    general, finite = embed(model, n).subs({n: 3}), embed(model, 3)
    assert general.hamiltonian == finite.hamiltonian
    assert general.jumps == finite.jumps
