import sys
from html.parser import HTMLParser
from operator import itemgetter

import numpy as np
import pytest

from sklearn_riskpost import GroupwisePolicy, PrecomputedClassifier, RiskControlledPolicy
from sklearn_riskpost.metrics import policy_report

ODD = '<script src="x">é$^$'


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
        f"{row['risk']:.4f}" for row in (*report.rows.values(), *report.parts.values())
    ]
    expected += [str(count["post-processed"]) for count in report.totals.values()]
    assert not set(expected) - set(texts)
    assert all(
        any(text.startswith(f"{name}: ") for text in texts) for name in report.rows
    )


def test_without_matplotlib_it_has_no_plots(report, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib.figure", None)
    page = Page(report.to_html())
    assert "img" not in page.tags
    assert report.guarantee in page.texts
