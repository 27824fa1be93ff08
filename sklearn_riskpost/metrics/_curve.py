"""Risk, switch rate and mean loss at every threshold."""

from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
from numpy.typing import NDArray

from .._core.checks import check_delta, check_share
from .._core.intervals import uniform_half_width
from .._core.losses import Floats
from .._core.rounding import Margin
from .._core.threshold import Calibration, ViolationSummary, candidate_thresholds
from .._persistence import load_state, save_state
from .._switch import Switch
from .._unwrap import fitted_switch


@dataclass(frozen=True, eq=False)
class RiskCurve:
    """What every threshold would do on a set of labelled rows. Made by `risk_curve`.

    Attributes
    ----------
    thresholds : ndarray of shape (n_thresholds,)
        In rising order: 0, the distinct scores, and infinity.
    risk : ndarray of shape (n_thresholds,)
        The share of violations when rows with ``score >= threshold`` switch.
    switch_rate : ndarray of shape (n_thresholds,)
        The share of rows whose action is then not the baseline's.
    mean_loss : ndarray of shape (n_thresholds,)
        The mean loss.
    exact_safe : bool
        Whether the fallback can never be a violation.
    """

    thresholds: Floats
    risk: Floats
    switch_rate: Floats
    mean_loss: Floats
    exact_safe: bool
    _summary: ViolationSummary = field(repr=False)

    def threshold_for(self, epsilon: float, delta: float | None = None) -> Calibration:
        """Return the single threshold that ``fit`` would choose on these rows.

        Parameters
        ----------
        epsilon : float
            The risk budget, in [0, 1].
        delta : float, default=None
            As in `calibrate_threshold`.

        Returns
        -------
        Calibration
            With the attributes ``threshold`` and ``feasible``.
        """
        return self._summary.calibrate(
            check_share(epsilon, "epsilon"), check_delta(delta)
        )

    def confidence_band(self, confidence: float = 0.95) -> tuple[Floats, Floats]:
        """Return the paper's band, which holds the true risk at all thresholds at once.

        It needs an exact-safe fallback and i.i.d. rows that the model has not seen.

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
            raise ValueError("The confidence band needs an exact-safe fallback.")
        width = uniform_half_width(self.risk[-1], self._summary.n_rows, miss)
        return np.maximum(self.risk - width, 0), np.minimum(self.risk + width, 1)

    def __getstate__(self) -> dict[str, Any]:
        summary = vars(self._summary) | {"cut": tuple(self._summary.cut)}
        return save_state(vars(self) | {"_summary": summary})

    def __setstate__(self, saved: dict[str, Any]) -> None:
        state = load_state(self, saved)
        if isinstance(summary := state["_summary"], dict):
            summary = ViolationSummary(cut=Margin(*summary.pop("cut")), **summary)
        else:  # the first release saved a method of the scorer, and so its model
            summary = replace(
                summary, cut=summary.cut.func.__self__.margin(**summary.cut.keywords)
            )
        vars(self).update(state, _summary=summary)


def risk_curve(policy: Any, X: Any, y: Any) -> RiskCurve:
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
    return trace(*fitted_switch(policy, X), y)


def trace(switch: Switch, X: Any, y: Any) -> RiskCurve:
    outcome, scorer = switch.evaluate(X, y), switch.scorer
    n_rows, order = len(outcome.score), np.argsort(outcome.score)
    summary = ViolationSummary.of(outcome.score, *outcome.option_violations())
    thresholds = candidate_thresholds(outcome.score)
    n_kept = np.searchsorted(outcome.score[order], thresholds)

    def over_kept(values: NDArray[Any]) -> Floats:
        return np.append(0, values[order].cumsum(dtype=np.float64))[n_kept]

    # Summed from the other end, since a total less a part fails for infinite losses.
    def over_switched(values: NDArray[Any]) -> Floats:
        return np.append(0, values[order[::-1]].cumsum(dtype=np.float64))[n_rows - n_kept]

    total_loss = over_kept(outcome.baseline_loss) + over_switched(outcome.fallback_loss)
    return RiskCurve(
        thresholds=thresholds,
        risk=summary.counts(thresholds) / n_rows,
        switch_rate=over_switched(outcome.fallback != outcome.baseline) / n_rows,
        mean_loss=total_loss / n_rows,
        exact_safe=scorer.exact_safe,
        _summary=replace(summary, cut=scorer.margin(scorer.tolerance)),
    )
