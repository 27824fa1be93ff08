"""How each kind of risk is put into words. Nothing here decides a threshold.

`Wording` builds its sentences from the words that a kind must supply, so none of them can
be false of a new kind.
"""

from abc import ABC, abstractmethod
from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Generic, NamedTuple, TypeVar

from .._core.states import EVERY_STEP, NO_STEP, USEFUL_STEPS
from .._core.summary import Summary
from .._core.typing import Label
from .._inputs.labels import is_text, show

if TYPE_CHECKING:
    from .base import Risk
    from .means import Cap, MeanLoss, ShareCap, SpendCap  # noqa: F401
    from .violations import RiskAmongActions, RiskGap, ViolationRisk  # noqa: F401

Kind = TypeVar("Kind", bound="Risk")
CapKind = TypeVar("CapKind", bound="Cap")
ViolationKind = TypeVar("ViolationKind", bound="ViolationRisk | RiskGap")


def either(names: Sequence[Label]) -> str:
    """Join the user's labels or actions for a sentence."""
    return " or ".join(map(repr, names)) if len(names) <= 3 else f"one of {show(names)}"


def show_number(number: float) -> str:
    """Write a limit or a loss with at most six digits, and without a needless zero."""
    return f"{float(f'{number:.6g}'):,.15g}"


class Vocabulary(NamedTuple):
    """The words that the sender of a report may choose."""

    rows: str = "rows"
    violation: str = ""  # What a row did to be a violation.
    money: str = ""  # It follows a spend or a mean loss that is limited.
    loss_unit: str = ""  # It follows any other loss, which for a router is no money.


PLAIN_WORDS = Vocabulary()
# What a spend was measured on, by whether the actual costs were known.
PRICING = {True: "as billed", False: "at the prices given"}


@dataclass(frozen=True)
class Wording(ABC, Generic[Kind]):
    """The words for one budget or cap."""

    risk: Kind
    say: Vocabulary = PLAIN_WORDS

    @property
    @abstractmethod
    def name(self) -> str:
        """What to call the risk inside a sentence."""

    @property
    @abstractmethod
    def counted_noun(self) -> str:
        """What to call the rows that count, after a number."""

    @abstractmethod
    def claim(self, limit: float) -> str:
        """Return the limit as a clause, such as "the chance of ... is at most 5 %"."""

    @property
    def heading(self) -> str:
        """The name of the risk in a table or on an axis."""
        return self.name[0].upper() + self.name[1:]

    @property
    def definition(self) -> str:
        """What is measured, in a few words that tell budgets apart."""
        return self.name

    @property
    def unit(self) -> str:
        """The unit of a share, which is shown times 100. Any other value has none."""
        return "%" if self.risk.is_share else ""

    @property
    def violation(self) -> str:
        """What a row did to be a violation. A risk without violations has no words."""
        return ""

    @property
    def missing(self) -> str:
        """What a measurement lacks, without which it cannot show the limit to be met."""
        return ""

    @property
    def approximation(self) -> str:
        """The sentences that say why a promise is only approximate."""
        return f"No theorem covers the bound on the {self.name} here."

    @property
    def assurance(self) -> str:
        """A clause on what is sure once all rows get the last option, if anything is."""
        return ""

    def caveat(self, guarantee: str) -> str:
        """Return the sentences that qualify a promise, if any do."""
        return self.approximation if guarantee == "approximate" else ""

    def describe_result(self, value: str, total: str, n_counted: str, n_all: str) -> str:
        """Return a measured risk as a clause."""
        return f"the {self.name} over {n_counted} {self.say.rows} was {value}"

    def describe_ends(self, summary: Summary) -> str:
        """Say how the rule did on the calibration rows, and how switching all did."""
        ends, rows = self.risk.ends, f"On the {summary.n_rows} {self.counted_noun}"
        before, after = summary.end_means()
        at_top = f"If every row gets {ends.last}, it is {after:.3g}."
        if ends.first and not ends.baseline_may_serve:
            return f"{rows}, the {self.name} of {ends.first} is {before:.3g}. {at_top}"
        verdict = " The baseline alone does better." if before < after else ""
        return f"{rows}, the baseline's {self.name} is {before:.3g}. {at_top}{verdict}"

    def describe_last_resort(self, threshold: float) -> str:
        """Finish the sentence "The rows ...", for a threshold that was not certified."""
        ends = self.risk.ends
        if threshold == EVERY_STEP:
            return f"all get {ends.last}, {self.assurance or 'with no guarantee'}"
        if USEFUL_STEPS <= threshold < NO_STEP:
            action = f"get {ends.last} where the model finds it safer"
        elif threshold == NO_STEP and ends.first:
            action = f"all get {ends.first}"
        else:
            action = "all keep the baseline"
        return f"{action}, with no guarantee"


