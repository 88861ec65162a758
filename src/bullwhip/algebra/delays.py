"""Polynomials that hold a delay of any length, so that one recording serves every length.

For a delay of n periods let G = 1 + B + ... + B^(n-1), so that B^n = 1 - (1 - B) G. While a loop
is solved, G is a symbol like any gain. Each polynomial then comes out as P + Q G, and the
coefficient of B^k in Q G is the running sum of Q at k, less that at k - n.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Sequence

import numpy as np

from ..kernels import tape as op
from .arguments import Arguments, Array
from .polynomial import Polynomial
from .program import Program, instructions
from .symbols import Expression, NeedsNumberError, Trace, Value, ancestry, is_zero

Spans = tuple[tuple[int, int], ...]  # each delay's least and greatest length


def moving_sum(periods: Expression) -> Expression:
    """Return G for a delay whose length is a parameter. In a program its value is 0."""
    return periods < 0  # the algebra cannot see into a comparison


def _parts(
    trace: Trace, values: Sequence[Value], delays: Sequence[Expression]
) -> list[list[Value]]:
    """Return each value where every G is 0, followed by its slope in each."""
    symbols = [moving_sum(periods) for periods in delays]
    parts = {g.serial: [0, *(int(g is other) for other in symbols)] for g in symbols}
    lifted = [*map(trace.lift, values)]

    def known(node: Expression) -> list[Value]:
        return parts.get(node.serial) or [node, *[0] * len(symbols)]

    for node in ancestry(lifted):
        if any(operand.serial in parts for operand in node.operands):
            (a, *of_a), (b, *of_b) = known(node.operands[0]), known(node.operands[-1])
            if node.operation == op.MUL:
                parts[node.serial] = [
                    a * b,
                    *(a * y + b * x for x, y in zip(of_a, of_b, strict=True)),
                ]
            else:
                pairs = zip([a, *of_a], [b, *of_b], strict=True)
                parts[node.serial] = [
                    x + y if node.operation == op.ADD else x - y for x, y in pairs
                ]
    for node in {node.serial: node for node in lifted if node.serial in parts}.values():
        constant, *slopes = parts[node.serial]
        if not is_zero(node - constant - sum(x * g for x, g in zip(slopes, symbols, strict=True))):
            raise NeedsNumberError(delays[0], "a product of delays")
    return [*map(known, lifted)]


class Delayed:
    """Programs for some polynomials' coefficients, then for some other values."""

    def __init__(
        self,
        trace: Trace,
        polynomials: Sequence[Polynomial],
        extras: Sequence[Value],
        delays: Sequence[Expression],
    ) -> None:
        rows: list[list[Value]] = [polynomial.coefficients() for polynomial in polynomials]
        if delays:
            parts = iter(_parts(trace, [*itertools.chain(*rows)], delays))
            tables = [list(zip(*itertools.islice(parts, len(row)), strict=True)) for row in rows]
            rows = [x for p, *others in tables for x in (list(p), *map(_running_sums, others))]
        self._delays = [next(i for i, x in enumerate(trace.parameters) if x is n) for n in delays]
        self._program = Program.of(trace, itertools.chain(*rows, extras, [0, 1] * bool(delays)))
        self._bounds = np.cumsum([0, *map(len, rows)])

    def spans(self, at: Arguments) -> Spans:
        """Return the range of each delay among some points."""
        if not self._delays:
            return ()
        rows = at.rows.tolist()
        lengths = (at.values(rows.index(i)) if i in rows else None for i in self._delays)
        return tuple(
            [
                (int(at.fixed[i]),) * 2 if x is None else (int(x.min()), int(x.max()))
                for i, x in zip(self._delays, lengths, strict=True)
            ]
        )

    def program(self, spans: Spans) -> tuple[Program, Array]:
        """Return the program for delays in some ranges, and the bounds of its polynomials."""
        if not spans:
            return self._program, self._bounds
        *outputs, zero, one = self._program.outputs.tolist()
        rows = [outputs[a:b] for a, b in itertools.pairwise(self._bounds.tolist())]
        steps: list[tuple[int, ...]] = []

        @functools.cache
        def computed(operation: int, *operands: int) -> int:
            steps.append((operation, self._program.size + len(steps), *(operands * 2)[:3]))
            return steps[-1][1]

        counts = [zero]
        while len(counts) < max([high for low, high in spans if low < high], default=0):
            counts.append(computed(op.ADD, counts[-1], one))
        polynomials = []
        for first in range(0, len(rows), 1 + len(spans)):
            total, *running = rows[first : first + 1 + len(spans)]
            for periods, (low, high), sums in zip(self._delays, spans, running, strict=True):
                held = [zero, *sums, *sums[-1:] * high]  # from the power -1 on
                shifted = [zero] * (len(sums) + high - 1 if sums else 0)
                for j in (j for j in range(len(sums)) if held[j + 1] != held[j]):
                    for k in range(j + low, min(j + high, len(shifted))):
                        is_later = computed(op.LESS, counts[k - j], periods)
                        shifted[k] = computed(op.WHERE, is_later, shifted[k], sums[j])
                    shifted[j + high :] = [sums[j]] * len(shifted[j + high :])
                total += [zero] * (len(shifted) - len(total))
                for k, late in enumerate(shifted):
                    if (term := held[k + 1]) != late:
                        term = term if late == zero else computed(op.SUB, term, late)
                        total[k] = term if total[k] == zero else computed(op.ADD, total[k], term)
            polynomials.append(total)
        found = np.array([*itertools.chain(*polynomials), *outputs[self._bounds[-1] :]], np.uint32)
        tape, arguments, constants, _ = self._program.arrays
        tape, size = np.vstack([tape, instructions(steps)]), self._program.size + len(steps)
        return Program(tape, arguments, constants, found, size), np.cumsum(
            [0, *map(len, polynomials)]
        )


def _running_sums(coefficients: Sequence[Value]) -> list[Value]:
    last = max([k for k, c in enumerate(coefficients) if not is_zero(c)], default=-1)
    return list(
        itertools.accumulate(coefficients[: last + 1], lambda a, b: a if is_zero(b) else a + b)
    )
