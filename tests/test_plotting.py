import sys

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LogisticRegression

from sklearn_riskpost import GroupwisePolicy, RiskControlledRouter
from sklearn_riskpost.diagnostics import drift
from sklearn_riskpost.metrics import risk_curve
from sklearn_riskpost.plotting import AgreementDisplay, DriftDisplay, RiskCurveDisplay

DISPLAYS = [RiskCurveDisplay, AgreementDisplay, DriftDisplay]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def test_risk_curve(task, clean):
    risk, budget, threshold = RiskCurveDisplay.from_estimator(
        clean, task.X, task.y
    ).ax_.lines
    assert_array_equal(risk.get_ydata(), risk_curve(clean, task.X, task.y).risk)
    assert (budget.get_ydata()[0], threshold.get_xdata()[0]) == (0.12, clean.threshold_)


def test_agreement(task, clean):
    ours, mixing, _ = AgreementDisplay.from_estimator(clean, task.X, task.y).ax_.lines
    budgets, agreement = ours.get_data()
    decision = clean.set_params(epsilon=budgets[80]).fit(task.X, task.y).decide(task.X)
    assert agreement[80] == pytest.approx(1 - decision.switched.mean())
    assert mixing.get_ydata()[0] == pytest.approx(np.mean(decision.baseline_action == 4))
    assert agreement[-1] == mixing.get_ydata()[-1] == 1


def test_drift(task, clean):
    points = DriftDisplay.from_estimator(clean, task.X, task.y, n_bands=4).errorbar_[0]
    bands = drift(clean, task.X, task.y, n_bands=4)
    assert_allclose(points.get_xydata(), np.c_[bands.mean_score, bands.benefit])


@pytest.mark.parametrize("display", DISPLAYS)
def test_given_axes_with_free_routes_and_groups(logs, display):
    cost = {"small": 1, "medium": 1, "large": 9}
    router = RiskControlledRouter(LogisticRegression(), cost=cost, epsilon=0.9)
    for policy in (router, GroupwisePolicy(router, lambda X: X[:, 0] > 0.5)):
        figure, ax = pyplot.subplots()
        assert display.from_estimator(policy.fit(*logs), *logs, ax=ax).figure_ is figure
        assert ax.get_xlim()[1] < 2


def test_matplotlib_is_named_when_missing(task, clean, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(ImportError, match="extra `plot`"):
        RiskCurveDisplay.from_estimator(clean, task.X, task.y)
