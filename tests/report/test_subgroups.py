import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.stats import binomtest
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer

from sklearn_riskpost import GroupwisePolicy, JointPolicy
from sklearn_riskpost.metrics import policy_report

from ..metrics.binary import LOSSES, binary_policy, draw, rule


def patients(n_rows, seed):
    """The women's sickness is one that the model sees less well."""
    X, y = draw(n_rows, seed)
    rng = np.random.default_rng([seed, 1])
    sex = rng.choice(["F", "M"], n_rows)
    y = np.where((sex == "F") & (rng.random(n_rows) < 0.15), "sick", y)
    return pd.DataFrame(X, columns=["well", "sick", "u"]).assign(sex=sex), y


def numbers(X):
    return X[["well", "sick", "u"]].to_numpy()


@pytest.fixture(scope="module")
def policy():
    steps = FunctionTransformer(numbers), binary_policy()
    return make_pipeline(*steps).fit(*patients(4000, 0))


def test_each_subgroup_is_measured_beside_the_rule(policy):
    X, y = patients(6000, 1)
    report = policy_report(policy, X, y, by="sex")
    assert list(report.subgroups) == ["F", "M"]
    for sex, figures in report.subgroups.items():
        rows = (X.sex == sex).to_numpy()
        for name, actions in [
            ("baseline", rule(numbers(X))),
            ("post-processed", policy.predict(X)),
        ]:
            missed = ((actions == "discharge") & (y == "sick"))[rows]
            exact = binomtest(int(missed.sum()), len(missed))
            found = [figures[name][key] for key in ("risk", "risk_low", "risk_high")]
            assert found == pytest.approx([exact.statistic, *exact.proportion_ci()])
            assert f"{100 * exact.statistic:#.3g} %" in str(report)
    assert report.rows == policy_report(policy, X, y).rows
    assert "Nothing is promised for a subgroup" in report.to_html()
    assert pickle.loads(pickle.dumps(report)) == report


def test_every_form_of_by_gives_the_same_subgroups(policy):
    X, y = patients(500, 1)
    expected = policy_report(policy, X, y, by="sex").subgroups
    for by in (3, X.sex, X.sex.to_numpy(), X.sex.tolist(), lambda X: X.sex):
        assert policy_report(policy, X, y, by=by).subgroups == expected
    for by in (["sex"], np.array([3]), X.columns[3:], X[["sex"]]):
        found = policy_report(policy, X, y, by=by).subgroups
        assert found == {(sex,): each for sex, each in expected.items()}
    assert None in policy_report(policy, X, y, by=X.sex.where(X.u > 0.5)).subgroups
    for by in (X.sex.tolist(), X.u, X[["sex"]], X[["sex"]].to_numpy().tolist()):
        with pytest.raises(ValueError, match="by has 499 values for 500 rows"):
            policy_report(policy, X, y, by=by[1:])
    with pytest.raises(ValueError, match="by has the index of X in another order"):
        policy_report(policy, X[1:], y[1:], by=X.sex[:0:-1])


def test_the_advice_for_a_subgroup_above_the_goal_works(policy):
    X, y = patients(6000, 1)
    (note,) = policy_report(policy, X, y, by="sex").notes
    assert "clearly above its goal in a subgroup: 'F'" in note
    assert "GroupwisePolicy" in note
    assert not policy_report(policy, X, y, by=X.index % 2).notes
    grouped = GroupwisePolicy(binary_policy(baseline=lambda X: rule(numbers(X))), "sex")
    assert not policy_report(grouped.fit(*patients(20_000, 0)), X, y, by="sex").notes


def test_each_goal_has_a_line_and_rates_act_as_repeated_rows():
    budgets = [{}, {"c": 5, "among": {"label": "well"}, "epsilon": 0.05}]
    joint = JointPolicy(binary_policy(), budgets).fit(*draw(2000, 0))
    X, y = draw(600, 1)
    rates, by = np.where(X[:, 1] > 0.5, 1, 0.25), np.where(X[:, 2] > 0.5, "old", "young")
    copies = np.arange(600).repeat((1 / rates).astype(int))
    report = policy_report(joint, X, y, by=by, sampling_rate=rates)
    repeated = policy_report(joint, X[copies], y[copies], by=by[copies])
    for age in ("old", "young"):
        found, expected = (r.subgroups[age]["post-processed"] for r in (report, repeated))
        assert found["risk"] == pytest.approx(expected["risk"])
        assert f"{age}, goal 2" in str(report)


def test_subgroups_passed_as_groups_are_noticed(policy):
    X, y = patients(500, 1)
    with pytest.warns(UserWarning, match="measured on 2 of the 500 rows.* pass by"):
        assert "pass by" in policy_report(policy, X, y, groups=X.sex).notes[0]
    assert not policy_report(policy, X, y, groups=X.index // 10).notes


def test_a_subgroup_in_which_no_row_counts_is_above_no_goal():
    profits = {a: {y: loss - 20 for y, loss in row.items()} for a, row in LOSSES.items()}
    policy = binary_policy(
        loss_matrix=profits, c=None, epsilon=-15, among={"label": "sick"}
    ).fit(*draw(3000, 0))
    X, y = draw(3000, 1)
    report = policy_report(policy, X, y, by=y)
    assert np.isnan(report.subgroups["well"]["post-processed"]["risk"])
    assert not report.notes
