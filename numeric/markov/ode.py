"""Sparse linear equations dx/dt = A x whose entries are formulas, lambdified once."""

from collections.abc import Callable, Iterable, Iterator, Mapping
from dataclasses import dataclass
from functools import cached_property, lru_cache
from itertools import pairwise
from typing import Any

import mpmath
import numpy as np
import sympy as sp
from scipy import sparse

from derive.algebra import TIME
from derive.algebra.operator import substitute
from derive.algebra.scalars import RateRoot, exact
from derive.errors import InputError
from numeric.core.drives import inside, knots_of
from numeric.core.functions import lambdified, number, time_function, to_mpmath

Values = Mapping[sp.Symbol, sp.Expr]

_LARGEST_DENSE = 400
MOST_STEPS = 2e7


@dataclass(eq=False)
class SymbolicMatrix:
    """A sparse matrix whose k-th entry, at (rows[k], columns[k]), is formulas[which[k]]."""

    shape: tuple[int, int]
    rows: np.ndarray
    columns: np.ndarray
    which: np.ndarray
    formulas: list[sp.Expr]

    @classmethod
    def of(
        cls, shape: tuple[int, int], entries: Iterable[tuple[int, int, sp.Expr]]
    ) -> "SymbolicMatrix":
        formulas: dict[sp.Expr, int] = {}
        table = [(i, j, formulas.setdefault(value, len(formulas))) for i, j, value in entries]
        rows, columns, which = np.array(table, dtype=int).reshape(-1, 3).T
        return cls(shape, rows, columns, which, list(formulas))

    @cached_property
    def varying(self) -> list[int]:
        return [k for k, formula in enumerate(self.formulas) if formula.has(TIME)]

    @cached_property
    def _constant_part(self) -> tuple[list[sp.Symbol], Callable[..., list], set[sp.Expr]]:
        formulas = [sp.S.Zero if x.has(TIME) else x for x in self.formulas]
        symbols = sorted(set().union(*(x.free_symbols for x in formulas)), key=str)
        roots = set().union(*(x.atoms(RateRoot) for x in formulas))
        return symbols, lambdified(formulas, symbols, "mpmath"), roots

    def precise_entries(self, values: Values) -> np.ndarray:
        """The formulas that do not depend on time, at mpmath's working precision."""
        symbols, function, roots = self._constant_part
        for root in roots:
            root.xreplace(values)  # Refuses a negative rate.
        try:
            found = function(*(to_mpmath(values[x]) for x in symbols))
        except ZeroDivisionError:
            raise InputError("These values make a coefficient divide by zero.") from None
        return np.array([mpmath.mpmathify(x) for x in found], dtype=object)

    def entries(self, values: Values) -> np.ndarray:
        if not self.varying and all(formula.is_number for formula in self.formulas):
            return np.array([number(formula) for formula in self.formulas], dtype=complex)
        with mpmath.workdps(40):
            return self.precise_entries(values).astype(complex)

    def filled(self, entries: np.ndarray) -> Any:
        matrix = sparse.csr_matrix((entries[self.which], (self.rows, self.columns)), self.shape)
        matrix.eliminate_zeros()
        return matrix

    def at(self, values: Values) -> Any:
        if self.varying:
            raise InputError(
                f"The coefficient {self.formulas[self.varying[0]]} depends on t. "
                "Move to a rotating frame."
            )
        return self.filled(self.entries(values))


def reachable(pattern: Any, starts: np.ndarray) -> np.ndarray:
    """The components of x that can become non-zero if those in `starts` are."""
    from scipy.sparse.csgraph import dijkstra

    if not len(starts):
        return starts
    distances = dijkstra(abs(pattern).T, indices=starts, min_only=True, unweighted=True)
    return np.flatnonzero(np.isfinite(distances))


def propagate(
    matrix: SymbolicMatrix,
    values: Values,
    start: np.ndarray,
    times: np.ndarray,
    wanted: list[int],
    accuracy: float,
) -> np.ndarray:
    """The `wanted` rows of x at each time, for each column of `start`.

    A constant matrix is exponentiated. `accuracy` is the relative tolerance for one that varies.
    A `start` of mpmath numbers is followed at mpmath's working precision.
    """
    pattern = matrix.filled(np.ones(len(matrix.formulas)))
    live = np.intersect1d(
        reachable(pattern, np.flatnonzero((start != 0).any(axis=1))),
        reachable(pattern.T, np.array(wanted, dtype=int)),
    )
    result = np.zeros((len(times), len(wanted), start.shape[1]), dtype=start.dtype)
    used = np.flatnonzero((start[live] != 0).any(axis=0))
    if not len(used):
        return result
    start = start[np.ix_(live, used)]
    position = np.full(matrix.shape[0], -1)
    position[live] = range(len(live))
    kept = (position[matrix.rows] >= 0) & (position[matrix.columns] >= 0)
    part = SymbolicMatrix(
        (len(live),) * 2,
        position[matrix.rows[kept]],
        position[matrix.columns[kept]],
        matrix.which[kept],
        matrix.formulas,
    )
    if start.dtype == object:
        states = _taylor(part, matrix.precise_entries(values), start, times)
    elif matrix.varying:
        states = _driven(part, matrix.entries(values), values, start, times, accuracy)
    else:
        states = _exponentiated(part.filled(matrix.entries(values)), start, times)
    present = position[wanted] >= 0
    with np.errstate(over="ignore", invalid="ignore"):
        for k, state in enumerate(states):
            result[k][np.ix_(present, used)] = state[position[wanted][present]]
    return result


