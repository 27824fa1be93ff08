"""A report on a fitted policy, for a terminal, a notebook, a DataFrame or a committee."""

import math
import os
from collections import Counter
from dataclasses import dataclass, field, fields, replace
from functools import partial
from pathlib import Path

import numpy as np

from .._checks.rows import rows_seen_in_fit
from .._core.mixing import cheapest_mix, kept_share
from .._core.records import map_fields
from .._core.typing import Column, Data, Flags, Frame, Label, Model, Params
from .._core.validation import generator
from .._deciding.fitted import FittedPolicy
from .._estimator.unwrap import unwrap
from .._exceptions import warn_of
from .._fitting.calibrate import CapResult, FitRecord
from .._report import wording
from .._report.parts import (
    MAX_PARTS_DRAWN,
    Line,
    Metrics,
    Part,
    largest_parts,
    parts_of,
    pool_groups,
    single_routes,
    trace,
)
from .._report.policy_tables import describe_losses, describe_threshold, name_violation
from .._report.rendering import Background, Page
from .._risks.rows import Decisions
from .._saving.state import Versioned, save_state

_MAX_POINTS = 500


@dataclass(frozen=True, repr=False, eq=False)
class PolicyReport(Versioned):
    """The result of `policy_report`. Print it, show it in a notebook, or save it as HTML.

    With ``sampling_rate``, every figure and every count but ``n_samples`` and
    ``n_calibration`` is an estimate for the population.

    Attributes
    ----------
    rows : dict
        For "baseline", "post-processed" and "fallback", a dict of the ``risk`` that the
        policy bounds, its 95 % interval ``risk_low`` and ``risk_high``, ``switch_rate``
        and ``mean_loss``. Costs add ``spend``, and ``max_share`` adds the ``share`` of
        its action. With ``c=None`` the risk is a mean loss, and of several budgets it is
        the greatest. "random mixing" joins them where it could meet the budget. A router
        adds "always" each route, and with costs the "best random mix" of them.
    guarantee : str
        What the policy promises, in words.
    changes : dict
        The number of rows for each (baseline action, new action), most frequent first.
    n_samples : int
        The number of rows measured.
    totals : dict
        For each action, the number of rows that take it under "baseline" and under
        "post-processed".
    parts : dict
        For each group in these rows, or each budget, by a name such as "group 'F'" or
        "budget 0": its ``epsilon``, ``threshold``, ``guarantee``, ``n_calibration`` and
        ``n_samples`` (the rows that count), ``baseline_risk``, and the policy's figures
        as in ``rows``. The risk is NaN where no row counts.
    notes : list of str
        What a reader should not overlook.
    """

    rows: dict[str, Metrics]
    guarantee: str
    changes: dict[tuple[Label, Label], int]
    n_samples: int
    totals: dict[Label, dict[str, int]]
    parts: dict[str, Params]
    notes: list[str]
    _background: Background
    # A part is traced only when its plot is needed, or when the report is saved.
    _plotted: list[Part | Line] = field(default_factory=list)

    def to_frame(self) -> Frame:
        """Return the comparison as a pandas DataFrame.

        Returns
        -------
        DataFrame
            One row for each entry of ``rows``.
        """
        import pandas as pd

        return pd.DataFrame.from_dict(self.rows, orient="index")

    def to_html(
        self,
        path: str | os.PathLike[str] | None = None,
        *,
        title: str | None = None,
        rows: str = "rows",
        violation: str | None = None,
    ) -> str:
        """Return the whole report as one HTML document, to be e-mailed or printed.

        It has no script and fetches nothing. It has plots if matplotlib is installed.

        Parameters
        ----------
        path : str or path, default=None
            A file to write it to as well.
        title : str, default=None
            The heading. `None` gives "Risk report".
        rows : str, default="rows"
            What the rows are, in the plural, such as "applications".
        violation : str, default=None
            What a violation did, in the past tense, such as "went bad". `None` names
            the action and the label, or else the loss. A mean loss has no violations.

        Returns
        -------
        str
            The document.
        """
        title = "Risk report" if title is None else title
        texts = {"title": title, "rows": rows, "violation": violation or ""}
        for name, text in texts.items():
            if not isinstance(text, str):
                raise TypeError(f"{name} must be a string, got {text!r}.")
        if violation and not any(words for _, words in self._background["results"]):
            raise ValueError(
                "This report counts no violations to name: it is about a mean loss, or "
                "an earlier release saved it. Leave violation=None."
            )
        page = Page(self, self._background, rows, violation)
        document = page.as_document(title, self._lines())
        if path is not None:
            Path(path).write_text(document, encoding="utf-8")
        return document

    def _lines(self) -> list[Line]:
        lines = [
            _downsample(trace(p)) if isinstance(p, Part) else p for p in self._plotted
        ]
        self._plotted[:] = lines
        return lines

    def __repr__(self) -> str:
        return Page(self, self._background).as_text()

    def _repr_html_(self) -> str:
        return Page(self, self._background).as_fragment()

    def __eq__(self, other: object) -> bool:
        if not isinstance(other, PolicyReport):
            return NotImplemented
        names = [each.name for each in fields(self) if not each.name.startswith("_")]
        return all(_same(getattr(self, name), getattr(other, name)) for name in names)

    def __getstate__(self) -> Params:
        return save_state(vars(self) | {"_plotted": self._lines()})


