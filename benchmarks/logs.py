"""How often the warnings about logs come, on sound rows and on faulty ones."""

import itertools
import warnings
from collections.abc import Callable, Iterator
from functools import cache, partial
from typing import Any

import numpy as np
from _harness import Row, parser, print_table, repeat
from scipy.special import expit
from sklearn.linear_model import LogisticRegression
from sklearn.naive_bayes import GaussianNB
from sklearn.tree import DecisionTreeClassifier

from sklearn_riskpost import RiskControlledPolicy

LOANS = {"approve": {0: 0, 1: 1}, "decline": {0: 0.2, 1: 0}}
TRIAGE = {"approve": {0: 0, 1: 20}, "review": {0: 1, 1: 2}, "decline": {0: 5, 1: 0}}
# With these log-odds, 15 %, 1.8 % and 0.14 % of the loans are bad.
OFFSETS, SIZES = (-3, -6, -9), (200, 2000, 20_000)
WORDS = ("every calibration row", "never did", "is absent", "rarer", "clearly above")


def loans(
    n_rows: int, offset: float, rng: np.random.Generator, shift: float = 0
) -> tuple:
    X = rng.normal([shift, 0], size=(n_rows, 2))
    return X, (rng.random(n_rows) < expit(X @ [2, 1] + offset)).astype(int)


def rule(X: np.ndarray) -> np.ndarray:
    return np.where(X[:, 1] > 2, "decline", "approve")


@cache
def models(offset: float) -> list[Any]:
    X, y = loans(20_000, offset, np.random.default_rng(0))
    unfitted = [
        LogisticRegression(),
        LogisticRegression(class_weight="balanced"),
        GaussianNB(),
        DecisionTreeClassifier(max_depth=6, random_state=0),
    ]
    return [each.fit(X, y) for each in unfitted]


def warns(call: Callable[..., Any], *arguments: Any, **keywords: Any) -> bool:
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        call(*arguments, **keywords)
    return any(word in str(each.message) for each in caught for word in WORDS)


def cases(model: Any, n_rows: int, draw: Callable[..., tuple], rng: Any) -> Iterator:
    policy = partial(RiskControlledPolicy, model, rule, LOANS, epsilon=0.02)
    (X, y), (X_new, y_new) = draw(n_rows), draw(n_rows)
    kept = rule(X) == "approve"
    for each in (policy(), policy(among={"label": 1})):
        yield "sound: fit", warns(each.fit, X, y)
        yield "sound: predict", warns(each.predict, X_new)
        yield "sound: recalibrate", warns(each.recalibrate, X_new, y_new)
        safer = draw(n_rows, shift=-0.7)
        yield "sound: recalibrate on safer rows", warns(each.recalibrate, *safer)
    X_many, y_many = draw(10 * n_rows)
    rate = np.where(y_many == 1, 1, 0.05)
    drawn = rng.random(len(rate)) < rate
    audit = partial(warns, sampling_rate=rate[drawn])
    for call in (each.fit, each.recalibrate):
        yield "sound: down-sampled, with rates", audit(call, X_many[drawn], y_many[drawn])
    hidden = partial(warns, y=np.where(kept, y, None), sampling_rate=1 * kept)
    yield "sound: declined rows with a rate of 0", hidden(policy().fit, X)
    precision = policy(among={"action": "approve"})
    yield (
        "sound: a precision on the approved rows",
        warns(precision.fit, X[kept], y[kept]),
    )

    each = policy()
    yield "approved rows alone: fit", warns(each.fit, X[kept], y[kept])
    yield "approved rows alone: predict", warns(each.predict, X_new)
    yield "no bad label has arrived", warns(each.fit, X, 0 * y)
    warns(each.fit, X, y)
    late = y_new * (rng.random(n_rows) < 0.2)
    yield "a fifth have arrived: recalibrate", warns(each.recalibrate, X_new, late)

    least_loss = RiskControlledPolicy(
        model, "approve", TRIAGE, c=None, epsilon=None, max_share={"review": 0.05}
    )
    said, (X_test, y_test) = warns(least_loss.fit, X, y), draw(50_000)
    is_worse = -least_loss.score(X_test, y_test) > 20 * y_test.mean()
    yield "worse than the rule" if is_worse else "sound: better than the rule", said


def simulate(seed: int) -> Iterator[Row]:
    rng = np.random.default_rng([seed, 1])
    for offset, n_rows in itertools.product(OFFSETS, SIZES):
        for model in models(offset):
            draw = partial(loans, offset=offset, rng=rng)
            for case, said in cases(model, n_rows, draw, rng):
                yield {"case": case, "rows": f"{n_rows:,} rows", "warned": said}


if __name__ == "__main__":
    results = repeat("logs", simulate, parser(__doc__, seeds=10).parse_args().seeds)
    counts = results.groupby(["case", "rows"], sort=False).warned.agg(
        lambda warned: f"{warned.sum()} of {len(warned)}"
    )
    print_table("Warnings", counts.unstack(sort=False).reset_index())
