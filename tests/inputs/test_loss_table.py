import io
import itertools

import numpy as np
import pandas as pd
import polars as pl
import pytest
from numpy.testing import assert_array_equal

from sklearn_riskpost import PrecomputedClassifier, RiskControlledPolicy
from sklearn_riskpost.datasets import load_clinical_loss

LOSS = load_clinical_loss()
FRAME = pd.DataFrame(LOSS, index=[1, 2, 3, 4], columns=[1, 2, 3, 4])
READERS = {
    "pandas-index": lambda text: pd.read_csv(io.StringIO(text), index_col=0),
    "pandas": lambda text: pd.read_csv(io.StringIO(text)),
    "polars": lambda text: pl.read_csv(io.StringIO(text)),
}
each_reader = pytest.mark.parametrize("read", READERS.values(), ids=READERS)


def binary_policy(classes, loss, baseline=None, **params):
    """Fit a policy on fixed rows; return its threshold and its typed actions."""
    rng = np.random.default_rng(0)
    X = rng.dirichlet([1, 1], 200)
    y = [classes[int(v)] for v in rng.random(200) < X[:, 1]]
    policy = RiskControlledPolicy(
        PrecomputedClassifier(classes), baseline, loss, c=4, **params
    )
    actions = policy.fit(X, y).predict(X).tolist()
    return policy.threshold_, [(type(action), action) for action in actions]


@pytest.mark.parametrize(
    "table",
    [
        LOSS.tolist(),
        LOSS.astype(np.int8),
        FRAME,
        FRAME.loc[[3, 1, 4, 2], [2, 4, 1, 3]],
        FRAME.iloc[::-1, ::-1].to_dict(orient="index"),
        dict(FRAME.iterrows()),
        FRAME.rename_axis("decision").reset_index(),
        FRAME.rename_axis("decision").reset_index().iloc[[2, 0, 3, 1]],
        FRAME.assign(action=[1, 2, 3, 4]).iloc[[3, 1, 0, 2]].reset_index(drop=True),
        FRAME.assign(choice=[1, 2, 3, 4]).iloc[[3, 1, 0, 2]].reset_index(drop=True),
        READERS["pandas"](FRAME.iloc[::-1].rename_axis("action").reset_index().to_csv()),
        READERS["polars"](FRAME.iloc[::-1].rename_axis("choice").reset_index().to_csv()),
        READERS["pandas"](FRAME.iloc[::-1].to_csv()),
        FRAME.astype(str),
        pl.DataFrame(
            {"action": [1, 2, 3, 4]} | {str(k): FRAME[k].tolist() for k in FRAME}
        ),
    ],
)
def test_every_form_is_the_same(task, clean, make_policy, table):
    policy = make_policy(loss_matrix=table).fit(task.X, task.y)
    assert policy.threshold_ == clean.threshold_
    assert_array_equal(policy.predict(task.X_new), clean.predict(task.X_new), strict=True)


def test_row_order_does_not_break_ties():
    rows = [("go", [0, 9]), ("a", [1, 1]), ("b", [1, 1]), ("c", [2, 0])]
    results = [
        binary_policy([0, 1], {name: dict(enumerate(row)) for name, row in order}, "go")
        for order in itertools.permutations(rows)
    ]
    assert all(result == results[0] for result in results)


@each_reader
@pytest.mark.parametrize(
    ("classes", "first", "second"),
    [
        ([0, 1], "0", "1"),
        ([0, 1], " 0.0", "1.0 "),
        ([-1, 1], "-1", "+1"),
        ([False, True], "False", "TRUE"),
        (["cat", "dog"], " Cat", "DOG "),
        (["0", "1"], "0", "1"),
    ],
)
def test_a_table_from_csv(read, classes, first, second):
    text = f"action,{second},{first}\n defer ,1,1\n{first},9,0\n{second},0,5\n"
    expected = binary_policy(
        classes, [[0, 9], [5, 0], [1, 1]], actions=[*classes, "defer"]
    )
    assert (str, "defer") in expected[1]
    assert binary_policy(classes, read(text)) == expected


