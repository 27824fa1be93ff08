"""Budgets among the rows that end with certain actions."""

import math
import re

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_riskpost import (
    GroupwisePolicy,
    InfeasibleRiskError,
    InfeasibleRiskWarning,
    PrecomputedClassifier,
    RiskControlledPolicy,
    ZeroOneLoss,
)
from sklearn_riskpost._core.summary import Summary
from sklearn_riskpost._core.terms import Terms
from sklearn_riskpost.metrics import policy_report, risk_curve

from .. import reference
from ..models import on_the_rows_of_fit, with_a_reversed_model

LOANS = {"approve": {0: 0, 1: 5}, "decline": {0: 1, 1: 0}}


def loans(n, risk=lambda s: 0.4 * s, seed=0):
    rng = np.random.default_rng(seed)
    s = rng.random(n)
    return np.c_[1 - s, s], (rng.random(n) < risk(s)).astype(int)


def credit(baseline="approve", **params):
    model, among = PrecomputedClassifier([0, 1], [0, 1]), {"action": "approve"}
    return RiskControlledPolicy(
        model, baseline, LOANS, **{"c": 5, "among": among} | params
    )


def rule(X):
    return np.where(X[:, 2] > 0.3, "approve", "decline")


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_without_delta_it_is_the_last_threshold_within_the_ratio():
    rng, kinds = np.random.default_rng(0), set()
    for _ in range(400):
        s, bad, _, epsilon = reference.random_case(rng, max_rows=40)
        X = np.c_[1 - s, s, rng.random(len(s))]
        listed = X[:, 2] > 0.3
        kept = {t: listed & (s < t) for t in reference.grid(s[listed])}
        passing = [
            t for t, k in kept.items() if (bad[k].sum() + 1) / (k.sum() + 1) <= epsilon
        ]
        policy = credit(rule, epsilon=epsilon).fit(X, bad.astype(int))
        assert_array_equal(policy.predict(X) == "approve", kept[max(passing, default=0)])
        assert policy.guarantee_ == ("expected" if passing else "none")
        kinds.add((bool(passing), math.isinf(policy.threshold_)))
    assert len(kinds) == 3


RISKS = {
    "rising": (lambda s: 0.4 * s, 0.05),
    "just above everywhere": (lambda s: 0.102 + 0 * s, 0.02),
    "up and down": (lambda s: 0.101 + 0.1 * np.sin(25 * s), 0),
    "down and up": (lambda s: 0.104 - 0.1 * np.sin(60 * s), 0),
    "worst on the surest": (lambda s: np.where(s < 0.1, 0.3, 0.08), 0.01),
}


@pytest.mark.filterwarnings("ignore::sklearn_riskpost.InfeasibleRiskWarning")
@pytest.mark.parametrize("name", RISKS)
@with_a_reversed_model
def test_wrong_certificates_stay_within_delta(name, monkeypatch):
    """The true ratio comes from integration. The tolerance is two standard errors."""
    # The search for the least epsilon is slow, and serves only the warning.
    monkeypatch.setattr(
        "sklearn_riskpost._fitting.advice._least_passing", lambda *_: None
    )
    (risk, at_least), grid = RISKS[name], np.linspace(0, 1, 20_001)[1:]
    ratio = risk(grid).cumsum() / np.arange(1, len(grid) + 1)
    policy, wrong = credit(epsilon=0.1, delta=0.2), []
    for seed in range(500):
        policy.fit(*loans(1000, risk, seed))
        wrong.append(policy.feasible_ and np.interp(policy.threshold_, grid, ratio) > 0.1)
    assert at_least <= np.mean(wrong) <= 0.2 + 0.036


def ratio(scores, violates, seed):
    terms = Terms.of([scores], [1.0 * violates, np.full(len(scores), np.nan)])
    return Summary(terms, 1.0, is_count=True, shape="ratio", seed=seed)


def test_with_delta_a_rare_class_is_found():
    """Equal shares of delta, and starts from the rows set aside alone, keep far fewer."""
    rng, kept = np.random.default_rng(0), []
    for seed in range(100):
        s = np.where(rng.random(1000) < 0.06, 0.02, 0.98) + rng.uniform(-0.02, 0.02, 1000)
        found = ratio(s, rng.random(1000) < s, seed).calibrate(0.15, 0.1)
        kept.append(found.threshold > 0.04)
    assert np.mean(kept) > 0.9


@pytest.mark.parametrize("scores", [np.zeros, np.ones, lambda n: np.linspace(0, 1, n)])
def test_enough_rows_without_a_violation_always_keep_the_baseline(scores):
    for n in range(59, 700):
        summary = ratio(scores(n), np.zeros(n, dtype=bool), n)
        assert summary.calibrate(0.05, 0.05).threshold == math.inf


def test_with_delta_it_comes_close_to_the_oracle():
    """The ratio is 0.2 t, so the oracle's threshold is 0.5."""
    assert 0.47 < credit(epsilon=0.1, delta=0.1).fit(*loans(50_000)).threshold_ < 0.5
    assert credit(epsilon=0.25, delta=0.1).fit(*loans(2000)).threshold_ == math.inf