def _same(first: object, second: object) -> bool:
    """Compare nested dicts, in which one NaN equals another."""
    if isinstance(first, dict) and isinstance(second, dict):
        same_keys = first.keys() == second.keys()
        return same_keys and all(_same(first[key], second[key]) for key in first)
    return first == second or (first != first and second != second)


def _downsample(line: Line) -> Line:
    """Keep enough points to draw the line, so that a saved report stays small."""
    n_points = len(line["points"]["risk"])
    kept = np.linspace(0, n_points - 1, min(n_points, _MAX_POINTS)).round().astype(int)
    # Where few rows switch, the policy lies among the last points, so those get more.
    last = np.geomspace(1, n_points, _MAX_POINTS).round().astype(int)
    kept = np.union1d(kept, n_points - last)
    return line | {"points": {key: each[kept] for key, each in line["points"].items()}}


def policy_report(
    policy: Model,
    X: Data,
    y: Column,
    *,
    groups: Column = None,
    sampling_rate: Column = None,
) -> PolicyReport:
    """Compare a policy with its baseline, its fallback and choices made at random.

    Random mixing keeps the baseline with the largest probability that met epsilon on the
    policy's calibration rows, by a draw with a fixed seed. The best random mix of routes
    is the cheapest that has the router's own risk on the rows given.

    Parameters
    ----------
    policy : fitted policy, router or wrapper, or a Pipeline or search that ends in one
        The policy to report on.
    X : array-like, frame, sparse matrix or list of n_samples rows
        Independent rows, used neither in training nor in calibration; else the intervals
        are void.
    y : array-like
        As in the policy's ``fit``.
    groups : array-like of shape (n_samples,), default=None
        Each row's unit, as in ``fit``. Risks, their intervals and capped quantities are
        then measured on one row of each unit. The other figures count every row.
    sampling_rate : float or array-like of shape (n_samples,), default=None
        The chance that each row was labelled, as in ``fit``. Every figure is then
        weighted to the population.

    Returns
    -------
    PolicyReport
        The result, the guarantee, the tables and the actions changed.

    Examples
    --------
    >>> from sklearn_riskpost import PrecomputedClassifier, RiskControlledPolicy
    >>> from sklearn_riskpost import ZeroOneLoss
    >>> from sklearn_riskpost.datasets import make_synthetic_task
    >>> from sklearn_riskpost.metrics import policy_report
    >>> _, y, X = make_synthetic_task(2000, return_proba=True, random_state=0)
    >>> model = PrecomputedClassifier([1, 2, 3, 4])
    >>> policy = RiskControlledPolicy(model, None, ZeroOneLoss("defer"))
    >>> report = policy_report(policy.fit(X[:1000], y[:1000]), X[1000:], y[1000:])
    >>> report.rows["fallback"]["risk"]
    0.0
    """
    fitted, data = unwrap(policy, X, y, groups, sampling_rate)
    if (record := fitted.record) is None:
        raise TypeError("An oracle has no calibration to report on.")
    function, evaluation = fitted.score_function, fitted.evaluate(data)
    warn_of(
        overlap_note := rows_seen_in_fit(
            record["fingerprint"], data.X, function.read_y(y)
        )
    )
    parts = parts_of(fitted, evaluation)
    if any(part.result and part.threshold != part.result["threshold"] for part in parts):
        # A threshold that was set by hand is not the one that was certified.
        record = _without_guarantees(record)
        parts = parts_of(replace(fitted, record=record), evaluation)
    wholes = pool_groups(parts, evaluation)
    rows, meanings, notes = _compare(fitted, record, wholes)
    changes, totals = _count_actions(wholes[0], fitted.actions.tolist(), data.least_rate)
    return PolicyReport(
        rows=rows,
        guarantee=wording.describe_guarantee(
            record, function, is_grouped=evaluation.groups is not None
        ),
        changes=changes,
        n_samples=len(evaluation.y),
        totals=totals,
        parts={part.name: _describe_part(part) for part in parts if part.name},
        notes=[
            *([overlap_note] if overlap_note else []),
            *wording.calibration_notes(parts),
            *wording.measurement_notes(record, parts, evaluation),
            *notes,
        ],
        _background=_background(fitted, record, wholes, parts, data.least_rate, meanings),
        _plotted=[*largest_parts(parts)],
    )


