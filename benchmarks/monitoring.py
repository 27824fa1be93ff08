"""False alarms, and the delay to notice a doubled risk: ours beside MAPIE's monitor."""

from collections.abc import Iterator

import numpy as np
from _harness import Row, parser, print_means, repeat
from mapie.exchangeability_testing import RiskMonitoring

from sklearn_riskpost.monitoring import RiskMonitor

LIMIT, DELTA, AFTER = 0.05, 0.05, 10_000
# MAPIE solves for a bound at every row, so it gets only the first streams.
MAPIE_SEEDS = 40
# (rows before the rise, their risk, the risk of the AFTER rows that follow)
STREAMS = {
    "always at the limit": (10_000, LIMIT, LIMIT),
    "doubled from the start": (0, LIMIT, 2 * LIMIT),
    "doubled after 10,000 rows at the limit": (10_000, LIMIT, 2 * LIMIT),
    "doubled after 10,000 rows at 0.04": (10_000, 0.04, 0.08),
}


def our_alarm(flags: np.ndarray) -> int | None:
    monitor = RiskMonitor(LIMIT, DELTA)
    monitor.update(flags)
    return monitor.alarm_at


def their_alarm(flags: np.ndarray) -> int | None:
    # MAPIE keeps half of test_level for a reference set, which a given threshold spares.
    monitor = RiskMonitoring(
        "accuracy", test_level=2 * DELTA, threshold=LIMIT, warn=False
    )
    monitor.update(np.zeros(len(flags), dtype=int), flags.astype(int))
    above = monitor.online_risk_lower_bound_sequence_history > LIMIT
    return int(above.argmax()) + 1 if above.any() else None


def simulate(seed: int) -> Iterator[Row]:
    rng = np.random.default_rng(seed)
    for stream, (quiet, before, after) in STREAMS.items():
        flags = rng.random(quiet + AFTER) < np.repeat([before, after], [quiet, AFTER])
        monitors = {"ours": our_alarm} | (
            {"MAPIE": their_alarm} if seed < MAPIE_SEEDS else {}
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


if __name__ == "__main__":
    options = parser(__doc__, seeds=2000).parse_args()
    results = repeat("streams", simulate, options.seeds)
    print_means(f"Limit {LIMIT}, delta {DELTA}", results, ["stream", "monitor"])
