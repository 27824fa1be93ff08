"""Testing in sequence from several starts, against testing every threshold in turn."""

import math
from dataclasses import replace

import numpy as np
import pytest
from numpy.testing import assert_array_equal

from sklearn_riskpost._core import conformal, walk
from sklearn_riskpost._core.choice import Limit
from sklearn_riskpost._core.gaffke import p_value
from sklearn_riskpost._core.records import merge
from sklearn_riskpost._core.rounding import Margin
from sklearn_riskpost._core.summary import Summary
from sklearn_riskpost._core.terms import Terms

from .. import reference

COURSES = {
    "falling": (0.0, "monotone"),
    "rising": (math.inf, "monotone"),
    "budget": (1e-300, "any"),
    "gap": (0.0, "any"),
    "cap": (math.inf, "any"),
    "ratio": (0.0, "ratio"),
}
KINDS = ["count", "weighted count", "mean", "hidden"]
# Among actions, a row counts whatever its label is.
PAIRS = [(c, k) for c in COURSES for k in KINDS if (c, k) != ("ratio", "hidden")]


class Ladders:
    """Random rows with up to three steps each, whose risk goes up and down."""

    def __init__(self, rng, course, kind, n):
        (self.first, self.shape), self.kind = COURSES[course], kind
        n_steps = 1 if course == "ratio" else rng.integers(1, 4)
        self.scores = -np.sort(
            -rng.random((n_steps, n)).round(rng.choice([1, 16])), axis=0
        )
        waves = np.sin(rng.uniform(0, 15) * self.scores[0] + rng.uniform(0, 6))
        chances = rng.uniform(0.05, 0.25) * (1 + np.outer(rng.uniform(-1, 1, 4), waves))
        self.terms = (rng.random((4, n)) < chances)[: n_steps + 1]
        if kind in ("mean", "hidden"):
            self.terms = self.terms * rng.uniform(0.5, 1, self.terms.shape) + 0.0
        if course == "ratio":
            self.terms = np.array([self.terms[0], np.full(n, np.nan)])
        self.weights = rng.choice([0.3, 1], n) if kind == "weighted count" else None
        self.hidden = rng.random(n) < 0.1 if kind == "hidden" else None

    def summary(self, rows=slice(None)):
        weights = None if self.weights is None else self.weights[rows]
        terms = Terms.of(list(self.scores[:, rows]), list(self.terms[:, rows]), weights)
        hidden = None if self.hidden is None else self.hidden[rows]
        is_count = "count" in self.kind
        return Summary(terms, 1.0, is_count, self.first, self.shape, may_not_count=hidden)

    def p_value(self, threshold, limit, tested):
        x = np.choose((self.scores >= threshold).sum(axis=0), self.terms)[tested]
        if self.kind == "count":
            return reference.binomial_p(np.nansum(x), np.sum(x == x), limit)
        paid = np.nan_to_num(limit - x) / (1 - limit)
        if self.weights is not None:
            paid *= self.weights[tested]
        if self.hidden is not None:
            paid = np.where(self.hidden[tested], np.minimum(paid, 0), paid)
        return p_value(paid, np.ones(len(paid)))


@pytest.mark.parametrize(("course", "kind"), PAIRS)
def test_the_certified_thresholds_are_those_of_a_literal_walk(course, kind, monkeypatch):
    monkeypatch.setattr(walk, "_CELLS_AT_ONCE", 50)
    rng, shares_passing = np.random.default_rng(0), []
    for _ in range(12):
        rows = Ladders(rng, course, kind, rng.integers(30, 250))
        summary, limit = rows.summary(), rng.uniform(0.12, 0.3)
        starts = summary._starts(summary.at_worst(limit).terms, limit, 0.2)
        assert starts.shares.sum() == pytest.approx(1)
        tested = slice(None) if starts.tested is None else starts.tested
        share_at = dict(zip(starts.thresholds, starts.shares, strict=True))
        grid = np.union1d(starts.thresholds, reference.grid(rows.scores.ravel()))
        grid = grid[::-1] if rows.first == math.inf else grid
        level, expected = 0, []
        for t in grid:
            p = rows.p_value(t, limit, tested) if level or t in share_at else 1
            # A level is passed on only if the next start passes at that level.
            level = (level if p <= level else 0) + 0.2 * share_at.get(t, 0)
            level = level if p <= level else 0
            expected.append(level > 0)
        assert_array_equal(summary.passing(limit, 0.2)(grid), expected)
        shares_passing.append(np.mean(expected))
    assert any(0 < share < 1 for share in shares_passing)


