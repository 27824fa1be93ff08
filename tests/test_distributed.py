import os
import uuid
from pathlib import Path

import dask
import dask.array as da
import dask.dataframe as dd
import joblib
import numpy as np
import pandas as pd
import pytest
from distributed import Client, LocalCluster
from numpy.testing import assert_array_equal
from sklearn import config_context, get_config
from sklearn.base import clone
from sklearn.linear_model import LogisticRegression
from sklearn.model_selection import GridSearchCV
from sklearn.tree import DecisionTreeClassifier

from sklearn_riskpost import (
    GroupwisePolicy,
    InfeasibleRiskWarning,
    RiskControlledPolicy,
    RiskControlledRouter,
    ZeroOneLoss,
)
from sklearn_riskpost.distributed import calibrate, predict

from .models import Function, sign_rule, true_model

FEATURES = ["a", "b"]


class Watched:
    """Leaves a file each time it is loaded, and can kill the first worker to run it."""

    def __init__(self, model, folder, kill=False):
        self.model, self.classes_, self.folder, self.kill = (
            model,
            model.classes_,
            folder,
            kill,
        )

    def __setstate__(self, state):
        vars(self).update(state)
        (self.folder / f"load-{os.getpid()}-{uuid.uuid4()}").touch()

    def predict_proba(self, X):
        if self.kill and X.iloc[0, 0] > 0:
            try:
                (self.folder / "killed").touch(exist_ok=False)
            except FileExistsError:
                pass
            else:
                os._exit(1)
        return self.model.predict_proba(np.asarray(X))


@pytest.fixture(scope="module")
def client():
    options = {"host": "127.0.0.1", "dashboard_address": None, "threads_per_worker": 1}
    # With no dashboard, the scheduler still serves health checks: keep them local too.
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(
            n_workers=2, processes=True, scheduler_kwargs=scheduler, **options
        ) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client


@pytest.fixture
def on_cluster(client):
    client.wait_for_workers(2)
    with client.as_current(), dask.config.set(scheduler="dask.distributed"):
        yield client


@pytest.fixture(scope="module")
def table(task):
    """Sorted by label, so that most partitions lack a class."""
    frame = pd.DataFrame(task.X, columns=FEATURES).assign(label=task.y)
    return frame.sort_values("label", ignore_index=True)


@pytest.fixture(scope="module")
def parquet(table, tmp_path_factory):
    folder = tmp_path_factory.mktemp("rows")
    edges = [0, 0, 1, *range(50, 601, 50), 600]  # two files are empty
    for i in range(len(edges) - 1):
        table[edges[i] : edges[i + 1]].to_parquet(folder / f"part.{i}.parquet")
    return dd.read_parquet(folder)


@pytest.fixture(scope="module")
def tree(task):
    """Its probabilities have the same bits in any batch, so results compare exactly."""
    X = pd.DataFrame(task.X_train, columns=FEATURES)
    return DecisionTreeClassifier(min_samples_leaf=10, random_state=0).fit(
        X, task.y_train
    )


@pytest.mark.filterwarnings("ignore:A block of tied scores")
@pytest.mark.parametrize(
    "params",
    [
        {},
        {"c": 4, "epsilon": 0.25},
        {"delta": 0.1, "ties": "split", "random_state": 3},
        {"loss_matrix": ZeroOneLoss("defer"), "c": 1},
    ],
)
def test_parquet_in_the_same_policy_out(
    on_cluster, parquet, table, tree, make_policy, params
):
    policy = make_policy(estimator=tree, **params)
    ours = calibrate(policy, parquet[FEATURES], parquet["label"])
    assert not hasattr(policy, "threshold_")
    policy.fit(table[FEATURES], table["label"])
    assert 0 < ours.threshold_ == policy.threshold_ < 1
    assert (ours.n_calibration_, ours.feature_names_in_.tolist()) == (600, FEATURES)
    actions = predict(ours, parquet[FEATURES]).compute()
    assert actions.tolist() == policy.predict(table[FEATURES]).tolist()


def loads_by_process(folder):
    return pd.Series([path.name.split("-")[1] for path in Path(folder).glob("load-*")])


