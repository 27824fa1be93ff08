"""Errors about actions say what to change in the loss table."""

from operator import itemgetter

import numpy as np
import pandas as pd
import pytest

from sklearn_riskpost import (
    JointPolicy,
    PrecomputedClassifier,
    RiskControlledPolicy,
)

from ..models import logged, proba

GIVEN = PrecomputedClassifier([0, 1])


@pytest.mark.parametrize(
    "params",
    [
        {"baseline": "approve"},
        {"among": {"action": "approve"}},
        {"baseline": lambda X: ["approve"] * len(X)},
    ],
)
def test_actions_that_are_no_classes_point_to_the_loss_matrix(task, params):
    with pytest.raises(ValueError, match="pass loss_matrix="):
        RiskControlledPolicy(task.model, **params).fit(task.X, task.y)


@pytest.mark.parametrize(
    "wrap", [lambda p: p.set_params(among="answered"), lambda p: JointPolicy(p, [{}, {}])]
)
def test_the_function_that_keeps_an_action_from_being_safe_is_named(wrap):
    def fit(fee):
        table = {0: {0: 0, 1: 5}, 1: {0: 5, 1: 0}, "ask": {0: 1, 1: fee}}
        scores = np.linspace(0, 1, 300)
        policy = wrap(RiskControlledPolicy(GIVEN, None, table, c=5))
        return policy.fit(proba(scores), logged(scores).astype(int))

    with pytest.raises(
        ValueError, match=r"action 'ask' for label 1 is a function.*number"
    ):
        fit(lambda X: X[:, 0])
    assert fit(1).feasible_


def test_a_column_name_as_a_rule_points_to_itemgetter():
    scores = np.linspace(0, 1, 300)
    X, y = pd.DataFrame({"p": scores, "expert": 1 * (scores > 0.4)}), logged(scores) * 1
    policy = RiskControlledPolicy(PrecomputedClassifier([0, 1], ["p"]), epsilon=0.5)
    with pytest.raises(ValueError, match=r"operator.itemgetter\('expert'\)"):
        policy.set_params(baseline="expert").fit(X, y)
    policy.set_params(baseline=itemgetter("expert")).fit(X, y)
    assert (policy.decide(X).baseline_action == X["expert"]).all()