def test_with_delta_tied_scores_are_kept_in_whole_blocks():
    X, y = loans(3000, lambda s: np.where(s < 0.5, 0.06, 0.9))
    policy = credit(epsilon=0.1, delta=0.1).fit(X.round(), y)
    assert_array_equal(policy.predict(X.round()) == "approve", X[:, 1] < 0.5)


@pytest.mark.filterwarnings("ignore:The label 1 is absent")
def test_the_advice_works():
    X, y = loans(400)
    policy = credit(epsilon=0.05, delta=0.05, on_infeasible="raise")
    with pytest.raises(
        InfeasibleRiskError, match="59 rows with the action 'approve' needed"
    ):
        policy.fit(X[:58], 0 * y[:58])
    assert all(policy.fit(X[:n], 0 * y[:n]).feasible_ for n in range(59, 400, 3))
    with pytest.raises(InfeasibleRiskError) as caught:
        policy.set_params(epsilon=0.01).fit(X, y)
    least = float(re.search(r"can be met is (0\.\d+)", str(caught.value))[1])
    assert policy.set_params(epsilon=least).fit(X, y).feasible_


def test_when_nothing_passes_no_row_keeps_the_action():
    X, y = loans(400, lambda s: 0.5)
    with pytest.warns(InfeasibleRiskWarning, match="none gets 'approve'"):
        assert set(credit(delta=0.1).fit(X, y).predict(X)) == {"decline"}


@on_the_rows_of_fit
def test_the_report_and_the_curve_measure_the_ratio():
    X, y = loans(3000)
    policy = credit(delta=0.1).fit(X, y)
    report, curve = policy_report(policy, X, y), risk_curve(policy, X, y)
    assert "among the rows whose final action is 'approve'" in report.guarantee
    assert (
        report.rows["post-processed"]["risk"] == y[policy.predict(X) == "approve"].mean()
    )
    assert curve.threshold_for(0.1, 0.1).threshold == policy.threshold_
    expected = [y[X[:, 1] < t].mean() for t in curve.thresholds[100::100]]
    assert_allclose(curve.risk[100::100], expected)
    with pytest.raises(ValueError, match="among all rows or among labels"):
        curve.confidence_band()
    thin = policy_report(credit().fit(X[:60], y[:60]), X, y).guarantee
    assert re.search(r"counts as a risk of 0.*only \d+ rows kept 'approve'", thin)


def test_answered_is_every_action_that_can_violate(task, make_policy):
    policy = make_policy(loss_matrix=ZeroOneLoss("defer"), c=1, epsilon=0.2)
    actions = policy.set_params(among="answered").fit(task.X, task.y).predict(task.X)
    answered = actions != "defer"
    assert 0.19 < np.mean(actions[answered] != task.y[answered]) <= 0.2
    policy.set_params(among={"action": [1, 2, 3, 4]})
    assert_array_equal(policy.fit(task.X, task.y).predict(task.X), actions)
    with pytest.raises(ValueError, match="needs an action that is never a violation"):
        policy.set_params(among="answered", loss_matrix=None).fit(task.X, task.y)


def test_precision_switches_to_the_best_other_class(task, make_policy):
    policy = make_policy(loss_matrix=None, c=1, epsilon=0.15, among={"action": 1})
    decision = policy.fit(task.X, task.y).decide(task.X_new)
    assert set(decision.baseline_action[decision.switched]) == {1}
    others = 2 + task.model.predict_proba(task.X_new)[:, 1:].argmax(axis=1)
    assert_array_equal(decision.action[decision.switched], others[decision.switched])


@pytest.mark.parametrize("fallback", ["approve", lambda X: ["approve"] * len(X)])
def test_a_listed_fallback_is_refused(fallback):
    with pytest.raises(ValueError, match="fallback gives an action that among lists"):
        credit(fallback=fallback).fit(*loans(100))


def test_a_function_as_the_fallback():
    X, y = loans(1000)
    given = credit(fallback=lambda X: ["decline"] * len(X)).fit(X, y)
    assert_array_equal(given.predict(X), credit().fit(X, y).predict(X))


@pytest.mark.parametrize("delta", [None, 0.1])
def test_a_group_that_never_gets_the_action_has_nothing_to_certify(delta):
    X, y = loans(3000)
    X = np.c_[X, np.random.default_rng(1).random(3000)]
    grouped = GroupwisePolicy(credit(rule, delta=delta), rule).fit(X, y)
    alone = credit(rule, delta=delta).fit(X, y)
    assert (grouped.feasible_, grouped.guarantee_) == (True, alone.guarantee_)
    assert_array_equal(grouped.predict(X), alone.predict(X))
    with pytest.warns(UserWarning, match="on every"), pytest.warns(InfeasibleRiskWarning):
        assert grouped.fit(X * [1, 1, 0], y).guarantee_ == "none"
