"""From the rows of one call to their excess over each limit."""

from collections.abc import Mapping
from dataclasses import replace
from typing import NamedTuple

import numpy as np

from .._core.typing import Array, Column, Data, Floats
from .._deciding.fitted import FittedPolicy
from .._exceptions import warn
from .._fitting.groups import rows_by_group
from .._inputs.containers import count_rows
from .._inputs.dataset import Dataset
from .._inputs.indexes import check_same_order
from .._inputs.labels import label_array
from .._risks.base import terms_or_nan
from .._scoring.base import ScoreFunction
from .._scoring.classes import PolicyScoreFunction
from .limits import Limit, Name

# With this many hidden rows that could exceed a limit, some labelled ones should too.
_MANY_HIDDEN = 30


class Evidence(NamedTuple):
    """What the rows of one call say about one limit."""

    excess: Floats  # That of each row that counts, weighted, in units of the scale.
    weight: float  # The total weight of those rows.
    n_at_best: int  # The hidden rows to which another label would give a greater excess.


def weigh(rates: Floats, least: float) -> Floats:
    """Return the monitor's least rate divided by each row's own."""
    # A rate may differ from the least by rounding: to float32, or to six digits.
    if (rates < least * (1 - 1e-5)).any():
        raise ValueError(
            f"A sampling_rate of {rates.min():g} is below this monitor's "
            f"min_sampling_rate of {least:g}. Start a monitor with "
            f"min_sampling_rate={rates.min():g}, or the least rate that can occur."
        )
    return least / rates


def for_every_route(
    function: ScoreFunction, X: Data, values: Column, name: str
) -> Column:
    """Spread one value a row over a router's routes. Only the chosen route's is read."""
    if isinstance(function, PolicyScoreFunction) or np.ndim(values) != 1:
        return values
    check_same_order(X=X, **{name: values})
    return np.tile(np.asarray(values)[:, None], len(function.actions))


def measure(
    fitted: FittedPolicy, data: Dataset, limits: Mapping[Name, Limit], least_rate: float
) -> dict[Name, Evidence]:
    """Return the evidence on each limit.

    A row whose outcome is never seen gets the least excess that any label could give it.
    So an alarm is true whatever those outcomes are.
    """
    function, n_rows = fitted.score_function, count_rows(data.X)
    is_hidden, weights = np.zeros(n_rows, dtype=bool), np.ones(n_rows)
    if data.rates is not None:
        is_hidden = data.rates == 0
        weights = weigh(np.where(is_hidden, 1, data.rates), least_rate)
    if data.unlabelled is not None:
        weights[data.unlabelled & ~is_hidden] = 0  # The audit did not draw these.

    # The rows are evaluated with their labels and, if some are hidden, with every label.
    outcomes = _outcomes(function)
    tried = [outcomes[:1].repeat(n_rows, axis=0) if data.y is None else data.y]
    rows = Dataset(data.X, actual_cost=data.actual_cost)
    if is_hidden.any():
        tried += [each.repeat(n_rows, axis=0) for each in outcomes[:, None]]
        rows = function.store_outputs(rows, list(function.callables), fitted.n_jobs)
    evaluations = [fitted.evaluate(replace(rows, y=y)) for y in tried]
    groups = evaluations[0].groups
    members = {None: np.arange(n_rows)} if groups is None else rows_by_group(groups)
    terms = {
        budget: np.array(
            [
                terms_or_nan(function.tested[budget], each.decisions, each.y)
                for each in evaluations
            ],
            float,
        )
        for budget in {limit["budget"] for limit in limits.values()}
    }
    evidence = {}
    for name, limit in limits.items():
        own = members.get(limit["group"], np.arange(0))
        own_terms = terms[limit["budget"]][:, own]
        excess = weights[own] * _excess(own_terms, name, limit)
        best = _at_best(excess, is_hidden[own], name)
        counts = ~np.isnan(own_terms[0]) & (weights[own] > 0) & ~is_hidden[own]
        counts |= best != 0
        is_open = is_hidden[own] & (excess.max(axis=0) > best)
        evidence[name] = Evidence(
            best[counts], float(weights[own][counts].sum()), int(is_open.sum())
        )
    return evidence


def _outcomes(function: ScoreFunction) -> Array:
    """Return enough values of y to give any action its least and its greatest term."""
    if isinstance(function, PolicyScoreFunction):
        return label_array(function.bound_loss.labels.labels)
    # In each of these, one route alone does not violate.
    assert function.c is not None
    below = np.nextafter(function.c, -np.inf)
    return np.where(np.eye(len(function.actions)), below, function.c)


def _excess(terms: Floats, name: Name, limit: Limit) -> Floats:
    if (terms < limit["floor"]).any():
        warn(
            f"A row adds {np.nanmin(terms):g} to the limit {name!r}. The monitor counts "
            f"that as {limit['floor']:g}, the least that calibration led it to expect, "
            "which can bring a false alarm. Recalibrate the policy on such rows, and "
            "start a new monitor."
        )
    excess = np.maximum(terms, limit["floor"]) - limit["value"]
    return np.nan_to_num(excess / limit["scale"])


def _at_best(excess: Floats, is_hidden: Array, name: Name) -> Floats:
    """Reduce the excess under the given labels, and then under each label, to one."""
    if not is_hidden.any():
        return excess[0]
    best = np.where(is_hidden, excess[1:].min(axis=0), excess[0])
    could_exceed = excess[1:].max(axis=0) > 0
    is_visible = could_exceed & ~is_hidden | (best > 0)
    if np.count_nonzero(could_exceed) >= _MANY_HIDDEN and not is_visible.any():
        warn(
            f"Only rows whose outcome is never seen can exceed the limit {name!r}, so "
            "the monitor cannot watch it. Label a small random share of those rows, or "
            f"leave the limit out with limits={{{name!r}: None}}."
        )
    return best
