"""What the scorers of the policy and the router have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields
from typing import Any, ClassVar, NamedTuple

from numpy.typing import NDArray

from .._core.losses import Codes, Floats
from .._core.rounding import Margin, break_ties, pick, select
from .._inputs.hashing import row_draws
from .._inputs.labels import label_array
from .._inputs.probabilities import input_tolerance
from .._inputs.scored import Scored, bare
from .measures import Measure, Outcome, Taken

# What the user's models and functions said of a batch, by name, with the rows first.
Answers = dict[str, NDArray[Any]]


class Ladder(NamedTuple):
    """Each row's options, as action codes, and the falling scores of the steps between.

    At a threshold, a row takes the last step whose score reaches it.
    """

    options: Sequence[Codes]
    scores: Sequence[Floats]
    risks: Floats  # the estimated risks, actions by rows

    def climb(self, least: Any) -> Codes:
        """Return each row's last option whose score is at least ``least``."""
        action = self.options[0]
        for step, score in enumerate(self.scores, 1):
            action = select(score >= least, self.options[step], action)
        return action


@dataclass(slots=True)
class Assessment:
    """What a scorer makes of a batch."""

    baseline: Codes
    ladders: list[Ladder]  # one for each budget
    tolerance: float  # the rounding error of this batch's probabilities
    spellings: dict[int, Any]  # actions that a rule spells unlike the loss table
    answers: Answers
    loss: Any = None  # a policy's `CodedLoss` on these rows
    costs: Floats | None = None  # a router's, routes by rows or by one column

    def cost_of(self, actions: Codes) -> Floats:
        assert self.costs is not None
        return (
            pick(self.costs, actions)
            if self.costs.shape[1] > 1
            else self.costs[actions, 0]
        )


@dataclass(kw_only=True, eq=False)
class Scorer(ABC):
    """The fixed part of a policy, before any threshold.

    The arguments are what a saved policy holds. They are plain types and the user's own
    objects; everything derived is rebuilt in ``__post_init__``.
    """

    kind: ClassVar[str]

    c: float
    tie_seed: int | None = None  # None keeps tied scores together
    tolerance: float = 0.0  # that of the calibration rows, once they have been seen

    actions: list[Any] = field(init=False)
    classes: list[Any] = field(init=False, default_factory=list)
    lists_labels: bool = field(init=False, default=False)  # every label that y may have
    sources: dict[str, Callable[[Any], NDArray[Any]]] = field(init=False)  # of answers
    measures: list[Measure] = field(init=False)  # one for each budget
    exact_safe: bool = field(init=False)
    width: int = field(init=False)  # numbers held for each row while it is assessed

    @property
    def priced(self) -> bool:
        return False

    @abstractmethod
    def _assess(self, answers: Answers, tolerance: float) -> Assessment: ...

    @abstractmethod
    def measures_at(self, c: float | None, among: Any) -> list[Measure]:
        """Return the measures at another ``c`` or ``among``; `None` keeps either."""

    @abstractmethod
    def read_outcomes(self, y: Any) -> NDArray[Any]:
        """Return ``y`` as an array with one entry for each row."""

    @abstractmethod
    def encode(self, outcomes: NDArray[Any]) -> NDArray[Any]:
        """Return a batch of outcomes as the truth that `take` looks losses up in."""

    @abstractmethod
    def take(
        self, assessment: Assessment, actions: Codes, truth: NDArray[Any]
    ) -> Taken: ...

    @abstractmethod
    def forecasts(self, truth: NDArray[Any]) -> list[tuple[str, Any, Codes]]:
        """Return each model's name, the model, and its columns that came true."""

    @abstractmethod
    def loss_range(
        self, assessment: Assessment, outcomes: Any
    ) -> tuple[float, float]: ...

    @abstractmethod
    def fitted_attributes(self, X: Any) -> dict[str, Any]:
        """Return the public attributes that describe the models and X."""

    def cautions(self) -> list[str]:
        """Return warnings about the budgets that need no rows."""
        return []

    def assess(self, X: Any) -> Assessment:
        known = X.answers if type(X) is Scored else {}
        X = bare(X)
        answers = {
            name: known[name] if name in known else ask(X)
            for name, ask in self.sources.items()
        }
        return self.assess_answers(X, answers)

    def assess_answers(self, X: Any, answers: Answers) -> Assessment:
        # Calibration fixes the tolerance, so that a later container cannot change it.
        assessment = self._assess(answers, self.tolerance or input_tolerance(X))
        if self.tie_seed is not None:
            draws = row_draws(X, self.tie_seed)
            tolerance = self.tolerance or assessment.tolerance
            assessment.ladders = [
                each._replace(
                    scores=[break_ties(s, draws, tolerance) for s in each.scores]
                )
                for each in assessment.ladders
            ]
        return assessment

    def outcomes(self, assessment: Assessment, truth: NDArray[Any]) -> list[Outcome]:
        baseline = self.take(assessment, assessment.baseline, truth)

        def take(actions: Codes) -> Taken:
            same = actions is assessment.baseline
            return baseline if same else self.take(assessment, actions, truth)

        return [
            Outcome(ladder.scores, list(map(take, ladder.options)), baseline, truth)
            for ladder in assessment.ladders
        ]

    def margin(self, tolerance: float) -> Margin:
        rounded = self.tie_seed is not None and tolerance <= self.tolerance
        return Margin(0.0 if rounded else tolerance, self.priced)

    def cut(self, threshold: Any, tolerance: float) -> Any:
        """Return the least score that reaches ``threshold``. Saved curves name this."""
        return self.margin(tolerance)(threshold)

    def spelled_actions(self, spellings: dict[int, Any]) -> NDArray[Any]:
        """Return the actions as the rules spell them, since users compare with those."""
        return label_array([spellings.get(*entry) for entry in enumerate(self.actions)])

    def state(self) -> dict[str, Any]:
        return {f.name: getattr(self, f.name) for f in fields(self) if f.init}
