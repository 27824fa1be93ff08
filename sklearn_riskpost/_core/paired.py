"""An exact test that one policy's risk exceeds another's by less than epsilon.

On the same n rows, ``lost`` counts those where only the first is a violation and ``won``
those where only the second is. docs/guarantees.md has the proof.
"""

import functools
import math
from typing import Any

import numpy as np
from scipy.special import bdtr, bdtrc

# Finer grids of the null hypothesis and of `won` would gain little power.
_MOST_CELLS, _CELLS_PER_DEVIATION, _N_BLOCKS, _N_HALVINGS = 1000, 25, 64, 12


def most_lost(won: Any, n: int, epsilon: float, delta: float) -> Any:
    """Return the most lost rows that pass beside ``won`` won ones; -1 if none does."""
    if not n * epsilon:
        return np.full(np.shape(won), -1)
    return _boundary(won, n, epsilon, _critical_value(n, epsilon, delta))


def _boundary(won: Any, n: int, epsilon: float, z: float) -> Any:
    # Wherever this is not negative it rises with `won`, as the proof needs.
    lost = won + n * epsilon - z * np.sqrt(2 * won + n * epsilon)
    return np.maximum(np.floor(lost), -1).astype(np.int64)


@functools.lru_cache(maxsize=256)
def _critical_value(n: int, epsilon: float, delta: float) -> float:
    """Return a z at which no null distribution passes with a chance above delta."""
    # Under the null, a row is won with some chance q, and lost with q + epsilon or more.
    # Each cell of q is stood in for by its corner that passes most easily.
    n_cells = min(_MOST_CELLS, math.ceil(_CELLS_PER_DEVIATION * math.sqrt(n)))
    q = np.maximum(np.linspace(math.sqrt(epsilon), 1, n_cells + 1) ** 2 - epsilon, 0) / 2
    q[0], q[-1] = 0, (1 - epsilon) / 2
    p_lost, p_won = q[:-1, None] + epsilon, q[1:, None]
    p_lost_of_rest = np.minimum(p_lost / (1 - p_won), 1)

    # Likewise each block of values of `won`, by its greatest.
    reach = (3 + math.sqrt(-2 * math.log(delta))) * np.sqrt(n * p_won * (1 - p_won))
    step = np.maximum(1, 2 * reach / _N_BLOCKS)
    won = np.maximum(n * p_won - reach, 0) + step * np.arange(_N_BLOCKS)
    won = np.minimum(won, n).astype(np.int64)
    above = bdtrc(won, n, p_won)
    masses = -np.diff(above, axis=1, prepend=1.0)

    def too_large(z: float, cells: Any) -> Any:
        rest, lost = n - won[cells], _boundary(won[cells], n, epsilon, z)
        passes = bdtr(np.clip(lost, 0, rest), rest, p_lost_of_rest[cells]) * (lost >= 0)
        return cells[(masses[cells] * passes).sum(axis=1) + above[cells, -1] > delta]

    low, high, cells = 0.0, 1 + math.sqrt(-2 * math.log(delta)), np.arange(n_cells)
    while len(failing := too_large(high, cells)):
        low, high, cells = high, 2 * high, failing
    for _ in range(_N_HALVINGS):
        middle = (low + high) / 2
        if len(failing := too_large(middle, cells)):
            low, cells = middle, failing  # a cell within delta stays so as z rises
        else:
            high = middle
    return high
