"""Risk-averse calibration (Kiyani et al. 2025) on arrays, with one beta."""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from .losses import Codes, Floats, finite
from .rounding import first_least, near_least, pick, risk_reduction


class Offers(NamedTuple):
    """Every pair of an action and one of its utility levels, with the set it makes."""

    actions: Codes
    levels: Floats
    sets: NDArray[np.bool_]  # pairs by labels

    @classmethod
    def of(cls, losses: Floats) -> "Offers":
        # The paper adds the greatest loss to this utility, which changes no choice.
        utility = -finite(losses)
        pairs = [
            (a, v) for a in np.lexsort(losses.T[::-1]) for v in np.unique(utility[a])
        ]
        actions, levels = map(np.array, zip(*pairs, strict=True))
        sets = utility[actions] >= levels[:, None]
        # Ties go to the higher level, whose action is max-min, and then the larger set.
        order = np.lexsort((-sets.sum(axis=1), -levels))
        return cls(actions[order], levels[order], sets[order])

    def _misses(self, proba: Floats) -> Floats:
        # The chance outside each set, since 1 - P(set) would lose a confident model's.
        return ~self.sets[:, : len(proba)] @ proba

    def choose(self, proba: Floats, beta: float, tolerance: float) -> Codes:
        """Return the pair that maximises ``level + beta * P(set)`` for each row."""
        if math.isinf(beta):
            best = np.where(self.sets.all(axis=1), self.levels, -np.inf).argmax()
            return np.full(proba.shape[1], best)
        misses = self._misses(proba)
        tied = near_least(beta * misses - self.levels[:, None], tolerance)
        return first_least(np.where(tied, misses, np.inf), tolerance)

    def coverage_steps(
        self, proba: Floats, labels: Codes, tolerance: float
    ) -> tuple[Floats, NDArray[np.intp]]:
        """Return each beta at which a row's label enters (+1) or leaves (-1) its set."""
        misses, current = self._misses(proba), self.choose(proba, 0.0, tolerance)
        reached = np.zeros(len(labels))
        betas, steps = [reached], [self.sets[current, labels].astype(np.intp)]
        # Walk along each row's upper envelope of lines; every step lowers the level.
        while len(labels):
            gain = risk_reduction(pick(misses, current), misses, tolerance)
            price = self.levels[current] - self.levels[:, None]
            overtakes = np.full_like(gain, np.inf)
            np.divide(price, gain, out=overtakes, where=(gain > 0) & (price > 0))
            following = overtakes.argmin(axis=0)
            reached = np.maximum(reached, pick(overtakes, following))
            moves = np.isfinite(reached)
            step = (
                self.sets[following, labels].astype(np.intp) - self.sets[current, labels]
            )
            betas.append(reached[moves])
            steps.append(step[moves])
            misses, labels = misses[:, moves], labels[moves]
            current, reached = following[moves], reached[moves]
        return np.concatenate(betas), np.concatenate(steps)


def least_beta(
    betas: Floats, steps: NDArray[np.intp], needed: int, tolerance: float
) -> float:
    """Return the least beta that covers ``needed`` rows, or infinity if none does."""
    order = np.argsort(betas)
    betas, covered = betas[order], steps[order].cumsum()
    # Just past each step, so that the rows on it fall the same way in any batch. The
    # sets are not nested, so coverage may fall again: no bisection.
    trials = betas * (1 + 100 * tolerance)
    enough = covered[np.searchsorted(betas, trials, side="right") - 1] >= needed
    return float(trials[enough.argmax()]) if enough.any() else math.inf
