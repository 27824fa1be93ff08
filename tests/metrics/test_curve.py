import pickle
from operator import itemgetter

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.linear_model import LogisticRegression
from sklearn.neighbors import KNeighborsClassifier

from sklearn_riskpost import (
    PrecomputedClassifier,
    RiskControlledPolicy,
    RiskControlledRouter,
    ZeroOneLoss,
)
from sklearn_riskpost.datasets import load_clinical_loss
from sklearn_riskpost.metrics import risk_curve

from .. import reference
from ..models import column_models, logged
from .binary import LOSSES, binary_policy, draw


@pytest.mark.parametrize("worst", [10, np.inf])
@pytest.mark.parametrize("c", [4, 7])
def test_equals_brute_force(task, make_policy, c, worst):
    loss = load_clinical_loss()
    loss[0, 2] = worst
    X, y = task.X[:150].round(1), task.y[:150]
    policy = make_policy(c=c, loss_matrix=loss, epsilon=1).fit(X, y)
    curve, decision = risk_curve(policy, X, y), policy.decide(X)
    assert_array_equal(curve.thresholds, reference.grid(decision.score))
    for i, t in enumerate(curve.thresholds):
        taken = np.where(
            decision.score >= t, decision.fallback_action, decision.baseline_action
        )
        losses = loss[taken - 1, y - 1]
        assert_allclose(
            [curve.risk[i], curve.switch_rate[i], curve.mean_loss[i]],
            [
                np.mean(losses >= c),
                np.mean(taken != decision.baseline_action),
                losses.mean(),
            ],
        )


@pytest.mark.filterwarnings("ignore::sklearn_riskpost.InfeasibleRiskWarning")
@pytest.mark.parametrize("delta", [None, 0.1])
def test_every_epsilon_from_one_pass(task, make_policy, recording, delta):
    model = recording().fit(task.X_train, task.y_train)
    policy = make_policy(estimator=model, c=4, delta=delta).fit(task.X, task.y)
    recording.asked_about.clear()
    curve = risk_curve(policy, task.X, task.y)
    results = {e: curve.threshold_for(e, delta) for e in np.linspace(0, 0.5, 40)}
    assert len(recording.asked_about) == 1
    for epsilon, result in results.items():
        policy.set_params(epsilon=epsilon).fit(task.X, task.y)
        assert (result.threshold, result.feasible) == (
            policy.threshold_,
            policy.feasible_,
        )


def test_the_band_is_the_papers_and_holds_the_true_curve():
    rng, n = np.random.default_rng(0), 500
    policy = RiskControlledPolicy(
        PrecomputedClassifier([0, 1]), None, ZeroOneLoss("defer")
    )
    for _ in range(50):
        s = rng.uniform(0, 0.5, n)
        X, y = np.c_[1 - s, s], rng.random(n) < s
        curve = risk_curve(policy.fit(X, y), X, y)
        lower, upper = curve.confidence_band(0.99)
        truth = curve.thresholds.clip(max=0.5) ** 2
        assert np.all((lower <= truth) & (truth <= upper))
    log = np.log(4 / 0.01)
    assert_allclose(
        upper - curve.risk, np.sqrt(log / 2 / n) + np.sqrt(y.mean() * log / 2 / n)
    )
    assert lower[-1] > 0
    assert_allclose(lower, np.maximum(2 * curve.risk - upper, 0), atol=1e-12)


def test_the_band_needs_an_exact_safe_fallback(task, make_policy):
    policy = make_policy(c=4, epsilon=0.3).fit(task.X, task.y)
    with pytest.raises(ValueError, match="exact-safe"):
        risk_curve(policy, task.X, task.y).confidence_band()


@pytest.mark.filterwarnings("ignore:A block of tied scores")
def test_the_curve_at_the_policys_threshold_is_the_policy(task, make_policy):
    """Nearest neighbours give both 0.3 and 0.1 + 0.2, which the policy treats as tied."""
    model = KNeighborsClassifier(10).fit(task.X_train, task.y_train)
    for epsilon in np.linspace(0.02, 0.2, 19):
        policy = make_policy(estimator=model, epsilon=epsilon).fit(task.X, task.y)
        curve = risk_curve(policy, task.X, task.y)
        (switches,) = curve.switch_rate[curve.thresholds == policy.threshold_]
        assert switches == policy.decide(task.X).switched.mean()


