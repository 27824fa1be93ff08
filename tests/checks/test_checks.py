"""Mistakes that the library can see, and its silence on sound input."""

import tracemalloc
import warnings
from operator import itemgetter

import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pytest
from numpy.testing import assert_array_equal
from scipy import sparse
from sklearn import config_context
from sklearn.datasets import make_blobs
from sklearn.ensemble import RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import FixedThresholdClassifier
from sklearn.neighbors import KNeighborsClassifier
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer
from sklearn.svm import SVC

from sklearn_riskpost import (
    GroupwisePolicy,
    PrecomputedClassifier,
    RiskControlledPolicy,
    RiskControlledRouter,
    ZeroOneLoss,
)
from sklearn_riskpost.baselines import RandomMixingPolicy
from sklearn_riskpost.metrics import mean_loss, policy_report, violation_risk, violations
from sklearn_riskpost.model_selection import policy_scorers

from ..models import Function, column_models, logged, true_model

DEFER = {"loss_matrix": ZeroOneLoss("defer"), "c": 1}


def standardising(X):
    return true_model().predict_proba((X - X.mean(axis=0)) / X.std())


@pytest.mark.parametrize(
    ("role", "source"),
    [
        ("estimator", Function([1, 2, 3, 4], standardising)),
        ("baseline", lambda X: np.where(X[:, 0] > np.median(X[:, 0]), 1, 2)),
        ("baseline", lambda X: np.where(X[:, 0] > np.quantile(X[:, 0], 0.95), 1, 2)),
        ("baseline", lambda X: np.ones(600)),
        ("fallback", lambda X: np.where(X[:, 0] > X[:, 0].mean(), 1, 4)),
    ],
)
def test_an_answer_that_depends_on_the_batch(task, make_policy, role, source):
    with pytest.warns(UserWarning, match=f"The {role} .*that row alone") as caught:
        make_pipeline(make_policy(**{role: source}, epsilon=0.9)).fit(task.X, task.y)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("labels", [False, None])
def test_bins_of_the_batch_and_fixed_ones(task, make_policy, labels):
    def fit(bins):
        policy = make_policy(epsilon=0.9)
        GroupwisePolicy(policy, lambda X: pd.cut(X[:, 0], bins, labels=labels)).fit(
            task.X, task.y
        )

    with pytest.warns(UserWarning, match="The group_by gives a row another answer"):
        fit(3)
    fit([-9, -1, 1, 9])


def test_a_cost_that_depends_on_the_batch(logs):
    def cost(X):
        return np.outer(X[:, 0] / X[:, 0].mean(), [1, 2, 3])

    with pytest.warns(UserWarning, match="The cost gives a row another answer"):
        RiskControlledRouter(LogisticRegression(), epsilon=0.9, cost=cost).fit(*logs)


@pytest.mark.parametrize("chance", [0.02, 0.5])
def test_a_random_rule_or_model_is_no_fault(task, make_policy, chance):
    rng = np.random.default_rng(0)
    noisy = Function(
        [1, 2, 3, 4], lambda X: true_model().predict_proba(rng.normal(X, chance))
    )
    policy = make_policy(
        estimator=noisy, baseline=lambda X: 1 + (rng.random(len(X)) < chance)
    )
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        for _ in range(20):
            policy.fit(task.X, task.y)
    assert not caught


@pytest.mark.parametrize("threshold", [0.2, 0.8])
def test_a_model_with_a_threshold_of_its_own(task, make_policy, threshold):
    model = FixedThresholdClassifier(LogisticRegression(), threshold=threshold)
    model.fit(task.X_train, task.y_train == 3)
    policy = make_policy(estimator=model, epsilon=0.9, **DEFER)
    with pytest.warns(UserWarning, match="threshold of its own.*pass baseline=model"):
        policy.fit(task.X, task.y == 3)
    with pytest.warns(UserWarning, match=r"a function that maps model\.predict"):
        policy.set_params(baseline={False: False, True: "defer"}).fit(task.X, task.y == 3)
    policy.set_params(baseline=model).fit(task.X, task.y == 3)
    assert_array_equal(policy.predict(task.X_new), model.predict(task.X_new))


