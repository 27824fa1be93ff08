import math
import pickle

import numpy as np
import pytest

from sklearn_riskpost.monitoring import RiskMonitor


def literal_alarm(flags, limit, delta):
    """Row by row, with plain products."""
    risks = [r * limit / (1 - limit + r * limit) for r in (1.1, 1.25, 1.5, 2, 3, 6)]
    wealth = [0.0] * 6

    def unstaked(rows):
        return 1 / (1 + math.log(1 + limit * rows))

    for t, flag in enumerate(flags):
        stake = (unstaked(t) - unstaked(t + 1)) / 6
        wealth = [
            (w + stake) * (q / limit if flag else (1 - q) / (1 - limit))
            for w, q in zip(wealth, risks, strict=True)
        ]
        if sum(wealth) + unstaked(t + 1) >= 1 / delta:
            return t + 1
    return None


@pytest.mark.parametrize("seed", range(5))
def test_equals_the_literal_recursion_in_batches_of_any_size(seed):
    rng = np.random.default_rng(seed)
    flags = np.r_[rng.random(5000) < 0.09, rng.random(3000) < 0.16]
    expected = literal_alarm(flags, 0.1, 0.05)
    assert expected > 5000
    for n_batches in (1, 7, 900):
        monitor = RiskMonitor(0.1)
        for batch in np.split(flags, np.sort(rng.integers(0, 8000, n_batches - 1))):
            monitor = pickle.loads(pickle.dumps(monitor))
            assert monitor.update(batch) == (monitor.n_seen >= expected)
        assert (monitor.alarm_at, monitor.n_violations) == (expected, flags.sum())


def test_false_alarms_with_the_risk_on_the_limit():
    rng = np.random.default_rng(0)
    alarms = [RiskMonitor(0.2, 0.3).update(rng.random(4000) < 0.2) for _ in range(400)]
    assert 0.05 < np.mean(alarms) <= 0.3


def test_a_late_rise_is_noticed_with_constant_state():
    rng, monitor = np.random.default_rng(0), RiskMonitor(0.05)
    size = len(pickle.dumps(monitor))
    assert not monitor.update(rng.random(1_000_000) < 0.04)
    assert len(pickle.dumps(monitor)) < size + 16
    assert monitor.update(rng.random(2500) < 0.1)
    assert monitor.update([0] * 10_000)  # and it stays raised


def test_bad_input_changes_nothing():
    monitor = RiskMonitor(0.1)
    monitor.update(True)
    for bad in ([0, 2], [0, np.nan], [[0, 1]], ["yes"], None):
        with pytest.raises(ValueError, match="violations must"):
            monitor.update(bad)
    assert (monitor.n_seen, monitor.n_violations) == (1, 1)
    for params in ({"limit": 0}, {"limit": 5}, {"limit": 0.1, "delta": 1}):
        with pytest.raises(ValueError, match=r"must be in \(0, 1\)"):
            RiskMonitor(**params)
