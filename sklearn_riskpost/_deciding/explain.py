"""A few sentences for each row, on why it gets its action."""

import math
from dataclasses import dataclass

import numpy as np
from sklearn.utils import Bunch

from .._core.rounding import tie_bits
from .._core.states import NO_STEP, USEFUL_STEPS
from .._core.typing import Array
from .._fitting.advice import describe_outcome
from .._fitting.calibrate import BudgetResult
from .._inputs.dataset import Dataset
from .._risks.base import Risk
from .fitted import FittedPolicy, RandomShare


def explain_rows(policy: FittedPolicy, data: Dataset) -> Array:
    columns = {key: values.tolist() for key, values in policy.decide(data).items()}
    results = policy.record["results"] if policy.record else []
    by_part = {(result["budget"], result["group"]): result for result in results}
    sentences = []
    for values in zip(*columns.values(), strict=True):
        row = Bunch(**dict(zip(columns, values, strict=True)))
        result = by_part.get((row.budget, row.get("group")))
        risk = policy.score_function.risks[row.budget]
        sentences.append(_Explanation(policy, risk, result, row).text())
    return np.array(sentences, dtype=object)


@dataclass(frozen=True)
class _Explanation:
    policy: FittedPolicy
    risk: Risk
    result: BudgetResult | None  # None for an oracle, or a group that was never seen.
    row: Bunch  # One row of what `FittedPolicy.decide` returns.

    def text(self) -> str:
        row = self.row
        ending = f"the action is {row.action!r}" if row.switched else "that stands"
        reason = (
            self._random_draw()
            or self._no_step()
            or self._last_resort()
            or self._no_step_needed()
            or self._score_against_threshold()
        )
        return (
            f"The rule says {row.baseline_action!r}, and {ending}. {self._estimates()} "
            f"{self._start()}{reason[0].upper()}{reason[1:]}."
        )

    def _estimates(self) -> str:
        row = self.row
        estimates = {row.baseline_action: row.baseline_risk}
        estimates.setdefault(row.fallback_action, row.fallback_risk)
        estimates.setdefault(row.action, row.action_risk)
        listed = ", ".join(
            f"{value:{',.0f' if abs(value) >= 100 else '.3g'}} for {name!r}"
            for name, value in estimates.items()
        )
        return f"The estimated {self.policy.score_function.quantity} is {listed}."

    def _start(self) -> str:
        """Say why a row left the rule's action, if the step that it missed does not."""
        row = self.row
        has_missed = USEFUL_STEPS <= row.score < row.threshold
        if self._has_no_budget and row.switched and has_missed:
            return f"The row starts at {self.risk.ends.first}. "
        return ""

    # Each method below returns its reason, or an empty string if that does not apply.

    def _random_draw(self) -> str:
        if not isinstance(thresholds := self.policy.thresholds, RandomShare):
            return ""
        return f"a random draw decides, and {thresholds.kept:.1%} of rows keep the rule"

    def _no_step(self) -> str:
        row, first = self.row, self.risk.ends.first
        if not first and row.fallback_action == row.baseline_action:
            return "no switch would help to meet the budget"
        if not (first and row.score < USEFUL_STEPS <= row.threshold):
            return ""
        if self._has_no_budget and not row.switched:
            return "no other action is estimated to do better"
        return f"the row starts at {first}, and no step from there is estimated to help"

    def _last_resort(self) -> str:
        result = self.result
        if (
            not self.policy.record
            or not self._is_calibrated_threshold
            or (result and (result["feasible"] or self._binding_caps))
        ):
            return ""
        part = self._part_name or "the policy"
        if result is None:
            cause = f"{part} was not seen in calibration"
        elif result["too_small"]:
            cause = f"{part} had too few calibration rows to certify ({result['n_rows']})"
        else:
            cause = f"no threshold passed for {part}"
        outcome = self.risk.words.describe_last_resort(self.row.threshold)
        if result:
            outcome = describe_outcome(self.risk, result)
        return f"{cause}, so its rows {outcome}"

    def _no_step_needed(self) -> str:
        if not (self._is_calibrated_threshold and math.isinf(self.row.threshold)):
            return ""
        if caps := self._binding_caps:
            return f"on the calibration rows, the cap left no room for a step: {caps}"
        start = (self.row.threshold == NO_STEP and self.risk.ends.first) or "the rule"
        budget = "the budget" if self._n_budgets == 1 else "every budget at stake"
        where = f" in {self._part_name}" if "group" in self.row else ""
        return f"on the calibration rows, {start} alone met {budget}{where}"

    def _score_against_threshold(self) -> str:
        row, function = self.row, self.policy.score_function
        score, threshold = (
            0.0 if value < USEFUL_STEPS else value for value in (row.score, row.threshold)
        )
        step = f"the step to {row.fallback_action!r} has a score of"
        unit = " for each unit of cost" if function.is_priced else ""
        where = f" of {self._part_name}" if self._part_name else ""
        if self._n_budgets > 1:
            where += f" ({self.risk.words.definition})"
        reached = row.score >= row.threshold
        tie_width = 2.0 ** (tie_bits(function.tolerance) - 52)
        if function.tie_seed is not None and math.isclose(
            score, threshold, rel_tol=tie_width
        ):
            side = "above" if reached else "below"
            return (
                f"{step} {score:.3g}{unit}, a tie that a seeded draw puts {side} the "
                f"threshold{where}"
            )
        # A score below the threshold gets as many digits as tell the two apart.
        digits = 3
        while (
            not reached
            and digits < 17
            and f"{score:.{digits}g}" == f"{threshold:.{digits}g}"
        ):
            digits += 1
        verb = "reaches" if reached else "is below"
        caps = self._binding_caps if threshold else ""
        cause = f". The cap set that threshold, so that {caps}" if caps else ""
        return (
            f"{step} {score:.{digits}g}{unit}, which {verb} the threshold "
            f"{threshold:.{digits}g}{where}{cause}"
        )

    @property
    def _binding_caps(self) -> str:
        """The caps in words if they set the threshold, and otherwise an empty string."""
        result = self.result
        if not (
            result
            and self._is_calibrated_threshold
            and (result["is_capped"] or result["epsilon"] is None)
            and all(cap["feasible"] for cap in result["caps"])
        ):
            return ""
        return " and ".join(
            cap.words.claim(cap.limit) for cap in self.policy.score_function.caps
        )

    @property
    def _has_no_budget(self) -> bool:
        return self.row.budget not in self.policy.score_function.tested

    @property
    def _n_budgets(self) -> int:
        return len(self.policy.score_function.risks)

    @property
    def _part_name(self) -> str:
        """The row's group or budget in words, if the policy has several."""
        if "group" in self.row:
            return f"the group {self.row.group!r}"
        return f"budget {self.row.budget}" if self._n_budgets > 1 else ""

    @property
    def _is_calibrated_threshold(self) -> bool:
        """Whether the threshold is calibration's, and was not set by hand."""
        if (record := self.policy.record) is None:
            return True
        fitted = self.result["threshold"] if self.result else record["last_resort"]
        return bool(self.row.threshold == fitted)