@pytest.mark.filterwarnings("ignore::FutureWarning")
@pytest.mark.parametrize(
    "model", [SVC(probability=True, random_state=0), KNeighborsClassifier(4)]
)
def test_close_calls_are_no_threshold(task, make_policy, model):
    model.fit(task.X_train, task.y_train > 2)
    assert (
        make_policy(estimator=model, epsilon=0.9, **DEFER)
        .fit(task.X, task.y > 2)
        .feasible_
    )


def test_a_large_share_of_unknown_labels_unless_the_table_lists_them(task, make_policy):
    y = np.where(np.arange(600) < 100, -9, task.y)
    with pytest.warns(UserWarning, match="100 of the 600 labels in y are not among"):
        make_policy(**DEFER).fit(task.X, y)
    table = {a: {v: float(a != v) for v in (1, 2, 3, 4, -9)} for a in (1, 2, 3, 4)}
    table["defer"] = dict.fromkeys(table[1], 0.5)
    assert make_policy(loss_matrix=table, c=1).fit(task.X, y).feasible_


def test_a_sampler_before_the_policy_and_inside_it(task, make_policy):
    from imblearn.over_sampling import RandomOverSampler
    from imblearn.pipeline import make_pipeline

    sampler = RandomOverSampler(random_state=0)
    before = make_pipeline(sampler, make_policy()).fit(task.X, task.y)
    with pytest.warns(UserWarning, match="resamples.*inside the policy's estimator"):
        report = policy_report(before, task.X_new, task.y_new)
    assert report == policy_report(before[-1], task.X_new, task.y_new)
    with pytest.warns(UserWarning, match="resamples"):
        assert 0 < policy_scorers()["agreement"](before, task.X_new, task.y_new) < 1
    inside = make_policy(estimator=make_pipeline(sampler, LogisticRegression()))
    assert inside.fit(task.X, task.y).n_calibration_ == 150


@pytest.mark.parametrize("routing", [False, True])
def test_parameters_for_a_fitted_model(task, make_policy, routing):
    with (
        config_context(enable_metadata_routing=routing),
        pytest.raises(
            ValueError, match=r"no model is trained here.*PrecomputedClassifier"
        ),
    ):
        make_policy().fit(task.X, task.y, base_margin=np.zeros(600))


def messages(phrase, function, *args):
    """Call a function, and return its warnings that contain the phrase."""
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        function(*args)
    return [str(each.message) for each in caught if phrase in str(each.message)]


def deferring(model, **params):
    return RiskControlledPolicy(model, **DEFER | {"random_state": 0} | params)


def calibrated_rows(n_rows, n_classes, concentration=0.5, seed=0):
    """Draw probabilities, and labels that follow them."""
    rng = np.random.default_rng(seed)
    proba = rng.dirichlet(np.full(n_classes, concentration), n_rows)
    return proba, (rng.random((n_rows, 1)) > proba.cumsum(axis=1)[:, :-1]).sum(axis=1)


@pytest.mark.parametrize("among", ["all", "answered", {"label": 1}])
@pytest.mark.parametrize("order", [[1, 0], [1, 2, 0], [0, 1, 3, 2], [*range(1, 20), 0]])
def test_probability_columns_in_any_wrong_order(order, among):
    proba, y = calibrated_rows(6000, len(order), 1 / len(order))
    rows = np.argsort(y)  # The first rows alone would lack the last classes.
    wrong = deferring(PrecomputedClassifier(order), among=among)
    assert messages("columns in the order of classes_", wrong.fit, proba[rows], y[rows])
    right = deferring(PrecomputedClassifier(sorted(order)), among=among)
    assert not messages("reversed", right.fit, proba[rows], y[rows])


def test_labels_encoded_the_other_way_round(task):
    model = LogisticRegression().fit(task.X_train, task.y_train == 1)
    assert messages("[False, True] reversed", deferring(model).fit, task.X, task.y != 1)