def test_the_model_goes_to_each_worker_once(
    on_cluster, parquet, task, make_policy, tmp_path
):
    workers = [str(pid) for pid in on_cluster.run(os.getpid).values()]
    policy = make_policy(estimator=Watched(task.model, tmp_path))
    fitted = calibrate(policy, parquet[FEATURES], parquet["label"])
    assert loads_by_process(tmp_path).value_counts().reindex(workers).max() == 1
    lazy = predict(fitted, parquet[FEATURES])
    lazy.compute()
    assert loads_by_process(tmp_path).value_counts().reindex(workers).max() == 2


def test_a_worker_is_lost(on_cluster, parquet, table, task, clean, make_policy, tmp_path):
    policy = make_policy(estimator=Watched(task.model, tmp_path, kill=True))
    fitted = calibrate(policy, parquet[FEATURES], parquet["label"])
    assert fitted.threshold_ == pytest.approx(clean.threshold_, rel=1e-12)
    (tmp_path / "killed").unlink()
    actions = predict(fitted, parquet[FEATURES]).compute()
    assert (tmp_path / "killed").exists()
    assert_array_equal(actions, clean.predict(table[FEATURES].to_numpy()))


def test_a_search_under_joblibs_dask_backend(on_cluster, task, make_policy):
    search = GridSearchCV(make_policy(), {"epsilon": [0.1, 0.2], "c": [7, 8]}, n_jobs=2)
    expected = clone(search).set_params(n_jobs=1).fit(task.X, task.y).cv_results_
    before = len(on_cluster.get_task_stream())
    with joblib.parallel_backend("dask", client=on_cluster):
        results = search.fit(task.X, task.y).cv_results_
    assert len(on_cluster.get_task_stream()) > before
    assert_array_equal(results["mean_test_score"], expected["mean_test_score"])


def test_progress_on_a_cluster(on_cluster, task, make_policy, capsys):
    calibrate(
        make_policy(), da.from_array(task.X, 100), da.from_array(task.y), progress=True
    )
    assert "100% Completed" in capsys.readouterr().out


def test_arrays_groups_and_laziness_without_a_cluster(
    task, make_policy, recording, capsys
):
    model = recording().fit(task.X_train, task.y_train)
    grouped = GroupwisePolicy(make_policy(estimator=model), sign_rule)
    X = da.from_array(task.X, ((250, 0, 350), 1))
    fitted = calibrate(grouped, X, da.from_array(task.y, 77), progress=True)
    assert "100% Completed" in capsys.readouterr().out
    assert fitted.thresholds_ == pytest.approx(grouped.fit(task.X, task.y).thresholds_)
    recording.asked_about.clear()
    lazy = predict(fitted, X)
    assert not recording.asked_about
    fitted.set_params(policy__epsilon=0.9).fit(task.X, task.y)
    assert_array_equal(lazy.compute(), grouped.predict(task.X))


def test_a_router(logs):
    X, losses = logs
    models = {route: LogisticRegression().fit(X, losses[route]) for route in losses}
    router = RiskControlledRouter(models, epsilon=0.2)
    X_dask = da.from_array(X, (1000, 2))
    fitted = calibrate(router, X_dask, dd.from_pandas(losses, npartitions=4))
    assert_array_equal(
        predict(fitted, X_dask).compute(), router.fit(X, losses).predict(X)
    )


def test_bad_input(task, table, make_policy):
    X, y = da.from_array(task.X, (100, 2)), da.from_array(task.y, 100)
    with pytest.raises(ValueError, match="estimator is unfitted"):
        calibrate(make_policy(estimator=LogisticRegression()), X, y)
    with pytest.raises(TypeError, match="y must be a Dask collection"):
        calibrate(make_policy(), X, task.y)
    with pytest.raises(ValueError, match="6 partitions and y has 2"):
        calibrate(make_policy(), X, dd.from_pandas(table, npartitions=2)["label"])
    with pytest.raises(ValueError, match="inconsistent numbers"):
        calibrate(make_policy(), X, y[:-1])
    with pytest.raises(ValueError, match="no rows"):
        calibrate(make_policy(), X[:0], y[:0])
    with pytest.warns(InfeasibleRiskWarning):
        calibrate(make_policy(c=4, epsilon=0.01), X, y)