class BudgetWording(Wording[Kind]):
    """The words for a budget among all rows, or among those with certain labels."""

    @property
    def population(self) -> str:
        """The rows that epsilon is a share of."""
        if labels := self.risk.labels:
            return f"the {self.say.rows} whose label is {either(labels.names)}"
        return f"all {self.say.rows}"

    @property
    def counted_noun(self) -> str:
        labels = self.risk.labels
        if labels and len(labels.names) == 1 and is_text(labels.names[0]):
            return f"{labels.names[0]} {self.say.rows}"
        return f"{self.say.rows}{self._labelled}"

    @property
    def _labelled(self) -> str:
        labels = self.risk.labels
        return f" labelled {either(labels.names)}" if labels else ""

    @property
    def heading(self) -> str:
        return f"{super().heading} among {self.population}"


class MeanLossWording(BudgetWording["MeanLoss"]):
    name = "mean loss"

    def claim(self, limit: float) -> str:
        amount = show_number(limit) + self.say.money
        return f"the mean loss is at most {amount} among {self.population}"

    @property
    def approximation(self) -> str:
        caveat = (
            "A theorem would cover it only if no switch could raise a loss, every loss "
            "after a switch were within the goal, and the largest loss were known."
        )
        if not self.risk.allows_delta:
            caveat += " Here the largest loss seen stood in for the largest possible."
        return caveat

    def describe_result(self, value: str, total: str, n_counted: str, n_all: str) -> str:
        rows = f"{n_counted} {self.say.rows}{self._labelled}"
        return f"the mean loss over {rows} was {value}"

    @property
    def assurance(self) -> str:
        most = f"which loses at most {self.risk.greatest_at_top:g}"
        return most if self.risk.is_monotone else ""


class ViolationWording(BudgetWording[ViolationKind]):
    name = "risk"

    @property
    def _loss(self) -> str:
        return f"a loss of {show_number(self.risk.c)}{self.say.loss_unit} or more"

    @property
    def _violated(self) -> str:
        return self.say.violation or self.violation

    def claim(self, limit: float) -> str:
        return (
            f"the chance of {self._loss} is at most {100 * limit:g} % among "
            f"{self.population}"
        )

    @property
    def definition(self) -> str:
        return f"loss >= {self.risk.c:g} among {self.population}"

    @property
    def violation(self) -> str:
        return f"had {self._loss}"

    @property
    def approximation(self) -> str:
        if not self.risk.has_rank_bound:
            return (
                "No theorem bounds the excess, which can be large if switching does not "
                "help at every score, or if scores are tied."
            )
        return (
            "This is approximate: the average can exceed the goal, by an amount that "
            "shrinks with a larger calibration sample. Even that needs three "
            f"conditions: switching all {self.say.rows} meets the goal, switching helps "
            "at every score, and scores are not tied."
        )

    def describe_result(self, value: str, total: str, n_counted: str, n_all: str) -> str:
        rows = f"{self.say.rows}{self._labelled}"
        return f"{total} of the {n_counted} {rows} {self._violated} ({value})"

    @property
    def assurance(self) -> str:
        ends, labels = self.risk.ends, self.risk.labels
        which = f" for the label {either(labels.names)}" if labels else ""
        return f"which is never a violation{which}" if ends.last_is_safe else ""


