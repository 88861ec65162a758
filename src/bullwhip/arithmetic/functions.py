"""The few functions beyond arithmetic that the model needs, on floats and on symbols alike.

NumPy's do the same, but take ten times as long on one float.
"""

from __future__ import annotations

import math
from collections.abc import Sequence

from . import operations as op
from .symbols import Expression, Value


def where(condition: Value, if_true: Value, if_false: Value) -> Value:
    """Choose between two values, as ``np.where`` does."""
    if isinstance(condition, Expression):
        return condition.trace.apply(op.WHERE, condition, if_true, if_false)
    return if_true if condition else if_false


def maximum(a: Value, b: Value) -> Value:
    """Return the larger value, or NaN if either is."""
    if type(a) is not float and isinstance(a, Expression):
        return a.trace.apply(op.MAX, a, b)
    if type(b) is not float and isinstance(b, Expression):
        return b.trace.apply(op.MAX, a, b)
    return a if a >= b or a != a else b


def minimum(a: Value, b: Value) -> Value:
    """Return the smaller value, or NaN if either is."""
    if type(a) is not float and isinstance(a, Expression):
        return a.trace.apply(op.MIN, a, b)
    if type(b) is not float and isinstance(b, Expression):
        return b.trace.apply(op.MIN, a, b)
    return a if a <= b or a != a else b


def clip(value: Value, low: Value | None = None, high: Value | None = None) -> Value:
    """Keep a value between two ends, either of which may be absent."""
    if low is not None:
        value = maximum(value, low)
    return value if high is None else minimum(value, high)


def to_short_decimals(values: Sequence[Value], slack: Value) -> list[Value]:
    """Round each value to six decimals, if that moves it by no more than ``slack``."""
    if type(slack) is float and slack < 1:  # so all are finite floats
        return [y if abs(x - (y := round(x * 1e6) / 1e6)) <= slack else x for x in values]
    if not isinstance(slack, Expression):
        return list(values)
    short = [slack.trace.apply(op.ROUND, x * 1e6) / 1e6 for x in values]
    return [where(abs(x - y) <= slack, y, x) for x, y in zip(values, short, strict=True)]


def floor(value: Value) -> Value:
    """Return the whole number at or below a value."""
    if isinstance(value, Expression):
        return value.trace.apply(op.FLOOR, value)
    return math.floor(value) if -1e18 < value < 1e18 else value


def ceil(value: Value) -> Value:
    """Return the whole number at or above a value."""
    return -floor(-value)


def is_unbounded(end: Value) -> bool:
    """Tell whether the end of a range is infinite, whatever any symbols are."""
    return type(end) is float and math.isinf(end)
