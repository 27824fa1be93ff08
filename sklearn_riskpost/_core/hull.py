"""A router's ladders, from estimated risks and costs. Matrices are routes by rows.

A price list has one column of costs for all rows.
"""

import numpy as np

from .rounding import (
    first_least,
    first_true,
    near_greatest,
    near_least,
    pick,
    risk_reduction,
    select,
)
from .typing import Array, Codes, Flags, FloatOrArray, Floats

Steps = tuple[list[Codes], list[Floats]]  # The options, and the scores between them.

# No estimated risk is this high, so no step leads to a route that is given this risk.
UNREACHABLE = 2.0


def least_extra_cost(costs: Floats, start: int | None) -> Floats:
    """Return the price of a step that costs nothing, so that such steps rank first.

    It is a millionth of the cost at which the row starts, so that a prohibitive price of
    another route changes nothing. A start that is free takes the scale of the other
    costs, but at most 1.
    """
    scale = np.abs(costs.min(axis=0) if start is None else costs[start])
    if not scale.all():
        least_paid = np.abs(costs).min(axis=0, where=costs != 0, initial=1)
        scale = np.where(scale == 0, least_paid, scale)
    return 1e-6 * scale


def best_step(
    risks: Floats,
    baseline: int,
    costs: Floats | None,
    floor: FloatOrArray,
    tolerance: float,
) -> Steps:
    """Return one step: to the safest route or, with costs, to that of best value.

    A step is priced at ``floor`` or more.
    """
    others = np.delete(np.arange(len(risks)), baseline)
    after = risks[others]
    scores = risk_reduction(risks[baseline], after, tolerance)
    if costs is None:
        choice = first_least(after, tolerance)
    else:
        extra = costs[others] - costs[baseline]
        scores = scores / np.maximum(extra, floor)
        best = near_greatest(scores, tolerance)
        # Among routes of equal worth, the safest wins, and then the cheapest.
        best &= near_least(np.where(best, after, np.inf), tolerance)
        choice = first_least(np.where(best, extra, np.inf), 0.0)
    fallback, score = others[choice], pick(scores, choice)
    # With two routes, the paper's fallback is the other route even if it is no safer.
    if len(others) > 1:
        fallback = np.where(score > 0, fallback, baseline)
    return [np.full(len(score), baseline), fallback], [score]


def step_to_cap(risks: Floats, baseline: int, capped: int, tolerance: float) -> Steps:
    """Return one step, from the safest other route to the route whose share is capped."""
    others = (np.arange(len(risks)) != capped)[:, None]
    start = _safest_of(others, risks, baseline, tolerance)
    # A row that has no other open route starts at the capped one.
    start = np.where(pick(risks, start) < UNREACHABLE, start, capped)
    score = risk_reduction(pick(risks, start), risks[capped], tolerance)
    return [start, np.where(score > 0, capped, start)], [score]


def hull_steps(
    risks: Floats,
    costs: Floats,
    baseline: int | None,
    floor: FloatOrArray,
    tolerance: float,
) -> Steps:
    """Return the steps along each row's lower convex hull of cost and risk.

    They start at ``baseline`` or, if it is `None`, at the cheapest route. A score is the
    risk removed per unit of cost, so a threshold t gives the least ``cost + risk / t``.
    Steps that a row does not need lead to the option that it has already.
    """
    n_rows = risks.shape[1]
    free = costs <= (costs.min(axis=0) if baseline is None else costs[baseline])
    start = _safest_of(free, risks, baseline, tolerance)
    routes, risks_in_order, costs_in_order = _by_cost(risks, costs, free, start)
    scores = _slopes(risks_in_order, costs_in_order, floor, tolerance)

    # A route is on the hull if the slope falls there. A step to any other route leads on
    # to the next route that is on the hull.
    narrow = np.min_scalar_type(len(risks))  # Small integers are faster to pass through.
    option, next_score = start.astype(narrow), np.zeros(n_rows)
    options: list[Array] = []
    for route, score in zip(routes[:0:-1], scores[::-1], strict=True):
        option = select(score > next_score, route.astype(narrow), option)
        options.insert(0, option)
        next_score = score
    # A row that has reached its safest route stays there.
    for step in range(1, len(options)):
        options[step] = select(scores[step] > 0, options[step], options[step - 1])
    options = [option.astype(np.intp) for option in options]
    if baseline is None:
        return [start, *options], scores
    gain = risk_reduction(risks[baseline], risks_in_order[0], tolerance)
    first = np.maximum(gain / floor, scores[0])
    return [np.full(n_rows, baseline), start, *options], [first, *scores]


