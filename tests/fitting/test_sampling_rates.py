"""Labels from an uneven sample, with the promise for the whole population."""

import math
import pickle

import dask.dataframe as dd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn import config_context
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV, KFold, cross_val_score
from sklearn.pipeline import make_pipeline

from sklearn_riskpost import (
    GroupwisePolicy,
    InfeasibleRiskWarning,
    JointPolicy,
    PrecomputedClassifier,
    RiskControlledPolicy,
    RiskControlledRouter,
    distributed,
)
from sklearn_riskpost.model_selection import PolicySearchCV, policy_scorers

from .. import reference
from ..models import column_models, logged

GIVEN = PrecomputedClassifier([0, 1], [0, 1])
TABLE = {"allow": {0: 0, 1: 1}, "review": {0: 0.25, 1: 0.25}}
MISSES, PRECISION = {"among": {"label": 1}}, {"among": {"action": "allow"}}
quiet = pytest.mark.filterwarnings("ignore::UserWarning")


def policy(epsilon=0.2, model=GIVEN, **params):
    return RiskControlledPolicy(model, "allow", TABLE, epsilon=epsilon, **params)


def audit(n, seed, by_label=False, least=0.1):
    """Uniform chances: at threshold t, the miss rate is t ** 2."""
    chance, luck, draw = np.random.default_rng(seed).random((3, n))
    y = (luck < chance).astype(int)
    rate = np.where(y == 0 if by_label else chance > 0.5, 1, least)
    return np.c_[1 - chance, chance][draw < rate], y[draw < rate], rate[draw < rate]


def fit(estimator, X, y, rate):
    return estimator.fit(X, y, sampling_rate=rate)


@quiet
@pytest.mark.parametrize("params", [{}, MISSES, PRECISION, {"c": None}], ids=str)
def test_the_threshold_equals_the_literal_weighted_algorithm(params):
    rng, kinds = np.random.default_rng(0), set()
    for _ in range(100):
        chance, y, _, _ = reference.random_case(rng, max_rows=40)
        X, rate, epsilon = (
            np.c_[1 - chance, chance],
            rng.choice([0.2, 0.5, 1], len(y)),
            rng.random(),
        )
        is_mean = params == {"c": None}
        scores = np.maximum(chance - 0.25, 0) if is_mean else chance

        def terms_at(t, scores=scores, y=y, is_mean=is_mean):
            switched = (scores >= t) & ((scores > 0) | (not is_mean))
            terms = np.where(switched, 0.25 * is_mean, y)
            left_out = ~y if params is MISSES else switched & (params is PRECISION)
            return np.where(left_out, np.nan, terms)

        passing = reference.conformal_mean(
            terms_at, reference.grid(scores), 1, epsilon, 1 / rate
        )
        fitted = fit(policy(epsilon, **params), X, y.astype(int), rate)
        assert fitted.feasible_ == bool(passing)
        if passing:
            assert_array_equal(terms_at(fitted.threshold_), terms_at(max(passing)))
        kinds.add((fitted.feasible_, math.isinf(fitted.threshold_)))
    assert len(kinds) >= 2


@pytest.mark.parametrize("rate", [0.3, [0.3] * 2000])
@pytest.mark.parametrize(
    "params", [{}, MISSES | {"delta": 0.1}, PRECISION | {"delta": 0.1}], ids=str
)
def test_equal_rates_are_a_plain_sample(params, rate):
    X, y, _ = audit(2000, 0, least=1)
    plain = policy(**params, random_state=0).fit(X, y)
    weighted = fit(policy(**params, random_state=0), X, y, rate)
    assert (weighted.threshold_, weighted.guarantee_) == (
        plain.threshold_,
        plain.guarantee_,
    )


