"""Seeded draws of the library's own."""

import numpy as np

# Without it, seed 0 would repeat the very numbers that simulated rows are often made of.
_SALT = 0x5EED_D4A3


def generator(seed: int, purpose: str) -> np.random.Generator:
    """Return a stream that is independent of those for other purposes."""
    return np.random.default_rng([seed, _SALT, *purpose.encode()])
