import io
import pickle
import threading
from operator import itemgetter
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
import skops.io
from scipy.special import expit
from sklearn.exceptions import NotFittedError
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler

from sklearn_riskpost import (
    GroupwisePolicy,
    InfeasibleRiskWarning,
    JointPolicy,
    RiskControlledPolicy,
    RiskControlledRouter,
    ZeroOneLoss,
)
from sklearn_riskpost.datasets import make_synthetic_task
from sklearn_riskpost.model_selection import PolicySearchCV
from sklearn_riskpost.monitoring import PolicyMonitor, RiskMonitor

REVIEW = {"allow": {0: 0, 1: 1}, "review": {0: 0.1, 1: 0}}
PRICES = {"small": 1, "large": 5}
ROUTES = list(PRICES)


def rows(n_rows, seed, shift=0.0, hidden_rise=0.0):
    """`shift` moves a feature. The model cannot see `hidden_rise`."""
    rng = np.random.default_rng(seed)
    X = np.c_[rng.normal(shift, size=n_rows), rng.integers(0, 2, n_rows)]
    return X, (rng.random(n_rows) < expit(2 * X[:, 0] - 2 + hidden_rise)).astype(int)


def questions(n_rows, seed, **drift):
    X, small = rows(n_rows, seed, **drift)
    return X, np.c_[small, np.random.default_rng([seed, 1]).random(n_rows) < 0.05]


MODEL = LogisticRegression().fit(*rows(3000, 0))


def policy(**params):
    defaults = {"baseline": "allow", "loss_matrix": REVIEW, "epsilon": 0.05, "delta": 0.1}
    return RiskControlledPolicy(**{"estimator": MODEL} | defaults | params)


def router(**params):
    defaults = {"cost": PRICES, "epsilon": 0.12, "delta": 0.1, "random_state": 0}
    models = {"small": MODEL, "large": LogisticRegression().fit(X0, WRONG[:, 1])}
    return RiskControlledRouter(models, "small", **defaults | params)


X0, WRONG = questions(4000, 1)
Y0 = WRONG[:, 0]
CAP = {"epsilon": None, "max_share": {"review": 0.3}}
RISE, SHIFT = {"hidden_rise": 1.5}, {"shift": 0.6}
# The estimator, its rows, a change that breaks one limit, and the name of that limit.
KINDS = {
    "risk": (policy, rows, RISE, "epsilon"),
    "miss rate": (lambda: policy(among={"label": 1}, epsilon=0.2), rows, RISE, "epsilon"),
    "precision": (lambda: policy(among={"action": "allow"}), rows, RISE, "epsilon"),
    "mean loss": (lambda: policy(c=None, epsilon=0.09), rows, RISE, "epsilon"),
    "cap": (lambda: policy(**CAP), rows, SHIFT, "max_share"),
    "budget and cap": (
        lambda: policy(max_share={"review": 0.4}),
        rows,
        SHIFT,
        "max_share",
    ),
    "router": (router, questions, RISE, "epsilon"),
    "gap": (
        lambda: router(relative_to="large", epsilon=0.02),
        questions,
        RISE,
        "epsilon",
    ),
    "spend": (lambda: router(epsilon=None, max_spend=2), questions, SHIFT, "max_spend"),
    "pipeline": (
        lambda: make_pipeline(StandardScaler(with_std=False), policy()),
        rows,
        RISE,
        "epsilon",
    ),
    "search": (
        lambda: PolicySearchCV(policy(), {"epsilon": [0.05]}, random_state=0),
        rows,
        RISE,
        "epsilon",
    ),
    "no delta": (lambda: policy(delta=None), rows, RISE, "epsilon"),
    "cv": (
        lambda: policy(estimator=LogisticRegression(), delta=None, cv=3, random_state=0),
        rows,
        RISE,
        "epsilon",
    ),
}


@pytest.mark.parametrize("kind", KINDS)
def test_each_kind_of_limit_is_quiet_until_it_is_exceeded(kind):
    make, draw, drift, name = KINDS[kind]
    monitor = PolicyMonitor(make().fit(*draw(4000, 1)))
    assert not any(monitor.update(*draw(1000, day)) for day in range(30, 40))
    assert "EXCEEDED" not in repr(monitor)
    assert any(monitor.update(*draw(1000, day, **drift)) for day in range(40, 45))
    assert monitor.exceeded == [name]
    assert f"{name!r}, EXCEEDED" in repr(monitor)


