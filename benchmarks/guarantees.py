"""Each guarantee against known true risks, with 200 rows of the synthetic task."""

import warnings
from collections.abc import Iterator

import numpy as np
from _harness import Row, parser, print_means, repeat, skip_advice
from sklearn.linear_model import LogisticRegression
from sklearn.tree import DecisionTreeClassifier

from sklearn_riskpost import (
    PrecomputedClassifier,
    RiskControlledPolicy,
    RiskControlledRouter,
)
from sklearn_riskpost.datasets import load_clinical_loss, make_synthetic_task

LOSS = load_clinical_loss()
MODELS = {
    "logistic": LogisticRegression(),
    "full tree": DecisionTreeClassifier(random_state=0),
}
# (model, ties, c, epsilon); c = 7 has an exact-safe fallback, and c = 4 has none.
SETTINGS = [
    ("logistic", "together", 7, 0.18),
    ("logistic", "together", 4, 0.25),
    ("full tree", "together", 7, 0.18),
    ("full tree", "split", 7, 0.18),
]


def simulate(seed: int) -> Iterator[Row]:
    rng = np.random.RandomState(seed)
    training, calibration = (make_synthetic_task(n, random_state=rng) for n in (250, 200))
    X, _, truth = make_synthetic_task(50_000, return_proba=True, random_state=rng)
    for name, ties, c, epsilon in SETTINGS:
        model, risks = MODELS[name].fit(*training), truth @ (c <= LOSS).T
        for delta in (None, 0.1):
            policy = RiskControlledPolicy(
                model,
                None,
                LOSS,
                epsilon=epsilon,
                c=c,
                delta=delta,
                ties=ties,
                random_state=seed,
            )
            decision = policy.fit(*calibration).decide(X)
            risk = risks[np.arange(len(X)), decision.action - 1].mean()
            yield {
                "model": name,
                "ties": ties,
                "c": c,
                "epsilon": epsilon,
                "delta": str(delta),
                "feasible": policy.feasible_,
                "true risk": risk,
                "certified, yet above epsilon": policy.feasible_ and risk > epsilon,
                "switched": decision.switched.mean(),
            }


def routers(seed: int) -> Iterator[Row]:
    """The cheap route's gap is 0.0505 at every score: only its use on 99 % is wrong."""
    rng = np.random.default_rng(seed)
    models = {
        0: PrecomputedClassifier([0, 1], [0, 1]),
        1: PrecomputedClassifier([0, 1], [2, 3]),
    }
    router = RiskControlledRouter(
        models, epsilon=0.05, delta=0.1, cost={0: 1, 1: 2}, minimize="spend"
    )
    for n in (50, 500, 5000):
        scores, luck = rng.random((2, n))
        X = np.column_stack([1 - scores, scores, np.ones(n), np.zeros(n)])
        for relative_to, disagreement in [(None, 0.0505), (1, 0.0505), (1, 0.5)]:
            lost = luck < (disagreement + 0.0505) / 2
            router.set_params(relative_to=relative_to)
            router.fit(X, np.column_stack([lost, ~lost & (luck < disagreement)]))
            yield {
                "relative_to": str(relative_to),
                "routes disagree on": disagreement,
                "n": n,
                "wrong certificates": router.feasible_
                and 0.0505 * min(router.threshold_, 1) > 0.05,
            }


if __name__ == "__main__":
    options = parser(__doc__, seeds=2000).parse_args()
    skip_advice()
    warnings.simplefilter("ignore", UserWarning)  # Ties are the subject.
    results = repeat("guarantees", simulate, options.seeds)
    print_means("Guarantees", results, ["model", "ties", "c", "epsilon", "delta"])
    results = repeat("routers", routers, options.seeds // 2)
    print_means("Routers", results, ["relative_to", "routes disagree on", "n"])
