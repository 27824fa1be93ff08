"""Rows without a label: outcomes that are never seen, and rows that no audit drew."""

import itertools
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn import config_context
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold

from sklearn_riskpost import (
    GroupwisePolicy,
    InfeasibleRiskWarning,
    JointPolicy,
    PrecomputedClassifier,
    RiskControlledPolicy,
    RiskControlledRouter,
    distributed,
)
from sklearn_riskpost._estimator.unwrap import unwrap
from sklearn_riskpost.diagnostics import drift, rank_instability
from sklearn_riskpost.metrics import policy_report, risk_curve
from sklearn_riskpost.model_selection import PolicySearchCV, policy_scorers
from sklearn_riskpost.monitoring import PolicyMonitor

from ..models import column_models

quiet = pytest.mark.filterwarnings("ignore::UserWarning")

GIVEN = PrecomputedClassifier([0, 1], ["p0", "p1"])
TABLE = {"approve": {0: 0, 1: 4}, "review": {0: 0.5, 1: 0.75}, "decline": {0: 1, 1: 0}}
MONEY = TABLE | {"approve": {0: 0, 1: lambda X: X["amount"]}}
GOALS = {
    "all": {},
    "unsafe": {"c": 0.5},
    "label": {"among": {"label": 1}},
    "unsafe label": {"among": {"label": 0}, "c": 0.5, "fallback": "decline"},
    "action": {"among": {"action": "approve"}},
    "mean": {"c": None},
    "money": {"c": None, "loss_matrix": MONEY, "max_loss": 4},
    "money by label": {
        "c": None,
        "loss_matrix": MONEY,
        "max_loss": 4,
        "among": {"label": 1},
    },
}


def rule(X):
    return np.where(X["knocked"] > 0, "decline", "approve")


def policy(estimator=GIVEN, loss_matrix=TABLE, **params):
    return RiskControlledPolicy(estimator, rule, loss_matrix, **params)


def loans(n, seed):
    chance, luck, knocked, amount = np.random.default_rng(seed).random((4, n))
    X = pd.DataFrame({"p0": 1 - chance**2, "p1": chance**2, "amount": 4 * amount})
    return X.assign(knocked=1.0 * (knocked < 0.1)), (luck < chance**2).astype(int)


def hide(y, is_hidden):
    return np.where(is_hidden, np.nan, y), 1.0 * ~np.asarray(is_hidden)


def completions(y, rows):
    for labels in itertools.product([0, 1], repeat=len(rows)):
        completed = y.copy()
        completed[rows] = labels
        yield completed


@quiet
@pytest.mark.parametrize("goal", GOALS)
def test_every_figure_is_the_worst_that_any_hidden_labels_give(goal):
    scorer = policy_scorers()["neg_violation_risk"]
    for seed in range(3):
        X, y = loans(30, seed)
        seen, rate = hide(y, np.arange(30) < 4)
        fitted = policy(epsilon=0.4, **GOALS[goal]).fit(X, y)
        curve = risk_curve(fitted, X, seen, sampling_rate=rate)
        every = list(completions(y, range(4)))
        curves = [risk_curve(fitted, X, each) for each in every]
        assert_allclose(curve.risk, np.max([c.risk for c in curves], axis=0), atol=1e-12)
        assert scorer(fitted, X, seen, sampling_rate=rate) == pytest.approx(
            min(scorer(fitted, X, each) for each in every)
        )
        assert fitted.score(X, seen, sampling_rate=rate) == pytest.approx(
            min(fitted.score(X, each) for each in every)
        )


