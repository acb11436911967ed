"""HTML in which every name is text: only what is built here counts as markup."""

from __future__ import annotations

import html
import math
import numbers
from collections.abc import Iterable, Sequence
from importlib import resources
from typing import Any

_MOST_ROWS = 200
_POLICY = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"


class Markup(str):
    """Text that is already HTML."""


def tag(name: str, *children: str, **attributes: str) -> Markup:
    """An element. `class_` stands for `class`, and other underscores for hyphens."""
    written = "".join(
        f' {key.rstrip("_").replace("_", "-")}="{html.escape(value)}"' for key, value in attributes.items()
    )
    inner = "".join(child if isinstance(child, Markup) else html.escape(child) for child in children)
    return Markup(f"<{name}{written}>{inner}</{name}>")


def figure(value: float) -> str:
    if math.isnan(value):
        return ""
    return f"{value:,.0f}" if 1e5 <= abs(value) < 1e15 else f"{round(value, 12) + 0:.6g}"


def note(text: str) -> Markup:
    return tag("p", text, class_="note")


def table(header: Sequence[str], rows: Sequence[Sequence[Any]], total: Sequence[Any] = ()) -> Markup:
    shown = rows[:_MOST_ROWS]
    kinds = [
        "number" if any(isinstance(row[i], numbers.Real) for row in shown) else "text"
        for i in range(len(header))
    ]

    def line(kind: str, cells: Sequence[Any]) -> Markup:
        return tag("tr", *(tag(kind, _text(c), class_=k) for c, k in zip(cells, kinds, strict=False)))

    parts = [tag("thead", line("th", header)), tag("tbody", *(line("td", row) for row in shown))]
    parts += [tag("tfoot", line("td", total))] if total else []
    rest = [note(f"{len(rows) - len(shown):,} more rows are in the CSV files.")] * (len(rows) > len(shown))
    return tag("div", tag("table", *parts), *rest, class_="table")


def cards(entries: Iterable[tuple[str, Any]]) -> Markup:
    known = ((name, value) for name, value in entries if value is not None)
    return tag("dl", *(tag("div", tag("dt", name), tag("dd", _text(value))) for name, value in known))


def folded(summary: str, parts: Iterable[Markup]) -> Markup:
    return tag("details", tag("summary", summary), *parts)


def page(title: str, lead: Sequence[Markup], sections: Iterable[tuple[str, Iterable[Markup]]]) -> str:
    """A whole document. Sections with nothing in them are left out."""
    filled = [(heading, listed) for heading, parts in sections if (listed := list(parts))]
    links = (tag("a", heading, href=f"#section-{n}") for n, (heading, _) in enumerate(filled))
    body = (tag("section", tag("h2", h), *parts, id=f"section-{n}") for n, (h, parts) in enumerate(filled))
    head = tag(
        "head",
        Markup('<meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">'),
        Markup(
            f'<meta http-equiv="Content-Security-Policy" content="{_POLICY}"><link rel="icon" href="data:,">'
        ),
        tag("title", title),
        tag("style", Markup(resources.files(__package__).joinpath("style.css").read_text("utf-8"))),
    )
    top = tag("header", tag("h1", title), *lead, tag("nav", *links))
    return "<!doctype html>\n" + tag("html", head, tag("body", top, tag("main", *body)), lang="en") + "\n"


def _text(value: Any) -> str:
    if isinstance(value, str):
        return value
    if isinstance(value, bool | numbers.Integral):
        return str(value).lower()
    if isinstance(value, numbers.Real):
        return figure(float(value))
    return "" if value is None else str(value)
