"""Literal, slow versions of the method, written without the package."""

import itertools
import math
from fractions import Fraction

import numpy as np
from scipy.stats import binom


def count(scores, baseline, fallback, threshold):
    return sum(
        int(f if s >= threshold else b)
        for s, b, f in zip(scores, baseline, fallback, strict=True)
    )


def grid(scores):
    return sorted({0.0, math.inf, *map(float, scores)})


def algorithm_1(scores, baseline, fallback, epsilon):
    """Return the threshold, and whether any candidate passed."""
    n = len(scores)
    passing = [
        t
        for t in grid(scores)
        if (count(scores, baseline, fallback, t) + 1) / (n + 1) <= epsilon
    ]
    return (max(passing), True) if passing else (0.0, False)


def binomial_cdf(k, n, p):
    p, k, n = Fraction(p), int(k), int(n)
    return sum(math.comb(n, i) * p**i * (1 - p) ** (n - i) for i in range(k + 1))


def first_crossing(scores, baseline, fallback, epsilon, delta):
    result = (0.0, False)
    for t in grid(scores):
        if (
            binomial_cdf(count(scores, baseline, fallback, t), len(scores), epsilon)
            > delta
        ):
            break
        result = (t, True)
    return result


def binomial_p(count, n, epsilon):
    return binom.cdf(count, n, epsilon) if n else 1.0


def gaffke_p(paid):
    """The chance that a queue of waits for the gains ends before that for the losses."""
    losses = np.append(-paid[paid < 0], 1)
    ends_first = np.append(np.ones(len(losses)), 0)
    for gain in paid[paid > 0]:
        for j in reversed(range(len(losses))):
            ends_first[j] = np.average(ends_first[j : j + 2], weights=[losses[j], gain])
    return ends_first[0]


def starts(terms_at, scores, epsilon, delta, first):
    """Return each start's share of delta, and the rows to test."""
    n, candidates = len(terms_at(0.0)), grid(scores)
    fewest = math.ceil(math.log(delta) / math.log1p(-epsilon)) if 0 < epsilon < 1 else 1
    if n < 2 * fewest:
        return {first: 1}, np.ones(n, dtype=bool)
    if n < 100:
        return {first: 0.99, math.inf: 0.01}, np.ones(n, dtype=bool)
    rng = np.random.default_rng([0, 0x5EED_D4A3, *b"starts"])
    drawn = 20 * np.arange(math.ceil(n / 20))
    aside = np.isin(np.arange(n), drawn + rng.integers(20, size=len(drawn)))
    steps = [
        (score, gain)
        for score, above in itertools.pairwise(candidates)
        for gain in (1.0 * terms_at(score) - terms_at(above))[aside]
        if gain
    ]
    places = [np.nextafter(score, math.inf) for score, _ in steps if score > 0]

    def gains(start):
        return np.array([gain for score, gain in steps if first <= score < start])

    chosen = [places[len(places) * k // 4] for k in (1, 2, 3) if places]
    chosen += [max(places, key=lambda start: gains(start).sum())] if places else []
    weights = {
        start: 0.1 * 6 ** min(gains(start).sum() / (np.linalg.norm(gains(start)) or 1), 3)
        for start in {1e-300, math.inf, *chosen}
    } | {first: 1}
    spare = (1 - 0.01 * len(weights)) / sum(weights.values())
    return {start: 0.01 + spare * weight for start, weight in weights.items()}, ~aside


def certified(terms_at, scores, epsilon, delta, p_value, first=1e-300, reserve=0):
    """Test one threshold after another, and return those that pass."""
    shares, tested = starts(terms_at, scores, epsilon, delta, first)
    delta *= 1 - reserve * (len(shares) > 1)
    level, passing = 0, []
    for t in sorted({*grid(scores), *shares}):
        p = p_value(terms_at(t)[tested])
        level = (level if p <= level else 0) + delta * shares.get(t, 0)
        level = level if p <= level else 0
        passing += [t] * (level > 0 and t in grid(scores))
    return passing


def deployed(violations_at, scores, epsilon, delta, reserve=0):
    """The threshold for a fallback that can violate, given the rows' violations."""

    def count_at(threshold):
        return violations_at(threshold).sum()

    def p_value(flags):
        return binomial_p(flags.sum(), len(flags), epsilon)

    if delta is None:
        n = len(violations_at(0.0))
        passing = [t for t in grid(scores) if (count_at(t) + 1) / (n + 1) <= epsilon]
    else:
        passing = certified(
            violations_at, scores, epsilon, delta, p_value, reserve=reserve
        )
    if harmless := [t for t in passing if count_at(t) <= count_at(math.inf)]:
        return max(harmless), True
    return min([0.0, math.inf, 1e-300], key=count_at), False


def one_step(scores, baseline, fallback, epsilon, delta=None):
    def violations_at(threshold):
        return np.where(np.asarray(scores) >= threshold, fallback, baseline)

    return deployed(violations_at, scores, epsilon, delta)


def options(proba, baseline, loss, c, labels=None):
    """Return each row's fallback and score, for actions and labels 0, 1, ..."""
    violates = loss >= c
    counts = (
        violates if labels is None else violates & np.isin(range(loss.shape[1]), labels)
    )
    safe = [a for a in range(len(loss)) if not counts[a].any()]
    fallbacks, scores = [], []
    for p, kept in zip(proba, baseline, strict=True):
        risk, whole = ([math.fsum(p[row]) for row in each] for each in (counts, violates))
        best = min(
            safe or range(len(loss)), key=lambda a: (risk[a], whole[a], loss[a] @ p)
        )
        stays = kept in safe if safe else risk[kept] <= risk[best]
        fallbacks.append(kept if stays else best)
        scores.append(risk[kept] - risk[fallbacks[-1]])
    return np.array(fallbacks), np.array(scores)


def random_case(rng, max_rows=25):
    """Draw scores with ties and zeros, and violations whose count is not monotone."""
    n = int(rng.integers(1, max_rows + 1))
    levels = rng.choice([1, 2, 4, 10, 10**9])
    scores = rng.integers(0, levels + 1, n) / levels
    baseline = rng.random(n) < rng.random()
    fallback = rng.random(n) < rng.choice([0, 0.1, 0.3, 0.7])
    on_boundary = rng.integers(0, n + 2) / (n + 1)
    return scores, baseline, fallback, float(rng.choice([on_boundary, rng.random()]))


def conformal_mean(terms_at, thresholds, bound, epsilon, weights):
    """Return the thresholds whose weighted mean, with one more row, is within epsilon.

    ``terms_at`` gives each row's term at a threshold, and NaN if the row does not count.
    """
    passing, largest = [], max(weights)
    for t in thresholds:
        counted = [(w, x) for w, x in zip(weights, terms_at(t), strict=True) if x == x]
        total = math.fsum(w * x for w, x in counted) + largest * bound
        if total / (math.fsum(w for w, _ in counted) + largest) <= epsilon:
            passing.append(t)
    return passing
