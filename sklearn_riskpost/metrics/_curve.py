"""Risk, switch rate and mean loss at every threshold."""

from dataclasses import dataclass, field, fields
from functools import cached_property
from typing import TypedDict

from .._core.choice import Limit, choose
from .._core.records import take
from .._core.rounding import Margin
from .._core.summary import Calibration, Summary
from .._core.terms import Terms
from .._core.typing import Column, Data, Floats, Model, Params
from .._core.validation import check_delta, check_number, check_share
from .._deciding.fitted import FittedPolicy
from .._estimator.unwrap import unwrap
from .._fitting.least_rates import greatest_weights, with_greatest_weight
from .._inputs.dataset import Dataset
from .._report.lines import Line, Points, RiskAxis, trace, uniform_band
from .._report.parts import Part, only_part
from .._saving.old_curves import old_summary
from .._saving.state import load_state, save_state


class _Setting(TypedDict):
    """What `RiskCurve` must know of the policy and the rows, beside the summaries."""

    has_budget: bool  # If not, the scores are those for epsilon=None.
    is_weighted: bool
    is_upper_bound: bool  # Whether hidden outcomes set the risk. Old curves lack this.
    allows_delta: bool
    caps: list[float]  # The limit of each cap.


@dataclass(frozen=True, eq=False)
class RiskCurve:
    """What every threshold would do on a set of labelled rows. Made by `risk_curve`.

    Attributes
    ----------
    thresholds : ndarray of shape (n_thresholds,)
        In rising order: 0, the distinct scores, and infinity.
    risk : ndarray of shape (n_thresholds,)
        The risk that the policy bounds, when rows with ``score >= threshold`` switch.
        With ``c=None`` it is a mean loss. It is 0 where no row counts.
    switch_rate : ndarray of shape (n_thresholds,)
        The share of rows whose action is then not the baseline's.
    mean_loss : ndarray of shape (n_thresholds,)
        The mean loss.
    exact_safe : bool
        Whether the fallback can never be a violation, and the budget is among all rows or
        among labels.
    spend : ndarray of shape (n_thresholds,) or None
        The mean cost, for a router with costs.
    share : ndarray of shape (n_thresholds,) or None
        The share of rows that get the action of ``max_share``, for a policy with one.
    """

    thresholds: Floats
    risk: Floats
    switch_rate: Floats
    mean_loss: Floats
    exact_safe: bool
    _summaries: list[Params] = field(repr=False)  # The budget's comes first.
    _setting: _Setting = field(repr=False)
    _axis: RiskAxis = field(repr=False)
    spend: Floats | None = None
    share: Floats | None = None
    # Every traced quantity by name, also that of a cap without an attribute.
    _points: Points = field(repr=False, default_factory=dict)

    def threshold_for(
        self, epsilon: float | None, delta: float | None = None
    ) -> Calibration:
        """Return the single threshold that ``fit`` would choose on these rows.

        The policy's caps apply, and share ``delta`` with the budget.

        Parameters
        ----------
        epsilon : float or None
            The budget: in [0, 1] for a risk, and any number for a mean loss. It is
            `None` for a policy with ``epsilon=None``, whose scores serve only the cap.
        delta : float, default=None
            As in `calibrate_threshold`.

        Returns
        -------
        Calibration
            With the attributes ``threshold`` and ``feasible``.
        """
        setting = self._setting
        of_risk, *of_caps = self._tests
        if (epsilon is None) == setting["has_budget"]:
            raise ValueError(
                "epsilon=None asks for the least risk within a cap, and gives the rows "
                "other scores than a number does. Fit the policy with "
                f"epsilon={epsilon!r}, and trace its curve."
            )
        if (delta := check_delta(delta)) and not setting["allows_delta"]:
            raise ValueError(
                "delta needs the largest possible loss or cost, which a function or a "
                "bill does not tell. Give a policy max_loss, or a router max_cost."
            )
        level, budget = delta and delta / (len(of_caps) + (epsilon is not None)), None
        if epsilon is not None:
            check = check_share if self._axis["unit"] else check_number
            budget = Limit(of_risk, check(epsilon, "epsilon"), level)
        caps = zip(of_caps, setting["caps"], strict=True)
        choice = choose(budget, [Limit(each, limit, level) for each, limit in caps])
        return Calibration(choice.threshold, choice.feasible)

    @cached_property
    def _tests(self) -> list[Summary]:
        return list(map(_as_summary, self._summaries))

    def confidence_band(self, confidence: float = 0.95) -> tuple[Floats, Floats]:
        """Return the paper's band, which holds the true risk at all thresholds at once.

        It needs an exact-safe fallback and i.i.d. rows that the model has not seen, with
        equal sampling rates and no hidden outcome that matters.

        Parameters
        ----------
        confidence : float, default=0.95
            The least probability that the band holds the whole curve.

        Returns
        -------
        lower, upper : ndarray of shape (n_thresholds,)
            The edges of the band.
        """
        miss = 1 - check_share(confidence, "confidence", ends=False)
        if not self.exact_safe:
            raise ValueError(
                "The confidence band needs an exact-safe fallback, and a budget among "
                "all rows or among labels."
            )
        if self._setting["is_weighted"]:
            raise ValueError(
                "The confidence band does not hold with unequal sampling rates. "
                "policy_report gives an interval for the fitted threshold."
            )
        if self._setting.get("is_upper_bound"):
            raise ValueError(
                "The confidence band needs every outcome. With rows whose sampling_rate "
                "is 0, the curve is only an upper bound on the risk."
            )
        return uniform_band(self.risk, self._tests[0].n_rows, miss)

    def _as_line(self) -> Line:
        """Return the curve for a plot, with no marks."""
        points = dict(self._points)
        # Only curves of earlier formats lack the band among their points.
        is_old = "is_upper_bound" not in self._setting
        if is_old and self.exact_safe and not self._setting["is_weighted"]:
            points["low"], points["high"] = self.confidence_band()
        return Line(
            name="",
            axis=self._axis,
            points=points,
            epsilon=None,
            threshold=None,
            marked=None,
        )

    def __getstate__(self) -> Params:
        return save_state({each.name: getattr(self, each.name) for each in fields(self)})

    def __setstate__(self, saved: Params) -> None:
        vars(self).update(load_state(self, saved))


