"""How much a policy with delta certifies and switches, against the oracle.

The oracle knows the true risks, and puts the best threshold on the same scores.
"""

import warnings
from collections.abc import Iterator
from functools import partial
from pathlib import Path
from typing import Any

import _populations as populations
import numpy as np
from _harness import Row, parser, print_means, repeat, skip_advice
from _populations import Population
from scipy.stats import binom
from sklearn.linear_model import LogisticRegression

from sklearn_riskpost import PrecomputedClassifier, RiskControlledPolicy
from sklearn_riskpost.datasets import load_clinical_loss, make_synthetic_task

# Where epsilon lies, from the best threshold's risk at 0 to the rule's at 1.
BUDGETS = {"tight": 0.5, "loose": 0.9, "met by the rule": 1.5}


def assess(population: Population, n_rows: int, seed: int, **params: Any) -> Row:
    policy = population.fit(n_rows, seed, **params)
    decision, epsilon = policy.decide(population.X), params["epsilon"]
    risk, switched = population.risks_of(decision.action).mean(), decision.switched.mean()
    return {
        "rows": n_rows,
        "feasible": policy.feasible_,
        "wrong certificates": policy.feasible_ and risk > epsilon,
        "switched": switched,
        "switched if feasible": switched if policy.feasible_ else np.nan,
        "by the oracle": population.oracle(epsilon),
    }


def mean_losses(seeds: int) -> None:
    tasks = {"0 or 10": (populations.losses_of_ten(), 1000, {"epsilon": 2})}
    for fee in (0, 1):
        population = populations.rare_large_losses(fee)
        for bound in (2000, 10_000):
            goal = {"epsilon": 2.86, "max_loss": bound}
            tasks[f"amounts, a fee of {fee}, max_loss {bound}"] = population, 20_000, goal

    def run(seed: int) -> Iterator[Row]:
        for name, (population, n_rows, goal) in tasks.items():
            yield {"losses": name} | assess(population, n_rows, seed, delta=0.05, **goal)

    print_means(
        "Mean losses, delta 0.05", repeat("means", run, seeds), ["losses", "rows"]
    )


def expert(seeds: int) -> None:
    run = partial(assess, populations.expert(), epsilon=0.08, delta=0.1)
    results = repeat("expert", lambda seed: [run(2000, seed), run(8000, seed)], seeds)
    print_means("The expert, epsilon 0.08, delta 0.1", results, ["rows"])


def paper(seeds: int) -> None:
    loss = load_clinical_loss()
    policy = RiskControlledPolicy(PrecomputedClassifier(range(4)), None, loss, c=4)
    X, _, chances = make_synthetic_task(20_000, return_proba=True, random_state=2**31)

    def run(seed: int) -> Iterator[Row]:
        trained = LogisticRegression().fit(*make_synthetic_task(250, random_state=seed))
        risks = chances @ (loss >= 4).T
        population = Population(policy, trained.predict_proba(X), chances, risks)
        for n_rows in (200, 1000):
            yield assess(population, n_rows, seed, epsilon=0.25, delta=0.1)

    results = repeat("paper", run, seeds)
    print_means("The paper's task, c = 4, epsilon 0.25, delta 0.1", results, ["rows"])


def over_budgets(population: Population, seed: int) -> Iterator[Row]:
    risks = population.curve[0]
    for budget, place in BUDGETS.items():
        epsilon = round(risks.min() + place * (risks[0] - risks.min()), 4)
        for n_rows in (2000, 8000):
            figures = assess(population, n_rows, seed, epsilon=epsilon, delta=0.1)
            # This is the power of one test, told where the best threshold is.
            most_errors = binom.ppf(0.1, n_rows, epsilon) - 1
            figures["feasible at best"] = binom.cdf(most_errors, n_rows, risks.min())
            yield {"budget": budget, "epsilon": epsilon} | figures


def stronger_rules(seeds: int, folder: Path | None) -> None:
    for name, population in populations.stronger_rules(folder).items():
        risks = population.curve[0]
        print_means(
            f"{name}, delta 0.1: the rule errs on {risks[0]:.3f}, the model on "
            f"{risks[-1]:.3f}, and the best threshold on {risks.min():.3f}",
            repeat(name, partial(over_budgets, population), seeds),
            ["budget", "epsilon", "rows"],
        )


def near_misses(seeds: int) -> None:
    tasks = {}
    for terms in ("count", "mean"):
        flat, curved = (populations.misleading(s, terms == "mean") for s in (0, 0.5))
        risks = curved.curve[0]
        tasks |= {
            (terms, "flat, just above"): (flat, 0.999 * flat.curve[0].min()),
            (terms, "a U, just above"): (curved, 0.999 * risks.min()),
            (terms, "a U, half below"): (curved, (risks.min() + risks[0]) / 2),
        }

    def run(seed: int) -> Iterator[Row]:
        for (terms, shape), (population, epsilon) in tasks.items():
            for n_rows in (200, 2000, 20_000):
                figures = assess(population, n_rows, seed, epsilon=epsilon, delta=0.1)
                yield {"terms": terms, "risk": shape} | figures

    results = repeat("near misses", run, seeds)
    print_means("Near misses, delta 0.1", results, ["terms", "risk", "rows"])


if __name__ == "__main__":
    arguments = parser(__doc__, seeds=200)
    arguments.add_argument("data", type=Path, nargs="?", help="for the real data's tasks")
    options = arguments.parse_args()
    skip_advice()
    warnings.filterwarnings("ignore", "A block of tied scores")
    mean_losses(options.seeds)
    expert(2 * options.seeds)
    paper(5 * options.seeds)
    stronger_rules(options.seeds, options.data)
    near_misses(5 * options.seeds // 2)
