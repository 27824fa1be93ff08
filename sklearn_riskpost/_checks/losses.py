"""Labels, losses and cutoffs that are valid, but probably not what the user meant."""

import math
import re
from collections import Counter
from collections.abc import Sequence
from itertools import compress

import numpy as np
from scipy.special import bdtr, logit

from .._core.typing import Array, Flags, Floats, Label
from .._inputs.labels import is_text, show
from . import advisory, sample_rows

# An action that is taken this often would also occur as a label, if it were a class.
_FREQUENT_ROWS, _FREQUENT_SHARE = 30, 0.1

# One route is clearly worse than another if it passes a sign test and this odds ratio.
_LEVEL, _MIN_ODDS_RATIO = 0.001, 1.25
# Differences in risk that rise with the price must outweigh the others by this factor.
_MIN_RISE_TO_FALL = 9
_LEAST_CONFIDENCE = 0.8
_NAME_OF_SUCCESS = re.compile(
    r"(?<![a-z])(?<!not.)(correct|right|success|solved|passed|acc(uracy)?\b)", re.I
)


def require_known_label(n_unseen: int, n_rows: int, classes: Sequence[Label]) -> None:
    """Refuse a y in which the model knows no label. This is no guess, so it raises."""
    if n_unseen == n_rows > 0:
        raise ValueError(_describe_unseen(n_unseen, n_rows, classes))


@advisory
def unseen_labels(
    n_unseen: int, n_rows: int, classes: Sequence[Label], in_table: bool
) -> str | None:
    """Tell whether too many labels are new to the model. A loss table allows for more."""
    if n_unseen > n_rows / 2 or (not in_table and n_unseen > max(n_rows / 10, 4)):
        return _describe_unseen(n_unseen, n_rows, classes)
    return None


def _describe_unseen(n_unseen: int, n_rows: int, classes: Sequence[Label]) -> str:
    return (
        f"{n_unseen} of the {n_rows} labels in y are not among the model's classes "
        f"{show(classes)}. Was the model trained on encoded labels, or does a label "
        "mark rows whose truth is unknown?"
    )


@advisory
def actions_that_are_no_labels(
    y_pred: Array, labels: Sequence[Label], others: Sequence[Label]
) -> str | None:
    """Tell whether ``others``, the actions that y_true lacks, are no classes at all."""
    if not others:
        return None
    taken = Counter(y_pred[sample_rows(len(y_pred))].tolist())
    n_rows, n_names = taken.total(), len(labels) + len(taken)
    # A small batch may well lack a class, and so may a batch of a single class.
    never_right = set(taken) <= set(others) and 3 <= n_names <= n_rows / 3
    frequent = max(_FREQUENT_ROWS, _FREQUENT_SHARE * n_rows)
    kinds = set(map(is_text, labels))
    suspects = [
        action
        for action in others
        if taken[action]
        and (
            never_right
            or is_text(action) not in kinds
            or (len(labels) > 1 and taken[action] >= frequent)
        )
    ]
    if not suspects:
        return None
    return (
        f"The actions {show(suspects)} are never among the labels {show(labels)}, so the "
        "0-1 loss counts them as wrong on every row. Pass the policy's loss_matrix or, "
        "if these actions are classes, list all the classes in classes=."
    )


@advisory
def trivial_cutoff(c: float, least: float, greatest: float) -> str | None:
    """Tell whether ``c`` lies outside the range of all losses."""
    if c > greatest:
        problem = f"above every loss (at most {greatest:g}), so nothing"
    elif c <= least:
        problem = f"at or below every loss (at least {least:g}), so everything"
    else:
        return None
    return f"c={c:g} is {problem} is a violation. A violation is loss >= c."


@advisory
def action_that_always_violates(
    c: float, actions: Sequence[Label], least: Floats, greatest: Floats
) -> str | None:
    """Compare ``c`` with each action's least and greatest loss over all labels."""
    # No cutoff helps an action that always has the top loss, so that must be meant.
    always = (least >= c) & (least < greatest.max())
    if not always.any() or c <= least.min():
        return None
    # If possible, the advised cutoff makes these actions safe for every label.
    bound = np.where(greatest < greatest.max(), greatest, least)[always].max()
    advised = min(math.floor(bound) + 1, greatest[greatest > bound].min())
    names = show(compress(actions, always))
    return (
        f"At c={c:g}, the actions {names} are a violation for every label, since they "
        f"always lose at least {least[always].min():g}. Switching to them cannot lower "
        "the risk. A violation is loss >= c: set c to the least loss that you cannot "
        f"accept, above {bound:g}, such as c={advised:.15g}."
    )


