"""Richardson extrapolation to a step of zero."""

from collections.abc import Sequence
from math import prod
from typing import Any

import numpy as np
from numpy.typing import NDArray


def extrapolate(
    steps: Sequence[float], values: Sequence[NDArray[Any]], power: int = 1
) -> NDArray[Any]:
    """Return the limit of ``values`` whose error is a series in ``step**power``.

    Its distance from the same call without the coarsest step estimates the error.

    >>> float(extrapolate([1.0, 0.5], [np.array(4.0), np.array(3.25)], power=2))
    3.0
    """
    nodes = [step**power for step in steps]
    weights = [
        prod(other / (other - node) for j, other in enumerate(nodes) if j != i)
        for i, node in enumerate(nodes)
    ]
    return np.tensordot(weights, np.asarray(values), 1)
