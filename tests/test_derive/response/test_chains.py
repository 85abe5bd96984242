"""Expected formulas are those of arXiv:2204.02367, with its misprints corrected."""

import numpy as np
import pytest
import sympy as sp
from scipy.integrate import quad

import numeric
from derive import (
    Boson,
    Family,
    Feedback,
    InputError,
    Jump,
    Model,
    Qubit,
    classical_chain,
    dag,
    integrate_out,
    ring,
    sum_over,
)

gamma, kappa, tau, first_rate, last_rate = sp.symbols(
    "gamma kappa tau gamma_01 gamma_n0", positive=True
)
eta, first_weight, last_weight = sp.symbols("eta chi_01 chi_n0")
j, n = sp.symbols("j n", integer=True)
s, t, u = sp.Symbol("s"), sp.Symbol("t", real=True), sp.Symbol("t'", real=True)
a0, sites = Boson("a_0"), Family(Boson, "a", 1, n)
POINT = {
    "gamma": 1.7,
    "kappa": 0.6,
    "tau": 1.3,
    "eta": 0.2 - 0.4j,
    "gamma_01": 0.9,
    "gamma_n0": 2.3,
    "chi_01": 0.7 + 0.4j,
    "chi_n0": -0.3 + 0.8j,
    "s": 0.4 + 1.1j,
    "t": 1.9,
    "t'": 0.6,
    "omega": 0.8,
}


def free_ring(size):
    return ring(size, gamma, first=(first_rate, first_weight), last=(last_rate, last_weight))


def at(expression, **more):
    return numeric.evaluate(expression, POINT | more)


@pytest.fixture(scope="module")
def general():
    return integrate_out(free_ring(n))


@pytest.fixture(scope="module")
def mirror():
    return integrate_out(Model(feedback=Feedback(a0, kappa, eta, tau)))


def test_the_papers_choice_of_end_bonds():
    chi = sp.Symbol("chi", positive=True)
    found = integrate_out(ring(n, gamma, first=(gamma / chi**2, chi), last=(gamma, last_weight)))
    step = -sp.I * gamma / (s + gamma)
    ((limits, from_site),) = found["site_transfers"]
    assert limits == (j, 1, n)
    expected = {
        "transfer": step**n / chi,
        "kernel": (-sp.I * gamma) ** n
        * t ** (n - 1)
        * sp.exp(-gamma * t)
        / sp.factorial(n - 1)
        / chi,
        "norm": (-sp.I) ** n / chi,
        "peak": (n - 1) / gamma,
        "mean": n / gamma,
        "width": sp.sqrt(n) / gamma,
        "width_about_peak": sp.sqrt(n + 1) / gamma,
        "kappa": (abs(last_weight) ** 2 + 1 / chi**2) * gamma / 2,
        "eta": (-sp.I) ** (n + 1) * gamma * sp.conjugate(last_weight) / chi,
    }
    for size in (2, 3, 4, 5, 2003):
        for name, value in expected.items():
            assert at(found[name], n=size, chi=0.6) == pytest.approx(
                at(value, n=size, chi=0.6), rel=1e-12, abs=0
            )
        assert at(from_site, n=size, j=2) == pytest.approx(
            at(sp.I / gamma * step ** (n - 1), n=size), rel=1e-12
        )


@pytest.mark.parametrize("size", [2, 3, 6])
def test_general_end_bonds_match_the_finite_ring(general, size):
    finite, last = free_ring(size), Boson(f"a_{size}")
    assert at(general["transfer"], n=size) == pytest.approx(
        at(finite.transfer_function(a0, last, s)), rel=1e-12
    )
    values = {x.name: POINT[x.name] for x in finite.parameters}
    expected = numeric.memory_kernel(finite, a0, last, [POINT["t"]], values=values)[0][0]
    assert at(general["kernel"], n=size) == pytest.approx(expected, rel=1e-11)


def test_each_sites_kernel_carries_its_initial_value_to_the_end(general):
    from derive import Coherent

    open_chain = free_ring(5).subs({last_weight: 0})
    values = {x.name: POINT[x.name] for x in open_chain.parameters}
    for (_, first, last), kernel in general["site_kernels"]:
        for site in range(first.subs(n, 5), last.subs(n, 5) + 1):
            run = numeric.solve(
                open_chain,
                Boson("a_5"),
                [POINT["t"]],
                values=values,
                initial={f"a_{site}": Coherent(1)},
            )
            assert at(kernel, n=5, j=site) == pytest.approx(run[0][0], rel=1e-11)


def test_moments_of_the_general_kernel_match_quadrature(general):
    kernel = sp.lambdify(
        t,
        (general["kernel"] / general["norm"])
        .subs(n, 4)
        .subs({x: POINT[x.name] for x in free_ring(4).parameters}),
        "mpmath",
    )
    norm, mean, square = (
        quad(lambda x, k=k: x**k * complex(kernel(x)).real, 0, 60)[0] for k in range(3)
    )
    assert [norm, mean, square - mean**2] == pytest.approx(
        [1, at(general["mean"], n=4), at(general["width"], n=4) ** 2]
    )


