import numpy as np
import pytest

from sklearn_riskpost.monitoring import PolicyMonitor

from .test_policy_monitor import WRONG, X0, Y0, policy, questions, router, rows


def served(fitted, X, y):
    """Return the rows as a lender sees them: only what was allowed has an outcome."""
    is_seen = fitted.predict(X) == "allow"
    return {"X": X, "y": np.where(is_seen, y, None), "sampling_rate": 1 * is_seen}


@pytest.mark.parametrize("among", ["all", {"action": "allow"}])
def test_hidden_rows_cost_nothing_where_their_label_cannot_matter(among):
    fitted = policy(among=among).fit(X0, Y0)
    knowing, lender = PolicyMonitor(fitted), PolicyMonitor(fitted)
    for day in range(40):
        X, y = rows(200, day + 30, hidden_rise=day / 30)
        assert lender.update(**served(fitted, X, y)) == knowing.update(X, y)
    assert lender.alarm
    assert repr(lender) == repr(knowing)


@pytest.mark.parametrize("fee", [{0: 0.1, 1: 0}, {0: 0.1, 1: 0.1}])
def test_a_hidden_row_counts_at_its_least_loss(fee):
    losses = {"allow": {0: 0, 1: 1}, "review": fee}
    fitted = policy(loss_matrix=losses, c=None, epsilon=0.09).fit(X0, Y0)
    X, y = rows(100_000, 2)
    at_best = np.where(fitted.predict(X) == "allow", y, min(fee.values())).mean()
    for limit, alarm in [(at_best * 1.02, False), (at_best * 0.88, True)]:
        assert PolicyMonitor(fitted, limits=limit).update(**served(fitted, X, y)) == alarm


def test_a_limit_that_only_hidden_rows_can_exceed():
    fitted = policy(baseline="review", fallback="allow", c=0.1, among={"label": 0})
    fitted.set_params(epsilon=0.1).fit(X0, Y0)
    X, y = rows(20_000, 2, shift=1)
    with pytest.warns(UserWarning, match="cannot watch it. Label a small random share"):
        assert not PolicyMonitor(fitted).update(**served(fitted, X, y))
    rate = np.where(fitted.predict(X) == "allow", 1, 0.2)
    labels = np.where(np.random.default_rng(3).random(len(y)) < rate, y, None)
    assert PolicyMonitor(fitted, min_sampling_rate=0.2).update(
        X, labels, sampling_rate=rate
    )


def test_an_audit_may_be_passed_whole():
    fitted = policy(max_share={"review": 0.4}).fit(X0, Y0)
    whole, drawn = (PolicyMonitor(fitted, min_sampling_rate=0.1) for _ in range(2))
    for day in range(20):
        X, y = rows(2000, day + 30, hidden_rise=day / 15)
        rate = np.where(X[:, 0] > 0, 1, 0.1)
        kept = np.random.default_rng([day, 2]).random(2000) < rate
        assert whole.update(X, np.where(kept, y, None), sampling_rate=rate) == (
            drawn.update(X[kept], y[kept], sampling_rate=rate[kept])
        )
    assert (whole.exceeded, repr(whole)) == (["epsilon"], repr(drawn))


def test_a_day_on_which_no_row_got_a_label():
    monitor = PolicyMonitor(policy().fit(X0, Y0), min_sampling_rate=0.1)
    assert not monitor.update(X0[:3], [None] * 3, sampling_rate=[0.1, 0.1, 0])
    with pytest.raises(ValueError, match="sampling_rate"):
        PolicyMonitor(policy().fit(X0, Y0)).update(X0[:2], [0, None])


def test_a_routers_hidden_rows_count_as_right():
    fitted, (X, wrong) = router().fit(X0, WRONG), questions(5000, 2, hidden_rise=3)
    for n_seen, alarm in [(500, False), (4000, True)]:
        is_seen = np.arange(5000) < n_seen
        losses = np.where(is_seen[:, None], wrong, np.nan)
        assert PolicyMonitor(fitted).update(X, losses, sampling_rate=1 * is_seen) == alarm


def test_the_text_gives_the_figure_so_far_and_the_rows_taken_at_their_best():
    fitted = policy().fit(X0, Y0)
    (X, y), is_seen = rows(1000, 2), np.arange(1000) < 500
    is_allowed = fitted.predict(X) == "allow"
    monitor = PolicyMonitor(fitted)
    monitor.update(X, np.where(is_seen, y, None), sampling_rate=1 * is_seen)
    assert f"it was {np.mean(is_allowed & is_seen & (y == 1)):.4g}." in repr(monitor)
    assert f" {np.sum(is_allowed & ~is_seen)} rows have no outcome" in repr(monitor)
    assert "at most" not in repr(monitor)
