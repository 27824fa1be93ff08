"""The monitors' bets against the claim that a mean of terms is within a limit.

A term is at least 0, and the limit is above 0. A row's *excess* is its term less the
limit, times a weight of at most 1. The monitor starts with a wealth of 1, and stakes a
little of it at each call. While the mean excess is at most 0, the wealth is a
non-negative supermartingale. By Ville's inequality, it then ever reaches ``1 / delta``
with a chance of at most delta.
"""

import numpy as np

from .typing import Array, Floats

# The rises that are bet on. Saved monitors hold one number for each.
_ODDS_RATIOS = np.array([[1.1], [1.25], [1.5], [2.0], [3.0], [6.0]])


def no_wealth() -> Floats:
    """Return the logarithm of each bet's wealth, before anything is staked."""
    return np.full(len(_ODDS_RATIOS), -np.inf)


def place_bets(
    log_wealth: Floats, n_seen: int, excess: Floats, limit: float, delta: float
) -> tuple[Floats, bool]:
    """Return the wealth after one call's rows, and whether it has reached 1 / delta.

    The stake comes before all the rows, and the reading after them. Between the two lies
    a product, so the order of the rows cannot matter.
    """
    log_returns = _log_returns(excess, limit).sum(axis=1, keepdims=True)
    edges = np.array([n_seen, n_seen + len(excess)])
    path, reached = _play(log_wealth, log_returns, limit * edges, delta)
    return path[:, 0], bool(reached[0])


def find_crossing(
    log_wealth: Floats, n_seen: int, excess: Floats, limit: float, delta: float
) -> int:
    """Count the rows that an alarm would have taken, had they come one in each call.

    This only describes an alarm. It must not raise one: sorted rows can cross early.
    """
    edges = n_seen + np.arange(len(excess) + 1)
    _, reached = _play(log_wealth, _log_returns(excess, limit), limit * edges, delta)
    return int(reached.argmax()) + 1 if reached.any() else len(excess)


def _log_returns(excess: Floats, limit: float) -> Floats:
    # For terms of 0 and 1 at a weight of 1, a return is the likelihood ratio of its rise.
    return np.log1p((_ODDS_RATIOS - 1) / (1 + limit * (_ODDS_RATIOS - 1)) * excess)


def _play(
    log_wealth: Floats, log_returns: Floats, allowed: Array, delta: float
) -> tuple[Floats, Array]:
    """Return the bets' wealth after each round, and whether it has reached 1 / delta.

    ``allowed`` is the limit times the rows seen, before the first round and after each.
    """
    # What is left for later stakes falls so slowly that a late start costs little.
    unstaked = 1 / (1 + np.log1p(allowed))
    stakes = (
        np.log1p(np.diff(allowed) / (1 + allowed[:-1])) * unstaked[:-1] * unstaked[1:]
    )

    # Each round multiplies the earlier wealth plus its stake by its return. Logarithms
    # solve that recursion for all rounds at once.
    growth = log_returns.cumsum(axis=1)
    entries = np.log(stakes / len(_ODDS_RATIOS)) - (growth - log_returns)
    entries[:, 0] = np.logaddexp(entries[:, 0], log_wealth)
    path = growth + np.logaddexp.accumulate(entries, axis=1)
    return path, np.logaddexp.reduce(path) >= np.log(1 / delta - unstaked[1:])
