"""Models, and answers that share no code with the delay solvers."""

import warnings

import mpmath
import numpy as np
import sympy as sp

from derive import Boson, Feedback, Model, Qubit, dag
from numeric.markov.export import import_qutip

a, s, t = Boson("a"), Qubit("s"), sp.Symbol("t", real=True)
KAPPA, ETA, DELAY, DETUNING, DRIVE = 1.2, 0.7 + 0.6j, 0.8, 0.7, 1.1 + 0.6j
# Between grid points, and just either side of the delay.
TIMES = np.array([0, 0.31, DELAY - 1e-7, DELAY, DELAY + 1e-7, 1.234, 2 * DELAY, 2.27])


def mirror(mode, hamiltonian=0, jumps=(), *, kappa=KAPPA, eta=ETA, delay=DELAY, state=1):
    feedback = Feedback(mode, kappa, eta, delay)
    return Model(hamiltonian, jumps, feedback=feedback, initial={mode: state})


def driven(mode, drive=DRIVE, detuning=DETUNING):
    return detuning * dag(mode) * mode + drive * dag(mode) + dag(drive * dag(mode))


def echoes(times, kappa=KAPPA, eta=ETA, delay=DELAY, detuning=DETUNING):
    """The amplitude sum_m (eta u)^m exp(-(kappa + i detuning) u)/m!, with u = t - m delay >= 0."""

    def amplitude(time):
        waits = [time - m * mpmath.mpf(delay) for m in range(min(int(time / delay), 150) + 1)]
        return sum(
            (eta * u) ** m / mpmath.factorial(m) * mpmath.exp(-mpmath.mpc(kappa, detuning) * u)
            for m, u in enumerate(waits)
        )

    with mpmath.workdps(60):
        return np.array([complex(amplitude(time)) for time in times])


def memory_cascade(hamiltonian, lowering, jumps=(), kappa=KAPPA, eta=ETA):
    """QuTiP's legacy solver for the mirror, from NumPy matrices."""
    qutip = import_qutip()
    with warnings.catch_warnings(action="ignore"):  # The legacy package warns on import.
        from qutip.legacy.nonmarkov.memorycascade import MemoryCascade

    c = qutip.Qobj(lowering)
    losses = [np.sqrt(kappa - abs(eta) ** 2 / kappa) * c, *map(qutip.Qobj, jumps)]
    couplings = np.sqrt(kappa) * c, -np.conj(eta) / np.sqrt(kappa) * c
    options = {"atol": 1e-13, "rtol": 1e-12, "nsteps": 10**6}
    return MemoryCascade(qutip.Qobj(hamiltonian), *couplings, c_ops_markov=losses, options=options)


LOWERING = np.array([[0, 1], [0, 0.0]])
NUMBER = np.diag([0, 1.0])
DRIVEN = DETUNING * NUMBER + DRIVE * LOWERING.T + np.conj(DRIVE) * LOWERING


def assert_within_estimate(result, expected, slack=0.0):
    """The result met its tolerance, and each error estimate bounds the true error."""
    assert result.converged, result
    for (name, values), wanted in zip(result.values.items(), expected, strict=True):
        assert np.abs(values - wanted).max() <= result.errors[name] + slack, name