@quiet
@pytest.mark.parametrize("goal", GOALS)
def test_a_threshold_passes_just_if_it_would_under_all_hidden_labels(goal):
    """The rule without delta: the mean, with one more row of the greatest term."""
    params, outcomes = GOALS[goal], set()
    is_mean = params.get("c", 1) is None
    bound, among = 4 if is_mean else 1, params.get("among", {})
    for seed in range(8):
        X, y = loans(40, seed)
        epsilon = np.random.default_rng(seed).uniform(0.1, 0.7) * (2 if is_mean else 1)
        seen, rate = hide(y, np.arange(40) < 4)
        fitted = policy(epsilon=epsilon, **params).fit(X, seen, sampling_rate=rate)
        chosen, scores = fitted.predict(X), fitted.decide(X).score
        table, passing = params.get("loss_matrix", TABLE), []
        for fitted.threshold_ in np.unique([0, *scores, np.inf]):
            actions = fitted.predict(X)
            cells = [[table[a][label] for a in actions] for label in (0, 1)]
            amount = X["amount"].to_numpy()
            losses = np.array(
                [
                    [amount[i] if callable(v) else v for i, v in enumerate(c)]
                    for c in cells
                ]
            )
            means = []
            for each in completions(y, range(4)):
                loss = losses[each, np.arange(40)]
                counts = (each == among.get("label", each)) & (
                    actions == among.get("action", actions)
                )
                terms = (loss if is_mean else loss >= params.get("c", 1))[counts]
                means.append((terms.sum() + bound) / (len(terms) + 1))
            if max(means) <= epsilon:
                passing.append(actions)
        assert fitted.feasible_ == bool(passing)
        if passing:
            assert_array_equal(chosen, passing[-1])
        outcomes.add(fitted.feasible_)
    assert True in outcomes


@quiet
def test_with_delta_a_miss_rate_gets_the_least_threshold_of_any_hidden_labels():
    for seed in range(4):
        X, y = loans(200, seed)
        fitted = policy(epsilon=0.3, delta=0.1, among={"label": 1})
        least = min(fitted.fit(X, each).threshold_ for each in completions(y, range(4)))
        seen, rate = hide(y, np.arange(200) < 4)
        assert fitted.fit(X, seen, sampling_rate=rate).threshold_ == least > 0


@quiet
@pytest.mark.parametrize("reference", [None, 1])
def test_a_routers_hidden_rows_are_at_their_worst_too(reference):
    rng = np.random.default_rng(0)
    X = rng.random((30, 2)) * [0.8, 0.2]
    y = 1.0 * (rng.random((30, 2)) < X)
    router = RiskControlledRouter(
        column_models([0, 1]), epsilon=0.3, relative_to=reference
    )
    curves = [
        risk_curve(router.fit(X, y), X, each.reshape(30, 2))
        for each in completions(y.ravel(), range(4))
    ]
    worst = np.max([curve.risk for curve in curves], axis=0)
    y[:2], rate = np.nan, np.arange(30) >= 2
    curve = risk_curve(router, X, y, sampling_rate=rate)
    assert_allclose(curve.risk, worst, atol=1e-12)
    threshold = curve.thresholds[(30 * worst + 1) / 31 <= 0.3].max()
    assert_array_equal(
        router.fit(X, y, sampling_rate=rate).predict(X),
        router.decide(X).score >= threshold,
    )


def test_hidden_rows_cost_nothing_where_their_label_cannot_matter():
    X, y = loans(3000, 0)
    seen, rate = hide(y, X["knocked"] > 0)
    fitted = policy(**GOALS["action"], delta=0.1, max_share={"decline": 0.7})
    expected = fitted.fit(X, y).threshold_
    assert fitted.fit(X, seen, sampling_rate=rate).threshold_ == expected
    assert fitted.n_calibration_ == 3000

    inner, data = unwrap(fitted, X, seen, sampling_rate=rate)
    evaluation, function = inner.evaluate(data), inner.score_function
    (of_all,) = function.risks_at(1, "all")
    estimates = [
        evaluation.estimate(risk, evaluation.decisions)
        for risk in (*function.risks, *function.caps, of_all)
    ]
    assert [each.is_upper_bound for each in estimates] == [False, False, True]
    assert estimates[2].low == 0 < estimates[0].low