@pytest.mark.parametrize("least_rate", [1, 0.2])
def test_it_places_the_bets_of_a_risk_monitor_on_the_rows_that_count(least_rate):
    fitted = policy(among={"label": 1}, epsilon=0.2).fit(X0, Y0)
    ours = PolicyMonitor(fitted, min_sampling_rate=least_rate)
    by_hand = RiskMonitor(0.2, min_sampling_rate=least_rate)
    for day in range(60):
        X, y = rows(150, day, hidden_rise=day / 20)
        rate = np.where(X[:, 1] > 0, 1, least_rate)
        missed = fitted.predict(X)[y == 1] == "allow"
        assert ours.update(X, y, sampling_rate=rate) == by_hand.update(
            missed, sampling_rate=rate[y == 1]
        )
    assert 1000 < by_hand.alarm_at < by_hand.n_seen


def test_it_names_the_group_and_shares_delta_among_the_groups():
    fitted = GroupwisePolicy(policy(), 1).fit(X0, Y0)
    monitor, by_hand = PolicyMonitor(fitted), RiskMonitor(0.05, delta=0.025)
    assert monitor.limits == {("epsilon", 0): 0.05, ("epsilon", 1): 0.05}
    for day in range(100):
        (X, y), (_, risen) = rows(60, day), rows(60, day, hidden_rise=1)
        y = np.where(X[:, 1] == 1, risen, y)
        missed = (fitted.predict(X) == "allow") & (y == 1)
        assert monitor.update(X, y) == by_hand.update(missed[X[:, 1] == 1])
    assert monitor.exceeded == [("epsilon", 1)]


def test_it_names_the_budget_of_a_joint_policy():
    base = policy(baseline=None, loss_matrix=ZeroOneLoss("defer"), epsilon=0.1)
    budgets = [{"among": {"label": 0}}, {"among": {"label": 1}}]
    monitor = PolicyMonitor(JointPolicy(base, budgets).fit(X0, Y0))
    assert monitor.update(*rows(5000, 2, hidden_rise=2))
    assert monitor.exceeded == [("epsilon", 1)]


def test_rows_that_come_again_with_their_labels_do_not_count_twice():
    """Counted twice, 38 % in these 100 rows would be strong evidence against 30 %."""
    fitted = policy(max_share={"review": 0.4}).fit(X0, Y0)
    X = np.c_[np.repeat([3.0, -3.0], [190, 310]), np.zeros(500)]
    y = (X[:, 0] > 0).astype(int)
    late, doubled = (PolicyMonitor(fitted, limits={"max_share": 0.3}) for _ in range(2))
    assert [late.update(X[::2]), late.update(X[::2], y[::2])] == [False, False]
    assert [doubled.update(X[::2]), doubled.update(X[1::2])] == [False, True]


def test_a_cap_needs_no_labels_and_a_budget_does():
    monitor = PolicyMonitor(policy(max_share={"review": 0.4}).fit(X0, Y0))
    assert monitor.update(rows(1000, 2, shift=1)[0])
    assert "'epsilon', no alarm after 0 rows" in repr(monitor)
    with pytest.raises(ValueError, match=r"tells nothing.*Call update\(X, y\)"):
        PolicyMonitor(policy().fit(X0, Y0)).update(X0)


def test_the_bill_is_watched_and_may_be_that_of_the_chosen_route_alone():
    bill = np.tile([1.0, 5.0], (4000, 1))
    fitted = router(max_spend=3, max_cost=20).fit(X0, WRONG, actual_cost=bill)
    X, wrong = questions(4000, 2)
    chosen = np.arange(4000), (fitted.predict(X) == "large").astype(int)
    for table in (lambda each: each, itemgetter(chosen)):
        monitor = PolicyMonitor(fitted)
        with pytest.warns(UserWarning, match="not watched until update gets actual_cost"):
            monitor.update(X, table(wrong))
        assert not monitor.update(X, actual_cost=table(bill))
        assert monitor.update(X, table(wrong), actual_cost=table(2 * bill))
        assert monitor.exceeded == ["max_spend"]


def test_a_cap_on_listed_prices_is_held_against_a_bill_that_is_given():
    monitor = PolicyMonitor(router(epsilon=None, max_spend=2).fit(X0))
    assert not monitor.update(X0, actual_cost=np.zeros(4000))
    assert monitor.update(X0, actual_cost=np.full(4000, 7))


def test_one_value_a_row_is_checked_against_the_index_of_x():
    monitor = PolicyMonitor(router().fit(X0, WRONG))
    with pytest.warns(UserWarning, match="y has the index of X in another order"):
        monitor.update(pd.DataFrame(X0), pd.Series(0, range(4000))[::-1])


def test_a_gap_needs_the_loss_of_every_route():
    monitor = PolicyMonitor(router(relative_to="large", epsilon=0.02).fit(X0, WRONG))
    with pytest.raises(ValueError, match="rows by routes"):
        monitor.update(X0, Y0)


def amount(X):
    return 1 + X[:, 1]


