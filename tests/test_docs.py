"""Every example, and every Python block of the README and the docs, runs."""

import os
import re
import subprocess
import sys
from pathlib import Path

import pytest

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
BLOCKS = {
    page: blocks
    for page in PAGES
    if (
        blocks := re.findall(
            r"^```python\n(.*?)^```", page.read_text("utf-8"), re.M | re.S
        )
    )
}
# What each script must print, or else write.
EXAMPLES = {
    "dask_cluster": r"Threshold (\S+) on Dask, \1 in memory",
    "deploy": r"Day 2[1-3]: .*alarm at row",
    "cascade": r"1 and 20: spend [\d.]+\n.*8 and 20.*more than the large model alone",
    "credit": r"95 % conf.*action is 'approve'(?s:.*)post-processed +0\.0[34]",
    "language_models": r"exceeds that of 'large'(?s:.*)post-processed +0\.01",
    "triage": r"cross-fitted(?s:.*)discharge -> biopsy(?s:.*)triage\.html",
    "plots": r"agreement\.png",
    "prediction_sets": r"Coverage 9[7-9].*'expected'",
    "quickstart": r"[4-7]\.\d% before, [0-2]\.\d% after(?s:.*)loss rises(?s:.*)expected",
    "search": r"'c': 8, 'epsilon': 0\.05",
}


def run(script, *arguments, folder):
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    command = [sys.executable, script, *arguments]
    result = subprocess.run(
        command, cwd=folder, env=environment, capture_output=True, text=True
    )
    assert result.returncode == 0, result.stderr
    return result.stdout + " ".join(os.listdir(folder))


@pytest.mark.parametrize("page", BLOCKS, ids=lambda page: page.name)
def test_code_blocks(page, tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    namespace = {}
    for block in BLOCKS[page]:
        exec(compile(block, page.name, "exec"), namespace)
    printed = capsys.readouterr().out
    for shown in re.findall(r"^```text\n(.*?)^```", page.read_text("utf-8"), re.M | re.S):
        assert " ".join(shown.split()) in " ".join(printed.split())


def test_excerpts_are_from_the_examples():
    scripts = [path.read_text("utf-8") for path in (ROOT / "examples").glob("*.py")]
    pages = "".join(page.read_text("utf-8") for page in PAGES)
    excerpts = re.findall(r"^```py\n(.*?)^```", pages, re.M | re.S)
    assert len(excerpts) >= 3
    for excerpt in excerpts:
        assert any("".join(excerpt.split()) in "".join(text.split()) for text in scripts)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for target, anchor in re.findall(r"\]\(([^)#]*)#?([^)]*)\)", page.read_text("utf-8")):
        path = page.parent / (target or page.name)
        assert path.exists()
        if anchor:
            headings = re.findall(r"^#+ (.*)", path.read_text("utf-8"), re.M)
            assert anchor in [heading.lower().replace(" ", "-") for heading in headings]


@pytest.mark.parametrize(
    "script", sorted((ROOT / "examples").glob("*.py")), ids=lambda p: p.stem
)
def test_examples(script, tmp_path):
    assert re.search(EXAMPLES[script.stem], run(script, ".", folder=tmp_path))


@pytest.mark.parametrize(
    "command",
    [
        "synthetic.py --seeds 2",
        "guarantees.py --seeds 2",
        "conditional.py --seeds 2",
        "speed.py --rows 2000 --only mapie budgets routes",
    ],
)
def test_benchmarks_that_need_no_data(command, tmp_path):
    script, *arguments = command.split()
    if script == "speed.py":
        pytest.importorskip("mapie")
    assert "| --- |" in run(ROOT / "benchmarks" / script, *arguments, folder=tmp_path)