def _safest_of(
    free: Flags, risks: Floats, baseline: int | None, tolerance: float
) -> Codes:
    """Return the safest of the free routes. The baseline wins ties."""
    if np.count_nonzero(free.any(axis=1)) == 1:
        return np.full(risks.shape[1], free[:, 0].argmax())
    tied = near_least(np.where(free, risks, np.inf), tolerance)
    return (
        first_true(tied)
        if baseline is None
        else np.where(tied[baseline], baseline, first_true(tied))
    )


def _by_cost(
    risks: Floats, costs: Floats, free: Flags, start: Codes
) -> tuple[list[Codes], Floats, Floats]:
    """Sort each row's routes by cost, with ``start`` in the place of every free one."""
    order = np.argsort(costs[:, :1], axis=0, kind="stable")
    # One row's order serves all only if it breaks their ties as their own would.
    rises, by_number = np.diff(costs[order[:, 0]], axis=0), np.diff(order, axis=0) > 0
    if not ((rises > 0) | ((rises == 0) & by_number)).all():
        order = np.argsort(costs, axis=0, kind="stable")

    cells = order * order.shape[1] + np.arange(order.shape[1])

    def in_order(values: Array) -> Array:
        if order.shape[1] > 1:
            return values.take(cells)
        return values if by_number.all() else values[order[:, 0]]

    sorted_risks, sorted_costs, free = in_order(risks), in_order(costs), in_order(free)
    if not free[1:].any():
        return list(order), sorted_risks, sorted_costs
    start_cost = pick(costs, start) if costs.shape[1] > 1 else costs[start, 0]
    return (
        list(np.where(free, start, order)),
        np.where(free, pick(risks, start), sorted_risks),
        np.where(free, start_cost, sorted_costs),
    )


def _slopes(
    risks: Floats, costs: Floats, floor: Floats, tolerance: float
) -> list[Floats]:
    """Return the hull's slope between each route and the next dearer one, or else 0."""
    # Each dearer route has a least slope that leads to it from a cheaper route. The
    # hull's slope is the greatest of those. Even rounded, it never rises with cost.
    risks = _least_so_far(risks, tolerance)
    has_equal_costs = (np.diff(costs, axis=0) < floor).any()
    least, scores = np.empty(risks.shape), []
    slope, extra = np.empty(risks.shape[1]), np.empty(costs.shape[1])
    for gap in range(1, len(risks)):
        score = np.zeros(risks.shape[1])
        # One route at a time keeps the arrays in the processor's cache.
        for dearer in range(gap, len(risks)):
            target = least[dearer] if gap == 1 else slope
            np.subtract(risks[gap - 1], risks[dearer], out=target)
            np.subtract(costs[dearer], costs[gap - 1], out=extra)
            target /= np.maximum(extra, floor, out=extra) if has_equal_costs else extra
            if gap > 1:
                np.minimum(least[dearer], slope, out=least[dearer])
            np.maximum(score, least[dearer], out=score)
        scores.append(score)
    return scores


def _least_so_far(risks: Floats, tolerance: float) -> Floats:
    """Give each route the risk of the safest cheaper one, unless it is clearly safer."""
    least = np.empty(risks.shape)
    least[0] = risks[0]
    for cheaper, own, result in zip(least, risks[1:], least[1:], strict=False):
        np.minimum(cheaper, own, out=result)
        # A gain that is only rounding error is rare, so this copy is seldom needed.
        if (is_noise := (own < cheaper) & (own >= cheaper * (1 - tolerance))).any():
            np.copyto(result, cheaper, where=is_noise)
    return least
