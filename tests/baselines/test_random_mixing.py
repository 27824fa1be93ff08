import numpy as np
import pytest
from numpy.testing import assert_array_equal
from sklearn.linear_model import LogisticRegression

from sklearn_riskpost import InfeasibleRiskWarning, RiskControlledRouter
from sklearn_riskpost.baselines import RandomMixingPolicy
from sklearn_riskpost.datasets import load_clinical_loss, make_synthetic_task


def test_it_keeps_the_papers_share_blind_to_the_score(task, make_policy, clean):
    mixing = RandomMixingPolicy(make_policy(), random_state=0).fit(task.X, task.y)
    baseline_risk = np.mean(
        load_clinical_loss()[task.model.predict(task.X) - 1, task.y - 1] >= 7
    )
    assert mixing.keep_probability_ == pytest.approx(0.12 / baseline_risk)
    assert mixing.guarantee_ == "none"

    X, _ = make_synthetic_task(40_000, random_state=1)
    targeted, switched = clean.decide(X), mixing.decide(X).switched
    for rows in (targeted.switched, ~targeted.switched & (targeted.baseline_action != 4)):
        assert switched[rows].mean() == pytest.approx(
            1 - mixing.keep_probability_, abs=0.015
        )


def test_it_is_seeded_and_independent_of_the_batch(task, make_policy):
    first, again, other = (
        RandomMixingPolicy(make_policy(), random_state=seed).fit(task.X, task.y)
        for seed in (1, 1, 2)
    )
    assert_array_equal(first.predict(task.X)[::-1], again.predict(task.X[::-1]))
    assert (first.predict(task.X) != other.predict(task.X)).any()


def test_its_ends(task, make_policy):
    loose = RandomMixingPolicy(make_policy(epsilon=0.9)).fit(task.X, task.y)
    assert not loose.decide(task.X).switched.any()
    with pytest.warns(InfeasibleRiskWarning):
        tight = RandomMixingPolicy(make_policy(c=4, epsilon=0.01)).fit(task.X, task.y)
    assert_array_equal(tight.predict(task.X), tight.decide(task.X).fallback_action)


def test_around_a_router(logs):
    router = RiskControlledRouter(LogisticRegression(), epsilon=0.25, random_state=0)
    assert -RandomMixingPolicy(router).fit(*logs).score(*logs) == pytest.approx(
        0.25, abs=0.03
    )


def test_repeated_rows_are_pointed_out(task, make_policy):
    with pytest.warns(UserWarning, match="are identical"):
        RandomMixingPolicy(make_policy()).fit(np.sign(task.X), task.y)
