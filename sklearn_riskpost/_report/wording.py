"""A report's sentences: the result, the guarantee, and what a reader must not miss.

A sentence may hold "{rows}" and "{violation}", for which a user can give other words.
"""

import math
from collections.abc import Mapping

import numpy as np

from .._core.records import take
from .._core.typing import Label
from .._deciding.fitted import Evaluation
from .._fitting.advice import describe_outcome
from .._fitting.calibrate import FitRecord, weakest
from .._risks.base import Estimate, Risk
from .._risks.rows import Decisions
from .._scoring.base import ScoreFunction
from .parts import Metrics, Part

_MAX_LISTED = 5
_GUARANTEES = {
    "expected": (
        "The bound is on the mean over calibration samples. This policy's own result may "
        "lie above or below it. The fewer calibration rows count, the further it may lie."
    ),
    "approximate": (
        "The bound is on the mean over calibration samples, and is only approximate. "
        "This policy's own result may lie above it."
    ),
    "cross_fitted": (
        "The threshold was set with models that each learned from a part of the rows. No "
        "theorem covers that."
    ),
    "high_probability": (
        "The confidence is over the draw of the calibration rows. Only so rarely does "
        "calibration certify a policy that breaks the promise."
    ),
}
_CONDITIONS = [
    "The population stays as it was at calibration. A change of season, customers or "
    "measurement can void the promise.",
    "No calibration row was scored by a model or rule that had learned from it. The "
    "goal was not chosen on those rows.",
    "The promise is about many {rows} together. It says nothing of a single one, or of a "
    "subgroup that has no threshold of its own.",
]


def show_value(value: float, unit: str = "") -> str:
    """Write a share with three digits, and any other value with four."""
    if math.isnan(value):
        return "-"
    value, n_digits = (100 * value, 3) if unit else (value, 4)
    n_decimals = 0
    if value and math.isfinite(value):
        n_decimals = n_digits - 1 - math.floor(math.log10(abs(value)))
    return f"{value:,.{min(max(n_decimals, 0), 12)}f} {unit}".rstrip()


def show_limit(limit: float, unit: str) -> str:
    return f"{100 * limit:g} {unit}" if unit else f"{limit:g}"


def describe_results(
    wholes: list[Part], parts: list[Part], least_rate: float
) -> list[str]:
    """Compare the rule, the policy and the goal: for each budget, and then each cap."""
    evaluation = wholes[0].evaluation
    risks = [(whole.budget, whole.risk, whole.epsilon, "goal") for whole in wholes]
    risks += [(number, cap, cap.limit, "cap") for number, cap in wholes[0].caps.items()]
    paragraphs = []
    for number, risk, limit, noun in risks:
        before, after = (
            _describe_measurement(risk, number, evaluation, decisions, least_rate)
            for decisions in (evaluation.baseline, evaluation.decisions)
        )
        verdict = f"The goal was the least {risk.words.name} within the cap."
        if limit is not None:
            judged = wholes[:1] if evaluation.groups is None else parts
            estimates = {
                part.name: part.evaluation.estimate(
                    risk, part.evaluation.decisions, number
                )
                for part in judged
            }
            verdict = f"The {noun} was at most {show_limit(limit, risk.words.unit)}"
            verdict += (
                _verdict(estimates[judged[0].name], limit)
                if evaluation.groups is None
                else _verdict_on_groups(estimates, limit, risk.words.unit)
            )
        paragraphs.append(
            f"Under the rule, {before}. Under the policy, {after}. {verdict}"
        )
    return paragraphs


