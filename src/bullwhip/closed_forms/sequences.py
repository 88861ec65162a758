"""Sums of squares of sequences, given as rational functions of the backshift B.

A sequence that obeys a linear recurrence with the polynomial p can be advanced by any n periods:
if x^n = w[0] + w[1] x + ... modulo p, then h[k + n] = w[0] h[k] + w[1] h[k + 1] + ... That is how
a lead time can stay a symbol, with no guess from sample values.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from typing import NamedTuple

import sympy
from sympy.matrices.expressions.matexpr import MatrixElement

from ..kernels.schur_cohn import reduce
from .field import Formula, Ratio, SwellError, eliminated, polynomial

MAX_RECURRENCE = 14  # the order of one that is advanced by a symbol


class Energy(NamedTuple):
    """A response that tends to a ``step``, and the sum of its squares less the step's."""

    finite: Ratio
    step: Ratio


def squared_norm(h: Ratio, b: Ratio) -> Ratio:
    """Return the sum of squares of a stable response, by the recursion that the numbers use."""
    top, bottom = (part.coefficients(b) for part in h.parts())
    registers = [x / bottom[0] for x in (*bottom, *top)] + [0 * b]
    edges = [0, len(bottom), len(bottom) + len(top)]
    reduce(registers, 0, edges, len(bottom) - 1, edges[-1])
    return registers[-1]


def _unit_poles(h: Ratio, b: Ratio) -> int:
    """Return the order of a pole at B = 1."""
    order = 0
    while not h.parts()[1].at(b, 1):
        h, order = h * (1 - b), order + 1
    return order


def energy(h: Ratio, b: Ratio) -> Energy:
    """Return the energy of a response that has at most one pole at B = 1."""
    if not _unit_poles(h, b):
        return Energy(squared_norm(h, b), 0 * b)
    step = (h * (1 - b)).at(b, 1)
    transient = h - step / (1 - b)
    return Energy(squared_norm(transient, b) + 2 * step * transient.at(b, 1), step)


def delayed_energy(h: Ratio, b: Ratio, moving_sum: Ratio, periods: Ratio) -> Energy:
    """Return `energy` for a response that is linear in 1 + B + ... + B^(periods - 1)."""
    prompt, slope = h.at(moving_sum, 0), h.slope(moving_sum) / (1 - b)
    early = prompt + slope  # the response is this, less `slope` once the delay is over
    scaled = early * (1 - b) ** 2
    rise = scaled.at(b, 1)
    first = -scaled.slope(b).at(b, 1) + rise

    def line(start: Ratio) -> Ratio:
        return (start + rise * b / (1 - b)) / (1 - b)

    def cross(transient: Ratio, start: Ratio) -> Ratio:
        return start * transient.at(b, 1) + rise * transient.slope(b).at(b, 1)

    # Until then it is a straight line plus a transient, whose sums are the whole less the rest.
    transient, n, later = early - line(first), periods, first + rise * periods
    rest = advanced(transient, b, n)
    on_line = n * first**2 + first * rise * n * (n - 1) + rise**2 * n * (n - 1) * (2 * n - 1) / 6
    head = on_line + 2 * (cross(transient, first) - cross(rest, later))
    head += squared_norm(transient, b) - squared_norm(rest, b)
    tail = energy(line(later) + rest - slope, b)
    return Energy(head + tail.finite - n * tail.step**2, tail.step)


def advanced(h: Ratio, b: Ratio, periods: Ratio) -> Ratio:
    """Return the sequence from so many periods on."""
    if not h:
        return h
    top, bottom = (part.coefficients(b) for part in h.parts())
    recurrence = [0 * b] * max(len(top) - len(bottom) + 1, 0) + bottom[::-1]
    total = 0 * b
    for weight in power_modulo(recurrence, b, periods):
        total, h = total + weight * h, (h - h.at(b, 0)) / b
    return total


def power_modulo(coefficients: Sequence[Ratio], x: Ratio, power: Ratio) -> list[Ratio]:
    """Return the coefficients of x^power modulo a polynomial. ``x`` is a spare generator."""
    size, field, n = len(coefficients) - 1, x.field, power.formula()
    if size > MAX_RECURRENCE:
        raise SwellError
    conditions: list[list[Ratio]] = []
    for factor, repeats in polynomial(coefficients, x).factors():
        if len(own := factor.coefficients(x)) == 2:
            root, choices = -own[0] / own[1], field.number(1)
            for i in range(repeats):  # the i-th derivatives agree at the root
                row = [math.comb(j, i) * root ** max(j - i, 0) for j in range(size)]
                if root:
                    value = choices * field.generator(root.formula() ** n) / root**i
                else:
                    value = field.generator(sympy.KroneckerDelta(n, i))
                conditions.append([*row, value])
                choices = choices * (power - i) / (i + 1)
        elif len(own) > 2:
            conditions += _by_companion((factor**repeats).coefficients(x), size, n)
    return [row[-1] for row in eliminated(conditions)[0]]


def _by_companion(coefficients: Sequence[Ratio], size: int, power: Formula) -> list[list[Ratio]]:
    """Return conditions from a factor with no rational root, in an unevaluated matrix power."""
    *last, _ = (-x / coefficients[-1] for x in coefficients)
    field, order = last[0].field, len(last)
    columns = [[field.number(int(i == 0)) for i in range(order)]]
    while len(columns) < size:
        *lower, top = columns[-1]
        columns.append([a + top * c for a, c in zip([0 * top, *lower], last, strict=True)])
    companion = sympy.ImmutableMatrix(
        order, order, lambda i, j: int(i == j + 1) if j + 1 < order else last[i].formula()
    )
    entries = (MatrixElement(sympy.MatPow(companion, power), i, 0) for i in range(order))
    return [[*row, field.generator(entry)] for *row, entry in zip(*columns, entries, strict=True)]
