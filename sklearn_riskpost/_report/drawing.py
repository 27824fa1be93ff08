"""Drawing curves on matplotlib's axes. matplotlib is imported only to draw."""

from __future__ import annotations

import io
import math
import textwrap
from collections.abc import Callable
from dataclasses import dataclass
from functools import partial
from typing import TYPE_CHECKING, TypeAlias

import numpy as np

from .._core.mixing import cheapest_mix
from .._core.states import USEFUL_STEPS
from .._core.typing import Floats, Indices, Label
from .._risks.wording import PLAIN_WORDS, PRICING, Vocabulary, show_number
from .lines import CapAxis, Line
from .wording import ROWS, fill, in_sentence, show_limit

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.axis import Axis
    from matplotlib.figure import Figure
    from matplotlib.lines import Line2D

Routes: TypeAlias = dict[Label, tuple[float, float]]  # Each route's risk and spend.

# A plot of a cap reaches this many times the cap, or the policy if that is higher.
_RANGE_OF_CAP = 2.5


def escape_math(label: object) -> str:
    """Keep matplotlib from reading a user's label as a formula."""
    return str(label).replace("$", r"\$")


def draw_report(lines: list[Line], routes: Routes, words: Vocabulary) -> bytes | None:
    """Return the plots of a report as a PNG image, or `None` without matplotlib."""
    try:
        from matplotlib.figure import Figure
    except ImportError:
        return None
    # Each cap has a plot. The spend has one even without a cap.
    panels: dict[str, Callable[[Plot], object]] = {
        cap["key"]: partial(Plot.cap, cap=cap) for cap in lines[0]["axis"]["caps"]
    }
    if routes:
        panels["spend"] = partial(Plot.spend, routes=routes)
    draws = [Plot.risk, *(panels.values() or [Plot.agreement])]
    n_rows, image = math.ceil(len(draws) / 2), io.BytesIO()
    figure = Figure(figsize=(10, 4.4 * n_rows), layout="constrained")
    for number, draw in enumerate(draws, 1):
        draw(Plot(figure.add_subplot(n_rows, 2, number), lines, words))
    _escape_missing_glyphs(figure)
    figure.savefig(image, format="png", dpi=130, metadata={"Software": None})
    return image.getvalue()