@pytest.mark.parametrize("kind", KINDS[:3])
@pytest.mark.parametrize("course", ["budget", "cap", "ratio"])
def test_the_rows_tested_have_no_part_in_the_starts(course, kind):
    rng = np.random.default_rng(0)
    for _ in range(20):
        rows = Ladders(rng, course, kind, 600)
        before = rows.summary()._starts(rows.summary().terms, 0.2, 0.1)
        others = rng.choice(np.flatnonzero(before.tested), before.tested.sum())
        rows.scores[:, before.tested] = rows.scores[:, others] / 2
        rows.terms[:, before.tested] = rows.terms[:, others[::-1]]
        after = rows.summary()._starts(rows.summary().terms, 0.2, 0.1)
        for first, second in zip(before, after, strict=True):
            assert_array_equal(first, second)
        assert np.mean(before.tested) == 0.95


@pytest.mark.parametrize(("course", "kind"), PAIRS)
def test_merged_batches_give_the_same_threshold(course, kind):
    rng = np.random.default_rng(0)
    for _ in range(5):
        rows = Ladders(rng, course, kind, 500)
        parts = [rows.summary(slice(*ends)) for ends in [(0, 7), (7, 7), (7, 500)]]
        for delta in (None, 0.2):
            assert merge(parts).calibrate(0.2, delta) == rows.summary().calibrate(
                0.2, delta
            )


@pytest.mark.parametrize("kind", KINDS)
@pytest.mark.parametrize("course", ["falling", "rising", "cap", "ratio"])
def test_sorting_only_the_steps_near_the_limit_changes_nothing(course, kind, monkeypatch):
    rng, found = np.random.default_rng(5), set()
    for _ in range(60):
        rows = Ladders(rng, course, kind, 500)
        summary = replace(rows.summary(), margin=Margin(1e-6))
        limit = summary.conformal_bound(rng.random()) + 0.002
        wanted, results = float(rng.choice([1e-300, *rows.scores[0, :3], math.inf])), []
        for few_steps in (0, 10**6):
            monkeypatch.setattr(conformal, "_FEW_STEPS", few_steps)
            test = Limit(summary, limit, None)
            results.append([test.calibration, course == "ratio" or test.nearest(wanted)])
        assert results[0] == results[1]
        found.add(results[0][0].threshold)
    assert len(found) > 10


def just_above(s):
    return 0.102 + 0 * s, 0.102 + 0 * s


def u_shaped(s):
    """Switching harms below a score of 0.5, and the least risk is just above 0.1."""
    return 0.127 + 0.1 * (s - 0.5) * 1.04, 0.127 - 0.1 * (s - 0.5) * 0.96


def deep_u(s):
    return 0.12 + 0.2 * (s - 0.5), 0.12 - 0.2 * (s - 0.5)


@pytest.mark.parametrize("is_sorted", [False, True], ids=["shuffled", "sorted"])
@pytest.mark.parametrize("kind", ["count", "weighted count"])
@pytest.mark.parametrize("risks", [just_above, u_shaped, deep_u])
def test_wrong_certificates_stay_within_delta(risks, kind, is_sorted):
    """The true risk comes from integration. The tolerance is two standard errors."""
    grid = np.linspace(0, 1, 10_001)
    kept, switched = risks(grid)
    truth = switched.mean() + (kept - switched).cumsum() / len(grid)
    rng, wrong = np.random.default_rng(0), []
    for _ in range(400):
        scores = rng.random(1500)
        terms = rng.random((2, 1500)) < risks(scores)
        order = np.lexsort(terms) if is_sorted else slice(None)
        weights = None if kind == "count" else rng.choice([0.5, 1], 1500)
        steps = Terms.of([scores[order]], list(terms[:, order]), weights)
        passing = Summary(steps, 1.0, True, 1e-300, "any").passing(0.1, 0.2)
        wrong.append((passing(grid) & (truth > 0.1)).any())
    assert 0.01 < np.mean(wrong) <= 0.2 + 0.04
