"""A sound rule is certified, and the order of the rows earns no false promise."""

import pickle
import warnings

import numpy as np
import pytest

from sklearn_riskpost import (
    PrecomputedClassifier,
    RiskControlledPolicy,
    RiskControlledRouter,
)
from sklearn_riskpost.metrics import risk_curve

from ..models import (
    column_models,
    is_rare,
    logged,
    proba,
    quiet,
    with_a_reversed_model,
)

GIVEN = PrecomputedClassifier([0, 1])


@quiet
def test_rows_sorted_by_label_get_no_wrong_certificate_among_actions():
    rng, wrong = np.random.default_rng(0), []
    policy = RiskControlledPolicy(GIVEN, 0, delta=0.1, among={"action": 0})
    for _ in range(150):
        y = np.sort(rng.random(400) < 0.1001).astype(int)
        wrong.append(policy.fit(proba(rng.uniform(0, 0.4, 400)), y).feasible_)
    assert is_rare(wrong, 0.1)


def test_the_seed_stays_with_the_fit():
    scores = np.random.default_rng(0).random(2000)
    X, y = proba(scores), logged(0.4 * scores).astype(int)
    for _ in range(5):
        policy = RiskControlledPolicy(GIVEN, 0, delta=0.1, among={"action": 0}).fit(X, y)
        curve = risk_curve(pickle.loads(pickle.dumps(policy)), X, y)
        assert curve.threshold_for(0.1, 0.1).threshold == policy.threshold_


@pytest.mark.parametrize("minimize", ["change", "spend"])
def test_a_sound_baseline_is_certified_though_every_switch_is_harmful(minimize):
    estimates = np.random.default_rng(0).uniform(0.9, 1.1, (2000, 2)) * [0.3, 0.2]
    wrong = logged(np.tile([0.01, 0.5], (2000, 1)))
    router = RiskControlledRouter(
        column_models([0, 1]), 0, delta=0.05, cost={0: 2, 1: 1}, minimize=minimize
    )
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "No row switches|.*right answers|.*trained on")
        router.fit(estimates, wrong)
    assert (router.guarantee_, set(router.predict(estimates))) == (
        "high_probability",
        {0},
    )


@quiet
@with_a_reversed_model
@pytest.mark.parametrize(
    "risk", [lambda s: 0.2 + 0 * s, lambda s: 0.4 * s], ids=["flat", "rising"]
)
def test_the_mean_risk_among_actions_is_within_epsilon(risk):
    """A fit that keeps no row counts as 0. The tolerance is two standard errors."""
    rng, risks = np.random.default_rng(0), []
    policy = RiskControlledPolicy(GIVEN, 0, among={"action": 0})
    for _ in range(500):
        scores = rng.random(60)
        policy.fit(proba(scores), (rng.random(60) < risk(scores)).astype(int))
        # Both risks are linear in the score, so their mean is that at the midpoint.
        risks.append(risk(min(policy.threshold_, 1) / 2) * policy.feasible_)
    assert 0.02 < np.mean(risks) <= 0.1 + 2 * np.std(risks) / np.sqrt(500)


@pytest.mark.parametrize(
    "gain", [-10, lambda X: np.full(len(X), -10)], ids=["number", "function"]
)
@pytest.mark.parametrize("epsilon", [-1, 0, 0.01, 0.1])
def test_a_rule_that_gains_is_certified_at_every_epsilon_above_its_mean(epsilon, gain):
    """The rule gains 8 a row, and the model is noise."""
    rng = np.random.default_rng(0)
    y = rng.integers(2, size=2000)
    X = np.c_[proba(rng.random(2000)), np.where(rng.random(2000) < 0.1, 1 - y, y)]
    policy = RiskControlledPolicy(
        PrecomputedClassifier([0, 1], [0, 1]),
        lambda X: X[:, 2].astype(int),
        {0: {0: gain, 1: 10}, 1: {0: 10, 1: -10}},
        c=None,
        epsilon=epsilon,
        max_loss=10,
        delta=0.1,
    )
    assert policy.fit(X, y).threshold_ == np.inf
