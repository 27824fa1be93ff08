"""Time and memory against the floor (the model's own predict_proba) and MAPIE."""

import argparse
import pickle
import tracemalloc
import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from _harness import Call, print_table, take_turns
from _mapie import FIXED_SEQUENCE, controller
from scipy.special import expit
from sklearn.base import clone
from sklearn.ensemble import HistGradientBoostingClassifier, RandomForestClassifier
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV

from sklearn_riskpost import (
    GroupwisePolicy,
    InfeasibleRiskWarning,
    RiskControlledPolicy,
    RiskControlledRouter,
    ZeroOneLoss,
)
from sklearn_riskpost.datasets import load_clinical_loss, make_synthetic_task
from sklearn_riskpost.metrics import risk_curve
from sklearn_riskpost.model_selection import PolicySearchCV

LOSS, DEFER = load_clinical_loss(), ZeroOneLoss("defer")
LABELS = np.array(["", "1 normal", "2 pneumonia", "3 covid-19", "4 lung opacity"])
ACTIONS = ["no action", "antibiotics", "quarantine", "more testing"]
TRAINING = make_synthetic_task(2000, random_state=0)
MODEL = LogisticRegression().fit(*TRAINING)
MEAN_LOSS = {"c": None, "epsilon": 2.4}
CAP = {"max_share": {4: 0.5}}
AUDIT = "An audit with `delta`"
GOALS: dict[str, dict[str, Any]] = {
    "A plain budget, c = 7": {},
    "A plain budget, c = 4": {"c": 4},
    "The same with `delta`": {"c": 4, "delta": 0.05},
    "Among a label": {"loss_matrix": DEFER, "c": 1, "among": {"label": 2}},
    "Among the answered, with `delta`": {
        "loss_matrix": DEFER,
        "c": 1,
        "among": "answered",
        "delta": 0.05,
    },
    "A cap beside epsilon": CAP,
    "A mean loss with `delta`": MEAN_LOSS | {"delta": 0.05},
    AUDIT: {"delta": 0.05},
}
Line = tuple[str, ...]


def make_rows(n_rows: int) -> Any:
    return make_synthetic_task(n_rows, random_state=1)


def make_policy(**params: Any) -> RiskControlledPolicy:
    return RiskControlledPolicy(MODEL, None, LOSS, epsilon=0.18, c=7).set_params(**params)


def audit_rates(X: np.ndarray) -> np.ndarray:
    return np.select([X[:, 0] > 1, X[:, 0] > 0], [1, 0.2], 0.02)


def make_router(n_rows: int) -> tuple[RiskControlledRouter, np.ndarray, np.ndarray]:
    rng = np.random.default_rng(0)
    X = rng.normal(size=(n_rows, 10))
    wrong = rng.random((n_rows, 8)) < expit(
        X @ rng.normal(0, 0.2, (10, 8)) - np.linspace(0, 3, 8)
    )
    models = {
        f"y{j}": LogisticRegression().fit(X[:2000], wrong[:2000, j]) for j in range(8)
    }
    prices = dict(zip(models, np.geomspace(1, 50, 8), strict=True))
    router = RiskControlledRouter(models, epsilon=0.15, cost=prices, minimize="spend")
    return router, X, wrong


def peak(call: Call) -> str:
    tracemalloc.start()
    call()
    size = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return f"{size / 1e6:.0f} MB"


def ratio(ours: Call, other: Call, rounds: int = 7, **options: Any) -> str:
    times = take_turns(ours, other, rounds, **options)
    return f"{np.median(times[:, 0] / times[:, 1]):.3g}"


def against_floor(
    work: str, policy: Any, X: Any, y: Any, pause: float = 0, **params: Any
) -> Line:
    is_router = isinstance(policy, RiskControlledRouter)
    models = policy.estimator.values() if is_router else [policy.estimator]

    def floor() -> None:
        for model in models:
            model.predict_proba(X)

    fit, predict = partial(policy.fit, X, y, **params), partial(policy.predict, X)
    return work, *(ratio(each, floor, pause=pause) for each in (fit, predict)), peak(fit)


