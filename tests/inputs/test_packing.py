"""Parameters that are frames, or parts of one, survive skops and pickle."""

import pickle

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
import skops.io
from numpy.testing import assert_array_equal

from sklearn_riskpost import GroupwisePolicy, PrecomputedClassifier
from sklearn_riskpost.datasets import load_clinical_loss

NAMES = ["p", "q", "r", "s"]


def through_skops(value):
    data = skops.io.dumps(value)
    trusted = skops.io.get_untrusted_types(data=data)
    assert not [name for name in trusted if name.startswith(("pandas", "pyarrow", "pol"))]
    return skops.io.loads(data, trusted=trusted)


each_format = pytest.mark.parametrize(
    "reload", [through_skops, lambda value: pickle.loads(pickle.dumps(value))]
)


@each_format
@pytest.mark.parametrize(
    "columns",
    [
        pd.Index(NAMES),
        pd.RangeIndex(4),
        pd.CategoricalIndex(NAMES),
        pd.MultiIndex.from_product([["p"], [1, 2, 3, 4]]),
        pd.Series(NAMES, index=[9, 8, 7, 6], name="columns"),
        pd.array(NAMES),
        pl.Series(NAMES),
    ],
    ids=lambda columns: type(columns).__name__,
)
def test_columns_taken_from_a_frame(task, clean, make_policy, columns, reload):
    X = pd.DataFrame(task.model.predict_proba(task.X), columns=list(columns))
    model = PrecomputedClassifier(pd.Series([1, 2, 3, 4]), columns)
    loaded = reload(make_policy(estimator=model).fit(X, task.y))
    assert list(loaded.estimator.columns) == list(columns)
    assert_array_equal(loaded.predict(X), clean.predict(task.X))
    assert loaded.fit(X, task.y).threshold_ == clean.threshold_


@each_format
@pytest.mark.parametrize("make", [pl.DataFrame, pa.table, pa.record_batch])
def test_a_loss_table_of_any_library(task, clean, make_policy, make, reload):
    losses = (load_clinical_loss().T / 10).astype(np.float32)
    table = make({"action": [1, 2, 3, 4]} | dict(zip("1234", losses, strict=True)))
    loaded = reload(make_policy(loss_matrix=table, c=0.7).fit(task.X, task.y))
    assert loaded.loss_matrix.schema == table.schema
    assert loaded.fit(task.X, task.y).threshold_ == clean.threshold_


@each_format
def test_groups_and_rows_of_losses_taken_from_a_frame(task, make_policy, reload):
    table = pd.DataFrame(load_clinical_loss(), [1, 2, 3, 4], [1, 2, 3, 4])
    policy = make_policy(loss_matrix=dict(table.iterrows()), epsilon=1)
    X = np.sign(task.X)
    grouped = GroupwisePolicy(policy, pd.Index([0, 1])).fit(X, task.y)
    assert reload(grouped).fit(X, task.y).thresholds_ == grouped.thresholds_
