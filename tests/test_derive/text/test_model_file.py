"""Each file against the same model built in Python."""

import math

import pytest
import sympy as sp

from derive import (
    Atom,
    Boson,
    Coherent,
    Feedback,
    InputError,
    Jump,
    Qubit,
    Thermal,
    dag,
    load_model,
    ring,
)
from derive.algebra import TIME as t
from derive.text.files.model_file import model_from_toml
from numeric import solve

a, s = Boson("a"), Qubit("s")
kappa, tau, nbar = sp.symbols("kappa tau nbar", positive=True)
Omega, phi = sp.symbols("Omega phi", real=True)

MIRROR = """\
# Résumé: a qubit before a mirror
qubits = ["s"]
positive = ["kappa", "tau"]
real = ["Omega", "phi"]
complex = []
hamiltonian = "Omega * (s† + h.c.) - phi s† s"
jumps = []

[feedback]
operator = "s"
kappa = "kappa"
eta = "kappa * exp(i*phi)"
delay = "tau"

[values]
kappa = 0.1
tau = 1
Omega = "pi"
phi = -2

[initial]
s = 1
"""


@pytest.mark.parametrize(
    "data",
    [
        *(
            MIRROR.encode(x)
            for x in ("utf-8", "utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252")
        ),
        MIRROR.replace("\n", "\r\n").encode(),
        MIRROR.replace("\n", "\r").encode(),
        MIRROR.replace("-", "−").encode(),
        MIRROR.replace(" ", "\u00a0").encode(),
        MIRROR.replace('"tau"', '"τ"').replace('"Omega"', "'\\Omega'").encode(),
        MIRROR.replace('"tau"', '"\\tau"').replace('"kappa * ', '"\\frac{2 kappa}{2} ').encode(),
    ],
    ids=lambda data: "",
)
def test_every_way_of_saving_gives_the_same_model(data, tmp_path):
    (path := tmp_path / "model.toml").write_bytes(data)
    model = load_model(path)
    assert model.hamiltonian == Omega * s.x - phi * dag(s) * s
    assert model.feedback == Feedback(s, kappa, kappa * sp.exp(sp.I * phi), tau)
    assert model.values == {"kappa": sp.Rational(1, 10), "tau": 1, "Omega": sp.pi, "phi": -2}
    assert model.initial == {"s": 1}


def test_baths_pulses_and_definitions():
    model = model_from_toml("""
        bosons = ["a"]
        positive = ["κ", "tau", '\\bar n']
        hamiltonian = ["pulse(t - 5) (a + a†)", "step(t - tau) x^2"]
        jumps = [{operator = "sqrt(κ) a", occupation = "nbar", squeezing = "i/2", input = "xi"}]
        definitions = {"pulse(u)" = "sech(u/tau)", x = "a + a†"}
    """)
    x = a + dag(a)
    assert model.hamiltonian == sp.sech((t - 5) / tau) * x + sp.Heaviside(t - tau) * x**2
    assert model.channels == (Jump(sp.sqrt(kappa) * a, occupation=nbar, squeezing=sp.I / 2),)
    assert model.operator("xi") == model.input(0)


def test_atom_with_named_levels():
    model = model_from_toml("""
        hamiltonian = '|e><g| + \\sigma_{re} + h.c.'
        atoms = {q = ["g", "e", "r"]}
        initial = {q = "r"}
    """)
    q = Atom("q", 3)
    up = q.transition(1, 0) + q.transition(2, 1)
    assert model.hamiltonian == up + dag(up) and model.initial == {"q": 2}


@pytest.mark.parametrize(
    ("text", "expected"),
    [
        ("a = {coherent = '1 + 2i'}", {"a": Coherent(1 + 2 * sp.I)}),
        ("a = {thermal = 0.5}", {"a": Thermal(sp.S.Half)}),
        ("s = [0.6, '0.8 i']", {"s": sp.Matrix([3, 4 * sp.I]) / 5}),
        ("s = [[0.25, 0], [0, 0.75]]", {"s": sp.diag(1, 3) / 4}),
        ("state = '(a† - s†)/sqrt(2)'", (dag(a) - dag(s)) / sp.sqrt(2)),
    ],
)
def test_initial_states(text, expected):
    assert model_from_toml(f"bosons = ['a']\nqubits = ['s']\n[initial]\n{text}").initial == expected


def _register(size, initial):
    return model_from_toml(f"""
        integer = ["N"]
        qubits = ["s_0", "s_{{1..{size}}}"]
        jumps = ["s_0 + sum_{{j=1}}^{{{size}}} s_j"]
        initial = {{{initial}}}
    """)


@pytest.mark.parametrize("size", ["N", "3"])
@pytest.mark.parametrize("key", ["s", "s_j", "'s_{1..SIZE}'"])
def test_initial_state_of_a_family_yields_to_its_members(size, key):
    model = _register(size, f"s_2 = 0, {key.replace('SIZE', size)} = 'e'")
    assert size == "3" or model.initial["s"] == 1
    initial = model.subs({"N": 3}).initial
    assert [initial.get(f"s_{k}", 0) for k in range(4)] == [0, 1, 0, 1]


@pytest.mark.parametrize(
    ("initial", "cause"),
    [
        ("s = 1, s_j = 0", "given twice"),
        ("'s_{2..N}' = 1", "not a declared family"),
        ("s_N = 1", "by its number"),
        ("ss = 1", "Did you mean 's'"),
    ],
)
def test_bad_initial_state_of_a_family(initial, cause):
    with pytest.raises(InputError, match=cause):
        _register("N", initial)