def _describe_measurement(
    risk: Risk,
    number: int,
    evaluation: Evaluation,
    decisions: Decisions,
    least_rate: float,
) -> str:
    """Say in words what a risk came to under some decisions."""
    rows = evaluation.independent(number)
    y, weights = evaluation.y[rows], evaluation.weights
    sizes = np.ones(len(y)) if weights is None else weights[rows] / least_rate
    counted = risk.counted(take(decisions, rows), y)
    if not (n_counted := (sizes if counted is None else sizes[counted]).sum()):
        return f"none of the {{rows}} counted towards the {risk.words.name}"
    value = evaluation.estimate(risk, decisions, number).value
    total, *counts = (f"{n:,.0f}" for n in (value * n_counted, n_counted, sizes.sum()))
    total = total if weights is None else f"about {total}"
    return risk.words.describe_result(show_value(value, risk.words.unit), total, *counts)


def _verdict(estimate: Estimate, limit: float) -> str:
    if not estimate.n_rows:
        return ", which these {rows} cannot test."
    if estimate.value <= limit:
        return ", and it was met on these {rows}."
    how_far = "more" if estimate.low > limit else "no more"
    return f". It was missed on these {{rows}}, by {how_far} than chance explains."


def _verdict_on_groups(estimates: dict[str, Estimate], limit: float, unit: str) -> str:
    n_met = sum(estimate.value <= limit for estimate in estimates.values())
    missed = [
        f"{name} ({show_value(estimate.value, unit)}"
        + (", which chance can explain)" if estimate.low <= limit else ")")
        for name, estimate in estimates.items()
        if estimate.value > limit
    ]
    verdict = f" in each group. On these {{rows}} it was met in {n_met} of "
    verdict += f"{len(estimates)} groups."
    if missed:
        others = ", and in others" if len(missed) > _MAX_LISTED else ""
        verdict += f" It was missed in {', '.join(missed[:_MAX_LISTED])}{others}."
    if n_blank := len(estimates) - n_met - len(missed):
        verdict += f" In {n_blank}, none of the {{rows}} counted."
    return verdict


def describe_guarantee(
    record: FitRecord, function: ScoreFunction, is_grouped: bool
) -> str:
    """Return the promises, then what qualifies them, and then any doubts about them."""
    results = record["results"]
    epsilons = {result["budget"]: result["epsilon"] for result in results}
    of_risks = weakest(result["risk_guarantee"] for result in results)
    promises = [
        (of_risks, risk, epsilon)
        for budget, risk in enumerate(function.risks)
        if (epsilon := epsilons[budget]) is not None
    ]
    for position, cap in enumerate(function.caps):
        guarantee = weakest(result["caps"][position]["guarantee"] for result in results)
        promises.append((guarantee, cap, cap.limit))
    claims: dict[str, list[str]] = {}
    for guarantee, risk, limit in promises:
        claims.setdefault(guarantee, []).append(risk.words.claim(limit))

    where = " in every calibrated group" if is_grouped else ""
    sentences = {
        guarantee: _promise(guarantee, record["delta"], each, where)
        for guarantee, each in claims.items()
    }
    unpromised = sentences.pop("none", "")
    if function.fills_cap:
        unpromised += f" No bound on the {function.risks[0].words.name} is promised."
    text, scope = [], _scope(record, "Each promise" if len(sentences) > 1 else "That")
    # A caveat follows its own promise, so that "this" cannot mean another.
    for guarantee, sentence in sentences.items():
        caveats = [
            risk.words.caveat(name) for name, risk, _ in promises if name == guarantee
        ]
        text += [sentence, scope, *caveats]
    if sentences:
        text.append(_doubts(record, is_grouped))
    return " ".join(filter(None, dict.fromkeys([*text, unpromised.strip()])))


def _promise(guarantee: str, delta: float | None, claims: list[str], where: str) -> str:
    claim = ", and ".join(each + where for each in claims)
    if guarantee == "none":
        return f"There is no guarantee that {claim}."
    how = "on average over calibration samples"
    if delta:
        how = f"with {100 * (1 - delta):.12g} % confidence"
    if guarantee == "cross_fitted":
        return (
            f"The aim is that, {how}, {claim}. The threshold was set by "
            "cross-validation, which no finite-sample theorem covers."
        )
    return f"{how[0].upper()}{how[1:]}, {claim}."


