import mpmath
import numpy as np
import pytest
import sympy as sp

from derive import Boson, InputError, Model, dag, ring
from numeric import evaluate, solve

g, t = sp.symbols("g t", positive=True)


@pytest.mark.parametrize(
    ("n", "rate", "times"), [(83, 1e4, [0.0082]), (83, 1, np.array([82])), (2003, 2002, [1.0, 0.9])]
)
def test_kernels_neither_overflow_nor_vanish(n, rate, times):
    kernel = ring(n, g).memory_kernel(Boson("a_0"), Boson(f"a_{n}"), t)
    logarithm = (
        n * np.log(rate)
        + (n - 1) * np.log(times)
        - rate * np.array(times)
        - float(mpmath.loggamma(n))
    )
    np.testing.assert_allclose(
        evaluate(kernel, {g: rate, t: times}), 1j * np.exp(logarithm), rtol=1e-10
    )
    assert "exp" in str(kernel)


def test_cancellation_raises_the_precision():
    found = evaluate((sp.exp(t) - 1 - t) / t**2, {t: [1e-100, 1.0]})
    np.testing.assert_allclose(found, [0.5, np.e - 2], rtol=1e-15)
    assert evaluate(sp.sin(t) ** 2 + sp.cos(t) ** 2 - 1, {t: [0.3]}) == 0


def test_a_singular_point_and_a_missing_value_are_named():
    with pytest.raises(InputError, match="singular"):
        evaluate((sp.exp(-t) - sp.exp(-g * t)) / (g - 1), {g: [1], t: 1})
    with pytest.raises(InputError, match="No value is given for 'g'"):
        evaluate(g * t, {t: 1})


@pytest.mark.parametrize("name", ["lambda", "exp", "mpf", "x=print(1/0)"])
def test_no_name_reaches_generated_code(name):
    a, rate = Boson("a"), sp.Symbol(name, positive=True)
    result = solve(
        Model(jumps=[sp.exp(rate / 2) * a]), dag(a) * a, [1], values={name: 0.5}, initial={a: 1}
    )
    assert result[0][0] == pytest.approx(np.exp(-np.exp(0.5)))
