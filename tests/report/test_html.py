import pickle
import re
import sys
from html.parser import HTMLParser
from operator import itemgetter

import numpy as np
import pytest
from sklearn.tree import DecisionTreeClassifier

from sklearn_riskpost import (
    GroupwisePolicy,
    JointPolicy,
    PrecomputedClassifier,
    RiskControlledPolicy,
    ZeroOneLoss,
)
from sklearn_riskpost.metrics import _report, policy_report

from ..metrics.binary import LOSSES, binary_policy, draw, rule

ODD = '<script src="x">é男$^$'


class Page(HTMLParser):
    def __init__(self, html):
        super().__init__()
        self.tags, self.sources, self.texts = set(), [], []
        self.feed(html)

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.sources += [value for key, value in attributes if key in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data)


@pytest.fixture(scope="module")
def report():
    rng = np.random.default_rng(0)
    p = rng.random(2000)
    X, y = (
        np.c_[1 - p, p, 10 * rng.random(2000)],
        np.where(rng.random(2000) < p, ODD, "ok"),
    )
    losses = {
        "wait": {"ok": 0, ODD: itemgetter((slice(None), 2))},
        f"<b>{ODD}": {"ok": 1.5, ODD: 0},
    }
    model = PrecomputedClassifier(["ok", ODD], [0, 1])
    policy = RiskControlledPolicy(
        model, "wait", losses, c=2, delta=0.1, among={"label": ODD}
    )
    grouped = GroupwisePolicy(policy, lambda X: np.where(X[:, 2] > 5, ODD, "_low"))
    return policy_report(grouped.fit(X[:1200], y[:1200]), X[1200:], y[1200:])


def test_it_is_self_contained_and_labels_stay_text(report, tmp_path):
    html = report.to_html(tmp_path / "report.html")
    assert (tmp_path / "report.html").read_text("utf-8") == html == report.to_html()
    page = Page(html)
    assert not page.tags & {"script", "link", "iframe", "a", "b"}
    assert [source[:22] for source in page.sources] == ["data:image/png;base64,"]
    assert "url(" not in html
    assert {ODD, f"<b>{ODD}", f"group {ODD!r}", "group '_low'"} <= set(page.texts)


def test_it_has_the_promise_the_losses_and_the_figures(report):
    texts = Page(report.to_html()).texts
    expected = [
        report.guarantee,
        "What it rests on",
        "depends on the row",
        "1.5",
        "1,200",
        "800",
    ]
    expected += [
        f"{100 * row['risk']:#.3g} %"
        for row in (report.rows["baseline"], *report.parts.values())
    ]
    expected += [str(count["post-processed"]) for count in report.totals.values()]
    assert not set(expected) - set(texts)
    assert all(
        any(text.startswith(f"{name}: ") for text in texts)
        for name in ("fallback", "random mixing")
    )


