"""The paper's radiograph experiments, on the probabilities of a weaker model."""

import warnings
from collections.abc import Iterator
from functools import partial

import numpy as np
import pandas as pd
from _data import load_covid
from _harness import Row, measure, parser, print_means, print_table, repeat, split

from sklearn_riskpost import (
    InfeasibleRiskWarning,
    PrecomputedClassifier,
    RiskControlledPolicy,
)
from sklearn_riskpost.baselines import RandomMixingPolicy, RiskAversePolicy
from sklearn_riskpost.datasets import load_clinical_loss
from sklearn_riskpost.metrics import policy_report

LOSS = load_clinical_loss()
# (alpha, c, epsilon): the paper's settings, then budgets that this model can meet.
CLINICAL = [(0.05, 7, 0.05), (0.05, 7, 0.02), *[(0.01, c, 0.1) for c in (4, 3, 2)]]
CLINICAL += [(0.01, 4, 0.3), (0.01, 3, 0.3), (0.01, 2, 0.4), (0.02, 4, 0.3)]
BINARY = [(0.01, 1, 0.1), (0.01, 1, 0.3)]


def compare(
    X: np.ndarray, y: np.ndarray, loss: np.ndarray, settings: list, seed: int
) -> Iterator[Row]:
    """Equal thirds calibrate the baseline, calibrate the threshold, and test."""
    first, second, test = split(len(X), [len(X) // 3] * 2, seed)
    model = PrecomputedClassifier(range(X.shape[1]))
    for alpha, c, epsilon in settings:
        baseline = RiskAversePolicy(model, loss, alpha=alpha).fit(X[first], y[first])
        ours = RiskControlledPolicy(model, baseline, loss, epsilon=epsilon, c=c)
        mixing = RandomMixingPolicy(ours, random_state=seed)
        for name, policy in [("post-processed", ours), ("random mixing", mixing)]:
            policy.fit(X[second], y[second])
            ends = policy_report(policy, X[test], y[test]).rows
            row = {"alpha": alpha, "c": c, "epsilon": epsilon, "policy": name}
            row |= {f"{end} risk": ends[end]["risk"] for end in ("baseline", "fallback")}
            row |= {"feasible": policy.feasible_} | measure(policy, X[test], y[test])
            if settings is BINARY:
                row["action cost"] = policy.predict(X[test]).mean()
            yield row


def on_own_split(X: np.ndarray, y: np.ndarray, own: np.ndarray) -> Iterator[Row]:
    for alpha in (0.05, 0.01):
        rule = RiskAversePolicy(PrecomputedClassifier(range(4)), LOSS, alpha=alpha)
        sets = rule.fit(X[own], y[own]).predict_set(X[~own])
        yield {
            "alpha": alpha,
            "beta": rule.beta_,
            "test coverage": sets[np.arange(len(sets)), y[~own]].mean(),
            "P(loss >= 7)": np.mean(LOSS[rule.predict(X[~own]), y[~own]] >= 7),
        }


if __name__ == "__main__":
    options = parser(__doc__, seeds=20, data=True).parse_args()
    warnings.simplefilter("ignore", InfeasibleRiskWarning)  # the tables count them
    X, y, own = load_covid(options.data)
    print_table(
        "RAC on the file's own split", pd.DataFrame(on_own_split(X, y, own)).round(3)
    )
    merged = np.column_stack([X[:, 0], X[:, 1:].sum(axis=1)])
    for title, task in [
        ("Four diagnoses", (X, y, LOSS, CLINICAL)),
        ("Normal or not", (merged, (y > 0).astype(int), 1 - np.eye(2), BINARY)),
    ]:
        results = repeat(title, partial(compare, *task), options.seeds)
        print_means(title, results, ["alpha", "c", "epsilon", "policy"])
