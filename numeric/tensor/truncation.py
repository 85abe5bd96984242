"""Low-rank factors of a matrix: the one decomposition that a gate costs."""

from dataclasses import dataclass

import numpy as np
import scipy.linalg

from numeric.tensor.basis import Array

# Eigenvalues of a Gram matrix below this share of their sum are rounding noise.
GRAM_RESOLUTION = 1e-15


@dataclass(frozen=True)
class Truncation:
    """How much of a bond to keep.

    ``cutoff`` is the share of the summed squared singular values that one
    decomposition may discard, and ``max_bond`` overrides it.
    """

    cutoff: float = GRAM_RESOLUTION
    max_bond: int | None = None

    def rank(self, weights: Array) -> tuple[int, float]:
        """Return how many of the falling ``weights`` stay, and the share dropped."""
        tails = np.cumsum(weights[::-1])[::-1]
        if not tails[0] > 0:
            return 1, 0.0
        rank = max(1, int(np.count_nonzero(tails > self.cutoff * tails[0])))
        rank = min(rank, self.max_bond or rank)
        return rank, float(tails[rank] / tails[0]) if rank < len(tails) else 0.0


def _by_gram(matrix: Array) -> tuple[Array, Array]:
    weights, vectors = np.linalg.eigh(matrix @ matrix.conj().T)
    rank = min(matrix.shape)
    return vectors[:, ::-1][:, :rank], np.maximum(weights[::-1][:rank], 0.0)


def _by_svd(matrix: Array) -> tuple[Array, Array]:
    vectors, values, _ = np.linalg.svd(matrix, full_matrices=False)
    return vectors, values**2


def _by_slow_svd(matrix: Array) -> tuple[Array, Array]:
    vectors, values, _ = scipy.linalg.svd(
        matrix, full_matrices=False, lapack_driver="gesvd", check_finite=False
    )
    return vectors, values**2


def factorise(matrix: Array, truncation: Truncation) -> tuple[Array, Array, float]:
    """Return an isometry ``U``, the factor ``U† matrix`` and the share discarded.

    The Gram matrix gives ``U`` several times faster than an SVD, and is used when the
    cutoff is within its resolution. A routine that fails to converge hands over to
    the next, ending with LAPACK's slow but sure QR iteration.
    """
    if not np.isfinite(matrix.sum()):
        raise FloatingPointError("The matrix product holds values that are not finite.")
    rows, columns = matrix.shape
    routines = [_by_svd, _by_slow_svd, _by_gram]
    if truncation.cutoff >= GRAM_RESOLUTION and rows <= 2 * columns:
        routines = [_by_gram, _by_svd, _by_slow_svd]
    for routine in routines:
        try:
            vectors, weights = routine(matrix)
        except np.linalg.LinAlgError:
            continue
        rank, discarded = truncation.rank(weights)
        isometry = np.ascontiguousarray(vectors[:, :rank])
        return isometry, isometry.conj().T @ matrix, discarded
    raise np.linalg.LinAlgError("No LAPACK routine could decompose a bond.")
