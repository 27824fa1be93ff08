"""All that a fit knows before it chooses its thresholds."""

from dataclasses import dataclass, field

from .._checks.rows import fingerprint_rows
from .._core.typing import Params
from .._inputs.dataset import Dataset, PartitionedDataset
from .._scoring.base import ScoreFunction, TrainedModels
from .calibrate import (
    BudgetResult,
    CalibrationPlan,
    FitRecord,
    make_plan,
)
from .settings import Settings
from .split import Fold
from .statistics import Statistics


@dataclass(frozen=True)
class Collected:
    """The score function, and what its calibration rows showed."""

    settings: Settings
    score_function: ScoreFunction
    statistics: Statistics
    data: Dataset  # All the rows that fit was given.
    trained: TrainedModels
    folds: list[Fold]  # None of them if all rows calibrated, and one after a split.
    attributes: Params  # The public ones that describe the models and X.
    trained_on: list[int] | None = None  # As in `FitRecord`, if an earlier fit trained.
    seen_before: Params = field(default_factory=dict)  # An earlier record's ``seen``.

    @property
    def least_rate(self) -> float:
        """The least sampling rate, or 1 if equal rates make a plain sample."""
        return self.data.sampling.least_rate if self.data.is_weighted else 1.0

    def plan(self) -> CalibrationPlan:
        epsilons, delta = self.settings.epsilons, self.settings.delta
        return make_plan(self.score_function, self.statistics.summaries, epsilons, delta)

    def record(self, results: list[BudgetResult], last_resort: float) -> FitRecord:
        budgets = range(len(self.settings.epsilons))
        data = self.data
        has_rows = not (data.is_trial or isinstance(data, PartitionedDataset))
        fingerprint = (
            fingerprint_rows(data.X, data.y) if has_rows and data.y is not None else None
        )
        return FitRecord(
            results=results,
            delta=self.settings.delta,
            last_resort=last_resort,
            end_risks=[self.statistics.end_risks(budget) for budget in budgets],
            n_calibration=self.statistics.n_rows,
            by_unit=self.data.groups is not None,
            least_rate=self.least_rate,
            fingerprint=fingerprint or [],
            seen=self.statistics.tally.seen(self.score_function),
            n_hidden=self.statistics.n_hidden,
            trained_on=(fingerprint if self.folds else self.trained_on) or [],
        )
