"""Bringing a report of format 3 up to today's format."""

from typing import Any

from .._core.typing import Params

# Format 3 left room for the sender's words by names in braces, which a label could hold.
_MARKS = {"{rows}": "\ufdd0", "{violation}": "\ufdd1"}


def report_of_version_3(state: Params) -> None:
    old = state["_background"]
    columns = {"switch_rate": ("changed", "%")}
    if "spend" in state["rows"]["baseline"]:
        columns["spend"] = "mean spend", ""
        old["captions"].append(
            "The spend is at the prices given, and is not the bill. Mean prices "
            "understate the bill if the {rows} sent to a dear route cost more than "
            "its mean."
        )
    for cap in old.pop("caps"):
        columns[cap["key"]] = cap["heading"][0].lower() + cap["heading"][1:], cap["unit"]
    new = {"phrases": {}, "columns": columns, "subgroups": None}
    state.update(_background=_with_marks(old) | new, subgroups={}, overrides=None)


def _with_marks(value: Any) -> Any:
    if isinstance(value, dict):
        # A table held the labels as they are.
        return {k: v if k == "table" else _with_marks(v) for k, v in value.items()}
    if isinstance(value, list | tuple):
        return type(value)(map(_with_marks, value))
    for name, mark in _MARKS.items() if isinstance(value, str) else ():
        value = value.replace(name, mark)
    return value
