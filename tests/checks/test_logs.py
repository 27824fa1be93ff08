"""Warnings about logs: a rule's unseen actions, late labels, and a missed goal."""

import pickle
from contextlib import contextmanager

import dask.array as da
import numpy as np
import pytest
from scipy.special import expit
from sklearn import config_context
from sklearn.dummy import DummyClassifier
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from sklearn_riskpost import (
    GroupwisePolicy,
    PrecomputedClassifier,
    RiskControlledPolicy,
    RiskControlledRouter,
    distributed,
)
from sklearn_riskpost.metrics import policy_report

LOANS = {"approve": {0: 0, 1: 1}, "decline": {0: 0.2, 1: 0}}
TRIAGE = {"approve": {0: 0, 1: 20}, "review": {0: 1, 1: 2}, "decline": {0: 5, 1: 0}}
LEAST_LOSS = {"c": None, "epsilon": None, "max_share": {"review": 0.05}}
ONE_ACTION, NEW_ACTION = "gave 'approve' on every", r"gives \['decline'\] on 1\d"
ABSENT, RARER, WORSE = "label 1 is absent", "label 1 is .* times rarer", "clearly above"


def loans(n_rows, seed, offset=-3):
    rng = np.random.default_rng(seed)
    X = np.c_[rng.normal(size=(n_rows, 2)), rng.integers(0, 2, n_rows)]
    return X, (rng.random(n_rows) < expit(2 * X[:, 0] + X[:, 1] + offset)).astype(int)


def rule(X):
    return np.where(X[:, 1] > 1, "decline", "approve")


def model(offset=-3, **params):
    return LogisticRegression(**params).fit(*loans(20_000, 0, offset))


MODEL, BALANCED = model(), model(class_weight="balanced")
X, y = loans(6000, 1)
X_NEW, Y_NEW = loans(6000, 2)
APPROVED = rule(X) == "approve"


def policy(estimator=MODEL, baseline=rule, loss_matrix=LOANS, **params):
    params = {"epsilon": 0.03, "random_state": 0} | params
    return RiskControlledPolicy(estimator, baseline, loss_matrix, **params)


@contextmanager
def one_warning(match):
    with pytest.warns(UserWarning, match=match) as caught:
        yield
    assert [each.filename for each in caught] == [__file__]


def on_dask(unfitted, X, y):
    chunks = da.from_array(X, (400, -1)), da.from_array(y, 400)
    return distributed.calibrate(unfitted, *chunks)


def in_small_batches(unfitted, X, y):
    with config_context(working_memory=0.05):
        return unfitted.fit(X, y)


