"""A router's ladders: one step to a safer route, or several along the hull of costs."""

from dataclasses import dataclass

import numpy as np

from .._core.hull import (
    UNREACHABLE,
    Steps,
    best_step,
    hull_steps,
    least_extra_cost,
    step_to_cap,
)
from .._core.records import join
from .._core.rounding import pick
from .._core.typing import Array, Codes, Floats, Label
from .._saving.migration import old_least_extra_cost

# This stands in for the infinite cost of a barred route, so that costs can be subtracted.
_BARRED_COST = 1e300


@dataclass(frozen=True)
class RouteSteps:
    """How a router's rows move. Routes are given by their positions."""

    routes: list[Label]
    baseline: int
    reference: int | None
    filled: int | None  # For the least risk within a cap on a share, the capped route.
    starts_cheapest: bool
    climbs_hull: bool
    old_format: int | None

    def of(
        self, risks: Floats, costs: Floats | None, baseline: Codes, tolerance: float
    ) -> Steps:
        """Return the steps of a batch, from its estimated risks and its prices."""
        if costs is not None and np.isinf(costs).any():
            return self._steps_among_open(risks, costs, baseline, tolerance)
        return self._steps(risks, costs, self.baseline, tolerance)

    def _steps(
        self, risks: Floats, costs: Floats | None, baseline: int, tolerance: float
    ) -> Steps:
        if self.filled is not None:
            return step_to_cap(risks, baseline, self.filled, tolerance)
        start = None if self.starts_cheapest else baseline
        if start is not None and self.baseline == self.reference:
            # The baseline has no gap to itself, so no step is needed.
            return [np.full(risks.shape[1], start)], []
        if costs is None:
            return best_step(risks, baseline, None, 0.0, tolerance)
        floor = (
            old_least_extra_cost(costs, self.old_format)
            if self.old_format
            else least_extra_cost(costs, start)
        )
        if not self.climbs_hull:
            return best_step(risks, baseline, costs, floor, tolerance)
        if self.reference is not None:
            dearer = costs > costs[self.reference]
            dearer[baseline] &= start is None
            risks = np.where(dearer, UNREACHABLE, risks) if dearer.any() else risks
        return hull_steps(risks, costs, start, floor, tolerance)

    def _steps_among_open(
        self, risks: Floats, costs: Floats, baseline: Codes, tolerance: float
    ) -> Steps:
        """Return the steps where an infinite cost bars some routes."""
        costs = np.broadcast_to(costs, risks.shape)
        self._check_barred(barred := np.isinf(costs))
        risks = np.where(barred, UNREACHABLE, risks)
        costs = np.where(barred, _BARRED_COST, costs)
        by_baseline = {route: baseline == route for route in np.unique(baseline)}
        parts = [
            self._steps(
                risks.compress(rows, 1), costs.compress(rows, 1), route, tolerance
            )
            for route, rows in by_baseline.items()
        ]
        order = np.argsort(np.argsort(baseline, kind="stable"))
        options, scores = ([each[order] for each in joined] for joined in join(parts))
        # Of two routes, the other is the fallback even at a score of 0, unless barred.
        options = [np.where(pick(barred, each), baseline, each) for each in options]
        return options, scores

    def _check_barred(self, barred: Array) -> None:
        if barred.all(axis=0).any():
            raise ValueError(
                "A row has no open route: every one of its costs is infinite. Leave such "
                "rows out, or give one route a finite cost."
            )
        if self.reference is not None and barred[self.reference].any():
            raise ValueError(
                f"The route {self.routes[self.reference]!r} of relative_to has an "
                "infinite cost for a row. It must be open to every row, since the router "
                "falls back on it. Leave such rows out, or compare with another route."
            )