@pytest.mark.parametrize("n_classes", [2, 10])
@pytest.mark.parametrize("n_rows", [30, 300, 3000])
def test_useless_constant_and_weak_models_are_not_called_reversed(n_rows, n_classes):
    fit = deferring(PrecomputedClassifier(range(n_classes))).fit
    for seed in range(10):
        proba, y = calibrated_rows(n_rows, n_classes, seed=seed)
        assert not messages("reversed", fit, proba, np.roll(y, 1))
        assert not messages("reversed", fit, np.full_like(proba, 1 / n_classes), y)
        assert not messages(
            "reversed", fit, *calibrated_rows(n_rows, n_classes, 50, seed)
        )


def test_route_models_that_predict_success():
    risks = np.random.default_rng(0).random((1000, 2)) * [0.8, 0.4]
    fit = RiskControlledRouter(column_models(range(2)), epsilon=0.3).fit
    assert len(messages("predict success", fit, 1 - risks, logged(risks))) == 2
    assert not messages("reversed", fit, risks, logged(risks))


PRICES = {"small": 1, "medium": 4, "large": 20}


def routed(risks, names=PRICES, n_rows=4000):
    """Draw rows, and whether each route is wrong on them, at these mean risks."""
    X = np.random.default_rng(0).random((n_rows, 1))
    return X, pd.DataFrame(logged((0.5 + X) * risks), columns=list(names)[: len(risks)])


def hints_at_right_answers(X, y, **params):
    router = RiskControlledRouter(LogisticRegression(), random_state=0, **params)
    return messages("pass 1 - correct", router.fit, X, y)


@pytest.mark.parametrize(
    ("risks", "params"),
    [
        ([0.35, 0.2, 0.07], {"cost": PRICES}),
        ([0.35, 0.1], {"cost": PRICES}),
        ([0.56, 0.36, 0.37], {"cost": PRICES}),
        ([0.35, 0.2, 0.07], {"cost": lambda X: (1 + X) * [1, 4, 20]}),
        (
            [0.35, 0.2, 0.07],
            {"cost": lambda X: np.where(X > [0.7, 1, 1], 1e9, [1, 4, 20])},
        ),
        ([0.35, 0.2, 0.07], {"relative_to": "large"}),
        ([0.35, 0.07, 0.25], {"relative_to": "medium", "cost": PRICES}),
    ],
)
def test_right_answers_in_place_of_losses(risks, params):
    X, wrong = routed(risks)
    assert hints_at_right_answers(X, ~wrong, **params)
    assert not hints_at_right_answers(X, wrong, **params)


def test_columns_named_after_successes_count_only_if_most_rows_violate():
    X, wrong = routed([0.3, 0.1], ["small_correct", "large_correct"])
    assert hints_at_right_answers(X, ~wrong)
    assert not hints_at_right_answers(X, wrong)
    assert not hints_at_right_answers(*routed([0.6, 0.6], ["a_incorrect", "not_correct"]))


@pytest.mark.parametrize(
    ("risks", "params"),
    [
        ([0.2, 0.3], {"cost": PRICES}),
        ([0.55, 0.56], {"cost": PRICES}),
        ([0.3, 0.1, 0.4], {"cost": PRICES}),
        ([0.6, 0.3, 0.2], {"cost": PRICES, "relative_to": "small"}),
        ([0.35, 0.2, 0.07], {"cost": PRICES | {"small": 1e9}}),
    ],
)
def test_a_dear_route_that_is_merely_poor_is_no_mistake(risks, params):
    assert not hints_at_right_answers(*routed(risks), **params)


def with_review(fee, missed=50):
    return {"allow": {0: 0, 1: missed}, "review": {0: fee, 1: fee}}


