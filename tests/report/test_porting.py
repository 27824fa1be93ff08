"""The report's tables give the actions of `predict`, wherever they are followed."""

import math
import re
import sqlite3
from contextlib import closing
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from sklearn.ensemble import RandomForestClassifier
from sklearn.tree import DecisionTreeClassifier

from sklearn_riskpost import (
    GroupwisePolicy,
    JointPolicy,
    PrecomputedClassifier,
    ZeroOneLoss,
)
from sklearn_riskpost.metrics import policy_report

from ..metrics.binary import LOSSES, binary_policy, draw, rule

pytestmark = pytest.mark.filterwarnings("ignore:A block of tied scores")
MANUAL = Path(__file__).parents[2] / "docs" / "evidence.md"


def follow_the_overrides(report, baseline, proba, groups=None):
    actions = baseline.astype(object)
    for line in report.overrides:
        applies = (
            (baseline == line["baseline"])
            & (line["low"] <= proba)
            & (proba < line["high"])
        )
        if "group" in line:
            applies &= groups.astype(object) == line["group"]
        actions[applies] = line["action"]
    return actions.tolist()


def follow_the_table(report, baseline, proba, groups):
    """Act as someone would who has only the printed table."""
    html = report._repr_html_().split("overrides the rule")[1].split("</table>")[0]
    header, *rows = (re.findall("<t[hd]>(.*?)</", row) for row in html.split("<tr>")[1:])
    at_least = next(name for name in header if name.endswith("at least"))
    chance, actions = proba[at_least.split("'")[1]], baseline.astype(object)
    for row in (dict(zip(header, cells, strict=True)) for cells in rows):
        applies = (baseline == row["Where the rule says"]) & (
            chance >= float(row[at_least])
        )
        if row.get("and below", "-") != "-":
            applies &= chance < float(row["and below"])
        if "Group" in row:
            applies &= groups.astype(str) == row["Group"]
        actions[applies] = row["the action is"]
    return actions


BY_CLASS = {"well": "discharge", "sick": "treat"}
UNSAFE = LOSSES | {"test": {"well": 5, "sick": 2}}
UNLIKE_POLICIES = {
    "all": binary_policy(delta=0.1),
    "labels": binary_policy(among={"label": "sick"}, c=2.5),
    "other label": binary_policy(among={"label": "well"}, c=5, epsilon=0.03),
    "actions": binary_policy(among={"action": "discharge"}),
    "unsafe": binary_policy(loss_matrix=UNSAFE, c=5, epsilon=0.25),
    "fallback by class": binary_policy(
        loss_matrix=UNSAFE, c=5, epsilon=0.25, fallback=BY_CLASS
    ),
    "rule by class": binary_policy(c=5, baseline=BY_CLASS),
    "defer": binary_policy(baseline=None, loss_matrix=ZeroOneLoss("defer"), c=1),
    "mean loss": binary_policy(c=None, epsilon=1.7),
    "cap": binary_policy(max_share={"discharge": 0.4}),
    "least loss": binary_policy(c=None, epsilon=None, max_share={"test": 0.05}),
    "groups": GroupwisePolicy(binary_policy(), lambda X: X[:, 2] > 0.4),
    "joint": JointPolicy(
        binary_policy(), [{}, {"c": 5, "among": {"label": "well"}, "epsilon": 0.05}]
    ),
}


@pytest.mark.parametrize("is_tied", [False, True])
@pytest.mark.parametrize("name", UNLIKE_POLICIES)
def test_the_table_gives_the_policys_own_actions(name, is_tied):
    """The calibration rows are tried too, since some lie exactly on the threshold."""
    X, y = draw(6000, 0)
    X[:2, 1] = 0, 1
    X[:, 1] = np.round(X[:, 1] * 70) / 70 if is_tied else X[:, 1]
    X[:, 0] = 1 - X[:, 1]
    policy = UNLIKE_POLICIES[name].fit(X[:3000], y[:3000])
    report, decision = policy_report(policy, X[3000:], y[3000:]), policy.decide(X)
    proba = {"well": X[:, 0], "sick": X[:, 1]}
    actions = follow_the_table(report, decision.baseline_action, proba, X[:, 2] > 0.4)
    assert decision.switched.any()
    assert actions.tolist() == decision.action.tolist()
    assert actions.tolist() == follow_the_overrides(
        report, decision.baseline_action, X[:, 1], X[:, 2] > 0.4
    )


def test_after_cv_the_table_is_on_the_median_of_the_folds(monkeypatch):
    trees, fit = [], DecisionTreeClassifier.fit
    monkeypatch.setattr(
        DecisionTreeClassifier, "fit", lambda *args: trees.append(args) or fit(*args)
    )
    model = DecisionTreeClassifier(min_samples_leaf=50, random_state=0)
    policy = binary_policy(estimator=model, cv=3).fit(*draw(3000, 0))
    X, y = draw(2000, 1)
    report = policy_report(policy, X, y)
    folds = [tree.predict_proba(X)[:, 0] for tree, _, seen in trees if len(seen) == 2000]
    actions = follow_the_table(report, rule(X), {"sick": np.median(folds, axis=0)}, None)
    assert actions.tolist() == policy.predict(X).tolist()
    assert "median probability of the folds' models" in str(report)


@pytest.mark.parametrize(
    ("params", "reason"),
    [
        ({"ties": "split"}, "a draw splits tied scores"),
        (
            {"fallback": lambda X: np.full(len(X), "test")},
            "the action to switch to varies",
        ),
        (
            {"loss_matrix": LOSSES | {"treat": {"well": lambda X: X[:, 2], "sick": 0}}},
            "the losses vary by case",
        ),
    ],
)
def test_no_table_is_given_where_none_is_true(params, reason):
    report = policy_report(binary_policy(**params).fit(*draw(2000, 0)), *draw(500, 1))
    assert reason in str(report)
    assert "Where the rule says" not in str(report)
    assert report.overrides is None