@each_reader
@pytest.mark.parametrize(
    "baseline",
    [{0: "wait", 1: "treat"}, lambda X: np.where(X[:, 1] > 0.5, "treat", "wait")],
)
def test_actions_keep_the_baselines_spelling(read, baseline):
    table = read("action,0,1\nWait ,0,9\nTREAT,5,0\ntest,1,1\n")
    actions = ["wait", "treat", "test"]
    expected = binary_policy([0, 1], [[0, 9], [5, 0], [1, 1]], baseline, actions=actions)
    assert binary_policy([0, 1], table, baseline) == expected


@each_reader
@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("action,cat,dog\ncat,0,\ndog,5,0", "'cat' for label 'dog' is empty"),
        ('action,cat,dog\ncat,0,"0,5"\ndog,5,0', "'0,5', which is not a number"),
        ("action,cat,dog,cat\ncat,0,9,1\ndog,5,0,1", "label 'cat' twice"),
        ("action,cat,dog, CAT\ncat,0,9,1\ndog,5,0,1", "label 'cat' twice"),
        ("action,cat,dog\ncat,0,9\ndog,5,0\ncat,1,1", "'cat' twice"),
        ("action,cat,dog\ncat,0,9\ndog,5,0\n,1,1", "missing name"),
        ("action,cat,wolf\ncat,0,9\ndog,5,0", r"'wolf'\].*classes are \['cat', 'dog'\]"),
        ("label,pet,flee\ncat,0,9\ndog,5,0", "transposed"),
        ("label,cat,dog,defer\ncat,0,5,1\ndog,9,0,1", "transposed"),
        ("action,cat,dog", "no actions"),
        ("action,cat,dog\ncat,0,9\ndog,5,0\nwait,,", "'wait' for label 'cat' is empty"),
        ("action,cat,dog\ncat,0,9\ndog,5,0\nTotal,5,9", "Drop the totals"),
        ("action,cat,dog,total\ncat,0,9,9\ndog,5,0,5", "Drop the totals"),
    ],
)
def test_a_faulty_csv(read, text, message):
    with pytest.raises(ValueError, match=message):
        binary_policy(["cat", "dog"], read(text))


@each_reader
def test_a_spreadsheets_blank_rows_and_columns(read):
    table = read("action,a,b,\na,0,9,\n,,,\nb,5,0,\ndefer,1,1,\n , , , \n")
    expected = binary_policy(
        ["a", "b"], [[0, 9], [5, 0], [1, 1]], actions=["a", "b", "defer"]
    )
    assert binary_policy(["a", "b"], table) == expected


@each_reader
def test_a_file_read_with_the_wrong_separator(read):
    with pytest.raises(ValueError, match="its separator"):
        binary_policy(["a", "b"], read("action;a;b\na;0;9\nb;5;0"))


def test_a_mild_unseen_label_is_confirmed_by_naming_the_actions():
    table = {"a": {"a": 0, "b": 9, "mild": 1}, "b": {"a": 5, "b": 0, "mild": 1}}
    expected = binary_policy(["a", "b"], [[0, 9], [5, 0]], epsilon=0.5)
    assert binary_policy(["a", "b"], table, actions=["a", "b"], epsilon=0.5) == expected


def test_an_unseen_label_can_make_an_action_unsafe(task, make_policy):
    table = FRAME.copy()
    table[5] = 10
    assert make_policy(loss_matrix=table).fit(task.X, task.y).guarantee_ == "approximate"