@quiet
@pytest.mark.parametrize("delta", [None, 0.2])
@pytest.mark.parametrize(
    ("params", "risk_at"),
    [(MISSES, np.square), (PRECISION, lambda t: t / 2)],
    ids=["recall", "precision"],
)
def test_the_promise_holds_for_the_population(params, risk_at, delta):
    """Violations are under-sampled. The tolerance is two standard errors."""
    fitted, samples = (
        policy(**params, delta=delta),
        [audit(8000, s, params is PRECISION) for s in range(60)],
    )
    risks = risk_at(np.array([fit(fitted, *sample).threshold_ for sample in samples]))
    if delta is None:
        assert 0.19 < risks.mean() <= 0.2 + 2 * risks.std() / 60**0.5
    else:
        assert np.mean(risks > 0.2) <= 0.2 + 2 * (0.16 / 60) ** 0.5
        assert risks.mean() > 0.11
    assert risk_at(min(fitted.fit(*samples[0][:2]).threshold_, 1)) > 0.3


@quiet
def test_delta_rarely_certifies_a_risk_just_above_epsilon():
    rng, fitted, passed = np.random.default_rng(0), policy(0.2, delta=0.2), []
    for _ in range(150):
        rate, y = rng.choice([0.5, 1], 400), (rng.random(400) < 0.201).astype(int)
        passed.append(
            fit(fitted, np.tile([0.5, 0.5], (400, 1)), y, rate).threshold_ == math.inf
        )
    assert 0 < np.mean(passed) <= 0.2


@quiet
@pytest.mark.parametrize("params", [{}, MISSES], ids=str)
def test_with_delta_the_threshold_ends_the_literal_walk(params):
    """The quick p-value may cost a few per cent of the level, but is never lenient."""
    for seed in range(4):
        X, y, rate = audit(200, seed, least=0.5)
        X, counts = X.round(1), y == 1 if params else slice(None)
        thresholds = np.unique(X[y == 1, 1])
        chances = np.maximum.accumulate(
            [
                reference.gaffke_p((0.5 / rate * (0.2 - y * (X[:, 1] < t)) / 0.8)[counts])
                for t in thresholds
            ]
        )
        least, greatest = (thresholds[chances <= level][-1] for level in (0.08, 0.1))
        found = fit(policy(**params, delta=0.1), X, y, rate).threshold_
        assert least - 1e-9 <= found <= greatest + 1e-9


@quiet
def test_a_cap_equals_the_literal_weighted_algorithm():
    for seed in range(15):
        X, _, rate = audit(200, seed, least=0.3)
        passing = reference.conformal_mean(
            lambda t, X=X: X[:, 1] >= t, X[:, 1], 1, 0.3, 1 / rate
        )
        capped = fit(policy(None, max_share={"review": 0.3}), X, None, rate)
        assert_array_equal(capped.predict(X) == "review", X[:, 1] >= min(passing))


@quiet
@pytest.mark.parametrize("reference_route", [None, 1])
def test_a_router_equals_the_literal_weighted_algorithm(reference_route):
    rng = np.random.default_rng(0)
    for seed in range(15):
        X = rng.random((150, 2)) * [0.5, 0.05] + [0.05, 0]
        y, rate = logged(X, seed).astype(int), rng.choice([0.3, 1], 150)
        scores, less = X[:, 0] - X[:, 1], y[:, 1] if reference_route else 0

        def terms_at(t, y=y, scores=scores, less=less):
            return np.where(scores >= t, y[:, 1], y[:, 0]) - less

        passing = reference.conformal_mean(
            terms_at, reference.grid(scores), 1, 0.15, 1 / rate
        )
        router = RiskControlledRouter(
            column_models([0, 1]), epsilon=0.15, relative_to=reference_route
        )
        assert_array_equal(fit(router, X, y, rate).predict(X), scores >= max(passing))


@quiet
def test_walks_from_several_starts_rarely_certify_a_bad_precision():
    """Every threshold has a risk just above epsilon, so any certificate is wrong."""
    rng, passed = np.random.default_rng(0), []
    for seed in range(15):
        chance, luck, draw = rng.random((3, 600))
        rate = np.where(luck < 0.301, 0.3, 1)
        rows = np.c_[1 - chance, chance], (luck < 0.301).astype(int), rate
        fitted = policy(0.3, **PRECISION, delta=0.2, random_state=seed)
        passed.append(fit(fitted, *(each[draw < rate] for each in rows)).feasible_)
    assert np.mean(passed) <= 0.2
    # The same sample passes an epsilon that is well above its risk.
    fitted.set_params(epsilon=0.5)
    assert fit(fitted, *(each[draw < rate] for each in rows)).feasible_