def gain(X):
    return -amount(X) / 10


def test_a_limit_without_a_bound_is_an_error_whose_advice_works():
    money = REVIEW | {"allow": {0: 0, 1: amount}}
    params = {"c": None, "epsilon": 0.12, "delta": None, "max_share": {"review": 0.7}}
    fitted = policy(loss_matrix=money, **params).fit(X0, Y0)
    with pytest.raises(ValueError, match=r"Set max_loss.*limits=\{'epsilon': None\}"):
        PolicyMonitor(fitted)
    assert list(PolicyMonitor(fitted, limits={"epsilon": None}).limits) == ["max_share"]
    monitor = PolicyMonitor(fitted.set_params(max_loss=2).recalibrate(X0, Y0))
    assert monitor.update(*rows(3000, 2, **RISE))

    def cost(X):
        return np.c_[amount(X), 5 * amount(X)]

    with pytest.raises(ValueError, match="Set max_cost"):
        PolicyMonitor(router(cost=cost, epsilon=None, delta=None, max_spend=3).fit(X0))


def test_losses_below_zero_are_watched_as_they_are():
    money = REVIEW | {"allow": {0: gain, 1: amount}}
    fitted = policy(loss_matrix=money, c=None, epsilon=0.05, max_loss=2).fit(X0, Y0)
    monitor = PolicyMonitor(fitted)
    assert not monitor.update(*rows(20_000, 2))
    assert monitor.update(*rows(5000, 3, **RISE))


def test_a_loss_far_below_any_in_calibration_gets_a_warning():
    money = REVIEW | {"allow": {0: lambda X: -X[:, 1], 1: 1}}
    fitted = policy(loss_matrix=money, c=None, epsilon=0.09, max_loss=1)
    monitor = PolicyMonitor(fitted.fit(X0 * [1, 0], Y0))
    with pytest.warns(UserWarning, match="adds -1 .* counts that as 0"):
        monitor.update(X0, Y0)


def test_without_delta_few_fits_start_above_the_watched_limit():
    X, y = rows(100_000, 0)
    scores = np.sort(MODEL.predict_proba(X[y == 1])[:, 1])
    risks, watched = [], []
    for seed in range(200):
        fitted = policy(delta=None).fit(*rows(1000, seed + 1))
        risks.append(scores.searchsorted(fitted.threshold_) / len(y))
        watched.append(PolicyMonitor(fitted).limits["epsilon"])
    assert np.mean(np.array(risks) > 0.05) > 0.35
    assert np.mean(np.array(risks) > watched) <= 0.05
    assert watched == pytest.approx(
        [0.05 + 1.96 * (0.05 * 0.95 / 1000) ** 0.5] * 200, 0.02
    )


def test_limits_overrides_by_parameter_or_by_group():
    fitted = GroupwisePolicy(policy(delta=None), 1).fit(X0, Y0)
    for limits, expected in [
        (0.07, [0.07, 0.07]),
        ({("epsilon", 0): 0.2, "epsilon": 0.06}, [0.2, 0.06]),
        ({("epsilon", 0): None, "epsilon": 0.06}, [0.06]),
    ]:
        assert list(PolicyMonitor(fitted, limits=limits).limits.values()) == expected
    assert PolicyMonitor(fitted, limits=0).update(*rows(2000, 2))


@pytest.mark.parametrize(
    ("params", "message"),
    [
        ({"limits": 0.1}, "must be a dict"),
        ({"limits": {"risk": 0.1}}, r"limits are \['epsilon', 'max_share'\]"),
        ({"limits": {"epsilon": 5}}, "write 0.05"),
        ({"limits": {"epsilon": "0.1"}}, "must be a number"),
        ({"limits": {"epsilon": None, "max_share": None}}, "nothing to watch"),
        ({"delta": 0}, "delta must"),
        ({"min_sampling_rate": 50}, "min_sampling_rate must"),
    ],
)
def test_bad_parameters(params, message):
    with pytest.raises(ValueError, match=message):
        PolicyMonitor(policy(max_share={"review": 0.4}).fit(X0, Y0), **params)


def test_it_needs_a_fitted_policy():
    with pytest.raises(NotFittedError):
        PolicyMonitor(policy())
    with pytest.raises(TypeError, match="Expected a policy"):
        PolicyMonitor(MODEL)


