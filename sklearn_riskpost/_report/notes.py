"""What a reader of a report must not overlook."""

from collections.abc import Mapping

from .._core.typing import Label
from .._deciding.fitted import Evaluation
from .._fitting.advice import describe_outcome
from .._fitting.calibrate import FitRecord, needed_rates
from .._inputs.dataset import Dataset
from .parts import Metrics, Part, limits_of
from .wording import MAX_LISTED, ROWS, marked, show_value

SET_BY_HAND = "A threshold was set by hand after calibration, which voids the promise."
# With fewer units than this, each of many rows, the units are more likely subgroups.
_FEW_UNITS, _MANY_ROWS_EACH = 30, 10


def subgroups_as_units(data: Dataset) -> str | None:
    """Notice ``groups`` that are few and large, as the values of a sex or a site are."""
    if (units := data.units()) is None:
        return None
    n_units = units.max() + 1
    if n_units >= _FEW_UNITS or len(units) < _MANY_ROWS_EACH * n_units:
        return None
    return (
        f"groups has only {n_units} distinct values, so the risk is measured on "
        f"{n_units} of the {len(units):,} rows. groups marks the rows of one unit, such "
        "as a patient. To measure the policy in each subgroup, such as each sex, pass "
        "by instead."
    )


def calibration_notes(parts: list[Part]) -> list[str]:
    """Name what calibration could not certify, and what the rows get instead."""
    notes = []
    for part in parts:
        result, where = part.result, f" for {part.name}" if part.name else ""
        if result is None or result["feasible"]:
            continue
        if result["too_small"]:
            noun = ROWS if part.epsilon is None else marked(part.risk).counted_noun
            where += f", which has only {result['n_rows']:,} {noun}"
        cause = "No threshold passed"
        if result["is_capped"]:
            cause = "No threshold met both the goal and the cap"
        if not all(cap["feasible"] for cap in result["caps"]):
            cause = "No threshold was certified to keep the cap"
        outcome = describe_outcome(part.risk, result)
        if part.threshold != result["threshold"]:
            outcome = "follow the threshold that was set by hand"
        notes.append(f"{cause} in calibration{where}. The {ROWS} {outcome}.")
    if others := notes[MAX_LISTED:]:
        notes[MAX_LISTED:] = [f"Likewise for {len(others)} more groups."]
    return notes


def measurement_notes(
    record: FitRecord, parts: list[Part], evaluation: Evaluation
) -> list[str]:
    """Name a limit that the rows plainly break, and rows that may mislead."""
    notes = []
    if record["by_unit"] and evaluation.drawn is None:
        notes.append(
            "The policy was fitted with groups, but the report got none. If a unit has "
            "several rows here, the figures can mislead and the intervals are too "
            "narrow: pass groups."
        )
    if needed_rates(record) and not evaluation.has_rates:
        notes.append(
            "The policy was fitted with unequal sampling rates, but the report got none. "
            "Unless these rows are a plain random sample, the figures do not describe "
            "the population: pass sampling_rate."
        )
    # The intervals are 95 % each, so among many parts one would lie above by chance.
    if len(parts) > 1:
        return notes
    # The interval allows for the luck of these rows, but not for that of calibration.
    hint = "" if record["delta"] else " Calibration aimed only at its average."
    for part, number, limit, noun in limits_of(parts):
        words, found = marked(part.risk_and_caps[number]), part.of_policy[number]
        if limit is not None and not words.missing and found.n_rows and found.low > limit:
            notes.append(
                f"On these {ROWS} the {words.name} is above {noun} by more than chance "
                f"explains.{hint}"
            )
    return notes


def open_intervals(whole: Part) -> list[str]:
    """Say why an interval has no upper end, and which parameter would give it one."""
    return [
        f"The interval of the {risk.words.name} has no upper end, since a single case "
        f"could be of any size. Fitting with {risk.bound_parameter} would give it one."
        for risk in whole.risk_and_caps.values()
        if not risk.allows_delta and risk.bound_parameter and not risk.words.missing
    ]


def spending_notes(router: Metrics, routes: Mapping[Label, Metrics]) -> list[str]:
    """Name a single route that serves better than the router."""
    notes = [
        f"{name!r} alone costs less than the router, {show_value(row['spend'])} against "
        f"{show_value(router['spend'])}, and has no higher risk."
        for name, row in routes.items()
        if row["spend"] < router["spend"] and row["risk"] <= router["risk"]
    ]
    if len(routes) < 2:
        return notes
    # In a cascade, the dearest route's price includes that of the route before it.
    *_, before, last = sorted(routes, key=lambda name: routes[name]["spend"])
    alone = routes[last]["spend"] - routes[before]["spend"]
    if routes[before]["spend"] < alone < router["spend"]:
        notes.append(
            f"If this is a cascade, in which {last!r} pays for {before!r} too, it costs "
            f"more than the large model alone: {show_value(router['spend'])} against "
            f"{show_value(alone)}."
        )
    return notes


def mixing_note(router: Metrics, mix: Metrics, is_billed: bool) -> str:
    """Say that a random mix of routes is the cheaper, and why that may be."""
    advice = (
        f" The {ROWS} that it sends to a dear route may cost more than the price says. "
        "Then give it a cost function that forecasts the cost of each."
    )
    return (
        f"On these {ROWS}, a random mix of routes costs less than the router, "
        f"{show_value(mix['spend'])} against {show_value(router['spend'])}, and has no "
        f"higher risk.{advice if is_billed else ''}"
    )
