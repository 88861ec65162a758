"""Numbers of two parts, and what lets one kernel serve every kind of number.

A kernel's numbers may be doubles or lanes of them, double-doubles of either or, when it runs as
plain Python, decimals or anything else that has arithmetic.
"""

from __future__ import annotations

from dataclasses import dataclass
from typing import Any, TypeVar, cast

import numpy as np

from .ir_values import Number, Value, intrinsic, lift, select

T = TypeVar("T")


@dataclass(eq=False)
class Pair:
    """A double-double: an unevaluated sum, good to 32 digits."""

    high: Any  # a Number that NumPy's functions take
    low: Any

    __array_ufunc__ = None

    def __neg__(self) -> Pair:
        return Pair(-self.high, -self.low)

    def __add__(self, other: Pair) -> Pair:
        high, low = _two_sum(self.high, other.high), _two_sum(self.low, other.low)
        both = _renormalised(high.high, high.low + low.high)
        return _renormalised(both.high, both.low + low.low)

    def __sub__(self, other: Pair) -> Pair:
        return self + -other

    def __mul__(self, other: Pair) -> Pair:
        high, cross = self.high * other.high, self.high * other.low + self.low * other.high
        return _renormalised(high, fma(self.high, other.high, -high) + cross)

    def __truediv__(self, other: Pair) -> Pair:
        first = self.high / other.high
        rest = self - Pair(first, 0.0 * first) * other
        return _renormalised(first, (rest.high + rest.low) / other.high)


def _two_sum(a: Number, b: Number) -> Pair:
    part = (both := a + b) - a
    return Pair(both, (a - (both - part)) + (b - part))


def _renormalised(high: Number, low: Number) -> Pair:
    return Pair(both := high + low, low - (both - high))


@dataclass(eq=False)
class Complex:
    """A complex number whose parts are of any kind. It does not guard against overflow."""

    real: Any  # a Number, or a Pair
    imag: Any

    __array_ufunc__ = None

    def __neg__(self) -> Complex:
        return Complex(-self.real, -self.imag)

    def conjugate(self) -> Complex:
        return Complex(self.real, -self.imag)

    def __add__(self, other: Number | Pair | Complex | complex) -> Complex:
        if not isinstance(other, Complex | complex):
            return Complex(self.real + other, self.imag)
        return Complex(self.real + other.real, self.imag + other.imag)

    def __sub__(self, other: Number | Pair | Complex | complex) -> Complex:
        return self + -other

    def __rsub__(self, other: Number | Pair | Complex | complex) -> Complex:
        return -self + other

    def __mul__(self, other: Number | Pair | Complex | complex) -> Complex:
        if not isinstance(other, Complex | complex):
            return Complex(self.real * other, self.imag * other)
        a, b, c, d = self.real, self.imag, other.real, other.imag
        return Complex(less_product(a * c, b, d), less_product(a * d, -b, c))

    __radd__, __rmul__ = __add__, __mul__

    def __abs__(self) -> Value:
        return np.hypot(self.real, self.imag)

    @property
    def power(self) -> Value:
        """The squared modulus."""
        return self.real * self.real + self.imag * self.imag

    @property
    def inverse(self) -> Complex:
        return self.conjugate() * (1.0 / self.power)


def fma(a: Number, b: Number, c: Number) -> Number:
    """Return ``a * b + c``. Compiled, it rounds once."""
    if isinstance(a, Value) or isinstance(b, Value):
        return intrinsic("fma", a, b, c)
    return a * b + c


def less_product(a: Number, b: Number, c: Number) -> Number:
    """Return ``a - b * c``."""
    return fma(-b, c, a)


def narrow(x: Number | Pair) -> Number:
    """Return the nearest double."""
    return x.high if isinstance(x, Pair) else x if isinstance(x, Value) else float(cast(float, x))


ZERO = Complex(lift(0.0), lift(0.0))


def as_pair(stored: Complex) -> Pair:
    """Return a double-double that an array holds as a complex number."""
    return Pair(stored.real, stored.imag)


def either(a: T, holds: Number, b: object) -> T:
    """Return ``a if holds else b``, lane by lane."""
    if isinstance(a, Pair | Complex):
        pairs = zip(vars(a).values(), vars(b).values(), strict=True)
        return type(a)(*(either(x, holds, y) for x, y in pairs))
    return cast(T, select(holds, cast(Number, a), cast(Number, b)))
