"""Budgets among actions against known true risks, with and without delta."""

import warnings
from collections.abc import Callable, Iterator

import numpy as np
from _harness import Row, parser, print_means, repeat, skip_advice

from sklearn_riskpost import (
    PrecomputedClassifier,
    RiskControlledPolicy,
)

EPSILON, DELTA, SIZES = 0.1, 0.1, (100, 1000, 10_000)
# The chance of a violation at the score s, which is uniform on (0, 1).
RISKS: dict[str, Callable[[np.ndarray], np.ndarray]] = {
    "rising": lambda s: 0.4 * s,
    "just above everywhere": lambda s: np.full_like(s, 0.1001),
    "twice epsilon everywhere": lambda s: np.full_like(s, 0.2),
    "up and down": lambda s: 0.104 - 0.1 * np.sin(25 * s),
    "worst on the surest": lambda s: np.where(s < 0.1, 0.3, 0.08),
}
# The true ratio at each threshold, by the midpoint rule.
STEPS = np.arange(1, 100_001)
THRESHOLDS = STEPS / len(STEPS)
RATIOS = {
    name: risk((STEPS - 0.5) / len(STEPS)).cumsum() / STEPS
    for name, risk in RISKS.items()
}


def simulate(seed: int) -> Iterator[Row]:
    rng, model = np.random.default_rng(seed), PrecomputedClassifier([0, 1])
    for name, risk in RISKS.items():
        for n in SIZES:
            scores = rng.random(n)
            X, y = np.c_[scores, 1 - scores], (rng.random(n) >= risk(scores)).astype(int)
            for delta in (DELTA, None):
                policy = RiskControlledPolicy(
                    model,
                    1,
                    c=1,
                    epsilon=EPSILON,
                    delta=delta,
                    among={"action": 1},
                    random_state=seed,
                ).fit(X, y)
                ratio = np.interp(policy.threshold_, THRESHOLDS, RATIOS[name])
                yield {
                    "with delta": delta is not None,
                    "true risk": name,
                    "n": n,
                    "feasible": policy.feasible_,
                    "kept": min(policy.threshold_, 1),
                    "above epsilon": policy.feasible_ and ratio > EPSILON,
                    "true ratio if feasible": ratio if policy.feasible_ else np.nan,
                }


if __name__ == "__main__":
    options = parser(__doc__, seeds=500).parse_args()
    skip_advice()
    warnings.filterwarnings("ignore", ".* reversed")  # Some models are bad on purpose.
    results = repeat("conditional", simulate, options.seeds)
    with_delta = results.pop("with delta")
    print_means(f"With delta {DELTA}", results[with_delta], ["true risk", "n"])
    print_means("Without delta", results[~with_delta], ["true risk", "n"])
