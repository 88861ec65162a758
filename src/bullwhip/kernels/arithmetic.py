"""Arithmetic on four kinds of number, so that a kernel is written once for all of them.

=========================  ==========================  ===================
kind                       a value                     registers
=========================  ==========================  ===================
one double                 ``float``                   shaped (rows,)
lanes of doubles           `lanes.LANES`               (rows, WIDTH)
double-double, 32 digits   ``complex`` or `Pair`       (rows, 2, WIDTH)
any precision              ``Decimal``                 (rows,) of objects
=========================  ==========================  ===================

The last takes the plain Python definitions below, when a kernel is run uncompiled.
"""

from __future__ import annotations

from collections.abc import Callable
from decimal import Decimal
from typing import Any, NamedTuple

from numba import types
from numba.extending import intrinsic, overload

from . import lanes
from .jit import INLINE, inlined

Number = Any


class Pair(NamedTuple):
    """An unevaluated sum, good to 32 digits."""

    real: Any
    imag: Any


def _forms(**compiled: Callable[..., Any]) -> Callable[[Any], Any]:
    """Give a function its "one", "lanes" and "double" forms, chosen by its first argument."""

    def kind_of(first: Any) -> str:
        dimensions = getattr(first, "ndim", 0)
        if isinstance(first, types.Complex | types.BaseNamedTuple) or dimensions == 3:
            return "double"
        return "lanes" if first == lanes.LANES or dimensions == 2 else "one"

    def register(function: Any) -> Any:
        choose = overload(function, strict=False, jit_options=INLINE)
        choose(lambda *given: compiled.get(kind_of(given[0]), function))
        return function

    return register


@intrinsic
def _scalar_fma(typing: Any, a: Any, b: Any, c: Any) -> Any:
    return a(a, b, c), lambda _context, builder, _signature, given: builder.fma(*given)


@_forms(one=lambda a, b, c: _scalar_fma(a, b, c), lanes=lambda a, b, c: lanes.fma(a, b, c))
def _fma(a: Number, b: Number, c: Number) -> Number:
    """Compiled, this rounds once."""
    return a * b + c


@_forms(lanes=lambda high, low: Pair(high, low))
def _pair(high: Number, low: Number) -> Number:
    return complex(high, low)


@inlined
def _two_sum(a: Number, b: Number) -> Number:
    total = a + b
    part = total - a
    return _pair(total, (a - (total - part)) + (b - part))


@inlined
def _renormalise(high: Number, low: Number) -> Number:
    total = high + low
    return _pair(total, low - (total - high))


def _add(a: Number, b: Number) -> Number:
    high, low = _two_sum(a.real, b.real), _two_sum(a.imag, b.imag)
    total = _renormalise(high.real, high.imag + low.real)
    return _renormalise(total.real, total.imag + low.imag)


def _mul(a: Number, b: Number) -> Number:
    high = a.real * b.real
    return _renormalise(high, _fma(a.real, b.real, -high) + (a.real * b.imag + a.imag * b.real))


def _div(a: Number, b: Number) -> Number:
    first = a.real / b.real
    rest = less_product(a, _pair(first, 0.0 * first), b)
    return _renormalise(first, (rest.real + rest.imag) / b.real)


@_forms(double=lambda a: _pair(-a.real, -a.imag))
def neg(a: Number) -> Number:
    return -a


@_forms(double=_add)
def add(a: Number, b: Number) -> Number:
    return a + b


@_forms(double=_mul)
def mul(a: Number, b: Number) -> Number:
    return a * b


@_forms(double=_div)
def div(a: Number, b: Number) -> Number:
    return a / b


@_forms(double=lambda a, b, c: add(a, neg(mul(b, c))))
def less_product(a: Number, b: Number, c: Number) -> Number:
    """Return ``a - b * c``."""
    return _fma(-b, c, a)


@_forms(lanes=lambda a: a, double=lambda a: a.real)
def narrow(a: Number) -> Any:
    """Return the nearest double."""
    return float(a)


@_forms(
    one=lambda r, a: 1.0 * a,
    lanes=lambda r, a: lanes.spread(a),
    double=lambda r, a: Pair(lanes.spread(a), lanes.spread(0.0)),
)
def widen(r: Any, a: Any) -> Number:
    """Return the double ``a`` as the kind of number that the registers ``r`` hold."""
    return Decimal(a)


@_forms(
    one=lambda r, row: r[row],
    lanes=lambda r, row: lanes.read(r, row),
    double=lambda r, row: Pair(lanes.read(r, 2 * row), lanes.read(r, 2 * row + 1)),
)
def get(r: Any, row: int) -> Number:
    return Decimal(r[row])


@_forms(one=lambda r, count: 1)
def lanes_in_use(r: Any, count: int) -> int:
    """Return ``count``, as a constant where it can only be 1, so that loops over it vanish."""
    return count


def _put_pair(r: Any, row: int, value: Number) -> None:
    lanes.write(r, 2 * row, value.real)
    lanes.write(r, 2 * row + 1, value.imag)


@_forms(lanes=lambda r, row, value: lanes.write(r, row, value), double=_put_pair)
def put(r: Any, row: int, value: Number) -> None:
    r[row] = value


@_forms(lanes=lambda holds, a, b: lanes.select(holds, a, b))
def _where(holds: Any, a: Any, b: Any) -> Any:
    return a if holds else b


@_forms(
    double=lambda a, holds, b: Pair(_where(holds, a.real, b.real), _where(holds, a.imag, b.imag))
)
def either(a: Number, holds: Any, b: Number) -> Number:
    """Return ``a if holds else b``, lane by lane."""
    return _where(holds, a, b)


@_forms(lanes=lambda a: lanes.any_lane(a), double=lambda a: lanes.any_lane(a.real))
def is_nonzero(a: Number) -> bool:
    """Tell whether any lane is not zero."""
    return bool(a)
