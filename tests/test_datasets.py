import numpy as np
from numpy.testing import assert_allclose, assert_array_equal

from sklearn_riskpost.datasets import make_synthetic_task

from .models import true_model


def test_labels_follow_the_papers_probabilities():
    X, y, proba = make_synthetic_task(100_000, return_proba=True, random_state=0)
    assert_allclose(proba, true_model().predict_proba(X))
    assert_allclose(np.cov(X.T), np.eye(2), atol=0.02)
    residuals = np.eye(4)[y - 1] - proba
    assert_allclose(np.c_[X, np.ones(len(X))].T @ residuals / len(X), 0, atol=0.005)
    assert_array_equal(make_synthetic_task(100_000, random_state=0)[1], y)
