"""With `groups`, one row of each unit calibrates, and the units reach every splitter."""

import numpy as np
import pytest
from sklearn import config_context
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import (
    GridSearchCV,
    GroupKFold,
    LeaveOneGroupOut,
    cross_validate,
)

from sklearn_riskpost import (
    GroupwisePolicy,
    JointPolicy,
    PrecomputedClassifier,
    RiskControlledPolicy,
    ZeroOneLoss,
)
from sklearn_riskpost.baselines import RandomMixingPolicy
from sklearn_riskpost.model_selection import PolicySearchCV

from ..models import proba, quiet, sign_rule

GIVEN = PrecomputedClassifier([0, 1])
DEFER = ZeroOneLoss(-1)
GRID = {"epsilon": [0.15, 0.2]}
UNITS = np.arange(600) % 150


@quiet
def test_each_fit_draws_other_rows_of_the_units():
    """Only first visits violate, so one fixed draw would give one fixed threshold."""
    scores = np.random.default_rng(0).uniform(0.1, 0.4, 400)
    rows = proba(scores), np.tile([1, 0], 200)

    def thresholds(random_state):
        policy = RiskControlledPolicy(GIVEN, 0, DEFER, random_state=random_state)
        return {
            policy.fit(*rows, groups=np.arange(400) // 2).threshold_ for _ in range(8)
        }

    assert len(thresholds(None)) > 4
    assert len(thresholds(0)) == 1


@pytest.mark.parametrize("is_joint", [False, True])
def test_every_unit_with_a_row_of_the_label_counts(is_joint):
    """50 units have one sick visit in five. An epsilon of 1 / 51 needs all of them."""
    y = ((np.arange(500) % 5 == 0) & (np.arange(500) < 250)).astype(int)
    X = proba(np.random.default_rng(0).random(500) / 2 + y / 4)
    policy = RiskControlledPolicy(GIVEN, 0, DEFER, epsilon=0.0197, among={"label": 1})
    if is_joint:
        policy = JointPolicy(policy, [{"among": "all", "epsilon": 0.3}, {}])
    policy.fit(X, y, groups=np.arange(500) // 5)
    assert (policy.feasible_, policy.n_calibration_) == (True, 100)


@pytest.mark.parametrize("cv", [GroupKFold(3), LeaveOneGroupOut()])
def test_a_group_splitter_without_groups_is_an_error(task, make_policy, cv):
    for estimator in (
        PolicySearchCV(make_policy(), GRID, cv=cv),
        make_policy(estimator=LogisticRegression(), cv=cv),
    ):
        with pytest.raises(ValueError, match=r"needs each row's unit.*groups="):
            estimator.fit(task.X, task.y)


@quiet
@pytest.mark.parametrize(
    ("wrap", "n_units"),
    [
        (lambda policy: GroupwisePolicy(policy, sign_rule), 100),
        (lambda policy: JointPolicy(policy, [{}]), 100),
        (RandomMixingPolicy, 100),
        (lambda policy: PolicySearchCV(policy, GRID), 50),
    ],
)
def test_a_wrapper_passes_on_its_policys_request_for_groups(
    task, make_policy, wrap, n_units
):
    def n_calibration(estimator):
        options = {
            "params": {"groups": UNITS},
            "return_estimator": True,
            "error_score": "raise",
        }
        fitted = cross_validate(estimator, task.X, task.y, cv=GroupKFold(3), **options)[
            "estimator"
        ][0]
        return getattr(fitted, "best_estimator_", fitted).n_calibration_

    with config_context(enable_metadata_routing=True):
        wrapper = wrap(make_policy().set_fit_request(groups=True))
        assert n_calibration(wrapper) == n_units
        assert n_calibration(wrapper.set_fit_request(groups=False)) == 4 * n_units


def test_the_policys_own_group_splitter_requests_the_groups(task, make_policy):
    policy = make_policy(estimator=LogisticRegression(), cv=GroupKFold(3))
    with config_context(enable_metadata_routing=True):
        search = GridSearchCV(policy, GRID, cv=GroupKFold(2), error_score="raise")
        assert (
            search.fit(task.X, task.y, groups=UNITS).best_estimator_.n_calibration_ == 150
        )


def test_groups_that_miss_an_inner_search_point_to_metadata_routing(task, make_policy):
    model = GridSearchCV(LogisticRegression(), {"C": [1]}, cv=GroupKFold(2))
    policy = make_policy(estimator=model, epsilon=0.3)
    with pytest.raises(ValueError, match="enable_metadata_routing=True"):
        policy.fit(task.X, task.y, groups=UNITS)
    with config_context(enable_metadata_routing=True):
        assert policy.fit(task.X, task.y, groups=UNITS).feasible_
