"""Charts as inline SVG. Their text is left to the browser, which has the fonts for any script."""

from __future__ import annotations

import io
import itertools
import warnings
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any, Literal, cast

import numpy as np

from hesc.compiler.arrays import Floats
from hesc.results.report.markup import Markup, tag

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = ["#2b6cb0", "#d9622b", "#eeb238", "#3a9d6e", "#8465b8", "#56b4d3", "#c9598f", "#8c6d4f", "#7d8b99"]
MOST_SERIES = len(_COLOURS)
_INK, _SOFT, _GRID = "#1c2733", "#5d6b7a", "#e1e6eb"
_MOST_MARKERS = 60
_MOST_TICKS = 12
_STYLE: dict[Any, Any] = {
    "svg.fonttype": "none",
    "svg.hashsalt": "hesc",
    "text.parse_math": False,
    "font.size": 9,
    "axes.axisbelow": True,
    "axes.edgecolor": _SOFT,
    "axes.formatter.useoffset": False,
    "axes.grid": True,
    "axes.grid.axis": "y",
    "axes.labelcolor": _SOFT,
    "axes.spines.top": False,
    "axes.spines.right": False,
    "grid.color": _GRID,
    "xtick.color": _SOFT,
    "ytick.color": _SOFT,
}


@dataclass(frozen=True)
class Curve:
    """Lines on one pair of axes. Each series is `(xs, ys)`; None leaves a gap, and an x may be text.

    `marks` are dashed levels. With `steps`, each value holds from the x before it.
    """

    title: str
    x_label: str
    y_label: str
    series: Mapping[str, tuple[Any, Any]]
    marks: Mapping[str, float] = field(default_factory=dict)
    style: Literal["points", "steps"] = "points"


@dataclass(frozen=True, eq=False)
class Timeline:
    """Series over the same steps. `ticks` names some of the steps, and `breaks` are where periods begin."""

    title: str
    x_label: str
    ticks: Mapping[int, str]
    breaks: Sequence[int]
    areas: Mapping[str, Floats]
    lines: Mapping[str, Floats]


def curve_chart(curve: Curve) -> Markup:
    colours = dict(zip([*curve.series, *curve.marks], itertools.cycle(_COLOURS)))
    with _axes(curve.x_label, curve.y_label) as axes:
        for name, (xs, ys) in curve.series.items():
            places = _places(xs)
            axes.plot(
                places,
                np.array(ys, float),
                color=colours[name],
                drawstyle="steps-pre" if curve.style == "steps" else "default",
                marker="o" if curve.style == "points" and len(places) <= _MOST_MARKERS else "",
                markersize=4,
            )
            if all(isinstance(x, int) for x in xs):
                axes.locator_params(axis="x", integer=True)
        for number, (name, level) in enumerate(curve.marks.items()):
            # Marks often coincide, and their dashes then take turns.
            axes.axhline(level, color=colours[name], linestyle=(5 * number, (4, 6)), linewidth=1.4)
        return _figure(curve.title, axes, colours)


def timeline_chart(timeline: Timeline) -> Markup:
    """Areas are stacked: what is positive above the axis, and what is negative below it."""
    colours = dict(zip([*timeline.areas, *timeline.lines], itertools.cycle(_COLOURS)))
    colours |= dict.fromkeys(timeline.lines if timeline.areas else (), _INK)
    with _axes(timeline.x_label, "") as axes:
        for side in (np.maximum, np.minimum):
            base: Any = 0.0
            for name, values in timeline.areas.items():
                if (part := side(values, 0.0)).any():
                    edges, floor = np.arange(len(part) + 1) - 0.5, base + np.zeros(len(part))
                    axes.stairs(floor + part, edges, baseline=floor, fill=True, color=colours[name], lw=0)
                    base = floor + part
        for name, values in timeline.lines.items():
            style = "steps-mid" if timeline.areas else "default"
            axes.plot(values, color=colours[name], linewidth=1.0 if timeline.areas else 1.6, drawstyle=style)
        for place in timeline.breaks:
            axes.axvline(place - 0.5, color=_SOFT, linewidth=0.6, linestyle=":")
        axes.axhline(0.0, color=_SOFT, linewidth=0.6)
        axes.use_sticky_edges = False
        axes.margins(x=0.0)
        stride = -(-len(timeline.ticks) // _MOST_TICKS)
        axes.set_xticks(list(timeline.ticks)[::stride], list(timeline.ticks.values())[::stride])
        return _figure(timeline.title, axes, colours)


def _places(xs: Sequence[Any]) -> Any:
    try:
        return np.array(xs, float)
    except (TypeError, ValueError):
        return [str(x) for x in xs]


@contextmanager
def _axes(x_label: str, y_label: str) -> Iterator[Axes]:
    from matplotlib import style
    from matplotlib.figure import Figure

    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        axes = Figure(figsize=(11, 2.7)).add_axes((0.07, 0.17, 0.92, 0.77))
        axes.set(xlabel=x_label, ylabel=y_label)
        yield axes


def _figure(title: str, axes: Axes, colours: Mapping[str, str]) -> Markup:
    text, figure = io.StringIO(), cast("Figure", axes.figure)
    figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    svg = Markup(text.getvalue()[text.getvalue().index("<svg") :])
    keys = (tag("span", tag("i", style=f"background: {colour}"), name) for name, colour in colours.items())
    drawing = tag("div", svg, role="img", aria_label=title)
    return tag("figure", tag("figcaption", title), tag("div", *keys, class_="legend"), drawing)