def test_without_matplotlib_it_has_no_plots(report, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    page = Page(report.to_html())
    assert "img" not in page.tags
    assert report.guarantee in page.texts


def test_the_users_words_stand_in_the_result(report):
    html = report.to_html(title="<Loans>", rows="loans", violation="went bad")
    texts = Page(html).texts
    assert texts.count("<Loans>") == 2
    assert re.search(
        r"Under the rule, \d+ of the \d+ loans labelled .* went bad \(", html
    )
    assert html.index("Under the rule") < html.index("confidence")
    assert not re.search("{rows}|{violation}", html)


@pytest.mark.parametrize(
    ("params", "bold", "words"),
    [
        ({}, ["10", "6"], "had a loss of 5 or more"),
        ({"among": {"label": "well"}}, ["6"], "labelled 'well' got 'treat'"),
        ({"among": {"action": "discharge"}}, ["10"], "of those had the label 'sick'"),
        ({"c": None, "epsilon": 2.2}, [], "the mean loss"),
    ],
)
def test_only_cells_that_can_count_are_bold(params, bold, words, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    policy = binary_policy(**{"c": 5} | params).fit(*draw(2000, 0))
    result, losses = policy_report(policy, *draw(500, 1)).to_html().split("The losses")
    assert re.findall('"strong">(.*?)<', losses) == bold
    assert words in result


def test_curves_are_traced_only_for_the_html_and_are_saved_small(monkeypatch):
    traced, trace = [], _report.trace
    monkeypatch.setattr(_report, "trace", lambda part: traced.append(1) or trace(part))
    report = policy_report(binary_policy().fit(*draw(2000, 0)), *draw(50_000, 1))
    assert "Under the rule" in str(report) + report._repr_html_()
    assert not traced
    saved = pickle.dumps(report)
    assert len(saved) < 60_000
    assert pickle.loads(saved).to_html() == report.to_html()
    assert len(traced) == 1


def follow_the_table(report, baseline, proba, groups):
    """Act as someone would who has only the printed table."""
    html = report._repr_html_().split("overrides the rule")[1].split("</table>")[0]
    header, *rows = (re.findall("<t[hd]>(.*?)</", row) for row in html.split("<tr>")[1:])
    at_least = next(name for name in header if name.endswith("at least"))
    chance, actions = proba[at_least.split("'")[1]], baseline.astype(object)
    for row in (dict(zip(header, cells, strict=True)) for cells in rows):
        applies = (baseline == row["Where the rule says"]) & (
            chance >= float(row[at_least])
        )
        if row.get("and below", "-") != "-":
            applies &= chance < float(row["and below"])
        if "Group" in row:
            applies &= groups.astype(str) == row["Group"]
        actions[applies] = row["the action is"]
    return actions


BY_CLASS = {"well": "discharge", "sick": "treat"}
UNSAFE = LOSSES | {"test": {"well": 5, "sick": 2}}
UNLIKE_POLICIES = {
    "all": binary_policy(delta=0.1),
    "labels": binary_policy(among={"label": "sick"}, c=2.5),
    "other label": binary_policy(among={"label": "well"}, c=5, epsilon=0.03),
    "actions": binary_policy(among={"action": "discharge"}),
    "unsafe": binary_policy(loss_matrix=UNSAFE, c=5, epsilon=0.25),
    "fallback by class": binary_policy(
        loss_matrix=UNSAFE, c=5, epsilon=0.25, fallback=BY_CLASS
    ),
    "rule by class": binary_policy(c=5, baseline=BY_CLASS),
    "defer": binary_policy(baseline=None, loss_matrix=ZeroOneLoss("defer"), c=1),
    "mean loss": binary_policy(c=None, epsilon=1.7),
    "cap": binary_policy(max_share={"discharge": 0.4}),
    "least loss": binary_policy(c=None, epsilon=None, max_share={"test": 0.05}),
    "groups": GroupwisePolicy(binary_policy(), lambda X: X[:, 2] > 0.4),
    "joint": JointPolicy(
        binary_policy(), [{}, {"c": 5, "among": {"label": "well"}, "epsilon": 0.05}]
    ),
}


@pytest.mark.filterwarnings("ignore:A block of tied scores")
@pytest.mark.parametrize("is_tied", [False, True])
@pytest.mark.parametrize("name", UNLIKE_POLICIES)
def test_the_table_gives_the_policys_own_actions(name, is_tied):
    """The calibration rows are tried too, since some lie exactly on the threshold."""
    X, y = draw(6000, 0)
    X[:2, 1] = 0, 1
    X[:, 1] = np.round(X[:, 1] * 70) / 70 if is_tied else X[:, 1]
    X[:, 0] = 1 - X[:, 1]
    policy = UNLIKE_POLICIES[name].fit(X[:3000], y[:3000])
    report, decision = policy_report(policy, X[3000:], y[3000:]), policy.decide(X)
    proba = {"well": X[:, 0], "sick": X[:, 1]}
    actions = follow_the_table(report, decision.baseline_action, proba, X[:, 2] > 0.4)
    assert decision.switched.any()
    assert actions.tolist() == decision.action.tolist()


def test_after_cv_the_table_is_on_the_median_of_the_folds(monkeypatch):
    trees, fit = [], DecisionTreeClassifier.fit
    monkeypatch.setattr(
        DecisionTreeClassifier, "fit", lambda *args: trees.append(args) or fit(*args)
    )
    model = DecisionTreeClassifier(min_samples_leaf=50, random_state=0)
    policy = binary_policy(estimator=model, cv=3).fit(*draw(3000, 0))
    X, y = draw(2000, 1)
    report = policy_report(policy, X, y)
    folds = [tree.predict_proba(X)[:, 0] for tree, _, seen in trees if len(seen) == 2000]
    actions = follow_the_table(report, rule(X), {"sick": np.median(folds, axis=0)}, None)
    assert actions.tolist() == policy.predict(X).tolist()
    assert "median probability of the folds' models" in str(report)


@pytest.mark.parametrize(
    ("params", "reason"),
    [
        ({"ties": "split"}, "a draw splits tied scores"),
        ({"fallback": lambda X: np.full(len(X), "test")}, "the fallback depends on"),
        (
            {"loss_matrix": LOSSES | {"treat": {"well": lambda X: X[:, 2], "sick": 0}}},
            "the losses depend on the row",
        ),
    ],
)
def test_no_table_is_given_where_none_is_true(params, reason):
    text = str(policy_report(binary_policy(**params).fit(*draw(2000, 0)), *draw(500, 1)))
    assert reason in text
    assert "Where the rule says" not in text
