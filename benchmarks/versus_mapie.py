"""Ours against MAPIE, at the same epsilon and confidence.

First answer-or-defer, as a share of all rows. Then, on three times as many seeds, errors
among the answered rows, precision and recall. Last, on ten times as many, an expert who
beats the model.
"""

import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
import pandas as pd
from _data import HYPOTHYROID, load_covid, load_thyroid
from _harness import Row, parser, print_means, print_table, repeat, skip_advice, split
from _mapie import FIXED_SEQUENCE, controller, override_controller, ratio_controller
from _populations import BINARY, Population, expert, two_columns
from mapie.risk_control import FWERFixedSequenceTesting
from sklearn.base import clone
from sklearn.datasets import load_digits
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression

from sklearn_riskpost import (
    PrecomputedClassifier,
    RiskControlledPolicy,
    ZeroOneLoss,
    min_calibration_size,
)
from sklearn_riskpost.datasets import make_synthetic_task

EPSILON, DELTA = 0.03, 0.1
N_CALIBRATION, N_TO_LEARN_ORDER = 1000, 300
DEFAULT = "as it comes"
# (goal, data, epsilon)
TARGETS = [
    ("answered", "digits", 0.02),
    ("answered", "thyroid", 0.03),
    ("answered", "synthetic", 0.2),
    ("precision", "digits", 0.05),
    ("precision", "thyroid", 0.1),
    ("precision", "thyroid", 0.2),
    ("precision", "COVID", 0.15),
    ("precision", "synthetic", 0.3),
    ("recall", "digits", 0.05),
    ("recall", "thyroid", 0.1),
    ("recall", "COVID", 0.1),
    ("recall", "synthetic", 0.1),
]
POSITIVE = {
    "digits": [1, 3, 5, 7, 9],
    "thyroid": [HYPOTHYROID],
    "COVID": [1, 2, 3],
    "synthetic": [1],
}
POLICIES: dict[str, dict[str, Any]] = {
    "answered": {"baseline": None, "loss_matrix": ZeroOneLoss(-1), "among": "answered"},
    "precision": {"baseline": 1, "among": {"action": 1}},
    "recall": {"baseline": 0, "among": {"label": 1}},
}
# The classes, and the probabilities and labels of the rows that did not train the model.
Forecast = tuple[np.ndarray, np.ndarray, np.ndarray]


def compare(
    X: Any, y: np.ndarray, learner: Any, sizes: list[int], seed: int
) -> Iterator[Row]:
    train, held_out, test = split(len(y), sizes, seed)
    rows = getattr(X, "iloc", X)
    trained = clone(learner).fit(rows[train], y[train])
    proba, model = trained.predict_proba(X), PrecomputedClassifier(trained.classes_)
    ours = RiskControlledPolicy(
        model, None, ZeroOneLoss(-1), epsilon=EPSILON, delta=DELTA
    )
    answers = {"ours": ours.fit(proba[held_out], y[held_out]).predict(proba[test])}
    # A grid may not depend on the calibration rows; the test rows' confidences can serve.
    grid = np.unique(np.quantile(proba[test].max(axis=1), np.linspace(0, 1, 500)))
    for name, options in {
        "MAPIE as it comes": {},
        "MAPIE, fixed sequence": FIXED_SEQUENCE,
        "MAPIE, fixed sequence, fitted grid": FIXED_SEQUENCE
        | {"list_predict_params": grid},
    }.items():
        theirs = controller(model, EPSILON, DELTA, **options).calibrate(
            proba[held_out], y[held_out]
        )
        answers[name] = np.full(
            len(test), -1
        )  # with no certificate, it must defer every row
        if theirs.best_predict_param is not None:
            answers[name] = np.nan_to_num(theirs.predict(proba[test]), nan=-1)
    for name, answer in answers.items():
        yield {
            "method": name,
            "risk": np.mean((answer != y[test]) & (answer != -1)),
            "deferred": np.mean(answer == -1),
            "deferred beyond ours": np.mean(answer == -1)
            - np.mean(answers["ours"] == -1),
        }


def forecast(X: Any, y: np.ndarray, learner: Any, n_train: int, seed: int) -> Forecast:
    train, rest = split(len(y), [n_train], seed)
    rows = getattr(X, "iloc", X)
    trained = clone(learner).fit(rows[train], y[train])
    return trained.classes_, trained.predict_proba(rows[rest]), y[rest]


