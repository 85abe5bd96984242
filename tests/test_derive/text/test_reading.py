"""Each spelling against the operator that Python builds for it."""

import pytest
import sympy as sp

from derive import Atom, Boson, Family, InputError, Jump, Model, Qubit, dag, ring, sum_over
from derive.algebra import TIME as t
from derive.algebra.kinds.fields import delayed
from derive.text import parse

a, b, a1, a2, s, q = Boson("a"), Boson("b"), Boson("a_1"), Boson("a_2"), Qubit("s"), Atom("q", 3)
g, gamma, tau, beta, nu, wm, g1, g2, gn0, nbar, dt = sp.symbols(
    r"g gamma tau beta nu omega_m g_1 g_2 gamma_{n\,0} nbar Delta\ t", positive=True
)
chi, phi = sp.Symbol("chi"), sp.Symbol("phi", real=True)
MODEL = Model(
    jumps=[sp.sqrt(gamma) * a, sp.sqrt(g) * s],
    modes=[b, a1, a2, q],
    parameters=[tau, beta, nu, wm, g1, g2, gn0, nbar, dt, chi, phi],
    notation={"f(x)": "x^2 + 1", "E": "g cos(nu t)", "x[j]": "a_j + a_j†"},
)
hop = g * a * dag(b)

SPELLINGS = [
    (a * dag(a), ["a*dag(a)", "a a†", r"\hat a\hat{a}^\dagger", "aa^+", "â â†", r"a\,a^{\dag}"]),
    (dag(a) ** 2 * a**2, [r"a^{\dagger 2}a^2", "a†² a²", "dag(a)**2*a**2", r"{a^\dagger}^2 a^{2}"]),
    (dag(a1), [r"a_1^\dagger", r"a^\dagger_1", r"\hat{a}^{\dagger}_{1}", "a₁†", "a†₁", "a[1]†"]),
    (a1 * a2, ["a_1a_2", "a1*a2", r"a_{1} \cdot a_{2}", r"a_1(t)\,a_2\left(t\right)"]),
    (gamma / 2 * a, [r"\frac{\gamma}{2}a", r"\tfrac\gamma2 a", "γ/2 a", "½γa", "0.5*gamma*a"]),
    (-sp.I * g * a, ["-iga", "−i g a", "-1j*g*a", "-I*g*a", r"-\mathrm{i}\,g\;a", "g*-i*a"]),
    (sp.sqrt(gamma) * a, [r"\sqrt\gamma a", "√γ a", "sqrt(gamma)a", r"\gamma^{1/2} a"]),
    (sp.exp(-sp.I * nu * t), [r"e^{-i\nu t}", "exp(-i*nu*t)", r"\mathrm{e}^{-{\rm i}\nu t}"]),
    (chi * sp.conjugate(chi), [r"|\chi|^2", r"\chi^*\chi", "abs(chi)**2", r"\lvert χ\rvert^2"]),
    (gn0 * wm, [r"\gamma_{n,0}\omega_{\rm m}", r"\gamma_{n0}\omega_\text{m}", "γ_{n, 0} ω_m"]),
    (wm * dag(a) * a, [r"\omega_ma^\dagger a", r"\hbar\omega_\mathrm{m} a^\dagger a"]),
    (nbar * dt, [r"\bar n\,\Delta t", "n̄ Δt", r"\overline{n} \Delta t"]),
    (dag(s), [r"\sigma^+", r"\sigma_{+}", "σ⁺", "s^+", "|e><g|", r"\sigma_{eg}", "s[1,0]"]),
    (s * a, [r"\sigma^-a", r"\hat\sigma_- a", r"\ket{g}\bra{e} a", r"|g\rangle\langle e|a"]),
    (s.z + s.y, [r"\sigma_z + \sigma^y", "s_z + s_y"]),
    (q.transition(2, 1), ["q[2,1]", "q_{21}", "q_21", "|2><1|", r"\sigma_{21}", "|2><1|_q"]),
    (
        hop + dag(hop),
        [f"g a b† + {x}" for x in ("h.c.", "H.c.", r"\text{h.c.}", r"{\rm H.\,c.}", "c.c.", "hc")]
        + [r"g\big(ab^\dagger + \mathrm{h.c.}\big)", "2 Re(g a b†)"],
    ),
    (3 * dag(a) ** 2, ["[a, a†^3]", r"\left[a, a^{\dagger3}\right]", "comm(a, dag(a)^3)"]),
    (1, [r"\{s, s^\dagger\}", r"\mathbb{1}", r"\delta_{1,1}"]),
    (15, ["<0|(a + a†)^6|0>"]),
    (2**9, ["2^3^2", "2**3**2"]),
    (sp.cos(phi) ** 2 * a, [r"\cos^2\phi\, a", r"\cos^2(\varphi) a", "cos(phi)^2 a"]),
    (sp.sinh(2 * g) * sp.cos(nu * t), [r"\sinh 2g \cos\nu t"]),
    (g1 * a1 + g2 * a2, [r"\sum_{j=1}^2 g_j a_j", r"\sum_j g_ja_j", "sum(g[j]*a[j], j, 1, 2)"]),
    (dag(a1) * a2, [r"\sum_{j<k} a_j^\dagger a_k", r"\sum_{i=1}^{1} a_i^\dagger a_{i+1}"]),
    (g**2 + 1, ["f(g)"]),
    (g * sp.cos(nu * (t - tau)) * (a2 + dag(a2)), [r"E(t-\tau) x_2"]),
    (sp.Heaviside(t - tau) * sp.sech(t), [r"\Theta(t - \tau)\operatorname{sech}(t)"]),
    (tau * beta * nu / 2, ["\frac{\tau \beta \nu}{2}"]),
    (MODEL.input(0), ["a_in", r"a_{\rm in}(t)", r"b_{\mathrm{in}}^{(0)}", "b_{in,0}"]),
    (MODEL.input(0) + sp.sqrt(gamma) * a, [r"\hat a_\text{out}"]),
    # Gardiner and Collett's commutator of a system operator with its input, at equal times.
    (dag(a) * MODEL.input(0) - sp.sqrt(gamma) / 2, ["a_in a†"]),
    (s.z * delayed(s, tau), [r"\sigma_z(t) s(t-\tau)"]),
]