def test_the_manuals_sql_gives_the_policys_actions():
    (query,) = re.findall(r"```sql\n(.*?)```", MANUAL.read_text("utf-8"), re.DOTALL)
    model = RandomForestClassifier(10, random_state=0).fit(*draw(500, 2))
    X, y = draw(4000, 1)
    for params in [{}, {"loss_matrix": UNSAFE, "c": 5, "epsilon": 0.3}]:
        policy = binary_policy(estimator=model, **params).fit(*draw(2000, 0))
        overrides = policy_report(policy, X[:500], y[:500]).overrides
        p = model.predict_proba(X)[:, 1]
        for exported in (p, p.astype(np.float32)):
            with closing(sqlite3.connect(":memory:")) as database:
                pd.DataFrame(overrides).to_sql("overrides", database)
                cases = pd.DataFrame({"baseline": rule(X), "p": exported})
                cases.to_sql("cases", database, index_label="id")
                found = sorted(database.execute(query))
            assert [action for _, action in found] == policy.predict(X).tolist()
        assert {0, 1} <= set(p)
        assert (policy.predict(X) != rule(X)).any()


@pytest.mark.filterwarnings("ignore::sklearn_riskpost.InfeasibleRiskWarning")
@pytest.mark.parametrize("n_trees", [3, 10, 100])
@pytest.mark.parametrize("name", UNLIKE_POLICIES)
def test_tied_blocks_keep_their_actions_in_float32(name, n_trees):
    """An export may round each probability, or add up the votes, in float32."""
    X, y = draw(6000, 0)
    votes = np.round(X[:, 1] * n_trees).astype(int)
    X[:, 0], X[:, 1] = (n_trees - votes) / n_trees, votes / n_trees
    policy = UNLIKE_POLICIES[name].fit(X[:3000], y[:3000])
    report, decision = policy_report(policy, X[3000:], y[3000:]), policy.decide(X)
    sums = np.append(0, np.full(n_trees, 1 / n_trees, np.float32).cumsum())[votes]
    for p in (X[:, 1], X[:, 1].astype(np.float32), sums):
        actions = follow_the_overrides(report, decision.baseline_action, p, X[:, 2] > 0.4)
        assert actions == decision.action.tolist()
    limits = [line[end] for line in report.overrides for end in ("low", "high")]
    assert all(len(repr(limit)) <= 10 for limit in limits)


def test_a_group_that_fit_never_saw_has_lines_of_its_own():
    policy = GroupwisePolicy(binary_policy(), lambda X: (X[:, 2] * 50).astype(int))
    X, y = draw(20_000, 0)
    report = policy_report(policy.fit(X[:15_000], y[:15_000]), X[15_000:], y[15_000:])
    X[:100, 2] = -1
    groups = np.where(X[:, 2] < 0, "any other", (X[:, 2] * 50).astype(int).astype(object))
    with pytest.warns(UserWarning, match="not seen in calibration"):
        expected = policy.predict(X).tolist()
    assert follow_the_overrides(report, rule(X), X[:, 1], groups) == expected


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_no_data_is_given_where_the_second_probability_has_lost_its_digits():
    X, y = draw(4000, 0)
    X[:, 1] *= 1e-20
    X[:, 0] = 1 - X[:, 1]
    model = PrecomputedClassifier(["sick", "well"], [1, 0])
    policy = binary_policy(estimator=model).fit(X[:2000], y[:2000])
    X, y = X[2000:], y[2000:]
    report = policy_report(policy, X, y)
    assert report.overrides is None
    actions = follow_the_table(report, rule(X), {"sick": X[:, 1]}, None)
    assert actions.tolist() == policy.predict(X).tolist()


def test_a_policy_that_never_switches_has_an_empty_table():
    policy = binary_policy(epsilon=0.9).fit(*draw(2000, 0))
    assert policy.threshold_ == math.inf
    assert policy_report(policy, *draw(500, 1)).overrides == []


def test_a_threshold_in_money_has_the_digits_that_give_the_actions():
    losses = {
        "discharge": {"well": 0, "sick": lambda X: 5000 * X[:, 2]},
        "treat": {"well": 700, "sick": 0},
    }
    policy = binary_policy(baseline="discharge", loss_matrix=losses, c=None, epsilon=500)
    X, y = draw(100_000, 0)
    policy.fit(X[:5000], y[:5000])
    html = policy_report(policy, X[5000:6000], y[5000:6000]).to_html(unit="EUR")
    limit = float(re.search(r"removes is at least (\S+) EUR", html)[1])
    gain = 5000 * X[:, 2] * X[:, 1] - 700 * X[:, 0]
    assert ((gain >= limit) == (policy.predict(X) == "treat")).all()


def test_probabilities_that_do_not_add_up_have_no_table():
    X, y = draw(3000, 0)
    X[:, 0] *= np.random.default_rng(1).uniform(0.8, 1.2, len(X))
    policy = binary_policy(c=None, epsilon=1.7).fit(X[:2000], y[:2000])
    # One probability of being sick leads to two actions.
    assert len(set(policy.predict(np.array([[0.3, 0.5, 0], [0.7, 0.5, 0]])))) == 2
    report = policy_report(policy, X[2000:], y[2000:])
    assert report.overrides is None
    assert "two probabilities do not add up to 1" in str(report)
