"""The monitors' false alarms and delays: beside MAPIE's, and for each kind of limit."""

from collections.abc import Iterator
from functools import partial
from typing import Any

import numpy as np
import pandas as pd
from _harness import Row, parser, print_means, repeat
from mapie.exchangeability_testing import RiskMonitoring
from scipy.special import expit

from sklearn_riskpost import (
    GroupwisePolicy,
    PrecomputedClassifier,
    RiskControlledPolicy,
    RiskControlledRouter,
)
from sklearn_riskpost.monitoring import PolicyMonitor, RiskMonitor

LIMIT, DELTA, AFTER, CALL = 0.05, 0.05, 10_000, 50
# (rows before the rise, their risk, the risk of the AFTER rows that follow)
STREAMS = {
    "always at the limit": (10_000, LIMIT, LIMIT),
    "doubled from the start": (0, LIMIT, 2 * LIMIT),
    "doubled after 10,000 rows at the limit": (10_000, LIMIT, 2 * LIMIT),
    "doubled after 10,000 rows at 0.04": (10_000, 0.04, 0.08),
}


def our_alarm(flags: np.ndarray) -> int | None:
    monitor = RiskMonitor(LIMIT, DELTA)
    # Each call lists its violations first, which is the order that could mislead most.
    calls = np.sort(flags.reshape(-1, CALL))[:, ::-1]
    return monitor.n_seen if any(map(monitor.update, calls)) else None


def their_alarm(flags: np.ndarray) -> int | None:
    # MAPIE keeps half of test_level for a reference set, which a given threshold spares.
    monitor = RiskMonitoring(
        "accuracy", test_level=2 * DELTA, threshold=LIMIT, warn=False
    )
    monitor.update(np.zeros(len(flags), dtype=int), flags.astype(int))
    above = monitor.online_risk_lower_bound_sequence_history > LIMIT
    return int(above.argmax()) + 1 if above.any() else None


def simulate(mapie_seeds: int, seed: int) -> Iterator[Row]:
    rng = np.random.default_rng(seed)
    for stream, (quiet, before, after) in STREAMS.items():
        flags = rng.random(quiet + AFTER) < np.repeat([before, after], [quiet, AFTER])
        monitors = {"ours": our_alarm} | (
            {"MAPIE": their_alarm} if seed < mapie_seeds else {}
        )
        for name, find_alarm in monitors.items():
            alarm, rises = find_alarm(flags), after > LIMIT
            false = alarm is not None and (alarm <= quiet or not rises)
            noticed = alarm is not None and not false
            yield {
                "stream": stream,
                "monitor": name,
                "false alarm": false,
                "noticed": noticed if rises and not false else None,
                "delay in rows": alarm - quiet if noticed else None,
            }


class Population:
    """Rows to draw from, so that every true figure is a mean over them.

    X has the model's estimate, a group, an amount, and the large route's estimate.
    """

    def __init__(self, shift: float = 0, unseen_rise: float = 0) -> None:
        rng, n_rows = np.random.default_rng(0), 400_000
        log_odds = 2 * rng.normal(shift, size=n_rows) - 2
        group, amount = rng.integers(0, 4, n_rows), rng.uniform(1, 10, n_rows)
        self.X = np.c_[expit(log_odds), group, amount, np.full(n_rows, 0.05)]
        chances = np.c_[expit(log_odds + unseen_rise), self.X[:, 3]]
        self.wrong = (rng.random((n_rows, 2)) < chances).astype(int)
        self.y = self.wrong[:, 0]

    def draw(self, policy: Any, n_rows: int, rng: np.random.Generator) -> tuple:
        rows = rng.integers(0, len(self.X), n_rows)
        y = self.wrong if isinstance(policy, RiskControlledRouter) else self.y
        return self.X[rows], y[rows]

    def figure(self, kind: str, policy: Any) -> Any:
        """Compute what a kind of limit bounds, without the library's own terms."""
        kept = np.isin(policy.predict(self.X), ["allow", "small"])
        missed, (_, group, amount, _) = kept * self.y, self.X.T
        return {
            "risk": missed.mean,
            "miss rate": lambda: missed.sum() / self.y.sum(),
            "precision": lambda: missed.sum() / kept.sum(),
            "mean loss": lambda: np.mean(missed * amount + ~kept * (1 - self.y) * 0.5),
            "gap": lambda: np.mean(kept * (self.y - self.wrong[:, 1])),
            "share": lambda: 1 - kept.mean(),
            "spend": lambda: 5 - 4 * kept.mean(),
            "four groups": lambda: np.array(
                [missed[group == g].mean() for g in range(4)]
            ),
        }[kind]()


