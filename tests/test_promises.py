"""Every limit that a report states holds on fresh rows, alone and in each wrapper."""

import html
import pickle
from functools import cache

import dask.array as da
import numpy as np
import pytest
from matplotlib import pyplot
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline

from sklearn_riskpost import (
    GroupwisePolicy,
    JointPolicy,
    distributed,
)
from sklearn_riskpost._estimator.unwrap import find_fitted, unwrap
from sklearn_riskpost._risks.means import Cap
from sklearn_riskpost.baselines import RandomMixingPolicy
from sklearn_riskpost.metrics import policy_report, risk_curve
from sklearn_riskpost.model_selection import PolicySearchCV
from sklearn_riskpost.monitoring import PolicyMonitor
from sklearn_riskpost.plotting import RiskCurveDisplay

from .limits import SETUPS, kinds, rows_for

pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


def cross_fitted(estimator):
    return estimator.set_params(estimator=LogisticRegression(), cv=3)


WRAPPERS = {
    "alone": lambda each: each,
    "groups": lambda each: GroupwisePolicy(each, 2),
    # The first two budgets switch different rows, so their switches add up.
    "joint": lambda each: JointPolicy(
        each, [*({"epsilon": 0.02, "among": {"label": k}} for k in (0, 1)), {}]
    ),
    "mixing": RandomMixingPolicy,
    "search": lambda each: PolicySearchCV(
        each, {"ties": ["together"]}, cv=2, random_state=0
    ),
    "pipeline": make_pipeline,
    "cv": cross_fitted,
}


def audited(estimator, X, y):
    """The rates depend on the outcome, so a test that ignored them would be wrong."""
    rates = np.where(y.reshape(len(y), -1)[:, 0], 0.3, 1)
    is_drawn = np.random.default_rng(0).random(len(y)) < rates
    return estimator.fit(X, np.where(is_drawn, y.T, np.nan).T, sampling_rate=rates)


def partly_hidden(estimator, X, y):
    """The hidden rows are those on which a router's first route errs most often."""
    is_seen = X[:, 0] < 1.7
    return estimator.fit(X, np.where(is_seen, y.T, np.nan).T, sampling_rate=1.0 * is_seen)


def in_units(estimator, X, y):
    """Each row is there three times, so the rows are fewer than they seem."""
    units = np.arange(len(y)) // 3
    return estimator.fit(X[units], y[units], groups=units)


def on_dask(estimator, X, y):
    return distributed.calibrate(estimator, *(da.from_array(a, 5000) for a in (X, y)))


# Other ways to calibrate than a plain call of fit.
SAMPLES = {"audit": audited, "hidden": partly_hidden, "units": in_units, "dask": on_dask}


@cache
def fitted(setup, wrapper, delta):
    """Return the fitted estimator, or None if the library refuses the pair."""
    inner = clone(SETUPS[setup]).set_params(delta=delta, random_state=0)
    X, y = rows_for(setup, 12_000, 0)
    try:
        if wrapper in SAMPLES:
            return SAMPLES[wrapper](inner, X, y)
        return WRAPPERS[wrapper](inner).fit(X, y)
    except ValueError:
        return None


def promises(estimator, X, y):
    """Yield each limit that is promised, with its risk and the rows' estimate of it."""
    deployed, data = unwrap(estimator, X, y)
    function, evaluation = deployed.score_function, deployed.evaluate(data)
    assert (deployed.actions[evaluation.decisions.action] == estimator.predict(X)).all()
    for result in deployed.record["results"]:
        rows = evaluation
        if evaluation.groups is not None:
            member = evaluation.groups == result["group"]
            rows = deployed.evaluate(unwrap(estimator, X[member], y[member])[1])
        stated = [
            (
                function.risks[result["budget"]],
                result["epsilon"],
                result["risk_guarantee"],
            )
        ]
        for cap, kept in zip(function.caps, result["caps"], strict=True):
            stated.append((cap, cap.limit, kept["guarantee"]))
        for risk, limit, guarantee in stated:
            if guarantee != "none":
                yield risk, limit, rows.estimate(risk, rows.decisions)


def is_accepted(setup):
    return fitted(setup, "alone", None) is not None


def may_be_refused(setup, wrapper):
    if wrapper in ("joint", "mixing") or not is_accepted(setup):
        return True
    limits = find_fitted(fitted(setup, "alone", None)).score_function.risks_and_caps
    needs_outcomes = any(each.reads_labels and not each.allows_hidden for each in limits)
    return wrapper == "hidden" and needs_outcomes


@pytest.mark.parametrize("delta", [None, 0.001])
@pytest.mark.parametrize("wrapper", [*WRAPPERS, *SAMPLES])
@pytest.mark.parametrize("setup", SETUPS)
def test_each_stated_limit_holds_on_fresh_rows(setup, wrapper, delta):
    """Without delta a fit may overshoot, by up to about four of its standard errors."""
    if (estimator := fitted(setup, wrapper, delta)) is None:
        assert may_be_refused(setup, wrapper)
        return
    X, y = rows_for(setup, 30_000, 1)
    stated = policy_report(estimator, X[:500], y[:500]).guarantee
    # A cap that is set, but never reaches the calibration, would be ignored in silence.
    given = {k.parameter for k in kinds(Cap) if getattr(SETUPS[setup], k.parameter, None)}
    assert {cap.parameter for cap in find_fitted(estimator).score_function.caps} == given
    for risk, limit, estimate in promises(estimator, X, y):
        assert risk.words.claim(limit) in stated
        # An audit and units leave about a third of the rows' worth.
        n_widths = 2.6 if wrapper in ("audit", "units") else 1.5
        room = 0 if delta else n_widths * (estimate.high - estimate.low)
        assert estimate.low <= limit + room


@pytest.mark.parametrize("kind", kinds(), ids=lambda kind: kind.__name__)
def test_every_kind_is_tried(kind):
    """Unless a set-up brings the kind near its limit, the test above proves nothing."""
    used = [
        estimate.value / limit
        for setup in filter(is_accepted, SETUPS)
        for risk, limit, estimate in promises(
            fitted(setup, "alone", 0.001), *rows_for(setup, 3000, 1)
        )
        if type(risk) is kind
    ]
    assert max(used, default=0) > 0.7


@pytest.mark.parametrize("setup", SETUPS)
def test_each_limit_has_its_own_words_and_reaches_every_tool(setup):
    if (estimator := fitted(setup, "alone", None)) is None:
        with pytest.raises(ValueError, match=r"max_\w+|epsilon"):
            clone(SETUPS[setup]).fit(*rows_for(setup, 500, 0))
        return
    X, y = rows_for(setup, 2000, 1)
    function = unwrap(estimator, X, y)[0].score_function
    headings = [risk.words.heading for risk in (*function.risks, *function.caps)]
    assert len(set(headings)) == len(headings)
    report = policy_report(estimator, X, y)
    for cap in function.caps:
        assert cap.words.heading.lower() in html.unescape(report._repr_html_()).lower()
        used = report.rows["post-processed"][cap.key]
        assert used <= 1.2 * cap.limit or not estimator.feasible_
    curve = pickle.loads(pickle.dumps(risk_curve(estimator, *rows_for(setup, 12_000, 0))))
    assert curve.threshold_for(estimator.epsilon).threshold == estimator.threshold_
    RiskCurveDisplay(curve).plot()
    pyplot.close("all")
    if estimator.feasible_:
        assert not PolicyMonitor(estimator).update(X, y)
