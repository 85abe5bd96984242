"""Models as QuTiP objects, built from H and the jumps alone and never from derived equations."""

import warnings
from collections.abc import Mapping
from functools import cached_property
from typing import Any

import numpy as np

from derive import Model
from derive.errors import InputError
from numeric.core import memory
from numeric.core.drives import inside
from numeric.core.hilbert import Space
from numeric.core.problem import numbers_for, sized


def import_qutip() -> Any:
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "matplotlib not found")
        import qutip

    return qutip


class QutipModel:
    """`hamiltonian`, `c_ops` and `initial` for `qutip.mesolve`; `operator(X)` gives any other."""

    def __init__(self, model: Model, space: Space, values: Mapping[Any, Any] | None = None) -> None:
        self._model, self._values, self.space = model, dict(values or {}), space
        self._bound = model.subs(self._values) if self._values else model
        self._dims = [
            list(space.sizes) if space.cap is None and space.sizes else [space.dimension]
        ] * 2
        self.window = (-np.inf, np.inf)
        """Coefficients are read just inside this interval, at whose ends they may jump."""
        self.hamiltonian = self.operator(self._bound.hamiltonian)
        self.c_ops = [self.operator(jump) for jump in self._bound.lindblad_jumps]

    @cached_property
    def initial(self) -> Any:
        return import_qutip().Qobj(self.space.state(self._bound.initial), dims=self._dims)

    def operator(self, operator: Any) -> Any:
        """A `Qobj`, or a `QobjEvo` if it depends on time."""
        qutip = import_qutip()
        operator = self._model.operator(operator)
        terms = self.space.terms(operator.subs(self._values) if self._values else operator)
        constant, *varying = ([qutip.Qobj(matrix, dims=self._dims), f] for matrix, f in terms)
        if not varying:
            return constant[0]
        return qutip.QobjEvo([constant[0], *([part, self._windowed(f)] for part, f in varying)])

    def _windowed(self, function: Any) -> Any:
        def coefficient(t: float) -> complex:
            return complex(function(inside(t, *self.window) if np.isfinite(self.window[1]) else t))

        return coefficient


def to_qutip(
    model: Model,
    *,
    levels: int | None = None,
    cap: int | None = None,
    values: Mapping[Any, Any] | None = None,
) -> QutipModel:
    """The model with `levels` levels for each boson, or at most `cap` bosons in all.

    The tensor factors are in the order of `model.modes`, and level 1 of a qubit is excited.

    >>> from derive import Boson
    >>> to_qutip(Model(jumps=[Boson("a")]), levels=3).c_ops[0] == import_qutip().destroy(3)
    True
    """
    model, overrides = sized(model, values)
    if model.has_delays:
        raise InputError("A model with a delay has no master equation. Export embed(model, sites).")
    for name, value, least in (("levels", levels, 2), ("cap", cap, 1)):
        if value is not None and not (isinstance(value, int | np.integer) and value >= least):
            raise InputError(f"{name} must be an integer >= {least}, but got {value!r}.")
    space = Space(model.modes, levels, cap)
    size = 40 * space.dimension * (len(model.hamiltonian.terms) + 2 * len(model.channels) + 1)
    memory.require(size, "The Hilbert space", "Keep fewer levels, or pass cap.")
    return QutipModel(model, space, numbers_for(model, overrides))
