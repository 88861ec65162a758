"""Arithmetic in three precisions, so that a kernel is written once for all of them.

``float64`` is itself. Double-double (32 digits) travels in a ``complex128`` as the unevaluated sum
``real + imag``. Any other number, in practice a ``Decimal``, takes the plain Python definitions
when a kernel is run uncompiled.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import Any

from numba import types
from numba.extending import intrinsic, overload

from .jit import helper

Number = Any


@intrinsic
def _fma(context: Any, a: Any, b: Any, c: Any) -> Any:
    """Return ``a * b + c``, rounded once."""
    return a(a, b, c), lambda _context, builder, _signature, values: builder.fma(*values)


@helper
def _two_sum(a: float, b: float) -> complex:
    total = a + b
    part = total - a
    return complex(total, (a - (total - part)) + (b - part))


@helper
def _renormalise(high: float, low: float) -> complex:
    total = high + low
    return complex(total, low - (total - high))


def _compiled(single: Any, double: Any) -> Callable[[Any], Any]:
    """Give a function its compiled forms, chosen by the type of its first argument."""

    def register(function: Any) -> Any:
        @overload(function, strict=False, jit_options={"error_model": "numpy"})
        def choose(*arguments: Any) -> Any:
            return double if isinstance(arguments[0], types.Complex) else single

        return function

    return register


def _add(a: complex, b: complex) -> complex:
    high, low = _two_sum(a.real, b.real), _two_sum(a.imag, b.imag)
    total = _renormalise(high.real, high.imag + low.real)
    return _renormalise(total.real, total.imag + low.imag)


def _mul(a: complex, b: complex) -> complex:
    high = a.real * b.real
    return _renormalise(high, _fma(a.real, b.real, -high) + (a.real * b.imag + a.imag * b.real))


def _div(a: complex, b: complex) -> complex:
    first = a.real / b.real
    rest = less_product(a, complex(first, 0.0), b)
    return _renormalise(first, (rest.real + rest.imag) / b.real)


@_compiled(lambda a, b: a + b, _add)
def add(a: Number, b: Number) -> Number:
    return a + b


@_compiled(lambda a, b: a * b, _mul)
def mul(a: Number, b: Number) -> Number:
    return a * b


@_compiled(lambda a, b: a / b, _div)
def div(a: Number, b: Number) -> Number:
    return a / b


@_compiled(lambda a, b, c: _fma(-b, c, a), lambda a, b, c: add(a, -mul(b, c)))
def less_product(a: Number, b: Number, c: Number) -> Number:
    return a - b * c


@_compiled(lambda a: a, lambda a: a.real)
def narrow(a: Number) -> float:
    """Return the nearest float."""
    return float(a)


@_compiled(lambda like, a: a, lambda like, a: complex(a, 0.0))
def widen(like: Number, a: float) -> Number:
    """Return the float ``a`` in the precision of ``like``."""
    return type(like)(a)