@dataclass(frozen=True)
class Plot:
    """Draws lines on one pair of axes. Each public method returns its first line."""

    ax: Axes
    lines: list[Line]
    words: Vocabulary = PLAIN_WORDS
    policy_label: str = "the fitted policy"

    def risk(self) -> Line2D:
        """Draw the risk at each threshold."""
        ax, lines = self.ax, self.lines
        right = 1.05 * max(map(_greatest_shown, lines))
        drawn, is_alone = [], len(lines) == 1
        for position, line in enumerate(lines):
            points, threshold, colour = line["points"], line["threshold"], f"C{position}"
            x = np.minimum(points["thresholds"], right)
            label = self._text(line["name"] or f"each threshold, on these {ROWS}")
            # A threshold between two scores acts as the higher one does.
            drawn += ax.step(x, points["risk"], where="pre", color=colour, label=label)
            if "low" in points and is_alone:
                band, label = (points["low"], points["high"]), "95 % uniform band"
                ax.fill_between(x, *band, step="pre", alpha=0.15, label=label)
            self._mark_budget(ax.axhline, position)
            for cap in line["axis"]["caps"]:
                self._mark_excess(x, points["risk"], points[cap["key"]], cap, position)
            if threshold is not None:
                at = right if math.isinf(threshold) else min(threshold, right)
                rounded = (
                    float(f"{threshold:.3g}") if abs(threshold) > USEFUL_STEPS else 0
                )
                label = f"threshold {show_number(rounded)}".replace("inf", "∞")
                colour, label = ("C3", label) if is_alone else (colour, "")
                ax.axvline(at, color=colour, ls=":", label=label)
                if marked := line["marked"]:
                    self._mark_policy((at, marked["risk"]), position)
        ax.set_xlabel(self._text(f"Threshold ({ROWS} at or above it switch)"))
        # The scores of a router can be tiny, and their many digits would overlap.
        ax.locator_params(axis="x", nbins=5)
        ax.ticklabel_format(axis="x", scilimits=(-3, 5), useMathText=True)
        low, high = ax.get_ylim()
        least = min(0, *(line["points"]["risk"].min() for line in lines))
        ax.set_ylim(max(least, min(low, 0)), high + 0.5 * (high - low))
        self._label_risk(ax.yaxis, 34)
        ax.legend(loc="best", ncols=1 + (len(lines) > 4), fontsize="small")
        return drawn[0]

    def agreement(self) -> Line2D:
        drawn, first = self._against_risk("switch_rate", is_flipped=True), self.lines[0]
        if len(self.lines) == 1 and first["axis"]["allows_mixing"]:
            risks, rates = (first["points"][k][[0, -1]] for k in ("risk", "switch_rate"))
            self.ax.plot(risks, 1 - rates, color="C1", label="random mixing")
        self._finish("Agreement with the rule", "%")
        return drawn

    def spend(self, routes: Routes) -> Line2D:
        ax, drawn = self.ax, self._against_risk("spend")
        # The routes are measured on all groups together.
        if routes and len(self.lines) == 1:
            risks, spends = np.transpose(list(routes.values()))
            levels = np.unique(risks)
            mixes = [cheapest_mix(risks, spends, level) for level in levels]
            cheapest = [math.nan if mix is None else mix @ spends for mix in mixes]
            ax.plot(levels, cheapest, color="0.6", label="best random mix")
            ax.plot(risks, spends, "ks", zorder=3, label="single routes")
            for name, point in routes.items():
                ax.annotate(escape_math(name), point, (5, 4), textcoords="offset points")
            ax.margins(0.15)
        is_billed = self.lines[0]["axis"].get("is_billed", False)
        self._finish(f"Mean spend {PRICING[is_billed]}", "")
        return drawn

    def cap(self, cap: CapAxis) -> Line2D:
        """Draw a capped quantity against the risk, in the range near its cap."""
        key, drawn = cap["key"], self._against_risk(cap["key"])
        marks = [line["marked"] for line in self.lines if line["marked"]]
        top = _RANGE_OF_CAP * max([cap["limit"], *(mark[key] for mark in marks)])
        if 0 < top < self.ax.get_ylim()[1]:
            risks = [
                line["points"]["risk"][line["points"][key] <= top] for line in self.lines
            ]
            goals = [
                line["epsilon"] for line in self.lines if line["epsilon"] is not None
            ]
            near = np.concatenate([*risks, goals, [mark["risk"] for mark in marks]])
            low, high = near[np.isfinite(near)].min(), near[np.isfinite(near)].max()
            room = 0.05 * (high - low) or 0.01
            self.ax.set(xlim=(low - room, high + room), ylim=(0, top))
        self._finish(cap["heading"], cap["unit"])
        return drawn

    def _against_risk(self, key: str, is_flipped: bool = False) -> Line2D:
        """Draw the quantity ``key``, or 1 less that quantity, against the risk."""
        start, sign = (1, -1) if is_flipped else (0, 1)
        drawn = []
        for position, line in enumerate(self.lines):
            points = line["points"]
            best = _frontier(points["risk"], points[key])
            x, y = points["risk"][best], start + sign * points[key][best]
            label = self._text(line["name"] or f"best thresholds on these {ROWS}")
            drawn += self.ax.plot(x, y, color=f"C{position}", label=label)
            self._mark_budget(self.ax.axvline, position)
            for cap in line["axis"]["caps"]:
                if cap["key"] != key or is_flipped:
                    self._mark_excess(x, y, points[cap["key"]][best], cap, position)
                elif not position:
                    label = self._text(f"cap {show_limit(cap['limit'], cap['unit'])}")
                    self.ax.axhline(cap["limit"], color="C3", ls="-.", label=label)
            if marked := line["marked"]:
                self._mark_policy((marked["risk"], start + sign * marked[key]), position)
        return drawn[0]

    def _finish(self, heading: str, unit: str) -> None:
        """Label a plot against the risk, once all of it is drawn."""
        self.ax.locator_params(axis="x", nbins=6)
        self._label_risk(self.ax.xaxis, 60)
        self._label(self.ax.yaxis, heading, unit, 44)
        self.ax.legend(loc="best", fontsize="small")

    def _mark_budget(self, draw: Callable[..., Line2D], position: int) -> None:
        line = self.lines[position]
        if (epsilon := line["epsilon"]) is None:
            return
        if len({each["epsilon"] for each in self.lines}) > 1:
            draw(epsilon, color=f"C{position}", ls="--", lw=1)
        elif not position:
            label = self._text(f"goal {show_limit(epsilon, line['axis']['unit'])}")
            draw(epsilon, color="k", ls="--", label=label)

    def _mark_excess(
        self, x: Floats, y: Floats, capped: Floats, cap: CapAxis, position: int
    ) -> None:
        """Shade the stretch of a line on which the capped quantity is above its cap."""
        limit = show_limit(cap["limit"], cap["unit"])
        label = self._text(f"{in_sentence(cap['heading'])} above the cap of {limit}")
        self.ax.plot(
            x,
            np.where(capped > cap["limit"], y, np.nan),
            color=f"C{3 + self.lines[position]['axis']['caps'].index(cap)}",
            lw=8,
            alpha=0.25,
            solid_capstyle="butt",
            label="" if position else label,
        )

    def _mark_policy(self, point: tuple[float, float], position: int) -> None:
        self.ax.scatter(
            *point,
            s=70,
            color="C3" if len(self.lines) == 1 else f"C{position}",
            edgecolors="k",
            zorder=4,
            label=self.policy_label if position == len(self.lines) - 1 else "",
            clip_on=False,
        )

    def _label_risk(self, axis: Axis, width: int) -> None:
        headings = {line["axis"]["heading"] for line in self.lines}
        units = {line["axis"]["unit"] for line in self.lines}
        heading = headings.pop() if len(headings) == 1 else "Each goal's risk"
        self._label(axis, heading, units.pop() if len(units) == 1 else "", width)

    def _label(self, axis: Axis, heading: str, unit: str, width: int) -> None:
        """Name an axis. That of a share is kept within 0 and 100 %."""
        from matplotlib.ticker import PercentFormatter

        shown = unit or self.words.money.strip()
        heading = fill(heading, self.words) + (f" ({shown})" if shown else "")
        axis.set_label_text(escape_math(textwrap.fill(heading, width)))
        if unit:
            axis.set_major_formatter(PercentFormatter(xmax=1, symbol=""))
            low, high = axis.get_view_interval()
            limits = max(low, 0 if unit == "%" else -1), min(high, 1)
            (self.ax.set_xlim if axis is self.ax.xaxis else self.ax.set_ylim)(limits)

    def _text(self, text: str) -> str:
        return escape_math(fill(text, self.words))


