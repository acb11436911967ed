"""The network in a balance over a set: decisions that one member gives and another takes."""

from __future__ import annotations

from collections.abc import Iterator

import numpy as np
from scipy import sparse

from hesc.backends.solution import Solution
from hesc.compiler.arrays import Axis, Floats, Ints, shape_of, widen
from hesc.compiler.ir import Problem
from hesc.results.report import structure
from hesc.results.report.charts import Network, network_chart
from hesc.results.report.markup import Markup
from hesc.results.report.operation_sections import cases_of
from hesc.results.report.timelines import TimeRows

_COORDINATES = (("x", "y"), ("lon", "lat"), ("longitude", "latitude"))
_FEWEST_NODES, _MOST_LAID_OUT = 3, 1500


def networks(problem: Problem, solution: Solution) -> Iterator[Markup]:
    for balance in structure.balances(problem):
        timed = structure.time_places(problem, balance.axes)
        places = [n for n in range(len(balance.axes)) if n not in timed]
        if len(places) != 1 or len(balance.axes[places[0]]) < _FEWEST_NODES:
            continue
        nodes, whole = balance.axes[places[0]], balance.whole
        node_of_row = np.indices(shape_of(balance.axes))[places[0]].ravel()
        columns, ends = _flows(problem, whole.matrix, node_of_row)
        cases = cases_of(problem, solution, whole) if len(columns) else []
        edges, edge_of_column = np.unique(ends, axis=0, return_inverse=True)
        if cases and (positions := _positions(problem, nodes, edges)) is not None:
            (case, point), loading = cases[0], np.full(len(edges), np.nan)
            np.fmax.at(loading, edge_of_column.ravel(), _loading(problem, columns, point))
            prices = _mean_prices(problem, solution, balance, columns)
            names = list(map(str, nodes.members))
            yield network_chart(Network(f"{balance.name}{case}", names, positions, edges, loading, prices))


def _flows(problem: Problem, matrix: sparse.csr_array, node_of_row: Ints) -> tuple[Ints, Ints]:
    """The columns that enter at two nodes with opposite signs, and those nodes."""
    by_column = sparse.csc_array(widen(matrix, problem.width))
    columns = np.flatnonzero((np.diff(by_column.indptr) == 2) & problem.has_role("decision"))
    entries = by_column.indptr[columns, None] + np.arange(2)
    ends = np.sort(node_of_row[by_column.indices[entries]], axis=1)
    kept = (by_column.data[entries].prod(axis=1) < 0) & (ends[:, 0] != ends[:, 1])
    return columns[kept], ends[kept]


def _loading(problem: Problem, columns: Ints, point: Floats) -> Floats:
    """Each flow as a share of the most that its bounds, and its rows with sizes, allow in its direction."""
    flows, timed = point[columns], np.zeros(problem.width)
    direction = np.where(flows < 0, -1.0, 1.0)
    room = np.where(flows < 0, flows - problem.lower[columns], problem.upper[columns] - flows)
    for variable in problem.variables:
        timed[variable.columns] = variable.role == "decision" and bool(
            structure.time_places(problem, variable.axes)
        )
    for constraint in (each for each in problem.constraints if each.relation != "=="):
        body = constraint.body * (1.0 if constraint.relation == "<=" else -1.0)
        matrix = widen(body.matrix, problem.width)
        rows = np.flatnonzero((matrix != 0) @ timed == 1)
        entries, slack = matrix[rows][:, columns].tocoo(), -body.at(point)[rows]
        rate = entries.data * direction[entries.col]
        np.fmin.at(room, entries.col[rate > 0], slack[entries.row[rate > 0]] / rate[rate > 0])
    limit = np.abs(flows) + np.maximum(room, 0.0)
    return np.abs(flows) / np.where(np.isfinite(limit) & (limit > 0), limit, np.nan)


def _mean_prices(
    problem: Problem, solution: Solution, balance: structure.Balance, flows: Ints
) -> Floats | None:
    """Those of the constraint over the balance's axes that its flows enter."""
    for prices in solution.prices:
        body = problem.constraints[prices.constraint].body
        if body.axes == balance.axes and np.isin(flows, body.columns).all() and problem.time is not None:
            layout, hours = TimeRows(problem, body.axes), problem.time.hours_of(body.axes)
            assert hours is not None
            means: Floats = layout.rows(prices.mean).sum(axis=1) / layout.rows(hours).sum(axis=1)
            return means
    return None


def _positions(problem: Problem, nodes: Axis, edges: Ints) -> Floats | None:
    """The model's coordinates; else distances in the graph, by classical multidimensional scaling."""
    from scipy.sparse.csgraph import shortest_path

    given = {
        name: p.values
        for name, p in problem.parameters.items()
        if p.axes == (nodes,) and p.values.dtype == float
    }
    for names in (each for each in _COORDINATES if set(each) <= set(given)):
        positions = np.column_stack([given[name] for name in names])
        if np.isfinite(positions).all() and np.ptp(positions, axis=0).any():
            return positions
    if len(nodes) > _MOST_LAID_OUT:
        return None
    graph = sparse.csr_array((np.ones(len(edges)), edges.T.astype(np.int32)), shape=(len(nodes), len(nodes)))
    hops = shortest_path(graph, directed=False, unweighted=True)
    squares = np.where(np.isfinite(hops), hops, hops[np.isfinite(hops)].max() + 1) ** 2
    inner = (squares.mean(axis=0) + squares.mean(axis=1)[:, None] - squares - squares.mean()) / 2
    values, vectors = np.linalg.eigh(inner)
    # Nodes with the same neighbours would coincide.
    angles = np.arange(len(nodes)) * 2.4
    apart = 0.15 * np.column_stack([np.cos(angles), np.sin(angles)])
    return np.asarray(vectors[:, :-3:-1] * np.sqrt(np.maximum(values[:-3:-1], 0.0)) + apart)