def test_a_scorer_bounds_the_risk_among_other_labels_than_the_policys():
    X, y = loans(30, 0)
    fitted = policy(epsilon=0.4).fit(X, y)
    scorer = policy_scorers(c=0.5, among={"label": 0})["neg_violation_risk"]
    seen, rate = hide(y, np.arange(30) < 4)
    assert scorer(fitted, X, seen, sampling_rate=rate) == pytest.approx(
        min(scorer(fitted, X, each) for each in completions(y, range(4)))
    )


CONTAINERS = {
    "list": lambda values: values,
    "objects": lambda values: np.array(values, dtype=object),
    "floats": lambda values: np.array(values, dtype=float),
    "masked": lambda values: np.ma.masked_equal(
        [9 if v is None else v for v in values], 9
    ),
    "nullable": lambda values: pd.Series(values, dtype="Int64"),
    "booleans": lambda values: pd.Series(values, dtype="boolean"),
    "categories": lambda values: pd.Series(values, dtype="category"),
    "NA": lambda values: [pd.NA if v is None else v for v in values],
    "polars": pl.Series,
    "arrow": pa.array,
    "dictionary": lambda values: pa.array(values).dictionary_encode(),
}


@pytest.mark.parametrize("container", CONTAINERS)
def test_any_missing_value_will_do_and_models_train_on_the_rest(container):
    X, y = loans(1000, 0)
    is_seen = X["knocked"] == 0
    values = [int(v) if seen else None for v, seen in zip(y, is_seen, strict=True)]
    rows = np.arange(1000)
    fitted = policy(LogisticRegression(), epsilon=0.3, cv=[(rows[::2], rows[1::2])])
    fitted.fit(X, CONTAINERS[container](values), sampling_rate=is_seen)
    trained = rows[::2][is_seen[::2]]
    model = LogisticRegression().fit(X.iloc[trained], y[trained])
    assert_allclose(fitted.estimator_.coef_, model.coef_)
    seen, rate = hide(y, ~is_seen)
    expected = policy(model, epsilon=0.3).fit(
        X[1::2], seen[1::2], sampling_rate=rate[1::2]
    )
    assert fitted.threshold_ == pytest.approx(expected.threshold_)


def mixed_log(n=6000, seed=0):
    """Declined loans are hidden, and an audit follows a fifth of the safest ones."""
    X, y = loans(n, seed)
    rate = np.select([X["knocked"] > 0, X["p1"] < 0.3], [0, 0.2], 1)
    is_seen = np.random.default_rng(seed + 1000).random(n) < rate
    return X, np.where(is_seen, y, np.nan), rate


def by_amount(X):
    return X["amount"] > 2


ESTIMATORS = {
    "policy": lambda: policy(epsilon=0.2, delta=0.1),
    "joint": lambda: JointPolicy(policy(), [{"epsilon": 0.2}, GOALS["label"]]),
    "cap": lambda: policy(epsilon=None, max_share={"review": 0.3}),
    "groups": lambda: GroupwisePolicy(policy(epsilon=0.2), by_amount),
    "precision": lambda: policy(**GOALS["action"], delta=0.1, epsilon=0.2),
}


@pytest.mark.parametrize("name", ESTIMATORS)
def test_undrawn_rows_batches_partitions_and_recalibration_change_nothing(name):
    X, y, rate = mixed_log()
    # Whole batches and partitions then have no label, or no hidden row.
    order = np.lexsort([rate, np.isnan(y)])
    X, y, rate = X.iloc[order].reset_index(drop=True), y[order], rate[order]
    kept = ~np.isnan(y) | (rate == 0)
    fitted = ESTIMATORS[name]().fit(X[kept], y[kept], sampling_rate=rate[kept])
    expected, frame = fitted.predict(X), dd.from_pandas(X.assign(y=y, rate=rate), 12)
    with config_context(working_memory=0.05):
        others = [
            clone(fitted).fit(X, y, sampling_rate=rate),
            pickle.loads(pickle.dumps(fitted)).recalibrate(X, y, sampling_rate=rate),
            distributed.calibrate(fitted, frame, "y", sampling_rate="rate"),
        ]
        assert fitted.score(X, y, sampling_rate=rate) == pytest.approx(
            fitted.score(X[kept], y[kept], sampling_rate=rate[kept])
        )
    for other in others:
        assert other.n_calibration_ == np.count_nonzero(kept)
        assert other._record["n_hidden"] == np.count_nonzero(rate == 0)
        assert_array_equal(other.predict(X), expected)