def _frontier(risks: Floats, costs: Floats) -> Indices:
    """Return the points that no cheaper point beats, so that a line never turns back."""
    order = np.lexsort((-risks, costs))
    return order[risks[order] <= np.minimum.accumulate(risks[order])][::-1]


def _greatest_shown(line: Line) -> float:
    """Return the greatest score on the axis. Any greater one is drawn at its edge."""
    scores, threshold = line["points"]["thresholds"], line["threshold"]
    usual = line["axis"]["usual_scores"]
    # Scores in money, or for each unit of cost, have a long tail.
    has_long_tail = "spend" in line["points"] or not line["axis"]["unit"]
    if threshold is not None and usual < threshold < 100 * usual:
        usual = threshold
    elif has_long_tail and threshold and threshold > USEFUL_STEPS:
        usual = min(usual, 10 * threshold)
    return float(scores[scores <= usual].max(initial=0)) or 1.0


def _escape_missing_glyphs(figure: Figure) -> None:
    """Write the code of a character that the fonts lack, since matplotlib would warn."""
    from matplotlib.font_manager import FontProperties, findfont, get_font
    from matplotlib.text import Text

    families = FontProperties().get_family()
    fonts = [get_font(findfont(FontProperties(family=[family]))) for family in families]

    def drawable(char: str) -> str:
        is_known = char == "\n" or any(font.get_char_index(ord(char)) for font in fonts)
        return char if is_known else ascii(char)[1:-1]

    for text in figure.findobj(Text):
        text.set_text("".join(map(drawable, text.get_text())))
