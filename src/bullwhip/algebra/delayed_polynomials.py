"""Polynomials that hold a delay of any length, so that one recording serves every length.

For a delay of n periods let G = 1 + B + ... + B^(n-1), so that B^n = 1 - (1 - B) G. While a loop
is solved, G is a symbol like any gain. Each polynomial then comes out as P + Q G, and the
coefficient of B^k in Q G is the running sum of Q at k, less that at k - n. A gain that depends on
n in another way is a symbol too: see `lookups`.

A program is put together for the range of lengths at hand. It only selects and adds exact zeros
for the other lengths, so a point's result does not depend on that range.
"""

from __future__ import annotations

import itertools
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..arithmetic import operations as op
from ..arithmetic.symbols import (
    SYMBOL,
    Expression,
    NeedsNumberError,
    Trace,
    Value,
    ancestry,
    is_zero,
)
from ..recording.arguments import Arguments, Array
from ..recording.delays import Spans, moving_sum, require_lengths, spans_of
from ..recording.lookups import Lookups, Span
from ..recording.program import Program
from ..recording.splicing import Splice
from .polynomial import DIFFERENCE, Polynomial

MOST_DELAYS = 8  # each one doubles the parts of a polynomial


def is_set_by_lengths(trace: Trace, polynomial: Polynomial) -> bool:
    """Tell whether a polynomial depends on some whole numbers, and on no other symbol."""
    nodes = ancestry(map(trace.lift, polynomial.terms.values())) if trace.integers else ()
    symbols = {node.serial for node in nodes if node.operation == SYMBOL}
    return bool(symbols) and symbols <= {x.serial for x in trace.integers}


def _delays_in(trace: Trace, values: Sequence[Value]) -> dict[int, Expression]:
    """Return the lengths whose G some values hold, by serial."""
    nodes = ancestry(map(trace.lift, values)) if trace.delays else ()
    used = {x.operands[0].serial for x in nodes if x.operation == op.MOVING_SUM}
    return {serial: x for serial, x in trace.delays.items() if serial in used}


def in_equilibrium(trace: Trace, value: Value) -> Value:
    """Return a value at B = 1, where each delay's G is its length."""
    for periods in _delays_in(trace, [value]).values():
        constant, slope = _split(trace, [value], periods)
        value = constant + slope * periods
    return value


class Quotient(Polynomial):
    """A polynomial over its factor 1 - B, which shows only once the delays have their lengths."""

    __slots__ = ()

    def total(self, trace: Trace) -> Value:
        """Return the quotient at B = 1: the polynomial's slope there, negated."""
        slope = sum(power * c for power, c in self.terms.items())
        for n in _delays_in(trace, [self.at_one()]).values():
            slope += _split(trace, [self.at_one()], n)[1] * (n * (n - 1) / 2)
        return -in_equilibrium(trace, slope)


def _split(trace: Trace, values: Sequence[Value], periods: Expression) -> list[Value]:
    """Return each value where a delay's G is 0, and after them each one's slope in G."""
    g, lifted = moving_sum(periods), [*map(trace.lift, values)]
    parts: dict[int, tuple[Value, Value]] = {g.serial: (0, 1)}
    for node in ancestry(lifted):
        if node.serial > g.serial and node.operands:
            x, y = node.operands[0], node.operands[-1]
            if x.serial not in parts and y.serial not in parts:
                continue
            (a, of_a), (b, of_b) = parts.get(x.serial, (x, 0)), parts.get(y.serial, (y, 0))
            if node.operation == op.MUL:
                parts[node.serial] = a * b, a * of_b + b * of_a
            elif node.operation == op.ADD:
                parts[node.serial] = a + b, of_a + of_b
            else:
                parts[node.serial] = a - b, of_a - of_b
    for node in {node.serial: node for node in lifted if node.serial in parts}.values():
        constant, slope = parts[node.serial]
        if not is_zero(node - constant - slope * g):
            raise NeedsNumberError(periods, "a power of a delay")
    return [parts.get(node.serial, (node, 0))[i] for i in (0, 1) for node in lifted]


class _Part(NamedTuple):
    """The coefficients that multiply some delays' G in a polynomial."""

    polynomial: int
    delays: tuple[int, ...]
    values: list[Value]


