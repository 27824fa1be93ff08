"""What every threshold would do on labelled rows, as the lines of curves and plots."""

from collections.abc import Callable
from functools import reduce
from typing import TypeAlias, TypedDict

import numpy as np

from .._core.binomial import uniform_half_width
from .._core.records import take
from .._core.states import EVERY_STEP, NO_STEP
from .._core.terms import is_counted
from .._core.typing import Array, FloatOrArray, Floats
from .._risks.base import Risk, terms_or_nan
from .._risks.means import hidden_cases
from .._risks.rows import Decisions, LabelledLadder
from .parts import Metrics, Part
from .wording import marked

Points: TypeAlias = dict[str, Floats]  # As `Metrics`, but at each threshold.

_MAX_POINTS = 500


class CapAxis(TypedDict):
    """How to show a cap."""

    key: str  # The name of the capped quantity in `Metrics` and `Points`.
    heading: str
    unit: str
    limit: float


class RiskAxis(TypedDict):
    """How to show a risk and its caps."""

    heading: str
    unit: str
    allows_mixing: bool
    caps: list[CapAxis]
    # The axis ends at this score, since steps that cost almost nothing have huge scores.
    usual_scores: float
    is_billed: bool  # Whether a spend is the bill. Earlier formats lack this key.


class Line(TypedDict):
    """One curve of a plot, and its marks. Saved reports and Displays hold it as it is."""

    name: str
    axis: RiskAxis
    points: Points
    epsilon: float | None
    threshold: float | None
    marked: Metrics | None


def trace(part: Part) -> Line:
    """Measure every threshold, and mark where the fitted policy really is."""
    evaluation, risk = part.evaluation, part.risk
    ladder, costs = evaluation.ladders[part.budget], evaluation.costs
    thresholds, ladder = _with_positions(ladder)
    points = {
        "thresholds": thresholds,
        "switch_rate": _means(ladder, thresholds, lambda o: o.action != o.baseline),
        "mean_loss": _means(ladder, thresholds, lambda option: option.loss),
    }
    usual_scores = 1e50
    if costs is not None:
        rows = np.arange(len(costs))
        points["spend"] = _means(ladder, thresholds, lambda o: costs[rows, o.action])
        dearer = thresholds[:-1][np.diff(points["spend"]) < 0]
        usual_scores = float(np.quantile(dearer, 0.98)) if len(dearer) else usual_scores
    measured = take(ladder, evaluation.independent(part.budget))
    cases = (_risks(measured, thresholds, case) for case in hidden_cases(risk, ladder))
    points["risk"] = reduce(np.maximum, cases)
    for number, cap in part.caps.items():
        measured = take(ladder, evaluation.independent(number))
        points[cap.key] = _risks(measured, thresholds, cap)
    is_bound = evaluation.has_hidden and any(
        part.estimates(option)[part.budget].is_upper_bound for option in ladder.options
    )
    if risk.has_confidence_band and ladder.weights is None and not is_bound:
        n_rows = part.of_policy[part.budget].n_rows
        points["low"], points["high"] = uniform_band(points["risk"], n_rows, 0.05)
    axis = RiskAxis(
        heading=marked(risk).heading + (", at most" if is_bound else ""),
        unit=risk.words.unit,
        allows_mixing=risk.allows_mixing,
        caps=[
            CapAxis(
                key=cap.key,
                heading=marked(cap).heading,
                unit=cap.words.unit,
                limit=cap.limit,
            )
            for cap in part.caps.values()
        ],
        usual_scores=usual_scores,
        is_billed=evaluation.is_billed,
    )
    return Line(
        name=part.name,
        axis=axis,
        points=points,
        epsilon=part.epsilon,
        threshold=part.threshold,
        marked=part.metrics(),
    )


def downsample(line: Line) -> Line:
    """Keep enough points to draw the line, so that a saved report stays small."""
    n_points = len(line["points"]["risk"])
    kept = np.linspace(0, n_points - 1, min(n_points, _MAX_POINTS)).round().astype(int)
    # Where few rows switch, the policy lies among the last points, so those get more.
    last = np.geomspace(1, n_points, _MAX_POINTS).round().astype(int)
    kept = np.union1d(kept, n_points - last)
    return line | {"points": {key: each[kept] for key, each in line["points"].items()}}


def uniform_band(risk: Floats, n_rows: int, alpha: float) -> tuple[Floats, Floats]:
    """Return the edges of the paper's band around a whole risk curve."""
    width = uniform_half_width(risk[-1], n_rows, alpha) if n_rows else 1.0
    return np.maximum(risk - width, 0), np.minimum(risk + width, 1)


def _with_positions(ladder: LabelledLadder) -> tuple[Floats, LabelledLadder]:
    """Return the candidate thresholds, and put each score's position in its place.

    One sort then serves every quantity that is traced.
    """
    scores = np.concatenate([[EVERY_STEP, NO_STEP], *ladder.scores])
    thresholds, positions = np.unique(scores, return_inverse=True)
    by_step = positions[2:].reshape(-1, len(ladder.y))
    return thresholds, ladder._replace(scores=list(by_step))


def _risks(ladder: LabelledLadder, thresholds: Floats, risk: Risk) -> Floats:
    return _means(ladder, thresholds, lambda option: terms_or_nan(risk, option, ladder.y))


def _means(
    ladder: LabelledLadder, thresholds: Floats, values: Callable[[Decisions], Array]
) -> Floats:
    """Return, at each threshold, the mean value of the options that the rows take.

    The ladder is that of `_with_positions`. A row does not count where its value is NaN.
    """
    by_option = np.array(list(map(values, ladder.options)))
    positions = np.ravel(ladder.scores)

    def total(terms: Array, weights: Floats | None = None) -> FloatOrArray:
        terms = terms if weights is None else terms * weights
        if (terms == terms[-1]).all():
            return terms[-1].sum(dtype=float)
        # Every threshold above a step's score leaves that step out.
        changes = np.subtract(terms[:-1], terms[1:], dtype=float).ravel()
        at_score = np.bincount(positions, changes, len(thresholds))
        return np.append(terms[-1].sum(dtype=float), at_score[:-1]).cumsum()

    sums = total(np.where(np.isfinite(by_option), by_option, False), ladder.weights)
    weight = total(is_counted(by_option), ladder.weights)
    # Infinite values are counted apart, since they cannot be subtracted again. Other
    # values that are added and subtracted again must leave exactly 0.
    kinds = by_option == np.inf, by_option == -np.inf, np.abs(by_option) > 0
    means = np.inf, -np.inf, sums / np.where(weight > 0, weight, 1)
    found = np.select([total(kind) > 0 for kind in kinds], means)
    return np.full(len(thresholds), found)