def set_ups(goal: str, epsilon: float, sureness: np.ndarray) -> dict[str, dict[str, Any]]:
    """Return MAPIE's options. ``sureness`` is what it thresholds, on the test rows."""

    def grid(kept: np.ndarray) -> np.ndarray:
        return np.unique(np.quantile(sureness, kept if goal == "recall" else 1 - kept))

    def walks(n_starts: int, spacing: Callable[..., np.ndarray]) -> dict[str, Any]:
        # A walk ends at once where too few rows are kept to pass. Where none is, MAPIE
        # takes the risk for 1, and walks the grid from the wrong end.
        first = 1.5 * min_calibration_size(epsilon, DELTA / n_starts) / N_CALIBRATION
        kept = np.linspace(0, 1, 500) if goal == "recall" else spacing(first, 1, 200)
        return {
            "fwer_method": FWERFixedSequenceTesting(n_starts),
            "list_predict_params": grid(kept),
        }

    # Of thresholds with equal p-values, the split sequence learns only the first. So
    # those that keep the most rows come first.
    lenient_first = grid(np.linspace(0.01, 1, 100))[:: -1 if goal == "recall" else 1]
    result: dict[str, dict[str, Any]] = {
        DEFAULT: {},
        "Holm, 20 quantiles": {"list_predict_params": grid(np.linspace(0.05, 1, 20))},
        "1 start, own grid": {"fwer_method": "fixed_sequence"},
        "1 start, even grid": walks(1, np.linspace),
        "5 starts, even grid": walks(5, np.linspace),
        "split fixed sequence": {
            "fwer_method": "split_fixed_sequence",
            "list_predict_params": lenient_first,
        },
    }
    if goal != "recall":  # whose risk is monotone, so that one start is best
        result |= {f"{n} starts, geometric grid": walks(n, np.geomspace) for n in (3, 10)}
    return result


def assess(goal: str, kept: np.ndarray, wrong: np.ndarray) -> float:
    """Return the risk of keeping these rows; to keep a ``wrong`` one is an error."""
    return float(
        (kept & wrong).sum() / max((wrong if goal == "recall" else kept).sum(), 1)
    )


def oracle(goal: str, epsilon: float, order: np.ndarray, wrong: np.ndarray) -> np.ndarray:
    """Keep the most rows, lowest ``order`` first, whose own risk is within epsilon."""
    ends = np.unique(order)
    errors, kept = (
        np.searchsorted(np.sort(each), ends, side="right")
        for each in (order[wrong], order)
    )
    within = errors <= epsilon * (wrong.sum() if goal == "recall" else kept)
    return order <= ends[within].max(initial=-np.inf)


def compare_ratio(
    goal: str, data: str, epsilon: float, source: Callable[[int], Forecast], seed: int
) -> Iterator[Row]:
    """A row is kept if it is answered; called positive, for precision; or negative."""
    classes, proba, y = source(seed)
    if goal != "answered":
        positive = proba[:, np.isin(classes, POSITIVE[data])].sum(axis=1).clip(0, 1)
        classes, proba = np.arange(2), np.c_[1 - positive, positive]
        y = np.isin(y, POSITIVE[data]).astype(int)
    (proba, X_test), (y, y_test) = (np.split(a, [N_CALIBRATION]) for a in (proba, y))
    model, policy = PrecomputedClassifier(classes), POLICIES[goal]
    if goal == "answered":
        sureness, baseline = X_test.max(axis=1), model.predict(X_test)
    else:
        sureness, baseline = X_test[:, 1], policy["baseline"]

    ours = RiskControlledPolicy(
        model, **policy, c=1, epsilon=epsilon, delta=DELTA, random_state=seed
    )
    kept = {"ours": ours.fit(proba, y).predict(X_test) == baseline}
    for name, options in set_ups(goal, epsilon, sureness).items():
        theirs, n = ratio_controller(goal, model, epsilon, DELTA, **options), 0
        if name == "split fixed sequence":
            n, levels = N_TO_LEARN_ORDER, np.logspace(-25, 0, 200)
            theirs.learn_fixed_sequence_order(proba[:n], y[:n], levels, binary=True)
        if theirs.calibrate(proba[n:], y[n:]).best_predict_param is None:
            kept[name] = np.zeros(len(y_test), dtype=bool)
        else:
            kept[name] = theirs.predict(X_test) == baseline
    wrong = y_test != baseline
    order = sureness if goal == "recall" else -sureness
    kept["oracle"] = oracle(goal, epsilon, order, wrong)
    for name, rows in kept.items():
        risk = assess(goal, rows, wrong)
        yield {
            "method": name,
            "kept": rows.mean(),
            "ours less this": kept["ours"].mean() - rows.mean(),
            "keeps any": rows.any(),
            "test risk if so": risk if rows.any() else np.nan,
            "test risk above epsilon": risk > epsilon,
        }


