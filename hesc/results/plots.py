"""One labelled array as a Matplotlib figure."""

from __future__ import annotations

from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
from matplotlib import dates, pyplot, rc_context
from matplotlib.ticker import FuncFormatter, MaxNLocator

from hesc.compiler.ir import Time
from hesc.results.arrays import Labelled
from hesc.results.frames import to_pandas
from hesc.results.labels import DISTRIBUTION, SAMPLE

if TYPE_CHECKING:
    from matplotlib.axes import Axes
    from matplotlib.figure import Figure

_MOST_LINES = 10
_MOST_NAMED = 30


def plot(name: str, array: Labelled, time: Time | None) -> Figure:
    """Lines over time, or a heat map of many; else bars. Samples give a median and a band."""
    found = to_pandas(array, time)
    frame = pd.DataFrame(found if array.axes else [found])
    drawn = [level for level in frame.index.names if level not in (SAMPLE, DISTRIBUTION)]
    random = SAMPLE in frame.index.names
    with rc_context({"text.parse_math": False}):
        figure, axes = pyplot.subplots(figsize=(9, 3.6), layout="constrained")
        axes.set_title(name + ": median and 5% to 95% of the samples" * (random and len(array.axes) > 1))
        if random and not drawn and not isinstance(found, pd.DataFrame):
            axes.ecdf(found.dropna())
            axes.set(xlabel=name, ylabel="share of the samples")
        elif time is not None and time.axis.name in drawn:
            groups = frame.groupby(level=drawn, sort=False)
            order = frame.index.droplevel([n for n in frame.index.names if n not in drawn]).unique()
            _over_time(
                axes, [groups.quantile(q).reindex(order) for q in (0.5, 0.05, 0.95)] if random else [frame]
            )
        elif random:
            wide = frame.unstack(drawn) if drawn else frame
            _bars(axes, wide.median(), wide.quantile([0.05, 0.95]).to_numpy())
        else:
            members = pd.MultiIndex.from_product([axis.members for axis in array.axes] or [(name,)])
            _bars(axes, pd.Series(array.values, members), None)
    return figure


def _over_time(axes: Axes, frames: list[Any]) -> None:
    middle, *band = frames
    dated = isinstance(middle.index, pd.DatetimeIndex)
    xs = dates.date2num(middle.index) if dated else np.arange(len(middle))  # type: ignore[no-untyped-call]
    if len(middle.columns) > _MOST_LINES:
        mesh = axes.pcolormesh(xs, range(len(middle.columns)), middle.T, shading="nearest", rasterized=True)
        axes.figure.colorbar(mesh)
        _name_ticks(axes.yaxis, middle.columns)
    else:
        lines = [axes.step(xs, middle[column], where="mid")[0] for column in middle]
        for line, column in zip(lines, middle if band else (), strict=False):
            ends = band[0][column], band[1][column]
            axes.fill_between(xs, *ends, step="mid", color=line.get_color(), alpha=0.2, linewidth=0)
        if any(middle.columns.names):
            axes.figure.legend(lines, list(map(_text, middle.columns)), loc="outside right upper")
    if dated:
        locator = dates.AutoDateLocator()  # type: ignore[no-untyped-call]
        axes.xaxis.set(major_locator=locator, major_formatter=dates.ConciseDateFormatter(locator))  # type: ignore[no-untyped-call]
    else:
        _name_ticks(axes.xaxis, middle.index)


def _bars(axes: Axes, values: Any, band: Any) -> None:
    spread = None if band is None else np.abs(band - values.to_numpy())
    axes.barh(range(len(values)), values, xerr=spread)
    axes.invert_yaxis()
    _name_ticks(axes.yaxis, values.index)
    if len(values) <= _MOST_NAMED:
        axes.set_yticks(range(len(values)), list(map(_text, values.index)))
        axes.figure.set_figheight(1.2 + 0.3 * len(values))  # type: ignore[union-attr]


def _name_ticks(axis: Any, index: Any) -> None:
    names = list(map(_text, index))
    room = 70 // (max(map(len, names), default=0) + 3) if axis.axis_name == "x" else 10
    axis.set_major_locator(MaxNLocator(max(1, min(room, 12)), integer=True, min_n_ticks=1))
    axis.set_major_formatter(FuncFormatter(lambda at, _: names[int(at)] if 0 <= at < len(names) else ""))
    axis.set_label_text(", ".join(filter(None, index.names)))


def _text(members: Any) -> str:
    return ", ".join(map(str, members)) if isinstance(members, tuple) else str(members)
