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

from hesc.compiler.arrays import Floats, Ints
from hesc.dsl.diagnostics import display_width
from hesc.results.report.markup import Markup, tag

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_COLOURS = ["#2b6cb0", "#d9622b", "#eeb238", "#3a9d6e", "#8465b8", "#56b4d3", "#c9598f", "#8c6d4f", "#7d8b99"]
_COLOURS += ["#a3c95a", "#9c2f3f", "#1f6f6b", "#f2a48d", "#3d3f8f", "#c9b6e4", "#6b7019", "#b9d7ee"]
MOST_SERIES = len(_COLOURS)
MOST_LINES = 9
_INK, _SOFT, _GRID = "#1c2733", "#5d6b7a", "#e1e6eb"
_MOST_MARKERS = 60
_MOST_TICKS, _CHARACTERS_ACROSS = 12, 120
_MOST_NAMED_NODES = 30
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
    palette: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Timeline:
    """Series over the same steps. `ticks` names some of the steps, and `breaks` are where periods begin.

    A series that is named in `palette` has the colour of its place there, in every chart.
    """

    title: str
    x_label: str
    ticks: Mapping[int, str]
    breaks: Sequence[int]
    areas: Mapping[str, Floats]
    lines: Mapping[str, Floats]
    palette: Sequence[str] = ()


@dataclass(frozen=True, eq=False)
class Network:
    """`edges` has a row of two nodes for each entry of `loading`. `prices` has an entry for each node."""

    title: str
    names: Sequence[str]
    positions: Floats
    edges: Ints
    loading: Floats
    prices: Floats | None


def curve_chart(curve: Curve) -> Markup:
    colours = _colours([*curve.series, *curve.marks], curve.palette)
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
    colours = _colours([*timeline.areas, *timeline.lines], timeline.palette)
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
        _set_ticks(axes, timeline.ticks)
        return _figure(timeline.title, axes, colours)


def heat_map(title: str, days: Floats) -> Markup:
    """`days` has a row for each day, and a column for each of its steps."""
    with _axes("day", "hour of the day", right=0.91) as axes:
        extent = (0.5, len(days) + 0.5, 0.0, 24.0)
        image = axes.imshow(days.T, aspect="auto", origin="lower", extent=extent, interpolation="none")
        axes.set(yticks=range(0, 25, 6))
        axes.grid(False)
        axes.figure.colorbar(image, cax=axes.inset_axes((1.015, 0, 0.015, 1)))
        return _figure(title, axes, {})


def network_chart(network: Network) -> Markup:
    from matplotlib import colormaps
    from matplotlib.collections import LineCollection
    from matplotlib.colors import LinearSegmentedColormap

    places, few = network.positions, len(network.names) <= _MOST_NAMED_NODES
    heat = LinearSegmentedColormap.from_list("loading", ["#c5ced6", "#eeb238", "#b3202c"])
    with _axes("", "", size=(5.5, 6.2)) as axes:
        axes.set_position((0.1, 0.16, 0.8, 0.82))
        axes.set_axis_off()
        order = np.argsort(np.nan_to_num(network.loading))
        lines = LineCollection(
            list(places[network.edges[order]]),
            cmap=heat.with_extremes(bad=_SOFT),
            linewidths=2.5 if few else 1.1,
        )
        lines.set(array=np.ma.masked_invalid(100 * network.loading[order]), clim=(0, 100), zorder=1)
        axes.add_collection(lines)
        shade: dict[str, Any] = (
            {"c": _INK} if network.prices is None else {"c": network.prices, "cmap": colormaps["viridis"]}
        )
        nodes = axes.scatter(places[:, 0], places[:, 1], s=70 if few else 9, linewidths=0, zorder=2, **shade)
        keys = [(lines, "peak loading, %"), (nodes, "mean price")][: 1 + (network.prices is not None)]
        for number, (drawn, name) in enumerate(keys):
            bar = axes.figure.add_axes((0.06 + 0.49 * number, 0.09, 0.39, 0.02))
            axes.figure.colorbar(drawn, cax=bar, orientation="horizontal", label=name).ax.locator_params(
                nbins=4
            )
        taken: list[Any] = []
        for name, place in zip(network.names, places, strict=True) if few else ():
            text = axes.annotate(name, place, (0, 7), textcoords="offset points", ha="center")
            if (box := text.get_window_extent().padded(3)).count_overlaps(taken):
                text.remove()
            else:
                taken.append(box)
        return tag("div", _figure(network.title, axes, {}), class_="map")


def _colours(names: Sequence[str], palette: Sequence[str]) -> dict[str, str]:
    """No two are alike while colours last."""
    colours: dict[str, str] = {}
    for name in (each for each in names if each in palette):
        if (colour := _COLOURS[palette.index(name) % MOST_SERIES]) not in colours.values():
            colours[name] = colour
    free = itertools.cycle([each for each in _COLOURS if each not in colours.values()] or _COLOURS)
    return {name: colours.get(name) or next(free) for name in names}


def _set_ticks(axes: Axes, ticks: Mapping[int, str]) -> None:
    """As many as fit side by side. The ends are left bare where a long label would run off the figure."""
    width = max(map(display_width, ticks.values()), default=0)
    stride = -(-len(ticks) // max(1, min(_MOST_TICKS, _CHARACTERS_ACROSS // (width + 4))))
    shown = list(ticks)[stride // 2 if width > 8 else 0 :: stride]
    axes.set_xticks(shown, [ticks[place] for place in shown])


def _places(xs: Sequence[Any]) -> Any:
    try:
        return np.array(xs, float)
    except (TypeError, ValueError):
        return [str(x) for x in xs]


@contextmanager
def _axes(
    x_label: str, y_label: str, size: tuple[float, float] = (11, 2.7), right: float = 0.99
) -> Iterator[Axes]:
    from matplotlib import style
    from matplotlib.figure import Figure

    with style.context(["default", _STYLE]), warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Glyph .* missing")
        axes = Figure(figsize=size).add_axes((0.07, 0.17, right - 0.07, 0.77))
        axes.set(xlabel=x_label, ylabel=y_label)
        yield axes


def _figure(title: str, axes: Axes, colours: Mapping[str, str]) -> Markup:
    text, figure = io.StringIO(), cast("Figure", axes.figure)
    figure.savefig(text, format="svg", metadata=dict.fromkeys(("Creator", "Date", "Format", "Type")))
    svg = Markup(text.getvalue()[text.getvalue().index("<svg") :])
    keys = (tag("span", tag("i", style=f"background: {colour}"), name) for name, colour in colours.items())
    drawing = tag("div", svg, role="img", aria_label=title)
    return tag("figure", tag("figcaption", title), tag("div", *keys, class_="legend"), drawing)
