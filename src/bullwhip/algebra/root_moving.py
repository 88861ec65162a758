"""Moving, removing and refining a polynomial's roots, without rebuilding it from them.

Coefficients are in rising powers of B = 1/z, and roots are in z.
"""

from __future__ import annotations

from collections.abc import Callable
from itertools import accumulate

import numpy as np

from ..recording.arguments import Array

OUTSIDE = 1 + 1e-13  # a root nearer the unit circle than this is on it
SHARED = 1e-13  # a remainder this much smaller than its terms marks a common root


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


def polished(roots: Array, log_slope: Callable[[Array], Array]) -> Array:
    """Refine rough roots in z by the Aberth-Ehrlich iteration, given p'/p as a function of B.

    This serves a polynomial that is accurate as a formula, but not once multiplied out.
    """
    guess = np.exp(1e-6j * np.arange(1, len(roots) + 1)) / roots  # apart, and off the real axis
    moving = np.arange(len(guess))
    with np.errstate(all="ignore"):
        for _ in range(1000):
            gaps = guess[moving, None] - guess
            step = 1 / (log_slope(guess[moving]) - np.where(gaps, 1 / gaps, 0).sum(axis=1))
            guess[moving] -= np.where(np.isfinite(step), step, 0)
            if not len(moving := moving[abs(step) > 1e-11 * abs(guess[moving])]):
                break
    roots = 1 / guess
    return np.where(abs(roots.imag) < 1e-9 * abs(roots), roots.real, roots)
