"""Bringing what earlier releases saved up to today's format."""

import inspect
import sys
from types import ModuleType
from typing import NamedTuple

import numpy as np

from .._core.rounding import Margin
from .._core.states import NO_STEP
from .._core.typing import FloatOrArray, Floats, Label, Params
from .reports import report_of_version_3


def migrate(owner: object, state: Params, version: int) -> Params:
    """Take a state through every format after its own."""
    for step in (_from_version_1, _from_version_2, _from_version_3)[version - 1 :]:
        step(owner, state)
    return state


def add_new_parameters(owner: object, state: Params) -> Params:
    """Give its default to each parameter that the state lacks, whatever its format."""
    # A user's subclass need not list the parameters that were added since.
    for cls in type(owner).__mro__:
        if cls.__module__.startswith("sklearn_riskpost.") and hasattr(cls, "get_params"):
            for name, parameter in inspect.signature(cls).parameters.items():
                if parameter.default is not parameter.empty:
                    state.setdefault(name, parameter.default)
    return state


def old_least_extra_cost(costs: Floats, version: int) -> FloatOrArray:
    """Return what a free step cost in the scores that an old router was calibrated on."""
    if version == 1:
        return 1e-100
    dearest = np.abs(costs).max(axis=0, where=costs < 1e300, initial=0)
    return 1e-6 * np.where(dearest > 0, dearest, 1.0)


def _from_version_3(owner: object, state: Params) -> None:
    if record := state.get("_record"):
        record.update(n_hidden=0, seen={})
        for result in record["results"]:
            for each in (result, *result["caps"]):
                each["standard_error"] = None
    if setting := state.get("_setting"):
        _curve_of_version_3(state, setting)
    if "_background" in state:
        report_of_version_3(state)


def _curve_of_version_3(state: Params, setting: Params) -> None:
    """The summaries stay as they are, since `old_curves.py` reads them."""
    for summary, (_, safe_end) in zip(
        state["_summaries"][1:], setting["caps"], strict=True
    ):
        summary["first"] = NO_STEP if safe_end is None else safe_end
        summary["shape"] = "any" if safe_end is None else "monotone"
    del setting["is_monotone"]
    setting["has_budget"] = not setting.pop("fills_cap")
    setting["caps"] = [limit for limit, _ in setting["caps"]]
    state["_points"] = {k: v for k, v in state.items() if isinstance(v, np.ndarray)}


def _from_version_2(owner: object, state: Params) -> None:
    state.pop("_model_classes", None)
    if function := state.pop("_scorer", None):
        function.pop("model_classes", None)
        if function["kind"] == "router":
            function.setdefault("old_format", 2)
        state["_score_function"] = function
    if record := state.pop("_promise", None):
        for result in record["results"]:
            result.update(risk_guarantee=result["guarantee"], caps=[], is_capped=False)
        state["_record"] = record | {
            "least_rate": 1.0,
            "fingerprint": [],
            "trained_on": [],
        }
    if type(owner).__name__ == "RiskMonitor":
        state["_min_sampling_rate"] = 1.0
    if "_summary" in state:
        _curve_of_version_2(state)
    if "_background" in state:
        _report_of_version_2(state)
    if measured := state.get("_measured"):
        state["_measured"] = measured.curve, list(map(_line_of_version_2, measured.lines))


def _curve_of_version_2(state: Params) -> None:
    usual_scores = state.pop("_usual_scores", 1e50)
    state.update(
        _summaries=[_summary_of_version_2(*state.pop("_summary"))],
        _setting={
            "fills_cap": False,
            "is_monotone": state["exact_safe"],
            "is_weighted": False,
            "allows_delta": True,
            "caps": [],
        },
        _axis=_axis_of_version_2("Violation risk", True, usual_scores),
    )


def _axis_of_version_2(heading: str, allows_mixing: bool, usual_scores: float) -> Params:
    return {
        "heading": heading,
        "unit": "%",
        "allows_mixing": allows_mixing,
        "caps": [],
        "usual_scores": usual_scores,
    }


def _line_of_version_2(old: Params) -> Params:
    points, marked = (
        each and each | {"switch_rate": 1 - each["agreement"]}
        for each in (old["points"], old["fitted"])
    )
    return {
        **{key: old[key] for key in ("name", "epsilon", "threshold")},
        "axis": _axis_of_version_2(old["label"], old["mixes"], old["usual_scores"]),
        "points": points,
        "marked": marked,
    }


def _report_of_version_2(state: Params) -> None:
    """Keep what an old report said. Those of format 1 have only their public fields."""
    old = state["_background"]
    before, after = (state["rows"][row]["risk"] for row in ("baseline", "post-processed"))
    result = (
        f"Under the rule, the risk was {100 * before:.3g} %. Under the policy, it was "
        f"{100 * after:.3g} %."
    )
    captions = [f"{name}: {words}" for name, words in old.get("budgets", {}).items()]
    if heading := old.get("risk"):
        captions.insert(0, f"The table gives the {heading[0].lower()}{heading[1:]}.")
    state["_plotted"] = list(map(_line_of_version_2, old.get("sketches", [])))
    state["_background"] = {
        "results": [(result, "")],
        "sample": "",
        "is_weighted": False,
        "n_population": state["n_samples"],
        "risk_name": "risk",
        "unit": "%",
        "caps": [],
        "captions": captions,
        "meanings": [],
        "threshold": None,
        "assumptions": old.get("rests_on", []),
        "losses": _losses_of_version_2(old["losses"], old["cutoffs"]) if old else None,
        "counts": old.get("counts", {}),
        "plot_caption": "Lines show thresholds, and a dot is the fitted policy.",
    }