@quiet
def test_an_undrawn_stratum_that_got_no_label_still_sets_the_least_rate():
    X, y = loans(500, 0)
    rate = np.where(np.arange(500) < 100, 0.002, 1)
    fitted = policy(epsilon=0.2, delta=0.1)
    assert fitted.fit(X[100:], y[100:], sampling_rate=rate[100:]).feasible_
    assert not fitted.fit(X, np.where(rate < 1, None, y), sampling_rate=rate).feasible_


@quiet
@pytest.mark.parametrize("delta", [None, 0.1])
@pytest.mark.parametrize("scope", ["group", "action"])
def test_only_undrawn_rows_free_a_scope_from_the_least_rate_elsewhere(scope, delta):
    X, y = loans(3000, 0)
    is_thin = (by_amount(X) if scope == "group" else X["knocked"] > 0).to_numpy()
    rate = np.where(is_thin, 0.05, 1)
    is_seen = np.random.default_rng(1).random(3000) < rate
    seen = np.where(is_seen, y, np.nan)
    fitted = policy(epsilon=0.2, delta=delta, **GOALS.get(scope, {}))
    if scope == "group":
        fitted = GroupwisePolicy(fitted, by_amount)

    def threshold(fitted):
        return fitted.thresholds_[False] if scope == "group" else fitted.threshold_

    full = threshold(fitted.fit(X, y))
    assert (
        threshold(fitted.fit(X[is_seen], y[is_seen], sampling_rate=rate[is_seen])) < full
    )
    assert threshold(fitted.fit(X, seen, sampling_rate=rate)) == full
    frame = dd.from_pandas(X.assign(y=seen, rate=rate), 4)
    assert (
        threshold(distributed.calibrate(fitted, frame, "y", sampling_rate="rate")) == full
    )
    if scope == "action":
        curve = risk_curve(fitted, X, seen, sampling_rate=rate)
        assert curve.threshold_for(0.2, delta).threshold == full


@pytest.mark.parametrize(
    "make",
    [
        lambda: policy(LogisticRegression(), epsilon=0.2, random_state=0),
        lambda: policy(LogisticRegression(), epsilon=0.2, cv=3),
        lambda: GroupwisePolicy(
            policy(LogisticRegression(), epsilon=0.2, cv=3), by_amount
        ),
        lambda: PolicySearchCV(
            policy(LogisticRegression()),
            {"epsilon": [0.2]},
            scoring=policy_scorers(),
            refit="agreement",
            random_state=0,
        ),
        lambda: GridSearchCV(policy(), {"epsilon": [0.2]}, cv=KFold(2)),
    ],
    ids=["split", "cv", "groups", "search", "grid"],
)
def test_the_budget_holds_on_new_rows_after_training_or_a_search(make):
    X, y, rate = mixed_log(20_000)
    with config_context(enable_metadata_routing=True):
        fitted = make().fit(X, y, sampling_rate=rate)
    new, _ = loans(20_000, 1)
    actions = fitted.predict(new)
    # Every decline may be wrong, and an approval is with its chance of going bad.
    worst = (actions == "decline") + (actions == "approve") * new["p1"]
    assert worst.mean() == pytest.approx(0.2, abs=0.02)


