import pickle
import re
import sys
from dataclasses import dataclass
from html.parser import HTMLParser
from operator import itemgetter
from pathlib import Path

import numpy as np
import pytest
from matplotlib.text import Text
from sklearn.linear_model import LogisticRegression

from sklearn_riskpost import (
    GroupwisePolicy,
    JointPolicy,
    PrecomputedClassifier,
    RiskControlledPolicy,
    RiskControlledRouter,
)
from sklearn_riskpost._report import drawing
from sklearn_riskpost._risks.means import Cap
from sklearn_riskpost._risks.wording import CapWording
from sklearn_riskpost._scoring.classes import PolicyScoreFunction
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
        "varies by case",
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
        for name in ("every switch", "random mixing")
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


MONEY = {
    "discharge": {"well": 0, "sick": lambda X: 5000 * X[:, 2]},
    "treat": {"well": 700, "sick": 0},
}
ONLY_TESTS = {action: LOSSES[action] for action in ("discharge", "test")}


def page_and_axes(report, monkeypatch, **words):
    """Return the page, and the axes of its picture."""
    figures = []
    monkeypatch.setattr(drawing, "_escape_missing_glyphs", figures.append)
    return report.to_html(**words), figures[0].axes


def test_no_label_and_no_word_of_the_sender_is_a_template():
    odd = "{rows} {violation} {0} {} %s \\1 !?"
    X, y = draw(3000, 0)
    y = np.where(y == "sick", odd, y)
    losses = {"wait": {"well": 0, odd: 1}, odd[:-1]: {"well": 0.1, odd: 0.1}}
    policy = RiskControlledPolicy(
        PrecomputedClassifier(["well", odd], [0, 1]),
        "wait",
        losses,
        among={"label": odd},
        max_share={odd[:-1]: 0.9},
    )
    grouped = GroupwisePolicy(policy, lambda X: np.where(X[:, 2] > 0.5, odd[:-1], "b"))
    report = policy_report(
        grouped.fit(X[:2000], y[:2000]), X[2000:], y[2000:], by=y[2000:]
    )
    words = {"rows": "{violation}<i>", "violation": "{rows}", "introduction": odd}
    page = Page(report.to_html(title=odd, **words))
    text = " ".join(page.texts)
    assert f"{{violation}}<i> labelled {odd!r} {{rows}} (" in text
    assert f"get {odd[:-1]!r}" in text
    assert page.texts.count(odd) >= 3
    assert "i" not in page.tags
    assert f"whose label is {odd!r}" in report.guarantee


def test_a_committee_meets_its_own_words_and_none_of_ours(monkeypatch):
    budgets = [{}, {"c": 5, "among": {"label": "well"}, "epsilon": 0.05}]
    X, y = draw(900, 1)
    for policy in [
        JointPolicy(binary_policy(delta=0.05), budgets),
        binary_policy(c=None, epsilon=2.2, max_share={"treat": 0.3}),
        binary_policy(among={"action": "discharge"}),
        binary_policy(fallback=lambda X: np.full(len(X), "test")),
    ]:
        report = policy_report(policy.fit(*draw(2000, 0)), X, y, by=X[:, 2] > 0.5)
        html, axes = page_and_axes(report, monkeypatch, rows="patients")
        drawn = [text.get_text() for ax in axes for text in ax.findobj(Text)]
        text = " ".join(Page(html.split("<body>")[1]).texts + drawn)
        assert not re.findall(
            r"\brows?\b|fallback|budget|epsilon|\d{10}|[\ufdd0-\ufdef]", text
        )
        assert "new patients drawn like the calibration sample" in text
        assert "patients at or above it switch" in text
        assert "fallback" in report.rows


def test_the_unit_follows_money_and_nothing_else(monkeypatch, logs):
    policy = binary_policy(baseline="discharge", loss_matrix=MONEY, c=None, epsilon=500)
    report = policy_report(policy.fit(*draw(2000, 0)), *draw(900, 1))
    html, axes = page_and_axes(report, monkeypatch, unit="<EUR>", introduction="A\n\n<b>")
    page = Page(html)
    assert {"A", "<b>", "700 <EUR>"} <= set(page.texts)
    assert "The goal was at most 500 <EUR>." in " ".join(page.texts)
    assert "the mean loss is at most 500 <EUR> among" in " ".join(page.texts)
    assert axes[0].get_ylabel().endswith("(<EUR>)")
    assert not page.tags & {"b", "eur"}
    assert "% <EUR>" not in " ".join(page.texts)

    cost = {"small": 1, "medium": 3, "large": 20}
    router = RiskControlledRouter(
        LogisticRegression(), epsilon=None, cost=cost, max_spend=4
    )
    X, losses = logs[0], 2 * logs[1]
    report = policy_report(router.fit(X[::2], losses[::2]), X[1::2], losses[1::2])
    html = report.to_html(unit="EUR")
    assert "The cap was at most 4 EUR" in html
    assert "a loss of 1 or more" in html
    assert f"<td>{report.rows['baseline']['mean_loss']:.4f}</td>" in html
    with pytest.raises(TypeError, match="unit must be a string"):
        report.to_html(unit=0)


