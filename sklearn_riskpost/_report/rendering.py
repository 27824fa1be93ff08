"""A report as text and as HTML, which show the same tables."""

import base64
from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass
from html import escape

from .._risks.wording import Vocabulary
from .contents import Background, Contents, Section, Table, as_table
from .drawing import draw_report
from .lines import Line
from .wording import (
    LOSS_UNIT,
    MONEY,
    ROWS,
    VIOLATION,
    fill,
    show_limit,
    show_risk,
    show_value,
)

_MAX_TABLE_ROWS = 15
_NAMES = {
    "baseline": "rule",
    "post-processed": "policy",
    "high_probability": "with confidence",
    "expected": "on average",
    "cross_fitted": "an aim",
    "approximate": "an aim",
}
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1a1a1a; background: #fff;
       max-width: 56em; margin: 2em auto; padding: 0 1em; }
h1 { font-size: 1.6em; } h2 { font-size: 1.15em; margin-top: 1.6em; break-after: avoid; }
table { border-collapse: collapse; margin: 0.8em 0; font-size: 0.88em; }
th, td { padding: 0.25em 0.5em; text-align: right; border-bottom: 1px solid #ccc; }
th:first-child, td:first-child { text-align: left; }
td { white-space: nowrap; } td:first-child { white-space: normal; min-width: 6em; }
tr, img { break-inside: avoid; } img { max-width: 100%; }
.result, .note { margin: 0; padding: 0.5em 1em; border-left: 4px solid #1f77b4;
                 background: #f1f6fb; }
.note { margin-top: 0.7em; border-color: #c0392b; background: #fcf1ef; }
.strong { font-weight: bold; background: #f4f4f4; }
.small { font-size: 0.9em; color: #444; }
"""


@dataclass(frozen=True)
class Page:
    """Lays a report out, in the sender's words."""

    report: Contents
    background: Background
    rows: str = "rows"
    violation: str = ""
    unit: str = ""

    def as_text(self) -> str:
        comparison = Section(
            table=self._comparison(), bold=[], text="\n".join(self._captions())
        )
        blocks = [*self._results(), *self.report.notes, self.report.guarantee]
        blocks += map(_text_section, (comparison, self.background["subgroups"]))
        blocks += map(_text_table, (self._parts(), self._totals(), self._changes()))
        blocks.append(_text_section(self.background["threshold"]))
        return fill("\n\n".join(filter(None, blocks)))

    def as_fragment(self, lines: Sequence[Line] | None = None) -> str:
        """Return the sections as HTML. Without lines, return a notebook's short form."""
        background, comparison = self.background, self._comparison()
        policy_row = 1 + list(self.report.rows).index("post-processed")
        bold = [(policy_row, column) for column in range(len(comparison[0]))]
        sections = {
            "The result": _tags("p", self._results(), "result")
            + _tags("p", list(map(self._say, self.report.notes)), "note"),
            "The promise": _tag("p", self._say(self.report.guarantee)),
            "What it rests on": _html_list(background["assumptions"]),
            "Actions": _html_table(self._totals()) + _html_table(self._changes()),
            "Comparison": _html_table(comparison, bold)
            + _html_list([*self._captions(), *background["meanings"]], "small"),
            "Each group or goal": _html_table(self._parts()),
            "Each subgroup": _html_section(background["subgroups"]),
            "Plots": self._plots(list(lines or [])),
            "Where the policy overrides the rule": _html_section(background["threshold"]),
        }
        if lines is not None:
            counts = [[name, f"{n:,}"] for name, n in background["counts"].items()]
            measured = ["Measured", f"{self.report.n_samples:,}"]
            sections |= {
                "The losses": _html_section(background["losses"]),
                "The data": _html_table([["", ROWS], measured, *counts]),
            }
        heading = "h4" if lines is None else "h2"
        html = "\n".join(_tag(heading, k) + html for k, html in sections.items() if html)
        return fill(html, Vocabulary(*(escape(word, False) for word in self._words)))

    def as_document(self, title: str, introduction: str, lines: Sequence[Line]) -> str:
        paragraphs = [each for each in introduction.split("\n\n") if each.strip()]
        return (
            '<!DOCTYPE html>\n<html lang="en"><head><meta charset="utf-8">'
            '<meta name="viewport" content="width=device-width, initial-scale=1">'
            f"{_tag('title', title)}<style>{_STYLE}</style></head>\n"
            f"<body>{_tag('h1', title)}{_tags('p', paragraphs, '')}\n"
            f"{self.as_fragment(lines)}\n</body></html>\n"
        )

    @property
    def _words(self) -> Vocabulary:
        money = f" {self.unit}".rstrip()
        # Where routes have prices, those are the money, and the losses are not.
        has_prices = "spend" in self.report.rows["baseline"]
        return Vocabulary(self.rows, self.violation, money, "" if has_prices else money)

    def _say(self, public: str) -> str:
        """Return a public sentence or key as the reader is to see it."""
        return (_NAMES | self.background["phrases"]).get(public, public)

    def _results(self) -> list[str]:
        background, report = self.background, self.report
        rate = report.rows["post-processed"]["switch_rate"]
        n_all = background["n_population"]
        about = "about " if background["is_weighted"] else ""
        changed = (
            f"The policy changed {about}{rate * n_all:,.0f} of the {n_all:,.0f} "
            f"decisions ({show_value(rate, '%')})."
        )
        sample = (
            f"{background['sample']} The figures hold only if the measured {ROWS} are "
            "new: used neither for training nor for calibration."
        )
        results = [self._name_violation(*each) for each in background["results"]]
        return [*results, changed, sample.strip()]

    def _captions(self) -> list[str]:
        _, own = self.background["results"][0]
        return [self._name_violation(each, own) for each in self.background["captions"]]

    def _name_violation(self, text: str, own: str) -> str:
        """Use the report's own words for a violation, unless the sender gave others."""
        return text if self.violation else text.replace(VIOLATION, own)

    def _columns(self, metrics: Mapping[str, float]) -> dict[str, str]:
        return {
            heading: show_value(metrics[key], unit)
            for key, (heading, unit) in self.background["columns"].items()
        }

    def _comparison(self) -> Table:
        name_of_risk, unit = self.background["risk_name"], self.background["unit"]
        rows, records = self.report.rows, []
        # The risk may be a mean loss itself, though not always that of all the rows.
        repeats_risk = all(row["risk"] == row["mean_loss"] for row in rows.values())
        for name, row in rows.items():
            risk, interval = show_risk(row, unit)
            record = {"": self._say(name), name_of_risk: risk, "95 % interval": interval}
            record |= self._columns(row)
            if not repeats_risk:
                is_taken = "mean loss" in record
                heading = f"mean loss, all {ROWS}" if is_taken else "mean loss"
                loss = show_value(row["mean_loss"], "", "is_upper_bound" in row)
                record[heading] = loss.replace(MONEY, LOSS_UNIT)
            records.append(record)
        return as_table(records)

    def _parts(self) -> Table:
        unit, records = self.background["unit"], []
        for name, part in self.report.parts.items():
            epsilon, (risk, interval) = part["epsilon"], show_risk(part, unit)
            records.append(
                {
                    "": self._say(name),
                    "goal": "-" if epsilon is None else show_limit(epsilon, unit),
                    "rule": show_value(
                        part["baseline_risk"], unit, part.get("baseline_is_upper_bound")
                    ),
                    "policy": risk,
                    "95 % interval": interval,
                    **self._columns(part),
                    "measured on": f"{part['n_samples']:,}",
                    "calibrated on": f"{part['n_calibration']:,}",
                    "promise": self._say(part["guarantee"]),
                }
            )
        return as_table(records)

    def _totals(self) -> Table:
        counts = [
            (str(name), n["baseline"], n["post-processed"])
            for name, n in self.report.totals.items()
        ]
        if len(counts) > _MAX_TABLE_ROWS + 1:
            counts.sort(key=lambda row: row[2], reverse=True)
            _, before, after = zip(*counts[_MAX_TABLE_ROWS:], strict=True)
            counts[_MAX_TABLE_ROWS:] = [(f"{len(after)} others", sum(before), sum(after))]
        n_all = self.background["n_population"]
        return as_table(
            {
                self._heading_of_counts("Action"): name,
                "rule": f"{old:,}",
                "policy": f"{new:,}",
                "policy's share": show_value(new / n_all, "%"),
            }
            for name, old, new in counts
        )

    def _changes(self) -> Table:
        counts = [(f"{old} -> {new}", n) for (old, new), n in self.report.changes.items()]
        if rest := [n for _, n in counts[_MAX_TABLE_ROWS:]]:
            counts[_MAX_TABLE_ROWS:] = [(f"{len(rest)} other changes", sum(rest))]
        rows = [[change, f"{n:,}"] for change, n in counts or [("none", 0)]]
        return [[self._heading_of_counts("Actions changed"), ROWS], *rows]

    def _heading_of_counts(self, heading: str) -> str:
        is_weighted = self.background["is_weighted"]
        return f"{heading} (population estimates)" if is_weighted else heading

    def _plots(self, lines: list[Line]) -> str:
        routes = {
            name.removeprefix("always "): (row["risk"], row["spend"])
            for name, row in self.report.rows.items()
            if name.startswith("always ") and "spend" in row
        }
        if not lines or (image := draw_report(lines, routes, self._words)) is None:
            return ""
        source = "data:image/png;base64," + base64.b64encode(image).decode()
        caption = _tag("p", self.background["plot_caption"], "small")
        return f'<img alt="What each threshold would do" src="{source}">{caption}'


def _text_section(section: Section | None) -> str:
    if section is None:
        return ""
    return f"{_text_table(section['table'])}\n{section['text']}".lstrip("\n")


def _text_table(table: Table) -> str:
    table = [list(map(fill, row)) for row in table]
    widths = [max(map(len, column)) for column in zip(*table, strict=True)]
    return "\n".join(
        "  ".join([name.ljust(widths[0]), *map(str.rjust, cells, widths[1:])])
        for name, *cells in table
    )


def _tag(name: str, text: str, style: str = "") -> str:
    """Wrap text in a tag. All text passes through here, and so is escaped."""
    attribute = f' class="{style}"' if style else ""
    return f"<{name}{attribute}>{escape(text, quote=False)}</{name}>"


def _tags(name: str, texts: Sequence[str], style: str) -> str:
    return "".join(_tag(name, text, style) for text in texts)


def _html_list(items: list[str], style: str = "") -> str:
    return f"<ul>{_tags('li', items, style)}</ul>" if items else ""


def _html_section(section: Section | None) -> str:
    if section is None:
        return ""
    table = _html_table(section["table"], section["bold"])
    return table + _tag("p", section["text"], "small" if table else "")


def _html_table(table: Table, bold: Collection[tuple[int, int]] = ()) -> str:
    rows = [
        "".join(
            _tag("td" if i else "th", cell, "strong" if (i, j) in bold else "")
            for j, cell in enumerate(row)
        )
        for i, row in enumerate(table)
    ]
    return f"<table>{''.join(f'<tr>{row}</tr>' for row in rows)}</table>" if rows else ""
