"""Text and LaTeX for operators, equations, derivations and models."""

from typing import Any

import sympy as sp

from derive.algebra import Delayed, Operator
from derive.algebra.modes import Factor


def _factor(factor: Factor) -> str:
    mode, (p, q) = factor
    delay = getattr(mode, "delay", 0)
    time = f"(t - {delay})" if delay != 0 else ""
    if (mode.dimension or 2) > 2:
        return f"{mode.name}[{p},{q}]{time}"
    parts = [(mode.name + "†" + time, p), (mode.name + time, q)]
    return " ".join(name + (f"^{k}" if k > 1 else "") for name, k in parts if k)


def to_text(value: Any) -> str:
    """Readable plain text."""
    from derive.equations import Derivation, Equation, Step
    from derive.models import Model

    if isinstance(value, Operator):
        terms = []
        for term in value.listing():
            factors = [_factor(factor) for factor in term.factors]
            delays = {mode.delay for mode, _ in term.factors if isinstance(mode, Delayed)}
            word = " ".join([f"Θ(t - {delay})" for delay in delays] + factors)
            sums = "".join(f"Σ[{j}={a}..{b}] " for j, a, b in term.sums)
            terms.append(f"{sums}({term.coefficient}) {word}".strip())
        return " + ".join(terms) or "0"
    if isinstance(value, Equation):
        lhs = f"d/dt {to_text(value.lhs)}" if value.derivative else to_text(value.lhs)
        where = "   for {1} <= {0} <= {2}".format(*value.condition) if value.condition else ""
        return f"{lhs} {value.relation} {to_text(value.rhs)}{where}"
    if isinstance(value, Step):
        return "\n    ".join([value.reason, *map(to_text, value.equations)])
    if isinstance(value, Derivation):
        return "\n".join([value.title, *map(to_text, value.steps)])
    if isinstance(value, Model):
        return "\n".join([f"H = {value.hamiltonian}", *(f"J = {x}" for x in value.jumps)])
    return str(value) if isinstance(value, sp.Basic | int) else "\n".join(map(to_text, value))


def to_latex(value: Any) -> str:
    """LaTeX."""
    return str(sp.latex(value)) if isinstance(value, sp.Basic) else to_text(value)
