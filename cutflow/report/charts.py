"""Figures as data, and drawing them. The numbers that are drawn are the numbers that go to the CSV."""

import math
import textwrap
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from typing import Any

from matplotlib.axes import Axes
from matplotlib.figure import Figure
from matplotlib.patches import Patch
from matplotlib.ticker import LogLocator, NullLocator

from cutflow.tables import Row

#: Okabe and Ito's colour-blind safe palette, without its yellow. Dashes tell curves apart as well.
COLOURS = ("#000000", "#D55E00", "#0072B2", "#009E73", "#CC79A7", "#E69F00", "#56B4E9")
DASHES = ("-", "--", "-.", ":", (0, (5, 1, 1, 1, 1, 1)), (0, (8, 3)))
#: No text is ever read as mathematics, so that a name which a user chose stays as it is.
STYLE = {
    "text.parse_math": False,
    "text.usetex": False,
    "font.size": 10,
    "axes.spines.top": False,
    "axes.spines.right": False,
}
_SHADES = {"doubtful": "0.94", "invalid": "0.82"}
#: From where to where in W/U each verdict holds.
Spans = Mapping[str, tuple[float, float]]


def look(index: int) -> dict[str, Any]:
    return {"color": COLOURS[index % len(COLOURS)], "linestyle": DASHES[index % len(DASHES)]}


@dataclass(frozen=True)
class Curve:
    label: str
    x: Sequence[float]
    y: Sequence[float]
    style: dict[str, Any]


@dataclass(frozen=True)
class Panel:
    """`axes` holds further arguments of `Axes.set`."""

    y_label: str
    curves: list[Curve]
    axes: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Chart:
    """Panels with one x axis and one legend. An axis of W/U or U/t is shaded by the verdict."""

    name: str
    title: str
    caption: str
    panels: list[Panel]
    x_label: str = "W/U"

    def rows(self) -> list[Row]:
        return [
            {
                "quantity": panel.y_label,
                "curve": curve.label,
                "variable": self.x_label,
                "x": float(x),
                "y": float(y),
            }
            for panel in self.panels
            for curve in panel.curves
            for x, y in zip(curve.x, curve.y, strict=True)
        ]


def _draw_panel(axes: Axes, chart: Chart, panel: Panel, legend: dict[str, Any]) -> None:
    for curve in panel.curves:
        dots = {"marker": "o", "markersize": 3} if len(curve.x) < 6 else {}
        (line,) = axes.plot(curve.x, curve.y, **{"linewidth": 1.4, **dots, **curve.style})
        legend.setdefault(curve.label, line)
    axes.set(xlabel=chart.x_label, ylabel=panel.y_label, **panel.axes)
    axes.grid(color="0.85", linewidth=0.4)
    if axes.get_yscale() == "log":
        axes.yaxis.set_major_formatter("{x:.0e}")
        low, high = axes.get_ylim()
        axes.yaxis.set_minor_locator(LogLocator(subs=(2, 3, 5)) if high < 30 * low else NullLocator())
        axes.yaxis.set_minor_formatter("{x:.0e}")
    if axes.get_xscale() == "log":
        axes.xaxis.set_major_locator(LogLocator(subs=(1, 1.5, 2, 3, 5, 7)))
        axes.xaxis.set_major_formatter("{x:g}")
        axes.xaxis.set_minor_locator(NullLocator())
    if min(axes.get_ylim()) < 0 < max(axes.get_ylim()):
        axes.axhline(0, color="0.4", linewidth=0.6, zorder=1)


def _shade(axes: Axes, spans: Spans, legend: dict[str, Any]) -> None:
    left, right = axes.get_xlim()
    for level, (start, end) in spans.items():
        if start < right and end > left:
            style: dict[str, Any] = {"color": _SHADES[level], "linewidth": 0, "zorder": 0}
            axes.axvspan(max(start, left), min(end, right), **style)
            legend[f"mapping {level}"] = Patch(**style)
    axes.set_xlim(left, right)


def grid_of_axes(count: int, width: float, height: float) -> tuple[Figure, list[Axes]]:
    columns = 2 if count == 4 else min(count, 3)
    rows = math.ceil(count / columns)
    figure = Figure((max(7.0, width * columns), height * rows + 1.2), layout="constrained")
    return figure, [figure.add_subplot(rows, columns, index + 1) for index in range(count)]


def draw(chart: Chart, footnote: str, spans: Mapping[str, Spans] | None = None) -> Figure:
    """`spans` has, for each label of an x axis, where to shade it."""
    figure, all_axes = grid_of_axes(len(chart.panels), 3.7, 3.8 if len(chart.panels) == 1 else 2.9)
    legend: dict[str, Any] = {}
    for axes, panel in zip(all_axes, chart.panels, strict=True):
        _draw_panel(axes, chart, panel, legend)
    for axes in all_axes:
        _shade(axes, (spans or {}).get(chart.x_label, {}), legend)
    labels = [label if len(label) < 44 else label[:42] + "…" for label in legend]
    columns = max(1, int(figure.get_figwidth() / (0.7 + 0.075 * max(map(len, labels)))))
    # Matplotlib would hide a label that starts with an underscore, so the texts are set afterwards.
    box = figure.legend(legend.values(), ["x"] * len(legend), loc="outside lower center", ncols=columns, frameon=False)
    for text, label in zip(box.get_texts(), labels, strict=True):
        text.set_text(label)
    figure.suptitle(f"{chart.title}\n{textwrap.fill(footnote, int(13 * figure.get_figwidth()))}", fontsize=10)
    return figure
