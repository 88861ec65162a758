"""A network of rational sections, evaluated on the unit circle at many frequencies at once.

Coefficients are double-double, in ascending powers of 1/z, with ``bounds`` marking off the
polynomials. A section ``(numerator, denominator, source, target)`` adds its ratio times one signal
to another, and signal 0 is 1. Keeping sections apart keeps a long cascade accurate.
"""

from __future__ import annotations

import numpy as np

from ..compiler.ir_values import any_lane
from ..compiler.jit import Kernel
from ..compiler.machine import WIDTH
from ..compiler.memory import Array, lanes_of, width, workspace
from ..compiler.numbers import Complex, as_pair, either
from ..compiler.signatures import FourAxes, Matrix, Registers, Vector
from ..compiler.syntax import helper, inlined
from .roots import in_pairs, rough_modulus, rounded
from .tape import deposit, fetch

CANCELLED = 1e-4  # a sum this much smaller than its terms is taken again in double-double
ZOOM, PASSES = 15, 9  # intervals in each pass of the search for a peak


@helper
def precisely(terms: Array, b: Complex) -> Complex:
    """Return a polynomial's value at ``b``, whose parts are double-double too."""
    value = in_pairs(0.0 * rounded(b))
    for term in terms[::-1]:
        value = value * b + as_pair(term)
    return rounded(value)


@inlined
def _polynomial(terms: Array, b: Complex) -> Complex:
    value, size, gap = b, abs(terms[-1].real), 0
    value = terms[-1].real
    for k in range(len(terms) - 2, -1, -1):
        gap += 1
        if terms[k].real != 0 or k == 0:
            size += abs(terms[k].real)
            value = (value * b if gap == 1 else _shifted(value, b, gap)) + terms[k].real
            gap = 0
    lost = rough_modulus(value) < CANCELLED * size
    return either(precisely(terms, in_pairs(b)), lost, value) if any_lane(lost) else value


@helper
def _shifted(value: Complex, b: Complex, power: int) -> Complex:
    """Multiply by a power of ``b``, so that a long delay costs its logarithm."""
    for _ in range(64):
        if power & 1:
            value *= b
        if power < 2:
            break
        b, power = b * b, power // 2
    return value


@inlined
def _signals(c: Array, bounds: Array, sections: Array, b: Complex, work: Array) -> Array:
    """Return the signals at 1/z = ``b``. A section's target is later than any before it."""
    signals, known = work[1:], 0
    signals[0] = 1.0
    for i in range(len(sections)):
        top, bottom, source, target = sections[i, 0], sections[i, 1], sections[i, 2], sections[i, 3]
        if i == 0 or bottom != sections[i - 1, 1]:
            work[0] = _polynomial(c[bounds[bottom] : bounds[bottom + 1]], b).inverse
        value = _polynomial(c[bounds[top] : bounds[top + 1]], b) * work[0]
        if source:
            value *= signals[source]
        signals[target] = signals[target] + value if target == known else value
        known = target
    return signals