@pytest.mark.parametrize(
    ("losses", "c", "advised"),
    [
        (with_review(3), 1, 4),
        (with_review(3, lambda X: 100 * X[:, 1]), 1, 4),
        (with_review(0.02, 0.5), 0.01, 0.5),
        (ZeroOneLoss("review"), 0.5, 1),
    ],
)
def test_a_cutoff_below_a_fee_names_the_action_and_a_cutoff_that_works(
    losses, c, advised
):
    rows, baseline = (
        calibrated_rows(500, 2),
        "allow" if isinstance(losses, dict) else None,
    )
    policy = RiskControlledPolicy(PrecomputedClassifier([0, 1]), baseline, losses, c=c)
    (message,) = messages("['review'] are a violation for every label", policy.fit, *rows)
    assert message.endswith(f"such as c={advised}.")
    assert policy.set_params(c=advised).fit(*rows).exact_safe_


@pytest.mark.parametrize(
    ("fee", "among"), [(np.inf, "all"), (50, "all"), (3, {"action": "allow"})]
)
def test_a_forbidden_or_uncounted_action_may_always_violate(fee, among):
    model = PrecomputedClassifier([0, 1])
    policy = RiskControlledPolicy(model, "allow", with_review(fee), among=among)
    assert not messages("for every label", policy.fit, *calibrated_rows(500, 2))


def first_feature(X):
    """Read the first number of each row, whatever the container."""
    if isinstance(X, list):
        return np.array([[row["a"] if isinstance(row, dict) else row[0]] for row in X])
    if sparse.issparse(X):
        return X[:, :1].toarray()
    return X[:, :1] if isinstance(X, np.ndarray) else np.asarray(X["a"])[:, None]


def reading_first_feature():
    return make_pipeline(FunctionTransformer(first_feature), LogisticRegression())


def with_text(x):
    return {"a": x, "text": [f"prompt {value}" for value in x]}


CONTAINERS = {
    "array": lambda x: np.outer(x, np.arange(1, 200)),
    "sparse": lambda x: sparse.csr_matrix(x[:, None]),
    "pandas": lambda x: pd.DataFrame(with_text(x)),
    "polars": lambda x: pl.DataFrame(with_text(x)),
    "arrow": lambda x: pa.table(with_text(x)),
    "embeddings": lambda x: np.outer(x, np.arange(1, 200)).tolist(),
    "records": lambda x: [{"a": value, "tags": ["new"]} for value in x],
    "unreadable column": lambda x: pd.DataFrame({"a": x, "handle": object()}),
}


@pytest.mark.parametrize("container", CONTAINERS.values(), ids=CONTAINERS)
def test_copies_and_the_rows_of_fit_are_found_in_any_container(task, container):
    def rows(positions):
        return container(task.X[positions, 0]), task.y[positions]

    policy, fitted = deferring(reading_first_feature()), np.arange(400)
    assert messages("exact copies", policy.fit, *rows(np.r_[fitted, fitted]))
    assert not messages("exact copies", policy.fit, *rows(fitted))
    for seen in (fitted, fitted[::-1], fitted[200:], np.arange(600)):
        assert messages("given to fit", policy_report, policy, *rows(seen))
    for new in (np.arange(400, 600), np.arange(395, 600)):
        assert not messages("given to fit", policy_report, policy, *rows(new))


def test_a_report_on_the_rows_that_only_calibrated(task, clean, logs):
    assert messages("given to fit", policy_report, clean, task.X, task.y.tolist())
    router = RiskControlledRouter(LogisticRegression(), epsilon=0.2).fit(*logs)
    assert messages("given to fit", policy_report, router, *logs)


@pytest.mark.filterwarnings("ignore::UserWarning")
@pytest.mark.parametrize("n_values", [2, 30, 1000, 30_000])
@pytest.mark.parametrize("arrange", [np.asarray, np.sort])
def test_new_discrete_rows_are_not_taken_for_those_of_fit(n_values, arrange):
    rng = np.random.default_rng(0)

    def draw():
        values = arrange(rng.integers(n_values, size=1000))
        return values[:, None] / n_values, values % 2

    fitted = draw()
    policy = deferring(LogisticRegression()).fit(*fitted)
    for _ in range(5):
        assert not messages("given to fit", policy_report, policy, *draw())
    if arrange is np.asarray:
        assert messages("given to fit", policy_report, policy, *fitted)


