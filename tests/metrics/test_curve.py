import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.neighbors import KNeighborsClassifier

from sklearn_riskpost import PrecomputedClassifier, RiskControlledPolicy, ZeroOneLoss
from sklearn_riskpost.datasets import load_clinical_loss
from sklearn_riskpost.metrics import risk_curve

from .. import reference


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