def test_a_cap_and_a_routers_gap_and_spend_are_weighted():
    X, _, rate = audit(20_000, 0)
    capped = fit(policy(None, max_share={"review": 0.3}), X, None, rate)
    assert capped.threshold_ == pytest.approx(0.7, abs=0.02)

    population = np.random.default_rng(0).random((40_000, 2)) * [0.8, 0.1]
    rate = np.where(population[:, 0] < 0.4, 1, 0.2)
    rows = logged(rate, 1)
    sample, params = (
        (population[rows], logged(population)[rows], rate[rows]),
        {"cost": {0: 1, 1: 10}},
    )
    routes = fit(
        RiskControlledRouter(column_models([0, 1]), epsilon=None, max_spend=4, **params),
        *sample,
    ).predict(population)
    assert 1 + 9 * routes.mean() == pytest.approx(4, abs=0.15)
    for delta, least in [(None, 0.09), (0.1, 0.07)]:
        router = RiskControlledRouter(
            column_models([0, 1]), relative_to=1, delta=delta, **params
        )
        kept = fit(router, *sample).predict(population) == 0
        assert least < np.mean(kept * (population[:, 0] - population[:, 1])) < 0.105


@pytest.mark.parametrize(
    "make",
    [
        lambda: GroupwisePolicy(policy(**MISSES), lambda X: X[:, 0] * 1000 % 1 > 0.5),
        lambda: JointPolicy(policy(), [MISSES, {"epsilon": 0.5}]),
        lambda: policy(model=LogisticRegression(), **MISSES, random_state=0),
        lambda: policy(model=LogisticRegression(), **MISSES, cv=3),
        lambda: PolicySearchCV(policy(**MISSES), {"epsilon": [0.2]}, random_state=0),
        lambda: GridSearchCV(policy(**MISSES), {"epsilon": [0.2]}, cv=2),
        lambda: make_pipeline(policy(**MISSES)),
    ],
    ids=["groups", "joint", "split", "cv", "search", "grid", "pipeline"],
)
def test_the_rates_reach_calibration_without_a_request(make):
    new, labels, _ = audit(20_000, 1, least=1)
    with config_context(enable_metadata_routing=True):
        fitted = fit(make(), *audit(40_000, 0))
    assert np.mean(fitted.predict(new[labels == 1]) == "allow") == pytest.approx(
        0.2, abs=0.035
    )


def test_a_searchs_scores_are_those_of_the_population():
    def reviews(estimator, X, y, sample_weight):
        return np.average(estimator.predict(X) == "review", weights=sample_weight)

    scoring = policy_scorers() | {"reviews": reviews}
    search = PolicySearchCV(
        policy(**MISSES),
        {"epsilon": [0.25]},
        scoring=scoring,
        refit=False,
        random_state=0,
    )
    results = fit(search, *audit(40_000, 0)).cv_results_
    means = [
        results[f"mean_test_{name}"][0]
        for name in ("neg_violation_risk", "agreement", "reviews")
    ]
    assert means == pytest.approx([-0.25, 0.5, 0.5], abs=0.03)
    with pytest.raises(ValueError, match="takes no sample_weight"):
        fit(search.set_params(scoring=lambda estimator, X, y: 0), *audit(2000, 0))