@pytest.mark.parametrize("metric", [violations, violation_risk, mean_loss])
@pytest.mark.parametrize(
    ("y", "taken"),
    [
        (["good", "bad"] * 10, ["approve", "decline"] * 10),
        (["good"] * 20, ["approve", "decline"] * 10),
        ([0, 1], ["approve", "decline"]),
        ([0, 1, 1], [0, 1, "defer"]),
        ([0, 1] * 100, [0, 1, 0, -1] * 50),
    ],
)
def test_actions_that_are_never_labels_need_a_table(metric, y, taken):
    with pytest.warns(UserWarning, match="Pass the policy's loss_matrix"):
        metric(y, taken)
    table = {action: dict.fromkeys(y, 0) for action in taken}
    assert not np.any(metric(y, taken, table))
    assert np.any(metric(y, taken, classes=list(dict.fromkeys(y + taken))))


@pytest.mark.parametrize(
    ("y", "taken"),
    [
        (["cat", "dog"], ["bird", "fish"]),
        ([0] * 1000, [0] * 800 + [1] * 200),
        ([1] * 50, [0] * 50),
        ([0, 1] * 100, [0, 1] * 95 + [2] * 10),
    ],
)
def test_a_batch_that_merely_lacks_a_class_needs_no_table(y, taken):
    assert violation_risk(y, taken) == np.mean(np.not_equal(y, taken))


@pytest.mark.parametrize(
    "column",
    [
        lambda: ["x" * 30_000] + [f"prompt {i}" for i in range(2999)],
        lambda: [f"{i}" + "x" * 10_000 for i in range(3000)],
        lambda: np.zeros((3000, 1000)),
        lambda: pl.Series(range(3000), dtype=pl.Int128),
    ],
    ids=["one long text", "long texts", "embeddings", "a type that NumPy lacks"],
)
def test_a_column_that_the_model_never_reads_costs_little_memory(column):
    proba, y = calibrated_rows(3000, 2)
    X = pl.DataFrame({"a": proba[:, 0], "unread": column()})
    tracemalloc.start()
    try:
        deferring(reading_first_feature()).fit(X, y)
        _, peak = tracemalloc.get_traced_memory()
    finally:
        tracemalloc.stop()
    assert peak < 20e6


def test_a_check_that_fails_does_not_stop_the_fit(task, make_policy):
    broken = Function([1, 2, 3, 4], true_model().predict_proba)
    broken.predict = itemgetter("no such column")
    fitted, expected = (
        make_policy(estimator=model).fit(task.X, task.y)
        for model in (broken, true_model())
    )
    assert fitted.threshold_ == expected.threshold_


@pytest.mark.parametrize("spread", [4, 6])
def test_a_forest_that_is_right_but_unsure_is_no_leak(spread):
    X, y = make_blobs(1200, n_features=50, centers=10, cluster_std=spread, random_state=0)
    forest = RandomForestClassifier(50, random_state=0)
    assert not messages("trained on", deferring(forest).fit, X, y)
    forest.fit(X[:600], y[:600])
    assert not messages("trained on", deferring(forest).fit, X[600:], y[600:])


def test_a_random_rule_is_asked_again_about_few_rows_and_uses_up_no_draws(
    task, make_policy
):
    asked = []

    def rule(X):
        asked.append(len(X))
        return np.random.randint(1, 3, len(X))  # noqa: NPY002

    np.random.seed(0)  # noqa: NPY002
    make_policy(baseline=rule).fit(task.X, task.y)
    assert 600 < sum(asked) < 700
    expected = np.random.RandomState(0)
    expected.randint(1, 3, 600)
    assert np.random.random() == expected.random()  # noqa: NPY002


def test_wide_rows_that_differ_in_few_columns_are_not_identical(task):
    X = np.zeros((600, 1000))
    X[:, 1] = task.X[:, 0]
    mixing = RandomMixingPolicy(deferring(LogisticRegression(), epsilon=0.3))
    assert not messages("are identical", mixing.fit, X, task.y)
    assert messages("are identical", mixing.fit, X.round(), task.y)