def test_text_actions_go_to_parquet(parquet, table, tree, make_policy, tmp_path):
    names = dict(enumerate("wxyz", 1))
    policy = make_policy(
        estimator=tree, baseline=names, actions=list("wxyz"), ties="split"
    )
    expected = policy.fit(table[FEATURES], table["label"]).predict(table[FEATURES])
    predict(policy, parquet[FEATURES]).to_frame().to_parquet(tmp_path)
    assert dd.read_parquet(tmp_path)["action"].compute().tolist() == expected.tolist()
    with pytest.raises(TypeError, match=r"use sklearn_riskpost\.distributed"):
        policy.predict(parquet[FEATURES])


def test_labels_in_a_column_survive_a_shuffle(table, tree, make_policy):
    policy = make_policy(estimator=tree, ties="split")
    shuffled = dd.from_pandas(table, npartitions=5).shuffle("a")
    expected = policy.fit(table[FEATURES], table["label"]).threshold_
    assert calibrate(policy, shuffled, "label").threshold_ == expected
    with pytest.raises(ValueError, match=r"lacks \['truth'\]"):
        calibrate(policy, shuffled, "truth")


def test_x_and_y_in_different_orders(table, tree, make_policy):
    policy = make_policy(estimator=tree, ties="split")
    rows = dd.from_pandas(table, npartitions=3)
    doubled = dd.from_pandas(table.set_axis(table.index * 2), npartitions=3)
    for reorder in (lambda part: part[::-1], lambda part: part.set_axis(part.index * 2)):
        with pytest.raises(ValueError, match=r"different indexes.*its name as y"):
            calibrate(policy, doubled[FEATURES], doubled["label"].map_partitions(reorder))
    renumbered = calibrate(policy, rows[FEATURES], rows["label"].reset_index(drop=True))
    assert renumbered.threshold_ == calibrate(policy, rows, "label").threshold_


def by_note(X):
    """Tells every kind of value apart, as a fitted encoder does."""
    return [{"True": 1, "'x'": 1, "None": 2, "nan": 3}.get(repr(v), 4) for v in X["note"]]


@pytest.mark.parametrize("dtype", [object, None])
@pytest.mark.parametrize("missing", [None, np.nan])
def test_text_columns_reach_the_rule_as_in_memory(table, make_policy, missing, dtype):
    X = table[FEATURES].assign(note=pd.Series(["x", missing, "y"] * 200, dtype=dtype))
    policy = make_policy(estimator=true_model_on_frames(), baseline=by_note)
    policy.fit(X, table["label"])
    rows = dd.from_pandas(X.assign(label=table["label"]), npartitions=3)
    assert calibrate(policy, rows, "label").threshold_ == pytest.approx(policy.threshold_)
    for lazy in (rows[list(X)], dd.from_map(lambda i: X[i : i + 300], [0, 300])):
        assert_array_equal(predict(policy, lazy).compute(), policy.predict(X))


def true_model_on_frames():
    return Function([1, 2, 3, 4], lambda X: true_model().predict_proba(X[FEATURES]))


def test_objects_that_dask_made_strings_of(table, make_policy):
    X = table[FEATURES].assign(note=pd.Series([True, False] * 300, dtype=object))
    policy = make_policy(estimator=true_model_on_frames(), baseline=by_note)
    policy.fit(X, table["label"])
    with pytest.raises(ValueError, match=r"'note' into strings.*convert-string"):
        calibrate(policy, dd.from_pandas(X.assign(label=1), npartitions=2), "label")
    with pytest.raises(ValueError, match="'note' into strings"):
        predict(policy, dd.from_map(lambda i: X[i : i + 300], [0, 300]))
    with dask.config.set({"dataframe.convert-string": False}):
        lazy = predict(policy, dd.from_pandas(X, npartitions=2))
        assert_array_equal(lazy.compute(), policy.predict(X))


@pytest.mark.filterwarnings("ignore:The baseline gave 2 on every")
def test_the_configuration_reaches_the_tasks(on_cluster, task, make_policy):
    def rule(X):
        return np.full(len(X), 1 + get_config()["assume_finite"])

    X, y = da.from_array(task.X, (200, 2)), da.from_array(task.y, 200)
    with config_context(assume_finite=True):
        fitted = calibrate(make_policy(baseline=rule), X, y)
        lazy = predict(fitted, X)
    expected = make_policy(baseline=2).fit(task.X, task.y).predict(task.X)
    assert_array_equal(lazy.compute(), expected)


