"""With c=None, epsilon bounds the mean loss."""

import math
import re

import dask.array as da
import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn import config_context

from sklearn_riskpost import (
    GroupwisePolicy,
    InfeasibleRiskError,
    InfeasibleRiskWarning,
    JointPolicy,
    PrecomputedClassifier,
    RiskControlledPolicy,
    distributed,
)
from sklearn_riskpost._core.gaffke import p_value

from .. import reference
from ..models import logged

GIVEN = PrecomputedClassifier([0, 1], [0, 1])
# At threshold t a row is reviewed if 10 p - 1 >= t. With q = (t + 1) / 10 and a uniform
# p, the true mean loss is 5 q ** 2 + 1 - q.
REVIEW = {"allow": {0: 0, 1: 10}, "review": {0: 1, 1: 1}}
BY_AMOUNT = {"allow": {0: 0, 1: lambda X: X[:, 2]}, "review": {0: 1, 1: 1}}


def payments(n, seed=0):
    chance, amount = np.random.default_rng([seed, 1]).random((2, n))
    return np.c_[1 - chance, chance, 20 * amount], logged(chance, seed).astype(int)


def policy(epsilon, table=REVIEW, baseline="allow", **params):
    return RiskControlledPolicy(GIVEN, baseline, table, c=None, epsilon=epsilon, **params)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("label", [None, 1])
@pytest.mark.parametrize("by_row", [False, True])
def test_the_threshold_equals_the_literal_algorithm(label, by_row):
    rng, kinds = np.random.default_rng(0), set()
    for _ in range(70):
        n, table = rng.integers(2, 40), rng.uniform(-3, 9, (3, 2))
        chance, y = rng.random(n).round(rng.choice([1, 9])), rng.integers(0, 2, n)
        X, cells = (
            np.c_[1 - chance, chance, rng.uniform(-3, 9, n)],
            np.tile(table, (n, 1, 1)),
        )
        losses = {action: dict(enumerate(row)) for action, row in enumerate(table)}
        counts = np.array([label is None, True])
        bound, params = table[:, counts].max(), {}
        if by_row:
            losses[0][1], cells[:, 0, 1] = (lambda X: X[:, 2]), X[:, 2]
            bound, params = 9, {"max_loss": 9}
        expected = (cells * (X[:, :2] * counts)[:, None]).sum(axis=2)
        scores = (expected[:, 0] - expected.min(axis=1)).round(12)
        options = np.where(scores > 0, expected.argmin(axis=1), 0)

        def terms_at(t, cells=cells, options=options, scores=scores, y=y, counts=counts):
            taken = cells[np.arange(len(y)), np.where(scores >= t, options, 0), y]
            return np.where(counts[y], taken, np.nan)

        epsilon = rng.uniform(-1, 7)
        passing = reference.conformal_mean(
            terms_at, reference.grid(scores), bound, epsilon, [1] * n
        )
        among = "all" if label is None else {"label": label}
        fitted = policy(epsilon, losses, 0, among=among, **params).fit(X, y)
        assert fitted.feasible_ == bool(passing)
        if passing:
            taken = cells[np.arange(n), fitted.predict(X), y]
            assert_allclose(np.where(counts[y], taken, np.nan), terms_at(max(passing)))
        kinds.add((fitted.feasible_, math.isinf(fitted.threshold_)))
    assert len(kinds) >= 3


@pytest.mark.parametrize("delta", [None, 0.2])
def test_the_mean_loss_keeps_its_promise(delta):
    """The tolerance is two standard errors."""
    fitted = policy(2, delta=delta)
    q = np.array(
        [(fitted.fit(*payments(500, seed)).threshold_ + 1) / 10 for seed in range(150)]
    )
    losses = 5 * q**2 + 1 - q
    if delta is None:
        assert 1.95 < losses.mean() <= 2 + 2 * losses.std() / 150**0.5
    else:
        assert np.mean(losses > 2) <= 0.2
        assert losses.mean() > 1.5


