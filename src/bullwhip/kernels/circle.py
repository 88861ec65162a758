"""A network of rational sections, evaluated on the unit circle.

Coefficients are double-double, in ascending powers of 1/z, with ``bounds`` marking off the
polynomials. A section ``(numerator, denominator, source, target)`` adds its ratio times one signal
to another, and signal 0 is 1. Keeping sections apart keeps a long cascade accurate.
"""

from __future__ import annotations

from typing import Any

import numpy as np
from numpy.typing import NDArray

from .jit import helper, kernel
from .roots import CANCELLED, horner

Array = NDArray[Any]

ZOOM = 16  # intervals in each pass of the search for a turning point


@helper
def _signals(c: Array, bounds: Array, sections: Array, circle: Array, work: Array) -> Array:
    """Return ``[signal, real or imaginary, frequency]``, given 1/z as ``circle``."""
    x, y = circle[0], circle[1]
    count = len(bounds) - 1
    for p in range(count):
        terms = c[bounds[p] : bounds[p + 1]][::-1]
        re, im, size = work[p, 0], work[p, 1], 0.0
        for n in range(len(x)):
            re[n] = im[n] = 0.0
        for term in terms:
            size += abs(term.real)
            for n in range(len(x)):
                re[n], im[n] = re[n] * x[n] - im[n] * y[n] + term.real, re[n] * y[n] + im[n] * x[n]
        for n in range(len(x)):
            if abs(re[n]) + abs(im[n]) < CANCELLED * size:
                value = horner(terms, complex(x[n], y[n]))[0]
                re[n], im[n] = value.real, value.imag
    signals = work[count:]
    signals[:] = 0.0
    signals[0, 0] = 1.0
    for i in range(len(sections)):
        b, a = work[sections[i, 0]], work[sections[i, 1]]
        u, v = signals[sections[i, 2]], signals[sections[i, 3]]
        for n in range(len(x)):
            scale = 1.0 / (a[0, n] * a[0, n] + a[1, n] * a[1, n])
            g = complex(b[0, n], b[1, n]) * complex(a[0, n] * scale, -a[1, n] * scale)
            g *= complex(u[0, n], u[1, n])
            v[0, n] += g.real
            v[1, n] += g.imag
    return signals


@helper
def _prepare(bounds: Array, sections: Array, omega: Array) -> tuple[Array, Array]:
    circle = np.empty((2, len(omega)))
    for n in range(len(omega)):
        circle[0, n], circle[1, n] = np.cos(omega[n]), -np.sin(omega[n])
    return circle, np.empty((len(bounds) + sections[-1, 3], 2, len(omega)))


@kernel
def respond(coefficients: Array, bounds: Array, sections: Array, omega: Array) -> Array:
    """Return the complex ``[point, signal - 1, frequency]`` for each row of coefficients."""
    circle, work = _prepare(bounds, sections, omega)
    result = np.empty((len(coefficients), sections[-1, 3], len(omega)), np.complex128)
    for point in range(len(coefficients)):
        signals = _signals(coefficients[point], bounds, sections, circle, work)
        for s in range(result.shape[1]):
            for n in range(len(omega)):
                result[point, s, n] = complex(signals[s + 1, 0, n], signals[s + 1, 1, n])
    return result


@kernel
def gains(
    coefficients: Array, bounds: Array, sections: Array, omega: Array, wanted: Array
) -> Array:
    """Return the moduli of some signals as ``[point, signal, frequency]``."""
    circle, work = _prepare(bounds, sections, omega)
    result = np.empty((len(coefficients), len(wanted), len(omega)))
    for point in range(len(coefficients)):
        signals = _signals(coefficients[point], bounds, sections, circle, work)
        for s in range(len(wanted)):
            re, im, modulus = signals[wanted[s], 0], signals[wanted[s], 1], result[point, s]
            for n in range(len(omega)):
                modulus[n] = np.sqrt(re[n] * re[n] + im[n] * im[n])
    return result


