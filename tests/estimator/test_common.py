"""scikit-learn's estimator checks."""

import numpy as np
import pytest
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.utils import get_tags
from sklearn.utils.estimator_checks import parametrize_with_checks

from sklearn_riskpost import (
    GroupwisePolicy,
    JointPolicy,
    PrecomputedClassifier,
    RiskControlledPolicy,
    RiskControlledRouter,
    ZeroOneLoss,
)
from sklearn_riskpost._inputs.containers import count_rows
from sklearn_riskpost._inputs.labels import read_target
from sklearn_riskpost.baselines import OraclePolicy, RandomMixingPolicy, RiskAversePolicy
from sklearn_riskpost.model_selection import PolicySearchCV

from ..models import Function

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


class RouterOnLabels(RiskControlledRouter):
    """The checks give one label a row; this makes two routes' losses of it."""

    def fit(self, X, y):
        return super().fit(X, self._losses(y))

    def score(self, X, y):
        return super().score(X, self._losses(y))

    def __sklearn_tags__(self):
        tags = super().__sklearn_tags__()
        tags.target_tags.single_output = True
        return tags

    @staticmethod
    def _losses(y):
        if y is None:
            return None
        y = read_target(y, warn=False)
        odd = (
            np.where(np.isfinite(y.real.astype(float)), y.real.astype(float), np.nan) % 2
        )
        return np.column_stack([odd, 0 * odd])


class OneGroup:
    """Unlike a function, it has no address in its repr, which is part of a test's id."""

    def __repr__(self):
        return "OneGroup()"

    def __call__(self, X):
        return np.zeros(count_rows(X))


def flat(X):
    return np.full((count_rows(X), 2), 0.5)


def policy(**params):
    return RiskControlledPolicy(LogisticRegression(), random_state=0, **params)


# The checks subtract predictions, so the abstain action is a number.
ABSTAIN = {"loss_matrix": ZeroOneLoss(abstain=-7), "epsilon": 0.3}
ESTIMATORS = [
    policy(),
    policy(**ABSTAIN),
    policy(**ABSTAIN, delta=0.3, ties="split"),
    GroupwisePolicy(policy(**ABSTAIN), OneGroup()),
    policy(**ABSTAIN, among="answered"),
    JointPolicy(policy(**ABSTAIN), [{}, {"epsilon": 0.4, "c": 0.8}]),
    policy(**ABSTAIN, cv=2, n_jobs=2),
    PolicySearchCV(
        policy(**ABSTAIN), {"epsilon": [0.3]}, cv=2, calibration_size=0.2, random_state=0
    ),
    RandomMixingPolicy(policy()),
    RiskAversePolicy(LogisticRegression(), None, alpha=0.5),
    RouterOnLabels(LogisticRegression(), epsilon=0.4),
]


@parametrize_with_checks(ESTIMATORS)
def test_estimator_checks(estimator, check):
    check(estimator)


# These two learn nothing from the checks' data, and their classes are fixed beforehand,
# so the checks of learned behaviour cannot apply. Those of the interface do.
@parametrize_with_checks(
    [
        OraclePolicy(Function([0, 1], flat), epsilon=0.5),
        PrecomputedClassifier([0, 1], [0, 1]),
    ],
    legacy=False,
    expected_failed_checks=lambda estimator: (
        {"check_n_features_in_after_fitting": "its fit does nothing, by design"}
        if isinstance(estimator, PrecomputedClassifier)
        else {}
    ),
)
def test_interface_checks(estimator, check):
    check(estimator)


@pytest.mark.parametrize(
    "model", [LogisticRegression(), HistGradientBoostingClassifier()]
)
def test_tags_follow_the_model(model):
    inner = RiskControlledPolicy(model)
    for outer in (inner, GroupwisePolicy(inner, 0), RiskControlledRouter(model)):
        for name in ("sparse", "allow_nan"):
            ours, theirs = get_tags(outer).input_tags, get_tags(model).input_tags
            assert getattr(ours, name) == getattr(theirs, name)