def test_a_subclass_and_labels_with_other_row_numbers(table, tree, make_policy):
    class Selecting(RiskControlledPolicy):
        def fit(self, X, y):
            return super().fit(X[FEATURES], y)

    policy = Selecting(**make_policy(estimator=tree, ties="split").get_params(deep=False))
    X, y = table[FEATURES].set_axis(table.index + 100), table["label"]
    fitted = calibrate(policy, dd.from_pandas(X, 2), dd.from_pandas(y, 2))
    assert fitted.threshold_ == policy.fit(X, y).threshold_


def cells_and_types(X):
    """Describe all that a model could tell apart, row by row."""
    types = [(str(t), list(getattr(t, "categories", ()))) for t in X.dtypes]
    return [repr((row, types)) for row in X.astype(object).to_numpy().tolist()]


def assert_acts_as_on(expected, lazy, fitted_on=None):
    """Check that the model is shown the rows of a pandas frame, and no others."""
    seen = set()
    model = Function(
        [0, 1], lambda X: seen.update(cells_and_types(X)) or [[1, 0]] * len(X)
    )
    policy = RiskControlledPolicy(model, None, ZeroOneLoss(-1), epsilon=1)
    with dask.config.set(scheduler="synchronous"):
        if fitted_on is None:
            policy = calibrate(policy, lazy.assign(label=0), "label")
            assert seen == set(cells_and_types(expected))
        else:
            policy.fit(fitted_on, [0] * len(fitted_on))
        seen.clear()
        predict(policy, lazy).compute()
    assert seen == set(cells_and_types(expected))
    return policy


NOTES = pd.DataFrame(
    {
        "x": range(6),
        "note": ["z", None, "y", "b", None, "a"],
        "typed": pd.array(["z", None, "y", "b", None, "a"], dtype="string"),
        "flag": [True, None, False] * 2,
    }
)


@pytest.mark.parametrize(
    "fitted_on", [None, NOTES.astype(object), NOTES.convert_dtypes()]
)
@pytest.mark.parametrize(
    ("form", "options"),
    [
        ("parquet", {}),
        ("parquet", {"dtype_backend": "numpy_nullable"}),
        ("csv", {}),
        ("csv", {"dtype": {"typed": "string"}}),
    ],
)
def test_files_are_read_as_by_pandas(tmp_path, form, options, fitted_on):
    path = tmp_path / f"notes.{form}"
    getattr(NOTES, f"to_{form}")(path, index=False)
    frames = [getattr(library, f"read_{form}")(path, **options) for library in (pd, dd)]
    assert_acts_as_on(*frames, fitted_on)


def test_parquet_files_are_not_looked_for_again(tmp_path, monkeypatch):
    NOTES.to_parquet(tmp_path / "notes.parquet", index=False)
    monkeypatch.chdir(tmp_path)
    frames = [library.read_parquet("notes.parquet") for library in (pd, dd)]
    monkeypatch.chdir(tmp_path.parent)
    assert_acts_as_on(*frames)


@pytest.mark.parametrize(
    "change",
    [
        lambda X: X[X["x"] > 0].rename(columns={"note": "other"}),
        lambda X: X.astype({"note": "string"}),
        lambda X: X.persist() if hasattr(X, "persist") else X,
    ],
    ids=["renamed", "cast", "persisted"],
)
def test_text_is_as_in_pandas_after_further_steps(tmp_path, change):
    NOTES[["x", "note"]].to_csv(path := tmp_path / "notes.csv", index=False)
    assert_acts_as_on(change(pd.read_csv(path)), change(dd.read_csv(path)))


@pytest.mark.parametrize("form", ["parquet", "csv"])
def test_partitions_share_the_categories_of_the_whole(tmp_path, form):
    notes = NOTES[["x", "note"]]
    for i, part in enumerate((notes[:3], notes[3:])):
        write = getattr(part.astype({"note": "category"}), f"to_{form}")
        write(tmp_path / f"{i}.{form}", index=False)
    if form == "csv":
        expected = notes.astype({"note": "category"})
        lazy = dd.read_csv(tmp_path / "*.csv", dtype={"note": "category"})
    else:
        expected, lazy = pd.read_parquet(tmp_path), dd.read_parquet(tmp_path)
    policy = assert_acts_as_on(expected, lazy)
    assert policy.predict([[0, "a"]]).tolist() == [0]
    with pytest.raises(ValueError, match="'new' is not among its categories"):
        policy.predict([[0, "new"]])
