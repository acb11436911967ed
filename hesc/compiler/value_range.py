"""Bounds on a template's optimal value that hold for every design in a box."""

from dataclasses import replace

import numpy as np

from hesc.compiler.arrays import Floats, extent
from hesc.compiler.program import Program, Solve
from hesc.compiler.templates import Template, recession


def value_floor(template: Template, points: Floats, lower: Floats, upper: Floats, solve: Solve) -> float:
    """A lower bound for all the points: the optimum with each row as loose as it can be."""
    if template.terms is not None:
        return min(value_floor(template.at(point), point[None], lower, upper, solve) for point in points)
    least, most = _link_ranges(template, points, lower, upper)
    program = template.program
    floor = least[-1]
    if np.isinf(floor) or not program.cost.any():
        return float(floor)
    outcome = solve(_loosened(template, least, most))
    return float(floor + outcome.objective) if outcome.status == "optimal" else -np.inf


def value_ceilings(template: Template, points: Floats, lower: Floats, upper: Floats, solve: Solve) -> Floats:
    """An upper bound for each point, or infinity."""
    if template.terms is not None:
        return np.ravel(
            [value_ceilings(template.at(point), point[None], lower, upper, solve) for point in points]
        )
    least, most = _link_ranges(template, points, lower, upper)
    loosened = _loosened(template, least, most)
    dearest = solve(replace(loosened, cost=-loosened.cost))
    ceilings: Floats = np.full(
        len(points), most[-1] - dearest.objective if dearest.status == "optimal" else np.inf
    )
    for start, end in ((lower, upper), (upper, lower)):
        if np.isfinite(start).all():
            from_corner = _from_corner(template, points, start, end - start, solve)
            ceilings = np.minimum(ceilings, from_corner)
            if np.isfinite(from_corner).all():
                break
    ceilings += 1e-7 * np.abs(ceilings)
    return ceilings


def _from_corner(template: Template, points: Floats, corner: Floats, spans: Floats, solve: Solve) -> Floats:
    """The value at a corner of the box, plus the most that each size can add on its way across."""
    ceilings = np.array([_value(template.shifted(shift), solve) for shift in template.shifts(corner, points)])
    cone, at_zero = recession(template), template.shifts(np.zeros(len(corner)), points)
    for column in np.flatnonzero(spans) if np.isfinite(ceilings).any() else ():
        step = np.sign(spans[column]) * (np.arange(len(corner)) == column)
        shifts, inverse = np.unique(template.shifts(step, points) - at_zero, axis=0, return_inverse=True)
        slopes = np.array([_value(cone.shifted(shift), solve) for shift in shifts])[inverse]
        ceilings[slopes > 1e-9] += slopes[slopes > 1e-9] * abs(spans[column])
    return ceilings


def _value(program: Program, solve: Solve) -> float:
    return solve(program).objective


def _loosened(template: Template, least: Floats, most: Floats) -> Program:
    program = template.program
    return replace(
        program.relaxed(), row_lower=program.row_lower - most[:-1], row_upper=program.row_upper - least[:-1]
    )


def _link_ranges(template: Template, points: Floats, lower: Floats, upper: Floats) -> tuple[Floats, Floats]:
    links, box = template.links, (points.min(axis=0), points.max(axis=0))
    with np.errstate(invalid="ignore"):
        corners = np.array(
            [c * b[links.columns] for c in extent(links.coefficients, *box) for b in (lower, upper)]
        )
    corners[np.isnan(corners)] = 0.0
    least, most = extent(links.constants, *box)
    return (
        least + np.bincount(links.rows, corners.min(axis=0), links.height),
        most + np.bincount(links.rows, corners.max(axis=0), links.height),
    )
