"""A router's ladders, from estimated risks and costs. Matrices are routes by rows.

A price list has one column of costs for all rows.
"""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .losses import Codes, Floats
from .rounding import (
    first_least,
    first_true,
    near_greatest,
    near_least,
    pick,
    risk_reduction,
    select,
)

Steps = tuple[list[Codes], list[Floats]]  # the options, and the scores between them


def least_extra_cost(costs: Floats) -> Floats:
    """Price a step that costs nothing at a millionth of the row's dearest route."""
    scale = np.abs(costs).max(axis=0)
    return 1e-6 * np.where(scale > 0, scale, 1.0)


def best_step(
    risks: Floats,
    baseline: int,
    costs: Floats | None,
    floor: Floats | float,
    tolerance: float,
) -> Steps:
    """Return one step: to the safest route or, with costs, to that of best value."""
    others = np.delete(np.arange(len(risks)), baseline)
    after = risks[others]
    scores = risk_reduction(risks[baseline], after, tolerance)
    if costs is None:
        choice = first_least(after, tolerance)
    else:
        extra = costs[others] - costs[baseline]
        scores = scores / np.maximum(extra, floor)
        best = near_greatest(scores, tolerance)
        # Among routes of equal worth: the safest, and then the cheapest.
        best &= near_least(np.where(best, after, np.inf), tolerance)
        choice = first_least(np.where(best, extra, np.inf), 0.0)
    fallback, score = others[choice], pick(scores, choice)
    if len(others) > 1:  # with two routes, the paper's fallback is the other
        fallback = np.where(score > 0, fallback, baseline)
    return [np.full(len(score), baseline), fallback], [score]


def hull_steps(
    risks: Floats, costs: Floats, baseline: int | None, tolerance: float
) -> Steps:
    """Return the steps along each row's lower convex hull of cost and risk.

    They start at ``baseline`` or, if it is `None`, at the cheapest route. A score is the
    risk removed per unit of cost, so a threshold t gives the least ``cost + risk / t``.
    Steps that a row does not need lead to the option that it has already.
    """
    floor, n_rows = least_extra_cost(costs), risks.shape[1]
    free = costs <= (costs.min(axis=0) if baseline is None else costs[baseline])
    start = _safest_of(free, risks, baseline, tolerance)
    routes, risks_in_order, costs_in_order = _by_cost(risks, costs, free, start)
    scores = _slopes(risks_in_order, costs_in_order, floor, tolerance)

    # A route is on the hull if the slope falls there. Others give way to the next one.
    narrow = np.min_scalar_type(len(risks))  # an eighth of the memory to pass through
    option, next_score = start.astype(narrow), np.zeros(n_rows)
    options: list[Any] = []
    for route, score in zip(routes[:0:-1], scores[::-1], strict=True):
        option = select(score > next_score, route.astype(narrow), option)
        options.insert(0, option)
        next_score = score
    for step in range(1, len(options)):  # past the safest route, a row stays there
        options[step] = select(scores[step] > 0, options[step], options[step - 1])
    options = [option.astype(np.intp) for option in options]
    if baseline is None:
        return [start, *options], scores
    gain = risk_reduction(risks[baseline], risks_in_order[0], tolerance)
    first = np.maximum(gain / floor, scores[0])
    return [np.full(n_rows, baseline), start, *options], [first, *scores]


def _safest_of(
    free: NDArray[np.bool_], risks: Floats, baseline: int | None, tolerance: float
) -> Codes:
    if np.count_nonzero(free.any(axis=1)) == 1:
        return np.full(risks.shape[1], free[:, 0].argmax())
    tied = near_least(np.where(free, risks, np.inf), tolerance)
    return (
        first_true(tied)
        if baseline is None
        else np.where(tied[baseline], baseline, first_true(tied))
    )


def _by_cost(
    risks: Floats, costs: Floats, free: NDArray[np.bool_], start: Codes
) -> tuple[list[Codes], Floats, Floats]:
    """Sort each row's routes by cost, with ``start`` in the place of every free one."""
    order = np.argsort(costs[:, :1], axis=0, kind="stable")
    # One row's order serves all only if it breaks their ties as their own would.
    rises, by_number = np.diff(costs[order[:, 0]], axis=0), np.diff(order, axis=0) > 0
    if not ((rises > 0) | ((rises == 0) & by_number)).all():
        order = np.argsort(costs, axis=0, kind="stable")

    cells = order * order.shape[1] + np.arange(order.shape[1])

    def in_order(values: NDArray[Any]) -> NDArray[Any]:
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
    # Over a gap, that is the greatest over dearer routes of the least slope that leads
    # there from a cheaper one. It cannot rise from gap to gap, even after rounding.
    noise = tolerance * risks[0] / np.maximum(costs[-1] - costs[0], floor)
    has_twins = (np.diff(costs, axis=0) < floor).any()
    least, scores = np.empty(risks.shape), []
    slope, extra = np.empty(risks.shape[1]), np.empty(costs.shape[1])
    for gap in range(1, len(risks)):
        score = np.zeros(risks.shape[1])
        for dearer in range(gap, len(risks)):  # one by one, to stay in the cache
            target = least[dearer] if gap == 1 else slope
            np.subtract(risks[gap - 1], risks[dearer], out=target)
            np.subtract(costs[dearer], costs[gap - 1], out=extra)
            target /= np.maximum(extra, floor, out=extra) if has_twins else extra
            if gap > 1:
                np.minimum(least[dearer], slope, out=least[dearer])
            np.maximum(score, least[dearer], out=score)
        score *= score > noise
        scores.append(score)
    return scores
