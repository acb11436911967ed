"""Weighted typical days, their errors, and their files."""

import csv
import io
import re
import unicodedata
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from itertools import combinations
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from hesc.data.days.fidelity import Counts, DurationCurves, Floats, correlations, energy_errors
from hesc.data.days.groups import group_days
from hesc.data.days.profiles import choose_profiles
from hesc.data.days.series import Year
from hesc.errors import HescError
from hesc.outputs import Output, head

_FORMAT = 1
_RESERVED = "day step days Day Hour dt weight time read true false and or not"


@dataclass(frozen=True)
class TypicalDays:
    year: Year
    labels: list[str]
    series: dict[str, Floats]
    """Each series' values, with a row for each typical day."""
    members: list[Counts]
    """The days of the year, counted from 0, that each typical day stands for."""
    origins: list[int]
    """The day of the year that each was made from."""

    @property
    def weights(self) -> Counts:
        return np.array([len(days) for days in self.members])

    def report(self) -> dict[str, Any]:
        """The days and their errors, as plain values. Here days count from 1."""
        year, names, weights = self.year.values, self.year.names, self.weights
        days = np.stack(list(self.series.values()), axis=1)
        energy, duration = energy_errors(year, days, weights), DurationCurves(year).errors(days, weights)
        given, kept = correlations(year, np.ones(len(year), dtype=np.intp)), correlations(days, weights)
        return {
            "format": _FORMAT,
            "days_given": len(year),
            "step": self.year.step,
            "days": [
                {"label": label, "weight": len(group), "origin": origin + 1, "members": (group + 1).tolist()}
                for label, group, origin in zip(self.labels, self.members, self.origins, strict=True)
            ],
            "series": {
                name: {
                    "energy_error": float(energy[at]),
                    "duration_error": float(duration[at]),
                    "peak": {"given": float(year[:, at].max()), "typical": float(days[:, at].max())},
                }
                for at, name in enumerate(names)
            },
            "correlations": [
                {"series": [names[a], names[b]], "given": float(given[a, b]), "typical": float(kept[a, b])}
                for a, b in combinations(range(len(names)), 2)
            ],
        }

    def save(self, path: Path | str, *, overwrite: bool = False) -> None:
        """Write the series to `path` and the weights beside it; neither replaces a file unless both can."""
        path = Path(path)
        if path.suffix.lower() != ".csv":
            raise HescError(f"{path}: error: typical days are written as CSV; end the name in .csv")
        values = np.stack(list(self.series.values()), axis=2)
        rows = (
            [label, step, *(f"{value:.12g}" for value in row)]
            for label, day in zip(self.labels, values, strict=True)
            for step, row in enumerate(day, 1)
        )
        if folder := next((each for each in (path, weights_path(path)) if each.is_dir()), None):
            raise HescError(f"{folder}: error: this is a folder; choose another path")
        files = {
            path.name: _csv_text(["day", "step", *headings(self.year.names)], rows),
            weights_path(path).name: _csv_text(
                ["day", "weight"], zip(self.labels, self.weights, strict=True)
            ),
        }
        output_of(path, overwrite).write(files)


def typical_days(
    year: Year | Mapping[str, ArrayLike],
    count: int | None = None,
    *,
    by: str = "isodata",
    extremes: Sequence[str] = (),
    seed: int = 0,
) -> TypicalDays:
    """Group the days `by` isodata, season or month. `extremes` such as "load:peak" add days of weight 1."""
    year = year if isinstance(year, Year) else Year.of(year)
    groups = group_days(year, by, count, [extremes] if isinstance(extremes, str) else extremes, seed)
    profiles, origins = choose_profiles(year.values, list(groups.values()))
    series = {name: profiles[:, at] for at, name in enumerate(year.names)}
    return TypicalDays(year, list(groups), series, list(groups.values()), origins)


def weights_path(path: Path) -> Path:
    return path.with_name(f"{path.stem}_weights.csv")


def headings(names: Sequence[str]) -> list[str]:
    """The series' names as distinct words, which can head a column and name a parameter."""
    taken = _RESERVED.split()
    for name in names:
        word = re.sub(r"\W+", "_", unicodedata.normalize("NFKC", name)).strip("_")
        word = word if word.isidentifier() else f"series_{word}"
        while word in taken:
            word += "_"
        taken.append(word)
    return taken[-len(names) :]


def output_of(path: Path, overwrite: bool) -> Output:
    """Where the series at `path` and their weights go."""

    def is_earlier_pair(_: Path) -> bool:
        series, weights = head(path).removeprefix("\ufeff"), head(weights_path(path))
        return series.startswith("day,step,") and weights.startswith("day,weight\n")

    return Output(path.parent, "days", overwrite=overwrite, unrecorded=is_earlier_pair)


def _csv_text(header: list[str], rows: Iterable[Iterable[object]]) -> str:
    text = io.StringIO()
    csv.writer(text, lineterminator="\n").writerows([header, *rows])
    # The mark lets spreadsheets read names in any script.
    return ("" if "".join(header).isascii() else "\ufeff") + text.getvalue()
