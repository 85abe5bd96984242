from math import comb

import numpy as np
import pytest
import qutip

from derive import Boson, Qubit, dag
from numeric.core.hilbert import Space

a, b, s = Boson("a"), Boson("b"), Qubit("s")


def test_matrices_are_kronecker_products():
    x, y = qutip.destroy(4), qutip.destroy(2)
    found = Space([a.mode, s.mode], 4).matrix(2j * dag(a) ** 2 * a * s + dag(s) * s)
    expected = 2j * qutip.tensor(x.dag() ** 2 * x, y) + qutip.tensor(qutip.qeye(4), y.dag() * y)
    np.testing.assert_allclose(found.toarray(), expected.full())


def test_a_cap_keeps_matrix_elements_exact():
    # As a product of capped matrices, a b† would lose the states at the cap.
    capped, whole = Space([a.mode, b.mode], None, cap=2), Space([a.mode, b.mode], 5)
    kept = np.flatnonzero(whole.basis.sum(axis=1) <= 2)
    expected = (whole.matrix(a) @ whole.matrix(dag(b))).toarray()[np.ix_(kept, kept)]
    np.testing.assert_allclose(capped.matrix(a * dag(b)).toarray(), expected)


@pytest.mark.parametrize(("modes", "cap"), [(8, 3), (84, 2)])
def test_the_dimension_counts_the_states(modes, cap):
    space = Space([Boson(f"a_{k}").mode for k in range(modes)], None, cap)
    assert space.dimension == len(space.basis) == comb(modes + cap, cap)
