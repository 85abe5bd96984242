"""Classical steady states that a rising Fock cutoff would not find.

A bistable cavity seems to converge on its dim branch long before the cutoff reaches the bright one,
so raising the cutoff proves nothing there. Mean-field theory says where to look.
"""

from collections.abc import Callable
from functools import lru_cache

import numpy as np

from derive import Model
from derive.algebra.kinds.fields import without_delay
from derive.algebra.modes import Factor
from derive.equations.linearity import nonlinearity
from derive.equations.moments import mean_drift
from derive.equations.motion import mode_operators
from numeric.core.drives import knots, time_shapes
from numeric.core.excitations import exciting_term
from numeric.core.functions import time_function

_MOST_UNKNOWNS = 30
_STARTING_AMPLITUDES = np.repeat(np.geomspace(0.3, 3000, 9), 5)


def _mean_field(
    model: Model, unknowns: list[Factor], t: float
) -> Callable[[np.ndarray], np.ndarray]:
    """The drift with every product factorised, on real and imaginary parts. Delays drop out."""
    place = {factor: k for k, factor in enumerate(unknowns)}
    rows, weights, powers = [], [], []
    operators = [x for mode in model.modes for x in mode_operators(mode)]
    for row, operator in enumerate(operators):
        for monomial, coefficient in mean_drift(model.langevin(operator)).terms.items():
            power = np.zeros((2, len(unknowns)), dtype=int)
            for field, (p, q) in monomial:
                mode = without_delay(field)
                if mode.dimension:
                    power[int(p > q), place[mode, (min(p, q), max(p, q))]] += 1
                else:
                    power[:, place[mode, (0, 1)]] += (q, p)
            rows.append(row)
            weights.append(complex(time_function(coefficient)(t)))
            powers.append(power.ravel())
    gather = np.equal.outer(range(len(unknowns)), rows) * np.array(weights)
    exponents = np.array(powers)
    populations = np.array([p == q for _, (p, q) in unknowns])
    rate = abs(gather).max()

    def slope(parts: np.ndarray) -> np.ndarray:
        z = parts.view(complex)
        real = np.where(populations, z.real, z)
        found = gather @ (np.concatenate([real, real.conj()]) ** exponents).prod(axis=1) / rate
        return np.asarray(found - 1j * populations * z.imag).view(float)

    return slope


def _stable_states(slope: Callable, bosons: np.ndarray) -> list[float]:
    """The number of bosons in each isolated, stable fixed point that some start leads to."""
    from scipy.optimize import approx_fprime, root

    rng, found = np.random.default_rng(0), []
    for amplitude in _STARTING_AMPLITUDES:
        phases = np.exp(2j * np.pi * rng.random(len(bosons)))
        start = np.where(bosons, amplitude * phases, 0.3 * rng.random(len(bosons)))
        with np.errstate(all="ignore"):
            solution = root(slope, start.view(float))
        z = solution.x.view(complex)
        if solution.success and abs(z[~bosons]).max(initial=0) <= 1:
            rates = np.linalg.eigvals(approx_fprime(solution.x, slope, 1e-8 * max(abs(z).max(), 1)))
            blur = 1e-6 * abs(rates).max()
            if rates.real.max() < blur < abs(rates).min():
                found.append(float(np.sum(abs(z[bosons]) ** 2)))
    return found


def _strongest_moment(model: Model, until: float) -> float:
    mesh = knots(model, until)
    times = np.union1d(mesh[1:-1], (mesh[:-1] + mesh[1:]) / 2)
    strength = sum((abs(time_function(shape)(times)) for shape in time_shapes(model)), 0 * times)
    return float(times[np.argmax(strength)]) if len(times) else 0.0


@lru_cache(maxsize=8)
def bright_branch(model: Model, until: float = 0.0) -> int:
    """The cap that holds the brightest of several stable classical states; 0 if there is one.

    The model has its values put in. A drive that varies is taken where it is strongest.
    """
    unknowns = [min(x.terms)[0] for mode in model.modes for x in mode_operators(mode)]
    bosons = np.array([mode.dimension is None for mode, _ in unknowns])
    if not bosons.any() or len(unknowns) > _MOST_UNKNOWNS:
        return 0
    if not nonlinearity(model) or exciting_term(model) is None:
        return 0
    t = _strongest_moment(model, until) if time_shapes(model) else np.finfo(float).max
    numbers = _stable_states(_mean_field(model, unknowns, t), bosons)
    if not numbers or max(numbers) - min(numbers) < 1:
        return 0
    return int(np.ceil(max(numbers) + 3 * np.sqrt(max(numbers))))
