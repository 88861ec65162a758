"""Gains that depend on a whole number, such as a trend's on the lead time.

While a loop is recorded they are symbols, which follow a program's other arguments. The program
for a range of that number starts by working out each row of gains, and selecting a point's own.
"""

from __future__ import annotations

import itertools
from collections.abc import Callable, Iterable, Sequence
from typing import NamedTuple

from ..arithmetic import operations as op
from ..arithmetic.symbols import Expression, Trace, Value, ancestry
from ..support.locks import finished_before_fork
from .program import Program
from .splicing import Splice

Span = tuple[int, int]  # a whole number's least and greatest value

_lock = finished_before_fork()


class Lookup(NamedTuple):
    """Symbols for row ``place`` of a table of gains, and for the totals of the rows before it."""

    place: Expression
    row: Sequence[Expression]
    totals: Sequence[Expression]
    first_rows: Callable[[int], list[list[Value]]]


class Lookups:
    """A recording's lookups. Only those on which some values depend are worked out.

    ``places`` are those of their whole numbers, among the program's arguments.
    """

    def __init__(self, trace: Trace, values: Iterable[Value]) -> None:
        used = {x.serial for x in ancestry(map(trace.lift, values))} if trace.lookups else set()
        self._all = [
            (lookup, any(x.serial in used for x in (*lookup.row, *lookup.totals)))
            for lookup in trace.lookups
        ]
        self._arguments = len(trace.parameters) - sum(2 * len(x.row) for x in trace.lookups)
        self.places = trace.places(lookup.place for lookup, is_used in self._all if is_used)

    def __len__(self) -> int:
        return len(self._all)

    def before(self, program: Program, spans: Sequence[Span]) -> tuple[Splice, list[int]]:
        """Return the lookups over some ranges followed by a program, and that one's outputs."""
        splice, gains = Splice(self._arguments), []
        ranges = zip(self.places, spans, strict=True)
        for lookup, is_used in self._all:
            zeros = [splice.zero] * 2 * len(lookup.row)
            gains += _looked_up(splice, lookup, *next(ranges)) if is_used else zeros
        return splice, splice.call(program, gains)


def _looked_up(splice: Splice, lookup: Lookup, index: int, span: Span) -> list[int]:
    """Return the values of a lookup's symbols."""
    (low, high), width = span, len(lookup.row)
    with _lock:  # it adds to the recording
        rows = Program.of(lookup.place.trace, itertools.chain(*lookup.first_rows(high + 1)))
    table, totals, found = splice.call(rows), [splice.zero] * width, list[int]()
    for k in range(high + 1):
        row = table[k * width : (k + 1) * width]
        if k <= low:
            found = row + totals
        else:
            is_past = splice.step(op.LESS, index, splice.constant(k))
            pairs = zip(found, row + totals, strict=True)
            found = [a if a == b else splice.step(op.WHERE, is_past, a, b) for a, b in pairs]
        if k < high:
            totals = [*map(splice.added, totals, row)]
    return found