def test_batches_and_partitions_give_the_same_threshold():
    X, y = payments(30_000)
    for params in ({}, {"delta": 0.1, "max_loss": 20}):
        expected = policy(2, BY_AMOUNT, **params).fit(X, y).threshold_
        with config_context(working_memory=0.1):
            assert policy(2, BY_AMOUNT, **params).fit(X, y).threshold_ == expected
        parts = da.from_array(X, (7000, 3)), da.from_array(y, 7000)
        assert (
            distributed.calibrate(policy(2, BY_AMOUNT, **params), *parts).threshold_
            == expected
        )
        assert 0 < expected < math.inf


@pytest.mark.parametrize(
    ("params", "guarantee"),
    [
        ({}, "approximate"),
        ({"among": {"label": 1}}, "expected"),
        ({"among": {"label": 1}, "table": BY_AMOUNT, "max_loss": 20}, "approximate"),
        ({"table": BY_AMOUNT}, "approximate"),
        ({"table": BY_AMOUNT, "max_loss": 20, "delta": 0.1}, "high_probability"),
    ],
)
def test_the_mean_is_exact_only_where_no_switch_can_raise_the_loss(params, guarantee):
    assert policy(2, **params).fit(*payments(1000)).guarantee_ == guarantee


def test_the_share_of_the_money_that_goes_bad_is_a_mean_loss_of_zero():
    X, y = payments(5000)
    table = {
        "lend": {0: lambda X: -0.1 * X[:, 2], 1: lambda X: 0.9 * X[:, 2]},
        "decline": {0: 0, 1: 0},
    }
    lent = policy(0, table, "lend").fit(X, y).predict(X) == "lend"
    assert 0.09 < np.average(y[lent], weights=X[lent, 2]) <= 0.1


@pytest.mark.parametrize("shift", [0, -100, 1000])
def test_the_least_epsilon_in_the_message_works_in_the_tables_units(shift):
    table = {
        action: {k: v + shift for k, v in row.items()} for action, row in REVIEW.items()
    }
    with pytest.raises(InfeasibleRiskError, match="baseline's mean loss is") as caught:
        policy(0.5 + shift, table, on_infeasible="raise").fit(*payments(1000))
    least = float(re.search(r"can be met is (\S+)\.$", str(caught.value))[1])
    assert least == pytest.approx(0.95 + shift, abs=0.06, rel=0.01)
    assert policy(least, table).fit(*payments(1000)).feasible_


def test_explain_speaks_of_losses():
    sentence = policy(2).fit(*payments(1000)).explain(np.array([[0.1, 0.9, 1]]))[0]
    assert "estimated loss is 9 for 'allow', 1 for 'review'" in sentence


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_with_delta_the_threshold_equals_a_literal_walk():
    rng, kinds = np.random.default_rng(0), set()
    table = {"allow": {0: -1, 1: 6}, "review": {0: -1, 1: -2}}
    for seed in range(60):
        X, y = payments(rng.integers(5, 150), seed)
        X[:, :2] = X[:, :2].round(2)
        epsilon, certified = rng.uniform(-1.4, 4), None
        for t in reference.grid(X[:, 1]):
            losses = np.where(y == 0, -1, np.where(X[:, 1] >= t, -2, 6))
            pays = (epsilon - losses) / (6 - epsilon)
            if p_value(pays, np.ones(len(pays))) > 0.2:
                break
            certified = losses
        fitted = policy(epsilon, table, delta=0.2).fit(X, y)
        assert fitted.feasible_ == (certified is not None)
        if fitted.feasible_:
            reviewed = fitted.predict(X) == "review"
            assert_allclose(np.where(y == 0, -1, np.where(reviewed, -2, 6)), certified)
        kinds.add((fitted.feasible_, math.isinf(fitted.threshold_)))
    assert len(kinds) == 3


