"""Watch a deployed policy's limits as its rows and labels arrive."""

from copy import deepcopy
from pickle import PicklingError

import numpy as np

from ._checks.losses import confidence_as_delta
from ._core.betting import find_crossing, no_wealth, place_bets
from ._core.typing import Column, Data, Floats, Model
from ._core.validation import check_flags, check_number, check_share
from ._estimator.policies import has_spend_cap
from ._estimator.unwrap import find_fitted, unwrap
from ._exceptions import warn, warn_of
from ._fitting.calibrate import needed_rates
from ._inputs.containers import count_rows
from ._inputs.dataset import read_sampling_rate
from ._inputs.labels import show
from ._monitoring.limits import Name, Overrides, find_limits
from ._monitoring.rows import Evidence, for_every_route, measure, weigh
from ._risks.base import Risk
from ._risks.means import Cap
from ._saving.state import Versioned

__all__ = ["PolicyMonitor", "RiskMonitor"]

# The bets need a limit above the least term. Raising a limit adds no false alarm.
_LEAST_LIMIT = 1e-9
_NEEDS_RATES = (
    "This monitor has min_sampling_rate={:g}, so update needs each row's sampling_rate. "
    "Without it, the risk would be that of the audit."
)


class PolicyMonitor(Versioned):
    """Raise an alarm when a policy exceeds any of its limits, with few false alarms ever.

    The monitor watches every budget and cap of the policy, in each group, and shares
    ``delta`` among them. While all are within `limits`, the probability of ever raising
    the alarm is at most ``delta``. The rows of one call must be a random sample, but may
    be listed in any order. The bets are those of `RiskMonitor`, and the state is of
    constant size.

    Parameters
    ----------
    policy : fitted policy, router or wrapper, or a Pipeline or search that ends in one
        The monitor keeps a copy, so a later ``fit`` or ``recalibrate`` is not watched.
    delta : float, default=0.05
        The allowed probability of a false alarm, in (0, 1).
    limits : float or dict, default=None
        Values to watch in place of the policy's own, such as ``{"epsilon": 0.06}``. A
        value of `None` leaves a limit out. The keys are those of `limits`, and a
        parameter's name stands for all its groups. A number serves if there is only one
        such parameter. By default, a policy fitted with ``delta`` is held to its own
        limits. Any other may start a little above them, and gets two or more standard
        errors of its calibration on top.
    min_sampling_rate : float, default=1.0
        If only an audit's rows get labels: the least chance of that above 0, for any row
        to come. The lower it is, the more rows an alarm takes.

    Attributes
    ----------
    alarm : bool
        Whether the alarm has been raised. It stays raised.
    exceeded : list
        The names of the limits that have raised it, the earliest first.
    limits : dict
        The watched values. A limit's name is the parameter that set it, such as
        "epsilon" or "max_share". For a `GroupwisePolicy` it is a pair such as
        ``("epsilon", group)``, and for a `JointPolicy` ``("epsilon", position)``.

    Examples
    --------
    >>> from sklearn.linear_model import LogisticRegression
    >>> from sklearn_riskpost import RiskControlledPolicy, ZeroOneLoss
    >>> from sklearn_riskpost.datasets import make_synthetic_task
    >>> from sklearn_riskpost.monitoring import PolicyMonitor
    >>> policy = RiskControlledPolicy(
    ...     LogisticRegression(), None, ZeroOneLoss("defer"), random_state=0
    ... )
    >>> monitor = PolicyMonitor(policy.fit(*make_synthetic_task(4000, random_state=0)))
    >>> X, y = make_synthetic_task(2000, random_state=1)
    >>> monitor.update(X[:1000], y[:1000])
    False
    >>> monitor.update(3 * X[1000:], y[1000:]), monitor.exceeded
    (True, ['epsilon'])
    """

    def __init__(
        self,
        policy: Model,
        delta: float = 0.05,
        *,
        limits: Overrides = None,
        min_sampling_rate: float = 1.0,
    ) -> None:
        self._delta = check_share(delta, "delta", ends=False)
        self._min_sampling_rate = _check_least_rate(min_sampling_rate)
        warn_of(confidence_as_delta(self._delta))
        fitted = find_fitted(policy)
        self._limits = find_limits(fitted, limits, self._delta)
        if fitted.record and fitted.record["by_unit"]:
            warn(
                "The policy was fitted with groups, so its rows depend on one another. "
                "Give the monitor one random row of each unit, or it can raise false "
                "alarms."
            )
        self._policy = _copy(policy, list(fitted.score_function.state().values()))
        tested = fitted.score_function.tested
        # For each kind of call, a limit has the wealth of its bets, and four totals: of
        # the rows, their excess, their weight, and the hidden rows taken at their best.
        self._bets = {
            name: dict.fromkeys(
                self._calls(tested[limit["budget"]]), (no_wealth(), np.zeros(4))
            )
            for name, limit in self._limits.items()
        }
        self.exceeded: list[Name] = []

    @property
    def alarm(self) -> bool:
        """Whether the alarm has been raised."""
        return bool(self.exceeded)

    @property
    def limits(self) -> dict[Name, float]:
        """The watched values, by name. They cannot change during a run."""
        return {name: limit["value"] for name, limit in self._limits.items()}

    def update(
        self,
        X: Data,
        y: Column = None,
        *,
        sampling_rate: Column = None,
        actual_cost: Data = None,
    ) -> bool:
        """Take the next rows, in any order.

        Pass each label and each bill once: a row that comes twice in the same kind of
        call counts twice. A row may come first without ``y`` or ``actual_cost``, and
        again when they have arrived. Those kinds of call keep separate evidence.

        Parameters
        ----------
        X : array-like, frame, sparse matrix or list of n_samples rows
            The rows that the policy served. There may be none.
        y : array-like, default=None
            As in the policy's ``fit``. Without it, only the caps are watched. A router
            without ``relative_to`` also takes just the loss of each row's chosen route.
        sampling_rate : float or array-like of shape (n_samples,), default=None
            As in ``fit``. A row of rate 0 counts with its most favourable label. Without
            ``y``, pass rates only if X holds just the audit's rows.
        actual_cost : array-like of shape (n_samples,) or (n_samples, n_routes), \
default=None
            For a router with ``max_spend``: what each row cost, or would on each route.

        Returns
        -------
        bool
            Whether the alarm is raised.
        """
        if not count_rows(X) and (y is None or not count_rows(y)):
            return self.alarm
        call = self._check_call(y, sampling_rate, actual_cost)
        function = find_fitted(self._policy).score_function
        # Any other limit, such as a gap, needs the loss of every route.
        of_losses = [risk for risk in function.risks_and_caps if risk.reads_labels]
        if all(risk.reads_own_action_only for risk in of_losses):
            y = for_every_route(function, X, y, "y")
        actual_cost = for_every_route(function, X, actual_cost, "actual_cost")
        fitted, data = unwrap(self._policy, X, y, None, sampling_rate, actual_cost)
        limits = {n: each for n, each in self._limits.items() if call in self._bets[n]}
        found = measure(fitted, function.read(data), limits, self._min_sampling_rate)
        # Nothing can fail from here on, so a refused call leaves no trace.
        for name, evidence in found.items():
            self._bet(name, call, evidence)
        return self.alarm

    def _calls(self, risk: Risk) -> list[str]:
        """Name the kinds of call that tell about a risk, by what they have beside X."""
        function = find_fitted(self._policy).score_function
        labels = ["X", "X, y"] if isinstance(risk, Cap) else ["X, y"]
        with_bill = [f"{each}, actual_cost" for each in labels]
        if getattr(risk, "is_billed", False):
            return with_bill
        return labels + with_bill * has_spend_cap(function)

    def _check_call(self, y: Column, sampling_rate: Column, actual_cost: Data) -> str:
        """Return the kind of this call, once it is sure to be of use."""
        call = "X" + ", y" * (y is not None) + ", actual_cost" * (actual_cost is not None)
        if not any(call in bets for bets in self._bets.values()):
            useful = {each: None for bets in self._bets.values() for each in bets}
            raise ValueError(
                f"update({call}) tells nothing about the limits that this monitor "
                f"watches. Call {' or '.join(f'update({each})' for each in useful)}."
            )
        if y is None:
            return call
        for name, bets in self._bets.items():
            if call not in bets and not any(totals[0] for _, totals in bets.values()):
                warn(
                    f"The limit {name!r} holds for the bill, and is not watched until "
                    "update gets actual_cost."
                )
        record = find_fitted(self._policy).record
        if sampling_rate is None and self._min_sampling_rate < 1:
            raise ValueError(_NEEDS_RATES.format(self._min_sampling_rate))
        if sampling_rate is None and record and needed_rates(record):
            warn(
                "The policy was calibrated with unequal sampling rates, but update got "
                "none. If only some rows get labels, pass sampling_rate. For a plain "
                "random sample, pass sampling_rate=1."
            )
        return call

    def _bet(self, name: Name, call: str, evidence: Evidence) -> None:
        limit, bets, excess = self._limits[name], self._bets[name], evidence.excess
        log_wealth, totals = bets[call]
        if len(excess) and name not in self.exceeded:
            scaled = max((limit["value"] - limit["floor"]) / limit["scale"], _LEAST_LIMIT)
            level = self._delta / len(self._limits) / len(bets)
            log_wealth, is_raised = place_bets(
                log_wealth, totals[0], excess, scaled, level
            )
            self.exceeded += [name] * is_raised
        bets[call] = (
            log_wealth,
            np.add(totals, [len(excess), excess.sum(), *evidence[1:]]),
        )

    def __repr__(self) -> str:
        tested = find_fitted(self._policy).score_function.tested
        state = f"alarm for {show(self.exceeded)}" if self.alarm else "no alarm"
        lines = [f"PolicyMonitor(delta={self._delta:g}): {state}"]
        for name, limit in self._limits.items():
            n_seen, excess, weight, n_at_best = max(
                totals.tolist() for _, totals in self._bets[name].values()
            )
            verdict = "EXCEEDED" if name in self.exceeded else "no alarm"
            lines.append(
                f"  {name!r}, {verdict} after {n_seen:,.0f} rows. The limit on the "
                f"{tested[limit['budget']].words.name} is {limit['value']:.4g}."
            )
            if weight:
                figure = round(limit["value"] + limit["scale"] * excess / weight, 12)
                lines[-1] += f" Over all those rows, it was {figure + 0:.4g}."
            if n_at_best:
                lines[-1] += (
                    f" {n_at_best:,.0f} rows have no outcome, and count at their best, "
                    "so the truth may be worse."
                )
        return "\n".join(lines)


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
        self._min_sampling_rate = _check_least_rate(min_sampling_rate)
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
            raise ValueError(_NEEDS_RATES.format(least))
        sampling_rate = 1.0 if sampling_rate is None else sampling_rate
        if np.ndim(sampling_rate) and len(sampling_rate) != n_rows:
            raise ValueError(
                f"sampling_rate has {len(sampling_rate)} values for {n_rows} violations. "
                "With among, `violations` keeps only the rows that count. Select the "
                'rates of the same rows, as in rate[y == "fraud"].'
            )
        return weigh(read_sampling_rate(sampling_rate, n_rows), least)

    def __repr__(self) -> str:
        state = f"alarm at row {self.alarm_at}" if self.alarm else "no alarm"
        return (
            f"<RiskMonitor(limit={self._limit:g}, delta={self._delta:g}): "
            f"{self.n_violations} violations in {self.n_seen} rows, {state}>"
        )


def _check_least_rate(value: object) -> float:
    if not 0 < (rate := check_number(value, "min_sampling_rate")) <= 1:
        raise ValueError(
            f"min_sampling_rate must be in (0, 1], got {value!r}. Did you pass a weight? "
            "A rate is 1 / weight."
        )
    return rate


def _copy(policy: Model, parts: list[object]) -> Model:
    """Copy a policy. If its models or rules cannot be copied, the copy shares them."""
    try:
        return deepcopy(policy)
    except (TypeError, RuntimeError, PicklingError):
        # A model may hold a lock or a connection. A router's models come as a list.
        parts += [each for part in parts if isinstance(part, list) for each in part]
        return deepcopy(policy, {id(part): part for part in parts})
