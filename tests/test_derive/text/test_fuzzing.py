"""Any text gives a result or an InputError."""

from contextlib import suppress

from hypothesis import given, settings
from hypothesis import strategies as st

from derive import InputError, Operator, check, parse
from derive.text.files.model_file import model_from_toml
from tests.test_derive.checking.models import CAVITY, CHAIN, LAMBDA, MIRROR

ATOMS = str.split(r"""
    a s g x kappa \gamma Δ t i 2 0 1.5 1e3 a_j a_1 a_n w_j j n q |g><e| \sigma_z \rho H a_in
    tau b_in^(0) t' z e pi I noise \omega a(0) a(z) a(t') s(t-tau) h.c. \delta_{jk}
""")
SIGNS = str.split(r"""
    + - * / ^ ** _ ( ) [ ] { } < > | , † ' ! = & \\ \frac \sqrt \dot \hat \bar \sum \int
    \left \right \mathrm \{ \} \pm \quad for d dt sin exp sum kernel delta .. \leq \ \braket
    √ ² ₁
""")
FORMS = str.split(r"""
    #+# #-# #*# #/# (#)^(#) (#)† [#,#] \{#,#\} <#> |#| \frac{#}{#} \sqrt{#} \dot{#} d/dt(#)
    exp(#) cos(#) log(#) step(#) delta(#) (#)! (#)(#) \sum_j(#) \sum_{j=#}^{#}(#)
    \int_0^tdt'(#) Re(#) max(#,#) transfer(#,#,#) kernel(#,#,#) noise(#) \mathcal{D}[#](#)
    a_{#} <0|#|0> (#+h.c.) [#>=#]
""")


def _filled(form, parts):
    pieces = form.split("#")
    return "".join(x + f" {y} " for x, y in zip(pieces[:-1], parts, strict=False)) + pieces[-1]


models = st.sampled_from([CAVITY, CHAIN, LAMBDA, MIRROR])
soup = st.lists(st.sampled_from([*ATOMS, *SIGNS, " "]), max_size=12).map("".join)
well_formed = st.recursive(
    st.sampled_from(ATOMS),
    lambda inner: st.builds(_filled, st.sampled_from(FORMS), st.tuples(inner, inner, inner)),
    max_leaves=9,
)
texts = st.one_of(st.text(max_size=20), soup, well_formed)


@settings(max_examples=500)
@given(texts, models)
def test_parse(text, model):
    with suppress(InputError):
        assert isinstance(parse(text, model), Operator)


@settings(max_examples=300)
@given(texts, texts, models)
def test_check(left, right, model):
    with suppress(InputError):
        verdict = check(model, f"{left} = {right}")
        assert (verdict.status == "false") <= (verdict.counterexample is not None)
        assert str(verdict).startswith(verdict.status)


KEYS = str.split(r"""
    bosons qubits atoms positive integer hamiltonian jumps feedback waveguides values
    initial assume definitions operator occupation over input points time kappa eta delay a
    g state coherent
""")
WORDS = ["a", "g", "2", "a† a", "b_{1..3}", "j = 1..2", "", "g >= 1", "t", "f(x)", "-1"]
toml = st.recursive(
    st.sampled_from(["1", "-1", "0", "0.5", "true", "inf", "1979-05-27", *map(repr, WORDS)]),
    lambda inner: (
        st.lists(inner, max_size=3).map(lambda x: f"[{', '.join(x)}]")
        | st.dictionaries(st.sampled_from(KEYS), inner, max_size=3).map(
            lambda x: "{" + ", ".join(f"{k} = {v}" for k, v in x.items()) + "}"
        )
    ),
    max_leaves=6,
)


@settings(max_examples=300)
@given(st.dictionaries(st.sampled_from(KEYS[:13]), toml, max_size=2))
def test_model_file(entries):
    entries = {"bosons": "['a']", "real": "['g']"} | entries
    with suppress(InputError):
        assert model_from_toml("\n".join(f"{k} = {v}" for k, v in entries.items())).modes
