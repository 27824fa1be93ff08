"""The search and `cv` treat rows, errors and warnings as a plain fit does."""

import threading

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import (
    ShuffleSplit,
    TimeSeriesSplit,
)

from sklearn_riskpost import (
    InfeasibleRiskWarning,
)
from sklearn_riskpost.model_selection import PolicySearchCV

from ..models import quiet

GRID = {"epsilon": [0.15, 0.2]}
UNITS = np.arange(600) % 150


@quiet
@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"scoring": "roc_auc"}, "first error was"),
        ({"scoring": lambda *_: np.nan}, "Each score was NaN"),
        ({"scoring": {"a": "accuracy", "b": lambda *_: np.nan}, "refit": "b"}, "NaN"),
    ],
)
def test_a_search_without_a_score_has_no_winner(task, make_policy, options, cause):
    search = PolicySearchCV(make_policy(), GRID, **options)
    with pytest.raises(ValueError, match=f"no winner.*{cause}"):
        search.fit(task.X, task.y)
    assert not hasattr(search, "best_estimator_")


def test_a_search_never_touches_the_warning_filters(task, make_policy):
    """While one search is scoring, a fit on another thread must still warn."""
    is_scoring, has_warned = threading.Event(), threading.Event()

    def scoring(*_):
        is_scoring.set()
        has_warned.wait(20)
        return 0.0

    search = PolicySearchCV(make_policy(), GRID, scoring=scoring)
    thread = threading.Thread(target=search.fit, args=(task.X, task.y))
    thread.start()
    is_scoring.wait(20)
    try:
        with pytest.raises(InfeasibleRiskWarning):
            make_policy(epsilon=0.0001).fit(task.X, task.y)
    finally:
        has_warned.set()
        thread.join()


@quiet
@pytest.mark.parametrize(
    "make",
    [
        lambda policy: policy,
        lambda policy: policy.set_params(cv=TimeSeriesSplit(2)),
        lambda policy: policy.set_params(cv=ShuffleSplit(1)),
        lambda policy: PolicySearchCV(policy, GRID),
    ],
)
def test_training_rows_keep_their_order(task, make_policy, recording, make):
    make(make_policy(estimator=recording())).fit(
        np.c_[task.X, np.arange(600) / 600], task.y
    )
    assert all((np.diff(X[:, 2]) > 0).all() for X, _ in recording.fitted_on)
    assert recording.fitted_on


FORMS = {
    "arrow": lambda values: pa.chunked_array([values]),
    "polars": pl.Series,
    "tuple": lambda values: tuple(values.tolist()),
    "categories": lambda values: pd.Series(values, index=values[::-1], dtype="category"),
}


TOOLS = {
    "cv": lambda policy: policy.set_params(cv=3),
    "search": lambda policy: PolicySearchCV(policy, GRID, cv=2, random_state=0),
}


@quiet
@pytest.mark.parametrize("tool", TOOLS)
@pytest.mark.parametrize("form", FORMS)
def test_cv_and_the_search_take_the_containers_of_a_plain_fit(
    task, make_policy, tool, form
):
    def actions(X, y, groups):
        policy = TOOLS[tool](make_policy(estimator=LogisticRegression(), random_state=0))
        return policy.fit(X, y, groups=groups).predict(task.X_new)

    given = tuple(task.X.tolist()), FORMS[form](task.y), FORMS[form](UNITS)
    assert_array_equal(actions(*given), actions(task.X, task.y, UNITS))


@pytest.mark.parametrize("tool", TOOLS)
@pytest.mark.parametrize(
    "spoil",
    [
        lambda y: {"y": [*y[:-1], None]},
        lambda y: {"y": np.r_[y[:-1], np.nan]},
        lambda y: {"y": y[:-1]},
        lambda y: {"y": None},
        lambda y: {"y": y, "groups": "patient"},
        lambda y: {"y": y, "groups": [None, *UNITS[1:]]},
    ],
)
def test_cv_and_the_search_give_the_errors_of_a_plain_fit(task, make_policy, tool, spoil):
    messages = set()
    for wrap in (lambda policy: policy, TOOLS[tool]):
        with pytest.raises(ValueError, match=r"\by\b|groups") as caught:
            wrap(make_policy(estimator=LogisticRegression())).fit(task.X, **spoil(task.y))
        messages.add(str(caught.value))
    assert len(messages) == 1