def test_a_scorer_from_elsewhere_gets_the_drawn_rows_and_no_hidden_ones():
    def share_bad(estimator, X, y, sample_weight):
        return np.average(y, weights=sample_weight)

    X, y, rate = mixed_log(20_000)
    search = PolicySearchCV(
        policy(), {"epsilon": [0.2]}, scoring=share_bad, random_state=0
    )
    with pytest.raises(ValueError, match=r"needs every label.*policy_scorers"):
        search.fit(X, y, sampling_rate=rate)
    X, y, rate = (each[rate > 0] for each in (X, y, rate))
    with pytest.warns(UserWarning, match="approve"):
        search.fit(X, y, sampling_rate=rate)
    scores = search.best_score_, search.score(X, y, sampling_rate=rate)
    assert scores == pytest.approx((1 / 3, 1 / 3), abs=0.02)


def test_an_audit_of_routes_needs_no_bill_for_the_rows_that_it_did_not_run():
    rng = np.random.default_rng(0)
    X = rng.random((2000, 2)) * [0.8, 0.1]
    wrong, paid = 1.0 * (rng.random((2000, 2)) < X), rng.random((2000, 2)) * [2, 20]
    is_run = rng.random(2000) < 0.5
    router = RiskControlledRouter(
        column_models([0, 1]), epsilon=None, cost={0: 1, 1: 10}, max_spend=4
    )
    expected = router.fit(X[is_run], wrong[is_run], actual_cost=paid[is_run]).threshold_
    wrong[~is_run] = paid[~is_run] = np.nan
    router.fit(X, pd.DataFrame(wrong), sampling_rate=0.5, actual_cost=paid)
    assert router.threshold_ == expected


@pytest.mark.parametrize(
    ("y", "rate", "message"),
    [
        ([0, 1, None], [1, 1, 1], "Row 2 has no label.*still to arrive"),
        ([0, 1, 0], [1, 0, 1], "Row 1 has a label, but its sampling_rate of 0"),
        ([None] * 3, [0, 0.5, 0], "No row has a label"),
        ([0, 1, 0], [True] * 3, "holds booleans.*pass those too"),
        ([0, 1, None], None, "pass sampling_rate.*0 if.*Drop such rows only"),
        ([0, None], [1, 0, 1], "inconsistent numbers"),
    ],
)
def test_refusals(y, rate, message):
    with pytest.raises(ValueError, match=message):
        policy().fit(loans(3, 0)[0], y, sampling_rate=rate)


def test_dropping_the_hidden_rows_later_gets_a_warning():
    X, y = loans(1000, 0)
    seen, rate = hide(y, np.arange(1000) < 50)
    fitted = policy(epsilon=0.3).fit(X, seen, sampling_rate=rate)
    with pytest.warns(UserWarning, match="not the scorer"):
        fitted.score(X[50:], y[50:])
    with pytest.warns(UserWarning, match="lack those whose outcome is never seen"):
        fitted.recalibrate(X[50:], y[50:])


@quiet
@pytest.mark.parametrize("goal", GOALS)
def test_each_group_gets_the_threshold_of_its_own_rows(goal):
    """Without max_loss, the greatest loss of the group's own rows stands in for it."""
    X, y = loans(600, 0)
    seen, rate = hide(y, X["knocked"] > 0)
    inner = policy(epsilon=0.35, **GOALS[goal] | {"max_loss": None})
    with config_context(working_memory=0.02):
        fitted = GroupwisePolicy(inner, by_amount).fit(X, seen, sampling_rate=rate)
    for group, threshold in fitted.thresholds_.items():
        rows = (by_amount(X) == group).to_numpy()
        inner.fit(X[rows], seen[rows], sampling_rate=rate[rows])
        assert threshold == pytest.approx(inner.threshold_)


@pytest.mark.parametrize("cv", [None, 2])
def test_the_advice_names_the_fallback_that_leaves_hidden_rows_alone(cv):
    X, y = loans(8000, 0)
    # The model finds the knocked-out applicants as good as any, and would approve most.
    X["knocked"] = 1.0 * (X["amount"] > 2)
    seen, rate = hide(y, X["knocked"] > 0)
    table = {"approve": {0: 0, 1: 2}, "decline": {0: 1, 1: 0}}
    fitted = policy(
        LogisticRegression(), table, c=None, epsilon=0.665, cv=cv, random_state=0
    )
    with pytest.warns(InfeasibleRiskWarning, match="fallback='decline'"):
        fitted.fit(X, seen, sampling_rate=rate)
    assert (
        fitted.set_params(fallback="decline").fit(X, seen, sampling_rate=rate).feasible_
    )


