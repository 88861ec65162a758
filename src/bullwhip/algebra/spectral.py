"""Moving, removing and bounding a polynomial's roots, without rebuilding it from them.

Coefficients are in rising powers of B = 1/z, and roots are in z.
"""

from __future__ import annotations

from decimal import Decimal
from itertools import accumulate

import numpy as np

from .program import Array

OUTSIDE = 1 + 1e-13  # a root nearer the unit circle than this is on it
SHARED = 1e-13  # a remainder this much smaller than its terms marks a common root
BRACKET = 1e-10  # the relative width to which a radius is found


def reflected(coefficients: Array, roots: Array) -> Array:
    """Return a polynomial of the same modulus on the unit circle, with no root outside it."""
    for root in roots[abs(roots) > OUTSIDE]:
        rest, _ = _divide(coefficients[::-1], 1 / root)  # from the far end, where errors shrink
        coefficients = np.convolve(rest[::-1], [1, -1 / root.conjugate()]) * -abs(root) / root
    return coefficients.real


def lowest_terms(numerator: Array, denominator: Array, poles: Array) -> tuple[Array, Array]:
    """Cancel those of the denominator's roots, all inside the circle, that the numerator has."""
    for pole in poles[poles != 0]:
        quotient, remainder = _divide(numerator, pole)
        if abs(remainder) < SHARED * np.polyval(abs(numerator), abs(pole)):
            numerator, denominator = quotient, _divide(denominator, pole)[0]
    return numerator.real, denominator.real


def _divide(coefficients: Array, root: complex) -> tuple[Array, complex]:
    """Return the quotient and the remainder on division by 1 - root B."""
    running = list(accumulate(coefficients.tolist(), lambda total, c: total * root + c))
    return np.array(running[:-1]), running[-1]


def root_radius(coefficients: Array, guess: float) -> float:
    """Return the largest root modulus of decimal coefficients: ``guess``, or else by bisection."""
    low, high = guess * (1 - BRACKET), guess * (1 + BRACKET)
    if _all_within(coefficients, high) and not _all_within(coefficients, low):
        return guess
    low = 0.0
    while not _all_within(coefficients, high):
        high *= 2
    while high - low > BRACKET * max(high, 1):
        middle = (low + high) / 2
        low, high = (low, middle) if _all_within(coefficients, middle) else (middle, high)
    return high


def _all_within(coefficients: Array, radius: float) -> bool:
    """Tell whether every root's modulus is below ``radius``, by the Schur-Cohn test."""
    a = coefficients / np.cumprod(np.full(len(coefficients), Decimal(radius)))
    while len(a) > 1 and abs(a[-1]) < abs(a[0]):
        a = a[:-1] - a[-1] / a[0] * a[:0:-1]
    return len(a) == 1