class Delayed:
    """Programs for some polynomials' coefficients, then for some other values."""

    def __init__(
        self,
        trace: Trace,
        polynomials: Sequence[Polynomial],
        extras: Sequence[Value] = (),
    ) -> None:
        if not trace.delays:
            polynomials = [p // DIFFERENCE if type(p) is Quotient else p for p in polynomials]
        self._quotients = [i for i, p in enumerate(polynomials) if type(p) is Quotient]
        parts = [_Part(i, (), p.coefficients()) for i, p in enumerate(polynomials)]
        self._lookups = Lookups(trace, [*(x for part in parts for x in part.values), *extras])
        held = [_delays_in(trace, part.values) for part in parts]
        if max(map(len, held), default=0) > MOST_DELAYS:
            require_lengths(trace, "so many delays")
        delays = [x for serial, x in trace.delays.items() if any(serial in own for own in held)]
        for n, periods in enumerate(delays):
            own = [part for part in parts if periods.serial in held[part.polynomial]]
            values = iter(_split(trace, [x for part in own for x in part.values], periods))
            for part in own:
                part.values[:] = itertools.islice(values, len(part.values))
            for polynomial, times, like in own:
                if not all(map(is_zero, slopes := [*itertools.islice(values, len(like))])):
                    parts.append(_Part(polynomial, (*times, n), slopes))
        rows = [_running_sums(part.values) if part.delays else part.values for part in parts]
        self._program = Program.of(trace, itertools.chain(*rows, extras))
        self._bounds = np.array([0, *itertools.accumulate(map(len, rows))])
        self._count, self._delays = len(polynomials), len(delays)
        self._later = [part[:2] for part in parts[self._count :]]
        self._wholes = trace.places(delays) + self._lookups.places

    def spans(self, at: Arguments) -> Spans:
        """Return the range of each whole number among some points."""
        return spans_of(at, self._wholes)

    def program(self, spans: Spans) -> tuple[Program, Array]:
        """Return the program for whole numbers in some ranges, and its polynomials' bounds."""
        if not (spans or self._lookups or self._quotients):
            return self._program, self._bounds
        splice, outputs = self._lookups.before(self._program, spans[self._delays :])
        bounds = self._bounds.tolist()
        rows = [outputs[a:b] for a, b in itertools.pairwise(bounds)]
        totals = rows[: self._count]
        left = dict(zip(self._later, rows[self._count :], strict=True))
        for n in range(self._delays):  # as in Horner's rule, parts merge once they are multiplied
            for which, delays in [key for key in left if key[1][0] == n]:
                terms = _less_delayed(splice, left.pop((which, delays)), self._wholes[n], spans[n])
                if rest := delays[1:]:
                    sums = [*itertools.accumulate(terms, splice.added)]
                    left[which, rest] = _sum_of_held(splice, left.get((which, rest), []), sums)
                else:
                    pairs = itertools.zip_longest(totals[which], terms, fillvalue=splice.zero)
                    totals[which] = [splice.added(a, b) for a, b in pairs]
        for i in self._quotients:  # from the top, so that zeros there stay exact
            later = itertools.accumulate(totals[i][:0:-1], splice.added)
            totals[i] = [splice.step(op.SUB, splice.zero, x) for x in later][::-1] or [splice.zero]
        program = splice.program([*itertools.chain(*totals), *outputs[bounds[-1] :]])
        return program, np.array([0, *itertools.accumulate(map(len, totals))])


def _running_sums(coefficients: Sequence[Value]) -> list[Value]:
    last = max([k for k, c in enumerate(coefficients) if not is_zero(c)], default=-1)
    sums = list(coefficients[: last + 1])
    for k in range(1, len(sums)):
        sums[k] = sums[k - 1] if is_zero(sums[k]) else sums[k - 1] + sums[k]
    return sums


def _sum_of_held(splice: Splice, a: list[int], b: list[int]) -> list[int]:
    """Add two sequences that hold their last values."""
    shorter, longer = sorted((a, b), key=len)
    last = shorter[-1] if shorter else splice.zero
    return [splice.added(x, y) for x, y in itertools.zip_longest(shorter, longer, fillvalue=last)]


def _less_delayed(splice: Splice, sums: list[int], periods: int, span: Span) -> list[int]:
    """Return a sequence that holds its last value, less itself some periods earlier."""
    if not sums:
        return []
    (low, high), zero, step = span, splice.zero, splice.step
    size = len(sums) + high - 1
    held = (sums + sums[-1:] * high)[:size]
    shifts, rest = [], periods
    for bit in reversed(range((high - low).bit_length())):  # shift by each binary digit in turn
        is_clear = step(op.LESS, rest, splice.constant(low + 2**bit))
        rest = step(op.WHERE, is_clear, rest, step(op.SUB, rest, splice.constant(2**bit)))
        shifts.append((2**bit, is_clear))
    late = ([zero] * low + held)[:size]
    for shift, is_clear in reversed(shifts):
        pairs = zip(late, [zero] * shift + late, strict=False)
        late = [a if a == b else step(op.WHERE, is_clear, a, b) for a, b in pairs]
    pairs = zip(held, late, strict=True)
    return [zero if a == b else a if b == zero else step(op.SUB, a, b) for a, b in pairs]
