"""What is deployed when the fallback can be the worse option."""

import math
import re

import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.dummy import DummyClassifier

from sklearn_riskpost import (
    GroupwisePolicy,
    InfeasibleRiskError,
    InfeasibleRiskWarning,
    PrecomputedClassifier,
    RiskControlledPolicy,
    RiskControlledRouter,
    ZeroOneLoss,
)
from sklearn_riskpost._core.summary import Summary
from sklearn_riskpost._core.terms import Terms
from sklearn_riskpost.baselines import RandomMixingPolicy
from sklearn_riskpost.metrics import policy_report

from .. import reference
from ..models import column_models, on_the_rows_of_fit, with_a_reversed_model

PAIR = column_models([0, 1])
BINARY = PrecomputedClassifier([0, 1], [0, 1])


def logs_of(risks, seed=0):
    return risks, np.random.default_rng(seed).random(risks.shape) < risks


def good_and_bad(n=3000):
    return logs_of(np.random.default_rng(1).uniform(0.9, 1.1, (n, 2)) * [0.04, 0.3])


@pytest.mark.parametrize("with_delta", [False, True])
def test_equals_the_literal_rule_and_never_does_worse_than_the_baseline(with_delta):
    rng, kinds = np.random.default_rng(0), set()
    for _ in range(400):
        *rows, epsilon = reference.random_case(rng, max_rows=rng.choice([25, 160]))
        delta = rng.uniform(0.01, 0.6) if with_delta else None
        steps = Terms.of(rows[:1], rows[1:])
        result = Summary(steps, 1.0, True, 1e-300, "any").calibrate(epsilon, delta)
        expected = reference.one_step(*rows, epsilon, delta)
        assert (result.threshold, result.feasible) == expected
        assert reference.count(*rows, result.threshold) <= rows[1].sum()
        kinds.add(result.feasible or result.threshold)
    assert kinds == {True, 0, 1e-300, math.inf}


def test_a_good_baseline_is_certified_and_kept():
    X, losses = good_and_bad()
    router = RiskControlledRouter(PAIR, epsilon=0.1, delta=0.05).fit(X, losses)
    assert (router.guarantee_, set(router.predict(X))) == ("high_probability", {0})

    p = X[:, 0]
    policy = RiskControlledPolicy(BINARY, 0, epsilon=0.1, delta=0.05, fallback=1)
    policy.fit(np.c_[1 - p, p], losses[:, 0].astype(int))
    assert (policy.guarantee_, policy.threshold_) == ("high_probability", math.inf)


@pytest.mark.parametrize("wrap", [lambda router: router, RandomMixingPolicy])
def test_a_missed_budget_keeps_the_better_route(wrap):
    X, losses = good_and_bad()
    with pytest.warns(
        InfeasibleRiskWarning, match="keep the baseline, with no guarantee"
    ):
        router = wrap(RiskControlledRouter(PAIR, epsilon=0.02)).fit(X, losses)
    assert (router.guarantee_, set(router.predict(X))) == ("none", {0})


def complementary(n, seed):
    """Each route alone has a risk of 0.3; the better of the two has 0.15."""
    s = np.random.default_rng([seed, 1]).random(n)
    return logs_of(0.6 * np.c_[s, 1 - s], seed)


def test_routes_that_are_good_on_different_rows():
    """At threshold t the true risk is 0.15 + t ** 2 / 2.4. The tolerance is 3 errors."""
    router, wrong = RiskControlledRouter(PAIR, epsilon=0.22, delta=0.2), []
    for seed in range(600):
        router.fit(*complementary(800, seed))
        assert router.guarantee_ == "high_probability"
        wrong.append(0.15 + min(router.threshold_, 0.6) ** 2 / 2.4 > 0.22)
    assert 0.1 < np.mean(wrong) < 0.2 + 0.05

    X, losses = complementary(800, 0)
    with pytest.warns(InfeasibleRiskWarning, match="where the model finds it safer"):
        router.set_params(epsilon=0.1).fit(X, losses)
    assert_array_equal(router.predict(X), X.argmin(axis=1))


def advised(estimator, *rows):
    with pytest.raises(InfeasibleRiskError) as caught:
        estimator.fit(*rows)
    return float(re.search(r"can be met is (0\.\d+)", str(caught.value))[1])


@pytest.mark.parametrize("delta", [None, 0.05])
@pytest.mark.parametrize("rows", [good_and_bad(), complementary(800, 0)])
def test_the_least_epsilon_is_true(rows, delta):
    router = RiskControlledRouter(PAIR, epsilon=0.01, delta=delta, on_infeasible="raise")
    least = advised(router, *rows)
    assert router.set_params(epsilon=least).fit(*rows).feasible_
    assert advised(router.set_params(epsilon=0.99 * least), *rows) == least


