"""What a calibration promises, in plain data and in words."""

from typing import Any, TypedDict

from .._scoring.measures import Measure


class Result(TypedDict):
    """The calibration of one budget, in one group."""

    budget: int
    group: Any
    epsilon: float
    threshold: float
    feasible: bool
    guarantee: str
    n_rows: int  # those that the budget counts
    too_small: bool
    doubts: list[str]  # conditions of an approximate guarantee that the rows contradict


class Promise(TypedDict):
    """What a fit found. Saved policies hold it as it is."""

    results: list[Result]
    delta: float | None
    last_resort: float  # the threshold for rows that no result covers
    end_risks: list[tuple[float, float]]  # of each budget's baseline and fallback
    n_calibration: int
    by_unit: bool


def name_guarantee(
    feasible: bool, measure: Measure, delta: float | None, cross_fitted: bool
) -> str:
    if not (feasible or measure.safe):
        return "none"
    if cross_fitted:
        return "cross_fitted"
    if delta is not None:
        return "high_probability"
    return "expected" if measure.safe and measure.is_count else "approximate"


def overall_guarantee(results: list[Result]) -> str:
    names = [result["guarantee"] for result in results]
    return "none" if "none" in names else names[0]


def describe_guarantee(promise: Promise, measures: list[Measure], grouped: bool) -> str:
    """Put the promise in plain words: one sentence, and any doubts about it."""
    results, name = promise["results"], overall_guarantee(promise["results"])
    epsilons = {result["budget"]: result["epsilon"] for result in results}
    proved = name == "approximate" and measures[0].proved and measures[0].is_count
    excess = " plus an excess of order log(n) / n" * proved
    claim = ", and ".join(
        measure.claim(epsilons[budget], excess) for budget, measure in enumerate(measures)
    )
    claim += " in every calibrated group" if grouped else ""
    if name == "none":
        return f"There is no guarantee that {claim}."
    claim += (
        ", for a random row of a new unit drawn like the calibration units"
        if promise["by_unit"]
        else ", for new rows drawn like the calibration rows"
    )
    confidence = f"{100 * (1 - (promise['delta'] or 0)):.12g} % confidence"
    if name == "cross_fitted":
        how = f"with {confidence}" if promise["delta"] else "on average over samples"
        return (
            "The policy is cross-fitted, which no finite-sample theorem covers. Its aim "
            f"is that, {how}, {claim}."
        )
    if name == "high_probability":
        return f"With {confidence}, {claim}."
    if proved:
        claim += f", provided that {measures[0].provisos}"
    elif name == "approximate":
        claim = (
            f"the aim is that {claim}; no theorem bounds the excess, which can be large "
            f"unless {measures[0].provisos}"
        )
    doubts = [
        doubt + (f" in the group {result['group']!r}" if grouped else "")
        for result in results
        for doubt in result["doubts"]
    ]
    against = f" The calibration rows contradict this: {'; '.join(doubts[:6])}."
    return f"On average over calibration samples, {claim}.{against if doubts else ''}"
