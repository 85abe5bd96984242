"""Cut the master equation into the pieces that one sweep along the line applies in turn."""

from collections import defaultdict
from dataclasses import dataclass, field
from functools import cached_property

from derive.algebra import TIME, Mode, Operator
from derive.algebra.modes import Terms
from derive.models import Model
from numeric.ring.mpdo.layout import Inflow, Sites

Support = tuple[int, ...]
"""(0,) is the hub, (0, j) its contact with site j, and (j, j + 1) a link of the line."""


@dataclass
class Piece:
    """The generator -i[H, .] + sum D[jumps] - sum D[moved], for dissipators moved elsewhere."""

    terms: Terms = field(default_factory=dict)
    jumps: list[Operator] = field(default_factory=list)
    moved: list[Operator] = field(default_factory=list)
    host_of: int = 0
    """The site of the line whose own dynamics this piece includes, or 0."""

    @cached_property
    def varies(self) -> bool:
        return any(TIME in x.free_symbols for x in (Operator(self.terms), *self.jumps))

    def joined(self, other: "Piece", host_of: int) -> "Piece":
        return Piece(self.terms | other.terms, self.jumps + other.jumps, self.moved, host_of)


def local_pieces(model: Model, sites: Sites, *, separate: bool) -> dict[Support, Piece]:
    """The terms on each site and each pair. `separate` leaves only cross terms on the pairs."""
    site_of: dict[Mode, int] = {mode: j for j, modes in enumerate(sites) for mode in modes}
    pieces: dict[Support, Piece] = defaultdict(Piece)
    for monomial, value in model.hamiltonian.terms.items():
        if monomial:
            pieces[tuple(sorted({site_of[mode] for mode, _ in monomial}))].terms[monomial] = value
    for jump in (jump for jump in model.lindblad_jumps if jump.modes):
        support = tuple(sorted({site_of[mode] for mode in jump.modes}))
        pieces[support].jumps.append(jump)
        for site in support if separate and len(support) == 2 else ():
            own = {m: c for m, c in jump.terms.items() if {site_of[x] for x, _ in m} == {site}}
            pieces[support].moved.append(Operator(own))
            pieces[site,].jumps.append(Operator(own))
    return dict(pieces)


def sweep_pieces(
    model: Model, sites: Sites, inflow: Inflow, *, balanced: bool
) -> dict[Support, Piece]:
    """The pieces in the order of a sweep to the right, each site joined to the pair that feeds it.

    In the `balanced` form that pair takes all of the site's damping. A steady flow is then a fixed
    point of every gate; with the damping shared, each site would add its own error to the gain.
    """
    local = local_pieces(model, sites, separate=balanced)
    ordered: dict[Support, Piece] = {}
    for j in range(1, len(sites)):
        pairs = [pair for pair in dict.fromkeys([(j - 1, j), (0, j)]) if pair in local] or [(0, j)]
        ordered |= {pair: local.get(pair, Piece()) for pair in pairs}
        feeds = [sum(inflow.get((x, sites[j][0]), 0.0) for x in sites[pair[0]]) for pair in pairs]
        host = pairs[feeds.index(max(feeds))]
        ordered[host] = ordered[host].joined(local.get((j,), Piece()), j)
    hub = local.get((0,), Piece())
    if balanced:
        return ordered | {(0,): hub}
    return ordered | {(0, 1): ordered.get((0, 1), Piece()).joined(hub, 1)}