def test_advice_for_a_group_uses_its_share_of_delta():
    X, losses = good_and_bad()
    X = np.c_[X, np.arange(len(X)) % 2]
    losses[::2, 0] = False
    router = RiskControlledRouter(PAIR, epsilon=0.01, delta=0.05, on_infeasible="raise")
    grouped = GroupwisePolicy(router, 2)
    least = advised(grouped, X, losses)
    assert grouped.set_params(policy__epsilon=least).fit(X, losses).feasible_

    X[:, 2] = np.arange(len(X)) < 20
    with pytest.raises(
        InfeasibleRiskError, match=r"Group 1\.0.* 20 rows: 36 rows needed"
    ):
        grouped.set_params(policy__epsilon=0.1).fit(X, losses)  # 0.9 ** 36 < 0.025


def test_groups_too_small_to_pass_take_no_share_of_delta():
    rng = np.random.default_rng(0)
    p = rng.random(900)
    X, y = np.c_[1 - p, p, np.r_[np.arange(800) % 2, 2:102]], rng.random(900) < p
    policy = RiskControlledPolicy(BINARY, None, ZeroOneLoss("defer"), delta=0.05)
    with pytest.warns(InfeasibleRiskWarning):
        crowded = GroupwisePolicy(policy, 2).fit(X, y)
    alone = GroupwisePolicy(policy, 2).fit(X[:800], y[:800])
    assert {g: crowded.thresholds_[g] for g in (0, 1)} == alone.thresholds_
    assert crowded.infeasible_groups_ == list(range(2, 102))


def test_tiny_and_unseen_groups_are_not_sent_to_the_worse_route():
    X, losses = good_and_bad()
    X, losses[0] = np.c_[X, np.arange(len(X)) == 0], False
    with pytest.warns(InfeasibleRiskWarning):
        grouped = GroupwisePolicy(RiskControlledRouter(PAIR), 2).fit(X, losses)
    assert set(grouped.predict(X)) == {0}
    with pytest.warns(
        UserWarning, match="not seen.*keep the baseline, with no guarantee"
    ):
        assert set(grouped.predict(X + np.array([0, 0, 5]))) == {0}


@pytest.mark.parametrize("delta", [None, 0.1])
@pytest.mark.parametrize(("n", "fallback_risk"), [(60, 0.0), (3000, 0.0), (3000, 0.21)])
def test_a_constant_model_gets_the_warning_about_ties(n, fallback_risk, delta):
    rows = logs_of(np.tile([0.5, fallback_risk], (n, 1)))
    epsilon = fallback_risk + 0.05
    router = RiskControlledRouter(PAIR, epsilon=epsilon, delta=delta)
    if n == 60 and delta:
        router.set_params(epsilon=0.07)
    with pytest.warns(UserWarning, match='tied scores.*ties="split"'):
        router.fit(*rows)


def test_a_constant_classifier_gets_the_warning_about_ties(task, make_policy):
    model = DummyClassifier().fit(task.X, task.y)
    with pytest.warns(UserWarning, match='tied scores.*ties="split"'):
        make_policy(estimator=model, c=4, epsilon=0.6, baseline=1).fit(task.X, task.y)


def sentence(X, losses, epsilon):
    router = RiskControlledRouter(PAIR, epsilon=epsilon).fit(X, losses)
    return policy_report(router, X, losses).guarantee


@on_the_rows_of_fit
def test_the_approximate_sentence_has_its_provisos_and_no_false_doubt():
    for seed in range(30):
        risks = np.random.default_rng([seed, 1]).random((1000, 2)) * [0.8, 0.1]
        assert sentence(*logs_of(risks, seed), 0.2).endswith(
            "switching helps at every score, and scores are not tied."
        )


@pytest.mark.filterwarnings("ignore:A block of tied scores")
@on_the_rows_of_fit
@with_a_reversed_model
def test_the_report_names_the_conditions_that_the_rows_contradict():
    X, losses = complementary(3000, 0)
    fallback = f"doubt: switching every row gave a risk of {losses[:, 1].mean():.3g}."
    assert sentence(X, losses, 0.22).endswith(fallback)
    assert sentence(X.round(1), losses, 0.35).endswith("doubt: many scores are tied.")
    assert sentence(X, losses[:, ::-1], 0.35).endswith("more harm than good.")


def test_small_groups_are_told_what_all_of_them_need():
    def fit(size):
        X = np.c_[np.tile([1, 0], (3 * size, 1)), np.arange(3 * size) % 3]
        policy = RiskControlledPolicy(
            BINARY, None, ZeroOneLoss(-1), epsilon=0.05, delta=0.05
        )
        return GroupwisePolicy(policy, 2).fit(X, 0 * X[:, 0])

    with pytest.warns(
        InfeasibleRiskWarning, match="59 rows needed, at the least, and 80 once"
    ):
        fit(40)
    assert fit(80).feasible_
