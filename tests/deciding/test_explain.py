import re

import numpy as np
import pytest

from sklearn_riskpost import (
    GroupwisePolicy,
    InfeasibleRiskWarning,
    JointPolicy,
    PrecomputedClassifier,
    RiskControlledPolicy,
    RiskControlledRouter,
    ZeroOneLoss,
)
from sklearn_riskpost.baselines import RandomMixingPolicy

from ..models import column_models, logged

rng = np.random.default_rng(0)
p = rng.random(500)
X, y = np.c_[1 - p, p, np.arange(500) < 3], (rng.random(500) < p).astype(int)


def deferring(**params):
    model = PrecomputedClassifier([0, 1], [0, 1])
    return RiskControlledPolicy(model, None, ZeroOneLoss("defer"), **params)


def test_the_sentence_has_both_actions_the_risk_and_the_threshold():
    policy = deferring().fit(X, y)
    policy.threshold_ = 0.3
    assert policy.explain([[0.6, 0.4, 0], [0.29999, 0.70001, 0]]).tolist() == [
        "The rule says 0, and the action is 'defer'. The estimated risk is 0.4 for 0, 0 "
        "for 'defer'. The step to 'defer' has a score of 0.4, which reaches the "
        "threshold 0.3.",
        "The rule says 1, and that stands. The estimated risk is 0.3 for 1, 0 for "
        "'defer'. The step to 'defer' has a score of 0.29999, which is below the "
        "threshold 0.3.",
    ]


def test_a_small_group_and_an_unseen_one():
    with pytest.warns(InfeasibleRiskWarning):
        grouped = GroupwisePolicy(deferring(), 2).fit(X, y)
    with pytest.warns(UserWarning, match="not seen"):
        usual, small, unseen = grouped.explain([[1, 0, 0], [1, 0, 1], [1, 0, 2]])
    assert re.search(r"is below the threshold \S+ of the group 0", usual)
    assert "The group 1 had too few calibration rows to certify (3)" in small
    assert "The group 2 was not seen in calibration" in unseen
    assert "threshold" not in small + unseen
    assert grouped.decide(X[2:4]).group.tolist() == [1, 0]


def test_no_threshold_passed_or_none_was_needed():
    with pytest.warns(InfeasibleRiskWarning):
        policy = deferring(epsilon=0.05, fallback=1).fit(X, y)
    assert "No threshold passed for the policy" in policy.explain([[0.9, 0.1, 0]])[0]
    assert (
        "On the calibration rows, the rule alone met the budget"
        in deferring(epsilon=0.9).fit(X, y).explain(X)[0]
    )
    safe = deferring().set_params(baseline="defer").fit(X, y)
    assert "No switch would help" in safe.explain(X)[0]


def test_which_budget_asked():
    joint = JointPolicy(deferring(), [{"among": {"label": k}} for k in (0, 1)]).fit(X, y)
    first, second = joint.explain([[0.45, 0.55, 0], [0.55, 0.45, 0]])
    assert re.search(r"reaches .* of budget 0 .*whose label is 0", first)
    assert re.search(r"reaches .* of budget 1 .*whose label is 1", second)


def test_draws_are_called_draws():
    tied = np.c_[np.full((500, 2), [0.6, 0.4]), p]
    policy = deferring(ties="split").fit(tied, y)
    for sentence, switched in zip(
        policy.explain(tied), policy.decide(tied).switched, strict=True
    ):
        assert f"a seeded draw puts {'above' if switched else 'below'}" in sentence
    assert (
        "A random draw decides" in RandomMixingPolicy(deferring()).fit(X, y).explain(X)[0]
    )


def test_a_ladder():
    risks = rng.random((500, 3)) * [0.8, 0.4, 0.1]
    router = RiskControlledRouter(
        column_models("abc"), "c", cost={"a": 1, "b": 2, "c": 12}, minimize="spend"
    )
    router.fit(risks, logged(risks)).threshold_ = 0.1
    stays, climbs = router.explain(np.array([[0.2, 0.15, 0], [0.5, 0.2, 0]]))
    assert re.search(
        r"0.2 for 'a'.*step to 'b' has a score of 0.05 for each .* is below",
        stays,
    )
    assert re.search(
        r"0.2 for 'b'.*step to 'b' has a score of 0.3 for each .* reaches",
        climbs,
    )
    assert (
        "starts at the cheapest route" in router.explain(np.array([[0.1, 0.2, 0.3]]))[0]
    )


def test_among_actions_the_score_is_the_rules_own_risk():
    policy = deferring(among={"action": 1}).fit(X, y)
    assert re.search(
        r"risk is 0.3 for 1.*score of 0.3, which reaches",
        policy.explain([[0.3, 0.7, 0]])[0],
    )
