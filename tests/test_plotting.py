import pickle
import sys

import numpy as np
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.linear_model import LogisticRegression
from sklearn.tree import DecisionTreeClassifier

from sklearn_riskpost import GroupwisePolicy, RiskControlledRouter, plotting
from sklearn_riskpost.diagnostics import drift
from sklearn_riskpost.metrics import risk_curve
from sklearn_riskpost.plotting import (
    AgreementDisplay,
    DriftDisplay,
    RiskCurveDisplay,
    SpendDisplay,
)

from .metrics.binary import binary_policy, draw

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


def marks(ax):
    """The points of the fitted policy, which have the largest markers."""
    return [
        c.get_offsets()[0].tolist()
        for c in ax.collections
        if 70 in getattr(c, "get_sizes", list)()
    ]


def test_agreement(task, clean):
    ax = AgreementDisplay.from_estimator(clean, task.X, task.y).ax_
    (ours, budget, mixing), curve = ax.lines, risk_curve(clean, task.X, task.y)
    assert_array_equal(ours.get_xydata(), np.c_[curve.risk, 1 - curve.switch_rate])
    assert_array_equal(mixing.get_xydata(), ours.get_xydata()[[0, -1]])
    assert budget.get_xdata()[0] == 0.12
    assert marks(AgreementDisplay(curve, epsilon=0.12).plot().ax_) == marks(ax)


def test_the_fitted_policy_is_marked_where_it_is_and_not_recalibrated(logs):
    X, losses = logs
    cost = {"small": 1, "medium": 2, "large": 9}
    router = RiskControlledRouter(
        LogisticRegression(), epsilon=0.2, delta=0.01, cost=cost
    )
    router.fit(X[:600], losses[:600])
    X, losses = X[X[:, 0] < 0.6], losses[X[:, 0] < 0.6]
    decision, risk = router.decide(X), -router.score(X, losses)
    for display, point in [
        (AgreementDisplay, [risk, 1 - decision.switched.mean()]),
        (RiskCurveDisplay, [router.threshold_, risk]),
        (SpendDisplay, [risk, decision.cost.mean()]),
    ]:
        assert_allclose(marks(display.from_estimator(router, X, losses).ax_), [point])
    lines = DriftDisplay.from_estimator(router, X, losses, n_bands=3).ax_.lines
    assert router.threshold_ in [line.get_xdata()[0] for line in lines]
    routes = SpendDisplay.from_estimator(router, X, losses).routes
    assert routes == {name: (losses[name].mean(), cost[name]) for name in cost}


def test_spend_needs_costs(task, clean):
    with pytest.raises(ValueError, match="needs a router that was given a cost"):
        SpendDisplay.from_estimator(clean, task.X, task.y)


@pytest.mark.parametrize("display", DISPLAYS)
def test_groups_are_shown_and_their_names_stay_text(task, make_policy, display):
    grouped = GroupwisePolicy(make_policy(), lambda X: np.where(X[:, 0] > 0, "$^$", "b"))
    shown = display.from_estimator(grouped.fit(task.X, task.y), task.X_new, task.y_new)
    shown.figure_.canvas.draw()
    labels = [text.get_text() for text in shown.ax_.get_legend().get_texts()]
    assert {r"group '\$^\$'", "group 'b'"} <= set(labels)
    if display is AgreementDisplay:
        switched, first = grouped.decide(task.X_new).switched, task.X_new[:, 0] > 0
        expected = [1 - switched[rows].mean() for rows in (first, ~first)]
        assert_allclose(np.array(marks(shown.ax_))[:, 1], expected)


def test_split_ties_do_not_stack_the_drift_bands(task, make_policy):
    stump = DecisionTreeClassifier(max_depth=1).fit(task.X_train, task.y_train)
    policy = make_policy(estimator=stump, ties="split").fit(task.X, task.y)
    x = DriftDisplay.from_estimator(policy, task.X, task.y).errorbar_[0].get_xdata()
    assert len(x) == 10
    assert np.diff(x).min() > 0.05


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


def test_a_display_follows_its_attributes(task, clean):
    display = RiskCurveDisplay.from_estimator(clean, task.X, task.y)
    display.epsilon = 0.3
    assert display.plot().ax_.lines[1].get_ydata()[0] == 0.3
    display.curve = risk_curve(clean, task.X[:20], task.y[:20])
    assert_array_equal(display.plot().line_.get_ydata(), display.curve.risk)


