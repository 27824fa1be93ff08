import numpy as np
import pandas as pd
import polars as pl
import pytest

from sklearn_riskpost import ZeroOneLoss
from sklearn_riskpost.metrics import mean_loss, switch_rate, violation_risk, violations

TABLE = {"wait": {"ill": 9, "well": 0}, "treat": {"ill": 1, "well": 4}}


@pytest.mark.parametrize(
    ("loss", "names"),
    [
        (TABLE, {}),
        (pd.DataFrame(TABLE).T, {}),
        ([[9, 0], [1, 4]], {"actions": ["wait", "treat"]}),
        ([[0, 9], [4, 1]], {"actions": ["wait", "treat"], "classes": ["well", "ill"]}),
    ],
)
def test_by_hand(loss, names):
    y, taken = ["well", "ill", "ill", "well"], ["wait", "wait", "treat", "treat"]
    assert violations(y, taken, loss, c=4, **names).tolist() == [False, True, False, True]
    assert violation_risk(y, taken, loss, c=5, **names) == 0.25
    assert mean_loss(y, taken, loss, **names) == 3.5


def test_a_batch_that_lacks_labels():
    assert mean_loss(["ill"], ["wait"], TABLE) == 9
    square = {0: {0: 0, 1: 9, 2: 1}, 1: {0: 5, 1: 0, 2: 1}}
    assert mean_loss([0, 1], [1, 1], square) == 2.5
    assert violation_risk([0, 0, 0], [0, 2, "defer"], ZeroOneLoss("defer")) == 1 / 3
    with pytest.raises(ValueError, match="classes="):
        mean_loss([1, 1], [0, 1], [[0, 9], [5, 0]])


def test_switch_rate_is_by_position_and_by_value():
    assert switch_rate(pd.Series([1, 2, 3], index=[2, 1, 0]), [1.0, "defer", 3]) == 1 / 3


@pytest.mark.parametrize(
    ("y", "taken", "message"),
    [
        ([0, 1], [0], "same length"),
        ([], [0], "same length"),
        ([0, None], [0, 1], "missing"),
        ([0, 1], [0, float("nan")], "missing"),
    ],
)
@pytest.mark.parametrize("metric", [violation_risk, mean_loss, switch_rate])
def test_bad_input(metric, y, taken, message):
    with pytest.raises(ValueError, match=message):
        metric(y, taken)


def test_an_unknown_action():
    with pytest.raises(ValueError, match="y_pred gave 'flee'"):
        mean_loss(["ill"], ["flee"], TABLE)


def test_actions_read_back_from_a_file():
    logged = ["0", "defer", "1", "2"]
    assert violation_risk([0, 1, 0, 1], logged, ZeroOneLoss("defer")) == 0.5
    assert switch_rate([0, 1, 1, 2], logged) == switch_rate(logged, [0, 1, 1, 2]) == 0.25
    with pytest.raises(ValueError, match="y_pred is continuous"):
        violation_risk([0, 1], [0.2, 0.9])


@pytest.mark.parametrize("y", [[0], [1, 2], [2, 0]])
def test_any_batch_with_any_frame(y):
    losses = np.arange(12).reshape(4, 3)
    frame = pd.DataFrame(losses)
    for table in (frame, frame.rename(columns=str).reset_index(), pl.from_pandas(frame)):
        assert mean_loss(y, [3] * len(y), table) == losses[3, y].mean()


def test_among_actions_the_other_rows_need_no_label():
    y, among = ["ill", None, "well"], {"action": "wait"}
    assert violations(y, ["wait", "treat", "wait"], TABLE, c=4, among=among).tolist() == [
        True,
        False,
    ]
    with pytest.raises(ValueError, match="missing value in a row that counts"):
        violations(y, ["wait"] * 3, TABLE, c=4, among=among)


@pytest.mark.parametrize("nothing", [[], np.array([]), pd.Series([], dtype=object)])
@pytest.mark.parametrize("loss", [None, TABLE, pd.DataFrame(TABLE).T, [[9, 0], [1, 4]]])
def test_a_day_with_no_rows(nothing, loss):
    flags = violations(nothing, nothing, loss)
    assert (flags.shape, flags.dtype) == ((0,), bool)
    assert np.isnan(violation_risk(nothing, nothing, loss))
    assert np.isnan(mean_loss(nothing, nothing, loss))
    assert np.isnan(switch_rate(nothing, nothing))


@pytest.mark.parametrize(
    ("loss", "among"),
    [
        (TABLE, {"action": "wait"}),
        (pd.DataFrame(TABLE).T, {"action": "wait"}),
        (pl.from_pandas(pd.DataFrame(TABLE).T.reset_index()), {"action": "wait"}),
        (TABLE | {"wait": {"ill": lambda X: X[:, 0], "well": 0}}, {"action": "wait"}),
        (None, {"action": "wait"}),
        (TABLE, "answered"),
    ],
)
def test_a_day_on_which_no_row_counts_or_has_a_label(loss, among):
    given = {"c": 5 if loss is not None else 1, "among": among, "X": np.ones((30, 1))}
    assert len(violations([None] * 30, ["treat"] * 30, loss, **given)) == 0
    with pytest.raises(ValueError, match="missing value in a row that counts"):
        violations([None] * 30, ["treat", "wait"] * 15, loss, **given)


def test_names_with_underscores_are_no_numbers():
    assert switch_rate(["2_10", "1_0", "7"], ["21_0", 10, 7]) == 2 / 3
    table = {"1_0": {"1_0": 0, "10": 3}, "10": {"1_0": 5, "10": 0}}
    assert mean_loss(["1_0", "10"], ["10", "10"], table) == 2.5
    with pytest.raises(ValueError, match="'1_5', which is not a number"):
        mean_loss(["ill"], ["wait"], TABLE | {"wait": {"ill": "1_5", "well": 0}})


@pytest.mark.parametrize("metric", [violations, violation_risk, mean_loss, switch_rate])
def test_series_in_different_orders_are_refused(metric):
    y = pd.Series([0, 1, 1], index=list("abc"))
    with pytest.raises(ValueError, match="y_pred has the index of y_"):
        metric(y, y[::-1])
    assert not np.any(metric(y, y[::-1].loc[y.index]))
    if metric is not switch_rate:
        with pytest.raises(ValueError, match="y_true has the index of X"):
            metric(y, y, X=y[::-1].to_frame())


def test_an_accent_may_be_stored_apart_from_its_letter():
    whole, apart = "refus\u00e9", "refuse\u0301"
    assert switch_rate([whole], [apart]) == 0
    assert mean_loss([whole], [whole], {apart: {apart: 2, "other": 0}}) == 2


@pytest.mark.parametrize("among", ["answered", {"action": "ill"}])
def test_a_day_on_which_every_row_abstains(among):
    flags = violations([None, None], ["defer"] * 2, ZeroOneLoss("defer"), among=among)
    assert flags.shape == (0,)
