"""Displays in scikit-learn's manner. Drawing needs the extra ``plot``."""

import math
from abc import ABC, abstractmethod
from typing import Any, TypeVar

import numpy as np

from ._core.mixing import kept_share
from ._cuts import Thresholds
from ._unwrap import fitted_switch
from .diagnostics import Drift, drift
from .metrics import RiskCurve, risk_curve

__all__ = ["AgreementDisplay", "DriftDisplay", "RiskCurveDisplay"]

Self = TypeVar("Self", bound="_Display")


class _Display(ABC):
    _legend_corner = "upper left"

    def plot(self: Self, ax: Any = None) -> Self:
        """Draw the display, and keep the axes in ``ax_`` and the figure in ``figure_``.

        Parameters
        ----------
        ax : matplotlib Axes, default=None
            Where to draw. `None` makes a new figure.

        Returns
        -------
        self
            This display.
        """
        if ax is None:
            try:
                from matplotlib import pyplot
            except ImportError as error:
                raise ImportError(
                    "Plotting needs matplotlib: install sklearn-riskpost's extra `plot`."
                ) from error
            _, ax = pyplot.subplots(layout="constrained")
        self._draw(ax)
        ax.legend(loc=self._legend_corner)
        self.ax_, self.figure_ = ax, ax.figure
        return self

    @abstractmethod
    def _draw(self, ax: Any) -> None: ...


class RiskCurveDisplay(_Display):
    """The risk at each threshold, with the budget and the threshold in use.

    Parameters
    ----------
    curve : RiskCurve
        From `metrics.risk_curve`.
    epsilon : float, default=None
        The budget to mark.
    threshold : float, default=None
        The threshold to mark.
    """

    def __init__(
        self,
        curve: RiskCurve,
        *,
        epsilon: float | None = None,
        threshold: float | None = None,
    ) -> None:
        self.curve, self.epsilon, self.threshold = curve, epsilon, threshold

    @classmethod
    def from_estimator(
        cls, policy: Any, X: Any, y: Any, *, ax: Any = None
    ) -> "RiskCurveDisplay":
        """Measure and draw.

        Parameters
        ----------
        policy, X, y : object
            As in `metrics.risk_curve`.
        ax : matplotlib Axes, default=None
            Where to draw.

        Returns
        -------
        RiskCurveDisplay
            The display.
        """
        switch, _ = fitted_switch(policy, X)
        epsilon = switch.promise["results"][0]["epsilon"] if switch.promise else None
        threshold = switch.cut.values[0] if isinstance(switch.cut, Thresholds) else None
        return cls(risk_curve(policy, X, y), epsilon=epsilon, threshold=threshold).plot(
            ax
        )

    def _draw(self, ax: Any) -> None:
        curve = self.curve
        right = 1.05 * _greatest_shown(curve.thresholds)
        x = np.minimum(curve.thresholds, right)
        # A threshold between two scores acts as the higher one does.
        (self.line_,) = ax.step(x, curve.risk, where="pre", label="risk on these rows")
        if curve.exact_safe:
            band = curve.confidence_band()
            ax.fill_between(x, *band, step="pre", alpha=0.15, label="95 % uniform band")
        if self.epsilon is not None:
            ax.axhline(self.epsilon, color="k", ls="--", label=f"budget {self.epsilon:g}")
        if self.threshold is not None:
            never = math.isinf(self.threshold)
            label = (
                "threshold: never switch" if never else f"threshold {self.threshold:.3g}"
            )
            ax.axvline(min(self.threshold, right), color="C3", ls=":", label=label)
        ax.set(xlabel="Threshold (rows at or above it switch)", ylabel="Violation risk")
        ax.set_ylim(0, 1.3 * ax.get_ylim()[1])  # room for the legend