WAYS = {
    "fit": lambda unfitted, X, y: unfitted.fit(X, y),
    "batches": in_small_batches,
    "dask": on_dask,
    "groupwise": lambda unfitted, X, y: GroupwisePolicy(unfitted, 2).fit(X, y),
    "units": lambda unfitted, X, y: unfitted.fit(X, y, groups=np.arange(len(y)) // 2),
}
each_way = pytest.mark.parametrize("fit", WAYS.values(), ids=WAYS)


@each_way
def test_a_log_of_approved_rows_alone(fit):
    with one_warning(ONE_ACTION):
        fitted = fit(policy(), X[APPROVED], y[APPROVED])
    fitted = pickle.loads(pickle.dumps(fitted))
    with one_warning(NEW_ACTION):
        fitted.predict(X_NEW)
    with one_warning(NEW_ACTION):
        policy_report(fitted, X_NEW, Y_NEW)
    fitted.predict(X_NEW[rule(X_NEW) == "approve"])


def test_a_log_of_approved_rows_alone_with_cv():
    with one_warning(ONE_ACTION):
        policy(LogisticRegression(), cv=3).fit(X[APPROVED], y[APPROVED])


@each_way
@pytest.mark.parametrize("among", ["all", {"label": 1}])
@pytest.mark.parametrize("key", [y, -y, APPROVED], ids=["good", "bad", "declined"])
def test_a_sorted_log_is_sound(fit, among, key):
    order = np.argsort(key, kind="stable")
    fitted = fit(policy(among=among, epsilon=0.1), X[order], y[order])
    assert fitted.recalibrate(X_NEW, Y_NEW).feasible_


def test_both_ways_out_of_one_action_work():
    hidden = policy(fallback="decline").fit(
        X, np.where(APPROVED, y, None), sampling_rate=1 * APPROVED
    )
    hidden.recalibrate(X, np.where(APPROVED, y, None), sampling_rate=1 * APPROVED)
    assert np.mean((hidden.predict(X_NEW) == "approve") & (Y_NEW == 1)) < 0.04
    policy(baseline="approve").fit(X[APPROVED], y[APPROVED]).predict(X_NEW)


def test_one_action_is_sound_for_a_precision_a_trained_rule_or_few_rows():
    rows = X[APPROVED], y[APPROVED]
    policy(among={"action": "approve"}).fit(*rows).predict(X_NEW)
    losses = {0: LOANS["approve"], 1: LOANS["decline"]}
    policy(baseline=DummyClassifier(), loss_matrix=losses).fit(X, y)
    assert policy().fit(rows[0][:300], rows[1][:300]).feasible_


def test_a_cap_beside_a_precision_needs_all_the_rows():
    with one_warning(ONE_ACTION):
        policy(among={"action": "approve"}, max_share={"decline": 0.5}).fit(
            X[APPROVED], y[APPROVED]
        )


def test_a_rare_action_that_a_small_sample_missed_is_no_surprise():
    def strict(X):
        return np.where(X[:, 1] > 2.9, "decline", "approve")

    rows = np.flatnonzero(strict(X) == "approve")[:100]
    fitted = policy(baseline=strict).fit(X[rows], y[rows])
    many = loans(50_000, 3)[0]
    assert np.count_nonzero(strict(many) == "decline") > 50
    fitted.predict(many)
    fitted.predict(many[strict(many) == "decline"][:1])


@each_way
@pytest.mark.parametrize("estimator", [MODEL, BALANCED], ids=["plain", "balanced"])
def test_labels_that_have_not_arrived(fit, estimator):
    with one_warning(ABSENT):
        fit(policy(estimator), X, 0 * y)
    fitted = fit(policy(estimator), X, y)
    is_old = np.arange(6000) < 900
    with one_warning(RARER):
        fitted.recalibrate(X_NEW, Y_NEW * is_old)
    fit(policy(estimator), X, y).recalibrate(X_NEW[is_old], Y_NEW[is_old])


@pytest.mark.parametrize(
    "params", [{"among": {"label": 1}}, {"estimator": LogisticRegression(), "cv": 3}]
)
def test_late_labels_with_skipped_rows_and_with_cv(params):
    fitted = policy(**params, epsilon=0.1).fit(X, y)
    with one_warning(RARER):
        fitted.recalibrate(X_NEW, Y_NEW * (np.arange(6000) % 5 == 0))


def test_the_estimate_from_skipped_rows_is_that_of_all_rows():
    X, y = loans(200_000, 4)
    order = np.argsort(X[:, 0])
    fitted = policy(among={"label": 1}).fit(X[order], y[order])
    observed, expected, variance = np.array(fitted._record["seen"]["labels"])[:, 1]
    assert observed == y.sum()
    assert abs(expected - MODEL.predict_proba(X)[:, 1].sum()) < 3 * variance**0.5
    assert variance**0.5 < 0.05 * expected


@pytest.mark.parametrize("wrap", [lambda each: each, FrozenEstimator, make_pipeline])
def test_balanced_weights_alone_get_no_warning(wrap):
    balanced, (X, y) = model(-9, class_weight="balanced"), loans(1000, 3, -9)
    assert balanced.predict_proba(X[y == 0])[:, 1].sum() > 70
    policy(wrap(balanced)).fit(X[y == 0], y[y == 0]).recalibrate(*loans(30_000, 4, -9))


def test_late_labels_where_only_a_part_of_the_rows_is_read():
    (X, y), (X_new, y_new) = loans(100_000, 4), loans(100_000, 5)
    fitted = policy().fit(X, y).recalibrate(X_new, y_new)
    assert fitted._record["seen"]["labels"][0][1] == pytest.approx(y_new.sum(), 0.15)
    with one_warning(RARER):
        fitted.recalibrate(X, y * (np.arange(100_000) % 3 == 0))


def test_a_label_that_cannot_be_a_violation_may_be_absent():
    assert policy(among={"label": 1}).fit(X[y == 1], y[y == 1]).feasible_
    assert policy(epsilon=0.5).fit(X[y == 1], y[y == 1]).feasible_


@pytest.mark.parametrize("is_whole", [False, True])
def test_an_audit_with_its_rates_is_like_a_plain_sample(is_whole):
    X_many, y_many = loans(60_000, 5)
    rate = np.where(y_many == 1, 1, 0.05)
    drawn = np.random.default_rng(6).random(60_000) < rate
    rows = slice(None) if is_whole else drawn
    audit = X_many[rows], np.where(drawn, y_many, None)[rows].tolist()
    fitted = policy().fit(*audit, sampling_rate=rate[rows])
    fitted.recalibrate(X, y, sampling_rate=1)
    assert fitted.recalibrate(*audit, sampling_rate=rate[rows]).feasible_


def test_hidden_rows_are_not_expected_to_have_labels():
    def cautious(X):
        return np.where(X @ [2, 1, 0] > 1, "decline", "approve")

    is_seen = cautious(X_NEW) == "approve"
    fitted = policy(baseline=cautious).fit(X, y)
    assert Y_NEW[is_seen].sum() < Y_NEW.sum() / 4
    fitted.recalibrate(X_NEW, np.where(is_seen, Y_NEW, None), sampling_rate=1 * is_seen)


def least_loss(estimator, baseline="approve", **params):
    return policy(estimator, baseline, TRIAGE, **LEAST_LOSS | params)


RARE, RARE_NEW = loans(6000, 1, -7), loans(50_000, 2, -7)
OVERCAUTIOUS = model(-7, class_weight="balanced")


@each_way
def test_a_policy_that_loses_more_than_its_rule(fit):
    with one_warning(WORSE):
        fitted = fit(least_loss(OVERCAUTIOUS), *RARE)
    assert -fitted.score(*RARE_NEW) > 2 * 20 * RARE_NEW[1].mean()
    advised = fit(least_loss(model(-7)), *RARE)
    assert -advised.score(*RARE_NEW) < 20 * RARE_NEW[1].mean()


def test_the_excess_is_that_of_all_the_rows_also_with_cv():
    with pytest.warns(UserWarning, match=WORSE) as caught:
        fitted = least_loss(OVERCAUTIOUS).fit(*RARE_NEW)
    told = float(str(caught[0].message).split("by about ")[1].split(",")[0])
    assert told == pytest.approx(-fitted.score(*RARE_NEW) - 20 * RARE_NEW[1].mean(), 0.05)
    with one_warning(WORSE):
        least_loss(LogisticRegression(class_weight="balanced"), cv=3).fit(*RARE)


def test_a_sample_without_the_rare_gains_gets_no_warning():
    X, y = loans(400, 3, -5)
    fitted = least_loss(model(-5)).fit(X[y == 0], y[y == 0])
    assert fitted.score(X[y == 0], y[y == 0]) < 0


def test_a_rule_that_breaks_the_cap_may_be_better():
    X = np.random.default_rng(0).random((4000, 1)) * [0.8, 0.1]
    wrong = np.random.default_rng(1).random(X.shape) < X
    models = {j: PrecomputedClassifier([0, 1], columns=[j]) for j in (0, 1)}
    router = RiskControlledRouter(models, 1, cost={0: 1, 1: 5}, epsilon=None, max_spend=2)
    assert -router.fit(X, wrong).score(X, wrong) > 3 * wrong[:, 1].mean()


def test_a_rule_that_knows_more_than_the_model():
    def knowing(X):
        return np.where(X[:, 2] > 0, "decline", "approve")

    X_known = np.c_[X[:, :2], y]
    with one_warning("make its action one of the model's features"):
        least_loss(MODEL, knowing).fit(X_known, y)
    told = LogisticRegression().fit(np.c_[X_NEW[:, :2], Y_NEW], Y_NEW)
    assert least_loss(told, knowing).fit(X_known, y).score(X_known, y) == 0
