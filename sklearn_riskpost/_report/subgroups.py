"""One policy, measured in each subgroup beside its rule."""

from dataclasses import replace

from .._core.records import take
from .._core.typing import Array, Column, Data, Label
from .._fitting.groups import rows_by_group
from .._inputs.containers import count_rows
from .._inputs.indexes import check_same_order
from .._inputs.labels import check_group_by, group_of_each
from .contents import Section, as_table
from .parts import Metrics, Part, greatest_risk
from .wording import MAX_LISTED, ROWS, show_limit, show_risk, show_value

_MAX_SHOWN = 50


def read_subgroups(X: Data, by: Column) -> Array:
    """Return each row's subgroup, from columns of X, a function, or the values given."""
    n_rows = count_rows(X)
    is_column = callable(by) or isinstance(by, str) or not hasattr(by, "__len__")
    is_list = len(getattr(by, "shape", ())) < 2 and not hasattr(by, "iloc")
    if is_column or (
        is_list and len(by) != n_rows and 0 < len({*map(repr, by)}) == len(by)
    ):
        return group_of_each(check_group_by(by), X)
    if len(by) != n_rows:
        raise ValueError(
            f"by has {len(by)} values for {n_rows} rows. It must be a column of X, a "
            "list of distinct columns, a function of X, or one value for each row."
        )
    check_same_order(X=X, by=by)
    return group_of_each(lambda _: by, X)


def compare_subgroups(
    wholes: list[Part], subgroups: Array
) -> tuple[dict[Label, dict[str, Metrics]], Section, list[str]]:
    """Return the figures of each subgroup, their table, and any note on them."""
    evaluation = wholes[0].evaluation
    if evaluation.positions is not None:
        subgroups = subgroups[evaluation.positions]
    members = rows_by_group(subgroups)
    shown = sorted(members, key=lambda group: -len(members[group]))[:_MAX_SHOWN]
    figures, records, above = {}, [], []
    for group, rows in members.items():
        own = take(evaluation, rows)
        parts = [replace(whole, evaluation=own) for whole in wholes]
        before = [part.metrics(own.baseline) for part in parts]
        after = [part.metrics() for part in parts]
        figures[group] = {
            "baseline": greatest_risk(before),
            "post-processed": greatest_risk(after),
        }
        for part, old, new in zip(parts, before, after, strict=True):
            if group in shown:
                records.append(_record(group, part, old, new))
            # Where no row counts, the risk is NaN, and so above no goal.
            if part.epsilon is not None and (
                new["risk"] > part.epsilon and new["risk_low"] > part.epsilon
            ):
                goal = show_limit(part.epsilon, unit := part.risk.words.unit)
                above.append(
                    f"{group!r} ({show_value(new['risk'], unit)} against {goal})"
                )
    name = wholes[0].risk.words.name if len(wholes) == 1 else "risk of each goal"
    text = (
        f"The table gives the {name} in each subgroup. "
        "Nothing is promised for a subgroup that has no threshold of its own. Among many "
        "intervals, a few miss the truth by chance."
    )
    if len(members) > _MAX_SHOWN:
        text += f" Only the {_MAX_SHOWN} largest of {len(members):,} are shown."
    notes = []
    if above and (evaluation.groups is None or (subgroups != evaluation.groups).any()):
        others = ", and others" if len(above) > MAX_LISTED else ""
        notes.append(
            f"On these {ROWS}, the policy is clearly above its goal in a subgroup: "
            f"{', '.join(above[:MAX_LISTED])}{others}. Nothing is promised for a "
            "subgroup. To hold a single goal in each, fit a GroupwisePolicy."
        )
    return figures, Section(table=as_table(records), bold=[], text=text), notes


def _record(group: Label, part: Part, old: Metrics, new: Metrics) -> dict[str, str]:
    record = {"Subgroup": f"{group}, {part.name}" if part.name else str(group)}
    for name, metrics in [("rule", old), ("policy", new)]:
        value, interval = show_risk(metrics, part.risk.words.unit)
        record |= {name: value, f"{name}'s 95 % interval": interval}
    for key, (heading, unit) in part.columns().items():
        record[heading] = show_value(new[key], unit)
    return record | {"measured on": f"{part.of_policy[part.budget].n_rows:,}"}
