"""A new budget that keeps every default is right, or is refused.

Each budget here is one that the library does not have. It replaces the usual one.
"""

from dataclasses import dataclass

import numpy as np
import pytest

from sklearn_riskpost import GroupwisePolicy, InfeasibleRiskWarning, RiskControlledPolicy
from sklearn_riskpost._risks.base import Risk
from sklearn_riskpost._risks.means import ShareCap
from sklearn_riskpost._risks.wording import BudgetWording
from sklearn_riskpost._scoring.among import CountedLoss
from sklearn_riskpost.baselines import RandomMixingPolicy
from sklearn_riskpost.metrics import policy_report, risk_curve
from sklearn_riskpost.monitoring import PolicyMonitor

from ..limits import MODEL, TABLE, draw, policy, router

X, WRONG = draw(6000, 0, True)
X_NEW, WRONG_NEW = draw(30_000, 1, True)
ROWS = np.arange(len(X_NEW))


class Words(BudgetWording):
    name = "new mean"

    def claim(self, limit):
        return f"the new mean is at most {limit:g}"


@dataclass(frozen=True, eq=False, kw_only=True)
class New(Risk):
    is_share = False
    words = property(Words)


class Harm(New):
    """The route is wrong where the baseline is right."""

    def terms(self, decisions, y):
        return decisions.loss > y[np.arange(len(y)), decisions.baseline]


class WrongAmongChanged(New):
    """A switch brings a row among those that count, where today's kinds take it out."""

    def counted_actions(self, decisions):
        return decisions.action != decisions.baseline

    def terms(self, decisions, y):
        return (decisions.loss >= 1) & self.counted_actions(decisions)


class Regret(New):
    """A policy's loss less that of its baseline, for the table of the tests."""

    def terms(self, decisions, y):
        return decisions.loss - 5.0 * (decisions.baseline != y)


@pytest.fixture
def use(monkeypatch):
    def use(kind, **bounds):
        monkeypatch.setattr(
            "sklearn_riskpost._scoring.routes.RiskAmongAll",
            lambda ends, c: kind(ends=ends, **bounds),
        )
        monkeypatch.setattr(
            CountedLoss, "make_risk", lambda _, ends, max_loss: kind(ends=ends, **bounds)
        )

    return use


def saving(**params):
    return router(baseline=2, minimize="spend", **{"epsilon": 0.08} | params)


def test_a_budget_that_compares_with_the_baseline_holds(use):
    use(Harm, least=0, greatest=1)
    fitted = saving(delta=0.01).fit(X, WRONG)
    harmed = WRONG_NEW[ROWS, fitted.predict(X_NEW)] > WRONG_NEW[:, 2]
    assert fitted.guarantee_ == "high_probability"
    assert 0.06 < harmed.mean() <= 0.08
    assert saving().fit(X, WRONG).guarantee_ == "approximate"


def test_rows_that_a_switch_brings_in_are_counted(use):
    use(WrongAmongChanged, least=0, greatest=1)
    fitted = saving(epsilon=0.2, delta=0.01).fit(X, WRONG)
    routes = fitted.predict(X_NEW)
    assert fitted.feasible_
    assert np.mean(routes != 2) > 0.05
    assert 0.15 < WRONG_NEW[ROWS, routes][routes != 2].mean() <= 0.2
    curve = risk_curve(fitted, X, WRONG)
    assert curve.threshold_for(0.2, 0.01).threshold == fitted.threshold_
    grouped = GroupwisePolicy(fitted, 2).fit(X, WRONG)
    for group, threshold in grouped.thresholds_.items():
        alone = saving(epsilon=0.2, delta=0.005)
        assert (
            alone.fit(X[X[:, 2] == group], WRONG[X[:, 2] == group]).threshold_
            == threshold
        )


