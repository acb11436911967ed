"""Replace each risk that has a formula by that formula's rows and curves."""

from __future__ import annotations

from dataclasses import replace

import numpy as np
from scipy import sparse

from hesc.compiler.affine_losses import Expander
from hesc.compiler.analysis import monotonicity_of
from hesc.compiler.arrays import Affine, selection
from hesc.compiler.builder import spread, times
from hesc.compiler.closed_forms import ClosedForm, Counterpart, Pieces, affine_terms, has_closed_form
from hesc.compiler.ir import Problem, Risk
from hesc.compiler.parametric import Expansion
from hesc.compiler.passes.rewrite import Rewrite, Step
from hesc.compiler.passes.risk.dualise import keep_ranges, slopes_of
from hesc.compiler.passes.risk.required_probability import required_probability
from hesc.compiler.program import Solve
from hesc.compiler.sets.empirical import nominal


def closed_forms(problem: Problem, solve: Solve) -> Rewrite:
    risks = list(filter(has_closed_form, problem.risks))
    if not risks:
        return Rewrite(problem)
    form, monotonicity = Counterpart(problem), monotonicity_of(problem)
    expander, expand = Expander(problem), Expansion(problem)
    for form.risk in risks:
        risk, over = form.risk, form.risk.over
        assert isinstance(over, ClosedForm)
        side = monotonicity.side(risk)
        if (terms := affine_terms(expander, risk, side)) is None:
            reason = "a loss must be affine in the random variables, or the greatest of a few such"
            raise form.refusal(reason, f"write the operation as an affine rule; or use {over.nearest}")
        pieces = [_pieces(expand, over, term) for term in terms]
        if any(problem.integer[each.columns].any() for each in pieces):
            raise form.refusal("the worst case of a binary random variable is unknown", f"use {over.nearest}")
        _add_rows(form, over, pieces, side)
    # The result shows the loss on each sample.
    shown = [
        Risk(
            form.columns("shown").columns,
            "expectation",
            Affine.of_numbers((), 0.0),
            nominal(over),
            over.origin,
        )
        for over in dict.fromkeys(risk.over for risk in risks)
        if over.samples is not None
    ]
    gone, names = set(risks), ", ".join(dict.fromkeys(f"`{risk.over.name}`" for risk in risks))
    kept = (each for each in problem.definitions if each not in gone)
    closed = replace(form.builder.build(), definitions=(*kept, *form.curves(), *shown))
    keep_ranges(problem, closed, risks, solve)
    detail = (
        f"{len(risks):,} {'risk' if len(risks) == 1 else 'risks'} of affine losses over {names}, by formula"
    )
    places = tuple(dict.fromkeys(f"at {risk.origin.span}" for risk in risks))
    steps = [Step("closed-forms", "exact", detail, places)]
    steps += [Step("closed-forms", "conservative", each) for each in form.concessions]
    return Rewrite(closed, tuple(steps), lambda points: points[:, : problem.width])


def _add_rows(form: Counterpart, over: ClosedForm, terms: list[Pieces], side: float) -> None:
    risk, pieces = form.risk, terms[0]
    target = Affine.of_columns((), risk.target) * side
    if risk.measure == "probability":
        level = required_probability(form.problem, risk)
        form.require("level", target - min(level, 1.0), equal=True)
        if level > 0:
            form.require("limit", over.quantile_rows(form, pieces, level))
        return
    if risk.measure == "shortfall":
        form.require("limit", over.mean_rows(form, pieces.through(risk.pain, target)) - risk.allowed)
        return
    if risk.measure == "value_at_risk":
        value = over.quantile_rows(form, pieces, risk.level)
    elif risk.measure == "cvar" and risk.level:
        value = over.tail_rows(form, pieces, risk.level)
    else:
        value = sum((over.mean_rows(form, each) for each in terms[1:]), over.mean_rows(form, pieces))
    # The mean of an affine loss under one distribution may be used in either direction.
    is_linear = over.is_one_distribution and all(each.constants.size == 1 for each in terms)
    form.require("limit", value - spread(target, value.size), is_linear and risk.measure == "expectation")


def _pieces(expand: Expansion, over: ClosedForm, term: Affine) -> Pieces:
    functions = expand(term)
    slopes, places = slopes_of(functions), (functions.rows, functions.columns)
    shape = functions.height, int(functions.columns.max(initial=-1)) + 1
    certain = sparse.csr_array((functions.coefficients[:, [-1]].toarray()[:, 0], places), shape)
    certain.eliminate_zeros()
    felt = expand.nature[slopes.coordinates]
    columns = over.coordinates(np.unique(felt))
    positions = slopes.functions * len(columns) + np.searchsorted(columns, felt)
    return Pieces(
        Affine((), certain, functions.constants[:, [-1]].toarray()[:, 0]),
        times(selection(positions, functions.height * len(columns)).T, slopes.values),
        columns,
    )
