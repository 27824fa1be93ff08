"""Imports run one way, and reach only scikit-learn's public interface."""

import ast
import importlib.util
import re
import subprocess
import sys
from pathlib import Path

import pytest

PACKAGE = Path(__file__).parents[1] / "sklearn_riskpost"
PUBLIC = sorted([*PACKAGE.glob("[a-z]*.py"), *PACKAGE.glob("metrics/*.py")])
LAYERS = [
    {"_core", "_exceptions", "_saving", "_loss"},
    {"_inputs"},
    {"_risks"},
    {"_scoring"},
    {"_checks"},
    {"_fitting"},
    {"_deciding"},
    {"_estimator"},
    {"_policy", "_router", "_groupwise", "_joint", "_search", "_precomputed"},
]


def layer(module):
    top = module.split(".")[1]
    return next((i for i, names in enumerate(LAYERS) if top in names), len(LAYERS))


@pytest.mark.parametrize("path", sorted(PACKAGE.rglob("*.py")), ids=lambda p: p.stem)
def test_imports(path):
    module = ".".join(path.relative_to(PACKAGE.parent).with_suffix("").parts)
    imported = []
    for node in ast.walk(ast.parse(path.read_text("utf-8"))):
        if isinstance(node, ast.Import):
            imported += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            name = "." * node.level + (node.module or "")
            source = importlib.util.resolve_name(name, module.rpartition(".")[0])
            imported += [f"{source}.{alias.name}" for alias in node.names]
    for name in imported:
        if name.startswith("sklearn_riskpost."):
            assert layer(name) <= layer(module)
        elif name.split(".")[0] == "sklearn":
            assert layer(module) > 0
            assert "._" not in name


def test_optional_dependencies_are_optional():
    code = """
import sys
sys.modules.update(dict.fromkeys(["pandas", "polars", "matplotlib", "dask"]))
from sklearn_riskpost import baselines, diagnostics, model_selection, monitoring, plotting
import sklearn_riskpost.distributed
"""
    command = [sys.executable, "-c", code]
    result = subprocess.run(command, cwd=PACKAGE.parent, capture_output=True, text=True)
    assert result.stderr.strip().endswith("install the extra `dask`.")


@pytest.mark.parametrize("path", PUBLIC, ids=lambda p: p.stem)
def test_tools_touch_no_private_name_of_another_object(path):
    assert not [
        ast.unparse(node)
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.Attribute)
        and ast.unparse(node.value) in ("policy", "estimator", "switch", "result")
        and node.attr.startswith("_")
    ]


def test_no_class_has_more_than_twenty_methods():
    assert not [
        node.name
        for path in PACKAGE.rglob("*.py")
        for node in ast.walk(ast.parse(path.read_text("utf-8")))
        if isinstance(node, ast.ClassDef)
        and sum(isinstance(each, ast.FunctionDef) for each in node.body) > 20
    ]


def test_no_private_attribute_of_another_library_is_read_without_need():
    trees = [ast.parse(path.read_text("utf-8")) for path in PACKAGE.rglob("*.py")]
    nodes = [node for tree in trees for node in ast.walk(tree)]
    # A named tuple's _replace is public, and has its underscore to keep off the fields.
    ours, read = {"_replace"}, set()
    for node in nodes:
        if isinstance(node, ast.FunctionDef):
            ours.add(node.name)
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            ours.add(node.id)
        elif isinstance(node, ast.Attribute):
            (ours if isinstance(node.ctx, ast.Store) else read).add(node.attr)
        elif isinstance(node, ast.Dict):  # A fit stores its attributes from a dict.
            ours |= {key.value for key in node.keys if isinstance(key, ast.Constant)}
    private = {name for name in read - ours if re.fullmatch(r"_[a-z].*", name)}
    assert private == {"_dataset_info"}  # Dask has no public way to a Parquet schema.
