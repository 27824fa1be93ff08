"""Finding the limits that a fitted policy promised."""

import math
from collections.abc import Mapping
from typing import Any, TypeAlias, TypedDict

from scipy.special import ndtri

from .._core.typing import Label, Params
from .._core.validation import check_number, check_share
from .._deciding.fitted import FittedPolicy, GroupThresholds
from .._exceptions import warn
from .._fitting.calibrate import FitRecord
from .._inputs.labels import show
from .._risks.base import Risk
from .._risks.means import Cap

# The parameter that set a limit, or that with a group or a JointPolicy's budget number.
Name: TypeAlias = str | tuple[str, Label]
Overrides: TypeAlias = float | Mapping[Name, float | None] | None


class Limit(TypedDict):
    """One budget or cap in one group, in plain data. Saved monitors hold it as it is."""

    budget: int  # As in `ScoreFunction.tested`.
    group: Label
    value: float
    # The bets take a term as its distance above the floor, in units of the scale.
    floor: float
    scale: float


def find_limits(
    fitted: FittedPolicy, overrides: Overrides, delta: float
) -> dict[Name, Limit]:
    """Return the limits to watch, by name."""
    if (record := fitted.record) is None:
        raise TypeError("An oracle promises no limit, so there is nothing to watch.")
    tested, promised = fitted.score_function.tested, _promises(fitted, record)
    given = _read_overrides(overrides, list(promised))
    watched = [name for name in promised if given.get(name, 0) is not None]
    if not watched:
        raise ValueError("limits leaves out every limit, so there is nothing to watch.")
    limits = {}
    for name in watched:
        risk = tested[(promise := promised[name])["budget"]]
        floor, scale = _range_of_terms(risk, name, record)
        if name in given:
            check = check_share if (floor, risk.is_share) == (0, True) else check_number
            value = check(given[name], f"limits[{name!r}]")
        elif record["delta"] is None:
            value = _with_allowance(promise, floor, scale, record, delta / len(watched))
        else:
            value = promise["value"]
        if not floor <= value < math.inf:
            raise ValueError(
                f"The limit {name!r} must be finite and at least {floor:g}, the least "
                f"{risk.words.name} that the policy knows of, got {value:g}."
            )
        limits[name] = Limit(
            budget=promise["budget"],
            group=promise["group"],
            value=value,
            floor=floor,
            scale=scale,
        )
    if unmet := [n for n in watched if n not in given and not promised[n]["is_met"]]:
        warn(
            f"The policy does not promise the limits {show(unmet)}, so they can raise "
            "the alarm though nothing has changed. Set each to what you accept, or leave "
            f"it out, as in limits={{{unmet[0]!r}: None}}."
        )
    return limits


def _promises(fitted: FittedPolicy, record: FitRecord) -> dict[Name, Params]:
    """List each tested risk in each group, with what calibration found for it."""
    function, promises = fitted.score_function, {}
    is_grouped = isinstance(fitted.thresholds, GroupThresholds)
    for result in record["results"]:
        found: list[tuple[int, Mapping[str, Any]]] = [
            (result["budget"], result | {"guarantee": result["risk_guarantee"]}),
            *enumerate(result["caps"], len(function.risks)),
        ]
        for budget, outcome in found:
            if (risk := function.tested.get(budget)) is None:
                continue
            parameter, value = "epsilon", result["epsilon"]
            if isinstance(risk, Cap):
                parameter, value = risk.parameter, risk.limit
            name: Name = parameter
            if is_grouped or len(function.risks) > 1:
                name = parameter, result["group"] if is_grouped else budget
            promises[name] = {
                "budget": budget,
                "group": result["group"],
                "value": value,
                "is_met": outcome["guarantee"] != "none",
                "n_rows": result["n_rows"],
                "standard_error": outcome["standard_error"],
            }
    return promises


def _read_overrides(overrides: Overrides, names: list[Name]) -> dict[Name, float | None]:
    """Return the user's limits by their full names."""
    parameters = {name: name if isinstance(name, str) else name[0] for name in names}
    overrides = {} if overrides is None else overrides
    if not isinstance(overrides, Mapping):
        if len(set(parameters.values())) > 1:
            raise ValueError(
                f"limits must be a dict, since the policy has the limits {show(names)}."
            )
        overrides = {parameters[names[0]]: check_number(overrides, "limits")}
    if unknown := [key for key in overrides if key not in (*names, *parameters.values())]:
        raise ValueError(
            f"limits names {show(unknown)}, but the policy's limits are {show(names)}."
        )
    # A full name comes last, and so wins over its parameter.
    return {
        name: overrides[key]
        for name in names
        for key in (parameters[name], name)
        if key in overrides
    }


def _range_of_terms(risk: Risk, name: Name, record: FitRecord) -> tuple[float, float]:
    """Return a floor for the terms, and the distance from there to the greatest."""
    if not risk.allows_delta:
        bound, noun = risk.bound_parameter, "loss" if risk.reads_labels else "cost"
        raise ValueError(
            f"The {risk.words.name} cannot be watched, since a row's {noun} has no known "
            f"bound by which to size the bets. Set {bound} and recalibrate, or "
            f"leave this limit out with limits={{{name!r}: None}}."
        )
    floor, greatest = min(risk.least, 0.0), risk.greatest
    if math.isinf(floor):
        # Functions give the terms. If they gave gains, leave ample room for larger ones.
        seen = record["seen"].get("least_loss", 0.0) if risk.reads_labels else 0.0
        floor = 0.0 if seen >= 0 else min(2 * seen, -greatest)
    return float(floor), float(greatest - floor) or 1.0


def _with_allowance(
    promise: Params, floor: float, scale: float, record: FitRecord, level: float
) -> float:
    """Return a limit that a fit without delta exceeds with a chance below ``level``."""
    value, error = promise["value"], promise["standard_error"]
    if error is None and not promise["n_rows"]:
        return float(value)  # Without rows, calibration had no noise to allow for.
    if error is None:
        # An older record has none, so take the greatest variance that the bounds allow.
        variance = max((value - floor) * (floor + scale - value), 0)
        size = promise["n_rows"] * record["least_rate"]
        error = math.hypot(math.sqrt(variance / size), scale / size)
    return float(value - ndtri(level / 2) * error)
