"""Errors about actions say what to change in the loss table."""

import numpy as np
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