def test_the_markov_approximation_has_the_supplements_weight(general):
    ends = (abs(first_weight) ** 2 * first_rate + gamma) * (last_rate + gamma)
    weight = (-sp.I) ** n * 4 * gamma * sp.conjugate(first_weight) * first_rate / ends
    inner = gamma ** (n - 2) * t ** (n - 3) * sp.exp(-gamma * t) / sp.factorial(n - 3)
    assert at(general["markov_kernel"], n=9) == pytest.approx(at(weight * inner, n=9), rel=1e-12)


@pytest.mark.parametrize("size", [2, 3, 7])
def test_the_loops_noise_spectrum(general, size):
    # The sum of |weight|^2 over the inputs of a finite ring whose site 0 is held fixed.
    finite, p = free_ring(size), -1j * POINT["omega"]
    equations = [finite.langevin(Boson(f"a_{k}")).rhs for k in range(size + 1)]
    drift, noise = (
        np.array(
            [[at(row.coefficient(column(k))) for k in range(size + 1)] for row in equations],
            dtype=complex,
        )
        for column in (lambda k: Boson(f"a_{k}"), finite.input)
    )
    weights = noise[0] + drift[0, 1:] @ np.linalg.solve(p * np.eye(size) - drift[1:, 1:], noise[1:])
    found = at(general["noise_spectrum"], n=size)
    assert found == pytest.approx(np.sum(abs(weights) ** 2), rel=1e-12)
    echo = at(general["eta"] * general["transfer"] / general["norm"], n=size, s=p)
    assert found == pytest.approx(2 * at(general["kappa"]) - 2 * echo.real, rel=1e-12)


def test_the_noise_correlation_tends_to_the_mirrors(mirror):
    lag = t - u
    assert mirror["mirror_correlation"] == (
        2 * kappa * sp.DiracDelta(lag)
        - eta * sp.DiracDelta(lag - tau)
        - sp.conjugate(eta) * sp.DiracDelta(lag + tau)
    )
    smooth = mirror["noise_correlation"] - 2 * kappa * sp.DiracDelta(lag)
    echo = at(-eta * gamma**5 * lag**4 * sp.exp(-gamma * lag) / 24)
    assert at(smooth, n=5) == pytest.approx(echo)
    assert at(smooth, n=5, **{"t": POINT["t'"], "t'": POINT["t"]}) == pytest.approx(np.conj(echo))


def test_the_long_ring_is_the_delay(mirror):
    assert (mirror["kappa"], mirror["eta"], mirror["limit"]) == (kappa, eta, sp.exp(-s * tau))
    assert mirror["rate"] == (mirror["n"] - 1) / tau


@pytest.mark.parametrize("match", ["peak", "mean"])
def test_a_qubits_ring_tends_to_its_own_delay_equation(match):
    q = Qubit("q")
    model = Model(gamma * q.y, feedback=Feedback(q, kappa, eta, 2 * tau))
    equations = integrate_out(model, match=match)["delay_equations"]
    assert [x.lhs for x in equations] == [q, dag(q) * q]
    assert all(x.rhs == model.langevin(x.lhs).drift for x in equations)


def test_any_site_of_a_symbolic_ring():
    transfer = free_ring(n).transfer_function(a0, sites[j], s)
    for site in range(1, 5):
        expected = at(free_ring(4).transfer_function(a0, Boson(f"a_{site}"), s))
        assert at(transfer, n=4, j=site) == pytest.approx(expected)


def test_a_chain_with_a_rate_for_each_site_is_a_product():
    rates = sp.IndexedBase("g", positive=True)
    hop = sum_over(dag(sites[j + 1]) * sites[j], (j, 1, n - 1)) / 2 + dag(sites[1]) * a0 / 2
    jumps = [a0 - sp.I * sites[1], Jump(sites[j] - sp.I * sites[j + 1], over=(j, 1, n - 1))]
    model = Model(
        hop + dag(hop) + sum_over(rates[j] * dag(sites[j]) * sites[j], (j, 1, n)),
        jumps,
        assume=[n >= 2],
    )
    point = {n: 4, s: 2} | {rates[k]: k + 1 for k in range(1, 5)}
    found = model.transfer_function(a0, sites[n], s).subs(n, 4).doit()
    finite = model.subs({n: 4}).transfer_function(a0, Boson("a_4"), s)
    values = {"s": 2} | {f"g_{k}": k + 1 for k in range(1, 5)}
    assert complex(
        found.subs(point).subs(
            {x: values.get(x.name) for x in found.atoms(sp.Symbol) if x.name in values}
        )
    ) == pytest.approx(numeric.evaluate(finite, values))


def test_a_two_way_chain_has_no_closed_form():
    hop = sum_over(dag(sites[j + 1]) * sites[j], (j, 1, n - 1)) + dag(sites[1]) * a0
    with pytest.raises(InputError, match="follow the one before it"):
        Model(hop + dag(hop)).transfer_function(a0, sites[n], s)


def test_the_classical_chain_of_the_supplement():
    friction = sp.Symbol("lambda", positive=True)
    found, rate = classical_chain(n, delay=tau, friction=friction), (n - 1) / tau
    assert (
        sp.simplify(found["w"] - rate * friction) == sp.simplify(found["v"] + rate * friction) == 0
    )
    assert found["limit"] == sp.exp(-s * tau)
    expected = rate**n * t ** (n - 1) * sp.exp(-rate * t) / sp.factorial(n - 1)
    assert at(found["matched_kernel"], n=6) == pytest.approx(at(expected, n=6))
