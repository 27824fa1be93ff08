"""Gaffke's test of a mean, against its exact p-value and against the binomial test."""

import itertools

import numpy as np
import pytest
from scipy.stats import beta, binom, multinomial

from sklearn_riskpost._core.gaffke import (
    mean_interval,
    p_value,
    payments,
    surely_passes,
    tally,
)

from .. import reference


def quick(paid):
    return p_value(*tally(np.asarray(paid, dtype=float)))


def random_payments(rng, most_rows, spread):
    n_gains, n_losses = rng.integers(1, most_rows + 1, 2)
    gains = rng.lognormal(rng.uniform(-3, 3), spread, n_gains)
    return np.r_[gains, -(rng.random(n_losses) ** rng.choice([0, 1, 8]))]


def test_the_reference_is_the_chance_in_the_definition():
    rng, paid = np.random.default_rng(0), np.array([2, 0.5, 0, -1, -0.1])
    waits = rng.exponential(size=(400_000, 6))
    chance = np.mean(waits[:, 1:] @ paid <= waits[:, 0])
    assert reference.gaffke_p(paid) == pytest.approx(chance, abs=0.003)


@pytest.mark.parametrize("spread", [0, 1, 4], ids=["equal", "uneven", "very uneven"])
@pytest.mark.parametrize("most_rows", [1, 3, 30])
def test_the_quick_p_value_is_never_lenient_and_wastes_little(most_rows, spread):
    rng = np.random.default_rng(0)
    for _ in range(300):
        paid = random_payments(rng, most_rows, spread)
        exact = reference.gaffke_p(paid)
        assert exact <= quick(paid) <= 1.35 * exact


@pytest.mark.parametrize("n_gains", [1, 3, 12, 30])
@pytest.mark.parametrize("lost", [1, 7.5, 20])
def test_it_is_not_lenient_where_a_few_rows_pay_much_and_many_lose_little(n_gains, lost):
    """This family is where the saddlepoint formula falls furthest short."""
    for gain in np.geomspace(0.5, 8, 5):
        paid = np.repeat([gain, -lost / 200], [n_gains, 200])
        exact = reference.gaffke_p(paid)
        assert exact <= quick(paid) or exact < 1e-12


def test_bins_do_not_move_the_p_value():
    paid = np.maximum(np.random.default_rng(0).normal(0.004, 0.3, 30_000), -1)
    assert len(tally(paid)[0]) < 2000
    assert quick(paid) == pytest.approx(p_value(paid, np.ones(30_000)), rel=1e-3)
    assert 0.001 < quick(paid) < 0.2


def test_payments_whose_mean_is_zero_are_not_certified():
    for paid in ([2.0, -1], [1.0, 1, -1], [1e-9, 2, -1], [0.0], [-1.0]):
        assert reference.gaffke_p(np.array(paid)) <= quick(paid) <= 1


@pytest.mark.parametrize("limit", [0.01, 0.2, 0.9])
@pytest.mark.parametrize("n", [1, 7, 60, 100_000])
def test_on_counts_it_is_the_binomial_test(n, limit):
    for count in set(binom.ppf([1e-4, 0.01, 0.05, 0.3], n, limit).astype(int)):
        paid = payments(np.arange(n) < count, None, limit, 1.0)
        exact = binom.cdf(count, n, limit)
        assert exact * (1 - 1e-9) <= quick(paid) <= 1.2 * exact
        assert n > 60 or reference.gaffke_p(paid) == pytest.approx(exact)


@pytest.mark.parametrize("level", [0.01, 0.1, 0.7])
@pytest.mark.parametrize("n", [2, 9, 40])
@pytest.mark.parametrize(
    "support", [(-1, 0.1, 1.2), (-1, -0.02, 0.3), (-0.5, 0, 30)], ids=str
)
def test_the_size_by_enumeration(support, n, level):
    """Every distribution on three payments with a mean of 0 passes at most so often."""
    (low, middle, high), paid = support, np.array(support, dtype=float)
    samples = np.array(
        [
            (a, b, n - a - b)
            for a, b in itertools.product(range(n + 1), repeat=2)
            if a + b <= n
        ]
    )
    passing = samples[[p_value(paid[s > 0], s[s > 0] * 1.0) <= level for s in samples]]
    sizes = [0.0]
    for of_middle in np.linspace(0, 0.999, 40):
        of_high = -(middle * of_middle + low * (1 - of_middle)) / (high - low)
        chances = np.array([1 - of_middle - of_high, of_middle, of_high])
        if chances.min() >= 0 and len(passing):
            sizes.append(multinomial.pmf(passing, n, chances * (1 - 1e-15)).sum())
    assert max(sizes) <= level
    assert n < 40 or max(sizes) > level / 10


def test_the_shortcut_passes_only_what_the_exact_test_passes():
    rng, n_sure = np.random.default_rng(0), 0
    for _ in range(500):
        paid, level = random_payments(rng, 20, 1), rng.uniform(0.001, 0.5)
        if surely_passes(paid.sum(), paid @ paid, level):
            n_sure += 1
            assert reference.gaffke_p(paid) <= level
    assert n_sure > 50


@pytest.mark.parametrize("offset", [0, 1e4, 1e9])
def test_an_offset_in_every_loss_changes_nothing(offset):
    losses = np.arange(500) < 40
    shifted = payments(offset + losses, None, offset + 0.1, offset + 1)
    assert quick(shifted) == pytest.approx(binom.cdf(40, 500, 0.1), rel=0.1)


@pytest.mark.parametrize(("count", "n"), [(0, 20), (3, 20), (20, 20), (300, 10_000)])
def test_the_interval_of_a_count_is_about_that_of_clopper_and_pearson(count, n):
    low, high = mean_interval(np.arange(n) < count, None, 0.0, 1.0)
    exact_low = beta.ppf(0.025, count, n - count + 1) if count else 0
    exact_high = beta.isf(0.025, count + 1, n - count) if count < n else 1
    assert 0.96 * exact_low <= low <= exact_low + 1e-6
    assert exact_high - 1e-6 <= high <= 1.02 * exact_high


def test_the_interval_covers_a_mean_that_rare_rows_of_a_thin_stratum_carry():
    """Half of the rows are labelled at 0.05, and 1 % of those lose 100."""
    rng, misses = np.random.default_rng(0), []
    for _ in range(200):
        is_thin = np.arange(300 + rng.binomial(300, 0.05)) >= 300
        losses = 100.0 * (is_thin & (rng.random(len(is_thin)) < 0.01))
        low, high = mean_interval(losses, np.where(is_thin, 1, 0.05), 0, 100)
        misses.append(not low <= 0.5 <= high)
    assert np.mean(misses) <= 0.05


def test_without_a_bound_the_interval_has_no_end():
    assert mean_interval(np.zeros(500), None, 0.0, np.inf) == (0, np.inf)
