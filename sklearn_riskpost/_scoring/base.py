"""What the score functions of the policy and the router have in common."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, fields, replace
from typing import ClassVar, NamedTuple

import numpy as np

from .._core.losses import CodedLoss
from .._core.records import join
from .._core.rounding import Margin, break_ties, pick, select
from .._core.typing import (
    AmongLike,
    Array,
    Codes,
    Column,
    Data,
    Flags,
    FloatOrArray,
    Floats,
    Indices,
    Label,
    Params,
)
from .._inputs.containers import check_rows
from .._inputs.dataset import Dataset
from .._inputs.hashing import row_draws
from .._inputs.labels import label_array
from .._inputs.models import input_tolerance
from .._inputs.parallel import run_batches
from .._risks.base import Risk
from .._risks.means import Cap
from .._risks.rows import Decisions, LabelledLadder
from .skipping import ask_models

# What the user's models and functions returned for a batch, by name, with the rows first.
Outputs = dict[str, Array]
# It flags the rows that matter, given the baseline's actions if they need no model.
RowFilter = Callable[[Codes | None], Flags | None]

# Up to this many steps, leaving out the idle ones takes more time than it saves.
_FEW_STEPS = 10


class Ladder(NamedTuple):
    """Each row's options, as action codes, and the falling scores of the steps between.

    At a threshold, a row takes the last step whose score reaches that threshold.
    """

    options: Sequence[Codes]
    scores: Sequence[Floats]
    estimated_risks: Floats  # Actions by rows.

    def climb(self, least_score: FloatOrArray) -> Codes:
        """Return each row's last option whose score is at least ``least_score``."""
        action = self.options[0]
        for step, score in enumerate(self.scores, 1):
            action = select(score >= least_score, self.options[step], action)
        return action

    def compact(self) -> "Ladder":
        """Leave out each row's idle steps. Among many routes, most steps are idle."""
        if len(self.scores) <= _FEW_STEPS:
            return self
        options = np.array(self.options)
        moves = options[1:] != options[:-1]
        steps = np.argsort(~moves, axis=0, kind="stable")[
            : max(moves.sum(axis=0).max(), 1)
        ]
        is_move, reached, scores = (
            np.take_along_axis(np.asarray(each), steps, axis=0)
            for each in (moves, options[1:], self.scores)
        )
        return self._replace(
            options=[self.options[0], *np.where(is_move, reached, options[-1])],
            scores=list(scores * is_move),
        )


@dataclass(slots=True)
class ScoredBatch:
    """The baseline's actions for a batch of rows, and a ladder for each budget."""

    baseline: Codes
    ladders: list[Ladder]
    tolerance: float  # The rounding error of this batch's probabilities.
    outputs: Outputs
    spellings: dict[int, Label]  # The actions that a rule spells unlike the loss table.
    loss: CodedLoss | None = None  # A policy's losses on these rows.
    # Routes by rows, or by one column for a price list. A known bill replaces them.
    costs: Floats | None = None
    asked: Indices | None = None  # The rows that the models saw, unless they saw all.
    hidden: Flags | None = None  # As in `Dataset`.
    # It gives the least score that reaches a threshold.
    margin: Margin = field(default=Margin())

    def cost_of(self, actions: Codes) -> Floats:
        assert self.costs is not None
        if self.costs.shape[1] == 1:
            return self.costs[:, 0].take(actions)
        return pick(self.costs, actions)


class TrainedModels(NamedTuple):
    """The fitted models and rules that a score function is built from."""

    classes: list[Label]  # For a router, the routes.
    models: Params
    # After cross-fitting, each fold's models. Their median probability decides.
    folds: Sequence[Params] = ()


