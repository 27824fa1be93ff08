"""Losses that depend on the row."""

from operator import itemgetter

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context

from sklearn_riskpost import PrecomputedClassifier, RiskControlledPolicy
from sklearn_riskpost.baselines import RiskAversePolicy
from sklearn_riskpost.datasets import load_clinical_loss
from sklearn_riskpost.metrics import mean_loss, violation_risk

from .. import reference

MODEL = PrecomputedClassifier(["good", "bad"], ["p_good", "p_bad"])
rng = np.random.default_rng(0)
p = rng.random(300)
X = pd.DataFrame({"p_good": 1 - p, "p_bad": p, "amount": rng.integers(100, 6000, 300)})
y = np.where(rng.random(300) < p, "bad", "good")


def table(cell=itemgetter("amount")):
    return {"approve": {"good": 0, "bad": cell}, "decline": {"good": 300, "bad": 0}}


@pytest.mark.parametrize("working_memory", [1024, 0.005])
def test_equals_brute_force(working_memory):
    policy = RiskControlledPolicy(MODEL, "approve", table(), c=3000)
    with config_context(working_memory=working_memory):
        decision, score = policy.fit(X, y).decide(X), policy.score(X, y)
    large = X["amount"].to_numpy() >= 3000
    threshold, _ = reference.algorithm_1(p * large, large & (y == "bad"), 0 * p, 0.1)
    approved = p * large < threshold
    assert (policy.threshold_, policy.guarantee_) == (threshold, "expected")
    assert_array_equal(decision.action == "approve", approved)
    losses = np.where(approved, X["amount"] * (y == "bad"), 300 * (y == "good"))
    assert -score == losses.mean() == mean_loss(y, decision.action, table(), X=X)
    assert violation_risk(y, decision.action, table(), c=3000, X=X) == np.mean(
        losses >= 3000
    )
    with pytest.raises(
        ValueError, match=r"'approve' for label 'bad' is a function.*Pass X="
    ):
        mean_loss(y, decision.action, table())


@pytest.mark.parametrize(("c", "epsilon"), [(7, 0.12), (4, 0.25)])
def test_constant_functions_are_the_plain_table(task, make_policy, c, epsilon):
    losses = {
        action: {
            label: value if action == 4 else lambda X, v=value: np.full(len(X), v)
            for label, value in enumerate(row, 1)
        }
        for action, row in enumerate(load_clinical_loss(), 1)
    }
    plain = make_policy(c=c, epsilon=epsilon).fit(task.X, task.y)
    ours = make_policy(c=c, epsilon=epsilon, loss_matrix=losses).fit(task.X, task.y)
    assert_allclose(ours.threshold_, plain.threshold_, rtol=1e-14)
    assert ours.guarantee_ == plain.guarantee_
    assert_array_equal(ours.predict(task.X_new), plain.predict(task.X_new))


def test_an_action_with_a_function_is_never_exact_safe():
    losses = table() | {"decline": {"good": lambda X: 0.01 * X["amount"], "bad": 0}}
    assert (
        not RiskControlledPolicy(MODEL, "approve", losses, c=3000).fit(X, y).exact_safe_
    )


def test_a_float32_loss_reaches_its_cutoff():
    losses = table(lambda X: np.full(len(X), 0.7, np.float32))
    assert violation_risk(["bad"], ["approve"], losses, c=0.7, X=X[:1]) == 1


@pytest.mark.parametrize(
    ("cell", "message"),
    [
        (lambda X: X["amount"].where(X["amount"] > 500), "is empty"),
        (lambda X: [None] * len(X), "is empty"),
        (lambda X: X["amount"][1:], "has 299 values for 300 rows"),
        (lambda X: 5, "one value for each row"),
        (lambda X: None, "one value for each row"),
        (lambda X: ["high"] * len(X), "not a number"),
        (itemgetter("sum"), "cannot be read from X"),
        ("amount", "itemgetter"),
        (X["amount"], "itemgetter"),
    ],
)
def test_a_bad_cell_is_named(cell, message):
    with pytest.raises(ValueError, match=f"action 'approve' for label 'bad' .*{message}"):
        RiskControlledPolicy(MODEL, "approve", table(cell), c=3000).fit(X, y)


def test_a_cutoff_above_every_amount_and_a_loss_of_the_batch():
    with pytest.warns(UserWarning, match="nothing is a violation"):
        RiskControlledPolicy(MODEL, "approve", table(), c=6000).fit(X, y)
    relative = table(lambda X: 3000 * X["amount"] / X["amount"].mean())
    with pytest.warns(UserWarning, match="'bad' gives a row another answer"):
        RiskControlledPolicy(MODEL, "approve", relative, c=3000).fit(X, y)


def test_the_risk_averse_baseline_refuses_them():
    with pytest.raises(ValueError, match="needs constant losses"):
        RiskAversePolicy(MODEL, table()).fit(X, y)
