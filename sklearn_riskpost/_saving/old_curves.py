"""The tests of curves saved in format 3 or earlier.

Those curves kept sums and steps, but not the rows. So no row can be set aside, and a mean
lacks the terms for Gaffke's test. They go on with one walk, and a mean with its bets.
"""

import math
from dataclasses import dataclass, replace

import numpy as np
from scipy.special import logsumexp

from .._core.binomial import min_calibration_size
from .._core.gaffke import p_value, payments, surely_passes
from .._core.rounding import Margin
from .._core.starts import one_start
from .._core.states import NO_STEP, USEFUL_STEPS
from .._core.summary import Summary
from .._core.terms import Sum, Terms
from .._core.typing import Array, Flags, Floats, Indices, Params
from .._core.walk import Starts, ThresholdTest

_STAKES = np.append(np.geomspace(0.001, 0.3, 12), np.linspace(0.4, 0.8, 36))
_PENALTIES = -np.log1p(-_STAKES) - _STAKES


@dataclass(frozen=True, kw_only=True)
class _OldSummary(Summary):
    saved: Params
    baseline_share: float = 0.0

    def _starts(self, terms: Terms, limit: float, delta: float) -> Starts:
        rest = 1 - self.baseline_share
        if rest == 1 or (
            self.is_count and self.n_rows < min_calibration_size(limit, rest * delta)
        ):
            return one_start(self.first)
        shares = np.array([rest, self.baseline_share / (2 if self.baseline else 1)])
        return Starts(np.array([USEFUL_STEPS, NO_STEP]), shares / shares.sum())

    def _test(self, terms: Terms, limit: float, tested: Flags | None) -> ThresholdTest:
        if self.is_count:
            return super()._test(terms, limit, tested)
        return _OldTest(self, limit)


class _OldTest(ThresholdTest):
    def __init__(self, summary: _OldSummary, limit: float) -> None:
        old, cells = summary.saved, summary.terms.cells
        totals, self.counts = cells.running(summary.terms.total), None
        if old["kind"] == "gap":
            ends, begins = (np.sort(old[key]) for key in ("win_ends", "win_begins"))
            won = ends.searchsorted(cells.edges) - begins.searchsorted(cells.edges)
            self.counts = np.c_[won, summary.n_rows - totals - 2 * won, totals + won]
            self.paid = payments(np.arange(-1, 2), None, limit, 1.0)
            self.gains, self.squares = self.counts @ self.paid, self.counts @ self.paid**2
            return
        weight, _, ww, *at_top = old["at_top"]
        squared = 1.0 if old["weights"] is None else old["weights"] ** 2
        wwx, wwxx = (
            cells.running(Sum(top, squared * (old["before"] ** k - old["after"] ** k)))
            for k, top in enumerate(at_top, 1)
        )
        squares = (1 + 1e-12) * (limit**2 * ww + wwxx) - 2 * limit * wwx
        self.gains = (limit * weight - totals) / (summary.bound - limit)
        self.squares = np.maximum(squares, 0) / (summary.bound - limit) ** 2

    def first_failure(self, cells: Indices, level: float) -> int | None:
        gains, squares = self.gains[cells], self.squares[cells]
        if self.counts is None:
            # A good stake often wins alone, with its share of the capital.
            best = _STAKES[:-1].searchsorted(gains / (abs(gains) + squares + 1e-300))
            wealth = _STAKES[best] * gains - _PENALTIES[best] * squares
            is_sure = wealth >= math.log(len(_STAKES) / level)
        else:
            is_sure = surely_passes(gains, squares, level)
        doubtful = cells[~is_sure].tolist()
        return next((cell for cell in doubtful if self._p_value(cell) > level), None)

    def _p_value(self, cell: int) -> float:
        if self.counts is not None:
            is_seen = self.counts[cell] > 0
            return p_value(self.paid[is_seen], self.counts[cell, is_seen])
        wealth = logsumexp(_STAKES * self.gains[cell] - _PENALTIES * self.squares[cell])
        return len(_STAKES) * math.exp(-max(wealth, 0))


def old_summary(old: Params) -> Summary:
    """Return a summary with the saved totals at every threshold."""
    kind, n_rows, margin = old["kind"], old["n_rows"], Margin(*old["margin"])
    if kind == "unsafe":
        steps = old_summary(old["steps"])
        assert isinstance(steps, _OldSummary)
        return replace(
            steps,
            first=USEFUL_STEPS,
            shape="any",
            baseline=old["baseline"] and old_summary(old["baseline"]),
            baseline_share=old["baseline_share"],
        )
    if "ratio" in kind:
        options = [old["violates"].astype(float), np.full(n_rows, math.nan)]
        terms = Terms.of([old["scores"]], options, old.get("weights"))
        return Summary(terms, 1.0, True, shape="ratio", margin=margin, seed=old["seed"])
    weights: Floats | None = None
    if kind == "sums":
        weight, total = old["at_top"][:2]
        scores, weights = old["scores"], np.full(n_rows, weight / (n_rows or 1))
        last = np.full(n_rows, total / (weight or 1))
        before = (old["before"] - old["after"]) * n_rows / (weight or 1)
        before *= 1.0 if old["weights"] is None else old["weights"]
        after: Array = np.zeros(len(scores))
    else:
        scores = np.append(old["helped"], old["harmed"])
        last = np.arange(n_rows) < old["n_fallback_violations"]
        after = ~(before := np.arange(len(scores)) < len(old["helped"]))
    # Only the totals matter, so all the steps are given to the first row.
    n_steps = np.bincount(np.zeros(len(scores), dtype=np.intp), minlength=n_rows)
    return _OldSummary(
        Terms(last, n_steps, weights, scores, before, after),
        old.get("bound", 1.0),
        is_count=kind == "violations",
        shape=old.get("shape", "any" if kind == "gap" else "monotone"),
        first=old.get("first", 0.0),
        margin=margin,
        saved=old,
    )
