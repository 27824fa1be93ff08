"""Calibrating and monitoring on labels that favour some rows, with known true risks."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
from _harness import Row, parser, print_means, repeat, skip_advice
from _payments import MISSES, FraudModel, audit_rates, payments, rule

from sklearn_riskpost import RiskControlledPolicy
from sklearn_riskpost.monitoring import RiskMonitor

DELTA, MISS_RATE, FALSE_SHARE = 0.05, 0.2, 0.8
LEAST_RATE, HONEST_RATE = 0.02, 0.1
# Each fit says how many payments were made, whether it is given the rates, and its delta.
FITS = [
    (200_000, False, DELTA),
    (200_000, True, None),
    (200_000, True, DELTA),
    (400_000, True, DELTA),
    (1_000_000, True, DELTA),
]


class Population:
    """Two million payments. Samples are drawn from them, so their risks are the truth."""

    def __init__(self) -> None:
        self.model = FraudModel(0)
        self.X, _, self.chance = payments(2_000_000, 1)
        self.rates = audit_rates(self.model, self.X)
        self.by_rule = rule(self.X)

    def draw(
        self, n_rows: int, rng: np.random.Generator, by_label: bool = False
    ) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """Return the positions, labels and sampling rates of the labelled payments."""
        rows = rng.integers(len(self.X), size=n_rows)
        y = 1 * (rng.random(n_rows) < self.chance[rows])
        rates = np.where(y, 1.0, HONEST_RATE) if by_label else self.rates[rows]
        labelled = rng.random(n_rows) < rates
        return rows[labelled], y[labelled], rates[labelled]

    def miss_rate(self, actions: np.ndarray) -> float:
        return self.chance @ (actions == "allow") / self.chance.sum()


def fits(
    population: Population, policy: Any, seed: int, by_label: bool
) -> Iterator[tuple[Row, Any]]:
    rng = np.random.default_rng(seed)
    for n_rows, with_rates, delta in FITS:
        rows, y, rates = population.draw(n_rows, rng, by_label)
        policy.set_params(delta=delta, random_state=seed)
        policy.fit(population.X[rows], y, sampling_rate=rates if with_rates else None)
        set_up = {"payments": n_rows, "rates": with_rates, "delta": str(delta)}
        yield set_up | {"feasible": policy.feasible_}, policy


def recall_policy(population: Population) -> RiskControlledPolicy:
    return RiskControlledPolicy(
        population.model, rule, MISSES, epsilon=MISS_RATE, among={"label": 1}
    )


class Ranking:
    """Reads a threshold's true figures off the population, which is scored only once."""

    def __init__(self, scores: np.ndarray, *terms: np.ndarray) -> None:
        order = np.argsort(scores)
        self.scores = scores[order]
        self.sums = [np.append(0, each[order].cumsum()) for each in terms]

    def sums_below(self, threshold: float) -> list[float]:
        return [each[np.searchsorted(self.scores, threshold)] for each in self.sums]


def audit(population: Population, ranking: Ranking, seed: int) -> Iterator[Row]:
    all_missed, all_allowed = ranking.sums
    n_allowed = all_allowed[-1]
    by_oracle = all_allowed[all_missed <= MISS_RATE * population.chance.sum()][-1]
    for row, policy in fits(population, recall_policy(population), seed, False):
        missed, allowed = ranking.sums_below(policy.threshold_)
        missed /= population.chance.sum()
        yield row | {
            "missed": missed,
            "certified, yet above": row["feasible"] and missed > MISS_RATE,
            "switched": (n_allowed - allowed) / len(population.X),
            "by the oracle": (n_allowed - by_oracle) / len(population.X),
        }


def down_sampled(population: Population, ranking: Ranking, seed: int) -> Iterator[Row]:
    """Every fraud is labelled, and one honest payment in ten."""
    policy = RiskControlledPolicy(
        population.model, 1, epsilon=FALSE_SHARE, among={"action": 1}
    )
    for row, fitted in fits(population, policy, seed, True):
        honest, flagged = ranking.sums_below(fitted.threshold_)
        yield row | {
            "honest among the flagged": honest / max(flagged, 1),
            "certified, yet above": honest > FALSE_SHARE * flagged,
            "flagged, %": 100 * flagged / len(population.X),
        }


def watch(population: Population, cuts: dict[float, float], seed: int) -> Iterator[Row]:
    """Watch the audited frauds of two million payments."""
    rows, y, rates = population.draw(2_000_000, np.random.default_rng(seed))
    rows, rates = rows[y == 1], rates[y == 1]
    estimates = population.model.predict_proba(population.X[rows])[:, 1]
    for miss_rate, cut in cuts.items():
        for with_rates in (False, True):
            least = LEAST_RATE if with_rates else 1
            monitor = RiskMonitor(MISS_RATE, DELTA, min_sampling_rate=least)
            for day in np.array_split(np.arange(len(rows)), 20):
                # An audit is often listed by stratum.
                listed = day[np.argsort(-rates[day])]
                given = rates[listed] if with_rates else None
                if monitor.update(estimates[listed] < cut, sampling_rate=given):
                    break
            yield {
                "true miss rate": miss_rate,
                "rates": with_rates,
                "alarm": monitor.alarm,
                "audited frauds until then": monitor.n_seen if monitor.alarm else None,
            }


if __name__ == "__main__":
    seeds = parser(__doc__, seeds=300).parse_args().seeds
    skip_advice()
    population = Population()
    X, chance, by = population.X, population.chance, ["payments", "rates", "delta"]
    estimates = population.model.predict_proba(X)[:, 1]

    rows, y, rates = population.draw(200_000, np.random.default_rng(0))
    policy = recall_policy(population).fit(X[rows], y, sampling_rate=rates)
    allowed = population.by_rule == "allow"
    ranking = Ranking(policy.decide(X).score, chance * allowed, allowed)
    missed = ranking.sums_below(policy.threshold_)[0] / chance.sum()
    assert np.isclose(missed, population.miss_rate(policy.predict(X)))
    results = repeat("audit", partial(audit, population, ranking), seeds)
    print_means("A miss rate from an audit", results, by)

    ranking = Ranking(1 - estimates, 1 - chance, np.ones(len(X)))
    results = repeat("down-sampled", partial(down_sampled, population, ranking), seeds)
    print_means("A precision from down-sampled negatives", results, by)

    order = np.argsort(estimates)
    missed = chance[order].cumsum() / chance.sum()
    cuts = {rate: estimates[order][missed.searchsorted(rate)] for rate in (0.2, 0.33)}
    results = repeat("monitor", partial(watch, population, cuts), seeds)
    print_means("The monitor", results, ["true miss rate", "rates"])