class AgreementDisplay(_Display):
    """The agreement with the baseline that each budget leaves, beside random mixing.

    Each budget is calibrated and measured on the same rows.

    Parameters
    ----------
    curve : RiskCurve
        From `metrics.risk_curve`.
    epsilon : float, default=None
        The budget to mark.
    delta : float, default=None
        As in `calibrate_threshold`. Random mixing has no such margin.
    """

    _legend_corner = "lower right"

    def __init__(
        self,
        curve: RiskCurve,
        *,
        epsilon: float | None = None,
        delta: float | None = None,
    ) -> None:
        self.curve, self.epsilon, self.delta = curve, epsilon, delta

    @classmethod
    def from_estimator(
        cls, policy: Any, X: Any, y: Any, *, ax: Any = None
    ) -> "AgreementDisplay":
        """Measure and draw.

        Parameters
        ----------
        policy, X, y : object
            As in `metrics.risk_curve`.
        ax : matplotlib Axes, default=None
            Where to draw.

        Returns
        -------
        AgreementDisplay
            The display.
        """
        switch, _ = fitted_switch(policy, X)
        promise = switch.promise
        epsilon = promise["results"][0]["epsilon"] if promise else None
        delta = promise["delta"] if promise else None
        return cls(risk_curve(policy, X, y), epsilon=epsilon, delta=delta).plot(ax)

    def _draw(self, ax: Any) -> None:
        curve = self.curve
        highest = min(1.0, 1.1 * max(curve.risk[-1], self.epsilon or 0, 1e-3))
        budgets = np.linspace(0.9 * curve.risk.min(), highest, 200)
        ours, mixing = np.full((2, len(budgets)), np.nan)
        for i, budget in enumerate(budgets):
            if (result := curve.threshold_for(budget, self.delta)).feasible:
                position = np.searchsorted(curve.thresholds, result.threshold)
                ours[i] = 1 - curve.switch_rate[position]
            if (share := kept_share(curve.risk[-1], curve.risk[0], budget)) is not None:
                mixing[i] = 1 - (1 - share) * curve.switch_rate[0]
        (self.line_,) = ax.plot(budgets, ours, label="post-processed")
        ax.plot(budgets, mixing, color="C1", label="random mixing")
        if self.epsilon is not None:
            ax.axvline(self.epsilon, color="k", ls="--", label=f"budget {self.epsilon:g}")
        ax.set(xlabel="Risk budget (epsilon)", ylabel="Agreement with the baseline")


class DriftDisplay(_Display):
    """The mean benefit of switching in each band of scores, with its interval.

    Parameters
    ----------
    drift : Drift
        From `diagnostics.drift`.
    """

    def __init__(self, drift: Drift) -> None:
        self.drift = drift

    @classmethod
    def from_estimator(
        cls, policy: Any, X: Any, y: Any, *, n_bands: int = 10, ax: Any = None
    ) -> "DriftDisplay":
        """Measure and draw.

        Parameters
        ----------
        policy, X, y, n_bands : object
            As in `diagnostics.drift`.
        ax : matplotlib Axes, default=None
            Where to draw.

        Returns
        -------
        DriftDisplay
            The display.
        """
        return cls(drift(policy, X, y, n_bands=n_bands)).plot(ax)

    def _draw(self, ax: Any) -> None:
        bands = self.drift
        x = np.minimum(bands.mean_score, 1.05 * _greatest_shown(bands.mean_score))
        errors = bands.benefit - bands.benefit_low, bands.benefit_high - bands.benefit
        self.errorbar_ = ax.errorbar(
            x, bands.benefit, errors, fmt="o", capsize=3, label="band mean, with interval"
        )
        ax.axhline(0, color="k", ls="--", label="no benefit")
        ax.set(xlabel="Score", ylabel="Violations removed by a switch")


def _greatest_shown(scores: Any) -> float:
    """Leave out infinity and the huge scores of free routes: they go at the edge."""
    return float(scores[scores < 1e50].max(initial=0)) or 1.0
