"""The models are asked only about the rows that can matter, with the same results."""

import numpy as np
import pandas as pd
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from scipy.special import expit
from sklearn import config_context
from sklearn.model_selection import cross_validate

from sklearn_riskpost import (
    GroupwisePolicy,
    JointPolicy,
    RiskControlledPolicy,
    RiskControlledRouter,
)
from sklearn_riskpost._scoring import skipping
from sklearn_riskpost.model_selection import policy_scorers

from ..models import Function, logged, proba, quiet

N = 8000
X = np.random.default_rng(0).normal(size=(N, 2))
y = logged(expit(X @ [2, 1] - 3.5)).astype(int)
LOSSES = {"wait": {0: 0, 1: 5}, "refer": {0: 5, 1: 0}, "ask": {0: 1, 1: 1}}


class Counting:
    classes_ = (0, 1)

    def __init__(self):
        self.n_rows = 0

    def predict_proba(self, X):
        self.n_rows += len(X)
        chance = expit(np.asarray(X) @ [2, 1] - 3.5)
        return np.c_[1 - chance, chance]

    def rows_seen_by(self, call, *arguments):
        self.n_rows = 0
        call(*arguments)
        return self.n_rows


def protocol(X):
    return np.where(np.asarray(X)[:, 0] > 1.3, "refer", "wait")


def mostly_asks(X):
    return np.where(np.asarray(X)[:, 1] > 0.8, "wait", "ask")


def policy(rule=protocol, **params):
    params = {"c": 5, "epsilon": 0.1, "random_state": 0} | params
    return RiskControlledPolicy(Counting(), rule, LOSSES, **params)


PRECISION, RECALL = (
    {"among": {"action": "refer"}, "epsilon": 0.3},
    {"among": {"label": 1}},
)
CASES = {
    "recall": lambda: policy(**RECALL),
    "recall by class": lambda: policy({0: "wait", 1: "refer"}, **RECALL),
    "precision": lambda: policy(**PRECISION),
    "precision with delta": lambda: policy(**PRECISION, delta=0.1, ties="split"),
    "safe rule": lambda: policy(mostly_asks, epsilon=0.02),
    "cap": lambda: policy(mostly_asks, **RECALL, epsilon=None, max_share={"refer": 0.05}),
    "mean loss": lambda: policy(**RECALL, c=None, epsilon=0.5),
    "joint": lambda: JointPolicy(policy(mostly_asks), [{"epsilon": 0.02}, RECALL]),
    "groups": lambda: GroupwisePolicy(
        policy(**PRECISION), lambda X: np.asarray(X)[:, 1] > 0
    ),
}


@pytest.mark.parametrize(
    "rows", [X, pd.DataFrame(X, index=np.arange(N)[::-1])], ids=["array", "frame"]
)
@pytest.mark.parametrize("case", CASES)
def test_skipping_changes_no_threshold_and_no_action(case, rows, monkeypatch):
    with config_context(working_memory=0.5):
        fitted = CASES[case]().fit(rows, y)
        actions = fitted.predict(rows)
    monkeypatch.setattr(skipping, "_MAX_SELECTED", -1)
    whole = CASES[case]().fit(rows, y)
    assert fitted.decide(rows).threshold == pytest.approx(whole.decide(rows).threshold)
    assert_array_equal(actions, whole.predict(rows))
    assert whole.decide(rows).switched.any()


@pytest.mark.parametrize(
    ("params", "counts"),
    [(RECALL, (y == 1) & (protocol(X) == "wait")), (PRECISION, protocol(X) == "refer")],
)
def test_fit_asks_about_the_rows_that_count_and_a_tenth_for_its_checks(params, counts):
    fitted = policy(**params)
    assert (
        counts.sum()
        <= fitted.estimator.rows_seen_by(fitted.fit, X, y)
        <= counts.sum() + N / 10 + 16
    )


def test_predict_asks_only_about_rows_that_can_switch_but_decide_about_all():
    fitted, is_listed = policy(**PRECISION).fit(X, y), protocol(X) == "refer"
    seen = fitted.estimator.rows_seen_by
    assert seen(fitted.predict, X) == is_listed.sum()
    assert [seen(fitted.predict, X[rows][:1]) for rows in (is_listed, ~is_listed)] == [
        1,
        0,
    ]
    assert seen(fitted.decide, X) == seen(fitted.explain, X) == N


def test_an_infinite_threshold_needs_no_model_unless_the_rule_does():
    for rule, n_rows in [(protocol, 0), ("wait", 0), ({0: "wait", 1: "refer"}, N)]:
        fitted = policy(rule, epsilon=0.9).fit(X, y)
        assert fitted.estimator.rows_seen_by(fitted.predict, X) == n_rows
        assert_array_equal(fitted.predict(X), fitted.decide(X).baseline_action)
    model = Counting()
    router = RiskControlledRouter({"a": model, "b": model}, "b", epsilon=0.9).fit(
        X, np.c_[y, y]
    )
    assert (model.rows_seen_by(router.predict, X), set(router.predict(X))) == (0, {"b"})


def test_few_rows_to_skip_are_not_worth_selecting():
    fitted = policy(**RECALL).fit(X, y)
    assert fitted.estimator.rows_seen_by(fitted.predict, X) == N


