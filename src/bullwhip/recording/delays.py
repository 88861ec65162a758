"""Delays whose length is a symbol, so that one recording serves every length.

For a delay of n periods, `moving_sum` is G = 1 + B + ... + B^(n-1), and `backshift` is B^n.
"""

from __future__ import annotations

from collections.abc import Sequence

from ..arithmetic import operations as op
from ..arithmetic.symbols import Expression, NeedsNumberError, Trace, Value
from .arguments import Arguments
from .lookups import Span

Spans = tuple[Span, ...]


def moving_sum(periods: Expression) -> Expression:
    """Return G for a delay whose length is a parameter. In a program its value is 0."""
    periods.trace.delays[periods.serial] = periods
    return periods.trace.lift(periods.trace.apply(op.MOVING_SUM, periods))


def backshift(periods: Expression) -> Expression:
    """Return B^n, for a run through time. Only there can it act, and it rounds nothing."""
    periods.trace.delays[periods.serial] = periods
    return periods.trace.lift(periods.trace.apply(op.BACKSHIFT, periods))


def spans_of(at: Arguments, places: Sequence[int]) -> Spans:
    """Return the range among some points of each of some whole arguments."""
    rows, fixed, found = at.rows.tolist(), at.fixed.tolist(), []
    for i in places:
        if i in rows:
            values = at.values(rows.index(i))
            found.append((int(values.min()), int(values.max())))
        else:
            found.append((only := int(fixed[i]), only))
    return tuple(found)


def stored(periods: int | Expression) -> int:
    """Return how many of a signal's latest values `moving_total` needs."""
    return 1 if isinstance(periods, Expression) else periods


def moving_total(latest: Sequence[Value], periods: Value) -> Value:
    """Return the sum of a signal over some periods, whose number may be a symbol."""
    return moving_sum(periods) * latest[0] if isinstance(periods, Expression) else sum(latest)


def require_lengths(trace: Trace, use: str) -> None:
    """Refuse any whole numbers that a recording has taken as symbols."""
    if trace.integers:
        raise NeedsNumberError(trace.lift(sum(trace.integers)), use)
