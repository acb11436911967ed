"""A result as a notebook shows it."""

from __future__ import annotations

from collections.abc import Iterator, Sequence
from typing import Any

import numpy as np

from hesc.results.labels import Catalogue
from hesc.results.report.markup import figure, table, tag

_MOST_ARRAYS = 60


def result_html(summary: dict[str, Any], caveats: Sequence[str], catalogue: Catalogue) -> str:
    parts = [table(list(summary), [list(summary.values())]), *(tag("p", each) for each in caveats)]
    if names := catalogue.names:
        parts.append(table(["Name", "Axes", "Value"], list(_rows(catalogue, names[:_MOST_ARRAYS]))))
    if len(names) > _MOST_ARRAYS:
        parts.append(tag("p", f"and {len(names) - _MOST_ARRAYS:,} more"))
    return str(tag("div", *parts))


def _rows(catalogue: Catalogue, names: Sequence[str]) -> Iterator[tuple[str, str, str]]:
    for name in names:
        axes, values = catalogue.array(name)
        known = values[~np.isnan(values)]
        ends = dict.fromkeys(figure(end) for end in ((known.min(), known.max()) if len(known) else ()))
        yield name, ", ".join(f"{axis.name} ({len(axis):,})" for axis in axes), " to ".join(ends)
