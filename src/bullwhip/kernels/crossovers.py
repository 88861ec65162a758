"""Stability margins from the sensitivity S = 1 / (1 + L), one loop after another.

S is D / C in ascending powers of 1/z, where C holds the closed loop's poles. L is real where S
is, and |L| = 1 where the real part of S is 1/2. The scan from 0 to pi takes steps over which C
provably moves by under a quarter of itself, so it slows down beside a pole with no need to find it.
"""

from __future__ import annotations

import numpy as np

from ..compiler.jit import Kernel
from ..compiler.memory import Array
from ..compiler.numbers import ZERO, Complex
from ..compiler.signatures import Matrix, Vector
from ..compiler.syntax import helper

# The functions whose zeros matter. The slope of each of the first two comes two places later.
IMAGINARY, REAL, IMAGINARY_SLOPE, REAL_SLOPE, PEAK_SLOPE, DISK_SLOPE = range(6)
GAIN, PHASE_CROSSOVER, PHASE, GAIN_CROSSOVER, DELAY, PEAK, PEAK_FREQUENCY, DISK = range(8)
TOUCH = 1e-10  # a value this near zero has no sign, so that touching zero is no crossing
MOST_STEPS = 2**22  # past which the margins are NaN; the longest lead time takes about 2**15


@helper
def _polynomial(c: Array, b: Complex) -> tuple[Complex, Complex]:
    """Return the value, and its slope along the frequency, at b = exp(-j omega)."""
    value = slope = ZERO
    for k in range(len(c) - 1, -1, -1):
        slope, value = slope * b + value, value * b + c[k]
    return value, -1j * b * slope


@helper
def _evaluate(top: Array, bottom: Array, omega: float, f: Array) -> tuple[Complex, float, float]:
    """Fill ``f`` with the six functions. Return S, and the moduli of C and of its slope."""
    b = Complex(np.cos(omega), -np.sin(omega))
    (d, d_slope), (c, c_slope) = _polynomial(top, b), _polynomial(bottom, b)
    inverse = c.inverse
    s = d * inverse
    slope = (d_slope - s * c_slope) * inverse
    f[IMAGINARY], f[REAL] = s.imag, s.real - 0.5
    f[IMAGINARY_SLOPE], f[REAL_SLOPE] = slope.imag, slope.real
    f[PEAK_SLOPE] = s.real * slope.real + s.imag * slope.imag
    f[DISK_SLOPE] = f[PEAK_SLOPE] - 0.5 * slope.real
    return s, np.sqrt(c.power), np.sqrt(c_slope.power)


@helper
def _zero(
    top: Array, bottom: Array, which: int, ends: tuple[float, float, float, float], f: Array
) -> tuple[float, Complex]:
    """Return where a function changes sign, by the Illinois method, and S there."""
    low, at_low, high, at_high = ends
    s, precision = ZERO, 1e-14 if which < IMAGINARY_SLOPE else 1e-9
    for _ in range(100):
        omega = high - at_high * (high - low) / (at_high - at_low)
        s, moved = _evaluate(top, bottom, omega, f)[0], abs(omega - high)
        if f[which] * at_high < 0:
            low, at_low = high, at_high
        else:
            at_low /= 2
        high, at_high = omega, f[which]
        if not (moved > precision * omega and at_high):
            break
    return high, s


@helper
def _cross(which: int, omega: float, s: Complex, found: Array) -> None:
    """Keep a crossover's margins where they are the nearest so far."""
    if which == IMAGINARY:
        gain = s.real / (s.real - 1)  # -1 / L
        if 1e-9 < gain < 1e12 and abs(np.log(gain)) < abs(np.log(found[GAIN])) - 1e-12:
            found[GAIN], found[PHASE_CROSSOVER] = gain, omega
        return
    phase = np.arctan2(s.imag, s.power - s.real)  # of -L
    lag = phase % (2 * np.pi) if abs(phase) > TOUCH else 0.0  # at -1, rounding could add a turn
    found[DELAY] = min(found[DELAY], lag / omega)
    if abs(np.degrees(phase)) < abs(found[PHASE]) - 1e-9:
        found[PHASE], found[GAIN_CROSSOVER] = np.degrees(phase), omega