@helper
def _scan(poles: Array, degree: int) -> Array:
    # A response is analytic out to the nearest pole, and otherwise turns at most `degree` times.
    widest = np.pi / (6 * degree + 12)
    omega = [0.0]
    while omega[-1] < np.pi:
        x, y = np.cos(omega[-1]), np.sin(omega[-1])
        nearest = np.inf
        for pole in poles:
            nearest = min(nearest, (pole.real - x) ** 2 + (abs(pole.imag) - y) ** 2)
        step = max(min(widest, 0.2 * np.sqrt(nearest)), 1e-15)
        omega.append(min(omega[-1] + step, np.pi))
    return np.array(omega)


@helper
def _power(c: Array, bounds: Array, sections: Array, omega: Array, signal: int) -> Array:
    circle, work = _prepare(bounds, sections, omega)
    value = _signals(c, bounds, sections, circle, work)[signal]
    power = np.empty(len(omega))
    for n in range(len(omega)):
        power[n] = value[0, n] ** 2 + value[1, n] ** 2
    return power


@helper
def _turn(
    c: Array, bounds: Array, sections: Array, omega: Array, at: int, signal: int, sign: float
) -> tuple[float, float]:
    """Close in on the maximum (``sign`` 1) or minimum (-1) beside ``omega[at]``."""
    best = 0.0
    for _ in range(8):
        low, high = omega[max(at - 1, 0)], omega[min(at + 1, len(omega) - 1)]
        omega = np.linspace(low, high, ZOOM + 1)
        power = _power(c, bounds, sections, omega, signal)
        best, at = power[0], 0
        for n in range(1, ZOOM + 1):
            # Within rounding the ends win, so that a turn at 0 or pi is reported just there.
            slack = 1e-15 * best * (1 if omega[at] == 0 else -1 if omega[n] == np.pi else 0)
            if sign * (power[n] - best) > slack:
                best, at = power[n], n
    return omega[at], np.sqrt(best)


@helper
def _is_turn(power: Array, n: int, sign: float) -> bool:
    rises = n == 0 or sign * (power[n] - power[n - 1]) > 0
    return rises and (n == len(power) - 1 or sign * (power[n] - power[n + 1]) >= 0)


@kernel
def peaks(coefficients: Array, bounds: Array, sections: Array, poles: Array, signal: int) -> Array:
    """Return ``[point, (frequency, gain)]`` at the highest gain of a signal. Needs stability."""
    result = np.zeros((len(coefficients), 2))
    for point in range(len(coefficients)):
        c = coefficients[point]
        omega = _scan(poles[point], _degree(bounds, sections))
        power = _power(c, bounds, sections, omega, signal)
        contender = 0.7 * power.max()
        for n in range(len(omega)):
            if power[n] >= contender and _is_turn(power, n, 1.0):
                where, gain = _turn(c, bounds, sections, omega, n, signal, 1.0)
                if gain > result[point, 1] * (1 + 1e-14):
                    result[point, 0], result[point, 1] = where, gain
    return result


@kernel
def landmarks(
    c: Array, bounds: Array, sections: Array, poles: Array, signal: int, most: float
) -> Array:
    """Return frequencies from 0 to pi, in no order, between which a signal's gain is monotone.

    Past ``most`` frequencies the turns, which cost the square of their number, are only bracketed.
    """
    omega = _scan(poles, _degree(bounds, sections))
    if len(omega) > most:
        return omega
    power = _power(c, bounds, sections, omega, signal)
    found = list(omega)
    for n in range(len(omega)):
        for sign in (1.0, -1.0):
            if _is_turn(power, n, sign):
                found.append(_turn(c, bounds, sections, omega, n, signal, sign)[0])
    return np.array(found)


@helper
def _degree(bounds: Array, sections: Array) -> int:
    """Bound the degree of any signal, as a path's sum of degrees."""
    degrees = np.zeros(sections[-1, 3] + 1, np.int64)
    for i in range(len(sections)):
        b, a, source, target = sections[i, 0], sections[i, 1], sections[i, 2], sections[i, 3]
        own = max(bounds[b + 1] - bounds[b], bounds[a + 1] - bounds[a]) - 1
        degrees[target] = max(degrees[target], degrees[source] + own)
    return degrees.max()
