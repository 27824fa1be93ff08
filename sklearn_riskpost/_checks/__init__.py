"""Guesses at a user's mistakes.

Each check takes plain data and returns a message or `None`, and its caller warns. A check
only advises: it reads a bounded number of rows, and never changes or stops a fit.
"""

from collections.abc import Callable
from functools import lru_cache, wraps
from typing import ParamSpec, TypeVar

import numpy as np

from .._core.typing import Codes, Floats, Indices
from .._core.validation import generator

Arguments = ParamSpec("Arguments")
Result = TypeVar("Result")

MAX_ROWS = 4096
# Up to this many codes, a pass for each is faster than NumPy's bincount.
_FEW_CODES = 6


def advisory(check: Callable[Arguments, Result]) -> Callable[Arguments, Result | None]:
    """Make a check return `None` if it fails."""

    @wraps(check)
    def guarded(*args: Arguments.args, **kwargs: Arguments.kwargs) -> Result | None:
        try:
            # Unlike the warning filters, this setting belongs to one thread.
            with np.errstate(all="ignore"):
                return check(*args, **kwargs)
        except BaseException as error:
            # A panic in polars is an ordinary failure, but does not inherit Exception.
            if isinstance(error, Exception) or type(error).__name__ == "PanicException":
                return None
            raise

    return guarded


@lru_cache(maxsize=16)
def sample_rows(n_rows: int, size: int = MAX_ROWS, purpose: str = "check") -> Indices:
    """Return a fixed random sample, since the first rows of sorted data are untypical.

    Callers share the result, and must not change it.
    """
    if n_rows <= size:
        return np.arange(n_rows)
    return np.sort(generator(0, purpose).choice(n_rows, size, replace=False))


def count_codes(codes: Codes, weights: Floats | None, n_codes: int) -> Floats:
    """Count the rows of each code below ``n_codes``. The code -1 is left out."""
    if weights is None and n_codes <= _FEW_CODES:
        return np.array([np.count_nonzero(codes == k) for k in range(n_codes)], float)
    return np.bincount(codes + 1, weights, n_codes + 1)[1 : n_codes + 1].astype(float)