@pytest.mark.parametrize("scoring", [None, "neg_mean_loss", "agreement"])
@pytest.mark.parametrize("wrap", [lambda p: p, make_pipeline], ids=["bare", "pipeline"])
def test_cross_validation_weights_its_scores_or_says_how_to(scoring, wrap):
    X, y, rate = audit(4000, 0)
    expected = []
    for train, test in KFold(2).split(X):
        fitted = fit(policy(**MISSES), X[train], y[train], rate[train])
        allowed = fitted.predict(X[test]) == "allow"
        values = allowed if scoring == "agreement" else -np.where(allowed, y[test], 0.25)
        expected.append(np.average(values, weights=1 / rate[test]))

    def scores(key):
        scorer = pickle.loads(pickle.dumps(policy_scorers())).get(scoring)
        return cross_val_score(
            wrap(policy(**MISSES)), X, y, scoring=scorer, cv=KFold(2), params={key: rate}
        )

    prefix = "riskcontrolledpolicy__" * (wrap is make_pipeline)
    with pytest.warns(UserWarning, match="not the scorer.*enable_metadata_routing"):
        assert scores(prefix + "sampling_rate") != pytest.approx(expected)
    if wrap is make_pipeline and scoring is None:
        # scikit-learn 1.6 routes nothing to a Pipeline's own score, so it only warns.
        pytest.importorskip("sklearn", minversion="1.9")
    with config_context(enable_metadata_routing=True):
        assert scores("sampling_rate") == pytest.approx(expected)


def test_a_grid_search_calibrates_with_the_rates_whatever_its_scores_get():
    sample, scoring = audit(40_000, 0), policy_scorers()
    search = GridSearchCV(
        policy(**MISSES), {"epsilon": [0.25]}, scoring=scoring, refit="agreement", cv=2
    )
    expected = fit(policy(0.25, **MISSES), *sample).threshold_
    with pytest.warns(UserWarning, match="not the scorer"):
        assert fit(search, *sample).best_estimator_.threshold_ == expected
    with config_context(enable_metadata_routing=True):
        assert fit(search, *sample).best_estimator_.threshold_ == expected
    risk = -search.cv_results_["mean_test_neg_violation_risk"][0]
    assert (risk, search.best_score_) == pytest.approx((0.25, 0.5), abs=0.02)


@pytest.mark.parametrize("routing", [False, True])
@pytest.mark.parametrize("scoring", [None, "accuracy", policy_scorers()["neg_mean_loss"]])
def test_a_search_scores_new_rows_with_their_rates(scoring, routing):
    """The actions are the classes, so the mean loss is one minus the accuracy."""
    X, y, rate = audit(4000, 1)
    search = PolicySearchCV(
        RiskControlledPolicy(GIVEN, 0), {"epsilon": [0.4]}, scoring=scoring
    )
    with config_context(enable_metadata_routing=routing):
        right = fit(search, *audit(4000, 0)).predict(X) == y
        scores = [search.score(X, y, sampling_rate=each) for each in (rate, 1)]
    expected = np.array([np.average(right, weights=1 / rate), right.mean()])
    assert scores == pytest.approx(expected - (scoring != "accuracy"))


def test_scorers_share_no_evaluation_between_other_rates():
    X, y, rate = audit(2000, 0)
    fitted, scorers = fit(policy(), X, y, rate), policy_scorers()
    scorers["neg_mean_loss"](fitted, X, y, sampling_rate=1)
    assert scorers["agreement"](fitted, X, y, sampling_rate=rate) == pytest.approx(
        np.average(fitted.predict(X) == "allow", weights=1 / rate)
    )


def test_a_weighted_fit_doubts_a_fallback_that_misses_the_budget():
    X, y, rate = audit(20_000, 0)
    fitted = fit(RiskControlledPolicy(GIVEN, 0, epsilon=0.35, fallback=1), X, y, rate)
    risk = np.average(y == 0, weights=1 / rate)
    assert fitted._record["results"][0]["doubts"] == [
        f"switching every row gave a risk of {risk:.3g}"
    ]


@pytest.mark.parametrize(
    "params",
    [MISSES | {"delta": 0.1}, PRECISION | {"delta": 0.1}, {"c": None, "epsilon": 0.3}],
    ids=str,
)
def test_batches_and_partitions_share_the_least_rate(params):
    X, y, rate = audit(8000, 0)
    order = np.argsort(rate)  # Most partitions then have only one rate.
    frame = pd.DataFrame(X[order], columns=["a", "b"]).assign(
        y=y[order], rate=rate[order]
    )
    unfitted, rows = (
        policy(**params, random_state=0),
        (frame[["a", "b"]], frame["y"], frame["rate"]),
    )
    on_dask = distributed.calibrate(
        unfitted, dd.from_pandas(frame, 5), "y", sampling_rate="rate"
    )
    assert on_dask.threshold_ == fit(unfitted, *rows).threshold_
    assert on_dask.feature_names_in_.tolist() == ["a", "b"]
    with config_context(working_memory=0.05):
        assert fit(unfitted, *rows).threshold_ == on_dask.threshold_


