"""The document: a table of symbols, and then each level's numbered equations."""

from __future__ import annotations

from collections.abc import Iterator, Sequence

from hesc.backends.emitters.latex.cancellation import cancellation
from hesc.backends.emitters.latex.formulas import Quantifier, Symbol, index
from hesc.backends.emitters.latex.scopes import Equation, Paper, Section
from hesc.backends.emitters.latex.text import escape, lines
from hesc.compiler.passes.bilevel.identities import Identity

_PREAMBLE = r"""% Written by hesc. pdfLaTeX shows a letter that is not Latin or Greek by its code point.
% To see it, use XeLaTeX or LuaLaTeX with a font that has it.
\documentclass[a4paper,fleqn]{article}
\usepackage[margin=2cm]{geometry}
\usepackage{amsmath,amssymb,array,longtable}
\ifdefined\Uchar \newcommand{\glyph}[2]{#2} \else \newcommand{\glyph}[2]{{\tiny[#1]}} \fi
\allowdisplaybreaks
\setlength{\parindent}{0pt}
\begin{document}
"""
_KINDS = {
    "set": "Sets",
    "parameter": "Parameters",
    "random": "Random variables",
    "uncertainty": "Distributions",
    "decision": "Decisions",
    "expression": "Derived quantities",
}
_COLUMN = r">{\raggedright\arraybackslash}p{0.3\linewidth}"


def document(paper: Paper, title: str, identities: Sequence[Identity] = ()) -> str:
    parts = [rf"\section*{{{escape(title)}}}", *_symbols(paper.symbols)]
    parts += _section("Definitions", paper.definitions)
    parts += _section("Uncertainty", paper.uncertainty)
    parts += _section("Upper level" if paper.lower else "Problem", paper.upper)
    if paper.operation.equations and not paper.lower:
        parts.append(f"{'and' if paper.upper.equations else 'subject'} to the equations of operation.")
    for level in paper.lower:
        parts += _section(f"Lower level: {escape(level.name)}", level)
        if paper.operation.equations:
            opening = "and" if level.equations else "subject"
            parts.append(f"{opening} to its own copy of the equations of operation.")
    parts += _section("Operation", paper.operation)
    parts += cancellation(identities)
    if paper.notes:
        parts += [r"\subsection*{Notation}", *paper.notes]
    return _PREAMBLE + "\n" + "\n".join(parts) + "\n\n\\end{document}\n"


def _symbols(symbols: Sequence[Symbol]) -> Iterator[str]:
    yield r"\subsection*{Symbols}"
    yield r"{\renewcommand{\arraystretch}{1.25}"
    yield rf"\begin{{longtable}}{{@{{}}l{_COLUMN}{_COLUMN}@{{}}}}"
    yield r"\hline Symbol & Value or domain & Meaning \\ \hline \endhead"
    for kind, heading in _KINDS.items():
        rows = dict.fromkeys(_row(symbol) for symbol in symbols if symbol.kind == kind)
        if rows:
            yield rf"\multicolumn{{3}}{{@{{}}l}}{{\emph{{{heading}}}}} \\*"
        yield from rows
    yield r"\hline"
    yield r"\end{longtable}}"


def _row(symbol: Symbol) -> str:
    shown = symbol.at([index(axis) for axis in symbol.axes]).write(Quantifier(symbol.axes).bind({})[0])
    return rf"${shown}$ & {symbol.value} & {escape(symbol.meaning)} \\"


def _section(heading: str, section: Section) -> Iterator[str]:
    if section.objective is None and not section.equations:
        return
    yield ""
    yield rf"\subsection*{{{heading}}}"
    if section.objective is not None:
        yield _aligned([section.objective])
        yield "subject to" if section.equations else ""
    topics: dict[tuple[str, str] | None, list[Equation]] = {None: []}
    for equation in section.equations:
        topics.setdefault(equation.topic, []).append(equation)
    for topic, equations in topics.items():
        if topic is not None:
            yield rf"\textbf{{{escape(topic[0])}}} ({escape(topic[1])}):"
        if equations:
            yield _aligned(equations)


def _aligned(equations: Sequence[Equation]) -> str:
    return "\\begin{align}\n" + " \\\\\n".join(map(_numbered, equations)) + "\n\\end{align}"


def _numbered(equation: Equation) -> str:
    letters, ranges, conditions = equation.quantifier.bind({})
    text = equation.formula.write(letters)
    if equation.label:
        text = rf"\text{{{escape(equation.label)}:}}\quad {text}"
    if ranges:
        text += r" \quad \forall " + r",\ ".join(ranges)
    if conditions:
        text += r" \quad \text{if } " + r",\ ".join(conditions)
    return "  & " + " \\notag\\\\\n  & \\qquad {}".join(lines(text))
