"""One time step as sweeps along the line, each of which says how long every piece acts."""

from collections.abc import Iterable, Mapping
from itertools import count, groupby
from math import log1p

from numeric.ring.mpdo.pieces import Support

Sweep = dict[Support, float]


def there_and_back(damping: Mapping[Support, float], step: float) -> list[Sweep]:
    """A symmetric step of second order, whose error does not grow with the chain's rate.

    `damping` is that of the site which each piece feeds. With these durations, a one-way chain's
    amplitudes make an implicit Euler half step on the way there and an explicit one on the way
    back. Together that is the Crank-Nicolson rule, which keeps the gain, the mean delay and the
    width of the kernel exact. It needs damping * step < 2.
    """

    def duration(rate: float, half: float) -> float:
        return log1p(rate * half) / rate if rate else half

    return [
        {support: duration(rate, step / 2) for support, rate in damping.items()},
        {support: -duration(rate, -step / 2) for support, rate in damping.items()},
    ]


def _layers(supports: Iterable[Support]) -> list[list[Support]]:
    """Pieces that share no site: even bonds, odd bonds, and for even n the closing bond."""
    layers: dict[int, list[Support]] = {}
    taken: set[tuple[int, int]] = set()
    for support in supports:
        layer = next(k for k in count() if all((k, site) not in taken for site in support))
        layers.setdefault(layer, []).append(support)
        taken |= {(layer, site) for site in support}
    return list(layers.values())


def fourth_order(supports: Iterable[Support], step: float) -> list[Sweep]:
    """The paper's splitting: three symmetric steps of lengths w, 1 - 2w and w."""
    layers, w = _layers(supports), 1 / (2 - 2 ** (1 / 3))
    symmetric = [*range(len(layers)), *reversed(range(len(layers)))]
    stages = [(layer, share * step / 2) for share in (w, 1 - 2 * w, w) for layer in symmetric]
    return [
        dict.fromkeys(layers[layer], sum(duration for _, duration in run))
        for layer, run in groupby(stages, key=lambda stage: stage[0])
    ]
