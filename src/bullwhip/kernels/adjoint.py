"""Derivatives of the squared H2 norms in a graph of filters, on the panels that resolved them.

Let T(u) be the transfer from vertex u to a measured one, and x(s, u) that from input s to u. A
change dR in the filter of an edge from u to w moves the measured power by

    2 Re T(w) dR C(u),    where C(u) = sum over inputs s of conj(T(s)) x(s, u).

So one pass back gives T, and one pass forward gives C, whatever the number of parameters.
"""

from __future__ import annotations

import numpy as np

from ..compiler.ir_values import Value, total
from ..compiler.jit import Kernel
from ..compiler.memory import Array, lanes_of, workspace
from ..compiler.numbers import Complex
from ..compiler.signatures import Matrix, Registers, Vector
from ..compiler.syntax import inlined
from .quadrature import POINTS, evaluate_ratios, place_panel, plus

Integers = Vector[np.int64]


def differentiate(
    pool: Array,
    spans: Array,
    over: Array,
    edges: tuple[Array, Array, Array, Array],
    slopes: tuple[Array, Array, Array],
    behind: tuple[Array, Array],
    panels: Array,
    rule: Array,
    inputs: int,
) -> Array:
    """Return the derivative of each measured norm along each slope of each vertex behind it.

    The polynomials are as for `integrate`, at one point. ``edges`` has each vertex's first
    incoming edge, and each edge's earlier vertex, numerator and weight. ``slopes`` has each
    vertex's first slope, each slope's edge, and the derivatives of that edge's numerator and
    denominator, as polynomials over the denominator. ``behind`` has where each measured vertex's
    list starts, and the lists: the vertex, then all that reach it, in falling order. The first
    vertices are the ``inputs``.
    """
    longest, vertices = (spans[:, 1] - spans[:, 0]).max(initial=1), len(edges[0]) - 1
    sizes = [longest, len(over), vertices, vertices, len(slopes[1])]
    lanes = workspace(sum(sizes), lanes_of(POINTS, Complex))
    work = tuple(np.split(lanes, np.cumsum(sizes)[:-1]))
    ends = np.diff(slopes[0])[behind[1]].cumsum()[behind[0][1:] - 1]
    result = np.zeros(ends[-1])
    rule = rule.view(lanes_of(POINTS)).ravel()
    _differentiate(
        pool, spans, over, edges, slopes, behind, panels, rule, work, ends, result, inputs
    )
    return result


@Kernel
def _differentiate(
    pool: Vector[np.complex128],
    spans: Matrix[np.int64],
    over: Integers,
    edges: tuple[Integers, Integers, Integers, Vector[np.float64]],
    slopes: tuple[Integers, Integers, Matrix[np.int64]],
    behind: tuple[Integers, Integers],
    panels: Matrix[np.float64],
    rule: Registers,
    work: tuple[Registers, Registers, Registers, Registers, Registers],
    ends: Integers,
    result: Vector[np.float64],
    inputs: int,
) -> None:
    (powers, ratios, transfers, _, changes), (starts, vertices) = work, behind
    numerators, slope_edges, derivatives = edges[2], slopes[1], slopes[2]
    for panel in range(len(panels)):
        b, weights = place_panel(panels[panel, 0], panels[panel, 1], rule, powers)
        evaluate_ratios(pool, spans, over, b, weights, powers, ratios)
        for i in range(len(changes)):  # d(N / D) = dN / D - (N / D) dD / D
            of_denominator = ratios[numerators[slope_edges[i]]] * ratios[derivatives[i, 1]]
            changes[i] = plus(ratios[derivatives[i, 0]], -1.0, of_denominator)
        for i in range(len(starts) - 1):
            own = vertices[starts[i] : starts[i + 1]]
            _pass_back(edges, own, ratios, transfers)
            _pass_forward(edges, slopes, own, weights[0], work, result, ends[i], inputs)


@inlined
def _pass_back(edges: Array, vertices: Array, ratios: Array, transfers: Array) -> None:
    first_edge, sources, numerators, weights = edges
    transfers[vertices[0]] = 1.0
    for vertex in vertices:
        for edge in range(first_edge[vertex], first_edge[vertex + 1]):
            source, p = sources[edge], numerators[edge]
            if p >= 0:
                passed = transfers[vertex] * ratios[p]
                transfers[source] = plus(transfers[source], weights[edge], passed)
            else:
                transfers[source] = plus(transfers[source], weights[edge], transfers[vertex])


@inlined
def _pass_forward(
    edges: Array,
    slopes: Array,
    vertices: Array,
    rule: Value,
    work: Array,
    result: Array,
    end: int,
    inputs: int,
) -> None:
    """Add a panel's share to the derivatives that stand before ``end``, and clear the transfers."""
    (first_edge, sources, numerators, weights), (first_slope, slope_edges, _) = edges, slopes
    ratios, transfers, drives, changes = work[1:]
    for i in range(len(vertices)):
        vertex = vertices[len(vertices) - 1 - i]
        drives[vertex] = 0.0
        if vertex < inputs:
            drives[vertex] = transfers[vertex].conjugate()
        for edge in range(first_edge[vertex], first_edge[vertex + 1]):
            source, p = sources[edge], numerators[edge]
            if p >= 0:
                drives[vertex] = plus(drives[vertex], weights[edge], drives[source] * ratios[p])
            else:
                drives[vertex] = plus(drives[vertex], weights[edge], drives[source])
        end -= first_slope[vertex + 1] - first_slope[vertex]
        for slope in range(first_slope[vertex], first_slope[vertex + 1]):
            own = slope_edges[slope]
            moved = transfers[vertex] * drives[sources[own]] * changes[slope]
            result[end + slope - first_slope[vertex]] += 2 * weights[own] * total(moved.real * rule)
        transfers[vertex] = 0.0
