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
        ([0, 1], [0], "same, positive length"),
        ([], [], "same, positive length"),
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