class AmongActionsWording(ViolationWording["RiskAmongActions"]):
    @property
    def _actions(self) -> str:
        return either(self.risk.actions.names)

    @property
    def population(self) -> str:
        return f"the {self.say.rows} whose final action is {self._actions}"

    @property
    def counted_noun(self) -> str:
        return f"{self.say.rows} with the action {self._actions}"

    def caveat(self, guarantee: str) -> str:
        if guarantee not in ("expected", "approximate"):
            return ""
        excess = " No theorem bounds the excess." if guarantee == "approximate" else ""
        return (
            f"In that average, a sample after which no {self.say.rows} get "
            f"{self._actions} counts as a risk of 0. So a weak model can pass by "
            f"luck.{excess}"
        )

    def describe_result(self, value: str, total: str, n_counted: str, n_all: str) -> str:
        return (
            f"{n_counted} of the {n_all} {self.say.rows} got {self._actions}, and "
            f"{total} of those {self._violated} ({value})"
        )

    def describe_ends(self, summary: Summary) -> str:
        rows = f"{summary.n_rows} {self.counted_noun}"
        return f"On the {rows}, the baseline's risk is {summary.mean(NO_STEP):.3g}."

    @property
    def assurance(self) -> str:
        return f"so that none gets {self._actions}"


class GapWording(ViolationWording["RiskGap"]):
    unit = "points"
    assurance = "where the gap is 0"

    def claim(self, limit: float) -> str:
        return (
            f"the chance of {self._loss} exceeds that of {self.risk.ends.last} by at "
            f"most {100 * limit:g} percentage points"
        )

    @property
    def heading(self) -> str:
        return f"Risk less that of {self.risk.ends.last}"

    def describe_result(self, value: str, total: str, n_counted: str, n_all: str) -> str:
        return (
            f"the percentage of the {n_all} {self.say.rows} that {self._violated}, less "
            f"that of {self.risk.ends.last}, was {value}"
        )

    def describe_ends(self, summary: Summary) -> str:
        return ""


class CapWording(Wording[CapKind]):
    """The words for a cap, which always counts all the rows."""

    @property
    def counted_noun(self) -> str:
        return self.say.rows

    def as_argument(self, limit: float) -> str:
        """Return the cap as the user would type it."""
        return f"{self.risk.parameter}={limit:g}"

    def caveat(self, guarantee: str) -> str:
        if guarantee != "expected":
            return super().caveat(guarantee)
        safe_end = (
            f"{'no' if self.risk.is_rising else 'all'} {self.say.rows} are switched"
        )
        if self.risk.is_rising and self.risk.ends.first:
            safe_end = f"all {self.say.rows} get {self.risk.ends.first}"
        return (
            f"The cap holds provided that the {self.name} is below it, with some room, "
            f"when {safe_end}."
        )

    def describe_ends(self, summary: Summary) -> str:
        if not (self.risk.is_rising or self.risk.is_falling):
            return ""
        least = min(summary.end_means())
        return (
            f"On the {summary.n_rows} rows, no threshold brings the {self.name} below "
            f"{least:.3g}."
        )


class ShareCapWording(CapWording["ShareCap"]):
    @property
    def name(self) -> str:
        return f"share of {self.risk.action_name!r}"

    def claim(self, limit: float) -> str:
        rows = f"{100 * limit:g} % of the {self.say.rows}"
        return f"at most {rows} get {self.risk.action_name!r}"

    def as_argument(self, limit: float) -> str:
        return f"max_share={{{self.risk.action_name!r}: {limit:g}}}"

    def describe_result(self, value: str, total: str, n_counted: str, n_all: str) -> str:
        rows = f"{total} of the {n_all} {self.say.rows}"
        return f"{rows} got {self.risk.action_name!r} ({value})"


class SpendCapWording(CapWording["SpendCap"]):
    name = "mean spend"

    def claim(self, limit: float) -> str:
        amount = show_number(limit) + self.say.money
        return f"the mean spend is at most {amount}, {PRICING[self.risk.is_billed]}"

    @property
    def heading(self) -> str:
        return f"Mean spend {PRICING[self.risk.is_billed]}"

    @property
    def missing(self) -> str:
        return "" if self.risk.is_billed else "the actual costs"

    def describe_result(self, value: str, total: str, n_counted: str, n_all: str) -> str:
        return f"the mean spend was {value}, {PRICING[self.risk.is_billed]}"

    def describe_ends(self, summary: Summary) -> str:
        cap, spend = self.risk, summary.mean(NO_STEP)
        # A bill does not show whether the baseline is the cheapest route already.
        if (
            cap.is_billed
            or cap.ends.first
            or cap.is_rising
            or spend <= max(cap.limit, cap.least)
        ):
            return super().describe_ends(summary)
        return (
            f"Each row starts at the baseline, whose mean spend is {spend:.3g}. To start "
            'at the cheapest route, pass minimize="spend".'
        )