@dataclass(kw_only=True, eq=False)
class ScoreFunction(ABC):
    """The fixed part of a policy, which gives rows their options and scores.

    The arguments are what a saved policy holds. They are plain types and the user's own
    objects. Everything else is derived from them in ``__post_init__``.
    """

    kind: ClassVar[str]

    c: float | None  # None bounds the mean loss.
    max_share: tuple[Label, float] | None = None  # The capped action, and its share.
    # Whether the ladders lead to the least risk within a cap, for epsilon=None.
    fills_cap: bool = False
    seed: int = 0  # It seeds the draws for groups and for a budget among actions.
    tie_seed: int | None = None  # None keeps tied scores together.
    tolerance: float = 0.0  # The rounding error that calibration found.
    is_billed: bool = False  # Whether calibration knew what the routes were really paid.

    actions: list[Label] = field(init=False)
    # The user's models and functions, by the names that messages give them.
    callables: dict[str, Callable[[Data], Array]] = field(init=False)
    model_names: list[str] = field(init=False)  # The callables that give probabilities.
    n_probabilities: int = field(init=False)  # The columns of each model's output.
    risks: list[Risk] = field(init=False)  # One for each budget.
    caps: list[Cap] = field(init=False)  # They all apply to the first ladder.
    exact_safe: bool = field(init=False)
    width: int = field(init=False)  # How many numbers a row needs while it is scored.
    is_priced: bool = field(init=False, default=False)  # Scores are per unit of cost.
    # Whether the order of the probabilities matters, but not their values.
    reads_only_order: bool = field(init=False, default=False)

    def apply(
        self,
        data: Dataset,
        matters: RowFilter | None = None,
        wanted: Indices | None = None,
    ) -> ScoredBatch:
        """Score one batch. Outputs that the dataset holds are not computed again.

        The models are asked only about the rows that ``matters`` flags, and those that
        the checks have ``wanted``. Any other row gets a meaningless score.
        """
        X, outputs = data.X, dict(data.outputs)
        spellings: dict[int, Label] = {}
        for name, call in self.callables.items():
            if name not in outputs and name not in self.model_names:
                outputs[name] = call(X)
        baseline, asked = self._baseline_without_models(outputs, X, spellings), None
        if self.model_names[0] not in outputs:
            models = {name: self.callables[name] for name in self.model_names}
            flags = matters(baseline) if matters else None
            answers, asked = ask_models(models, self.n_probabilities, X, flags, wanted)
            outputs |= answers
        # Calibration fixes the tolerance, so that a later container cannot change it.
        batch = self._score(
            outputs, self.tolerance or input_tolerance(X), baseline, spellings
        )
        batch.asked, batch.margin = asked, self.margin(batch.tolerance)
        batch.hidden = data.hidden
        if self.tie_seed is not None:
            draws = row_draws(X, self.tie_seed)
            tolerance = self.tolerance or batch.tolerance
            batch.ladders = [
                each._replace(
                    scores=[break_ties(s, draws, tolerance) for s in each.scores]
                )
                for each in batch.ladders
            ]
        return batch

    def read(self, data: Dataset) -> Dataset:
        """Return the dataset with the user's columns as arrays."""
        for risk in self.risks_and_caps if data.sampling.has_hidden else ():
            if risk.reads_labels and not risk.allows_hidden:
                raise ValueError(
                    f"The {risk.words.name} needs the outcome of every row, but some "
                    "rows have a sampling_rate of 0. Give those a chance of a label."
                )
        y = None if data.y is None else self.read_y(data.y)
        check_rows(data.X, y)
        return replace(data, y=y)

    def store_outputs(
        self, data: Dataset, names: list[str], n_jobs: int | None
    ) -> Dataset:
        """Return the dataset with the outputs of some callables, for repeated use."""

        def call(_: slice, batch: Dataset) -> Outputs:
            return {name: self.callables[name](batch.X) for name in names}

        outputs = join(run_batches(call, data.batches(self.width), n_jobs))
        return replace(data, outputs=outputs)

    def label_ladders(
        self, batch: ScoredBatch, y: Array, weights: Floats | None
    ) -> list[LabelledLadder]:
        """Look up the loss of every option, for an encoded ``y``."""
        self.check_bounds(batch)
        baseline = self.decisions(batch, batch.baseline, y)

        def look_up(actions: Codes) -> Decisions:
            is_baseline = actions is batch.baseline
            return baseline if is_baseline else self.decisions(batch, actions, y)

        return [
            LabelledLadder(
                ladder.scores, list(map(look_up, ladder.options)), baseline, y, weights
            )
            for ladder in batch.ladders
        ]

    @property
    def risks_and_caps(self) -> list[Risk]:
        """A position in this list is the number by which a budget or cap is known."""
        return [*self.risks, *self.caps]

    @property
    def tested(self) -> dict[int, Risk]:
        """The budgets and then the caps by their numbers, less any without a limit."""
        numbered = list(enumerate(self.risks_and_caps))
        return dict(numbered[len(self.risks) :] if self.fills_cap else numbered)

    @property
    def quantity(self) -> str:
        """What the model estimates for each action."""
        return "loss" if self.c is None else "risk"

    def margin(self, tolerance: float) -> Margin:
        # Splitting ties has rounded the scores already, if calibration was as coarse.
        rounded = self.tie_seed is not None and tolerance <= self.tolerance
        return Margin(0.0 if rounded else tolerance, self.is_priced or self.c is None)

    def spelled_actions(self, spellings: dict[int, Label]) -> Array:
        """Return the actions as the rules spell them, since users compare with those."""
        return label_array([spellings.get(*entry) for entry in enumerate(self.actions)])

    def state(self) -> Params:
        return {f.name: getattr(self, f.name) for f in fields(self) if f.init}

    @abstractmethod
    def trained_models(self) -> TrainedModels:
        """Return the fitted models and rules that this function was built from."""

    @abstractmethod
    def _baseline_without_models(
        self, outputs: Outputs, X: Data, spellings: dict[int, Label]
    ) -> Codes | None:
        """Return the baseline's actions, unless they depend on the probabilities."""

    @abstractmethod
    def _score(
        self,
        outputs: Outputs,
        tolerance: float,
        baseline: Codes | None,
        spellings: dict[int, Label],
    ) -> ScoredBatch:
        """Make the ladders from what the models and functions returned."""

    def can_switch(self, baseline: Codes | None, budget: int) -> Flags | bool:
        """Flag the rows that a budget's ladder can move. `True` stands for all rows."""
        return True

    @abstractmethod
    def encode_rows(self, data: Dataset) -> Array:
        """Encode the ``y`` of a `read` dataset, whose rows may lack their labels."""

    @abstractmethod
    def read_y(self, y: Column) -> Array:
        """Return the user's ``y`` as an array with one entry for each row."""

    @abstractmethod
    def check_bounds(self, batch: ScoredBatch) -> None:
        """Refuse a batch on which an action could break the bound on a limit's terms."""

    @abstractmethod
    def decisions(self, batch: ScoredBatch, actions: Codes, y: Array) -> Decisions:
        """Return the actions together with their losses."""

    @abstractmethod
    def risks_at(self, c: float | None, among: AmongLike) -> list[Risk]:
        """Return the risks at another ``c`` or ``among``. `None` keeps either."""

    @abstractmethod
    def fitted_attributes(self, X: Data) -> Params:
        """Return the public attributes that describe the models and X."""
