"""Small models for the tests. Saved fixtures name the `Tiny` ones and `sign_rule`."""

from typing import ClassVar

import numpy as np
import pytest
from scipy.stats import binom
from sklearn.linear_model import LogisticRegression

# For tests that compare a report with the calibration itself, and so reuse its rows.
on_the_rows_of_fit = pytest.mark.filterwarnings("ignore:Many or all of these rows")
# For tests whose model is wrong on purpose.
with_a_reversed_model = pytest.mark.filterwarnings("ignore:.* reversed")


class Tiny:
    """A fixed softmax over two features, with nothing of scikit-learn in it."""

    def __init__(self, classes, weights):
        self.classes_ = list(classes)
        self.weights = weights

    def predict_proba(self, X):
        odds = np.exp(np.asarray(X, dtype=float)[:, :2] @ np.array(self.weights).T)
        return odds / odds.sum(axis=1, keepdims=True)


class TinyLearner(Tiny):
    """Learns its weights from the classes' means, again without scikit-learn."""

    def __init__(self):
        pass

    def fit(self, X, y):
        classes = np.unique(y).tolist()
        means = [(2 * X[y == label].mean(axis=0)).tolist() for label in classes]
        super().__init__(classes, means)
        return self


def true_model(classes=(1, 2, 3, 4)):
    return Tiny(classes, [[1.8, -0.4], [-1.2, 1.1], [0.5, 1.6], [-0.8, -1.3]])


def sign_rule(X):
    return np.where(np.asarray(X, dtype=float)[:, 0] > 0, 1, 2)


class Function:
    """A plain object whose probabilities are any function of X."""

    def __init__(self, classes, function):
        self.classes_ = classes
        self.predict_proba = function

    def __repr__(self):
        # Without an address in it, test ids are the same in every process.
        return f"Function({self.classes_})"


def column_models(routes):
    """Models that read each route's risk from its column of X."""
    return {
        route: Function([False, True], lambda X, j=j: np.c_[1 - X[:, j], X[:, j]])
        for j, route in enumerate(routes)
    }


def logged(risks, seed=0):
    """Draw each route's violations, independently of any other use of the seed."""
    return np.random.default_rng([seed, 99]).random(risks.shape) < risks


class NeverRefitted(LogisticRegression):
    """Fails, in whatever process, when it or a clone is trained outside `train`."""

    def train(self, X, y):
        return super().fit(X, y)

    def fit(self, X, y):
        raise AssertionError("A fitted model was retrained.")


class Recording(LogisticRegression):
    """Records, for the whole class, the rows of every call."""

    fitted_on: ClassVar[list] = []
    asked_about: ClassVar[list] = []

    def fit(self, X, y, sample_weight=None):
        self.fitted_on.append((X, sample_weight))
        return super().fit(X, y, sample_weight)

    def predict_proba(self, X):
        self.asked_about.append(X)
        return super().predict_proba(X)


quiet = pytest.mark.filterwarnings("ignore::UserWarning")


def proba(p):
    return np.c_[1 - p, p]


def is_rare(events, chance):
    """Tell whether so many events are plausible, at a level of 0.001."""
    return binom.sf(sum(events) - 1, len(events), chance) > 0.001
