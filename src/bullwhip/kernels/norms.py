"""Stability and squared H2 norms together, by Astrom's form of the Schur-Cohn recursion.

Polynomials are in ascending powers of 1/z, and a denominator starts with 1. Each step reflects the
denominator to one degree lower. Its leading coefficient, the pivot, stays positive exactly when
every root is inside the unit circle, and rounding errors grow by about its size over
the pivot. So the recursion
also knows when its own precision was not enough.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .arithmetic import div, less_product, mul, narrow, widen
from .jit import helper, kernel
from .tape import LANES, load, run

Array = NDArray[Any]

STABLE, UNSURE, UNSTABLE = 0.0, 1.0, 2.0

TOLERANCE = 1e-10  # the largest estimated relative error that counts as sure
MARGINAL = 1e-22  # a pivot that falls by this factor in one step marks a root on the circle


@kernel
def squared_norms(
    tape: Array,
    outputs: Array,
    registers: Array,
    fixed: Array,
    rows: Array,
    varying: Array,
    bounds: Array,
    groups: Array,
    work: Array,
    epsilon: float,
    result: Array,
    verdict: Array,
) -> None:
    """Run a tape whose outputs are polynomials, and reduce them.

    Polynomial ``p`` is ``outputs[bounds[p]:bounds[p + 1]]``. Group ``g`` is the polynomials
    ``groups[g]:groups[g + 1]``: a denominator, then its numerators, whose squared norms go to
    the next rows of ``result``. Outputs after the last polynomial fill the remaining rows as
    they are. A point that is not surely stable gets NaN.
    """
    size = np.empty(LANES)  # of the denominator, as the sum of its coefficients' sizes
    for first in range(0, len(verdict), LANES):
        lanes = min(LANES, len(verdict) - first)
        load(registers, fixed, rows, varying, first, lanes)
        run(tape, registers, lanes)
        state = verdict[first:]
        row = 0
        for g in range(len(groups) - 1):
            edges = bounds[groups[g] : groups[g + 1] + 1]
            for i in range(edges[0], edges[-1]):
                for n in range(lanes):
                    work[i, n] = registers[outputs[i], n]
            _reduce(work, size, edges, lanes, epsilon, state)
            for p in range(1, len(edges) - 1):
                _store(work[edges[p]], result[row, first:], lanes)
                row += 1
        for i in range(bounds[-1], len(outputs)):
            _store(registers[outputs[i]], result[row, first:], lanes)
            row += 1
        for row in range(len(result)):
            values = result[row, first:]
            for n in range(lanes):
                values[n] = values[n] if state[n] == STABLE else np.nan


@helper
def _store(source: Array, target: Array, lanes: int) -> None:
    for n in range(lanes):
        target[n] = narrow(source[n])


@helper
def _reduce(
    work: Array, size: Array, edges: Array, lanes: int, epsilon: float, state: Array
) -> None:
    """Reduce one group in place. Each numerator's first row ends as its squared norm."""
    a = work[edges[0] : edges[1]]
    inverse, ratio = work[-1], work[-2]
    totals = work[-len(edges) : -2]
    zero, one = widen(a[0, 0], 0.0), widen(a[0, 0], 1.0)
    order = len(a) - 1
    while order > 0 and _is_zero(a[order], lanes):
        order -= 1
    for p in range(len(totals)):
        for n in range(lanes):
            totals[p, n] = zero
    for i in range(order + 1):
        for n in range(lanes):
            size[n] = (size[n] if i else 0.0) + abs(narrow(a[i, n]))
    for k in range(order, -1, -1):
        for n in range(lanes):
            inverse[n] = div(one, a[0, n])
        for p in range(len(totals)):
            b = work[edges[p + 1] : edges[p + 2]]
            # The first step also removes every power past the order: a delay costs linear time.
            for top in range(len(b) - 1 if k == order else min(k, len(b) - 1), k - 1, -1):
                _peel(b[top - k : top + 1], a, inverse, ratio, totals[p], lanes)
        if k > 0:
            _reflect(a[: k + 1], inverse, ratio, lanes)
            _judge(a[0], inverse, size, epsilon, state, lanes)
    for p in range(len(totals)):
        for n in range(lanes):
            work[edges[p + 1], n] = totals[p, n]


@helper
def _is_zero(row: Array, lanes: int) -> bool:
    nonzero = 0
    for n in range(lanes):
        nonzero += narrow(row[n]) != 0
    return nonzero == 0


@helper
def _peel(b: Array, a: Array, inverse: Array, ratio: Array, total: Array, lanes: int) -> None:
    """Take the multiple of reversed ``a`` that clears the top of ``b``, and count its energy."""
    k = len(b) - 1
    for n in range(lanes):
        ratio[n] = mul(b[k, n], inverse[n])
    for n in range(lanes):
        total[n] = less_product(total[n], -ratio[n], b[k, n])
    for i in range(k):
        for n in range(lanes):
            b[i, n] = less_product(b[i, n], ratio[n], a[k - i, n])


@helper
def _reflect(a: Array, inverse: Array, ratio: Array, lanes: int) -> None:
    """Take the multiple of reversed ``a`` that clears its own top."""
    k = len(a) - 1
    for n in range(lanes):
        ratio[n] = mul(a[k, n], inverse[n])
    for i in range((k + 1) // 2):
        low, high = a[i], a[k - i]
        for n in range(lanes):
            x, y = low[n], high[n]
            low[n], high[n] = less_product(x, ratio[n], y), less_product(y, ratio[n], x)
    if k % 2 == 0:
        middle = a[k // 2]
        for n in range(lanes):
            middle[n] = less_product(middle[n], ratio[n], middle[n])


@helper
def _judge(
    pivot: Array, inverse: Array, size: Array, epsilon: float, state: Array, lanes: int
) -> None:
    for n in range(lanes):
        value, growth = narrow(pivot[n]), narrow(inverse[n])
        noise = epsilon * size[n]
        maybe = (value + 1e4 * noise * size[n]) * growth >= MARGINAL  # false for NaN too
        now = STABLE if value * TOLERANCE > noise else UNSURE if maybe else UNSTABLE
        state[n] = now if state[n] == STABLE else state[n]