def test_the_agreement_line_never_turns_back(task, make_policy):
    policy = make_policy(c=4, epsilon=0.25).fit(task.X, task.y)
    display = AgreementDisplay.from_estimator(policy, task.X_new, task.y_new)
    assert (np.diff(display.curve.risk) < 0).any()
    assert (np.diff(display.line_.get_xydata(), axis=0) >= 0).all()
    assert display.line_.get_xdata()[0] == display.curve.risk.min()


def test_a_display_traces_its_curve_once_and_can_be_saved(task, clean, monkeypatch):
    traced, trace = [], plotting.trace
    monkeypatch.setattr(plotting, "trace", lambda part: traced.append(1) or trace(part))
    display = RiskCurveDisplay.from_estimator(clean, task.X, task.y)
    saved = pickle.dumps(display)
    assert marks(pickle.loads(saved).plot().ax_) == marks(display.ax_)
    assert len(traced) == 1
    assert b"riskpost._" not in saved


def test_a_cap_and_a_mean_loss_are_drawn_in_their_own_units():
    policy = binary_policy(c=None, epsilon=2.2, max_share={"treat": 0.3})
    X, y = draw(900, 1)
    rates = np.where(X[:, 2] > 0.5, 1, 0.2)
    policy.fit(*draw(2000, 0))
    display = RiskCurveDisplay.from_estimator(policy, X, y, sampling_rate=rates)
    curve = risk_curve(policy, X, y, sampling_rate=rates)
    for ax in (display.ax_, RiskCurveDisplay(curve, epsilon=2.2).plot().ax_):
        lines = {line.get_label(): line.get_ydata() for line in ax.lines}
        shaded = lines["share of 'treat' above the cap of 30 %"]
        assert_array_equal(shaded, np.where(curve.share > 0.3, curve.risk, np.nan))
        assert lines["goal 2.2"][0] == 2.2
        assert ax.get_ylabel() == "Mean loss among all rows"


def test_a_routers_ticks_do_not_overlap_and_its_cap_is_a_line(logs):
    cost = {"small": 1e3, "medium": 3e3, "large": 2e4}
    router = RiskControlledRouter(
        LogisticRegression(), epsilon=None, cost=cost, max_spend=4e3
    ).fit(*logs)
    figure, (left, right) = pyplot.subplots(1, 2, figsize=(8, 3))
    RiskCurveDisplay.from_estimator(router, *logs, ax=left)
    SpendDisplay.from_estimator(router, *logs, ax=right)
    figure.canvas.draw()
    boxes = [label.get_window_extent() for label in left.get_xticklabels()]
    assert all(box.count_overlaps(boxes) == 1 for box in boxes)
    (cap,) = (line for line in right.lines if line.get_label() == "cap 4,000")
    assert cap.get_ydata()[0] == 4000


def test_a_display_of_the_last_format_keeps_its_marks(task, clean):
    """That format named a private class, and held the agreement for the switch rate."""
    curve = risk_curve(clean, task.X, task.y)
    line = {
        "name": "group 1",
        "epsilon": 0.12,
        "threshold": 0.3,
        "fitted": {"risk": 0.1, "agreement": 0.75},
        "label": "Risk among all rows",
        "mixes": True,
        "usual_scores": 1e50,
        "points": {"risk": curve.risk, "agreement": 1 - curve.switch_rate},
    }
    measured = pickle.loads(b"csklearn_riskpost.plotting\n_Measured\n.")(curve, [line])
    display = AgreementDisplay.__new__(AgreementDisplay)
    display.__setstate__(
        {"curve": curve, "epsilon": 0.12, "delta": None, "_measured": measured}
    )
    assert marks(display.plot().ax_) == [[0.1, 0.75]]


def test_the_spend_is_drawn_as_billed_if_the_actual_costs_are_given(logs):
    X, losses = logs
    cost = {"small": 1, "medium": 3, "large": 20}
    router = RiskControlledRouter(LogisticRegression(), epsilon=0.2, cost=cost).fit(*logs)
    paid = np.tile([2.0, 6, 40], (len(X), 1))
    listed = SpendDisplay.from_estimator(router, X, losses)
    billed = SpendDisplay.from_estimator(router, X, losses, actual_cost=paid)
    assert_allclose(billed.line_.get_ydata(), 2 * listed.line_.get_ydata())
    assert billed.routes["large"][1] == 40
    assert listed.ax_.get_ylabel() == "Mean spend at the prices given"
    assert SpendDisplay(billed.curve).plot().ax_.get_ylabel() == "Mean spend as billed"
