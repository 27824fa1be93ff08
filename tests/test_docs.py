"""The manual's code runs and prints what the manual shows, and so do the examples.

`python -m tests.test_docs` rewrites the outputs that the manual shows.
"""

import io
import os
import re
import runpy
import sys
import tempfile
import textwrap
from contextlib import redirect_stdout
from pathlib import Path

import pytest
from matplotlib import pyplot

from sklearn_riskpost._fitting.advice import Advisor

ROOT = Path(__file__).resolve().parents[1]
PAGES = sorted([*ROOT.glob("*.md"), *ROOT.glob("docs/*.md")])
SCRIPTS = sorted(ROOT.glob("examples/*.py"))
CODE_AND_OUTPUT = re.compile(
    r"^(?P<block>```python\n(?P<code>.*?)^```\n)(?:\n```text\n.*?^```\n)?", re.M | re.S
)
# What each script must print, or else write.
EXAMPLES = {
    "cascade": r"1 and 20: .* less than(?s:.*)8 and 20: .* more than",
    "credit": r"rule: .* [7-9]\.\d% of those(?s:.*)policy: .* [34]\.\d% of those",
    "dask_cluster": r"Threshold (\S+) on Dask, \1 in memory",
    "deploy": r"'allow', 'review'(?s:.*)came on day 1[12](?s:.*)day 25, 1?\d%",
    "language_models": r"1\.\d points more(?s:.*)spends 1[0-2]\.\d",
    "plots": r"agreement\.png risk_and_drift\.png spend\.png",
    "prediction_sets": r"Coverage 9[7-9].*'expected'",
    "quickstart": r"rule misses 9 of 53(?s:.*)policy misses [0-2] of 53(?s:.*)expected",
    "search": r"'c': 8, 'epsilon': 0\.05",
    "triage": r"discharge -> biopsy(?s:.*)triage\.html",
}


def with_fresh_outputs(page):
    """Return the page's text, with what each Python block prints put after the block."""
    namespace = {}

    def run_block(match):
        with redirect_stdout(io.StringIO()) as printed:
            exec(compile(match["code"], page.name, "exec"), namespace)
        lines = [textwrap.fill(line, 90) for line in printed.getvalue().splitlines()]
        output = "\n".join(["", "```text", *lines, "```", ""]) if lines else ""
        return match["block"] + output

    return CODE_AND_OUTPUT.sub(run_block, page.read_text("utf-8"))


@pytest.fixture(autouse=True)
def work_in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(pyplot, "show", lambda: None)
    yield
    pyplot.close("all")


@pytest.fixture
def run(monkeypatch, capsys):
    """Run a script in this interpreter, and return what it prints and writes."""

    def run_script(script, *arguments):
        monkeypatch.syspath_prepend(script.parent)
        monkeypatch.setattr(sys, "argv", [str(script), *arguments])
        runpy.run_path(str(script), run_name="__main__")
        return capsys.readouterr().out + " ".join(sorted(os.listdir()))

    return run_script


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_a_page_shows_what_its_code_prints(page):
    shown = page.read_text("utf-8")
    assert with_fresh_outputs(page) == shown, "Run `python -m tests.test_docs`."


def test_excerpts_are_from_the_examples():
    scripts = ["".join(path.read_text("utf-8").split()) for path in SCRIPTS]
    pages = "".join(page.read_text("utf-8") for page in PAGES)
    excerpts = re.findall(r"^```py\n(.*?)^```", pages, re.M | re.S)
    assert excerpts
    for excerpt in excerpts:
        assert any("".join(excerpt.split()) in script for script in scripts)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_work_in_the_repository(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / (target or page.name)
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [re.sub(",? ", "-", heading.lower()) for heading in headings]


@pytest.mark.parametrize("script", SCRIPTS, ids=lambda script: script.stem)
def test_an_example_tells_its_story_and_draws_it(script, run):
    assert re.search(EXAMPLES[script.stem], run(script, "."))
    assert pyplot.get_fignums() or script.stem == "quickstart"


def test_the_quick_start_needs_no_extra_and_fills_one_screen(run):
    script = ROOT / "examples" / "quickstart.py"
    imported = re.findall(r"^ *(?:from|import) (\w+)", script.read_text("utf-8"), re.M)
    assert set(imported) <= {"numpy", "sklearn", "sklearn_riskpost"}
    lines = run(script).splitlines()
    assert len(lines) <= 24
    assert max(map(len, lines)) <= 80


@pytest.mark.parametrize(
    "command",
    [
        "synthetic.py --seeds 2",
        "guarantees.py --seeds 2",
        "conditional.py --seeds 2",
        "audits.py --seeds 2",
        "power.py --seeds 2",
        "speed.py --rows 2000 --only mapie budgets routes",
    ],
)
@pytest.mark.filterwarnings("default::UserWarning")
def test_benchmarks_that_need_no_data_print_tables(command, run, monkeypatch):
    # Some benchmarks switch the advice off, and later tests must get it back.
    monkeypatch.setattr(Advisor, "report_failures", Advisor.report_failures)
    script, *arguments = command.split()
    if script == "speed.py":
        pytest.importorskip("mapie")
    assert "| --- |" in run(ROOT / "benchmarks" / script, *arguments)


if __name__ == "__main__":
    pyplot.switch_backend("Agg")
    with tempfile.TemporaryDirectory() as folder:
        os.chdir(folder)  # Some blocks write files.
        for page in PAGES:
            page.write_text(with_fresh_outputs(page), "utf-8")
        os.chdir(ROOT)
