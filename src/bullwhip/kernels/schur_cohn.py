"""Stability and squared H2 norms together, by Astrom's form of the Schur-Cohn recursion.

Polynomials are in ascending powers of 1/z, and a denominator starts with 1. Each step reflects the
denominator to one degree lower. Its leading coefficient, the pivot, stays positive exactly when
every root is inside the unit circle, and rounding errors grow by about the denominator's size over
the pivot. So the recursion also knows when its own precision was not enough.
"""

from __future__ import annotations

import numpy as np

from ..compiler.ir_values import Number, Value, any_lane, select
from ..compiler.jit import Kernel
from ..compiler.memory import Array, Variables, widen, width
from ..compiler.numbers import either, less_product, narrow
from ..compiler.signatures import Matrix, Registers, Vector
from ..compiler.syntax import inlined
from .tape import Places, Tape, deposit, load, load_fixed, run

TOLERANCE = 1e-10  # the largest estimated relative error that counts as sure
MARGINAL = 1e-22  # a pivot that falls by this factor in one step marks a root on the circle


@Kernel
def squared_norms(
    code: tuple[
        Tape, Vector[np.int64], Vector[np.float64], Places, Vector[np.int64], Vector[np.int64]
    ],
    rows: Vector[np.int64],
    r: Registers,
    fixed: Matrix[np.float64],
    varying: Matrix[np.float64],
    offset: int,
    epsilon: float,
    result: Matrix[np.float64],
    stable: Vector[np.bool_],
    needs_precision: Vector[np.bool_],
) -> None:
    """Run a tape whose outputs are polynomials, and reduce them.

    Polynomial ``p`` is ``outputs[bounds[p]:bounds[p + 1]]``. Group ``g`` is the polynomials
    ``groups[g]:groups[g + 1]``: a denominator, then its numerators, whose squared norms go to
    the next rows of ``result``. Outputs after the last polynomial follow as they are. The
    registers end with room for every polynomial and its norm. A point that is not surely
    ``stable`` gets NaN, and ``needs_precision`` if more digits could change that.
    """
    tape, arguments, constants, outputs, bounds, groups = code
    for line in fixed:
        load_fixed(arguments, constants, r, line)
        for start in range(0, varying.shape[1], width(r)):
            first, last = _span(r, start, varying.shape[1])
            load(rows, r, varying[:, first:last], 0)
            first, last = offset + first, offset + last
            run(tape, r)
            is_stable = _finish(outputs, bounds, groups, r, epsilon, result[:, first:last])
            needs_more = _opposite(is_stable)
            if any_lane(needs_more):
                needs_more = _needs_precision(bounds, groups, r, epsilon)
            deposit(stable[first:last], 0, is_stable)
            deposit(needs_precision[first:last], 0, needs_more)
        offset += varying.shape[1]


def _span(r: Array, start: Number, end: Number) -> tuple[Number, Number]:
    """Return the points of one pass. Unrolled code ends with an overlap, and so never branches."""
    if isinstance(r, Variables):
        first = select(start > end - width(r), end - width(r), start)
        return first, first + width(r)
    return start, select(start > end - width(r), end, start + width(r))


@inlined
def _finish(
    outputs: Array,
    bounds: Array,
    groups: Array,
    r: Array,
    epsilon: float,
    result: Array,
) -> Number:
    """Write the results, and tell which lanes are surely stable.

    Each denominator is left as the least pivot that can be trusted, and then its pivots.
    """
    norms, totals = len(bounds) - len(groups), len(r) - len(bounds)
    work = totals - bounds[-1]
    for i in range(bounds[-1]):
        r[work + i] = r[outputs[i]]
    for p in range(norms):
        r[totals + p] = widen(r, 0.0)
    is_stable = _every_lane(r)
    for g in range(len(groups) - 1):
        edges = bounds[groups[g] : groups[g + 1] + 1]
        a, order = work + edges[0], edges[1] - edges[0] - 1
        for _ in range(order):
            if _may_count(r, a + order):
                break
            r[a + order] = r[a]
            order -= 1
        size = narrow(r[a])
        for i in range(1, order + 1):
            size = size + abs(narrow(r[a + i]))
        reduce(r, work, edges, order, totals + groups[g] - g)
        r[a] = widen(r, size * (epsilon / TOLERANCE))
        for k in range(order, 0, -1):
            is_stable &= narrow(r[a]) < narrow(r[a + k])
    for row in range(norms + len(outputs) - bounds[-1]):
        value = r[totals + row if row < norms else outputs[bounds[-1] + row - norms]]
        deposit(result[row], 0, either(narrow(value), is_stable, np.nan))
    return is_stable


@inlined
def _needs_precision(bounds: Array, groups: Array, r: Array, epsilon: float) -> Value:
    """Tell in which lanes the first pivot that cannot be trusted may yet be positive."""
    work, is_trusted = len(r) - len(bounds) - bounds[-1], _every_lane(r)
    needs_more = _opposite(is_trusted)
    for g in range(len(groups) - 1):
        a, previous = work + bounds[groups[g]], narrow(widen(r, 1.0))
        size = narrow(r[a]) * (TOLERANCE / epsilon)
        for top in range(work + bounds[groups[g] + 1] - 1, a, -1):
            pivot = narrow(r[top])
            is_lost = is_trusted & _opposite(narrow(r[a]) < pivot)
            needs_more |= is_lost & (MARGINAL * previous < pivot + 1e4 * epsilon * size * size)
            is_trusted, previous = is_trusted & _opposite(is_lost), pivot
    return needs_more


def _every_lane(r: Array) -> Value:
    return narrow(widen(r, 0.0)) == 0


def _opposite(holds: Number) -> Value:
    return holds == 0  # which, unlike ~, also suits a plain bool


def _may_count(r: Array, row: Number) -> Number:
    """Tell whether a coefficient may not be zero. Steps on one that is change nothing."""
    return True if isinstance(r, Variables) else any_lane(narrow(r[row]))


@inlined
def reduce(r: Array, work: int, edges: Array, order: int, totals: int) -> None:
    """Reduce one group in place, and add its norms to the rows from ``totals`` on.

    The pivots are left in place of the denominator's later coefficients, the first pivot last.
    """
    a = work + edges[0]
    one = inverse = r[a]
    for k in range(order, -1, -1):
        for p in range(len(edges) - 2):
            b, degree = work + edges[p + 1], edges[p + 2] - edges[p + 1] - 1
            # The first step also removes every power past the order: a delay costs linear time.
            for top in range(degree if k == order else min(k, degree), k - 1, -1):
                _peel(r, b + top, a, k, inverse, totals + p)
        if k > 0:
            _reflect(r, a, k, inverse)
            r[a + k], inverse = r[a], one / r[a]


@inlined
def _peel(r: Array, top: int, a: int, k: int, inverse: Number, total: int) -> None:
    """Clear a numerator's top by a multiple of reversed ``a``, and count the energy taken."""
    ratio = r[top] * inverse
    r[total] = less_product(r[total], -ratio, r[top])
    for i in range(1, k + 1):
        r[top - i] = less_product(r[top - i], ratio, r[a + i])


@inlined
def _reflect(r: Array, a: int, k: int, inverse: Number) -> None:
    """Clear the top of ``a`` by a multiple of its own reverse."""
    ratio = r[a + k] * inverse
    for i in range(k // 2 + 1):
        low, high = r[a + i], r[a + k - i]
        r[a + i], r[a + k - i] = less_product(low, ratio, high), less_product(high, ratio, low)
