"""The equations of all modes of a model; for a symbolic size, boundary sites and bulk apart."""

from collections.abc import Iterator, Mapping, Sequence
from typing import TYPE_CHECKING, Any

import sympy as sp

from derive.algebra import Mode, Operator, dag, from_mode
from derive.algebra.conditions import Iverson, as_conditions, contradictory, implies, inequality
from derive.algebra.sums import Bound
from derive.equations.averages import expect
from derive.equations.labels import around
from derive.equations.langevin import LangevinEquation
from derive.equations.noise import OTHER_TIME, strengths
from derive.equations.steps import Derivation, Displayed, Equation
from derive.errors import InputError
from derive.models.ring import free_index

if TYPE_CHECKING:
    from derive.models.model import Model


def mode_operators(mode: Mode) -> list[Operator]:
    """A boson's a, or the transitions |p><q|, p <= q, which with their adjoints span the rest."""
    if mode.dimension is None:
        return [from_mode(mode)]
    return [from_mode(mode, p, q) for q in range(1, mode.dimension) for p in range(q + 1)]


class EquationsOfMotion(Displayed, Sequence[LangevinEquation]):
    """One `LangevinEquation` for each mode, or for each case of a family.

    `valid_for` lists the relations under which the cases do not overlap.
    """

    def __init__(self, model: "Model") -> None:
        self.model = model
        families = {mode.family: mode for mode in model.modes if mode.span}
        index = free_index(model.free_symbols)
        ends = {key: _boundary_sizes(model, mode, index) for key, mode in families.items()}
        needed = [
            mode.span[1] - mode.span[0] + 1 - sum(ends[key])
            for key, mode in families.items()
            if mode.span
        ]
        known = as_conditions(model.assume)
        self.valid_for = (*model.assume, *(inequality(x) for x in needed if not implies(known, x)))
        sized = model if self.valid_for == model.assume else model.replace(assume=self.valid_for)
        self._equations = [
            LangevinEquation(sized, operator)
            for mode in model.modes
            if not belongs_to(mode, families.get(mode.family))
            for operator in mode_operators(mode)
        ]
        for key, mode in families.items():
            self._equations += _cases(sized, mode, index, *ends[key])

    def __len__(self) -> int:
        return len(self._equations)

    def __getitem__(self, position: Any) -> Any:
        return self._equations[position]

    def at(self, sizes: Mapping[sp.Symbol, int]) -> list[Equation]:
        """The equation of every site, with integers put in for the sizes."""
        if any(relation.subs(sizes) is sp.false for relation in self.valid_for):
            return list(EquationsOfMotion(self.model.subs(sizes)))
        equations = []
        for case in self:
            sites: list[dict] = [{}]
            if case.condition:
                index, first, last = (x.subs(sizes) for x in case.condition)
                if not (first.is_Integer and last.is_Integer):
                    raise InputError(f"The range {first} to {last} needs integers for its sizes.")
                sites = [{index: k} for k in range(first, last + 1)]
            for site in sites:
                changes = {**sizes, **site}
                equations.append(Equation(case.lhs.subs(changes), case.rhs.subs(changes), True))
        return equations

    @property
    def steps(self) -> Derivation:
        derivation = Derivation("Heisenberg-Langevin equations")
        for equation in self:
            for step in equation.steps:
                derivation.add(f"{equation.lhs}: {step.reason}", step.equations)
        return derivation

    @property
    def correlations(self) -> list[Equation]:
        """Each non-zero <ξ_X(t) ξ_Y†(t')>, where ξ_X is the noise in the equation of X.

        Of two that are each other's adjoints only one is listed.
        """
        found = []
        inputs = [{mode.index for mode in case.noise.modes if mode.side} for case in self]
        for k, case in enumerate(self):
            for m, other in enumerate(self[: k + 1]):
                if self.model.is_indexed or inputs[k] & inputs[m]:
                    found += _correlations(case, other)
        return found


def equations_of_motion(model: "Model") -> EquationsOfMotion:
    """The Langevin equations of all modes, with `.steps`, `.correlations` and `.at({n: 3})`.

    >>> from derive import ring
    >>> n, gamma = sp.Symbol("n", integer=True), sp.Symbol("gamma", positive=True)
    >>> [case.lhs for case in equations_of_motion(ring(n, gamma))]
    [a_0, a_1, a_j]
    """
    return EquationsOfMotion(model)


def belongs_to(mode: Mode, member: Mode | None) -> bool:
    if member is None or member.span is None or mode.index is None:
        return False
    return not contradictory([mode.index - member.span[0], member.span[1] - mode.index])


def _boundary_sizes(model: "Model", mode: Mode, index: sp.Symbol) -> tuple[int, int]:
    """How many sites at the lower and at the upper end differ from the bulk."""
    assert mode.span
    first, last = mode.span
    lower = upper = 0
    for operator in mode_operators(mode.at(index, mode.span)):
        coefficients = LangevinEquation(model, operator).rhs.terms.values()
        for guard in {x for c in coefficients for x in c.atoms(Iverson, sp.KroneckerDelta)}:
            is_delta = isinstance(guard, sp.KroneckerDelta)
            condition = guard.args[0] - guard.args[1] if is_delta else guard.args[0]
            sign = condition.coeff(index)
            if abs(sign) != 1 or condition.has(Bound):
                continue
            site = index - sign * condition
            if (site - first).is_Integer:
                lower = max(lower, int(site - first) + int(is_delta or sign == -1))
            elif (last - site).is_Integer:
                upper = max(upper, int(last - site) + int(is_delta or sign == 1))
    return lower, upper


def _cases(
    model: "Model", mode: Mode, index: sp.Symbol, lower: int, upper: int
) -> Iterator[LangevinEquation]:
    assert mode.span
    first, last = mode.span
    sites = [first + k for k in range(lower)] + [index] + [last - k for k in reversed(range(upper))]
    for site in sites:
        condition = (index, first + lower, last - upper) if site == index else None
        for operator in mode_operators(mode.at(site, mode.span)):
            yield LangevinEquation(model, operator, condition)


def _correlations(case: LangevinEquation, other: LangevinEquation) -> Iterator[Equation]:
    known, lhs, noise = [], other.lhs, other.noise
    if case.condition and other.condition:
        rename = {other.condition[0]: free_index(case.model.free_symbols | {case.condition[0]})}
        lhs, noise = lhs.subs(rename), noise.subs(rename)
        index = rename[other.condition[0]]
        known = [index >= other.condition[1], index <= other.condition[2]]
    lags = strengths(case.model, case.noise, dag(noise)).items()
    value = sp.Add(
        *(
            expect(case.resolved(strength if known else other.resolved(strength)).assuming(*known))
            * sp.DiracDelta(sp.Symbol("t", real=True) - OTHER_TIME - lag)
            for lag, strength in lags
        )
    )
    if value != 0:
        label = around(
            "<ξ[#](t) ξ[#]†(t')>",
            r"\langle \xi_{#}(t)\, \xi_{#}^\dagger(t') \rangle",
            case.lhs,
            lhs,
        )
        yield Equation(label, value, condition=case.condition or other.condition)
