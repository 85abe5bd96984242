"""Names for new symbols that must not clash with the user's."""

from collections.abc import Iterable, Sequence
from itertools import chain, count

import sympy as sp


def unused_name(preferred: Sequence[str], taken: Iterable[str]) -> str:
    """The first of the preferred names or letters that is not taken."""
    used = set(taken)
    names = chain(preferred, (f"{preferred[0]}{k}" for k in count(1)))
    return next(name for name in names if name not in used)


def free_index(taken: Iterable[sp.Symbol | str]) -> sp.Symbol:
    return sp.Symbol(unused_name("jklm", map(str, taken)), integer=True)