def test_it_says_what_the_policy_did_not_promise():
    with pytest.warns(InfeasibleRiskWarning):
        fitted = policy(max_share={"review": 0.05}).fit(X0, Y0)
    with pytest.warns(UserWarning, match=r"does not promise the limits \['epsilon'\]"):
        PolicyMonitor(fitted)
    assert not PolicyMonitor(fitted, limits={"epsilon": None}).update(*rows(3000, 2))
    with pytest.warns(UserWarning, match="one random row of each unit"):
        PolicyMonitor(policy().fit(X0, Y0, groups=np.arange(4000) // 2))


def test_after_an_audit_it_asks_for_rates():
    fitted = policy().fit(X0, Y0, sampling_rate=np.where(X0[:, 1] > 0, 1, 0.5))
    with pytest.warns(UserWarning, match="pass sampling_rate=1"):
        PolicyMonitor(fitted).update(X0, Y0)
    assert not PolicyMonitor(fitted).update(X0, Y0, sampling_rate=1)
    with pytest.raises(ValueError, match="needs each row's sampling_rate"):
        PolicyMonitor(fitted, min_sampling_rate=0.5).update(X0, Y0)


def test_an_empty_day_and_a_refused_call_change_nothing():
    monitor = PolicyMonitor(policy(max_share={"review": 0.4}).fit(X0, Y0))
    before = pickle.dumps(monitor)
    assert monitor.update([], []) is monitor.update(X0[:0]) is False
    for X, y, more in [
        (X0[:0], Y0, {}),
        (X0, Y0[1:], {}),
        (X0, Y0 + 5, {}),
        (X0, Y0, {"sampling_rate": 0.5}),
        (X0, Y0, {"actual_cost": Y0}),
    ]:
        with pytest.raises(ValueError, match=r"samples|label|min_samp|tells nothing"):
            monitor.update(X, y, **more)
    assert pickle.dumps(monitor) == before


class Locked:
    classes_ = (0, 1)

    def __init__(self):
        self.lock = threading.Lock()

    def predict_proba(self, X):
        return MODEL.predict_proba(X)


@pytest.mark.parametrize("model", [MODEL, Locked()])
def test_a_later_fit_does_not_change_what_is_watched(model):
    pipeline = make_pipeline(StandardScaler(with_std=False), policy(estimator=model))
    monitor = PolicyMonitor(pipeline.fit(X0, Y0))
    pipeline[-1].set_params(epsilon=0.9)
    pipeline.fit(X0 + 3, Y0)
    assert not monitor.update(*rows(5000, 2))
    assert monitor.limits == {"epsilon": 0.05}


def through_joblib(monitor):
    joblib.dump(monitor, file := io.BytesIO())
    return joblib.load(io.BytesIO(file.getvalue()))


def through_skops(monitor):
    data = skops.io.dumps(monitor)
    trusted = skops.io.get_untrusted_types(data=data)
    assert trusted == [
        "sklearn_riskpost._groupwise.GroupwisePolicy",
        "sklearn_riskpost._policy.RiskControlledPolicy",
        "sklearn_riskpost.monitoring.PolicyMonitor",
    ]
    return skops.io.loads(data, trusted=trusted)


@pytest.mark.parametrize("reload", [through_joblib, through_skops])
def test_a_saved_monitor_goes_on_with_a_state_of_constant_size(reload):
    fitted = GroupwisePolicy(policy(max_share={"review": 0.45}), 1).fit(X0, Y0)
    kept, saved = PolicyMonitor(fitted), PolicyMonitor(fitted)
    for day in range(8):
        X, y = rows(500, day + 2, hidden_rise=day / 4)
        saved = reload(saved)
        assert saved.update(X, y) == kept.update(X, y)
    assert (repr(saved), saved.exceeded) == (repr(kept), kept.exceeded)
    assert kept.alarm
    kept.update(*rows(50_000, 1, **RISE))
    assert len(pickle.dumps(kept)) < len(pickle.dumps(PolicyMonitor(fitted))) + 1000


SAVED = Path(__file__).parents[1] / "saved"


@pytest.mark.parametrize("name", ["policy", "groupwise", "policy_labelled"])
def test_a_policy_of_the_first_release_can_be_watched(name):
    saved = pickle.loads((SAVED / "v1" / f"{name}.pickle").read_bytes())
    monitor = PolicyMonitor(saved)
    assert not monitor.update(*make_synthetic_task(2000, random_state=1))
    X, y = make_synthetic_task(4000, random_state=2)
    assert monitor.update(X, y[::-1])


def test_a_bill_of_the_chosen_route_blames_no_other():
    fitted = router(max_spend=4, max_cost=9).fit(X0, WRONG)
    with pytest.raises(ValueError, match="A route costs 20"):
        PolicyMonitor(fitted).update(X0[:2], actual_cost=[1, 20])


def test_a_confidence_in_the_place_of_delta_is_noticed():
    with pytest.warns(UserWarning, match="pass delta=0.05"):
        fitted = policy(delta=0.95).fit(X0, Y0)
    with pytest.warns(UserWarning, match="pass delta=0.1"):
        PolicyMonitor(fitted, 0.9)