@pytest.mark.parametrize(
    ("classes", "table", "params", "message"),
    [
        (["a", "A"], {"a": {" a": 0, "A": 1}}, {}, r"could be any of \['a', 'A'\]"),
        ([0, 1], {0: {0: 0}, 1: {0: 1, 1: 0}}, {}, "is empty"),
        ([0, 1], {0: [0, 1]}, {}, "must be {action: {label: loss}}"),
        ([0, 1], [[0, 5, 1], [9, 0, 1]], {}, "transposed"),
        ([0, 1], [[0, np.nan], [9, 0]], {}, "is empty"),
        ([0, 1], [0, 1], {}, "must be a table"),
        ([0, 1], [[0, 9], [5]], {}, "must be a table"),
        ([0, 1], [[0, 9], [5, 0]], {"actions": [0]}, "2 rows, but there are 1 actions"),
        ([0, 1], [[0, 9], [5, 0]], {"actions": [0, 0]}, "0 twice"),
        ([0, 1], [[0, 9], [5, 0]], {"actions": {"a", "b"}}, "a list, in order"),
        ([0, 1], {0: {0: 0, 1: 9}}, {"actions": [7]}, r"but actions is \[7\]"),
        ([0, 1], None, {"actions": [0, 1]}, "ZeroOneLoss"),
        ([1, 2], [[0, 9], [5, 0], [1, 1]], {}, "Pass actions="),
        ([1, 2], pd.DataFrame([[0, 9], [5, 0]], columns=[1, 2]), {}, "Pass actions="),
        (
            ["a", "b"],
            pd.DataFrame({"q": [1], "a": [0], "b": [9]}),
            {},
            "call it 'action'",
        ),
    ],
)
def test_a_faulty_table(classes, table, params, message):
    with pytest.raises(ValueError, match=message):
        binary_policy(classes, table, **params)


def test_numbered_classes_number_the_actions():
    table = [[0, 9], [5, 0], [1, 1]]
    expected = binary_policy([0, 1], table, actions=[0, 1, 2])
    assert (
        binary_policy([0, 1], table)
        == binary_policy([0, 1], pd.DataFrame(table))
        == expected
    )


def test_infinite_and_negative_losses(task, clean, make_policy):
    loss = np.where(LOSS >= 7, np.inf, LOSS - 20)
    loss[0, 0] = -np.inf
    policy = make_policy(loss_matrix=loss, c=0).fit(task.X, task.y)
    assert_array_equal(policy.predict(task.X_new), clean.predict(task.X_new))


def test_a_float32_loss_reaches_its_cutoff(task, clean, make_policy):
    policy = make_policy(loss_matrix=(LOSS / 10).astype(np.float32), c=0.7)
    assert policy.fit(task.X, task.y).threshold_ == clean.threshold_


def test_an_unseen_label_from_csv(task, make_policy):
    table, y = FRAME.copy(), np.where(np.arange(600) < 30, 5, task.y)
    table[5] = [9, 9, 9, 1]
    from_csv = make_policy(loss_matrix=READERS["pandas"](table.to_csv())).fit(task.X, y)
    assert from_csv.threshold_ == make_policy(loss_matrix=table).fit(task.X, y).threshold_


SQUARE, TALL = "\n0,0,9\n1,5,0", "\n0,0,9\n1,5,0\nask,1,1"


@each_reader
@pytest.mark.parametrize(
    "corner",
    [
        "true",
        "Actual",
        "label",
        "y_true",
        "True class",
        "actual\\predicted",
        "label/action",
    ],
)
def test_a_corner_that_puts_the_truth_on_the_rows(read, corner):
    with pytest.raises(ValueError, match="so transpose it"):
        binary_policy([0, 1], read(f"{corner},0,1{SQUARE}"), actions=[0, 1])


@pytest.mark.parametrize(
    "names", [("true", "predicted"), ("truth", None), (None, "action"), ("class", "Pred")]
)
def test_axis_names_that_put_the_truth_on_the_rows(names):
    table = pd.DataFrame([[0, 5], [9, 0]]).rename_axis(index=names[0], columns=names[1])
    with pytest.raises(ValueError, match="so transpose it"):
        binary_policy([0, 1], table, epsilon=0.4)
    expected = binary_policy([0, 1], [[0, 9], [5, 0]], epsilon=0.4)
    assert binary_policy([0, 1], table.T, epsilon=0.4) == expected