def test_the_exact_mean_is_tight_on_few_rows():
    """Let the squared chances of 8 frauds be uniform. The third least has a mean of 1/3.

    At that threshold the true loss is 1 + 9 p ** 2, whose mean is then exactly 4.
    """
    fitted = policy(4, among={"label": 1})
    for seed in range(10):
        chance = np.random.default_rng(seed).random(8) ** 0.5
        fitted.fit(np.c_[1 - chance, chance], np.ones(8, dtype=int))
        assert fitted.threshold_ == pytest.approx(9 * np.sort(chance)[2])
        assert fitted.guarantee_ == "expected"


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_rounding_does_not_decide_a_mean_loss_of_exactly_zero():
    """With the added row, k bad loans and 9 (k + 1) good ones sum to exactly 0."""
    table = {"lend": {0: -0.1, 1: 0.9}, "decline": {0: 0, 1: 0}}
    for n_bad in range(1, 30):
        y = np.repeat([1, 0], [n_bad, 9 * (n_bad + 1)])
        chance = np.linspace(0.9, 0.2, len(y))
        fitted = policy(0, table, "lend").fit(np.c_[1 - chance, chance], y)
        assert fitted.threshold_ == math.inf


def test_a_group_with_no_row_of_the_label_certifies_nothing():
    """The largest loss seen is then no bound at all."""
    X, y = payments(1000)
    y[X[:, 2] > 19] = 0
    among_frauds = policy(4, BY_AMOUNT, among={"label": 1})
    with pytest.warns(InfeasibleRiskWarning, match="Calibration has 0 rows"):
        grouped = GroupwisePolicy(among_frauds, lambda X: X[:, 2] > 19).fit(X, y)
    assert grouped.guarantees_ == {False: "approximate", True: "none"}


def test_a_fallback_that_is_sure_to_meet_the_budget_is_not_said_to_lack_a_guarantee():
    with pytest.warns(InfeasibleRiskWarning, match="'review', which loses at most 1"):
        fitted = policy(1.1, among={"label": 1}).fit(*payments(20))
    assert fitted.guarantee_ == "expected"


def test_tied_scores_that_leave_the_budget_unused_can_be_split():
    X, y = payments(2000)
    X[:, :2] = 0.5
    with pytest.warns(UserWarning, match='only 1 of the 3 allowed. Pass ties="split"'):
        policy(3).fit(X, y)
    allowed = policy(3, ties="split").fit(X, y).predict(X) == "allow"
    assert 2.98 < np.where(allowed, 10 * y, 1).mean() <= 3


def with_cell(loss):
    """Return a table with a function that gives this loss to a few rows."""
    return REVIEW | {"allow": {0: 0, 1: lambda X: np.where(X[:, 2] > 19, loss, 10)}}


@pytest.mark.parametrize(
    ("estimator", "message"),
    [
        (policy(2, BY_AMOUNT, max_loss=10), "'allow' can lose 19.*above max_loss=10"),
        (policy(2, max_loss=5), "above max_loss=5"),
        (policy(2, BY_AMOUNT, delta=0.1), "Pass it as max_loss"),
        (policy(2, among={"action": "allow"}), "not among actions"),
        (policy(2, REVIEW | {"never": {0: 0, 1: np.inf}}), "infinite loss"),
        (policy(2, BY_AMOUNT, max_loss=np.inf, delta=0.1), "max_loss must be finite"),
        (policy(2, with_cell(np.inf)), "infinite"),
        (policy(2, with_cell(-np.inf), max_loss=20), "infinite"),
        (policy(np.inf), "must be finite"),
        (policy(0.1, max_loss=10).set_params(c=5), "Pass c=None"),
        (JointPolicy(policy(2), [{}]), "numbers for c and epsilon"),
    ],
)
def test_refusals(estimator, message):
    with pytest.raises(ValueError, match=message):
        estimator.fit(*payments(500))