def _work(sections: Array) -> Array:
    return workspace(2 + sections[-1, 3], lanes_of(WIDTH // 2, Complex))


@Kernel
def _respond(
    coefficients: Matrix[np.complex128],
    bounds: Vector[np.int64],
    sections: Matrix[np.int64],
    circle: Matrix[np.float64],
    wanted: Vector[np.int64],
    work: Registers,
    result: FourAxes[np.float64],
) -> None:
    """Fill in ``result[point, signal, part]``: the modulus or, if there is room, both parts."""
    for point in range(len(coefficients)):
        for first in range(0, circle.shape[1], width(work)):
            b = Complex(fetch(circle[0], first, work), fetch(circle[1], first, work))
            signals = _signals(coefficients[point], bounds, sections, b, work)
            for s in range(len(wanted)):
                value, parts = signals[wanted[s]], result[point, s]
                if len(parts) == 1:
                    deposit(parts[0], first, np.sqrt(value.power))
                else:
                    deposit(parts[0], first, value.real)
                    deposit(parts[1], first, value.imag)


def _parts(
    coefficients: Array, bounds: Array, sections: Array, omega: Array, wanted: Array, count: int
) -> Array:
    result = np.empty((len(coefficients), len(wanted), count, len(omega)))
    circle, wanted = np.array([np.cos(omega), -np.sin(omega)]), np.array(wanted, np.int64)
    _respond(coefficients, bounds, sections, circle, wanted, _work(sections), result)
    return result


def respond(
    coefficients: Array, bounds: Array, sections: Array, omega: Array, wanted: Array
) -> Array:
    """Return some signals as the complex ``[point, signal, frequency]``."""
    parts = _parts(coefficients, bounds, sections, omega, wanted, 2)
    return np.ascontiguousarray(parts.swapaxes(2, 3)).view(complex)[..., 0]


def gains(
    coefficients: Array, bounds: Array, sections: Array, omega: Array, wanted: Array
) -> Array:
    """Return the moduli of some signals as ``[point, signal, frequency]``."""
    return _parts(coefficients, bounds, sections, omega, wanted, 1)[:, :, 0]


@helper
def _scan(poles: Array, degree: int, omega: Array) -> Array:
    # A response is analytic out to the nearest pole, and otherwise turns at most `degree` times.
    widest = np.pi / (6 * degree + 12)
    omega[0] = 0.0
    for n in range(len(omega) - 1):
        if not omega[n] < np.pi:
            return omega[: n + 1]
        x, y = np.cos(omega[n]), np.sin(omega[n])
        nearest = 1.0  # as for a pole at the origin
        for pole in poles:
            nearest = min(nearest, (pole.real - x) ** 2 + (abs(pole.imag) - y) ** 2)
        step = max(min(widest, 0.2 * np.sqrt(nearest)), 1e-15)
        omega[n + 1] = min(omega[n] + step, np.pi)
    return omega


@helper
def _powers(network: tuple[Array, Array, Array, Array], omega: Array, power: Array) -> None:
    """Fill in the squared gain of the last section's target."""
    c, bounds, sections, work = network
    for first in range(0, len(omega), width(work)):
        angle = fetch(omega, first, work)
        signals = _signals(c, bounds, sections, Complex(np.cos(angle), -np.sin(angle)), work)
        deposit(power[: len(omega)], first, signals[sections[-1, 3]].power)


@helper
def _summit(network: Array, omega: Array, at: int, zoom: Array) -> tuple[float, float]:
    """Close in on the maximum beside ``omega[at]``."""
    best, power = 0.0, zoom[1]
    for _ in range(PASSES):
        low, high = omega[max(at - 1, 0)], omega[min(at + 1, len(omega) - 1)]
        omega = zoom[0]
        for n in range(ZOOM):
            omega[n] = low + n * ((high - low) / ZOOM)
        omega[ZOOM] = high
        _powers(network, omega, power)
        best, at = power[0], 0
        for n in range(1, ZOOM + 1):
            # Within rounding the ends win, so that a turn at 0 or pi is reported just there.
            slack = 1e-15 * best * (1 if omega[at] == 0 else -1 if omega[n] == np.pi else 0)
            if power[n] - best > slack:
                best, at = power[n], n
    return omega[at], np.sqrt(best)


@helper
def _is_summit(power: Array, n: int) -> bool:
    rises = n == 0 or power[n] > power[n - 1]
    return rises and (n == len(power) - 1 or power[n] >= power[n + 1])


@Kernel
def _search(
    coefficients: Matrix[np.complex128],
    network: tuple[Vector[np.int64], Matrix[np.int64], Registers],
    poles: Matrix[np.complex128],
    degrees: Vector[np.int64],
    table: Matrix[np.float64],
    zoom: Matrix[np.float64],
    peaks: Matrix[np.float64],
) -> None:
    """Scan each point's gain, and close in on its highest peaks.

    The last point's frequencies are left in ``table``: the scan in row 0, and its peaks in row 2.
    """
    bounds, sections, work = network
    for point in range(len(coefficients)):
        own, omega = (
            (coefficients[point], bounds, sections, work),
            _scan(poles[point], degrees[point], table[0]),
        )
        power, highest = table[1, : len(omega)], 0.0
        _powers(own, omega, power)
        for value in power:
            highest = max(highest, value)
        for n in range(len(omega)):
            if power[n] >= 0.7 * highest and _is_summit(power, n):
                table[2, n], gain = _summit(own, omega, n, zoom)
                if gain > peaks[point, 1] * (1 + 1e-14):
                    peaks[point, 0], peaks[point, 1] = table[2, n], gain


def degrees_of(coefficients: Array, bounds: Array) -> Array:
    """Return ``[point, polynomial]``: the highest power whose coefficient is not zero, or 0."""
    places = (coefficients.real != 0) * np.arange(coefficients.shape[1])
    return np.maximum(np.maximum.reduceat(places, bounds[:-1], axis=1) - bounds[:-1], 0)


def _searched(
    coefficients: Array, bounds: Array, sections: Array, poles: Array
) -> tuple[Array, Array]:
    own, degrees = (
        degrees_of(coefficients, bounds).T,
        np.zeros((sections[-1, 3] + 1, len(poles)), np.int64),
    )
    for top, bottom, source, target in sections.tolist():  # a path's sum bounds the degree
        degrees[target] = np.maximum(
            degrees[target], degrees[source] + np.maximum(own[top], own[bottom])
        )
    highest = degrees.max(axis=0)
    # The steps shrink towards a pole by a fifth at a time, down to 1e-15.
    table = np.zeros((3, 6 * highest.max() + 16 + 400 * poles.shape[1]))
    peaks, network = np.zeros((len(coefficients), 2)), (bounds, sections, _work(sections))
    _search(coefficients, network, poles, highest, table, np.empty((2, ZOOM + 1)), peaks)
    return peaks, table


def peaks(coefficients: Array, bounds: Array, sections: Array, poles: Array) -> Array:
    """Return ``[point, (frequency, gain)]`` at the last signal's highest gain. Needs stability."""
    return _searched(coefficients, bounds, sections, poles)[0]


def landmarks(coefficients: Array, bounds: Array, sections: Array, poles: Array) -> Array:
    """Return rising frequencies that resolve the last signal's gain, and its highest peaks."""
    return np.unique(_searched(coefficients, bounds, sections, poles)[1][::2])