def _scope(record: FitRecord, subject: str) -> str:
    rows = "new rows drawn like the calibration rows"
    if record["by_unit"]:
        rows = "a random row of a new unit drawn like the calibration units"
    elif record["least_rate"] < 1:
        rows = "new rows of the population that the calibration rows were sampled from"
    return f"{subject} is for {rows}."


def _doubts(record: FitRecord, is_grouped: bool) -> str:
    doubts = [
        f"{doubt} in the group {result['group']!r}" if is_grouped else doubt
        for result in record["results"]
        for doubt in result["doubts"]
    ]
    listed = "; ".join(doubts[:_MAX_LISTED])
    return listed and f"The calibration rows give reason for doubt: {listed}."


def describe_assumptions(record: FitRecord) -> list[str]:
    """Say what the promises rest on, if anything is promised."""
    results = record["results"]
    names = {weakest(result["risk_guarantee"] for result in results)}
    for of_cap in zip(*(result["caps"] for result in results), strict=True):
        names.add(weakest(cap["guarantee"] for cap in of_cap))
    if not (names := names - {"none"}):
        return []
    sampling = "The calibration rows are independent of one another."
    if record["by_unit"]:
        sampling = "The units, such as patients, are independent of one another."
    elif record["least_rate"] < 1:
        sampling += " Each was labelled with the chance that its sampling rate gives."
    return [_GUARANTEES[weakest(names)], sampling, *_CONDITIONS]


def calibration_notes(parts: list[Part]) -> list[str]:
    """Name what calibration could not certify, and what the rows get instead."""
    notes = []
    for part in parts:
        if part.result is None or part.result["feasible"]:
            continue
        result, where = part.result, f" for {part.name}" if part.name else ""
        if result["too_small"]:
            noun = "rows" if part.epsilon is None else part.risk.words.counted_noun
            where += f", which has only {result['n_rows']} {noun}"
        cause = "No threshold passed"
        if result["is_capped"]:
            cause = "No threshold met both the goal and the cap"
        if not all(cap["feasible"] for cap in result["caps"]):
            cause = "No threshold was certified to keep the cap"
        outcome = describe_outcome(part.risk, result)
        notes.append(f"{cause} in calibration{where}. The rows {outcome}.")
    if others := notes[_MAX_LISTED:]:
        notes[_MAX_LISTED:] = [f"Likewise for {len(others)} more groups."]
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
    if record["least_rate"] < 1 and evaluation.weights is None:
        notes.append(
            "The policy was fitted with unequal sampling rates, but the report got none. "
            "Unless these rows are a plain random sample, the figures do not describe "
            "the population: pass sampling_rate."
        )
    # The intervals are 95 % each, so among many parts one would lie above by chance.
    if len(parts) == 1:
        (part,), by_chance = parts, "by more than chance explains"
        if (
            part.epsilon is not None
            and (estimate := part.estimate()).n_rows
            and estimate.low > part.epsilon
        ):
            above = f"On these rows the {part.risk.words.name} is above the budget"
            notes.append(f"{above} {by_chance}.")
        # The interval allows for the luck of these rows, but not for that of calibration.
        hint = "" if record["delta"] else " Without delta, a fit can end above its cap."
        notes += [
            f"On these rows the {cap.words.name} is above the cap {by_chance}.{hint}"
            for number, cap in part.caps.items()
            if evaluation.estimate(cap, evaluation.decisions, number).low > cap.limit
        ]
    return notes


def spending_notes(router: Metrics, routes: Mapping[Label, Metrics]) -> list[str]:
    """Name a single route that serves better than the router."""
    notes = [
        f"{name!r} alone costs less than the router, {row['spend']:.4g} against "
        f"{router['spend']:.4g}, and has no higher risk."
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
            f"more than the large model alone: {router['spend']:.4g} against {alone:.4g}."
        )
    return notes