@each_reader
@pytest.mark.parametrize(
    ("corner", "rows"),
    [
        ("predicted label", SQUARE),
        ("Predicted / Actual", SQUARE),
        ("actual decision", SQUARE),
        ("true cost", SQUARE),
        ("class", SQUARE),
        ("label", TALL),
        ("label/action", TALL),
        ("actual", "\n0,0,5\n1,5,0"),  # the same either way round
    ],
)
def test_a_sound_corner(read, corner, rows):
    expected = binary_policy([0, 1], read(f"action,0,1{rows}"), epsilon=0.4)
    assert binary_policy([0, 1], read(f"{corner},0,1{rows}"), epsilon=0.4) == expected


@each_reader
@pytest.mark.parametrize(
    "text",
    [
        "action,0,1,Notes\n0,0,9,\n1,5,0,2024\nask,1,1,see memo",
        "action,0,1,Notes\n0,0,9,\n1,5,0,\nask,1,1,",
        "action,0,why,1\n0,0,,9\n1,5,see memo 3,0\nask,1, ,1",
        "option,0,1,why\n0,0,9,cheap\n1,5,0,dear\nask,1,1,slow",
        "option,0,1,\n0,0,9,\n1,5,0,dear\nask,1,1,",
    ],
)
def test_a_column_of_remarks(read, text):
    expected = binary_policy([0, 1], [[0, 9], [5, 0], [1, 1]], actions=[0, 1, "ask"])
    assert binary_policy([0, 1], read(text)) == expected


@each_reader
@pytest.mark.parametrize(
    "cells",
    [
        ("9", "nine", "9"),
        ('"9,5"', '"9,5"', '"0,5"'),
        ("$9", "$9", "$1"),
        ("9 EUR", "9 EUR", "1 EUR"),
        ("inf", "inf", "n.a."),
    ],
)
def test_mistyped_losses_of_an_unseen_label_are_no_remarks(read, cells):
    text = "action,a,b,rare\na,0,9,{}\nb,5,0,{}\nask,1,1,{}".format(*cells)
    with pytest.raises(ValueError, match=r"for label 'rare' is .* not a number"):
        binary_policy(["a", "b"], read(text))


@each_reader
@pytest.mark.parametrize(
    ("text", "message"),
    [
        (f"Losses,,\naction,0,1{TALL}", "a title"),
        (f"Losses,draft,\n,,\naction,0,1{TALL}", "a title"),
        ("Losses\naction;0;1\n0;0;9\n1;5;0", "a title"),
        (f"sep=,,\naction,0,1{TALL}", "'sep=' line"),
        ("sep=;\naction;0;1\n0;0;9\n1;5;0", "'sep=' line"),
    ],
)
def test_a_line_above_the_header(read, text, message):
    with pytest.raises(ValueError, match=f"{message}.*skiprows"):
        binary_policy([0, 1], read(text))


def test_a_title_that_pandas_takes_for_the_only_column():
    with pytest.raises(ValueError, match="a title"):
        binary_policy([0, 1], READERS["pandas"](f"Losses\naction,0,1{TALL}"))


@each_reader
def test_a_label_called_note_keeps_its_losses(read):
    text = "action,a,b,note\na,0,9,9\nb,5,0,9\nask,1,1,9"
    policy = RiskControlledPolicy(
        PrecomputedClassifier(["a", "b"]), None, read(text), c=4
    )
    assert not policy.set_params(epsilon=1).fit([[1, 0]], ["a"]).exact_safe_


def test_a_column_that_may_name_the_actions_is_no_remark():
    table = READERS["pandas-index"]("id,step,0,1\n1,wait,0,9\n0,treat,5,0")
    with pytest.raises(ValueError, match="'wait', which is not a number"):
        binary_policy([0, 1], table)