def test_bands_and_diagnostics_refuse_what_hidden_outcomes_would_falsify():
    X, y = loans(1000, 0)
    seen, rate = hide(y, X["knocked"] > 0)
    fitted = policy(epsilon=0.3).fit(X, seen, sampling_rate=rate)
    curve = risk_curve(fitted, X, seen, sampling_rate=rate)
    with pytest.raises(ValueError, match="only an upper bound"):
        curve.confidence_band()
    assert "low" not in curve._as_line()["points"]
    with pytest.raises(ValueError, match="benefit of switching them is unknown"):
        drift(fitted, X, seen, sampling_rate=rate)
    with pytest.raises(ValueError, match="equal sampling rates"):
        rank_instability(fitted, X, y)
    # A decline never switches under a budget among the approved.
    fitted.set_params(**GOALS["action"]).fit(X, y)
    assert_array_equal(
        drift(fitted, X, seen, sampling_rate=rate).benefit, drift(fitted, X, y).benefit
    )


@pytest.mark.parametrize("n_labelled", [0, 20])
def test_hidden_rows_that_may_not_count_do_not_narrow_an_interval(n_labelled):
    """If none of them has the label, the interval is that of the labelled rows."""
    X, y = loans(1000, 0)
    y[:] = np.arange(1000) < n_labelled
    X["knocked"], X.loc[100:, "amount"] = 0, X["amount"][:20].mean() + 0.01
    fitted = policy(epsilon=4, **GOALS["money by label"]).fit(*loans(1000, 1))
    fitted.threshold_ = np.inf

    def estimate(y, rate):
        inner, data = unwrap(fitted, X, y, sampling_rate=rate)
        evaluation = inner.evaluate(data)
        return evaluation.estimate(inner.only_risk(""), evaluation.decisions)

    found = estimate(*hide(y, np.arange(1000) >= 100))
    assert found.value == pytest.approx(X["amount"][100], abs=0.001)
    assert found.high == pytest.approx(estimate(y, 1).high if n_labelled else 4)


@pytest.mark.parametrize("cv", [None, 2])
@pytest.mark.parametrize("other_rate", [0.01, 1])
def test_a_group_in_which_no_row_was_drawn_is_not_certified(other_rate, cv):
    X, y = loans(2000, 0)
    rate, seen = np.where(by_amount(X), 0.01, other_rate), np.where(by_amount(X), None, y)
    inner = policy(LogisticRegression() if cv else GIVEN, epsilon=0.3, delta=0.1, cv=cv)
    with pytest.warns(InfeasibleRiskWarning, match=r"groups \[True\]"):
        fitted = GroupwisePolicy(inner, by_amount).fit(X, seen, sampling_rate=rate)
    assert (fitted.infeasible_groups_, fitted.group_sizes_[True]) == ([True], 0)


@quiet
def test_a_routers_hidden_loss_has_a_bound_only_if_losses_are_flags():
    rng = np.random.default_rng(0)
    X = rng.random((400, 2)) * [0.8, 0.2]
    y, rate = 1.0 * (rng.random((400, 2)) < X), np.arange(400) >= 10
    y[~rate] = np.nan
    router = RiskControlledRouter(column_models([0, 1]), epsilon=0.3)
    chosen = y[np.arange(400), router.fit(X, y, sampling_rate=rate).predict(X)]
    assert router.score(X, y, sampling_rate=rate) == -np.nan_to_num(chosen, nan=1).mean()
    row = policy_report(router, X, 3 * y, sampling_rate=rate).rows["post-processed"]
    assert (row["mean_loss"], row["risk"]) == (np.inf, np.mean(chosen != 0))
    with pytest.raises(ValueError, match="No bound is known"):
        router.score(X, 3 * y, sampling_rate=rate)
    with pytest.raises(ValueError, match="Score the risk instead"):
        PolicySearchCV(router, {"epsilon": [0.3]}).fit(X, 3 * y, sampling_rate=rate)