def goals(n_rows: int) -> Iterator[Line]:
    X, y = make_rows(n_rows)
    for work, goal in GOALS.items():
        params = {"sampling_rate": audit_rates(X)} if work == AUDIT else {}
        yield against_floor(work, make_policy(**goal), X, y, **params)


def models(n_rows: int) -> Iterator[Line]:
    X, y = make_rows(n_rows)
    # After the floor, BLAS's threads spin for a while on the core that we need.
    yield against_floor("c = 4 with `n_jobs=2`", make_policy(c=4, n_jobs=2), X, y, 0.2)
    named = make_policy(
        estimator=LogisticRegression().fit(TRAINING[0], LABELS[TRAINING[1]]),
        baseline=dict(zip(LABELS[1:], ACTIONS, strict=True)),
        actions=ACTIONS,
    )
    yield against_floor("String labels and actions", named, X, LABELS[y])
    boosted = HistGradientBoostingClassifier(max_iter=25, random_state=0).fit(*TRAINING)
    work = f"A boosted model, {n_rows // 5:,} rows"
    yield against_floor(work, make_policy(estimator=boosted), *make_rows(n_rows // 5))
    policy = make_policy().fit(X, y)
    one_row = partial(policy.predict, X[:1]), partial(MODEL.predict_proba, X[:1])
    yield "One row", "", ratio(*one_row, rounds=21, calls=100), ""


def routes(n_rows: int) -> Iterator[Line]:
    router, X, wrong = make_router(n_rows)
    yield against_floor("8 routes with a price list", router, X, wrong)
    prices = np.array(list(router.cost.values()))
    router.set_params(cost=lambda X: np.abs(X[:, :8]) + prices)
    yield against_floor("8 routes with costs by row", router, X, wrong)


def infeasible(n_rows: int) -> Iterator[Line]:
    X, y = make_rows(n_rows)
    for work, goal in [
        ("An infeasible count", {"c": 4}),
        ("An infeasible mean loss", MEAN_LOSS),
    ]:
        feasible = make_policy(**goal, delta=0.05)
        failing = clone(feasible).set_params(epsilon=feasible.epsilon / 2)
        with warnings.catch_warnings():
            warnings.simplefilter("ignore", InfeasibleRiskWarning)
            times = ratio(partial(failing.fit, X, y), partial(feasible.fit, X, y), 3)
        assert not failing.feasible_
        yield f"{work} with `delta`, and its advice", "A feasible one", times


def groups(n_rows: int) -> Iterator[Line]:
    X, y = make_rows(n_rows)
    for work, delta in [("1,000 groups", None), ("1,000 groups with `delta`", 0.05)]:
        single = make_policy(delta=delta)
        grouped = GroupwisePolicy(single, lambda X: (1e6 * X[:, 0]).astype(int) % 1000)
        fits = partial(grouped.fit, X, y), partial(single.fit, X, y)
        yield work, "One group", ratio(*fits, 3)


def growth(n_rows: int) -> Iterator[Line]:
    (X, y), fit = make_rows(10 * n_rows), make_policy(c=4).fit
    fits = partial(fit, X, y), partial(fit, X[:n_rows], y[:n_rows])
    yield f"{len(X):,} rows, in {peak(fits[0])}", f"{n_rows:,}", ratio(*fits, 3)


def _fit_of_many_classes(n_rows: int, n_classes: int) -> Call:
    rng, model = np.random.default_rng(0), LogisticRegression()
    model.classes_, model.intercept_ = np.arange(n_classes), np.zeros(n_classes)
    model.coef_ = 5 * rng.normal(size=(n_classes, 5))
    X = rng.normal(size=(n_rows, 5))
    y = np.concatenate([model.predict(part) for part in np.array_split(X, 20)])
    y[::3] = 0
    return partial(RiskControlledPolicy(model, None, DEFER).fit, X, y)


def classes(n_rows: int) -> Iterator[Line]:
    fits = [_fit_of_many_classes(n_rows // 50, k) for k in (10_000, 1000)]
    work = f"10,000 classes on {n_rows // 50:,} rows, in {peak(fits[0])}"
    yield work, "1,000 classes", ratio(*fits, rounds=3)


def budgets(n_rows: int) -> Iterator[Line]:
    X, y = make_rows(n_rows)
    policy = make_policy().fit(X, y)

    def sweep() -> list[Any]:
        curve = risk_curve(policy, X, y)
        return [curve.threshold_for(epsilon) for epsilon in np.linspace(0.01, 0.25, 200)]

    times = ratio(sweep, partial(policy.fit, X, y), 3)
    yield "200 epsilons through `risk_curve`", "One fit", times


def search(n_rows: int) -> Iterator[Line]:
    X, y = make_rows(n_rows // 50)
    forest = RandomForestClassifier(50, random_state=0).fit(*TRAINING)
    policy = RiskControlledPolicy(forest, None, LOSS)
    grid = {"epsilon": [0.05, 0.08, 0.1, 0.15, 0.2], "c": [7, 8, 9, 10]}
    ours = partial(PolicySearchCV(policy, grid, random_state=0).fit, X, y)
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "A block of tied scores")  # A forest has them.
        times = ratio(ours, partial(GridSearchCV(policy, grid).fit, X, y), 1)
    work = f"`PolicySearchCV`: a forest, 20 settings, {len(X):,} rows"
    yield work, "`GridSearchCV`", times


def mapie(n_rows: int) -> Iterator[Line]:
    X, y = make_rows(n_rows)
    policy = RiskControlledPolicy(MODEL, None, DEFER, epsilon=0.03, delta=0.1)
    ours = partial(policy.fit, X, y)
    theirs = partial(controller(MODEL, 0.03, 0.1, **FIXED_SEQUENCE).calibrate, X, y)
    yield (
        f"Answer or defer with `delta`, in {peak(ours)}",
        f"MAPIE's fixed sequence, in {peak(theirs)}",
        ratio(ours, theirs, 5),
    )


def bytes_a_row(policy: Any, X: np.ndarray, y: np.ndarray, **params: Any) -> str:
    """Calibrate on Dask, and weigh all that its scheduler hands back."""
    import dask.dataframe as dd
    from dask import config, get

    from sklearn_riskpost.distributed import calibrate

    sizes = []

    def weighing(*args: Any, **options: Any) -> Any:
        results = get(*args, **options)
        sizes.append(len(pickle.dumps(results)))
        return results

    labels = pd.DataFrame(y).add_prefix("y")
    frame = pd.DataFrame(X).join(labels).assign(**params)
    names = list(labels) if y.ndim > 1 else "y0"
    with config.set(scheduler=weighing):
        calibrate(policy, dd.from_pandas(frame, 4), names, **{k: k for k in params})
    return f"{sum(sizes) / len(X):.1f}"


def client(n_rows: int) -> Iterator[Line]:
    X, y = make_rows(n_rows)
    for work, goal in GOALS.items():
        params = {"sampling_rate": audit_rates(X)} if work == AUDIT else {}
        yield work, bytes_a_row(make_policy(**goal), X, y, **params)
    router, X, wrong = make_router(n_rows)
    for work, goal in [
        ("8 routes, the least spend", {}),
        ("8 routes, a gap", {"relative_to": "y7", "epsilon": 0.1}),
        ("8 routes, a cap on the spend", {"epsilon": None, "max_spend": 10}),
    ]:
        yield work, bytes_a_row(clone(router).set_params(**goal), X, wrong)


TABLES = {
    ("work", "`fit`, times the floor", "`predict`", "peak memory of `fit`"): [
        goals,
        models,
        routes,
    ],
    ("work", "against", "times as long"): [
        infeasible,
        groups,
        growth,
        classes,
        budgets,
        search,
        mapie,
    ],
    ("limit", "bytes a row that reach a Dask client"): [client],
}

if __name__ == "__main__":
    names = [part.__name__ for parts in TABLES.values() for part in parts]
    arguments = argparse.ArgumentParser(description=__doc__)
    arguments.add_argument("--rows", type=int, default=1_000_000)
    arguments.add_argument("--only", choices=names, nargs="+", default=names)
    options = arguments.parse_args()
    for columns, parts in TABLES.items():
        if chosen := [part for part in parts if part.__name__ in options.only]:
            print_table(f"{options.rows:,} rows", pd.DataFrame(columns=columns))
        for part in chosen:
            for line in part(options.rows):
                print(f"| {' | '.join(line)} |", flush=True)
