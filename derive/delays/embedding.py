"""Each stretch of a waveguide as a chain of oscillators joined by one-way bonds."""

from itertools import combinations, pairwise

import sympy as sp

from derive.algebra import Boson, Family, Operator, add_all, dag, sum_over
from derive.algebra.naming import free_index, unused_name
from derive.algebra.scalars import RateRoot, is_zero
from derive.errors import InputError
from derive.models.channels import Jump
from derive.models.model import Model
from derive.models.ring import bond_operators, matched_rate


def embed_waveguides(model: Model, sites: sp.Expr, match: str = "peak") -> Model:
    """The model with a chain of `sites` oscillators for each delay between adjacent points.

    A chain passes on the field that reaches it, through the kernel (gamma/(s + gamma))^sites.
    """
    if model.scattering is not None:
        raise InputError("A model with a scattering matrix cannot be embedded. Drop the matrix.")
    taken = [mode.stem for mode in model.modes]
    taken += [symbol.name.partition("_")[0] for symbol in model.parameters]
    index = free_index(model.free_symbols | sites.free_symbols)
    hamiltonian = [model.hamiltonian]
    jumps: list[Jump] = []

    def in_series(ports: list[Operator]) -> None:
        """Add the channel whose field meets these operators in turn, without delay."""
        hop = add_all(dag(later) * earlier for earlier, later in combinations(ports, 2)) / (
            2 * sp.I
        )
        hamiltonian.append(hop + dag(hop))
        jumps.append(Jump(add_all(ports)))

    for guide in model.waveguides:
        ports = [guide.points[0][0]]
        for (_, start), (operator, end) in pairwise(guide.points):
            if not is_zero(end - start):
                taken.append(unused_name("acdfruvw", taken))
                chain = Family(Boson, taken[-1], 1, sites)
                gamma = matched_rate(sites, end - start, match)
                in_series([*ports, -sp.I * RateRoot(gamma) * chain[1]])
                hop, jump = bond_operators(chain[index], chain[index + 1], gamma, 1)
                hamiltonian.append(sum_over(hop, (index, 1, sites - 1)))
                jumps.append(Jump(jump, over=(index, 1, sites - 1)))
                # Each oscillator turns the phase by -i, which the last port undoes.
                ports = [sp.I**sites * RateRoot(gamma) * chain[sites]]
            ports.append(operator)
        in_series(ports)
    loss = 1 if model.feedback and model.feedback.loss else 0
    return model.replace(
        hamiltonian=add_all(hamiltonian),
        jumps=[*jumps, *model.channels[: len(model.channels) - loss]],
        waveguides=(),
        assume=model.assume + (() if sites.is_Integer else (sites >= 2,)),
    )