@quiet
@pytest.mark.parametrize("among", ["all", {"label": 1}, {"action": "approve"}])
def test_groups_on_dask_with_hidden_and_undrawn_rows(among):
    rng = np.random.default_rng(0)
    p, group = rng.random(6000) ** 3, rng.integers(0, 2, 6000)
    rate = np.where(p > 0.8, 0, np.where(group, 0.3, np.where(p > 0.1, 1, 0.6)))
    y = np.where(rng.random(6000) < rate, rng.random(6000) < p, np.nan)
    # The last partitions hold only rows without a label.
    rows = pd.DataFrame({"p": p, "group": group, "y": y, "rate": rate})
    rows = rows.sort_values("y", ignore_index=True)
    losses = {"approve": {0: 0, 1: 1}, "decline": {0: 0.2, 1: 0}}
    model = PrecomputedClassifier([0, 1], ["p"])
    inner = RiskControlledPolicy(model, "approve", losses, among=among, delta=0.1)
    grouped = GroupwisePolicy(inner, "group")
    grouped.fit(rows[["p", "group"]], rows["y"], sampling_rate=rows["rate"])
    parts = dd.from_pandas(rows, npartitions=8)
    on_dask = distributed.calibrate(grouped, parts, "y", sampling_rate="rate")
    assert grouped.feasible_
    assert on_dask.thresholds_ == grouped.thresholds_


def test_a_missing_label_without_rates_names_labels_that_are_still_to_come():
    policy = RiskControlledPolicy(PrecomputedClassifier([0, 1]))
    with pytest.raises(ValueError, match="too recent, and never give those a rate of 0"):
        policy.fit([[0.9, 0.1], [0.2, 0.8]], [0, None])


def undrawn_group(goal):
    """Return a policy for each of two groups, and rows that label only one group."""
    X, y = loans(2000, 0)
    rate, seen = np.where(by_amount(X), 0.01, 1), np.where(by_amount(X), None, y)
    return GroupwisePolicy(policy(epsilon=0.3, **goal), by_amount), X, seen, rate


@pytest.mark.parametrize(
    "params", [{}, {"delta": 0.1}, {"cv": 2, "estimator": LogisticRegression()}]
)
def test_an_undrawn_group_fails_only_if_the_rule_gives_it_the_action(params):
    wrapper, X, seen, rate = undrawn_group(GOALS["action"] | params)
    with pytest.warns(InfeasibleRiskWarning, match=r"groups \[True\]"):
        assert wrapper.fit(X, seen, sampling_rate=rate).infeasible_groups_ == [True]
    X["knocked"] = 1.0 * by_amount(X)
    assert wrapper.fit(X, seen, sampling_rate=rate).feasible_
    assert set(wrapper.thresholds_) == {False, True}


def test_the_advice_for_an_undrawn_group_names_no_bound_that_was_not_given():
    wrapper, X, seen, rate = undrawn_group({"c": None, "loss_matrix": MONEY})
    with pytest.warns(InfeasibleRiskWarning) as caught:
        wrapper.fit(X, seen, sampling_rate=rate)
    message = str(caught.pop(InfeasibleRiskWarning).message)
    assert "max_loss" not in message
    assert "Raise the lowest rates to about 0.01," not in message


@quiet
def test_a_monitor_watches_an_undrawn_group_at_epsilon():
    wrapper, X, seen, rate = undrawn_group({})
    monitor = PolicyMonitor(wrapper.fit(X, seen, sampling_rate=rate))
    assert monitor.limits["epsilon", True] == 0.3
