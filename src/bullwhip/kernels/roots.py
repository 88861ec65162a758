"""Roots of polynomials whose coefficients are double-double, by the Aberth-Ehrlich iteration.

Rounding coefficients to doubles would cost a double root half its digits, and a cluster more.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .arithmetic import add, div, less_product, mul
from .jit import helper, kernel

Array = NDArray[Any]

CANCELLED = 1e-4  # a sum this much smaller than its terms is taken again in double-double


@helper
def horner(c: Array, z: complex) -> tuple[complex, complex]:
    """Return the value and slope at ``z`` of ``c``, highest power first, in double-double."""
    x, y = complex(z.real, 0.0), complex(z.imag, 0.0)
    re = im = slope_re = slope_im = 0j
    for coefficient in c:
        slope_re, slope_im = (
            less_product(less_product(re, -slope_re, x), slope_im, y),
            less_product(less_product(im, -slope_re, y), -slope_im, x),
        )
        re, im = (
            less_product(less_product(coefficient, -re, x), im, y),
            add(mul(re, y), mul(im, x)),
        )
    return complex(re.real, im.real), complex(slope_re.real, slope_im.real)


@helper
def _inverse(z: complex) -> complex:
    scale = 1.0 / (z.real * z.real + z.imag * z.imag)
    return complex(z.real * scale, -z.imag * scale)


@helper
def _log_slope(c: Array, z: complex) -> tuple[complex, bool]:
    """Return p'(z)/p(z), and whether p(z) is already zero to working precision."""
    outside = abs(z) > 1  # there, powers of 1/z cannot overflow
    terms = c[::-1] if outside else c[::1]
    w = _inverse(z) if outside else z
    value, slope, size, radius = 0j, 0j, 0.0, abs(w)
    for coefficient in terms:
        slope = slope * w + value
        value = value * w + coefficient.real
        size = size * radius + abs(coefficient.real)
    if abs(value) < 1e-8 * size and abs(slope) * radius < 1e-2 * size:
        value, slope = horner(terms, w)
    if abs(value) <= 1e-31 * size:
        return 0j, True
    ratio = slope / value
    return (w * (len(c) - 1 - w * ratio) if outside else ratio), False


@helper
def _aberth(c: Array, z: Array) -> None:
    n = len(z)
    radius = abs(c[n].real / c[0].real) ** (1 / n)
    for i in range(n):
        angle = (2 * np.pi * i + 0.7) / n  # off the real axis, which an iterate could not leave
        z[i] = radius * complex(np.cos(angle), np.sin(angle))
    moving = np.ones(n, np.bool_)
    for _ in range(2000):
        settled = True
        for i in range(n):
            if moving[i]:
                pull, found = _log_slope(c, z[i])
                for j in range(n):
                    if z[j] != z[i]:
                        pull -= _inverse(z[i] - z[j])
                step = 0j if found else _inverse(pull)
                z[i] -= step
                moving[i] = abs(step) > 1e-14 * abs(z[i])
                settled = False
        if settled:
            break
    for i in range(n):
        if abs(z[i].imag) < 1e-13 * abs(z[i].real):
            z[i] = z[i].real


@helper
def solve(c: Array, z: Array) -> None:
    """Fill ``z`` with the roots of ``c``, highest power first. Lost degrees are infinite roots."""
    low, high = 0, len(z)
    while low < high and c[low].real == 0:
        z[low] = np.inf
        low += 1
    while high > low and c[high].real == 0:
        high -= 1
        z[high] = 0
    if high - low == 1:
        z[low] = -div(c[high], c[low]).real
    elif high - low == 2:
        middle, product = -0.5 * div(c[low + 1], c[low]), div(c[high], c[low])
        gap = less_product(product, middle, middle).real
        if gap >= 0:
            z[low] = complex(middle.real, np.sqrt(gap))
            z[low + 1] = z[low].conjugate()
        else:
            larger = middle.real + np.copysign(np.sqrt(-gap), middle.real)
            z[low], z[low + 1] = larger, product.real / larger
    elif high > low:
        _aberth(c[low : high + 1], z[low:high])


@kernel
def roots(coefficients: Array, bounds: Array) -> Array:
    """Return, for each row, the roots of the polynomials that ``bounds`` marks off in it."""
    count = len(bounds) - 1
    found = np.empty((len(coefficients), bounds[-1] - bounds[0] - count), np.complex128)
    for point in range(len(coefficients)):
        for p in range(count):
            first, last = bounds[p] - bounds[0] - p, bounds[p + 1] - bounds[0] - p - 1
            solve(coefficients[point, bounds[p] : bounds[p + 1]], found[point, first:last])
    return found
