import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import clone

from sklearn_riskpost import (
    GroupwisePolicy,
    InfeasibleRiskWarning,
    JointPolicy,
    PrecomputedClassifier,
    RiskControlledPolicy,
    RiskControlledRouter,
    ZeroOneLoss,
)
from sklearn_riskpost.datasets import make_synthetic_task
from sklearn_riskpost.metrics import policy_report
from sklearn_riskpost.model_selection import policy_scorers

BUDGETS = [
    {"epsilon": 0.15},
    {"c": 9, "epsilon": 0.05},
    {"among": {"label": 2}, "c": 7, "epsilon": 0.2},
]


@pytest.mark.parametrize("delta", [None, 0.3])
def test_a_row_switches_if_any_budget_alone_would_switch_it(task, make_policy, delta):
    joint = JointPolicy(make_policy(delta=delta), BUDGETS).fit(task.X, task.y)
    alone = [
        make_policy(delta=delta and delta / 3, **budget).fit(task.X, task.y)
        for budget in BUDGETS
    ]
    assert joint.thresholds_ == pytest.approx([each.threshold_ for each in alone])
    assert joint.guarantees_ == [each.guarantee_ for each in alone]
    asks = np.array([each.decide(task.X_new).switched for each in alone])
    assert (asks.sum(axis=0) == 1).any()
    decision = joint.decide(task.X_new)
    assert_array_equal(
        decision.action, np.where(asks.any(axis=0), 4, decision.baseline_action)
    )
    assert_array_equal(decision.switched, decision.score >= decision.threshold)


def test_the_model_runs_once(task, make_policy, recording):
    JointPolicy(make_policy(estimator=recording()), [{}, {"c": 9}]).fit(task.X, task.y)
    assert list(map(len, recording.asked_about)) == [150, 16]  # a few are asked again


@pytest.mark.parametrize("delta", [None, 0.2])
def test_each_class_keeps_its_budget(delta):
    """Risks come from the true probabilities. A budget's switches help the others."""
    model, epsilons = PrecomputedClassifier([1, 2, 3, 4]), [0.1, 0.15, 0.2, 0.1]
    policy = RiskControlledPolicy(model, None, ZeroOneLoss(0), delta=delta)
    budgets = [{"among": {"label": k}, "epsilon": e} for k, e in enumerate(epsilons, 1)]
    joint, risks = JointPolicy(policy, budgets), []
    truth = make_synthetic_task(20_000, return_proba=True, random_state=999)[2]
    for seed in range(200):
        _, y, X = make_synthetic_task(600, return_proba=True, random_state=seed)
        actions = joint.fit(X, y).predict(truth)[:, None]
        wrong = (actions != 0) & (actions != [1, 2, 3, 4])
        risks.append((wrong * truth).sum(axis=0) / truth.sum(axis=0))
    if delta is None:
        assert np.all(np.mean(risks, axis=0) <= epsilons)
        assert np.max(np.mean(risks, axis=0) / epsilons) > 0.3
    else:
        assert np.mean(np.any(np.greater(risks, epsilons), axis=1)) <= delta


def test_the_report_and_the_scorer(task, make_policy):
    joint = JointPolicy(make_policy(), BUDGETS).fit(task.X, task.y)
    sentence = policy_report(joint, task.X_new, task.y_new).guarantee
    assert "9 or more is at most 5 % among all rows, and" in sentence
    scores = [
        policy_scorers(b.get("c", 7), among=b.get("among", "all"))["neg_violation_risk"]
        for b in BUDGETS
    ]
    own = policy_scorers()["neg_violation_risk"](joint, task.X_new, task.y_new)
    assert own == min(score(joint, task.X_new, task.y_new) for score in scores)


def test_a_budget_that_fails_is_named(task, make_policy):
    joint = JointPolicy(make_policy(), [{}, {"among": {"label": 2}, "epsilon": 0.001}])
    with pytest.warns(
        InfeasibleRiskWarning, match="Budget 1: .*999 rows labelled 2 needed"
    ):
        assert not clone(joint).fit(task.X, task.y).feasible_


@pytest.mark.parametrize(
    ("params", "budgets", "message"),
    [
        ({}, [{}, {"c": 4}], "a fallback that can violate none"),
        ({"fallback": 1}, [{}, {"c": 9}], "a fallback that can violate none"),
        ({}, [{"among": {"action": 1}}], "must be .all. or name labels"),
        ({"among": "answered"}, [{}], "must be .all. or name labels"),
        ({}, [{"delta": 0.1}], "got 'delta'"),
        ({}, [{"epsilon": 5}], "epsilon must be"),
        ({}, {"epsilon": 0.1}, "list of dicts"),
        ({}, [], "list of dicts"),
    ],
)
def test_bad_budgets(task, make_policy, params, budgets, message):
    with pytest.raises(ValueError, match=message):
        JointPolicy(make_policy(**params), budgets).fit(task.X, task.y)


def test_only_a_policy_can_be_wrapped(task, make_policy):
    for inner in (RiskControlledRouter(task.model), GroupwisePolicy(make_policy(), 0)):
        with pytest.raises(ValueError, match="must be a RiskControlledPolicy, got"):
            JointPolicy(inner, [{}]).fit(task.X, task.y)


def test_a_budget_with_too_few_rows_keeps_its_share_of_delta(task, make_policy):
    """Its size counts labels, which tell of the other budget's violations."""
    joint = JointPolicy(
        make_policy(delta=0.2), [{}, {"among": {"label": 2}, "epsilon": 0.001}]
    )
    with pytest.warns(InfeasibleRiskWarning):
        joint.fit(task.X, task.y)
    half, whole = (
        make_policy(delta=d).fit(task.X, task.y).threshold_ for d in (0.1, 0.2)
    )
    assert joint.thresholds_[0] == half != whole
