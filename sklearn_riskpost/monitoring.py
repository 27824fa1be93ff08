"""Watch a deployed policy's risk as its labels arrive."""

import numpy as np

from ._core.betting import find_crossing, no_wealth, place_bets
from ._core.typing import Column, Floats
from ._core.validation import check_flags, check_number, check_share
from ._inputs.dataset import read_sampling_rate
from ._saving.state import Versioned

__all__ = ["RiskMonitor"]


class RiskMonitor(Versioned):
    """Raise an alarm when the risk is above a limit, with few false alarms ever.

    While the risk is at most ``limit``, the probability of ever raising the alarm is at
    most ``delta``, however long the monitor runs and however often it is read. The rows
    of one call must be a random sample, but may be listed in any order. With sampling
    rates, the risk is that of the whole population, labelled or not.

    The monitor bets on six sizes of rise, and starts fresh bets at every call. So the
    delay grows only with the logarithm of the quiet stretch before a rise. A call's rows
    are judged together: pass a long history one day at a time. The state is of constant
    size. The least rise bet on is 10 % in the odds: one below about 5 % may never be
    noticed.

    Parameters
    ----------
    limit : float
        The highest acceptable risk, in (0, 1).
    delta : float, default=0.05
        The allowed probability of a false alarm, in (0, 1).
    min_sampling_rate : float, default=1.0
        If only an audit's rows get labels: the least chance of that, for any row to come.
        The lower it is, the more rows an alarm takes.

    Attributes
    ----------
    alarm : bool
        Whether the alarm has been raised. It stays raised.
    alarm_at : int or None
        The number of rows that it took. The rows of the call that raised the alarm are
        counted in the order given, which affects nothing else.
    n_seen : int
        The number of rows seen.
    n_violations : int
        The number of violations among them. Neither number is weighted by the rates.

    Examples
    --------
    >>> import numpy as np
    >>> from sklearn_riskpost.monitoring import RiskMonitor
    >>> rng = np.random.default_rng(0)
    >>> monitor = RiskMonitor(limit=0.05)
    >>> monitor.update(rng.random(10_000) < 0.04)
    False
    >>> monitor.update(rng.random(2_000) < 0.10)
    True
    """

    def __init__(
        self, limit: float, delta: float = 0.05, *, min_sampling_rate: float = 1.0
    ) -> None:
        self._limit = check_share(limit, "limit", ends=False)
        self._delta = check_share(delta, "delta", ends=False)
        self._min_sampling_rate = check_number(min_sampling_rate, "min_sampling_rate")
        if not 0 < self._min_sampling_rate <= 1:
            raise ValueError(
                f"min_sampling_rate must be in (0, 1], got {min_sampling_rate!r}. Did "
                "you pass a weight? A rate is 1 / weight."
            )
        self._log_wealth = no_wealth()
        self.alarm_at: int | None = None
        self.n_seen = 0
        self.n_violations = 0

    @property
    def limit(self) -> float:
        """The highest acceptable risk. It cannot change during a run."""
        return self._limit

    @property
    def delta(self) -> float:
        """The allowed probability of a false alarm. It cannot change during a run."""
        return self._delta

    @property
    def min_sampling_rate(self) -> float:
        """The least sampling rate that a row may have. It cannot change during a run."""
        return self._min_sampling_rate

    @property
    def alarm(self) -> bool:
        """Whether the alarm has been raised."""
        return self.alarm_at is not None

    def update(self, violations: Column, *, sampling_rate: Column = None) -> bool:
        """Take the next rows, in any order.

        Parameters
        ----------
        violations : bool, or array-like of bool of shape (n_samples,)
            Whether each row was a violation; see `metrics.violations`.
        sampling_rate : float or array-like of shape (n_samples,), default=None
            The known chance that each of those rows was labelled.

        Returns
        -------
        bool
            Whether the alarm is raised.
        """
        flags = check_flags(np.atleast_1d(violations), "violations")
        weights = self._read_weights(sampling_rate, len(flags))
        if len(flags) and not self.alarm:
            excess = weights * (flags - self._limit)
            call = self._log_wealth, self.n_seen, excess, self._limit, self._delta
            self._log_wealth, is_raised = place_bets(*call)
            if is_raised:
                self.alarm_at = self.n_seen + find_crossing(*call)
        self.n_seen += len(flags)
        self.n_violations += int(flags.sum())
        return self.alarm

    def _read_weights(self, sampling_rate: Column, n_rows: int) -> Floats:
        """Return the least rate divided by each row's own."""
        least = self._min_sampling_rate
        if sampling_rate is None and least < 1:
            raise ValueError(
                f"This monitor has min_sampling_rate={least:g}, so update needs each "
                "row's sampling_rate. Without it, the risk would be that of the audit."
            )
        if sampling_rate is None:
            return np.ones(n_rows)
        if np.ndim(sampling_rate) and len(sampling_rate) != n_rows:
            raise ValueError(
                f"sampling_rate has {len(sampling_rate)} values for {n_rows} violations. "
                "With among, `violations` keeps only the rows that count. Select the "
                'rates of the same rows, as in rate[y == "fraud"].'
            )
        rates = read_sampling_rate(sampling_rate, n_rows)
        # A rate may differ from the least by rounding: to float32, or to six digits.
        if (rates < least * (1 - 1e-5)).any():
            raise ValueError(
                f"A sampling_rate of {rates.min():g} is below this monitor's "
                f"min_sampling_rate of {least:g}. Start a monitor with "
                f"min_sampling_rate={rates.min():g}, or the least rate that can occur."
            )
        return least / rates

    def __repr__(self) -> str:
        state = f"alarm at row {self.alarm_at}" if self.alarm else "no alarm"
        return (
            f"<RiskMonitor(limit={self._limit:g}, delta={self._delta:g}): "
            f"{self.n_violations} violations in {self.n_seen} rows, {state}>"
        )