def test_shares_end_at_100_percent_and_a_small_cap_is_seen_up_close(monkeypatch):
    X, y = draw(3000, 1)
    policy = binary_policy(baseline="discharge", among={"label": "sick"})
    report = policy_report(policy.fit(*draw(2000, 0)), X, y)
    left, right = page_and_axes(report, monkeypatch)[1]
    for low, high in (left.get_ylim(), right.get_xlim(), right.get_ylim()):
        assert 0 <= low < high <= 1
    policy.set_params(epsilon=None, max_share={"test": 0.02}, loss_matrix=ONLY_TESTS)
    report = policy_report(policy.fit(*draw(2000, 0)), X, y)
    _, right = page_and_axes(report, monkeypatch)[1]
    assert 0.02 < right.get_ylim()[1] < 0.1
    low, high = right.get_xlim()
    assert 0.6 < low < report.rows["post-processed"]["risk"] < high


class ChangeWording(CapWording):
    name = "share overridden"

    def claim(self, limit):
        return f"at most {limit:.0%} are overridden"


@dataclass(frozen=True, eq=False, kw_only=True)
class ChangeCap(Cap):
    key, is_share = "overridden", True

    def terms(self, decisions, y):
        return decisions.action != decisions.baseline

    @property
    def words(self):
        return ChangeWording(self)


def test_a_new_kind_of_cap_gets_its_own_column_sentence_and_plot(monkeypatch):
    set_up = PolicyScoreFunction.__post_init__

    def with_new_cap(function):
        set_up(function)
        cap = ChangeCap(
            limit=0.6, parameter="max_change", least=0, greatest=1, is_rising=True
        )
        function.caps.append(cap)

    monkeypatch.setattr(PolicyScoreFunction, "__post_init__", with_new_cap)
    policy = binary_policy(max_share={"test": 0.5}).fit(*draw(2000, 0))
    X, y = draw(900, 1)
    report = policy_report(policy, X, y, by=X[:, 2] > 0.5)
    row = report.rows["post-processed"]
    assert row["overridden"] == np.mean(policy.predict(X) != rule(X)) != row["share"]
    html, axes = page_and_axes(report, monkeypatch)
    assert html.count("<th>share of 'test'</th><th>share overridden</th>") == 2
    assert (
        f"overridden over 900 rows was {100 * row['overridden']:.1f} %. The cap" in html
    )
    assert "at most 60% are overridden" in report.guarantee
    assert [ax.get_ylabel() for ax in axes[1:]] == [
        "Share of 'test' (%)",
        "Share overridden (%)",
    ]


@pytest.mark.parametrize("version", [1, 2, 3])
def test_a_report_of_an_earlier_release_takes_the_senders_words(version):
    path = Path(__file__).parents[1] / "saved" / f"v{version}" / "report.pickle"
    report = pickle.loads(path.read_bytes())
    html = report.to_html(rows="loans", unit="EUR", introduction="Dear all")
    assert "the measured loans are new" in html
    assert "{rows}" not in html + str(report)
    assert "{violation}" not in html + str(report)
    assert (report.subgroups, report.overrides) == ({}, None)
    assert pickle.loads(pickle.dumps(report)).to_html() == report.to_html()


def test_an_interval_without_an_upper_end_says_why_and_proves_no_success():
    policy = binary_policy(baseline="discharge", loss_matrix=MONEY, c=None, epsilon=2000)
    X, y = draw(900, 1)
    report = policy_report(policy.fit(*draw(2000, 0)), X, y, by=X[:, 2] > 0.5)
    row = report.rows["post-processed"]
    assert row["risk"] < 1000 < row["risk_high"] == np.inf
    for page in (str(report), " ".join(Page(report.to_html()).texts)):
        assert (
            f"could be chance: with 95 % confidence, the true figure is "
            f"{row['risk_low']:.1f} or more" in page
        )
        assert "Fitting with max_loss would give it one" in page
        assert not re.search(r"\b(inf|nan)\b", page)
    page = str(policy_report(policy.set_params(max_loss=5000).fit(*draw(2000, 0)), X, y))
    assert "met on these rows, by more than chance explains" in page
    assert "upper end" not in page