def test_advice_divides_by_the_rows_that_count_at_each_end(use):
    use(WrongAmongChanged, least=0, greatest=1)
    with pytest.warns(InfeasibleRiskWarning) as caught:
        fitted = saving(epsilon=0.01).fit(X, WRONG)
    fitted.threshold_ = 0.0
    routes = fitted.predict(X)
    at_top = WRONG[np.arange(len(X)), routes][routes != 2].mean()
    assert f"least estimated risk, it is {at_top:.3g}." in str(caught[0].message)


def test_hidden_rows_are_refused(use):
    """The worst loss for both routes would count as no harm."""
    use(Harm, least=0, greatest=1)
    rates, fitted = X[:, 2], saving().fit(X, WRONG)
    y = np.where(rates[:, None], WRONG, np.nan)
    for call in (
        saving().fit,
        lambda *rows, **rates: policy_report(fitted, *rows, **rates),
        PolicyMonitor(fitted).update,
    ):
        with pytest.raises(ValueError, match="new mean needs the outcome of every row"):
            call(X, y, sampling_rate=rates)


def test_a_monitor_needs_every_route(use):
    use(Harm, least=0, greatest=1)
    fitted, wrong = saving().fit(X, WRONG), np.tile([1, 1, 0], (len(X_NEW), 1))
    with pytest.raises(ValueError, match="rows by routes"):
        PolicyMonitor(fitted).update(X_NEW, wrong[ROWS, fitted.predict(X_NEW)])
    assert PolicyMonitor(fitted).update(X_NEW, wrong)


def test_a_cap_that_reads_outcomes_is_guarded_as_a_budget_is(monkeypatch):
    monkeypatch.setattr(ShareCap, "reads_labels", True)
    fitted, rates = router(max_share={2: 0.9}).fit(X, WRONG), X[:, 2]
    with pytest.raises(ValueError, match="rows by routes"):
        PolicyMonitor(fitted).update(X, WRONG[:, 0])
    with pytest.raises(ValueError, match="share of 2 needs the outcome of every row"):
        fitted.fit(X, np.where(rates[:, None], WRONG, np.nan), sampling_rate=rates)


def test_delta_needs_a_bound_and_mixing_a_consent(use):
    use(Regret)
    with pytest.raises(ValueError, match=r"new mean, delta needs the largest.*Drop"):
        policy(delta=0.1).fit(*draw(500, 0, False))
    with pytest.raises(ValueError, match="Random mixing"):
        RandomMixingPolicy(policy()).fit(*draw(500, 0, False))


def test_a_safe_fallback_does_not_pass_without_a_test(use):
    """The rule loses about 0.9, so no policy can lose 2 less."""
    use(Regret, least=-5, greatest=5, greatest_at_top=0)
    table = TABLE | {"ask": {0: 0, 1: 0}}
    fitted = RiskControlledPolicy(MODEL, None, table, c=None, epsilon=-2, delta=0.05)
    with pytest.warns(InfeasibleRiskWarning):
        fitted.fit(*draw(2000, 0, False))
    report = policy_report(fitted, *draw(2000, 1, False))
    assert fitted.guarantee_ == "none"
    assert report.guarantee == "There is no guarantee that the new mean is at most -2."
    assert "cells in bold" not in report.to_html()


def test_the_last_options_bound_is_no_promise_for_another_last_resort(use):
    """These few rows happen to favour the baseline, which is then the last resort."""
    use(Regret, least=-5, greatest=5, greatest_at_top=0.5)
    X, _ = draw(12, 0, False)
    table = TABLE | {"ask": {0: 0.5, 1: 0.5}}
    fitted = RiskControlledPolicy(MODEL, None, table, c=None, epsilon=0.5, delta=0.01)
    with pytest.warns(InfeasibleRiskWarning):
        fitted.set_params(fallback="ask").fit(X, MODEL.predict_proba(X).argmax(axis=1))
    assert "ask" not in fitted.predict(X)
    assert fitted.guarantee_ == "none"