def _exponentiated(generator: Any, state: np.ndarray, times: np.ndarray) -> Iterator[np.ndarray]:
    # Never diagonalise: an open chain's matrix is a single Jordan block.
    from scipy.linalg import expm
    from scipy.sparse.linalg import expm_multiply, norm

    size, work = generator.shape[0], norm(generator, 1) * times[-1]
    dense = size <= _LARGEST_DENSE or (size <= 3000 and size**3 < 200 * work * generator.nnz)
    if not dense:
        require_few_steps(work)
    propagator = lru_cache(maxsize=4)(lambda step: expm(generator.toarray() * step))
    now = step = 0.0
    for t in times:
        # The steps of an even grid differ in their last bits; one propagator serves them all.
        if abs(now + step - t) > 4 * np.spacing(t):
            step = t - now
        if step:
            state = propagator(step) @ state if dense else expm_multiply(generator * step, state)
        now = t
        yield state


def require_few_steps(phase: float) -> None:
    if phase > MOST_STEPS:
        raise InputError(too_fast(phase))


def too_fast(phase: float) -> str:
    return (
        f"The fastest rate times the run's length is {phase:.1e}, too many steps to take. "
        "Move to a rotating frame, eliminate the fast mode, or shorten the run."
    )


def _driven(
    matrix: SymbolicMatrix,
    entries: np.ndarray,
    values: Values,
    start: np.ndarray,
    times: np.ndarray,
    accuracy: float,
) -> Iterator[np.ndarray]:
    shapes = {k: substitute(matrix.formulas[k], dict(values)) for k in matrix.varying}
    parts = [
        (matrix.filled(1.0 * (np.arange(len(entries)) == k)), time_function(x))
        for k, x in shapes.items()
    ]
    constant = matrix.filled(entries)
    require_few_steps(100 * abs(constant).sum(axis=0).max() * times[-1])

    def slope(t: float, flat: np.ndarray) -> np.ndarray:
        state = flat.reshape(start.shape)
        return sum((f(t) * (part @ state) for part, f in parts), constant @ state).ravel()

    for flat in integrate(
        slope, start.ravel(), times, knots_of(shapes.values(), times[-1]), accuracy
    ):
        yield flat.reshape(start.shape)


def integrate(
    slope: Callable, state: np.ndarray, times: np.ndarray, knots: np.ndarray, accuracy: float
) -> Iterator[np.ndarray]:
    """The solution of dx/dt = slope(t, x) at `times`, restarting at each knot."""
    from scipy.integrate import solve_ivp

    if times[0] == 0:
        yield state
    for start, end in pairwise(knots):
        outputs = times[(times > start) & (times <= end)]
        # In units of the interval, so that the unit of time does not matter.
        solution = solve_ivp(
            lambda u, x, a=start, b=end: (b - a) * slope(inside(a + u * (b - a), a, b), x),
            (0, 1),
            state,
            "DOP853",
            np.union1d((outputs - start) / (end - start), [1.0]),
            rtol=accuracy,
            atol=accuracy / 100,
        )
        if not solution.success:
            raise InputError(
                f"The solution diverges between t = {start:g} and {end:g}. Shorten the run."
            )
        yield from solution.y.T[: len(outputs)]
        state = solution.y[:, -1]


def _taylor(
    matrix: SymbolicMatrix, entries: np.ndarray, state: np.ndarray, times: np.ndarray
) -> Iterator[np.ndarray]:
    if matrix.varying:
        raise InputError("digits needs coefficients that do not depend on t. Leave it out.")
    data = entries[matrix.which][:, None]
    norm = abs(matrix.filled(entries.astype(complex))).sum(axis=0).max()
    require_few_steps(1e3 * norm * times[-1])
    for start, end in pairwise(to_mpmath(exact(t)) for t in (0, *times)):
        count = int(norm * (end - start) / 4) + 1
        for _ in range(count):
            term, order = state, 0
            while order < 8 or abs(term).max() > mpmath.eps * abs(state).max():
                order += 1
                product = np.zeros_like(state)
                np.add.at(product, matrix.rows, data * term[matrix.columns])
                term = product * ((end - start) / count / order)
                state = state + term
        yield state
