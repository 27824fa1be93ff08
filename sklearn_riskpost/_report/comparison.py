"""The policy beside its rule, and beside what could be done without its scores."""

import math
from collections import Counter
from functools import partial

import numpy as np

from .._core.mixing import cheapest_mix, kept_share
from .._core.records import map_fields
from .._core.typing import Flags, Label
from .._core.validation import generator
from .._deciding.fitted import FittedPolicy
from .._fitting.calibrate import FitRecord
from .._risks.rows import Decisions
from .notes import mixing_note, spending_notes
from .parts import Metrics, Part, greatest_risk, single_routes
from .wording import ROWS, show_value

ALL_SWITCHES = "every switch"  # What a reader sees for the row "fallback".


def count_actions(
    whole: Part, names: list[Label]
) -> tuple[dict[tuple[Label, Label], int], dict[Label, dict[str, int]]]:
    """Count the changes and each action, in the population that the rows stand for."""
    evaluation = whole.evaluation
    before, after = evaluation.baseline.action, evaluation.decisions.action
    pairs = np.unique(codes := before * len(names) + after)
    weights = np.bincount(pairs.searchsorted(codes), evaluation.weights)
    counts = weights / evaluation.least_rate
    changes = Counter[tuple[Label, Label]]()
    totals = {name: {"baseline": 0, "post-processed": 0} for name in names}
    for pair, count in zip(pairs.tolist(), counts.tolist(), strict=True):
        old, new = (names[code] for code in divmod(pair, len(names)))
        totals[old]["baseline"] += round(count)
        totals[new]["post-processed"] += round(count)
        if old != new:
            changes[old, new] = round(count)
    return dict(changes.most_common()), totals


def compare(
    policy: FittedPolicy, record: FitRecord, wholes: list[Part]
) -> tuple[dict[str, Metrics], list[str], list[str]]:
    """Return the rows of the comparison, what they mean, and any notes on them."""
    first, evaluation = wholes[0], wholes[0].evaluation
    baseline, fallback = evaluation.baseline, evaluation.ladders[0].options[-1]
    for other in (ladder.options[-1] for ladder in evaluation.ladders[1:]):
        fallback = _where(other.action != baseline.action, other, fallback)
    compared = {
        "baseline": baseline,
        "post-processed": evaluation.decisions,
        "fallback": fallback,
    }
    uncapped = ", with no regard for the cap" if first.caps else ""
    meanings = [f"{ALL_SWITCHES}: all that the policy could change{uncapped}."]
    if len(wholes) == 1 and first.risk.allows_mixing and first.epsilon is not None:
        kept = kept_share(*record["end_risks"][0], first.epsilon)
        is_mixed = generator(0, "mixing").random(len(fallback.action)) >= (kept or 0.0)
        compared["random mixing"] = _where(is_mixed, fallback, baseline)
        meanings.append(
            "random mixing: every switch, since no random share of them "
            "met the goal in calibration."
            if kept is None
            else "random mixing: a switch for a random "
            f"{show_value(1 - kept, '%')} of the {ROWS}, which is what the "
            f"goal needed in calibration{uncapped}."
        )
    rows = {
        name: greatest_risk(whole.metrics(decisions) for whole in wholes)
        for name, decisions in compared.items()
    }
    if evaluation.y.ndim == 1:
        return rows, meanings, []

    routes = single_routes(first, policy.actions)
    rows |= {f"always {name}": metrics for name, metrics in routes.items()}
    meanings.append(f"always: that one route for all {ROWS}.")
    if evaluation.costs is None:
        return rows, meanings, []
    # Upper bounds do not tell which of two choices has the lower risk.
    can_rank = not evaluation.has_hidden
    if can_rank and (
        mix := _best_mix(list(routes.values()), rows["post-processed"]["risk"])
    ):
        rows["best random mix"] = mix
        meanings.append(
            'best random mix: the cheapest random choice among the "always" lines that '
            f"has at most the policy's risk on these {ROWS}{uncapped}."
        )
    is_barred = np.isinf(evaluation.costs).any(axis=0)
    if is_barred.any():
        meanings.append("Where a route is barred, its line takes the rule's route.")
    always_open = {name: routes[name] for name in policy.actions[~is_barred].tolist()}
    if not can_rank:
        return rows, meanings, []
    router = rows["post-processed"]
    # A mix must win by more than chance: at a risk about one standard error lower.
    safer = _best_mix(list(routes.values()), (router["risk"] + router["risk_low"]) / 2)
    notes = spending_notes(router, always_open)
    if safer and safer["spend"] < 0.95 * router["spend"] and not notes:
        notes.append(mixing_note(router, rows["best random mix"], evaluation.is_billed))
    return rows, meanings, notes


def _best_mix(routes: list[Metrics], risk: float) -> Metrics | None:
    table = {key: np.array([route[key] for route in routes]) for key in routes[0]}
    if (mix := cheapest_mix(table["risk"], table["spend"], risk)) is None:
        return None
    means = {key: float(mix[mix > 0] @ each[mix > 0]) for key, each in table.items()}
    return means | {"risk_low": math.nan, "risk_high": math.nan}


def _where(rows: Flags, chosen: Decisions, other: Decisions) -> Decisions:
    """Take ``chosen`` in the flagged rows, and ``other`` in the rest."""
    return map_fields(partial(np.where, rows), chosen, other)