def _losses_of_version_2(
    losses: str | tuple[list[Label], list[tuple[Label, list[float | None]]]],
    cutoffs: list[float],
) -> Params:
    cutoff = f"{cutoffs[0]:g}" if len(cutoffs) == 1 else "the budget's cutoff"
    text = f"A violation is a loss of {cutoff} or more."
    if isinstance(losses, str):
        return {"table": [], "bold": [], "text": f"{losses} {text}"}
    table = [["Action, by true label", *map(str, losses[0])]] + [
        [str(action), *("depends on the row" if v is None else f"{v:g}" for v in cells)]
        for action, cells in losses[1]
    ]
    return {"table": table, "bold": [], "text": text}


def _summary_of_version_2(kind: str, fields: Params) -> Params:
    common = {"n_rows": fields.pop("n_rows"), "margin": fields.pop("cut")}
    if kind == "ratio":
        (fields["seed"],) = fields["seed"]
    if kind != "unsafe":
        return {"kind": "violations" if kind == "safe" else kind, **common, **fields}
    steps, baseline = {"kind": "violations", **common}, None
    if (count := fields.pop("n_violations_apart")) is not None:
        no_steps = np.empty(0)
        baseline = steps | {
            "n_fallback_violations": count,
            "helped": no_steps,
            "harmed": no_steps,
        }
    # A saved curve goes on choosing the thresholds that it chose when it was saved.
    return {
        "kind": kind,
        **common,
        "steps": steps | fields,
        "baseline": baseline,
        "baseline_share": 0.0,
    }


def _from_version_1(owner: object, state: Params) -> None:
    function = state.get("_scorer", {})
    if loss := state.get("_loss") or function.get("loss"):
        loss["functions"] = []
    if function.get("kind") == "policy":
        function["budgets"] = [{"c": function["c"], "among": "all"}]
    if function.get("kind") == "router":
        function.update(minimize="change", reference=None, old_format=1)
    if "_settings" in state:
        state["_promise"] = _record_of_version_1(state)
    if type(owner).__name__ == "PolicyReport":
        state.update(totals={}, parts={}, notes=[], _background={})
    if summary := state.get("_summary"):
        margin = summary.cut.func(**summary.cut.keywords)
        state["_summary"] = "safe", vars(summary) | {"cut": tuple(margin)}


def _record_of_version_1(state: Params) -> Params:
    settings, risks = state.pop("_settings"), state.pop("_calibration_risks")
    threshold = state.get("threshold_", state.get("keep_probability_"))
    failed = state.get("infeasible_groups_", [] if state["feasible_"] else [None])
    results = [
        {
            "budget": 0,
            "group": group,
            "epsilon": settings["epsilon"],
            "threshold": threshold,
            "feasible": group not in failed,
            "guarantee": state.get("guarantees_", {}).get(group, state["guarantee_"]),
            "n_rows": state.get("group_sizes_", {}).get(group, state["n_calibration_"]),
            "too_small": False,
            "doubts": [],
        }
        for group, threshold in state.get("thresholds_", {None: threshold}).items()
    ]
    return {
        "results": results,
        "delta": settings["delta"],
        "n_calibration": state["n_calibration_"],
        "by_unit": False,
        "last_resort": 0.0,
        "end_risks": [tuple(risks)],
    }


class _ObjectOfVersion1:
    """Stands in for the private objects that a curve of format 1 holds.

    Such a curve held a method ``cut`` of its policy's score function, and with it the
    model. Only the margin below a threshold is needed from all that.
    """

    def cut(self, tolerance: float) -> Margin:
        state = vars(self)
        was_rounded = state["tie_seed"] is not None and tolerance <= state["tolerance"]
        return Margin(0.0 if was_rounded else tolerance, state.get("cost") is not None)


def _register_names_of_version_1() -> None:
    """Let pickle find the classes of modules that no longer exist."""
    for module, name in [
        ("policy", "PolicyScorer"),
        ("router", "RouterScorer"),
        ("classifier", "Probabilities"),
    ]:
        stand_in = ModuleType(f"sklearn_riskpost._scoring.{module}")
        setattr(stand_in, name, _ObjectOfVersion1)
        sys.modules[stand_in.__name__] = stand_in


def class_of_version_1(name: str) -> type:
    """Serve as ``__getattr__`` of a module that has lost a class since format 1."""
    if name not in ("BoundLoss", "ViolationSummary"):
        raise AttributeError(name)
    return _ObjectOfVersion1


class _MeasuredOfVersion2(NamedTuple):
    """Stands in for what a Display of format 2 measured."""

    curve: object
    lines: list[Params]


def class_of_version_2(name: str) -> type:
    """Serve as ``__getattr__`` of a module that has lost a class since format 2."""
    if name != "_Measured":
        raise AttributeError(name)
    return _MeasuredOfVersion2


_register_names_of_version_1()
