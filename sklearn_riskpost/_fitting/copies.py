"""Rows that are present several times, and so land on both sides of a split."""

from typing import Any

import numpy as np
from numpy.typing import NDArray
from scipy import sparse

from .._core.draws import generator
from .._exceptions import warn
from .._inputs.hashing import row_draws
from .._inputs.rows import take_rows

_MOST_CELLS, _LEAST_ROWS, _MOST_ROWS = 10**6, 5000, 50_000
_LEAST_SHARE, _LEAST_AGREEMENT = 0.05, 0.95


def warn_of_copies(X: Any, y: NDArray[Any]) -> None:
    """Tell copied rows from those that repeat by chance, as discrete features do.

    Among independent rows, the numbers N(k) of values that occur k times make k! N(k)
    about log-convex, whatever the distribution. Copies put a peak into it.
    """
    n_rows, shape = len(y), getattr(X, "shape", ())
    width = X.nnz / n_rows if sparse.issparse(X) else np.prod(shape[1:])
    n_read = int(np.clip(_MOST_CELLS / max(width, 1), _LEAST_ROWS, _MOST_ROWS))
    if n_read < n_rows:
        rows = np.sort(generator(0, "copies").choice(n_rows, n_read, replace=False))
        X, y = take_rows(X, rows), y[rows]
    try:
        draws = row_draws(X, 0)
    except (TypeError, ValueError):  # such rows cannot be compared
        return
    _, first, inverse, counts = np.unique(draws, True, True, True)
    repeated = counts[inverse] > 1
    if repeated.mean() < _LEAST_SHARE * len(y) / n_rows:
        return
    agrees = (y == y[first[inverse]]).reshape(len(y), -1).all(axis=1)
    N = np.append(np.bincount(counts), 0)
    k, noise = np.arange(2, len(N) - 1), 3 * np.sqrt(N)
    low, high = np.maximum(N - noise, 0), N + noise + 3
    peaks = k * low[k] ** 2 > (k + 1) * high[k - 1] * high[k + 1]
    if peaks.any() and agrees[repeated].mean() >= _LEAST_AGREEMENT:
        warn(
            "Many rows are exact copies of others, far more than chance explains. The "
            "model is then trained on rows that also calibrate, which voids the "
            "guarantee. Drop the copies, or pass fit(X, y, groups=...) with one id for "
            "each set of copies."
        )