@helper
def _climb(omega: float, s: Complex, found: Array) -> None:
    size = np.sqrt(s.power)
    if size > (1 + 1e-14) * found[PEAK]:
        found[PEAK], found[PEAK_FREQUENCY] = size, omega
    found[DISK] = min(found[DISK], 1 / np.sqrt((s - 0.5).power))


@helper
def _scan(top: Array, bottom: Array, found: Array, work: Array) -> bool:
    """Fill in the margins, and tell whether the scan got as far as pi."""
    old, new, spare, signed = work[0], work[1], work[2], work[3]
    curvature = 1e-300
    for k in range(len(bottom)):
        curvature += k * k * abs(bottom[k])
    widest = np.pi / (4 * max(len(top), len(bottom)) + 4)
    for which in range(2):
        signed[which] = 0.0  # each function's last value with a sign
    omega = before = 0.0
    for _ in range(MOST_STEPS):
        s, size, slope = _evaluate(top, bottom, omega, new)
        if not np.isfinite(size + slope):
            return False
        _climb(omega, s, found)
        if omega == 0 or omega == np.pi:  # just inside an end, the slopes' signs are not known
            _evaluate(top, bottom, 1e-7 if omega == 0 else np.pi - 1e-7, spare)
            for which in range(REAL_SLOPE, 6):
                new[which] = spare[which]
        for which in range(6 if omega else 0):
            ends = before, old[which], omega, new[which]
            if which >= PEAK_SLOPE and old[which] > 0 > new[which]:
                turn, there = _zero(top, bottom, which, ends, spare)
                _climb(turn, there, found)
            elif IMAGINARY_SLOPE <= which < PEAK_SLOPE and old[which] * new[which] < 0:
                turn = _zero(top, bottom, which, ends, spare)[0]  # two zeros may lie either side
                _visit(top, bottom, which - 2, turn, spare[which - 2], found, work)
        for which in range(2):
            _visit(top, bottom, which, omega, new[which], found, work)
        if omega == np.pi:
            for end in range(2):
                s = _evaluate(top, bottom, end * np.pi, spare)[0]
                _cross(IMAGINARY, end * np.pi, s, found)
            return True
        step = 0.5 * size / (slope + np.sqrt(slope**2 + 0.5 * curvature * size))
        old, new = new, old
        before, omega = omega, min(omega + (min(step, widest) if step > 1e-10 else 1e-10), np.pi)
    return False


@helper
def _visit(
    top: Array, bottom: Array, which: int, omega: float, value: float, found: Array, work: Array
) -> None:
    """Move a function on to its next known value, and record the crossover on the way, if any."""
    spare, signed, places = work[2], work[3], work[4]
    if abs(value) > TOUCH:
        if value * signed[which] < 0:
            ends = places[which], signed[which], omega, value
            crossover, s = _zero(top, bottom, which, ends, spare)
            _cross(which, crossover, s, found)
        signed[which], places[which] = value, omega


@helper
def _trimmed(c: Array) -> Array:
    for size in range(len(c), 1, -1):
        if c[size - 1] != 0:
            return c[:size]
    return c[:1]


@Kernel
def _margins(
    tops: Matrix[np.float64],
    bottoms: Matrix[np.float64],
    usable: Vector[np.bool_],
    work: Matrix[np.float64],
    result: Matrix[np.float64],
) -> None:
    for point in range(len(tops)):
        if usable[point]:
            top, bottom = _trimmed(tops[point]), _trimmed(bottoms[point])
            usable[point] = _scan(top, bottom, result[point], work)


def margins(tops: Array, bottoms: Array) -> Array:
    """Return ``[point, margin]``: infinite, at frequency NaN, where there is no crossover."""
    usable = np.isfinite(tops).all(axis=1) & np.isfinite(bottoms).all(axis=1)
    result = np.full((len(tops), 8), np.inf)
    result[:, [PHASE_CROSSOVER, GAIN_CROSSOVER]], result[:, [PEAK, PEAK_FREQUENCY]] = np.nan, 0
    _margins(tops, bottoms, usable, np.zeros((5, 6)), result)
    result[~usable] = np.nan
    return result
