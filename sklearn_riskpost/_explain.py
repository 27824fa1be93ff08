"""One sentence for each row's decision."""

import math
from typing import Any

import numpy as np
from numpy.typing import NDArray

from ._core.rounding import LEAST_POSITIVE_SCORE, tie_bits
from ._cuts import RandomShare
from ._fitting.promise import Result
from ._scoring.measures import AmongActions, Measure
from ._switch import Switch


def explain_rows(switch: Switch, X: Any) -> NDArray[np.object_]:
    decision = {key: values.tolist() for key, values in switch.decide(X).items()}
    results = switch.promise["results"] if switch.promise else []
    by_part = {(result["budget"], result["group"]): result for result in results}
    sentences = []
    for values in zip(*decision.values(), strict=True):
        row = dict(zip(decision, values, strict=True))
        result = by_part.get((row["budget"], row.get("group")))
        ending = f"the action is {row['action']!r}" if row["switched"] else "that stands"
        reason = _reason(switch, row, result)
        sentences.append(
            f"The rule says {row['baseline_action']!r}, and {ending}: {reason}."
        )
    return np.array(sentences, dtype=object)


def _reason(switch: Switch, row: dict[str, Any], result: Result | None) -> str:
    measures, promise = switch.scorer.measures, switch.promise
    measure = measures[row["budget"]]
    risk = f"the rule's estimated risk is {row['baseline_risk']:.3g}"
    if isinstance(switch.cut, RandomShare):
        return f"{risk}, but a random draw decides, which keeps {switch.cut.kept:.1%}"
    if row["fallback_action"] == row["baseline_action"] and not measure.apart:
        return f"{risk}, and no switch would help to meet the budget"

    # A threshold that was set by hand says nothing of calibration.
    as_fitted = not promise or row["threshold"] == (
        result["threshold"] if result else promise["last_resort"]
    )
    if promise and as_fitted and not (result and result["feasible"]):
        cause = _cause(row, result, len(measures))
        return f"{cause}, so its rows {measure.last_resort(row['threshold'])} ({risk})"
    if measure.apart and row["score"] < LEAST_POSITIVE_SCORE < row["threshold"]:
        return f"{risk}, and no dearer route is estimated to be safer than the cheapest"
    where = f" in the group {row['group']!r}" if "group" in row else ""
    if as_fitted and math.isinf(row["threshold"]):
        start = "the cheapest routes meet" if measure.apart else "the rule alone meets"
        budget = "every budget at stake" if len(measures) > 1 else f"the budget{where}"
        return f"{risk}, but {start} {budget}"
    if len(measures) > 1:
        where = f" of budget {row['budget']} (loss >= {measure.c:g} among {measure.rows})"
    return _step(measure, row, risk, _against(switch, row) + where)


def _step(measure: Measure, row: dict[str, Any], risk: str, score: str) -> str:
    """Say which step the score belongs to."""
    step = repr(row["fallback_action"])
    if isinstance(measure, AmongActions):
        return f"the rule's estimated risk is {score}"
    if measure.apart:
        which = "its last step" if row["score"] >= row["threshold"] else "the first step"
        own = f", and the action's is {row['action_risk']:.3g}" * row["switched"]
        return (
            f"{risk}{own}; from the cheapest route, {which} (to {step}) removes {score}"
        )
    last = "last " * (not measure.proved and row["switched"])
    other = f"that of {step} is {row['fallback_risk']:.3g}"
    return f"{risk}, and {other}; the {last}step there removes {score}"


def _cause(row: dict[str, Any], result: Result | None, n_budgets: int) -> str:
    part = f"budget {row['budget']}" if n_budgets > 1 else "the policy"
    if "group" in row:
        part = f"the group {row['group']!r}"
    if result is None:
        return f"{part} was not seen in calibration"
    if result["too_small"]:
        return f"{part} had too few calibration rows to certify ({result['n_rows']})"
    return f"no threshold passed for {part}"


def _against(switch: Switch, row: dict[str, Any]) -> str:
    """Compare the score with the threshold, in as many digits as tell them apart."""
    score, threshold = (
        0.0 if v < LEAST_POSITIVE_SCORE else v for v in (row["score"], row["threshold"])
    )
    unit = " for each unit of cost" * switch.scorer.priced
    reached = row["score"] >= row["threshold"]
    if switch.scorer.tie_seed is not None and math.isclose(
        score, threshold, rel_tol=_tie_width(switch)
    ):
        side = "above" if reached else "below"
        return f"{score:.3g}{unit}, a tie that a seeded draw puts {side} the threshold"
    digits = next(
        (d for d in range(3, 17) if reached or f"{score:.{d}g}" != f"{threshold:.{d}g}"),
        17,
    )
    verb = "reaches" if reached else "is below"
    return f"{score:.{digits}g}{unit}, which {verb} the threshold {threshold:.{digits}g}"


def _tie_width(switch: Switch) -> float:
    return 2.0 ** (tie_bits(switch.scorer.tolerance) - 52)
