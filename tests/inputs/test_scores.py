"""One column of probabilities, and models that give a score but no classes."""

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal
from sklearn.calibration import CalibratedClassifierCV
from sklearn.ensemble import IsolationForest
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LinearRegression, LogisticRegression, RidgeClassifier
from sklearn.mixture import GaussianMixture
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import OneClassSVM

from sklearn_riskpost import (
    PrecomputedClassifier,
    RiskControlledPolicy,
    RiskControlledRouter,
)

from ..models import logged, proba

X = np.random.default_rng(0).normal(size=(1500, 2))
y = logged(np.minimum((X**2).sum(axis=1) / 10, 1)).astype(int)
LOSSES = {0: {0: 0, 1: 1}, 1: {0: 0.5, 1: 0}}
CHANCE = np.array([0, 0.25, 1], dtype=np.float32)


def policy(model):
    return RiskControlledPolicy(model, 0, LOSSES, epsilon=0.1, random_state=0)


@pytest.mark.parametrize(
    ("rows", "columns"),
    [
        (CHANCE, None),
        (CHANCE[:, None], None),
        (pd.Series(CHANCE), None),
        (pd.DataFrame({"bad": CHANCE}), None),
        (pd.DataFrame({"id": list("abc"), "not_ok": CHANCE}), ["not_ok"]),
        (pl.DataFrame({"score": CHANCE, "id": [1, 2, 3]}), [0]),
    ],
)
def test_one_column_is_the_chance_of_the_second_class(rows, columns):
    model = PrecomputedClassifier(["ok", "bad"], columns)
    assert model.predict_proba(rows).dtype == np.float32
    assert_array_equal(model.predict_proba(rows), [[1, 0], [0.75, 0.25], [0, 1]])
    assert model.predict(rows).tolist() == ["ok", "ok", "bad"]


@pytest.mark.parametrize("name", ["ok", "p_ok", "Proba_OK"])
@pytest.mark.parametrize("is_listed", [True, False])
def test_one_column_named_after_the_first_class_is_refused(name, is_listed):
    frame, columns = pd.DataFrame({name: CHANCE}), [name] if is_listed else None
    with pytest.raises(ValueError, match=r"Pass classes=\['bad', 'ok'\]"):
        PrecomputedClassifier(["ok", "bad"], columns).predict_proba(frame)
    with pytest.raises(ValueError, match="is named after the first"):
        PrecomputedClassifier(["ok", "bad"]).predict_proba(frame[name])
    model = PrecomputedClassifier(["bad", "ok"], columns)
    assert_array_equal(model.predict_proba(frame), proba(CHANCE))


def test_one_column_must_hold_probabilities_of_two_classes():
    with pytest.raises(ValueError, match=r"holds -2\. Any score can serve"):
        PrecomputedClassifier([0, 1]).predict_proba([0.5, -2])
    with pytest.raises(ValueError, match="there are 3 classes"):
        PrecomputedClassifier([0, 1, 2]).predict_proba([[0.5]])


@pytest.mark.parametrize("is_fitted", [True, False])
@pytest.mark.parametrize(
    "make",
    [
        lambda: IsolationForest(n_estimators=5),
        lambda: make_pipeline(StandardScaler(), OneClassSVM()),
        GaussianMixture,
        LinearRegression,
    ],
)
def test_a_model_without_classes_is_sent_to_one_column(make, is_fitted):
    model = make().fit(X, y) if is_fitted else make()
    with pytest.raises(ValueError, match=r"PrecomputedClassifier\(classes, \[column\]\)"):
        policy(model).fit(X, y)


def test_an_anomaly_score_serves_as_the_message_says():
    score = GaussianMixture().fit(X[:500]).score_samples(X)[:, None]
    chance = LogisticRegression().fit(score[:500], y[:500]).predict_proba(score)[500:]
    one = policy(PrecomputedClassifier([0, 1], [1])).fit(chance, y[500:])
    two = policy(PrecomputedClassifier([0, 1])).fit(chance, y[500:])
    assert one.feasible_
    assert_array_equal(one.predict(chance), two.predict(chance))


def test_a_classifier_without_probabilities_is_calibrated_as_the_message_says():
    wrappers = [CalibratedClassifierCV, FrozenEstimator]
    for model in (RidgeClassifier(), RidgeClassifier().fit(X[:500] ** 2, y[:500])):
        with pytest.raises(ValueError, match="CalibratedClassifierCV") as caught:
            policy(model).fit(X**2, y)
        code = str(caught.value).split("sklearn.calibration.")[1].split(",")[0]
        wrapped = eval(code, {"model": model} | {w.__name__: w for w in wrappers})
        assert policy(wrapped).fit(X[500:] ** 2, y[500:]).feasible_


@pytest.mark.parametrize("blank", [np.ma.masked_invalid, pd.DataFrame])
def test_logs_with_one_route_for_each_question_are_refused(blank):
    losses = np.where(np.c_[X[:, 0] > 0, X[:, 0] <= 0], y[:, None], np.nan)
    with pytest.raises(ValueError, match=r"one route for each question.*random sample"):
        RiskControlledRouter(LogisticRegression()).fit(X, blank(losses))


@pytest.mark.parametrize("name", ["y", "actual_cost"])
def test_empty_cells_of_such_logs_must_not_be_filled(name):
    tables = {"y": np.c_[y, 0 * y], "actual_cost": np.ones((len(y), 2))}
    tables[name] = np.where(np.c_[X[:, 0] > 0, X[:, 0] <= 0], tables[name], np.nan)
    router = RiskControlledRouter(LogisticRegression(), cost={0: 1, 1: 2}, max_spend=2)
    with pytest.raises(ValueError, match="filling their empty cells voids") as caught:
        router.fit(X, **tables)
    assert "needs a number" not in str(caught.value)
