"""A master equation integrated on the density matrix itself, in resumable steps.

QuTiP is the project's reference, and its Liouvillian would hold the square of these few thousand
states times every term, so this solver has its own right-hand side.
"""

from collections.abc import Callable, Iterator, Sequence
from functools import partial
from typing import Any

import numpy as np
from scipy.integrate import RK45

from derive import Model, Operator
from derive.errors import InputError
from numeric.core.drives import inside, knots
from numeric.core.hilbert import Space
from numeric.runs import Snapshot
from numeric.runs.checkpoints import Arrays

Terms = list[tuple[Any, Callable | None]]


def _applied(terms: Terms, t: float, matrix: np.ndarray) -> np.ndarray:
    (constant, _), *varying = terms
    total = constant @ matrix
    for part, shape in varying:
        assert shape
        total += complex(shape(t)) * (part @ matrix)
    return np.asarray(total)


def _conjugate_product(f: Callable | None, g: Callable | None, t: float) -> complex:
    return complex(f(t) if f else 1).conjugate() * complex(g(t) if g else 1)


class MasterEquation:
    """d rho/dt = K rho + rho K† + sum J rho J†, with K = -iH - sum J†J/2."""

    def __init__(
        self, model: Model, space: Space, observables: Sequence[Operator], times: np.ndarray
    ) -> None:
        self.space, self.initial, self.times = space, model.initial, times
        self.knots = knots(model, times[-1])
        self._observables = [[(x.tocoo(), f) for x, f in space.terms(op)] for op in observables]
        drift: Terms = [(-1j * matrix, f) for matrix, f in space.terms(model.hamiltonian)]
        self._jumps = []
        for terms in map(space.terms, model.lindblad_jumps):
            drift += [
                (-x.conj().T @ y / 2, partial(_conjugate_product, f, g) if f or g else None)
                for x, f in terms
                for y, g in terms
            ]
            # A jump on the capped modes alone reaches only the few states below the cap.
            rows = np.unique(np.concatenate([matrix.nonzero()[0] for matrix, _ in terms]))
            self._jumps.append((np.ix_(rows, rows), [(matrix[rows], f) for matrix, f in terms]))
        constant: Any = sum(matrix for matrix, f in drift if f is None)
        self._drift: Terms = [(constant.tocsr(), None), *((x.tocsr(), f) for x, f in drift if f)]

    def slope(self, t: float, flat: np.ndarray) -> np.ndarray:
        rho = flat.reshape(self.space.dimension, -1)
        half = _applied(self._drift, t, rho)
        for block, terms in self._jumps:
            half[block] += _applied(terms, t, _applied(terms, t, rho).conj().T) / 2
        return np.asarray(half + half.conj().T).ravel()

    def measure(self, t: float, flat: np.ndarray) -> np.ndarray:
        rho = flat.reshape(self.space.dimension, -1)
        means = (
            sum((f(t) if f else 1) * (x.data @ rho[x.col, x.row]) for x, f in terms)
            for terms in self._observables
        )
        return np.array(list(means), dtype=complex)

    def steps(self, accuracy: float, saved: Arrays | None) -> Iterator[Snapshot]:
        """The steps of a run, as a `Job` wants them. Its `rows` hold the means at `times`."""
        if saved is None:
            rho, t, step = self.space.state(self.initial).ravel(), 0.0, np.inf
            rows = [self.measure(0.0, rho)] if self.times[0] == 0 else []
        else:
            rho, (t, step), rows = saved["rho"], saved["clock"], list(saved["rows"])

        def arrays() -> Arrays:
            state = rho if t < self.times[-1] else rho[:0]
            return {"rho": state, "clock": np.array([t, step]), "rows": np.array(rows)}

        yield t / (self.times[-1] or 1), arrays
        for k in range(np.searchsorted(self.knots, t, "right"), len(self.knots)):
            start, end = self.knots[k - 1 : k + 1]
            integrator = RK45(
                lambda u, y, a=start, b=end: self.slope(inside(u, a, b), y),
                t,
                rho,
                end,
                first_step=min(step, (end - start) / 8, end - t),
                max_step=(end - start) / 8,
                rtol=max(accuracy, 1e-13),
                # The norm is a mean over all entries, and nearly all of them are tiny.
                atol=accuracy / self.space.dimension,
            )
            while integrator.status == "running":
                if integrator.step():
                    raise InputError(f"The solution diverges at t = {t:g}. Shorten the run.")
                rho, t, step = integrator.y, integrator.t, integrator.h_abs
                if len(due := self.times[len(rows) : np.searchsorted(self.times, t, "right")]):
                    between = integrator.dense_output()
                    rows += [self.measure(u, between(u)) for u in due]
                yield t / self.times[-1], arrays
