"""The public names and signatures are promises; their docs must match them."""

import importlib
import inspect
import pkgutil
from pathlib import Path

import pytest
from numpydoc.docscrape import NumpyDocString

import sklearn_riskpost

ROOT = Path(__file__).parents[1]
MODULES = [sklearn_riskpost] + [
    importlib.import_module(f"sklearn_riskpost.{module.name}")
    for module in pkgutil.iter_modules(sklearn_riskpost.__path__)
    if not module.name.startswith("_")
]
NAMES = {f"{m.__name__}.{name}": getattr(m, name) for m in MODULES for name in m.__all__}
# Results are returned, never built by users, so their fields are pinned instead.
RESULTS = ("RiskCurve", "PolicyReport", "Drift", "RankInstability")


def has_public_signature(value):
    is_exception = inspect.isclass(value) and issubclass(value, Exception)
    return not is_exception and value.__name__ not in RESULTS


def methods(value):
    return {
        name: method
        for name, method in inspect.getmembers(value, inspect.isroutine)
        if not name.startswith("_")
        and not name.endswith("_request")  # scikit-learn makes these
        and (getattr(method, "__module__", None) or "").startswith("sklearn_riskpost")
    }


CALLABLES = {
    name: value for name, value in NAMES.items() if has_public_signature(value)
} | {
    f"{name}.{method_name}": method
    for name, value in NAMES.items()
    if inspect.isclass(value)
    for method_name, method in methods(value).items()
}


def signature(value):
    parameters = inspect.signature(value).parameters.values()
    bare = [p.replace(annotation=p.empty) for p in parameters if p.name != "self"]
    return inspect.Signature(bare)


def describe():
    lines = [f"{name}{signature(value)}" for name, value in CALLABLES.items()]
    for name, value in NAMES.items():
        if not has_public_signature(value):
            fields = getattr(value, "__dataclass_fields__", ())
            lines += [name, *(f"{name}.{field}" for field in fields if field[0] != "_")]
    return sorted(line.removeprefix("sklearn_riskpost.") for line in lines)


def test_names_and_signatures_are_pinned():
    assert describe() == (ROOT / "tests" / "public_api.txt").read_text().splitlines()


@pytest.mark.parametrize("name", CALLABLES)
def test_docstrings_list_the_parameters(name):
    entries = NumpyDocString(inspect.getdoc(CALLABLES[name]))["Parameters"]
    documented = [part.strip("* ") for entry in entries for part in entry.name.split(",")]
    assert documented == list(signature(CALLABLES[name]).parameters)


@pytest.mark.parametrize("value", NAMES.values(), ids=NAMES)
def test_the_reference_page_is_current(value):
    call = signature(value) if has_public_signature(value) else ""
    assert f"`{value.__name__}{call}`" in (ROOT / "docs" / "reference.md").read_text()