def test_the_scorers_share_one_evaluation():
    def n_rows(scoring):
        unfitted = policy(epsilon=0.05)
        return unfitted.estimator.rows_seen_by(
            lambda: cross_validate(unfitted, X, y, cv=2, scoring=scoring)
        )

    assert n_rows(policy_scorers()) == n_rows(policy_scorers()["agreement"])


def test_the_scorers_share_nothing_once_the_rows_or_the_policy_change():
    scorers, rows, fitted = policy_scorers(), X.copy(), policy(**RECALL).fit(X, y)

    def set_threshold():
        fitted.threshold_ = 0.5

    for change in (
        lambda: rows.put(np.arange(600), 3),
        set_threshold,
        lambda: fitted.fit(X[:4000], y[:4000]),
    ):
        scorers["neg_mean_loss"](fitted, rows, y)
        change()
        assert scorers["agreement"](fitted, rows, y) == np.mean(
            ~fitted.decide(rows).switched
        )


def stored_cells(X):
    """Tell stored zeros from absent cells, as XGBoost does."""
    return proba(np.diff(X.tocsr().indptr) / 5)


@quiet
@pytest.mark.parametrize("working_memory", [1024, 0.01])
@pytest.mark.parametrize("blocksize", [(1, 1), (1, 2), (2, 2), (3, 1)])
def test_a_bsr_matrix_keeps_the_cells_that_it_stores(blocksize, working_memory):
    cells = np.random.default_rng(0).random((1200, 4)) < 0.8
    rows = sparse.bsr_matrix(cells * np.resize([1.0, -1], (1200, 1)), blocksize=blocksize)

    def rule(X):
        return np.where(X.toarray().sum(axis=1) > 0, "wait", "ask")

    model = Function([0, 1], stored_cells)
    fitted = RiskControlledPolicy(model, rule, LOSSES, c=5).fit(rows, y[:1200])
    fitted.threshold_ = 0.7
    switches = (stored_cells(rows)[:, 1] > 0.7) & (rule(rows) == "wait")
    with config_context(working_memory=working_memory):
        assert_array_equal(fitted.predict(rows) != rule(rows), switches)
    assert 0 < switches.sum() < np.sum(rule(rows) == "wait")


class Sealed:
    """Has a length, and values that only its own readers know."""

    def __init__(self, values):
        self.values = values

    def __len__(self):
        return len(self.values)


class Convertible(Sealed):
    """Becomes an array that is not what its readers expect."""

    def __array__(self, dtype=None, copy=None):
        return -self.values


def with_views(X):
    notes = pa.array(["note"] * len(X), pa.string_view())
    return pa.table({"a": X[:, 0], "b": X[:, 1], "note": notes})


def two_columns(frame):
    return np.c_[np.asarray(frame["a"]), np.asarray(frame["b"])]


HARD_TO_CUT = {
    "sealed": (Sealed, lambda X: X.values),
    "convertible": (Convertible, lambda X: getattr(X, "values", X)),
    "arrow": (with_views, two_columns),
    "pandas": (
        lambda X: with_views(X).to_pandas(types_mapper=pd.ArrowDtype),
        two_columns,
    ),
}


@pytest.mark.parametrize("working_memory", [1024, 0.5])
@pytest.mark.parametrize("form", HARD_TO_CUT)
def test_a_container_that_is_hard_to_cut_gets_the_same_actions(form, working_memory):
    pack, unpack = HARD_TO_CUT[form]
    expected = policy(**PRECISION).fit(X, y)
    model = Function([0, 1], lambda X: Counting().predict_proba(unpack(X)))
    fitted = policy(lambda X: protocol(unpack(X)), **PRECISION).set_params(
        estimator=model
    )
    with config_context(working_memory=working_memory):
        fitted.fit(pack(X), y)
        assert_array_equal(fitted.predict(pack(X)), expected.predict(X))


def knock_out(X):
    return np.where(np.isnan(X[:, 1]) | (X[:, 1] < -2), "ask", "wait")


def refuses_gaps(X):
    if np.isnan(X).any():
        raise ValueError("The model cannot read NaN.")
    return Counting().predict_proba(X)


@pytest.mark.parametrize("n_gaps", [1, 20, 40, 99, 100])
@pytest.mark.parametrize("answer", [refuses_gaps, Counting().predict_proba])
def test_an_unreadable_row_is_refused_only_if_it_matters(answer, n_gaps):
    fitted = policy(knock_out, **RECALL).set_params(estimator=Function([0, 1], answer))
    rows, whole = X[:100].copy(), fitted.fit(X, y).predict(X[:100])
    rows[:n_gaps, 1] = np.nan
    assert fitted.predict(rows).tolist() == ["ask"] * n_gaps + whole[n_gaps:].tolist()
    rows[-1] = np.nan, 0
    for batch in (rows, rows[-1:]):
        with pytest.raises(ValueError, match="NaN"):
            fitted.predict(batch)


@pytest.mark.parametrize("answer", [refuses_gaps, Counting().predict_proba])
def test_fit_accepts_an_unreadable_row_that_its_checks_would_have_sampled(answer):
    is_gap = X[:, 1] > 1
    rows = np.where(is_gap[:, None], np.nan, X)
    fitted = policy(knock_out, **RECALL).set_params(estimator=Function([0, 1], answer))
    complete = policy(lambda X: np.where(X[:, 1] > 1, "ask", knock_out(X)), **RECALL)
    assert fitted.fit(rows, y).threshold_ == pytest.approx(complete.fit(X, y).threshold_)
