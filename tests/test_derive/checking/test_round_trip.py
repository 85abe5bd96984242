"""A derived equation, printed and read back, holds; with one coefficient changed it never does."""

import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from derive import (
    Atom,
    Boson,
    Jump,
    Model,
    Operator,
    Qubit,
    check,
    dag,
    embed,
    equations_of_motion,
    expectation_equation,
    parse,
    ring,
    to_latex,
    to_text,
)
from derive.algebra import TIME as t
from derive.algebra import add_all
from derive.equations import Equation
from tests.test_derive.checking.models import CHAIN, LAMBDA, LOOP, MIRROR

a, b, s, q = Boson("a"), Boson("b_1"), Qubit("s"), Atom("q_2", 3)
kappa, nbar, omega = sp.symbols("kappa nbar omega_ex", positive=True)
x, chi = sp.Symbol("I", real=True), sp.Symbol("chi_{1,2}")

coefficients = st.sampled_from(
    [
        2,
        -sp.I / 3,
        chi,
        sp.conjugate(chi) ** 2,
        x / (2 * kappa),
        sp.sqrt(kappa / 2),
        1 / sp.sqrt(omega),
        x - sp.I * kappa,
        sp.exp(sp.I * omega * t / 2),
        sp.cos(x) ** 2,
        1 / (kappa + x**2),
        sp.sech(t - x),
        sp.Heaviside(t - omega),
        sp.Abs(chi),
        kappa ** sp.Rational(3, 2),
        sp.pi,
        sp.sqrt(kappa + 1),
        2**x,
        sp.cbrt(2),
    ]
)
letters = st.sampled_from([a, dag(a), b, dag(b), s, s.z, q.transition(1, 2), q.transition(0, 0)])
words = st.lists(letters, min_size=1, max_size=2).map(lambda x: x[0] * x[-1] if x[1:] else x[0])
operators = st.lists(st.tuples(coefficients, words), min_size=1, max_size=2).map(
    lambda terms: add_all(c * word for c, word in terms)
)
styles = st.fixed_dictionaries({"hc": st.booleans(), "pauli": st.booleans()})


def _model(half=0, *jumps):
    return Model(
        half + dag(half), jumps, modes=[a, b, s, q], parameters=[kappa, nbar, omega, x, chi]
    )


def _printed(value, style):
    return to_text(value, **style), to_latex(value, hats=style["hc"], width=40, **style)


@settings(max_examples=60)
@given(operators, operators, styles)
def test_operator_reads_back(one, other, style):
    operator = one * other + dag(one) + one
    for text in _printed(operator, style):
        assert parse(text, _model()) == operator, text


@settings(max_examples=25)
@given(
    operators, operators, words, styles, st.sampled_from([-1, 2, sp.I, kappa]), st.integers(0, 99)
)
def test_langevin_equation(half, jump, operator, style, factor, position):
    model = _model(half, jump, sp.sqrt(kappa) * a)
    equation = model.langevin(operator)
    for text in _printed(equation, style):
        assert check(model, text).status == "holds", text
    if terms := dict(equation.rhs.terms):
        terms[list(terms)[position % len(terms)]] *= factor
        wrong = Equation(
            operator, add_all(Operator({m: sp.S.One}) * c for m, c in terms.items()), True
        )
        for text in _printed(wrong, style):
            assert check(model, text).status == "false", text


@settings(max_examples=8)
@given(operators, operators, words)
def test_expectation_equation(half, jump, operator):
    model = _model(half, Jump(jump, occupation=nbar))
    equation = expectation_equation(model, operator)
    assert check(model, to_text(equation)) and check(model, to_latex(equation))
    wrong = Equation(equation.lhs, equation.rhs + kappa, True)
    assert check(model, to_latex(wrong)).status == "false"


n = sp.Symbol("n", integer=True, positive=True)


@pytest.mark.parametrize(
    "model",
    [
        MIRROR,
        LOOP,
        LAMBDA,
        CHAIN,
        embed(MIRROR, 3),
        embed(MIRROR, n),
        ring(n, kappa, first=(omega, chi)),
    ],
    ids=lambda model: "",
)
@pytest.mark.parametrize("write", [to_text, to_latex])
def test_whole_system_reads_back(model, write):
    verdict = check(model, write(equations_of_motion(model), hc=True))
    assert verdict.status == "holds", verdict
    assert parse(write(model.hamiltonian, hc=True), model) == model.hamiltonian
