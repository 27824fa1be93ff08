import math
import pickle
import re

import numpy as np
import pytest

from sklearn_riskpost.monitoring import RiskMonitor


def literal_alarm(flags, limit, delta, weights=None, calls=None):
    """Return the rows seen after the call that alarms. By default, a call has one row."""
    risks = [r * limit / (1 - limit + r * limit) for r in (1.1, 1.25, 1.5, 2, 3, 6)]
    wealth, seen = [0.0] * 6, 0

    def unstaked(rows):
        return 1 / (1 + math.log(1 + limit * rows))

    for rows in calls or [[t] for t in range(len(flags))]:
        stake = (unstaked(seen) - unstaked(seen + len(rows))) / 6
        wealth, seen = [w + stake for w in wealth], seen + len(rows)
        for t in rows:
            weight = 1 if weights is None else weights[t]
            ratios = [q / limit if flags[t] else (1 - q) / (1 - limit) for q in risks]
            wealth = [
                w * (1 - weight + weight * ratio)
                for w, ratio in zip(wealth, ratios, strict=True)
            ]
        if sum(wealth) + unstaked(seen) >= 1 / delta:
            return seen
    return None


@pytest.mark.parametrize("seed", range(3))
@pytest.mark.parametrize("n_calls", [7, 900, 20_000])
def test_equals_the_literal_recursion_in_calls_of_any_size(seed, n_calls):
    rng = np.random.default_rng(seed)
    flags = np.r_[rng.random(5000) < 0.09, rng.random(3000) < 0.2]
    calls = np.split(np.arange(8000), np.sort(rng.integers(0, 8000, n_calls - 1)))
    expected = literal_alarm(flags, 0.1, 0.05, calls=calls)
    assert expected > 5000
    monitor = RiskMonitor(0.1)
    for rows in calls:
        assert monitor.update(flags[rows]) == (monitor.n_seen >= expected)
        if len(rows) and monitor.n_seen == expected:
            assert rows[0] < monitor.alarm_at <= expected
    assert (monitor.n_seen, monitor.n_violations) == (8000, flags.sum())


def test_false_alarms_with_the_risk_on_the_limit():
    rng = np.random.default_rng(0)

    def alarms():
        monitor = RiskMonitor(0.2, 0.3)
        return any(map(monitor.update, np.sort(rng.random((40, 50)) < 0.2)[:, ::-1]))

    assert 0.03 < np.mean([alarms() for _ in range(300)]) <= 0.3


@pytest.mark.parametrize("risk", [0.17, 0.26])
def test_the_order_within_a_call_changes_no_alarm(risk):
    days = [audited(risk, 3000, seed) for seed in range(12)]

    def alarms(order):
        monitor = RiskMonitor(0.2, min_sampling_rate=0.1)
        return [monitor.update(f[order(r)], sampling_rate=r[order(r)]) for f, r in days]

    as_drawn = alarms(lambda rates: slice(None))
    assert as_drawn[-1] == (risk > 0.2)
    assert alarms(np.argsort) == alarms(lambda rates: np.argsort(-rates)) == as_drawn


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


def audited(risk, n_rows, seed, rate_of_violations=0.1):
    """Return the labelled rows' flags and rates. The rates depend on the outcome."""
    luck, draw = np.random.default_rng(seed).random((2, n_rows))
    rates = np.where(luck < risk, rate_of_violations, 1.1 - rate_of_violations)
    return (luck < risk)[draw < rates], rates[draw < rates]


def test_with_rates_it_equals_the_literal_recursion():
    flags, rates = np.c_[audited(0.18, 6000, 0), audited(0.33, 4000, 1)]
    calls = np.array_split(np.arange(len(flags)), 30)
    expected = literal_alarm(flags, 0.2, 0.05, 0.1 / rates, calls)
    assert expected > 5000
    monitor = RiskMonitor(0.2, min_sampling_rate=0.1)
    for rows in calls:
        monitor = pickle.loads(pickle.dumps(monitor))
        alarm = monitor.update(flags[rows], sampling_rate=rates[rows])
        assert alarm == (monitor.n_seen >= expected)


def test_one_rate_for_all_rows_is_a_plain_sample():
    flags = np.random.default_rng(0).random(2000) < 0.3
    monitor = RiskMonitor(0.2, min_sampling_rate=0.02)
    assert monitor.update(flags, sampling_rate=0.02)
    assert monitor.alarm_at == literal_alarm(flags, 0.2, 0.05)


@pytest.mark.parametrize("rate_of_violations", [0.1, 1.0])
def test_with_rates_it_watches_the_populations_risk(rate_of_violations):
    """Without the rates, one audit would hide a rise, and the other would feign one."""

    def alarm(risk, seed):
        flags, rates = audited(risk, 4000, seed, rate_of_violations)
        monitor = RiskMonitor(0.2, 0.2, min_sampling_rate=0.1)
        return monitor.update(flags, sampling_rate=rates)

    assert np.mean([alarm(0.2, seed) for seed in range(100)]) <= 0.2
    assert all(alarm(0.33, seed) for seed in range(10))


@pytest.mark.parametrize(
    ("least", "rate", "message"),
    [
        (0.1, None, "needs each row's sampling_rate"),
        (1.0, 0.5, "min_sampling_rate=0.5"),
        (0.1, [1, 1, 1], "Select the rates of the same rows"),
        (0.1, [1, 0], "sampling_rate"),
        (0.1, 10, "Did you pass weights"),
        (0.1, [1, np.nan], "missing value"),
    ],
)
def test_it_refuses_rates_that_it_cannot_use_and_loses_nothing(least, rate, message):
    monitor = RiskMonitor(0.2, min_sampling_rate=least)
    with pytest.raises(ValueError, match=message):
        monitor.update([True, False], sampling_rate=rate)
    assert monitor.n_seen == 0


@pytest.mark.parametrize("least", [0, -0.1, 50, np.nan, None, "0.1", True])
def test_a_bad_least_rate_is_refused_by_its_name(least):
    with pytest.raises(ValueError, match=r"^min_sampling_rate must be"):
        RiskMonitor(0.2, min_sampling_rate=least)


@pytest.mark.parametrize("rate", [1 / 7, 0.10000051, np.float32(0.02)])
def test_the_advised_least_rate_works_as_it_is_printed(rate):
    with pytest.raises(ValueError, match="Start a monitor") as error:
        RiskMonitor(0.2).update([True], sampling_rate=[rate])
    advised = float(re.search(r"min_sampling_rate=([\d.]+),", str(error.value))[1])
    monitor = RiskMonitor(0.2, min_sampling_rate=advised)
    assert monitor.update([True] * 50, sampling_rate=rate)


def test_a_day_without_labels_changes_nothing():
    monitor = RiskMonitor(0.2, min_sampling_rate=0.1)
    before = pickle.dumps(monitor)
    assert not monitor.update([], sampling_rate=[])
    assert pickle.dumps(monitor) == before
