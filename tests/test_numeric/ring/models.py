"""Models for the ring solvers, and the comparison that all their tests make."""

import numpy as np
import sympy as sp

from derive import Feedback, Model, Qubit, dag

s = Qubit("s")
t = sp.Symbol("t", real=True)
EXCITED = dag(s) * s


def paper_qubit():
    return Model(sp.pi * (s + dag(s)), feedback=Feedback(s, 1, 1, 1), initial={s: 1})


def generic_qubit(drive=0.9 + 0.4j, detuning=0.7, eta=0.5 - 0.6j, delay=0.8, unit=1):
    """Detuned and dephased, with a complex eta below kappa. `unit` multiplies every rate."""
    return Model(
        unit * (drive * dag(s) + dag(drive * dag(s)) + detuning * EXCITED),
        [sp.sqrt(sp.Rational(1, 5) * unit) * EXCITED],
        feedback=Feedback(s, 1.3 * unit, eta * unit, delay / unit),
        initial={s: [0.6, 0.8j]},
    )


def assert_bounded(result, reference):
    """The result meets its tolerance, and its estimates cover the distance from the reference."""
    assert result.converged
    assert reference.error < result.tol / 5
    for name, values in result.values.items():
        distance = np.abs(values - reference[name]).max()
        assert distance <= result.errors[name] + reference.errors[name]
