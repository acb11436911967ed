"""The identities by which products of price and quantity cancel."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from hesc.backends.emitters.latex.text import escape
from hesc.compiler.passes.bilevel.identities import Identity, Kind, Term, signed

_FORMS: dict[Kind, str] = {
    "cost": r"c_i\, y_i",
    "right side": r"b_i\, \lambda_i",
    "lower bound": r"\ell_i\, \underline{\mu}_i",
    "upper bound": r"u_i\, \overline{\mu}_i",
    "decision": "y_i",
    "products": "p_i",
}
_LEGEND = (
    r"Each sum runs over the elements of an array. A decision $y_i$ has the cost $c_i$ and the "
    r"bounds $\ell_i$ and $u_i$, whose multipliers are $\underline{\mu}_i$ and $\overline{\mu}_i$. "
    r"A constraint has the constant right side $b_i$ and the dual $\lambda_i$. "
    r"A product is $p_i$, and $w_i$ is a constant weight."
)


def cancellation(identities: Sequence[Identity]) -> Iterator[str]:
    if not identities:
        return
    yield ""
    yield r"\subsection*{Price times quantity}"
    yield "By strong duality and complementarity, these hold wherever the lower levels are optimal."
    yield _LEGEND
    for each in identities:
        yield f"\nIn {escape(each.place.replace('`', ''))}:"
        left, right = ([_term(term) for term in side] or ["0"] for side in (each.products, each.terms))
        rows = [left[0].removeprefix("+ "), *left[1:], "= " + right[0].removeprefix("+ "), *right[1:]]
        yield "\\begin{align}\n" + " \\notag\\\\\n".join(f"  & {{}} {row}" for row in rows) + "\n\\end{align}"


def _term(term: Term) -> str:
    weight, name = r"w_i\, " * (term.factor is None), escape(term.name)
    return rf"{signed(term.factor, ' ')}\sum_{{i \in \texttt{{{name}}}}} {weight}{_FORMS[term.kind]}"
