"""Displays in scikit-learn's manner. Drawing needs the extra ``plot``."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import TYPE_CHECKING, TypeVar

import numpy as np

from ._core.states import BASELINE_APART
from ._core.typing import Column, Data, Floats, Model
from ._deciding.fitted import FittedPolicy
from ._estimator.unwrap import unwrap
from ._inputs.dataset import Dataset
from ._report.drawing import Plot, Routes, escape_math
from ._report.lines import Line, trace
from ._report.parts import (
    Part,
    largest_parts,
    parts_of,
    pool_groups,
    single_routes,
)
from ._saving.migration import class_of_version_2
from ._saving.state import Versioned
from .diagnostics import Drift, _drift_of
from .metrics._curve import RiskCurve, as_curve

if TYPE_CHECKING:
    from matplotlib.axes import Axes

__all__ = ["AgreementDisplay", "DriftDisplay", "RiskCurveDisplay", "SpendDisplay"]
__getattr__ = class_of_version_2

Self = TypeVar("Self", bound="_Display")
CurveSelf = TypeVar("CurveSelf", bound="_CurveDisplay")


class _Display(Versioned, ABC):
    def plot(self: Self, ax: Axes | None = None) -> Self:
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
        self.ax_, self.figure_ = ax, ax.figure
        return self

    @abstractmethod
    def _draw(self, ax: Axes) -> None: ...


def _measure(fitted: FittedPolicy, data: Dataset) -> tuple[Part, list[Part]]:
    """Return the policy's first budget on all rows, and the parts to draw."""
    evaluation = fitted.evaluate(data)
    parts = parts_of(fitted, evaluation)
    return pool_groups(parts, evaluation)[0], largest_parts(parts)


class _CurveDisplay(_Display):
    curve: RiskCurve
    epsilon: float | None
    # The curve that `from_estimator` made, and a line for each group or budget.
    _measured: tuple[RiskCurve, list[Line]] | None = None

    @classmethod
    def from_estimator(
        cls: type[CurveSelf],
        policy: Model,
        X: Data,
        y: Column,
        *,
        ax: Axes | None = None,
        groups: Column = None,
        sampling_rate: Column = None,
        actual_cost: Data = None,
    ) -> CurveSelf:
        """Measure and draw, with the fitted policy marked and each group or budget apart.

        Parameters
        ----------
        policy, X, y : object
            As in `metrics.policy_report`. Of many groups, the eight largest are drawn.
        ax : matplotlib Axes, default=None
            Where to draw.
        groups, sampling_rate : array-like of shape (n_samples,), default=None
            As in `metrics.policy_report`.
        actual_cost : array-like of shape (n_samples, n_routes), default=None
            As in `metrics.policy_report`. A router's spend is then drawn as billed.

        Returns
        -------
        display
            The display, of this class.
        """
        fitted, data = unwrap(policy, X, y, groups, sampling_rate, actual_cost)
        whole, parts = _measure(fitted, data)
        line = trace(whole)
        display = cls._of_policy(
            as_curve(fitted, data, whole, line), fitted, whole, parts
        )
        lines = [line if part is whole else trace(part) for part in parts]
        display._measured = display.curve, lines
        return display.plot(ax)

    @classmethod
    @abstractmethod
    def _of_policy(
        cls: type[CurveSelf],
        curve: RiskCurve,
        policy: FittedPolicy,
        whole: Part,
        parts: list[Part],
    ) -> CurveSelf: ...

    def _lines(self) -> list[Line]:
        """Return what to draw. A user may have set ``curve`` or ``epsilon`` anew."""
        curve, lines = self._measured or (None, [])
        if curve is not self.curve:
            lines = [self.curve._as_line()]
        return lines if lines[0]["name"] else [lines[0] | {"epsilon": self.epsilon}]


class RiskCurveDisplay(_CurveDisplay):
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
    def _of_policy(
        cls, curve: RiskCurve, policy: FittedPolicy, whole: Part, parts: list[Part]
    ) -> RiskCurveDisplay:
        threshold = None if parts[0].name else whole.threshold
        return cls(curve, epsilon=whole.epsilon, threshold=threshold)

    def _draw(self, ax: Axes) -> None:
        lines = self._lines()
        if not lines[0]["name"]:
            lines[0]["threshold"] = self.threshold
        self.line_ = Plot(ax, lines).risk()


class AgreementDisplay(_CurveDisplay):
    """The agreement with the baseline against the risk, beside random mixing.

    The line skips any threshold that another beats in both risk and agreement.

    Parameters
    ----------
    curve : RiskCurve
        From `metrics.risk_curve`.
    epsilon : float, default=None
        The budget to mark. So is the threshold that the curve's own rows would certify
        for it, unless the display comes from an estimator, which marks the fitted one.
    delta : float, default=None
        As in `calibrate_threshold`, for that threshold.
    """

    def __init__(
        self,
        curve: RiskCurve,
        *,
        epsilon: float | None = None,
        delta: float | None = None,
    ) -> None:
        self.curve, self.epsilon, self.delta = curve, epsilon, delta

    @classmethod
    def _of_policy(
        cls, curve: RiskCurve, policy: FittedPolicy, whole: Part, parts: list[Part]
    ) -> AgreementDisplay:
        delta = policy.record["delta"] if policy.record else None
        return cls(curve, epsilon=whole.epsilon, delta=delta)

    def _draw(self, ax: Axes) -> None:
        lines = self._lines()
        if lines[0]["marked"] or self.epsilon is None:
            self.line_ = Plot(ax, lines).agreement()
            return
        found = self.curve.threshold_for(self.epsilon, self.delta)
        if found.feasible and found.threshold != BASELINE_APART:
            at = np.searchsorted(self.curve.thresholds, found.threshold)
            lines[0]["marked"] = {key: v[at] for key, v in lines[0]["points"].items()}
        self.line_ = Plot(
            ax, lines, policy_label="if calibrated on these rows"
        ).agreement()