def _without_guarantees(record: FitRecord) -> FitRecord:
    results = [result.copy() for result in record["results"]]
    for result in results:
        result["guarantee"] = result["risk_guarantee"] = "none"
        result["caps"] = [
            CapResult(feasible=cap["feasible"], guarantee="none")
            for cap in result["caps"]
        ]
    return record | {"results": results}


def _count_actions(
    whole: Part, names: list[Label], least_rate: float
) -> tuple[dict[tuple[Label, Label], int], dict[Label, dict[str, int]]]:
    """Count the changes and each action, in the population that the rows stand for."""
    evaluation = whole.evaluation
    before, after = evaluation.baseline.action, evaluation.decisions.action
    pairs, codes = np.unique(before * len(names) + after, return_inverse=True)
    counts = np.bincount(codes, evaluation.weights) / least_rate
    changes = Counter[tuple[Label, Label]]()
    totals = {name: {"baseline": 0, "post-processed": 0} for name in names}
    for pair, count in zip(pairs.tolist(), counts.tolist(), strict=True):
        old, new = (names[code] for code in divmod(pair, len(names)))
        totals[old]["baseline"] += round(count)
        totals[new]["post-processed"] += round(count)
        if old != new:
            changes[old, new] = round(count)
    return dict(changes.most_common()), totals


def _compare(
    policy: FittedPolicy, record: FitRecord, wholes: list[Part]
) -> tuple[dict[str, Metrics], list[str], list[str]]:
    """Return the rows of the comparison, what they mean, and any notes on them."""
    first, evaluation = wholes[0], wholes[0].evaluation
    baseline, fallback = evaluation.baseline, evaluation.ladders[0].options[-1]
    for other in (ladder.options[-1] for ladder in evaluation.ladders[1:]):
        fallback = _where(other.action != baseline.action, other, fallback)
    compared = {
        "baseline": baseline,
        "post-processed": evaluation.decisions,
        "fallback": fallback,
    }
    uncapped = ", with no regard for the cap" if first.caps else ""
    meanings = [f"fallback: every switch that the policy could make{uncapped}."]
    if len(wholes) == 1 and first.risk.allows_mixing and first.epsilon is not None:
        kept = kept_share(*record["end_risks"][0], first.epsilon)
        is_mixed = generator(0, "mixing").random(len(fallback.action)) >= (kept or 0.0)
        compared["random mixing"] = _where(is_mixed, fallback, baseline)
        meanings.append(
            "random mixing: the fallback throughout, since no random mix with the rule "
            "met the goal in calibration."
            if kept is None
            else "random mixing: the fallback for a random "
            f"{wording.show_value(1 - kept, '%')} of the {{rows}}, which is what the "
            f"goal needed in calibration{uncapped}."
        )
    rows = {
        name: max(
            (whole.metrics(decisions) for whole in wholes),
            key=lambda metrics: np.nan_to_num(metrics["risk"], nan=-math.inf),
        )
        for name, decisions in compared.items()
    }
    if evaluation.y.ndim == 1:
        return rows, meanings, []

    routes = single_routes(first, policy.actions)
    rows |= {f"always {name}": metrics for name, metrics in routes.items()}
    meanings.append("always: that one route for all {rows}.")
    if evaluation.costs is None:
        return rows, meanings, []
    if mix := _best_mix(list(routes.values()), rows["post-processed"]["risk"]):
        rows["best random mix"] = mix
        meanings.append(
            'best random mix: the cheapest random choice among the "always" lines that '
            f"has at most the policy's risk on these {{rows}}{uncapped}."
        )
    is_barred = np.isinf(evaluation.costs).any(axis=0)
    if is_barred.any():
        meanings.append("Where a route is barred, its line takes the rule's route.")
    always_open = {name: routes[name] for name in policy.actions[~is_barred].tolist()}
    return rows, meanings, wording.spending_notes(rows["post-processed"], always_open)


