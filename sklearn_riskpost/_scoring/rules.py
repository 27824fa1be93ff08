"""The user's classifiers and rules, as sources of probabilities and of action codes."""

from collections.abc import Hashable, Mapping, Sequence
from functools import partial

import numpy as np

from .._core.rounding import first_true, near_greatest
from .._core.typing import Array, Codes, Data, Floats, Label, Model, RuleLike
from .._inputs.labels import LabelIndex, plain, read_result, show
from .._inputs.models import ask, ask_proba, read_classes
from .._loss import ZeroOneLoss
from .loss import BoundLoss

_WRAP = "Pass a function of X that calls it, and returns actions."


class Probabilities:
    """Gives the median probabilities of fitted models, with 0 for a class they lack."""

    def __init__(self, models: Sequence[Model], classes: list[Label]) -> None:
        self._n_classes = len(classes)
        positions = {label: position for position, label in enumerate(classes)}
        self._models = []
        for model in models:
            own = read_classes(model)
            if not set(own) <= set(positions):
                raise ValueError(
                    f"The trained estimator's classes_ {own} are not labels of y."
                )
            columns = None if own == classes else [positions[label] for label in own]
            self._models.append((model, own, columns))

    def __call__(self, X: Data) -> Array:
        """Return rows by classes, in the models' own precision."""
        if len(self._models) == 1:
            return self._of_model(X, *self._models[0])
        # A mean would be less sure than any one model, wherever the models disagree.
        each = np.array([self._of_model(X, *model) for model in self._models])
        median = np.median(each, axis=0)
        # With more than two classes, the medians need not sum to 1. The mean fills a gap.
        total = median.sum(axis=1, keepdims=True)
        return (median + np.maximum(1 - total, 0) * each.mean(axis=0)) / np.maximum(
            total, 1
        )

    def _of_model(
        self, X: Data, model: Model, classes: list[Label], columns: list[int] | None
    ) -> Array:
        proba = ask_proba(model, classes, X)
        if columns is None:
            return proba
        padded = np.zeros((len(proba), self._n_classes), dtype=proba.dtype)
        padded[:, columns] = proba
        return padded


class Rule:
    """Acts by calling a function, by the most probable class, or as a constant."""

    def __init__(self, rule: RuleLike, name: str, loss: BoundLoss) -> None:
        self._source, self._loss = f"The {name}", loss
        self._function = rule
        if hasattr(rule, "predict"):
            self._function = partial(ask, rule, "predict", advice=_WRAP)
        self._spellings: dict[int, Label] = {}
        self._by_class: Codes | None = None
        if not callable(self._function):
            actions = self._actions_by_class(rule, name)
            codes = [loss.action_code(a, self._source, self._spellings) for a in actions]
            self._by_class = np.array(codes, dtype=np.intp)
        every = np.arange(len(loss.actions.labels))
        self.possible = every if self._by_class is None else self._by_class

    def _actions_by_class(self, rule: RuleLike, name: str) -> list[Label]:
        classes, actions = self._loss.classes, self._loss.actions
        if rule is None:
            if lacking := [label for label in classes if actions.find(label) is None]:
                raise ValueError(
                    f"{name}=None acts on the most probable class, but the classes "
                    f"{show(lacking)} are not among the actions {show(actions.labels)}. "
                    f"Pass a {name}, such as a mapping from class to action."
                )
            return classes
        rows = rule.values() if isinstance(rule, Mapping) else ()
        if isinstance(rule, ZeroOneLoss) or any(isinstance(r, Mapping) for r in rows):
            raise ValueError(f"The {name} looks like a loss. Pass it as loss_matrix=.")
        if isinstance(rule, Mapping):
            keys, values = LabelIndex(list(rule), loose=True), list(rule.values())
            found = {label: keys.find(label) for label in classes}
            if lacking := [label for label in classes if found[label] is None]:
                raise ValueError(
                    f"The {name} mapping has no action for the classes {show(lacking)}. "
                    f"Its keys are {show(rule)}."
                )
            return [plain(values[p]) for p in found.values() if p is not None]
        if not isinstance(rule, Hashable):
            raise ValueError(
                f"The {name} must be an object with predict, a callable, a dict or "
                f"one action, got {type(rule).__name__}. Put logged actions in a column "
                "of X, and pass operator.itemgetter('name')."
            )
        if isinstance(rule, str) and actions.find(rule) is None:
            raise ValueError(
                f"The {name} gave {plain(rule)!r}, which is not among the actions "
                f"{show(actions.labels)}.{self._loss.table_advice} For actions that are "
                f"logged in a column of X, pass operator.itemgetter({plain(rule)!r})."
            )
        return [plain(rule)]

    @property
    def reads_rows(self) -> bool:
        return self._by_class is None

    @property
    def reads_classes(self) -> bool:
        """Whether the action depends on the most probable class, and so on the model."""
        return self._by_class is not None and len(self._by_class) > 1

    def ask(self, X: Data) -> Array:
        return read_result(self._function(X), X, f"{self._source}'s output", "actions")

    def act(
        self,
        output: Array | None,
        proba: Floats,
        tolerance: float,
        spellings: dict[int, Label],
    ) -> Codes:
        """Return action codes. ``output`` is that of `ask`, if the rule reads rows."""
        if self._by_class is None:
            assert output is not None
            return self._loss.encode_actions(output, self._source, spellings)
        spellings.update(self._spellings)
        if len(self._by_class) == 1:
            return self._by_class.repeat(proba.shape[1])
        return self._by_class.take(first_true(near_greatest(proba, tolerance)))