class SpendDisplay(_CurveDisplay):
    """A router's mean cost against its risk, beside single routes and their best mix.

    Parameters
    ----------
    curve : RiskCurve
        From `metrics.risk_curve`, for a router with costs.
    routes : dict, default=None
        The risk and the mean cost of each route on its own, as a pair.
    epsilon : float, default=None
        The budget to mark.
    """

    def __init__(
        self,
        curve: RiskCurve,
        *,
        routes: Routes | None = None,
        epsilon: float | None = None,
    ) -> None:
        if curve.spend is None:
            raise ValueError("SpendDisplay needs a router that was given a cost.")
        self.curve, self.routes, self.epsilon = curve, routes, epsilon

    @classmethod
    def _of_policy(
        cls, curve: RiskCurve, policy: FittedPolicy, whole: Part, parts: list[Part]
    ) -> SpendDisplay:
        display = cls(curve, epsilon=whole.epsilon)
        routes = single_routes(whole, policy.actions)
        display.routes = {name: (v["risk"], v["spend"]) for name, v in routes.items()}
        return display

    def _draw(self, ax: Axes) -> None:
        self.line_ = Plot(ax, self._lines()).spend(self.routes or {})


class DriftDisplay(_Display):
    """The mean benefit of switching in each band of scores, with its interval.

    Where bands would lie on one spot, as with split ties, they are spread out by rank.

    Parameters
    ----------
    drift : Drift
        From `diagnostics.drift`.
    """

    # The name, the bands and the threshold of each group or budget.
    _parts: tuple[tuple[str, Drift, float | None], ...] = ()
    _quantity = "risk"

    def __init__(self, drift: Drift) -> None:
        self.drift = drift

    @classmethod
    def from_estimator(
        cls,
        policy: Model,
        X: Data,
        y: Column,
        *,
        n_bands: int = 10,
        ax: Axes | None = None,
        groups: Column = None,
        sampling_rate: Column = None,
    ) -> DriftDisplay:
        """Measure and draw, with the fitted policy marked and each group or budget apart.

        Parameters
        ----------
        policy, X, y, n_bands : object
            As in `diagnostics.drift`. Of many groups, the eight largest are drawn.
        ax : matplotlib Axes, default=None
            Where to draw.
        groups, sampling_rate : array-like of shape (n_samples,), default=None
            As in `metrics.policy_report`.

        Returns
        -------
        DriftDisplay
            The display.
        """
        fitted, data = unwrap(policy, X, y, groups, sampling_rate)
        whole, parts = _measure(fitted, data)
        display = cls(bands := _drift_of(whole, n_bands))
        display._parts = tuple(
            (
                part.name,
                bands if part is whole else _drift_of(part, n_bands, allow_empty=True),
                part.threshold,
            )
            for part in parts
        )
        display._quantity = fitted.score_function.quantity
        return display.plot(ax)

    def _draw(self, ax: Axes) -> None:
        parts = [part for part in self._parts if len(part[1].benefit)]
        parts = parts or [("", self.drift, None)]
        by_rank = any(_is_crowded(bands.mean_score) for _, bands, _ in parts)
        for position, (name, bands, threshold) in enumerate(parts):
            edges = np.append(0, bands.n_samples.cumsum()) / bands.n_samples.sum()
            x = (edges[:-1] + edges[1:]) / 2 if by_rank else bands.mean_score
            errors = bands.benefit - bands.benefit_low, bands.benefit_high - bands.benefit
            label: str | None = escape_math(name or "band mean, with interval")
            self.errorbar_ = ax.errorbar(
                x,
                bands.benefit,
                errors,
                fmt="o",
                capsize=3,
                color=f"C{position}",
                label=label,
            )
            if threshold is not None:
                at = np.clip(threshold, 0, 1.05 * bands.score_high[-1])
                if by_rank:
                    at = np.interp(
                        at, np.append(bands.score_low, bands.score_high[-1]), edges
                    )
                label = None if name else "the fitted threshold"
                ax.axvline(at, color=f"C{position if name else 3}", ls=":", label=label)
        ax.axhline(0, color="k", ls="--", label="no benefit")
        xlabel = "Share of the positive scores that are lower" if by_rank else "Score"
        ax.set(xlabel=xlabel, ylabel=f"{self._quantity.capitalize()} removed by a switch")
        ax.legend(loc="upper left", fontsize="small")


def _is_crowded(scores: Floats) -> bool:
    """Tell whether any two neighbouring bands would be drawn on one spot."""
    return bool((np.diff(scores) < 0.005 * scores[-1]).any())
