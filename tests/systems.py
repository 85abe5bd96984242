"""Solvable systems that every solver without a delay is tested on, each with its closed form."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import sympy as sp

from derive import Atom, Boson, Coherent, Jump, Model, Operator, Qubit, bond, dag

t = sp.Symbol("t", real=True)
a, b, s = Boson("a"), Boson("b"), Qubit("s")


@dataclass
class System:
    model: Model
    observable: Operator
    exact: Callable[[np.ndarray], np.ndarray]
    methods: tuple[str, ...]


def driven_cavity():
    """da/dt = -z a - iF, solved as any first-order linear equation."""
    force, z, alpha = 0.3 - 0.2j, 0.35 + 1.3j, 0.2 + 0.4j
    drive = force * dag(a)
    model = Model(
        1.3 * dag(a) * a + drive + dag(drive), [sp.sqrt(0.7) * a], initial={a: Coherent(alpha)}
    )
    return System(
        model,
        a,
        lambda t: alpha * np.exp(-z * t) - 1j * force / z * (1 - np.exp(-z * t)),
        ("linear", "moments", "qutip"),
    )


def squeezed_bath():
    """d<aa>/dt = -(kappa + 2i omega) <aa> + kappa M: Gardiner and Zoller, Quantum Noise, ch. 10."""
    m, z = 0.1 + 0.15j, 0.8 + 0.6j
    model = Model(
        0.3 * dag(a) * a, [Jump(sp.sqrt(sp.Rational(4, 5)) * a, occupation=0.2, squeezing=m)]
    )
    return System(
        model, a * a, lambda t: 0.8 * m / z * (1 - np.exp(-z * t)), ("linear", "moments", "qutip")
    )


def one_way_pair():
    """db/dt = -g|chi|^2/2 b - i g chi* a with a = exp(-g t/2), integrated by hand."""
    g, chi = 1.4, 0.5 - 0.3j
    rate = g * abs(chi) ** 2 / 2

    def exact(t):
        first = np.exp(-g * t / 2)
        return first * -1j * g * np.conj(chi) * (first - np.exp(-rate * t)) / (rate - g / 2)

    return System(
        bond(a, b, g, chi).replace(initial={a: 1}),
        dag(a) * b,
        exact,
        ("linear", "single", "moments", "qutip"),
    )


def jaynes_cummings():
    """Detuned vacuum Rabi oscillations; equal decay rates only add the factor exp(-kappa t)."""
    g, delta, kappa = 0.6 + 0.5j, 0.7, 0.25
    hop, rabi = g * dag(a) * s, np.sqrt(4 * abs(g) ** 2 + delta**2)
    model = Model(delta * dag(s) * s + hop + dag(hop), [a / 2, s / 2], initial={s: 1})
    return System(
        model,
        dag(a) * a,
        lambda t: np.exp(-kappa * t) * (2 * abs(g) / rabi * np.sin(rabi * t / 2)) ** 2,
        ("single", "qutip"),
    )


def kerr_cavity():
    """The damped Kerr oscillator of Milburn and Holmes, Phys. Rev. Lett. 56, 2237 (1986)."""
    u, kappa, alpha = 0.9, 0.25, 0.8 + 0.5j
    z = kappa + 1j * u
    model = Model(u / 2 * dag(a) ** 2 * a**2, [a / 2], initial={a: Coherent(alpha)})
    return System(
        model,
        a,
        lambda t: (
            alpha * np.exp(-kappa * t / 2 - abs(alpha) ** 2 * 1j * u / z * (1 - np.exp(-z * t)))
        ),
        ("qutip",),
    )


def cascade_atom():
    """Two decays in a row, by the rate equations' Bateman solution."""
    q = Atom("q", 3)
    model = Model(
        0.4 * q.transition(2, 2), [2 * q.transition(1, 2), q.transition(0, 1) / 2], initial={q: 2}
    )
    return System(
        model,
        q.transition(1, 1),
        lambda t: 4 / 3.75 * (np.exp(-t / 4) - np.exp(-4 * t)),
        ("moments", "qutip"),
    )


def late_pulse():
    """A pulse of area 1.2 in sigma_x, 1e-4 wide, turns the qubit by that angle."""
    pulse = (
        sp.Rational(12, 10)
        * 10**4
        / sp.sqrt(sp.pi)
        * sp.exp(-(((t - sp.Rational(237, 100)) * 10**4) ** 2))
    )
    return System(
        Model(pulse * s.x),
        dag(s) * s,
        lambda t: np.sin(1.2) ** 2 * (t > 2.37),
        ("moments", "qutip"),
    )


def switched_drive():
    """The driven cavity, with its drive on from t = 1.234 only."""
    model = Model(sp.Heaviside(t - 1.234) * 0.4 * (a + dag(a)), [a])
    return System(
        model,
        a,
        lambda t: -0.8j * (1 - np.exp(-np.maximum(t - 1.234, 0) / 2)),
        ("linear", "moments", "qutip"),
    )


SYSTEMS = {
    make.__name__: make
    for make in (
        driven_cavity,
        squeezed_bath,
        one_way_pair,
        jaynes_cummings,
        kerr_cavity,
        cascade_atom,
        late_pulse,
        switched_drive,
    )
}
