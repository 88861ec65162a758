"""Roots of polynomials whose coefficients are double-double, by the Aberth-Ehrlich iteration.

Rounding coefficients to doubles would cost a double root half its digits, and a cluster more.
"""

from __future__ import annotations

import numpy as np

from ..compiler.jit import Kernel
from ..compiler.memory import Array
from ..compiler.numbers import ZERO, Complex, Pair, as_pair
from ..compiler.signatures import Matrix, Vector
from ..compiler.syntax import helper


def in_pairs(z: Complex) -> Complex:
    """Return a complex number with double-double parts."""
    return Complex(Pair(z.real, 0.0 * z.real), Pair(z.imag, 0.0 * z.imag))


def rounded(z: Complex) -> Complex:
    return Complex(z.real.high, z.imag.high)


def rough_modulus(z: Complex) -> float:
    """Return the modulus to within a factor of sqrt(2), far sooner, and safe from overflow."""
    return abs(z.real) + abs(z.imag)


@helper
def _horner(c: Array, z: Complex) -> tuple[Complex, Complex]:
    """Return the value and slope at ``z`` of ``c``, highest power first, in double-double."""
    point, value, slope = in_pairs(z), in_pairs(ZERO), in_pairs(ZERO)
    for coefficient in c:
        slope, value = slope * point + value, value * point + as_pair(coefficient)
    return rounded(value), rounded(slope)


@helper
def _log_slope(c: Array, z: Complex) -> tuple[Complex, bool]:
    """Return p'(z)/p(z), and whether p(z) is already zero to working precision."""
    outside = z.power > 1  # there, powers of 1/z cannot overflow
    terms = c[::-1] if outside else c
    w = z.inverse if outside else z
    value, slope, size, radius = ZERO, ZERO, 0.0, np.sqrt(w.power)
    for coefficient in terms:
        slope = slope * w + value
        value = value * w + coefficient.real
        size = size * radius + abs(coefficient.real)
    if rough_modulus(value) < 1.5e-8 * size and rough_modulus(slope) * radius < 1.5e-2 * size:
        value, slope = _horner(terms, w)
    if rough_modulus(value) <= 1e-31 * size:
        return ZERO, True
    scale = 1 / rough_modulus(value)
    ratio = slope * scale * (value * scale).inverse
    return (w * (len(c) - 1 - w * ratio) if outside else ratio), False


@helper
def _aberth(c: Array, z: Array, moving: Array) -> None:
    n = len(z)
    radius = abs(c[n].real / c[0].real) ** (1 / n)
    for i in range(n):
        angle = (2 * np.pi * i + 0.7) / n  # off the real axis, which an iterate could not leave
        z[i], moving[i] = radius * Complex(np.cos(angle), np.sin(angle)), True
    for _ in range(2000):
        settled = True
        for i in range(n):
            if moving[i]:
                pull, found = _log_slope(c, z[i])
                for j in range(n):
                    gap = z[i] - z[j]
                    if gap.real != 0 or gap.imag != 0:
                        pull -= gap.inverse
                step = ZERO if found else pull.inverse
                z[i] -= step
                moving[i] = rough_modulus(step) > 1e-14 * rough_modulus(z[i])
                settled = False
        if settled:
            break
    for i in range(n):
        if abs(z[i].imag) < 1e-13 * abs(z[i].real):
            z[i] = z[i].real


@helper
def _solve(c: Array, z: Array, moving: Array) -> None:
    """Fill ``z`` with the roots of ``c``, highest power first. Lost degrees are infinite roots."""
    low, high = 0, len(z)
    for _ in range(len(z)):
        if c[low].real != 0:
            break
        z[low] = np.inf
        low += 1
    for _ in range(high - low):
        if c[high].real != 0:
            break
        high -= 1
        z[high] = 0
    product = as_pair(c[high]) / as_pair(c[low])
    if high - low == 1:
        z[low] = -product.high
    elif high - low == 2:
        middle = as_pair(-0.5 * c[low + 1]) / as_pair(c[low])
        gap = (product - middle * middle).high
        if gap >= 0:
            z[low] = Complex(middle.high, np.sqrt(gap))
            z[low + 1] = z[low].conjugate()
        else:
            larger = middle.high + np.copysign(np.sqrt(-gap), middle.high)
            z[low], z[low + 1] = larger, product.high / larger
    elif high > low:
        _aberth(c[low : high + 1], z[low:high], moving)


@Kernel
def _roots(
    coefficients: Matrix[np.complex128],
    bounds: Vector[np.int64],
    found: Matrix[np.complex128],
    moving: Vector[np.bool_],
) -> None:
    for point in range(len(coefficients)):
        for p in range(len(bounds) - 1):
            first, last = bounds[p] - p, bounds[p + 1] - p - 1
            _solve(coefficients[point, bounds[p] : bounds[p + 1]], found[point, first:last], moving)


def roots(coefficients: Array, bounds: Array) -> Array:
    """Return, for each row, the roots of the polynomials that ``bounds`` marks off in it."""
    found = np.empty((len(coefficients), bounds[-1] + 1 - len(bounds)), complex)
    _roots(coefficients, bounds, found, np.empty(bounds[-1], bool))
    return found
