"""Cross-fitting, dependent rows, and the warnings of leaks."""

import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import numpy as np
from _data import load_covid, load_mmlu, load_thyroid
from _harness import Row, measure, parser, print_means, repeat, split
from mmlu import features
from sklearn.base import clone
from sklearn.datasets import load_digits
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.tree import DecisionTreeClassifier

from sklearn_riskpost import PrecomputedClassifier, RiskControlledPolicy, ZeroOneLoss
from sklearn_riskpost.datasets import make_synthetic_task

DIGITS, DEFER = load_digits(return_X_y=True), ZeroOneLoss(-1)


def cross_fitting(seed: int) -> Iterator[Row]:
    (X, y), (given, test) = DIGITS, split(1797, [400], seed)
    for name, model, epsilon in [
        ("logistic", LogisticRegression(max_iter=2000), 0.02),
        ("forest", RandomForestClassifier(50, random_state=seed), 0.02),
        ("one tree", DecisionTreeClassifier(min_samples_leaf=5, random_state=seed), 0.1),
    ]:
        for cv in (None, 5):
            policy = RiskControlledPolicy(
                model,
                None,
                DEFER,
                epsilon=epsilon,
                ties="split",
                cv=cv,
                random_state=seed,
            )
            figures = measure(policy.fit(X[given], y[given]), X[test], y[test])
            yield {"model": name, "epsilon": epsilon, "cv": str(cv)} | figures


def clusters(seed: int) -> Iterator[Row]:
    """A unit's 20 rows share its luck. At threshold t the true risk is t ** 2."""
    rng = np.random.default_rng(seed)
    units, scores = np.repeat(np.arange(200), 20), rng.uniform(0, 0.5, 4000)
    X, y = np.column_stack([1 - scores, scores]), rng.random(200)[units] < scores
    model = PrecomputedClassifier([0, 1])
    policy = RiskControlledPolicy(model, None, DEFER, delta=0.05, random_state=seed)
    for name, groups in [("no", None), ("yes", units)]:
        risk = min(policy.fit(X, y, groups=groups).threshold_, 0.5) ** 2
        yield {"groups": name, "true risk": risk, "wrong certificates": risk > 0.1}


def warns_of_a_leak(model: Any, X: Any, y: np.ndarray) -> bool:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        RiskControlledPolicy(model, None, DEFER, random_state=0).fit(X, y)
    return any("voids the guarantee" in str(each.message) for each in caught)


def load_tasks(folder: Path) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    thyroid, labels = load_thyroid(folder)
    questions = load_mmlu(folder)
    words = features().fit_transform(questions).tocsc()
    common = words[:, np.argsort(words.getnnz(axis=0))[-100:]].toarray()
    return {
        "digits": DIGITS,
        "synthetic": make_synthetic_task(4000, random_state=0),
        "thyroid": (thyroid.select_dtypes("number").fillna(-1).to_numpy(), labels),
        "thyroid's flags alone": (thyroid.iloc[:, 2:16].to_numpy(float), labels),
        "COVID": load_covid(folder)[:2],
        "MMLU-Pro": (
            common,
            questions["llama8b_answer"].ne(questions["gold"]).to_numpy(int),
        ),
    }


def leaks(tasks: dict[str, Any], seed: int) -> Iterator[Row]:
    for task, (X, y) in tasks.items():
        train, new, _ = split(len(y), [min(len(y) // 2, 2000)] * 2, seed)
        for name, model in [
            ("forest", RandomForestClassifier(50, random_state=seed)),
            ("boosted", HistGradientBoostingClassifier(random_state=seed)),
            ("linear", make_pipeline(StandardScaler(), LogisticRegression(max_iter=500))),
        ]:
            fitted, twice = clone(model).fit(X[train], y[train]), np.tile(new[:500], 2)
            yield {
                "task": task,
                "model": name,
                "clean, fitted": warns_of_a_leak(fitted, X[new], y[new]),
                "clean, unfitted": warns_of_a_leak(model, X[new], y[new]),
                "its training rows": warns_of_a_leak(fitted, X[train], y[train]),
                "every row twice": warns_of_a_leak(model, X[twice], y[twice]),
            }


if __name__ == "__main__":
    options = parser(__doc__, seeds=100, data=True).parse_args()
    warnings.simplefilter("ignore", UserWarning)  # of ties, and of few rows
    results = repeat("cv", cross_fitting, options.seeds)
    print_means("400 digits", results, ["model", "epsilon", "cv"], digits=4)
    results = repeat("clusters", clusters, 40 * options.seeds)
    print_means("200 units of 20 rows", results, ["groups"])
    run = partial(leaks, load_tasks(options.data))
    print_means(
        "Warnings",
        repeat("leaks", run, max(2, options.seeds // 20)),
        ["task", "model"],
        1,
    )
