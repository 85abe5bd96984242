import pytest
import sympy as sp
from hypothesis import given, settings
from hypothesis import strategies as st

from derive import Atom, Boson, Family, InputError, Qubit, commutator, dag, sum_over

j, k, n = sp.symbols("j k n", integer=True)
g = sp.IndexedBase("g")
a, s, q = Family(Boson, "a", 1, n), Family(Qubit, "s", 1, n), Family(Atom, "q", 1, n, levels=3)


def member(name, site):
    return sp.Symbol(f"{name}_{site}")


def finite_factors(size, j, k):
    """The same operators as `FACTORS`, written with plain modes and Python's sums."""
    a, s = (
        lambda i, kind=kind, name=name: kind(f"{name}_{i}")
        for kind, name in ((Boson, "a"), (Qubit, "s"))
    )
    sites = range(1, size + 1)
    return [
        a(j),
        dag(a(k)),
        s(j),
        dag(s(k)),
        s(size),
        dag(a(1)),
        Atom(f"q_{j}", 3).transition(1, 2),
        Atom(f"q_{k}", 3).transition(2, 0),
        Atom(f"q_{k}", 3).transition(0, 0),
        sum(member("g", i) * dag(a(i)) * s(i) for i in sites),
        sum(s(i) for i in sites),
        sum((dag(a(i + 1)) * a(i) for i in sites[:-1]), 0 * a(1)),
        sum((dag(s(i)) * a(m) for i in sites for m in range(1, i)), 0 * a(1)),
    ]


FACTORS = [
    a[j],
    dag(a[k]),
    s[j],
    dag(s[k]),
    s[n],
    dag(a[1]),
    q[j].transition(1, 2),
    q[k].transition(2, 0),
    q[k].transition(0, 0),
    sum_over(g[j] * dag(a[j]) * s[j], (j, 1, n)),
    sum_over(s[k], (k, 1, n)),
    sum_over(dag(a[j + 1]) * a[j], (j, 1, n - 1)),
    sum_over(dag(s[j]) * a[k], (k, 1, j - 1), (j, 1, n)),
]


@settings(max_examples=80)
@given(
    st.lists(st.tuples(st.integers(0, len(FACTORS) - 1), st.booleans()), min_size=2, max_size=3),
    st.data(),
)
def test_symbolic_products_equal_finite_ones_for_every_size(choices, data):
    size = data.draw(st.integers(1, 3))
    sites = {j: data.draw(st.integers(1, size)), k: data.draw(st.integers(1, size))}
    symbolic = finite = 1
    for position, adjoint in choices:
        pair = FACTORS[position], finite_factors(size, *sites.values())[position]
        symbolic, finite = (
            x * (dag(y) if adjoint else y) for x, y in zip((symbolic, finite), pair, strict=True)
        )
    assert symbolic.subs({n: size, **sites}) == finite


def test_deltas_resolve_under_sums():
    assert commutator(a[j], dag(a[k])) == sp.KroneckerDelta(j, k)
    assert commutator(a[j], sum_over(g[j] * dag(a[j]) * a[j], (j, 1, n))) == g[j] * a[j]
    assert (
        commutator(sum_over(a[j], (j, 1, n)), sum_over(dag(a[j]), (j, 1, n))).assuming(n >= 1) == n
    )


def test_bound_indices_neither_clash_nor_escape():
    total = sum_over(a[j], (j, 1, n))
    assert total.free_symbols == {n}
    assert total.subs({j: 2}) == total == sum_over(a[k + 1], (k, 0, n - 1))
    assert (total * total).subs({n: 2}) == (Boson("a_1") + Boson("a_2")) ** 2
    assert (
        (dag(a[k]) * total).subs({k: j})
        == dag(a[j]) * total
        != sum_over(dag(a[j]) * a[j], (j, 1, n))
    )


def test_a_sum_equals_its_parts():
    whole, rest = sum_over(a[j], (j, 1, n)), sum_over(a[j], (j, 2, n))
    assert (whole - rest - a[1]).assuming(n >= 1) == 0
    assert whole != rest
    assert sp.Sum(g[k], (k, 1, n)) * a[1] == sum_over(g[j] * a[1], (j, 1, n))


def test_boundary_conditions_stay_until_they_are_decided():
    hop = commutator(a[j], sum_over(dag(a[k + 1]) * a[k], (k, 1, n - 1)))
    assert hop.assuming(j >= 2) == a[j - 1] != hop
    assert hop.subs({j: 1}) == 0


@pytest.mark.parametrize(
    ("build", "message"),
    [
        (lambda: sum_over(a[j + 1], (j, 1, n)), "leaves its family's range"),
        (lambda: a[sp.Mod(j + 1, n)], "last bond separately"),
        (lambda: a[sp.Symbol("m")], "integer=True"),
        (lambda: a[0], "outside its family"),
        (
            lambda: sum_over(1, (sp.Symbol("j", integer=True, positive=True), 0, n)),
            "against the sign",
        ),
    ],
)
def test_bad_indices_are_refused(build, message):
    with pytest.raises(InputError, match=message):
        build()
