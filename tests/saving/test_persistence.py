import json
import operator
import pickle
import pickletools
import subprocess
import sys
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
import skops.io
from numpy.testing import assert_array_equal
from sklearn.frozen import FrozenEstimator
from sklearn.linear_model import LogisticRegression

from sklearn_riskpost import (
    GroupwisePolicy,
    RiskControlledPolicy,
    ZeroOneLoss,
)
from sklearn_riskpost._saving import state as saved_state
from sklearn_riskpost.datasets import make_synthetic_task
from sklearn_riskpost.metrics import policy_report

from ..models import on_the_rows_of_fit, sign_rule, true_model
from ..saved.make import behaviour, build

ROOT = Path(__file__).parents[2]
SAVED = sorted((ROOT / "tests" / "saved").glob("v*/*.pickle"))
PRIVATE = ("riskpost._core", "riskpost._scoring", "riskpost._inputs", "riskpost._fitting")
IN_NEW_PROCESS = """
import json, pathlib, pickle, sys, joblib
folder = pathlib.Path(sys.argv[1])
loaded = [joblib.load(folder / "joblib"), pickle.loads((folder / "pickle").read_bytes())]
print(json.dumps([[p.predict(X).tolist() for p in policies] for policies, X in loaded]))
"""


def test_round_trip_into_a_new_process(task, make_policy, tmp_path):
    X = pd.DataFrame(task.X, columns=["a", "b"]).assign(taken=sign_rule(task.X))
    baselines = [
        None,
        2,
        {1: 1, 2: 2, 3: 1, 4: 4},
        sign_rule,
        operator.itemgetter("taken"),
    ]
    trained = LogisticRegression().fit(X, task.y)
    baselines += [
        trained,
        FrozenEstimator(trained),
        trained.predict,
        LogisticRegression(),
    ]
    policies = [make_policy(estimator=true_model(), baseline=each) for each in baselines]
    policies.append(make_policy(estimator=trained, ties="split", random_state=1))
    expected = [policy.fit(X, task.y).predict(X).tolist() for policy in policies]
    joblib.dump((policies, X), tmp_path / "joblib")
    (tmp_path / "pickle").write_bytes(pickle.dumps((policies, X)))
    command = [sys.executable, "-c", IN_NEW_PROCESS, tmp_path]
    output = subprocess.run(command, cwd=ROOT, capture_output=True, check=True).stdout
    assert json.loads(output) == [expected, expected]


def test_skops_needs_to_trust_only_the_public_types(task, make_policy):
    policy = make_policy(loss_matrix=ZeroOneLoss("defer"), c=1).fit(task.X, task.y)
    data = skops.io.dumps(policy)
    trusted = [
        "sklearn_riskpost._loss.ZeroOneLoss",
        "sklearn_riskpost._policy.RiskControlledPolicy",
    ]
    assert skops.io.get_untrusted_types(data=data) == trusted
    loaded = skops.io.loads(data, trusted=trusted)
    assert_array_equal(loaded.predict(task.X_new), policy.predict(task.X_new))


def test_skops_keeps_the_types_of_groups_and_labels(task, make_policy):
    X = task.X.round().clip(-1, 0)
    loss = {a: {y: float(a != y) for y in (1, 2, 3, 4)} for a in (1, 2, 3, 4, "defer")}
    policy = make_policy(
        loss_matrix=loss, c=1, epsilon=1, baseline={1: 1, 2: 2, 3: 3, 4: 4}
    )
    grouped = GroupwisePolicy(policy, [0, 1]).fit(X, task.y)
    data = skops.io.dumps(grouped)
    loaded = skops.io.loads(data, trusted=skops.io.get_untrusted_types(data=data))
    assert loaded.thresholds_ == grouped.thresholds_
    assert_array_equal(loaded.predict(X), grouped.predict(X))


@pytest.mark.parametrize(
    "path", SAVED, ids=lambda path: f"{path.parent.name}-{path.stem}"
)
def test_saved_files_give_their_recorded_actions(path):
    recorded = json.loads(path.with_suffix(".json").read_text())
    assert len(set(map(str, recorded))) > 1
    assert behaviour(path.stem, pickle.loads(path.read_bytes())) == recorded