def summarise(results: pd.DataFrame) -> Row:
    """Set ours beside MAPIE's default, and beside the set-up that turned out best."""
    by_method = results.groupby("method", sort=False)
    kept, lead = by_method["kept"].mean(), by_method["ours less this"]
    best = kept.drop(["ours", "oracle"]).idxmax()
    leads = {m: f"{lead.mean()[m]:+.3f} ± {lead.sem()[m]:.3f}" for m in (DEFAULT, best)}
    return {
        "oracle": f"{kept['oracle']:.3f}",
        "ours": f"{kept['ours']:.3f}",
        "lead over default": leads[DEFAULT],
        "lead over best": leads[best],
        "best set-up": best,
    }


def rule_errs(X: np.ndarray) -> np.ndarray:
    """Return the model's chances that the expert is right, and wrong."""
    return two_columns(np.where(X[:, 2] == 1, X[:, 0], X[:, 1]))


def compare_overrides(population: Population, seed: int) -> Iterator[Row]:
    epsilon, new = 0.08, population.X
    by_rule, doubts = new[:, 2].astype(int), rule_errs(new)
    # Only the rows on which the model disagrees are worth a switch.
    grid = np.quantile(doubts[doubts[:, 1] > 0.5, 1], np.linspace(0, 1, 100))
    methods = {
        DEFAULT: {},
        "1 start, own grid": {"fwer_method": "fixed_sequence"},
        "Holm, 10 quantiles": {"list_predict_params": grid[5::10]},
        "5 starts, even grid": {
            "fwer_method": FWERFixedSequenceTesting(5),
            "list_predict_params": grid,
        },
    }
    for n_rows in (2000, 8000):
        ours = population.fit(n_rows, seed, epsilon=epsilon, delta=DELTA)
        switched = {"ours": ours.decide(new).switched if ours.feasible_ else None}
        X, y = population.draw(n_rows, seed)
        for name, options in methods.items():
            theirs = override_controller(BINARY, epsilon, DELTA, **options)
            theirs.calibrate(rule_errs(X), 1 * (y != X[:, 2]))
            is_certified = theirs.best_predict_param is not None
            switched[name] = theirs.predict(doubts) == 1 if is_certified else None
        for name, rows in switched.items():
            row = {"rows": n_rows, "method": name, "feasible": rows is not None}
            if rows is not None:
                row["switched if so"] = rows.mean()
                row["true risk if so"] = population.risks_of(by_rule ^ rows).mean()
            yield row


if __name__ == "__main__":
    options = parser(__doc__, seeds=20, data=True).parse_args()
    warnings.filterwarnings("ignore", module="mapie")  # of grids with no valid point
    digits, synthetic = (
        load_digits(return_X_y=True),
        make_synthetic_task(10_000, random_state=0),
    )
    logistic, boosted = (
        LogisticRegression(max_iter=2000),
        HistGradientBoostingClassifier(),
    )
    tasks = {
        "digits, logistic": (*digits, logistic, [300, 1000]),
        "digits, boosted": (*digits, boosted, [300, 1000]),
        "thyroid, boosted": (*load_thyroid(options.data), boosted, [1000, 1000]),
        "COVID": (
            *load_covid(options.data)[:2],
            PrecomputedClassifier(range(4)),
            [0, 1000],
        ),
        "synthetic, logistic": (*synthetic, logistic, [1000, 1000]),
        "synthetic, boosted": (*synthetic, boosted, [1000, 1000]),
    }
    for title, task in tasks.items():
        print_means(
            title, repeat(title, partial(compare, *task), options.seeds), ["method"]
        )

    skip_advice()
    sources = {
        "digits": (*digits, logistic, 200),
        "thyroid": (*load_thyroid(options.data), boosted, 2000),
        "COVID": (*load_covid(options.data)[:2], PrecomputedClassifier(range(4)), 0),
        "synthetic": (*synthetic, logistic, 250),
    }
    forecasts = {name: cache(partial(forecast, *each)) for name, each in sources.items()}
    summary = []
    for goal, data, epsilon in TARGETS:
        title = f"{goal}, {data}, epsilon {epsilon}"
        run = partial(compare_ratio, goal, data, epsilon, forecasts[data])
        results = repeat(title, run, 3 * options.seeds)
        print_means(title, results, ["method"])
        summary.append(
            {"goal": goal, "data": data, "epsilon": epsilon} | summarise(results)
        )
    print_table("Share of rows kept", pd.DataFrame(summary))
    results = repeat("expert", partial(compare_overrides, expert()), 10 * options.seeds)
    print_means("The expert, epsilon 0.08", results, ["rows", "method"])