@pytest.mark.parametrize("size", ["n", "4"])
def test_families(size):
    model = model_from_toml(
        """
        integer = ["n"]
        assume = ["n >= 2"]
        bosons = ["a_0", "a_{1..N}"]
        positive = ["gamma"]
        hamiltonian = "gamma/2 (sum_{j=0}^{N-1} a_j a_{j+1}† + a_N a_0† + h.c.)"
        jumps = [
            "sqrt(gamma) (a_0 - i a_1)",
            {operator = "sqrt(gamma) (a_j - i a_{j+1})", over = "j = 1..N-1"},
            "sqrt(gamma) (a_N - i a_0)",
        ]""".replace("N", size)
    ).subs({"n": 4})
    expected = ring(4, sp.Symbol("gamma", positive=True))
    assert (model.hamiltonian, model.jumps) == (expected.hamiltonian, expected.jumps)


def test_two_way_guide_carries_its_phase_both_ways():
    model = model_from_toml("""
        bosons = ["a", "b"]
        real = ["phi"]
        [[waveguides]]
        two_way = true
        points = [{operator = "a", time = 0}, {operator = "2 b", time = 3, phase = "phi"}]
    """)
    assert model.langevin("a").drift == model.operator("-a - 2 exp(i phi) b(t - 3)")
    assert model.langevin("b").drift == model.operator("-4 b - 2 exp(i phi) a(t - 3)")


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("hamiltonain = 'a'", "Did you mean 'hamiltonian'"),
        (
            "positive = ['kappa']\njumps = ['kapa*a']",
            "jump 0: Unknown name 'kapa'. Did you mean 'kappa'",
        ),
        ("jumps = [{operator = 'a', ocupation = 1}]", "Did you mean 'occupation'"),
        ("jumps = 'a'", "a list"),
        ("hamiltonian = 'a'", "not Hermitian"),
        ("hamiltonian = false", "Expected a number or an expression"),
        ('hamiltonian = "\\gamma a"', "single quotes"),
        ("hamiltonian = “a”", "straight quotes"),
        ("positive = ['g']\n[values]\ng = -1", "declared positive"),
        ("real = ['g']\n[values]\ng = '2i'", "declared real"),
        ("real = ['g']\n[values]\ng = nan", "finite"),
        ("real = ['g']\n[values]\ng = pi", "in quotes"),
        ("real = ['gamma']\n[values]\nγ = 1", "needs quotes"),
        ("real = ['gamma']\n[values]\ngama = 1", "Did you mean 'gamma'"),
        ("real = ['g', 'h']\n[values]\ng = 'h'\nh = 'g'", "depends on itself"),
        ("real = ['g']\n[values]\ng = 1\njumps = ['a']", "Move it above"),
        ("real = ['gamma']\npositive = ['γ']", "declared twice"),
        ("real = ['t']", "is time"),
        ("real = ['x; import os']", "cannot stand|not a name"),
        ("hamiltonian = 'x'\ndefinitions = {x = 'y', y = 'x'}", "depends on itself"),
        ("definitions = {x = '2 (a'}", "x: This bracket is never closed"),
        ("[feedback]\noperator = 'a'\nkappa = 1\neta = 2\ndelay = 1", "<= kappa"),
        ("[feedback]\noperator = 'a'\nkappa = 1\neta = 1", "'delay' is missing"),
        ("hamiltonian = 'a† a(t - 1)'", "Delays belong"),
        ("[initial]\naa = 1", "Did you mean 'a'"),
        ("[initial]\na = 0.5", "Expected a level"),
        ("format = 2", "reads format 1"),
        ("qubits = ['s_{1..999999999}']", "limit"),
    ],
)
def test_bad_file_names_its_cause(text, cause):
    with pytest.raises(InputError, match=cause):
        model_from_toml(f"bosons = ['a']\n{text}")


@pytest.mark.parametrize(
    ("jump", "encoding"), [("β a", "cp1253"), ("a†", "mac_roman"), ("a†", "cp932")]
)
def test_other_code_page_is_not_misread(jump, encoding, tmp_path):
    text = f"bosons = ['a']\npositive = ['beta']\njumps = ['{jump}']"
    (path := tmp_path / "model.toml").write_bytes(text.encode(encoding))
    with pytest.raises(InputError, match="UTF-8"):
        load_model(path)


def test_names_stay_names_all_the_way_to_the_numbers():
    model = model_from_toml("""
        bosons = ["os"]
        positive = ["lambda", "exit", "I", '\\Delta t', "gamma_{0,1}"]
        jumps = ['sqrt(lambda exit I \\Delta t gamma_{0,1}) os']
        values = {lambda = 2, exit = 3, I = 0.5, 'Δt' = 0.1, "gamma_{0,1}" = 5}
        initial = {os = 1}
    """)
    (population,) = solve(model, "os† os", [2]).values.values()
    assert population[0] == pytest.approx(math.exp(-1.5 * 2))


def test_unreadable_file(tmp_path):
    with pytest.raises(InputError, match="Cannot read"):
        load_model(tmp_path / "missing.toml")
    (path := tmp_path / "image.toml").write_bytes(b"\x89PNG\r\n\x1a\n\0\0\0\rIHDR\x81")
    with pytest.raises(InputError, match="not text"):
        load_model(path)
