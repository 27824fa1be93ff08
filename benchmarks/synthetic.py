"""The paper's synthetic experiment: three panels over c, and two rates against n."""

import math
import warnings
from collections.abc import Iterator
from pathlib import Path

import numpy as np
import pandas as pd
from _harness import Row, parser, print_means, repeat
from matplotlib import pyplot
from sklearn.linear_model import LogisticRegression

from sklearn_riskpost import (
    InfeasibleRiskWarning,
    PrecomputedClassifier,
    RiskControlledPolicy,
)
from sklearn_riskpost.baselines import OraclePolicy
from sklearn_riskpost.datasets import load_clinical_loss, make_synthetic_task

EPSILON, LOSS = 0.18, load_clinical_loss()
# Joshi et al., appendix: (risk, agreement, mean loss). c = 4 stands for 3.5 <= c <= 6.
PAPER = {
    (7, "baseline"): (0.232, 1, None),
    (7, "oracle"): (0.181, 0.914, None),
    (7, "post-processed"): (0.175, 0.896, None),
    (4, "oracle"): (None, 0.647, 2.249),
    (4, "post-processed"): (0.186, 0.629, 2.299),
}
MEASURES = ["risk", "agreement", "mean loss"]
# X holds the two features and then the true probabilities.
TRUTH = PrecomputedClassifier([1, 2, 3, 4], columns=[2, 3, 4, 5])


def draw(n_rows: int, rng: np.random.RandomState) -> tuple[np.ndarray, np.ndarray]:
    X, y, proba = make_synthetic_task(n_rows, return_proba=True, random_state=rng)
    return np.column_stack([X, proba]), y


class Fitted:
    """The paper's model, which sees only the two features of 250 training rows."""

    def __init__(self, rng: np.random.RandomState) -> None:
        self.model = LogisticRegression().fit(*make_synthetic_task(250, random_state=rng))
        self.classes_ = self.model.classes_

    def predict_proba(self, X: np.ndarray) -> np.ndarray:
        return self.model.predict_proba(X[:, :2])

    def predict(self, X: np.ndarray) -> np.ndarray:
        return self.model.predict(X[:, :2])


def over_cutoffs(seed: int) -> Iterator[Row]:
    rng = np.random.RandomState(seed)
    model, calibration, (X, y) = Fitted(rng), draw(200, rng), draw(6000, rng)
    reference, baseline = draw(50_000, rng)[0], model.predict(X)
    for c in range(2, 11):
        oracle = OraclePolicy(TRUTH, model, LOSS, epsilon=EPSILON, c=c).fit(reference)
        ours = RiskControlledPolicy(model, None, LOSS, epsilon=EPSILON, c=c).fit(
            *calibration
        )
        for name, actions, feasible in [
            ("baseline", baseline, None),
            ("oracle", oracle.predict(X), oracle.feasible_),
            ("post-processed", ours.predict(X), ours.feasible_),
        ]:
            losses = LOSS[actions - 1, y - 1]
            figures = np.mean(losses >= c), np.mean(actions == baseline), losses.mean()
            yield {"c": c, "policy": name, "feasible": feasible} | dict(
                zip(MEASURES, figures, strict=True)
            )


def over_sizes(seed: int) -> Iterator[Row]:
    """Risks come from the true probabilities, so no noise of test labels enters."""
    rng = np.random.RandomState(seed)
    model, X = Fitted(rng), draw(100_000, rng)[0]
    # At c = 4 the fallback alone nearly uses up 0.18, so a roomier budget joins it.
    for c, epsilon in [(7, EPSILON), (4, EPSILON), (4, 0.25)]:
        risks = X[:, 2:] @ (c <= LOSS).T
        best = OraclePolicy(TRUTH, model, LOSS, epsilon=epsilon, c=c).fit(X).agreement_
        for n in (50, 200, 800, 3200, 12_800):
            calibration = draw(n, rng)
            row = {
                "c": c,
                "epsilon": epsilon,
                "n": n,
                "log n / n": f"{math.log(n) / n:.4f}",
            }
            row["n^-1/2"] = f"{n**-0.5:.4f}"
            for name, scorer in [("fitted", model), ("true", TRUTH)]:
                policy = RiskControlledPolicy(scorer, model, LOSS, epsilon=epsilon, c=c)
                decision = policy.fit(*calibration).decide(X)
                gap = best - (1 - decision.switched.mean())
                if name == "fitted":
                    risk = risks[np.arange(len(X)), decision.action - 1].mean()
                    row["excess risk"] = risk - epsilon
                row[f"gap+, {name} scores"] = max(gap, 0)
            yield row


def draw_panels(results: pd.DataFrame, path: Path) -> None:
    figure, axes = pyplot.subplots(1, 3, figsize=(12, 3.6), layout="constrained")
    results = results.assign(agreement=1 - results["agreement"])
    labels = ["Violation risk", "Switch rate", "Mean loss"]
    for i, (ax, measure) in enumerate(zip(axes, MEASURES, strict=True)):
        for j, (name, rows) in enumerate(results.groupby("policy", sort=False)):
            by_c = rows.groupby("c")[measure].agg(["mean", "sem"])
            ax.errorbar(by_c.index, by_c["mean"], by_c["sem"], color=f"C{j}", label=name)
            for (c, policy), figures in PAPER.items():
                if policy == name and (value := figures[i]) is not None:
                    ax.plot(
                        c, 1 - value if i == 1 else value, "o", color=f"C{j}", mfc="none"
                    )
        ax.set(xlabel="Cutoff c", ylabel=labels[i])
    axes[0].axhline(EPSILON, color="k", ls="--", lw=1, label="budget")
    axes[0].plot([], [], "ko", mfc="none", label="the paper's figures")
    axes[0].legend()
    figure.savefig(path, dpi=90)


if __name__ == "__main__":
    arguments = parser(__doc__, seeds=200)
    arguments.add_argument("--figure", type=Path, help="where to save the three panels")
    options = arguments.parse_args()
    warnings.simplefilter("ignore", InfeasibleRiskWarning)  # the table counts them

    results = repeat("over c", over_cutoffs, options.seeds)
    if options.figure:
        draw_panels(results, options.figure)
    published = [
        PAPER.get(key, ()) for key in zip(results.c, results.policy, strict=True)
    ]
    results["paper"] = [" / ".join(str(v or "-") for v in row) for row in published]
    print_means("Over the cutoff", results, ["c", "policy", "paper"])
    results = repeat("over n", over_sizes, options.seeds)
    print_means(
        "Rates against n", results, ["c", "epsilon", "n", "log n / n", "n^-1/2"], digits=4
    )