@pytest.mark.parametrize("name", list(build()))
def test_todays_format_has_fixtures_and_names_no_private_class(name):
    saved = build()[name]
    path = ROOT / "tests" / "saved" / f"v{saved_state.FORMAT_VERSION}" / f"{name}.pickle"
    if name != "search_tools":
        assert vars(pickle.loads(path.read_bytes())).keys() == vars(saved).keys()
    texts = [str(argument) for _, argument, _ in pickletools.genops(pickle.dumps(saved))]
    assert not [text for text in texts if any(p in text for p in PRIVATE)]
    data = skops.io.dumps(saved)
    loaded = skops.io.loads(data, trusted=skops.io.get_untrusted_types(data=data))
    assert behaviour(name, loaded) == behaviour(name, saved)


@pytest.mark.parametrize("name", list(build()))
def test_a_newer_format_is_refused(name, monkeypatch):
    saved = build()[name]
    with monkeypatch.context() as patch:
        patch.setattr(saved_state, "FORMAT_VERSION", 99)
        data = pickle.dumps(saved)
    with pytest.raises(ValueError, match=r"format version 99.*Upgrade"):
        pickle.loads(data)


@pytest.mark.parametrize("as_frame", [False, True])
def test_skops_with_frames_and_boolean_keys(task, make_policy, as_frame):
    loss = {"no": {False: 0, True: 9}, "yes": {False: 3, True: 0}}
    table = pd.DataFrame(loss).T.rename_axis("action") if as_frame else loss
    policy = make_policy(
        estimator=LogisticRegression(),
        baseline={False: "no", True: "yes"},
        loss_matrix=table,
    )
    data = skops.io.dumps(policy.fit(task.X, task.y == 1))
    loaded = skops.io.loads(data, trusted=skops.io.get_untrusted_types(data=data))
    assert_array_equal(loaded.predict(task.X), policy.predict(task.X))
    assert loaded.baseline == policy.baseline
    if as_frame:
        pd.testing.assert_frame_equal(loaded.loss_matrix, table)
    else:
        assert loaded.loss_matrix == loss


@pytest.mark.parametrize(
    "folder", sorted({path.parent for path in SAVED}), ids=lambda p: p.name
)
def test_saved_skops_files_give_their_recorded_actions(folder):
    path = folder / "groupwise.skops"
    loaded = skops.io.load(path, trusted=skops.io.get_untrusted_types(file=path))
    recorded = json.loads(path.with_suffix(".json").read_text())
    assert behaviour("groupwise", loaded) == recorded


@pytest.mark.parametrize("name", ["curve", "curve_router", "report"])
def test_a_curve_or_report_holds_no_model(name):
    old = pickle.loads((ROOT / "tests" / "saved" / "v1" / f"{name}.pickle").read_bytes())
    for each in (old, build()[name]):
        assert b"Tiny" not in pickle.dumps(each)


@pytest.mark.parametrize(
    "name", ["policy_labelled", "router_three_routes", "groupwise", "random_mixing"]
)
@on_the_rows_of_fit
def test_the_first_releases_estimators_work_with_todays_tools(name):
    old, new = (
        pickle.loads((ROOT / "tests" / "saved" / "v1" / f"{name}.pickle").read_bytes()),
        build()[name],
    )
    assert (vars(old).keys(), old.get_params().keys()) == (
        vars(new).keys(),
        new.get_params().keys(),
    )
    X, y = make_synthetic_task(400, random_state=0)
    y = np.c_[y == 1, y == 3, y == 2] if "router" in name else y
    report = policy_report(old, X, y)
    assert report.guarantee in report.to_html()
    assert "router" in name or report.guarantee == policy_report(new, X, y).guarantee
    assert len(old.explain(X)) == 400
    assert_array_equal(pickle.loads(pickle.dumps(old)).predict(X), old.predict(X))


def test_the_first_releases_report_has_an_html_form():
    report = pickle.loads(
        (ROOT / "tests" / "saved" / "v1" / "report.pickle").read_bytes()
    )
    assert report.guarantee in report.to_html()
    assert report.guarantee in str(report)


def test_a_users_subclass_of_the_first_release_can_be_refitted(task):
    class Own(RiskControlledPolicy):
        def __init__(self, estimator):
            super().__init__(estimator)

    state = vars(Own(true_model())) | {"_format_version": 1, "epsilon": 0.5, "changes": 3}
    for name in ("among", "cv", "n_jobs"):
        del state[name]
    loaded = Own.__new__(Own)
    loaded.__setstate__(state)
    assert loaded.fit(task.X, task.y).feasible_
    assert not hasattr(loaded, "notes")