@pytest.mark.filterwarnings("ignore::sklearn_riskpost.InfeasibleRiskWarning")
@pytest.mark.parametrize("delta", [None, 0.1])
@pytest.mark.parametrize("has_rates", [False, True])
@pytest.mark.parametrize(
    ("params", "epsilons"),
    [
        ({"max_share": {"test": 0.25}}, [0.05, 0.15, 0.25]),
        ({"max_share": {"discharge": 0.5}}, [0.02, 0.25]),
        ({"max_share": {"treat": 0.2}, "c": None}, [-1, 2.3, 2.8]),
        ({"max_share": {"test": 0.25}}, [None]),
    ],
)
def test_threshold_for_is_fit_with_caps_and_rates(params, epsilons, has_rates, delta):
    X, y = draw(1500, 0)
    rates = np.where(X[:, 2] > 0.5, 1, 0.5) if has_rates else None
    policy = binary_policy(**params, epsilon=epsilons[-1]).fit(X, y)
    curve = pickle.loads(pickle.dumps(risk_curve(policy, X, y, sampling_rate=rates)))
    for epsilon in epsilons:
        policy.set_params(epsilon=epsilon, delta=delta).fit(X, y, sampling_rate=rates)
        found = curve.threshold_for(epsilon, delta)
        assert (found.threshold, found.feasible) == (policy.threshold_, policy.feasible_)
    is_capped = policy.predict(X) == next(iter(params["max_share"]))
    share = np.average(is_capped, weights=None if rates is None else 1 / rates)
    at = np.searchsorted(curve.thresholds, policy.threshold_)
    assert curve.share[at] == pytest.approx(share)
    with pytest.raises(ValueError, match="other scores"):
        curve.threshold_for(0.1 if epsilon is None else None)


@pytest.mark.filterwarnings("ignore::sklearn_riskpost.InfeasibleRiskWarning")
@pytest.mark.parametrize("delta", [None, 0.1])
def test_threshold_for_is_fit_with_two_caps_on_a_router(logs, delta):
    X, losses = logs
    models = {
        name: LogisticRegression().fit(X[:500], losses[name][:500]) for name in losses
    }
    X, losses = X[500:], losses[500:]
    cost = {"small": 1, "medium": 3, "large": 20}
    router = RiskControlledRouter(
        models,
        epsilon=0.3,
        cost=cost,
        max_spend=6,
        max_share={"large": 0.15},
        delta=delta,
    )
    curve, outcomes = risk_curve(router.fit(X, losses), X, losses), set()
    for epsilon in (0.1, 0.14, 0.3):
        found = curve.threshold_for(epsilon, delta)
        router.set_params(epsilon=epsilon).fit(X, losses)
        assert (found.threshold, found.feasible) == (router.threshold_, router.feasible_)
        outcomes.add(found.feasible)
    assert outcomes == {False, True}


def test_delta_is_refused_where_fit_refuses_it():
    losses = LOSSES | {"discharge": {"well": 0, "sick": itemgetter((slice(None), 2))}}
    policy = binary_policy(loss_matrix=losses, c=None, epsilon=5).fit(*draw(300, 0))
    curve = risk_curve(policy, *draw(300, 1))
    assert curve.share is None
    with pytest.raises(ValueError, match="max_loss"):
        curve.threshold_for(1, delta=0.1)


@pytest.mark.parametrize("least_rate", [1, 0.25])
@pytest.mark.parametrize(("n_routes", "n_points"), [(3, 20), (9, 150), (15, 150)])
def test_a_routers_curve_is_what_each_threshold_does(n_routes, n_points, least_rate):
    """With 15 routes, idle steps are left out, so batches differ in their steps."""
    X = np.random.default_rng(0).random((150, n_routes))
    wrong, prices = logged(X), np.arange(1, n_routes + 1) ** 1.5
    rates, rows = np.where(X[:, 0] > 0.5, least_rate, 1), np.arange(len(X))
    router = RiskControlledRouter(
        column_models(range(n_routes)), epsilon=1, cost=dict(enumerate(prices))
    ).fit(X, wrong)
    with config_context(working_memory=0.01):
        curve = risk_curve(router, X, wrong, sampling_rate=rates)
    assert len(curve.thresholds) > n_points
    for at, threshold in enumerate(curve.thresholds):
        router.threshold_ = threshold
        routes = router.predict(X)
        by_row = wrong[rows, routes], prices[routes], routes != 0
        expected = np.average(by_row, axis=1, weights=1 / rates)
        assert_allclose(
            [curve.risk[at], curve.spend[at], curve.switch_rate[at]], expected
        )
