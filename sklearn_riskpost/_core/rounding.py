"""Comparisons that the last bits of a probability cannot sway.

A model's output for a row differs slightly from one batch to another, and a row's
action must not. Matrices here are laid out options by rows, because NumPy reduces a
short first axis far faster than a short last one.
"""

from functools import lru_cache
from typing import NamedTuple

import numpy as np

from .typing import Array, Codes, Flags, FloatOrArray, Floats

# Relative differences below these are rounding error.
DOUBLE_TOLERANCE = 1e-12
SINGLE_TOLERANCE = 1e-6

# With fewer rows than this, the number of NumPy calls matters more than their speed.
_FEW_ROWS = 256
_MAX_MARGIN = 1e-3
_TINY = np.finfo(np.float64).tiny
# Most batches have the same size. Callers share the result, and must not change it.
_row_numbers = lru_cache(maxsize=2)(np.arange)


def first_true(mask: Flags) -> Codes:
    """Return the first true position in each column; each column must have one."""
    n_options, n_rows = mask.shape
    if n_rows < _FEW_ROWS:
        return mask.argmax(axis=0)
    if n_options == 2:
        return (~mask[0]).astype(np.intp)
    # argmax transposes and loops over the rows; this stays in vector instructions.
    countdown = np.arange(n_options, 0, -1, dtype=np.min_scalar_type(n_options))
    return (n_options - (mask.view(np.uint8) * countdown[:, None]).max(axis=0)).astype(
        np.intp
    )


def near_greatest(values: Floats, tolerance: float) -> Flags:
    """Flag the entries that tie for the greatest of their non-negative column."""
    if values.shape[1] == 1 and len(values) < _FEW_ROWS:  # Python is faster here.
        return values >= max(values.ravel().tolist()) * (1 - tolerance)
    return values >= values.max(axis=0) * (1 - tolerance)


def near_least(values: Floats, tolerance: float) -> Flags:
    """Flag the entries that tie for the least of their column."""
    least = values.min(axis=0)
    return values <= least + tolerance * np.abs(least)


def first_least(values: Floats, tolerance: float) -> Codes:
    """Return the first position that ties for the least of each column."""
    return first_true(near_least(values, tolerance))


def pick(values: Array, options: Codes) -> Array:
    """Return ``values[options[i], i]`` for each column ``i``."""
    n_rows = len(options)
    if n_rows == 1:
        return values.take(options)
    positions = options * n_rows
    positions += _row_numbers(n_rows)
    return values.take(positions)


def select(mask: Flags, chosen: Codes, other: Codes) -> Codes:
    """Return ``np.where(mask, chosen, other)`` for codes, by faster arithmetic."""
    if len(mask) < _FEW_ROWS:
        return np.where(mask, chosen, other)
    codes = chosen - other
    codes *= mask
    codes += other
    return codes


def risk_reduction(before: Floats, after: Floats, tolerance: float) -> Floats:
    """Return ``before - after``, or 0 where that is negative or rounding error."""
    reduction = before - after
    reduction *= reduction > tolerance * np.abs(before)
    return np.abs(reduction, out=reduction)  # This turns -0.0 into 0.0.


class Margin(NamedTuple):
    """Gives the least score that counts as reaching a threshold.

    The threshold is an observed score, so with discrete features many rows sit on it.
    The margin takes them all in. It follows the noise of a probability t, which is about
    sqrt(t (1 - t)), but stays a small share of t, so that tiny scores keep their order.
    """

    tolerance: float = 0.0
    priced: bool = False  # If so, the size of a score depends on the unit of cost.

    def __call__(self, threshold: FloatOrArray) -> FloatOrArray:
        if not (noise := 10 * self.tolerance):
            return threshold
        size, floor = 1e-4 if self.priced else threshold, (noise / _MAX_MARGIN) ** 2
        # Python's max is far faster than NumPy's on a single number.
        at_least: FloatOrArray = max if isinstance(size, float) else np.maximum
        share = noise * at_least(1 / at_least(size, floor) - 1, 0.0025) ** 0.5
        return threshold * (1 - share)

    def count_on(self, threshold: float, scores: Floats) -> int:
        """Count the scores that equal the threshold, up to rounding error."""
        return int(
            np.count_nonzero(np.abs(scores - threshold) <= threshold - self(threshold))
        )


def tie_bits(tolerance: float) -> int:
    """Return how many of a score's last bits give way to the draw that splits ties."""
    return 40 if tolerance >= SINGLE_TOLERANCE else 24


def break_ties(scores: Floats, draws: Floats, tolerance: float) -> Floats:
    """Round the scores, and replace their last bits with ``draws`` from [0, 1).

    The result orders rows by score and then by draw, and is again one fixed number for
    each row, so every guarantee about a threshold holds for it.
    """
    free_bits = np.uint64(tie_bits(tolerance))
    cell = 2.0 ** int(free_bits)
    # Zeros become normal numbers: some native libraries flush subnormal ones to zero.
    bits = np.maximum(scores, _TINY).view(np.uint64)
    rounded = (bits + np.uint64(cell / 2)) >> free_bits << free_bits
    return (rounded + (draws * cell).astype(np.uint64)).view(np.float64)