@advisory
def right_answers_as_losses(
    violated: Flags, routes: Sequence[Label], costs: Floats, reference: int | None
) -> str | None:
    """Tell whether the routes that should be the best have the most violations.

    ``violated`` is rows by routes. ``costs`` is too, or has one row for a price list.
    ``reference`` is the position of the route of ``relative_to``.
    """
    rows = sample_rows(len(violated))
    costs, violated = costs[rows] if len(costs) > 1 else costs, violated[rows]
    # The loss of a barred route means nothing, so only open routes are compared.
    is_open = np.isfinite(costs).mean(axis=0) > 0.1
    all_open = np.isfinite(costs[:, is_open]).all(axis=1)
    if len(costs) > 1:
        costs, violated = costs[all_open], violated[all_open]
    if not len(violated):
        return None
    risks = violated.mean(axis=0)
    # One row's prohibitive price would move a mean, but does not move the median.
    prices = np.sort(costs, axis=0)[len(costs) // 2]
    by_risk = [route for route in np.argsort(risks) if is_open[route]]
    best, worst = by_risk[0], by_risk[-1]

    is_mostly_wrong = risks[worst] > 0.5
    if prices[worst] > prices[best] and _rises_with(risks[is_open], prices[is_open]):
        # One dear route may simply be poor, so two prices alone are not enough.
        is_suspect = is_mostly_wrong or len(set(prices[is_open])) > 2
        sign = "The dearer a route is, the more violations it has"
    else:
        is_suspect = (
            is_mostly_wrong and worst == reference and prices[worst] >= prices[best]
        )
        sign = "The route of relative_to has the most violations"
    if not (is_suspect and _is_clearly_worse(violated[:, worst], violated[:, best])):
        # The names alone prove nothing, since `1 - correct` keeps them.
        named = all(_NAME_OF_SUCCESS.search(str(route)) for route in routes)
        if not named or risks[best] <= 0.5 or prices[worst] < prices[best]:
            return None
        sign = "The columns of y are named after successes, and most rows are violations"
    return (
        f"{sign}: {routes[worst]!r} has a risk of {risks[worst]:.3g}, and "
        f"{routes[best]!r} has {risks[best]:.3g}. Does y mark the right answers, or hold "
        "scores where higher is better? y must hold losses, where higher is worse: pass "
        "1 - correct, or ~correct for booleans."
    )


@advisory
def unlikely_bill(
    bill: Array | None, prices: Floats, routes: Sequence[Label]
) -> str | None:
    """Compare ``actual_cost`` with the listed prices. Both are rows by routes."""
    if bill is None:
        return None
    rows = sample_rows(len(bill))
    bill, prices = bill[rows], np.broadcast_to(prices, bill.shape)[rows]
    is_priced = (prices > 0) & np.isfinite(prices)
    is_unpaid = (is_priced & (bill == 0)).any(axis=1)
    if np.mean(is_unpaid & (np.count_nonzero(is_priced & (bill > 0), axis=1) <= 1)) > 0.5:
        return (
            "On most rows, actual_cost is 0 for every route but one, though the routes "
            "have prices. If a 0 stands for a route that did not run, max_spend does "
            "not hold. Run every route on a sample of the rows, and pass those bills."
        )
    listed, paid = np.median(prices, axis=0), np.median(bill, axis=0)
    cheapest, dearest = (
        int(listed.argmin()),
        int(np.nan_to_num(listed, posinf=0).argmax()),
    )
    if listed[dearest] > 2 * listed[cheapest] and paid[cheapest] > 2 * paid[dearest]:
        return (
            f"By cost, {routes[dearest]!r} is far dearer than {routes[cheapest]!r}, but "
            "by actual_cost it is far cheaper. Are the columns of actual_cost in the "
            "order of those of y?"
        )
    return None


def confidence_as_delta(delta: float | None) -> str | None:
    """Tell whether ``delta`` is so large that a confidence was probably meant."""
    if delta is None or delta < _LEAST_CONFIDENCE:
        return None
    return (
        f"delta={delta:g} is the chance of being wrong, and not a confidence. For a "
        f"confidence of {100 * delta:g} %, pass delta={1 - delta:g}."
    )


def _rises_with(risks: Floats, prices: Floats) -> bool:
    rises = (risks[:, None] - risks)[prices[:, None] > prices]
    return bool(rises[rises > 0].sum() > -_MIN_RISE_TO_FALL * rises[rises < 0].sum())


def _is_clearly_worse(first: Flags, second: Flags) -> bool:
    worse, better = np.count_nonzero(first & ~second), np.count_nonzero(second & ~first)
    log_odds_ratio = logit(first.mean()) - logit(second.mean())
    return bool(
        log_odds_ratio >= math.log(_MIN_ODDS_RATIO)
        and bdtr(better, worse + better, 0.5) < _LEVEL
    )