def _best_mix(routes: list[Metrics], risk: float) -> Metrics | None:
    table = {key: np.array([route[key] for route in routes]) for key in routes[0]}
    if (mix := cheapest_mix(table["risk"], table["spend"], risk)) is None:
        return None
    means = {key: float(mix[mix > 0] @ each[mix > 0]) for key, each in table.items()}
    return means | {"risk_low": math.nan, "risk_high": math.nan}


def _where(rows: Flags, chosen: Decisions, other: Decisions) -> Decisions:
    """Take ``chosen`` in the flagged rows, and ``other`` in the rest."""
    return map_fields(partial(np.where, rows), chosen, other)


def _describe_part(part: Part) -> Params:
    return {
        "epsilon": part.epsilon,
        "threshold": part.threshold,
        "guarantee": part.result["guarantee"] if part.result else "not calibrated",
        "n_calibration": part.result["n_rows"] if part.result else 0,
        "n_samples": part.estimate().n_rows,
        "baseline_risk": part.estimate(part.evaluation.baseline).value,
        **part.metrics(),
    }


def _background(
    policy: FittedPolicy,
    record: FitRecord,
    wholes: list[Part],
    parts: list[Part],
    least_rate: float,
    meanings: list[str],
) -> Background:
    """Collect what the report shows beside its public fields. It holds no model."""
    first, evaluation = wholes[0], wholes[0].evaluation
    n_population, sample = float(len(evaluation.y)), ""
    if evaluation.weights is not None:
        n_population = float(evaluation.weights.sum() / least_rate)
        sample = (
            f"The {len(evaluation.y):,} labelled {{rows}} stand for about "
            f"{n_population:,.0f}. Every count and figure is an estimate for that "
            "population, weighted by the sampling rates."
        )
    elif evaluation.drawn is not None:
        sample = (
            f"Goals and caps are measured on {evaluation.drawn[:, 0].sum():,} {{rows}}, "
            "one of each unit. The actions and the changes count all {rows}."
        )
    counts = {"In calibration": record["n_calibration"]}
    heading = first.risk.words.heading
    captions = [f"The table gives the {heading[0].lower()}{heading[1:]}."]
    plot_caption = (
        "Lines show what thresholds would do on the measured {rows}. A dot is the fitted "
        "policy. On the left, the highest thresholds are drawn at the edge. On the "
        "right, a line skips any threshold that another beats on both axes."
    )
    if len(wholes) > 1:
        captions = ["The risk here is the greatest of the budgets' risks."]
        captions += [f"{whole.name}: {whole.risk.words.definition}" for whole in wholes]
        plot_caption += " The other budgets can move a dot off its line."
    elif first.epsilon is not None and first.risk.words.counted_noun != "rows":
        counts["In calibration, and counted"] = sum(
            r["n_rows"] for r in record["results"]
        )
    if len(parts) > MAX_PARTS_DRAWN:
        plot_caption += f" Only the {MAX_PARTS_DRAWN} largest groups are drawn."
    violations = [name_violation(policy, whole.risk) for whole in wholes]
    results = wording.describe_results(wholes, parts, least_rate)
    return Background(
        results=list(zip(results, violations + [""] * len(first.caps), strict=True)),
        sample=sample,
        is_weighted=evaluation.weights is not None,
        n_population=n_population,
        risk_name=first.risk.words.name,
        unit=first.risk.words.unit,
        caps=first.cap_axes(),
        captions=captions,
        meanings=meanings,
        threshold=describe_threshold(policy),
        assumptions=wording.describe_assumptions(record),
        losses=describe_losses(policy),
        counts=counts,
        plot_caption=plot_caption,
    )
