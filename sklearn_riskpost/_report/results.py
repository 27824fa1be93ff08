"""A report's headline: what the rule did, what the policy did, and how sure that is."""

import numpy as np

from .._core.records import take
from .._deciding.fitted import Evaluation
from .._risks.base import Estimate
from .._risks.rows import Decisions
from .parts import Part, limits_of
from .wording import MAX_LISTED, ROWS, marked, show_interval, show_limit, show_value


def describe_results(wholes: list[Part], parts: list[Part]) -> list[str]:
    """Compare the rule, the policy and the goal: for each budget, and then each cap."""
    evaluation = wholes[0].evaluation
    paragraphs = []
    for whole, number, limit, noun in limits_of(wholes):
        before, after = (
            _describe_measurement(whole, number, decisions)
            for decisions in (evaluation.baseline, evaluation.decisions)
        )
        words = marked(whole.risk_and_caps[number])
        verdict = f"The goal was the least {words.name} within the cap."
        if limit is not None:
            verdict = f"{noun.capitalize()} was at most {show_limit(limit, words.unit)}"
            if words.missing:
                verdict += f", which this report cannot test without {words.missing}."
            elif evaluation.groups is None:
                verdict += _verdict(whole.of_policy[number], limit, words.unit)
            else:
                estimates = {p.name: p.of_policy[number] for p in parts}
                verdict += _verdict_on_groups(estimates, limit, words.unit)
        paragraphs.append(
            f"Under the rule, {before}. Under the policy, {after}. {verdict}"
        )
    return paragraphs


def describe_bill(evaluation: Evaluation, n_population: float) -> str:
    if not evaluation.is_billed:
        return (
            "This report did not get the actual costs. Each spend in it is at the prices "
            f"given, and is not the bill. The bill is higher if the {ROWS} sent to a "
            "dear route cost more than its mean price."
        )
    before, after = (
        show_value(evaluation.spend(decisions) * n_population)
        for decisions in (evaluation.baseline, evaluation.decisions)
    )
    return (
        f"The bill for the {n_population:,.0f} {ROWS} comes to {after} under the policy, "
        f"and to {before} under the rule."
    )


def _describe_measurement(whole: Part, number: int, decisions: Decisions) -> str:
    """Say in words what a risk came to under some decisions."""
    evaluation, risk = whole.evaluation, whole.risk_and_caps[number]
    rows, words = evaluation.independent(number), marked(risk)
    y, weights, least_rate = evaluation.y[rows], evaluation.weights, evaluation.least_rate
    sizes = (np.ones(len(y)) if weights is None else weights[rows]) / least_rate
    counted = risk.counted(take(decisions, rows), y)
    if not (n_counted := (sizes if counted is None else sizes[counted]).sum()):
        return f"none of the {ROWS} counted towards the {words.name}"
    estimate = whole.estimates(decisions)[number]
    value, is_bound = estimate.value, estimate.is_upper_bound
    total, *counts = (f"{n:,.0f}" for n in (value * n_counted, n_counted, sizes.sum()))
    total = total if least_rate == 1 else f"about {total}"
    total = f"at worst {total}" if is_bound else total
    return words.describe_result(show_value(value, words.unit, is_bound), total, *counts)


def _verdict(estimate: Estimate, limit: float, unit: str) -> str:
    """Finish the sentence on a limit. A success is doubted just as a miss is."""
    if not estimate.n_rows:
        return f", which these {ROWS} cannot test."
    if estimate.is_upper_bound and estimate.value > limit:
        return ". Whether it was met depends on outcomes that are never seen."
    outcome = "met" if estimate.value <= limit else "missed"
    how_far = ", by more than chance explains"
    if estimate.low <= limit < estimate.high:
        how_far = ", but that could be chance"
    interval = show_interval(estimate.low, estimate.high, unit)
    subject = "the 95 % interval"
    if np.isinf(estimate.low) != np.isinf(estimate.high):
        subject = "with 95 % confidence, the true figure"
    return f". It was {outcome} on these {ROWS}{how_far}: {subject} is {interval}."


def _verdict_on_groups(estimates: dict[str, Estimate], limit: float, unit: str) -> str:
    met = [each for each in estimates.values() if each.value <= limit]
    missed = [
        f"{name} ({show_value(estimate.value, unit)}"
        + (", which could be chance)" if estimate.low <= limit else ")")
        for name, estimate in estimates.items()
        if estimate.value > limit and not estimate.is_upper_bound
    ]
    verdict = f" in each group. On these {ROWS} it was met in {len(met)} of "
    verdict += f"{len(estimates)} groups"
    n_doubtful = sum(each.high > limit for each in met)
    verdict += f", but in {n_doubtful} that could be chance." if n_doubtful else "."
    if missed:
        others = ", and in others" if len(missed) > MAX_LISTED else ""
        verdict += f" It was missed in {', '.join(missed[:MAX_LISTED])}{others}."
    n_blank = sum(not each.n_rows for each in estimates.values())
    if n_open := len(estimates) - len(met) - len(missed) - n_blank:
        verdict += f" In {n_open}, it depends on outcomes that are never seen."
    if n_blank:
        verdict += f" In {n_blank}, none of the {ROWS} counted."
    return verdict


def describe_sample(evaluation: Evaluation, n_population: float) -> str:
    """Say how the measured rows differ from a plain sample, if they do."""
    sentences, hidden = [], evaluation.decisions.hidden
    if hidden is not None and hidden.any():
        sentences.append(
            f"For {hidden.sum():,} of the {ROWS}, the outcome is never seen. A figure "
            'with "at most" assumes the worst for each of those.'
        )
    if evaluation.least_rate < 1:
        sentences.append(
            f"The {len(evaluation.y):,} measured {ROWS} stand for about "
            f"{n_population:,.0f}. Every count and figure is an estimate for that "
            "population, weighted by the sampling rates."
        )
    if evaluation.drawn is not None:
        sentences.append(
            f"Goals and caps are measured on {evaluation.drawn[:, 0].sum():,} {ROWS}, "
            f"one of each unit. The actions and the changes count all {ROWS}."
        )
    return " ".join(sentences)