@pytest.mark.parametrize(
    ("rates", "message"),
    [([1, 0.5, None, 1], "missing value"), ([1, 2, 1, 50], "Did you pass weights")],
)
def test_dask_refuses_a_bad_rate_in_any_partition(rates, message):
    frame = pd.DataFrame({"a": 0.5, "b": 0.5, "y": [0, 1, 0, 1], "rate": rates})
    with pytest.raises(ValueError, match=message):
        distributed.calibrate(
            policy(), dd.from_pandas(frame, 2), "y", sampling_rate="rate"
        )


def test_dask_reads_rates_that_are_objects_as_numbers():
    X, y, _ = audit(2000, 0, least=1)
    rate = pd.Series(np.where(X[:, 1] > 0.01, 0.5, 9e-3 / 100), dtype=object)
    frame = pd.DataFrame(X, columns=["a", "b"]).assign(y=y, rate=rate)
    on_dask = distributed.calibrate(
        policy(0.4), dd.from_pandas(frame, 3), "y", sampling_rate="rate"
    )
    assert on_dask.threshold_ == fit(policy(0.4), X, y, rate).threshold_
    assert on_dask._record["least_rate"] == pytest.approx(9e-5)


def test_a_score_without_rates_says_so_even_inside_a_pipeline():
    X, y, rate = audit(2000, 0)
    pipeline = make_pipeline(fit(policy(), X, y, rate))
    with pytest.warns(UserWarning, match="not the scorer.*1 for a plain"):
        unweighted = pipeline.score(X, y)
    assert unweighted == pipeline[-1].score(X, y, sampling_rate=1)


@pytest.mark.parametrize("name", ["y", "groups", "sampling_rate"])
def test_every_argument_must_have_the_order_of_x(name):
    X, y, rate = audit(500, 0)
    column = pd.Series({"y": y, "groups": np.arange(len(y)), "sampling_rate": rate}[name])
    X = pd.DataFrame(X).sample(frac=1, random_state=0)
    with pytest.raises(ValueError, match=f"{name} has the index of X in another order"):
        policy().fit(X, **{"y": y, name: column[::-1]})


def test_a_thin_audit_is_told_to_raise_its_least_rate():
    with pytest.warns(
        InfeasibleRiskWarning, match="sampling_rate is least, at 0.01. Raise"
    ):
        fit(policy(**MISSES, delta=0.05), *audit(2000, 0, least=0.01))
    assert fit(policy(**MISSES, delta=0.05), *audit(2000, 0, least=0.1)).feasible_


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"sampling_rate": np.full(100, 50)}, "Did you pass weights"),
        ({"sampling_rate": np.zeros(100)}, "has a label, but its sampling_rate of 0"),
        ({"sampling_rate": [None] + [1] * 99}, "has a missing value"),
        ({"sampling_rate": np.ones(100, dtype=bool)}, "not whether a row was labelled"),
        ({"sampling_rate": 1 + 1e-9}, r"got 1\.000000001"),
        ({"sampling_rate": np.ones((100, 2))}, "one value for each row"),
        ({"sampling_rate": ["high"] * 100}, "a number for each row"),
        ({"sampling_rate": np.ones(99)}, "99 values for 100 rows"),
        ({"sampling_rate": "rate"}, "not a name"),
        ({"sampling_rate": 1, "groups": np.arange(100)}, "do not go together"),
        ({"sample_weight": np.ones(100)}, "do not just drop them.*sampling_rate"),
    ],
)
def test_refusals(arguments, message):
    with pytest.raises(ValueError, match=message):
        policy().fit(*audit(100, 0, least=1)[:2], **arguments)