def policies() -> dict[str, Any]:
    small, large = (PrecomputedClassifier([0, 1], columns=[j]) for j in (0, 3))
    review = {"allow": {0: 0, 1: 1}, "review": {0: 0.1, 1: 0}}
    money = {"allow": {0: 0, 1: lambda X: X[:, 2]}, "review": {0: 0.5, 1: 0}}
    policy = partial(RiskControlledPolicy, small, "allow")
    routes, prices = {"small": small, "large": large}, {"small": 1, "large": 5}
    router = partial(RiskControlledRouter, routes, "small", cost=prices)
    return {
        "risk": policy(review, epsilon=0.05),
        "miss rate": policy(review, epsilon=0.2, among={"label": 1}),
        "precision": policy(review, epsilon=0.08, among={"action": "allow"}),
        "mean loss": policy(money, c=None, epsilon=0.4, max_loss=10),
        "gap": router(epsilon=0.02, relative_to="large"),
        "share": policy(review, epsilon=None, max_share={"review": 0.2}),
        "spend": router(epsilon=None, max_spend=2),
        "four groups": GroupwisePolicy(policy(review, epsilon=0.05), 1),
    }


def rows_to_alarm(
    monitor: PolicyMonitor, draw: Any, n_calls: int, n_rows: int
) -> int | None:
    alarms = (n for n in range(1, n_calls + 1) if monitor.update(*draw(n_rows)))
    return next((n * n_rows for n in alarms), None)


def watch_each_kind(seeds: int) -> Iterator[Row]:
    """Put each limit exactly on its true figure. After 10,000 rows, the data changes."""
    calm, harder, busier = Population(), Population(unseen_rise=0.5), Population(0.2)
    rng = np.random.default_rng(0)
    for kind, policy in policies().items():
        changed = busier if kind in ("share", "spend") else harder
        policy.fit(*calm.draw(policy, 20_000, rng))
        before, after = (each.figure(kind, policy) for each in (calm, changed))
        names = PolicyMonitor(policy).limits
        limits = dict(zip(names, np.atleast_1d(before), strict=True))
        draws = [partial(each.draw, policy, rng=rng) for each in (calm, changed)]
        for _ in range(seeds):
            monitor = PolicyMonitor(policy, DELTA, limits=limits)
            false = rows_to_alarm(monitor, draws[0], 40, 250) is not None
            delay = None if false else rows_to_alarm(monitor, draws[1], 80, 250)
            yield {
                "limit": kind,
                "change": f"{np.mean(before):.3g} to {np.mean(after):.3g}",
                "false alarm": false,
                "noticed": None if false else delay is not None,
                "delay in rows": delay,
            }


def watch_fresh_fits(seeds: int) -> Iterator[Row]:
    """Fit without delta on 2,000 rows. Then watch 200,000, in which nothing changes."""
    calm, rng = Population(), np.random.default_rng(1)
    for kind, policy in policies().items():
        inner = getattr(policy, "policy", policy)
        own = (
            inner.epsilon
            or getattr(inner, "max_spend", None)
            or inner.max_share["review"]
        )
        for _ in range(seeds):
            policy.fit(*calm.draw(policy, 2000, rng))
            plain, allowing = (PolicyMonitor(policy, limits=each) for each in (own, None))
            for rows in (calm.draw(policy, 40_000, rng) for _ in range(5)):
                plain.update(*rows), allowing.update(*rows)
            yield {
                "limit": f"{kind} of {own}",
                "watched by default": np.mean(list(allowing.limits.values())),
                "alarm at the policy's own limit": plain.alarm,
                "alarm by default": allowing.alarm,
            }


if __name__ == "__main__":
    arguments = parser(__doc__, seeds=1000)
    # MAPIE solves for a bound at every row, which takes several seconds a seed.
    arguments.add_argument("--mapie", type=int, default=0, help="the seeds for MAPIE")
    options = arguments.parse_args()
    seeds = options.seeds
    results = pd.DataFrame(watch_each_kind(seeds // 4))
    print_means("PolicyMonitor", results, ["limit", "change"])
    print_means("Without delta", pd.DataFrame(watch_fresh_fits(seeds // 10)), ["limit"])
    results = repeat("streams", partial(simulate, options.mapie), seeds)
    print_means(f"Limit {LIMIT}, delta {DELTA}", results, ["stream", "monitor"])
