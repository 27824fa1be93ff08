"""Accept-or-defer at the same epsilon and confidence: ours against MAPIE."""

import warnings
from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from _data import load_covid, load_thyroid
from _harness import Row, parser, print_means, repeat, split
from _mapie import FIXED_SEQUENCE, controller
from sklearn.base import clone
from sklearn.datasets import load_digits
from sklearn.ensemble import HistGradientBoostingClassifier
from sklearn.linear_model import LogisticRegression

from sklearn_riskpost import PrecomputedClassifier, RiskControlledPolicy, ZeroOneLoss
from sklearn_riskpost.datasets import make_synthetic_task

EPSILON, DELTA = 0.03, 0.1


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
