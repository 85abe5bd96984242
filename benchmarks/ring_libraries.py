"""One truncated split of a bond, by our core, TeNPy and quimb. Needs physics-tenpy and quimb.

The shape is that of the ring: two sites of 4 coordinates, and a qubit riding on the second.
"""

import time

import numpy as np
import quimb.tensor as qtn
from tenpy.linalg import np_conserved as npc
from tenpy.linalg.truncation import svd_theta
from threadpoolctl import threadpool_limits

from numeric.tensor import MatrixProduct, Truncation

REPEATS = 100


def splitters(bond):
    rng, rows = np.random.default_rng(0), 4 * bond
    mixing = np.linalg.qr(rng.normal(size=(rows, rows)))[0] * np.logspace(0, -7, rows)
    pair = (mixing @ rng.normal(size=(rows, 4 * rows))).reshape(bond, 4, 16, bond)
    pair /= np.linalg.norm(pair)
    state = MatrixProduct([pair, pair])
    legs = npc.Array.from_ndarray_trivial(pair, labels=["vL", "p0", "p1", "vR"])
    tensor = qtn.Tensor(pair, "abcd")

    def tenpy():
        theta = legs.combine_legs([["vL", "p0"], ["p1", "vR"]], qconj=[1, -1])
        left, _, right, _, _ = svd_theta(theta, {"chi_max": bond, "trunc_cut": 1e-7})
        return left.split_legs(), right.split_legs()

    def quimb(method):
        return lambda: tensor.split(("a", "b"), method=method, max_bond=bond, absorb="right")

    return {
        "ours": lambda: state.split(0, pair, Truncation(1e-14, bond)),
        "TeNPy": tenpy,
        "quimb, SVD": quimb("svd"),
        "quimb, Gram": quimb("svd:eig"),
    }


def milliseconds(split):
    split()  # quimb compiles on its first call.
    start = time.process_time()
    for _ in range(REPEATS):
        split()
    return 1e3 * (time.process_time() - start) / REPEATS


if __name__ == "__main__":
    with threadpool_limits(1):
        for bond in (16, 32, 64):
            found = {name: milliseconds(split) for name, split in splitters(bond).items()}
            print(f"bond {bond}:", ", ".join(f"{name} {x:.2f} ms" for name, x in found.items()))