def _as_plain_data(record: Summary | Terms) -> Params:
    """Return the fields by name, so that a saved curve names no private class."""
    values = {each.name: getattr(record, each.name) for each in fields(record)}
    return {
        name: _as_plain_data(value) if isinstance(value, Summary | Terms) else value
        for name, value in values.items()
    } | ({"margin": tuple(record.margin)} if isinstance(record, Summary) else {})


def _as_summary(saved: Params) -> Summary:
    if "terms" not in saved:
        return old_summary(saved)
    parts: Params = {
        "terms": Terms(**saved["terms"]),
        "baseline": saved["baseline"] and _as_summary(saved["baseline"]),
        "margin": Margin(*saved["margin"]),
    }
    return Summary(**saved | parts)


def risk_curve(
    policy: Model,
    X: Data,
    y: Column,
    *,
    groups: Column = None,
    sampling_rate: Column = None,
    actual_cost: Data = None,
) -> RiskCurve:
    """Trace risk, switch rate and mean loss at all thresholds, in one pass of the model.

    Parameters
    ----------
    policy : fitted policy or router, or a Pipeline that ends in one
        Gives the scores, the loss and ``c``. For a groupwise policy, the curve is
        that of one threshold for all the rows given.
    X : array-like, frame, sparse matrix or list of n_samples rows
        Rows that the model has not learned from.
    y : array-like
        As in the policy's ``fit``.
    groups : array-like of shape (n_samples,), default=None
        Each row's unit. The risk is measured on the rows that `policy_report` draws, one
        of each unit. ``fit`` makes a draw of its own.
    sampling_rate : float or array-like of shape (n_samples,), default=None
        The chance that each row was labelled. The curves are weighted to the population.
        With rows of rate 0, risk and mean loss are the worst that their labels allow.
    actual_cost : array-like of shape (n_samples, n_routes), default=None
        As in a router's ``fit``. The spend, and any cap on it, is then that of the bill.

    Returns
    -------
    RiskCurve
        The curves, and the threshold for any epsilon.

    Examples
    --------
    >>> from sklearn_riskpost import PrecomputedClassifier, RiskControlledPolicy
    >>> from sklearn_riskpost import ZeroOneLoss
    >>> from sklearn_riskpost.metrics import risk_curve
    >>> X, y = [[0.875, 0.125], [0.75, 0.25], [0.625, 0.375], [0.5, 0.5]], [0, 1, 0, 1]
    >>> model = PrecomputedClassifier([0, 1])
    >>> policy = RiskControlledPolicy(model, None, ZeroOneLoss("defer"), epsilon=0.4)
    >>> curve = risk_curve(policy.fit(X, y), X, y)
    >>> curve.risk
    array([0.  , 0.  , 0.  , 0.25, 0.25, 0.5 ])
    >>> curve.threshold_for(0.2)
    Calibration(threshold=0.25, feasible=True)
    """
    fitted, data = unwrap(policy, X, y, groups, sampling_rate, actual_cost)
    whole = only_part(fitted, data, "risk_curve")
    return as_curve(fitted, data, whole, trace(whole))


def as_curve(policy: FittedPolicy, data: Dataset, whole: Part, line: Line) -> RiskCurve:
    """Add to a traced line what it takes to choose thresholds."""
    function, evaluation, points = policy.score_function, whole.evaluation, line["points"]
    ladder, margin = evaluation.ladders[whole.budget], function.margin(function.tolerance)
    risks = whole.risk_and_caps
    summaries = [
        risk.summarize(take(ladder, evaluation.independent(number)))
        for number, risk in risks.items()
    ]
    greatest = greatest_weights([function], None, data).get((0, None), 1.0)
    summaries[0] = with_greatest_weight(summaries[0], greatest)
    tested = [risk for number, risk in risks.items() if number in function.tested]
    public = {each.name for each in fields(RiskCurve)} & set(points)
    return RiskCurve(
        **{name: points[name] for name in public},
        exact_safe=whole.risk.has_confidence_band,
        _summaries=[_as_plain_data(s.prepared(margin, function.seed)) for s in summaries],
        _setting=_Setting(
            has_budget=whole.budget in function.tested,
            is_weighted=evaluation.weights is not None,
            is_upper_bound=evaluation.has_hidden and "low" not in points,
            allows_delta=all(risk.allows_delta for risk in tested),
            caps=[cap.limit for cap in whole.caps.values()],
        ),
        _axis=line["axis"],
        _points=points,
    )
