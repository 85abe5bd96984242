"""What all kinds of mode share: a name, a place in the normal order, and a product rule."""

import re
from dataclasses import dataclass, fields, replace
from functools import cached_property
from typing import Any, Self

import sympy as sp

from derive.errors import InputError

Local = tuple[int, int]
"""(p, q): the raising part p to the left of the lowering part q. (0, 0) is the identity."""

IDENTITY: Local = (0, 0)


@dataclass(frozen=True, eq=False)
class Mode:
    """One degree of freedom. A kind of mode is a subclass that supplies `multiply`."""

    stem: str
    index: int | sp.Expr | None = None
    dimension: int | None = None
    span: tuple[sp.Expr, sp.Expr] | None = None
    """The range of the family, kept while the index is symbolic."""
    side: int = 0
    """-1 or +1 for a field that must stay left or right of the system's operators."""

    def multiply(self, left: Local, right: Local) -> tuple[tuple[int, Local], ...]:
        """The normal-ordered product on this mode, as (weight, local operator) pairs."""
        raise NotImplementedError

    @property
    def name(self) -> str:
        if self.index is None:
            return self.stem
        label = str(self.index).replace(" ", "")
        return f"{self.stem}_{label}" if label.isalnum() else f"{self.stem}_{{{label}}}"

    @property
    def is_symbolic(self) -> bool:
        return not (self.index is None or isinstance(self.index, int))

    @cached_property
    def family(self) -> tuple[Any, ...]:
        """Modes of one family are the same mode exactly when their indices agree."""
        return (self.side, self.stem, self.dimension or 0, type(self).__name__, self._tag())

    @cached_property
    def key(self) -> tuple[Any, ...]:
        """Identifies the mode, and orders the factors of a monomial."""
        if self.index is None:
            position = (0, "", 0, "")
        elif isinstance(self.index, int):
            position = (1, "", self.index, "")
        else:
            offset, rest = self.index.as_coeff_Add()
            position = (2, sp.srepr(rest), int(offset), sp.srepr(self.span))
        return (self.side, self.stem, position, *self.family[2:])

    def _tag(self) -> str:
        """What else tells two modes of this kind apart."""
        return ""

    @property
    def free_symbols(self) -> set[sp.Symbol]:
        return set(sp.sympify(self.index).free_symbols) if self.is_symbolic else set()

    def mirrored(self) -> Self:
        """The mode that carries the adjoint."""
        return replace(self, side=-self.side) if self.side else self

    def substituted(self, changes: dict[sp.Expr, sp.Expr]) -> Self:
        if self.index is None or isinstance(self.index, int):
            return self
        index = self.index.xreplace(changes)
        span = self.span and (self.span[0].xreplace(changes), self.span[1].xreplace(changes))
        return self.at(index, span)

    def at(self, index: sp.Expr, span: tuple[sp.Expr, sp.Expr] | None) -> Self:
        """The member of this mode's family with the given index."""
        if index.is_Integer:
            return replace(self, index=int(index), span=None)
        return replace(self, index=index, span=span)

    @cached_property
    def _hash(self) -> int:
        return hash(self.key)

    def __hash__(self) -> int:
        return self._hash

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Mode) and self.key == other.key

    def __lt__(self, other: "Mode") -> bool:
        return self.key < other.key

    def __reduce__(self) -> tuple[Any, ...]:
        # The cached hash is valid in one process only.
        return type(self), tuple(getattr(self, field.name) for field in fields(self))

    def __repr__(self) -> str:
        return self.name


Factor = tuple[Mode, Local]
Monomial = tuple[Factor, ...]
"""Factors sorted by mode. Every raising part is understood to stand left of every lowering part."""

Terms = dict[Monomial, sp.Expr]


def adjoint(monomial: Monomial) -> Monomial:
    return tuple(sorted((mode.mirrored(), (q, p)) for mode, (p, q) in monomial))


def degree(monomial: Monomial) -> int:
    """The number of raising and lowering parts; |p><q| has one of each unless p or q is 0."""
    return sum(bool(p) + bool(q) if mode.dimension else p + q for mode, (p, q) in monomial)


def split_name(name: str) -> tuple[str, int | None]:
    """`a_3` and `a_{3}` are member 3 of the family `a`."""
    if not isinstance(name, str) or not name or name != name.strip():
        raise InputError(f"An operator's name must be text such as 'a' or 'a_1', but got {name!r}.")
    match = re.fullmatch(r"(.+)_(?:(0|[1-9][0-9]*)|\{(0|-?[1-9][0-9]*)\})", name)
    return (match[1], int(match[2] or match[3])) if match else (name, None)
