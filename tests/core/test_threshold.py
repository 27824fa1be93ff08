import math

import numpy as np
import pytest
from scipy.stats import binom

from sklearn_riskpost import calibrate_threshold, min_calibration_size
from sklearn_riskpost._core.records import merge
from sklearn_riskpost._core.summary import Summary
from sklearn_riskpost._core.terms import Terms

from .. import reference


def summary_of(scores, baseline, fallback):
    return Summary(Terms.of([scores], [baseline, fallback]), 1.0, is_count=True)


def test_equals_algorithm_1():
    rng, kinds = np.random.default_rng(0), set()
    for _ in range(5000):
        scores, baseline, fallback, epsilon = reference.random_case(rng)
        result = calibrate_threshold(scores, baseline, fallback, epsilon=epsilon)
        expected = reference.algorithm_1(scores, baseline, fallback, epsilon)
        assert (result.threshold, result.feasible) == expected
        kinds.add((result.feasible, result.threshold == 0, math.isinf(result.threshold)))
    assert len(kinds) == 4


def test_equals_first_crossing():
    rng, n_interior = np.random.default_rng(1), 0
    for _ in range(3000):
        *rows, epsilon = reference.random_case(rng)
        delta = rng.uniform(0.01, 0.6)
        result = calibrate_threshold(*rows, epsilon=epsilon, delta=delta)
        expected = reference.first_crossing(*rows, epsilon, delta)
        assert (result.threshold, result.feasible) == expected
        n_interior += 0 < result.threshold < math.inf
    assert n_interior > 200


def test_mean_leave_one_out_violation_is_within_epsilon():
    """The paper's exact-safe theorem holds on every sample, with no tolerance."""
    rng = np.random.default_rng(2)
    for _ in range(500):
        scores, violates, _, epsilon = reference.random_case(rng)
        if (n := len(scores)) == 1:
            continue
        violations = 0
        for i in range(n):
            rest = np.arange(n) != i
            result = calibrate_threshold(scores[rest], violates[rest], epsilon=epsilon)
            violations += violates[i] and scores[i] < result.threshold
        assert violations / n <= epsilon


def test_summaries_of_parts_merge_exactly():
    rng = np.random.default_rng(3)
    for _ in range(300):
        *rows, epsilon = reference.random_case(rng)
        part = rng.integers(0, 3, len(rows[0]))
        merged = merge(
            [summary_of(*(each[part == k] for each in rows)) for k in range(3)]
        )
        expected, _ = reference.algorithm_1(*rows, epsilon)
        assert merged.calibrate(epsilon, None).threshold == expected


def test_the_budget_is_an_integer():
    scores = np.arange(1, 100) / 100
    result = calibrate_threshold(scores, np.ones(99), epsilon=0.29)
    assert (scores < result.threshold).sum() == 28
    assert calibrate_threshold(scores, np.ones(99), epsilon=np.float32(0.29)) == result


def test_counts_that_pass_fail_and_pass_again():
    scores = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6]
    baseline, fallback = [1, 1, 0, 0, 1, 1], [0, 0, 1, 1, 0, 0]  # counts 2 3 4 3 2 3 4
    assert calibrate_threshold(scores, baseline, fallback, epsilon=3 / 7).threshold == 0.5
    walked = calibrate_threshold(scores, baseline, fallback, epsilon=0.6, delta=0.2)
    assert walked.threshold == 0.1


def test_all_scores_equal():
    assert calibrate_threshold([0.3] * 9, [1] * 9, epsilon=0.5).threshold == 0.3


@pytest.mark.parametrize("delta", [None, 0.5, 0.1, 0.01])
@pytest.mark.parametrize("epsilon", [1, 0.9, 0.5, 1 / 3, 0.29, 0.1, 1 / 49, 0.001])
def test_min_calibration_size_is_the_first_feasible(epsilon, delta):
    def feasible(n):
        zeros = np.zeros(n)
        return calibrate_threshold(zeros, zeros, epsilon=epsilon, delta=delta).feasible

    n = min_calibration_size(epsilon, delta)
    assert feasible(n)
    assert n == 1 or not feasible(n - 1)


def test_min_calibration_size_at_the_extremes():
    assert min_calibration_size(0) == min_calibration_size(0, 0.1) == math.inf
    assert min_calibration_size(1e-30, 0.05) == pytest.approx(math.log(20) * 1e30)


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"scores": [0.1, np.nan]}, "finite and non-negative, got nan"),
        ({"scores": [0.1, -1]}, "finite and non-negative"),
        ({"scores": [0.1, np.inf]}, "finite and non-negative"),
        ({"scores": []}, "not empty"),
        ({"scores": [0.1]}, "same length"),
        ({"baseline_violations": [0, 7]}, "got 7"),
        ({"baseline_violations": [[0, 1]]}, "one-dimensional"),
        ({"fallback_violations": [0, np.nan]}, "got nan"),
        ({"epsilon": 5}, "write 0.05"),
        ({"delta": 1}, r"delta must be in \(0, 1\)"),
    ],
)
def test_bad_input(change, message):
    given = {"scores": [0.1, 0.2], "baseline_violations": [0, 1], "epsilon": 0.5}
    with pytest.raises(ValueError, match=message):
        calibrate_threshold(**given | change)


@pytest.mark.parametrize("fallback_risk", [0.0, 0.04])
def test_delta_bounds_wrong_certificates_and_nearly_reaches_them(fallback_risk):
    """Uniform scores s and a baseline risk of 0.6 s give a closed-form true risk."""
    rng, n, epsilon, delta, repeats = np.random.default_rng(4), 500, 0.1, 0.1, 2000
    wrong = 0
    for _ in range(repeats):
        s = rng.random(n)
        violations = rng.random(n) < 0.6 * s, rng.random(n) < fallback_risk
        result = calibrate_threshold(s, *violations, epsilon=epsilon, delta=delta)
        t = min(result.threshold, 1)
        wrong += result.feasible and 0.3 * t**2 + fallback_risk * (1 - t) > epsilon
    levels = binom.cdf(np.arange(n), n, epsilon)
    attainable = levels[levels <= delta].max()
    error = 3 * math.sqrt(delta * (1 - delta) / repeats)
    assert 0.7 * attainable - error <= wrong / repeats <= attainable + error