@pytest.mark.parametrize(
    ("expected", "text"), [(x, s) for x, texts in SPELLINGS for s in texts], ids=str
)
def test_spelling(expected, text):
    assert parse(text, MODEL) == expected


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (r"\gamma/2\pi", "denominator"),
        ("nu a† a + g a + h.c.", "Hermitian part"),
        (r"\cos\phi g", "where this argument ends"),
        ("chi* a", "conjugate or a product"),
        ("g(t) a", "is a constant"),
        ("a(2t)", "time or a factor"),
        ("a3", "Unknown name 'a3'"),
        ("gama*a", "Did you mean 'gamma'"),
        ("eta", "Unknown name 'eta'"),
        ("a_3", "Unknown name 'a_3'"),
        ("a_j", "no value here"),
        (r"\sum_j a_j^\dagger a_{j+1}", "Unknown name"),
        (r"\sum_{i=1}^2 i a_i", "index or the imaginary unit"),
        ("1 + I", "imaginary unit or the identity"),
        ("1/(a† a + g)", "is an operator"),
        ("exp(a)", "is an operator"),
        ("a^-1", "not a polynomial"),
        ("q", "name a transition"),
        ("|1><0|", "Several atoms"),
        ("b_in", "exactly one jump"),
        ("(a", "never closed"),
        ("(a]", "do not match"),
        ("a +", "ends too early"),
        ("2 3", "Two numbers"),
        ("", "missing"),
        ("delta(0)", "not finite"),
        ("step(chi)", "must be real"),
        ("1/0", "not finite"),
        ("<a>", "only in a claim"),
        ("__import__('os')", "cannot|missing"),
        ("(a+b+s)^9999", "limit"),
        ("(g+nu+tau)^9999", "limit"),
        ("(a+a†+b+b†+a_1+a_2)^40", "limit"),
        ("(g+1)^999 a", "limit"),
        ("9^9^9", "limit"),
        ("1e999999", "limit"),
        ("99999!", "limit"),
        ("exp(exp(exp(exp(9))))", "limit"),
        ("(" * 500 + "a" + ")" * 500, "limit"),
        ("a" + "^{" * 500 + "2" + "}" * 500, "limit"),
        (r"\sum_{j=1}^{99999999} a", "limit"),
    ],
    ids=lambda x: x[:30],
)
def test_refusal_names_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        parse(text, MODEL)


def test_error_points_at_what_was_typed():
    with pytest.raises(InputError) as caught:
        parse("γ a† a + κ b", MODEL)
    line, mark = str(caught.value).splitlines()[1:]
    assert line[mark.index("^")] == "κ" and mark.count("^") == 1


@pytest.mark.parametrize("name", ["N", "S", "E", "I", "beta", "lambda", "e", "i", "pi", "exp", "H"])
def test_declared_name_wins(name):
    symbol = sp.Symbol(name, positive=True)
    assert parse(f"2*{name}*a", Model(jumps=[symbol * a])) == 2 * symbol * a


def test_run_of_letters_with_two_readings_is_refused():
    model = Model(jumps=[a], parameters=sp.symbols("g ga ab b"))
    with pytest.raises(InputError, match="can be"):
        parse("gab", model)


def test_newline_before_u_may_be_nu():
    u = sp.Symbol("u")
    assert parse("a +\nu", Model(jumps=[u * a])) == a + u
    with pytest.raises(InputError, match="not raw"):
        parse("a +\nu", Model(jumps=[u * nu * a]))


def test_symbolic_sums():
    j, n = sp.Symbol("j", integer=True), sp.Symbol("n", integer=True, positive=True)
    c, w = Family(Qubit, "c", 1, n), sp.IndexedBase("w", real=True)
    hamiltonian = sum_over(w[j] * c[j].z, (j, 1, n))
    model = Model(hamiltonian, [Jump(c[j], over=(j, 1, n))])
    assert parse(r"\sum_k w_k \sigma^z_k", model) == hamiltonian
    assert parse("c_j† c_{n}", model) == dag(c[j]) * c[n]


def test_sum_over_the_ring_includes_site_0():
    n = sp.Symbol("n", integer=True, positive=True)
    total = parse(r"\sum_{j=0}^n a_j", ring(n, gamma))
    assert total.subs({n: 2}) == Boson("a_0") + a1 + a2
