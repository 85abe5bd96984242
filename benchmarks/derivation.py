"""Symbolic work and the linear solver, each beside a peer in one run.

    pip install ".[benchmarks]"
    python benchmarks/derivation.py

Each case runs in a fresh process, so no cache survives from one to the next. Times are the least
CPU seconds of a few runs on one thread, without imports. Every peer's answer is checked too.
"""

import resource
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import numpy as np
import sympy as sp
from threadpoolctl import threadpool_limits

from derive import Boson, Feedback, Model, dag, embed, integrate_out, ring

gamma, kappa, tau = sp.symbols("gamma kappa tau", positive=True)
TIMES = np.linspace(0, 10, 201)


def our_drifts(n):
    def job():
        model, sites = ring(n, gamma), [Boson(f"a_{j}") for j in range(n + 1)]
        return [model.langevin(a).drift for a in sites][2].coefficient(sites[1])

    return job


def ring_terms(sites, adjoint):
    pairs = list(zip(sites, [*sites[1:], sites[0]], strict=True))
    hamiltonian = sum(gamma / 2 * (adjoint(b) * a + adjoint(a) * b) for a, b in pairs)
    return hamiltonian, [a - sp.I * b for a, b in pairs]


def sympy_drifts(n):
    from sympy.physics.quantum import Commutator, Dagger
    from sympy.physics.quantum.boson import BosonOp

    def bracket(x, y):
        return (
            Commutator(x, y).expand(commutator=True).expand(commutator=True).doit(independent=True)
        )

    def job():
        sites = [BosonOp(f"a_{j}") for j in range(n + 1)]
        hamiltonian, jumps = ring_terms(sites, Dagger)
        drifts = [
            sp.expand(
                sp.I * bracket(sp.expand(hamiltonian), a)
                + sum(
                    gamma / 2 * (Dagger(j) * bracket(a, j) - bracket(a, Dagger(j)) * j)
                    for j in jumps
                )
            )
            for a in sites
        ]
        return drifts[2].coeff(sites[1])

    return job


def pybolano_drifts(n):
    import pybolano

    pybolano.mp_config["enable"] = False

    def job():
        pairs = dict(pybolano.ops(j) for j in range(n + 1))
        hamiltonian, jumps = ring_terms(list(pairs), pairs.get)
        drifts = [
            pybolano.LME_expval_evo(hamiltonian, [[gamma, j] for j in jumps], a).rhs for a in pairs
        ]
        weights = (
            term.as_independent(*term.atoms(sp.Symbol) - {gamma})[0] for term in drifts[2].args
        )
        return next(weight for weight in weights if weight.has(sp.I))

    return job


def our_power(exponent):
    a = Boson("a")
    a + dag(a)
    return lambda: ((a + dag(a)) ** exponent).scalar


def openfermion_power(exponent):
    from openfermion import BosonOperator, normal_ordered

    def job():
        x, product = BosonOperator("0") + BosonOperator("0^"), BosonOperator("")
        for _ in range(exponent):
            product = normal_ordered(product * x)
        return round(product.terms[()])

    return job


def mirror():
    a = Boson("a_0")
    return Model(feedback=Feedback(a, 1, 1, 1), initial={a: 1}), dag(a) * a


def our_decay(n):
    from numeric import solve

    solve(Model(jumps=[Boson("b")]), Boson("b"), [0, 1], initial={"b": [1, 1]})  # Lazy imports.
    return lambda: round(solve(*mirror(), TIMES, sites=n)[0][20], 6)


def mesolve_decay(n, integrator):
    """Only `mesolve` itself is timed, at a tolerance that gives six digits."""
    import qutip

    from numeric import to_qutip

    model, number = mirror()
    exported = to_qutip(embed(model, n), cap=1)
    options = {"method": integrator, "atol": 1e-9, "rtol": 1e-7}
    settings = {"e_ops": exported.operator(number), "options": options}

    def job():
        # Summing the Liouvillian first is several times faster than passing the jumps.
        generator = qutip.liouvillian(exported.hamiltonian, exported.c_ops)
        return round(
            qutip.mesolve(generator, exported.initial, TIMES, **settings).expect[0][20].real, 6
        )

    return job


def symbolic_ring(_):
    feedback = Feedback(Boson("a_0"), kappa, sp.Symbol("eta"), tau)
    return lambda: integrate_out(Model(feedback=feedback))["limit"]


def measured(prepare, size):
    sp.sqrt(kappa) * sp.conjugate(sp.I * kappa) + tau  # sympy imports parts of itself on first use.
    job = prepare(size)
    with threadpool_limits(1):
        started = time.process_time()
        answer = job()
        seconds = time.process_time() - started
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    return seconds, peak / (1e6 if sys.platform == "darwin" else 1e3), answer


def best(prepare, size, repeats=3):
    with ProcessPoolExecutor(1, get_context("spawn"), max_tasks_per_child=1) as pool:
        return min(
            pool.map(measured, [prepare] * repeats, [size] * repeats), key=lambda run: run[0]
        )


def compare(title, ours, size, peers):
    seconds, _, answer = best(ours, size)
    print(f"{title}: {seconds:.3g} s")
    for name, peer in peers.items():
        theirs, _, their_answer = best(peer, size, 2)
        assert their_answer == answer, (name, their_answer, answer)
        print(f"  {name}: {theirs:.3g} s, {theirs / seconds:.3g} times ours")


def main():
    compare(
        "all drifts of the 24-site ring",
        our_drifts,
        23,
        {"sympy": sympy_drifts, "pyBoLaNO": pybolano_drifts},
    )
    small, large = (best(our_drifts, n)[0] for n in (403, 4003))
    print(
        f"all drifts, n = 403 and 4003: {small:.3g} s and {large:.3g} s, ratio {large / small:.3g}"
    )
    compare("(a + a†)^16", our_power, 16, {"OpenFermion": openfermion_power})
    compare(
        "single photon, n = 83, with derivation",
        our_decay,
        83,
        {f"mesolve, {x}": partial(mesolve_decay, integrator=x) for x in ("adams", "tsit5")},
    )
    seconds, megabytes, _ = best(our_decay, 4003, 1)
    print(f"single photon, n = 4003: {seconds:.3g} s, {megabytes:.0f} MB")
    print(f"the whole derivation for symbolic n: {best(symbolic_ring, None)[0]:.3g} s")


if __name__ == "__main__":
    main()
