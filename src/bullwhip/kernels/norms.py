"""Stability and squared H2 norms together, by Astrom's form of the Schur-Cohn recursion.

Polynomials are in ascending powers of 1/z, and a denominator starts with 1. Each step reflects the
denominator to one degree lower. Its leading coefficient, the pivot, stays positive exactly when
every root is inside the unit circle, and rounding errors grow by about the denominator's size over
the pivot. So the recursion also knows when its own precision was not enough.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .arithmetic import div, either, get, is_nonzero, less_product, mul, narrow, neg, put, widen
from .jit import inlined, kernel
from .tape import load, run

Array = NDArray[Any]

STABLE, UNSURE, UNSTABLE = 0.0, 1.0, 2.0

TOLERANCE = 1e-10  # the largest estimated relative error that counts as sure
MARGINAL = 1e-22  # a pivot that falls by this factor in one step marks a root on the circle


@kernel
def squared_norms(
    tape: Array,
    outputs: Array,
    registers: Array,
    cells: Array,
    fixed: Array,
    rows: Array,
    varying: Array,
    bounds: Array,
    groups: Array,
    epsilon: float,
    result: Array,
    verdict: Array,
) -> None:
    """Run a tape whose outputs are polynomials, and reduce them.

    Polynomial ``p`` is ``outputs[bounds[p]:bounds[p + 1]]``. Group ``g`` is the polynomials
    ``groups[g]:groups[g + 1]``: a denominator, then its numerators, whose squared norms go to
    the next rows of ``result``. Outputs after the last polynomial fill the remaining rows as
    they are. The registers end with room for every polynomial and its norm, and one spare. A
    point that is not surely stable gets NaN.
    """
    spare = len(registers) - 1
    totals = spare - len(bounds)
    work = totals - bounds[-1]
    for first in range(0, len(verdict), cells.shape[2]):
        lanes = load(cells, fixed, rows, varying, first)
        run(tape, registers, cells, lanes)
        for i in range(bounds[-1]):
            put(registers, work + i, get(registers, outputs[i]))
        state = narrow(widen(registers, STABLE))
        for g in range(len(groups) - 1):
            edges = bounds[groups[g] : groups[g + 1] + 1]
            state = _reduce(registers, work, edges, totals + groups[g] - g, epsilon, state)
        norms = len(bounds) - len(groups)
        for row in range(len(result) + 1):
            value, target = state, verdict[first:]
            if row < len(result):
                source = totals + row if row < norms else outputs[bounds[-1] + row - norms]
                value = either(narrow(get(registers, source)), state == STABLE, np.nan)
                target = result[row, first:]
            put(registers, spare, widen(registers, value))
            for n in range(lanes):
                target[n] = cells[spare, 0, n]


@inlined
def _reduce(r: Array, work: int, edges: Array, totals: int, epsilon: float, state: Any) -> Any:
    """Reduce one group in place, leave its norms from row ``totals`` on, and return the verdict."""
    a, order = work + edges[0], edges[1] - edges[0] - 1
    while order > 0 and not is_nonzero(get(r, a + order)):
        order -= 1
    size = narrow(get(r, a))
    for i in range(1, order + 1):
        size = size + abs(narrow(get(r, a + i)))
    for p in range(len(edges) - 2):
        put(r, totals + p, widen(r, 0.0))
    inverse = widen(r, 1.0)
    for k in range(order, -1, -1):
        for p in range(len(edges) - 2):
            b, degree = work + edges[p + 1], edges[p + 2] - edges[p + 1] - 1
            # The first step also removes every power past the order: a delay costs linear time.
            for top in range(degree if k == order else min(k, degree), k - 1, -1):
                _peel(r, b + top, a, k, inverse, totals + p)
        if k > 0:
            _reflect(r, a, k, inverse)
            state = either(_judge(get(r, a), inverse, size, epsilon), state == STABLE, state)
            inverse = div(widen(r, 1.0), get(r, a))
    return state


@inlined
def _peel(r: Array, top: int, a: int, k: int, inverse: Any, total: int) -> None:
    """Clear a numerator's top by a multiple of reversed ``a``, and count the energy taken."""
    ratio = mul(get(r, top), inverse)
    put(r, total, less_product(get(r, total), neg(ratio), get(r, top)))
    for i in range(1, k + 1):
        put(r, top - i, less_product(get(r, top - i), ratio, get(r, a + i)))


@inlined
def _reflect(r: Array, a: int, k: int, inverse: Any) -> None:
    """Clear the top of ``a`` by a multiple of its own reverse."""
    ratio = mul(get(r, a + k), inverse)
    for i in range(k // 2 + 1):
        low, high = get(r, a + i), get(r, a + k - i)
        put(r, a + i, less_product(low, ratio, high))
        put(r, a + k - i, less_product(high, ratio, low))


@inlined
def _judge(pivot: Any, last_inverse: Any, size: Any, epsilon: float) -> Any:
    value, noise = narrow(pivot), epsilon * size
    maybe = MARGINAL < (value + 1e4 * noise * size) * narrow(last_inverse)  # noqa: SIM300
    return either(STABLE, noise < value * TOLERANCE, either(UNSURE, maybe, UNSTABLE))
