"""A report on a fitted policy, for a terminal, a notebook, a DataFrame or a committee."""

import os
from dataclasses import dataclass, field, fields, replace
from itertools import zip_longest
from pathlib import Path

from .._checks.actions import count_unseen_actions, new_actions
from .._checks.rows import rows_seen_in_fit
from .._core.typing import Column, Data, Frame, Model, Params
from .._deciding.fitted import FittedPolicy
from .._estimator.unwrap import unwrap
from .._exceptions import warn_of
from .._fitting.calibrate import FitRecord
from .._report import notes, porting, promise
from .._report.comparison import ALL_SWITCHES, compare, count_actions
from .._report.contents import Background, Contents
from .._report.lines import Line, downsample, trace
from .._report.losses import describe_losses, name_violation
from .._report.parts import (
    MAX_PARTS_DRAWN,
    Part,
    largest_parts,
    parts_of,
    pool_groups,
)
from .._report.rendering import Page
from .._report.results import describe_bill, describe_results, describe_sample
from .._report.subgroups import compare_subgroups, read_subgroups
from .._report.wording import ROWS, VIOLATION, fill, in_sentence, marked
from .._saving.state import Versioned, save_state


@dataclass(frozen=True, repr=False, eq=False)
class PolicyReport(Contents, Versioned):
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
        If some outcomes are never seen, ``mean_loss`` is the worst that they allow, and
        ``is_upper_bound`` says whether the risk is too.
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
    subgroups : dict
        For each subgroup of ``by``, a dict like ``rows`` with "baseline" and
        "post-processed". It is empty without ``by``.
    overrides : list of dict, or None
        The policy as a table. A row whose rule says ``baseline`` gets ``action`` where
        ``low <= P(classes_[1]) < high``, and any other row keeps the rule's action. The
        last ``high`` is infinite. A `GroupwisePolicy` adds ``group``, in which "any
        other" stands for the groups that ``fit`` never saw. It is `None` if no such
        table exists, as for a router, or for losses that depend on the row.
    """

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
        unit: str | None = None,
        introduction: str | None = None,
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
        unit : str, default=None
            A currency, such as "EUR", to follow each amount. The amounts are a router's
            costs if it has any, and otherwise the losses.
        introduction : str, default=None
            Your own plain text, to stand below the heading. A blank line starts a new
            paragraph.

        Returns
        -------
        str
            The document.
        """
        title = "Risk report" if title is None else title
        optional = {"violation": violation, "unit": unit, "introduction": introduction}
        for name, text in {"title": title, "rows": rows, **optional}.items():
            if not (isinstance(text, str) or (text is None and name in optional)):
                raise TypeError(f"{name} must be a string, got {text!r}.")
        if violation and not any(words for _, words in self._background["results"]):
            raise ValueError(
                "This report counts no violations to name: it is about a mean loss, or "
                "an earlier release saved it. Leave violation=None."
            )
        page = Page(self, self._background, rows, violation or "", unit or "")
        document = page.as_document(title, introduction or "", self._lines())
        if path is not None:
            Path(path).write_text(document, encoding="utf-8")
        return document

    def _lines(self) -> list[Line]:
        lines = [
            downsample(trace(p)) if isinstance(p, Part) else p for p in self._plotted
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


def policy_report(
    policy: Model,
    X: Data,
    y: Column,
    *,
    groups: Column = None,
    sampling_rate: Column = None,
    actual_cost: Data = None,
    by: Column = None,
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
        weighted to the population. Rows without a label may be among the rows.
    actual_cost : array-like of shape (n_samples, n_routes), default=None
        What each route of a router really cost, as in ``fit``. Every spend is then the
        bill. Without it, the report cannot tell whether ``max_spend`` was kept.
    by : column, list of columns, callable or array-like, default=None
        Subgroups in which to measure the policy too, such as each sex: in any form that
        ``group_by`` takes, or as one value for each row. Nothing is promised for them.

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
    fitted, data = unwrap(policy, X, y, groups, sampling_rate, actual_cost)
    if (record := fitted.record) is None:
        raise TypeError("An oracle has no calibration to report on.")
    subgroup_of_row = None if by is None else read_subgroups(X, by)
    function, proba = fitted.score_function, None
    if not porting.why_no_table(fitted):
        data = function.store_outputs(data, function.model_names, fitted.n_jobs)
        (proba,) = data.outputs.values()
    evaluation = fitted.evaluate(data)
    warnings = [notes.subgroups_as_units(data)]
    if data.y is not None:
        labels = function.read_y(data.y)
        warnings.append(rows_seen_in_fit(record["fingerprint"], data.X, labels))
    warn_of(*warnings)
    # The evaluation has already warned of these actions.
    unseen = count_unseen_actions(
        record["seen"], evaluation.baseline.action, evaluation.weights
    )
    warnings.append(new_actions(function, record["seen"], [unseen]))
    remarks = [each for each in warnings if each]
    if promise.is_set_by_hand(fitted, record):
        record = promise.without_guarantees(record)
        remarks.append(notes.SET_BY_HAND)
    parts = parts_of(replace(fitted, record=record), evaluation)
    wholes = pool_groups(parts, evaluation)
    remarks += notes.calibration_notes(parts)
    remarks += notes.measurement_notes(record, parts, evaluation)

    rows, meanings, on_routes = compare(fitted, record, wholes)
    changes, totals = count_actions(wholes[0], fitted.actions.tolist())
    background = _background(fitted, record, wholes, parts, meanings)
    overrides, background["threshold"] = porting.describe_overrides(
        fitted, evaluation, proba
    )
    subgroups: Params = {}
    if subgroup_of_row is not None:
        subgroups, background["subgroups"], on_subgroups = compare_subgroups(
            wholes, subgroup_of_row
        )
        remarks += on_subgroups
    remarks += on_routes
    guarantee = promise.describe_guarantee(
        record, function, evaluation.groups is not None
    )
    keyed = {
        f"budget {part.budget}" if len(wholes) > 1 else part.name: part
        for part in parts
        if part.name
    }
    background["phrases"] |= {fill(each): each for each in [guarantee, *remarks]}
    background["phrases"] |= {key: part.name for key, part in keyed.items()}
    return PolicyReport(
        rows=rows,
        guarantee=fill(guarantee),
        changes=changes,
        n_samples=len(evaluation.y),
        totals=totals,
        parts={key: _describe_part(part) for key, part in keyed.items()},
        notes=list(map(fill, remarks)),
        subgroups=subgroups,
        overrides=overrides,
        _background=background,
        _plotted=[*largest_parts(parts)],
    )


def _describe_part(part: Part) -> Params:
    before, flag = part.of_rule[part.budget], {}
    if part.evaluation.has_hidden:
        flag["baseline_is_upper_bound"] = before.is_upper_bound
    return {
        "epsilon": part.epsilon,
        "threshold": part.threshold,
        "guarantee": part.result["guarantee"] if part.result else "not calibrated",
        "n_calibration": part.result["n_rows"] if part.result else 0,
        "n_samples": part.of_policy[part.budget].n_rows,
        "baseline_risk": before.value,
        **flag,
        **part.metrics(),
    }


def _background(
    policy: FittedPolicy,
    record: FitRecord,
    wholes: list[Part],
    parts: list[Part],
    meanings: list[str],
) -> Background:
    """Collect what the report shows beside its public fields. It holds no model."""
    first, evaluation = wholes[0], wholes[0].evaluation
    weights, least_rate = evaluation.weights, evaluation.least_rate
    n_population = (
        float(len(evaluation.y) if weights is None else weights.sum()) / least_rate
    )
    counts = {"In calibration": record["n_calibration"]}
    captions = [f"The table gives the {in_sentence(marked(first.risk).heading)}."]
    if first.risk.words.violation:
        captions[0] += f" It counts those that {VIOLATION}."
    plot_caption = (
        f"Lines show what other thresholds would do on the measured {ROWS}. A dot is the "
        "policy. In the first plot, the highest thresholds are drawn at the edge. After "
        "that, a line skips any threshold that another beats on both axes."
    )
    if len(wholes) > 1:
        captions = ["The risk here is the greatest of those that the goals limit."]
        captions += [
            f"{w.name.capitalize()} is that {marked(w.risk).claim(w.epsilon or 0)}."
            for w in wholes
        ]
        plot_caption += " The other goals can move a dot off its line."
    elif first.epsilon is not None and first.risk.words.counted_noun != "rows":
        counts["In calibration, and counted"] = sum(
            r["n_rows"] for r in record["results"]
        )
    if len(parts) > MAX_PARTS_DRAWN:
        plot_caption += f" Only the {MAX_PARTS_DRAWN} largest groups are drawn."
    violations = [name_violation(policy, whole.risk) for whole in wholes]
    results = describe_results(wholes, parts)
    if evaluation.costs is not None:
        results.append(describe_bill(evaluation, n_population))
    return Background(
        results=list(zip_longest(results, violations, fillvalue="")),
        phrases={"fallback": ALL_SWITCHES},
        sample=describe_sample(evaluation, n_population),
        is_weighted=least_rate < 1,
        n_population=n_population,
        risk_name=first.risk.words.name,
        unit=first.risk.words.unit,
        columns=first.columns(),
        captions=captions + notes.open_intervals(first),
        meanings=meanings,
        subgroups=None,
        threshold=None,
        assumptions=promise.describe_assumptions(record, policy.score_function),
        losses=describe_losses(policy),
        counts=counts,
        plot_caption=plot_caption,
    )
