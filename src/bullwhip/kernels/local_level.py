"""The scalar local level model: exact diffuse filter, smoother and maximum likelihood.

    y[t] = state[t] + b x[t] + noise[t],    state[t + 1] = state[t] + step[t]

x is 0 or 1, and NaN in y is a missing observation. With q = Var(step) / Var(noise), the two
variances are ``w`` and ``1 - w`` times a common scale, for w = q / (1 + q). Both q = 0 and
q = inf are then ordinary points. The scale and b are concentrated out of the likelihood.
"""

from __future__ import annotations

import numpy as np

from ..compiler.jit import Kernel
from ..compiler.memory import Array
from ..compiler.signatures import Cube, Matrix, Vector
from ..compiler.syntax import helper

GRID_STEP = float(np.exp(0.5))  # between neighbouring q; a peak of the likelihood is several wide
GRID_TOP = 1e3  # from here to q = inf the likelihood is all but linear in w
GRID_POINTS = 200  # more than any length of series needs to reach the top
ROUNDING = 1e-13  # variation this small, against the size of y, is none


@Kernel
def fit_rows(
    y: Matrix[np.float64],
    x: Matrix[np.float64],
    q: Vector[np.float64],
    max_q: float,
    paths: Cube[np.float64],
    figures: Matrix[np.float64],
    work: Matrix[np.float64],
) -> None:
    """Fit each row of ``y``, which has three or more observations. A NaN in ``q`` is estimated.

    ``paths[:, row]`` receives the smoothed level (state + b x), its variance and the filtered
    level. ``figures[:, row]`` receives q, b, b's standard error, the noise variance and the
    log-likelihood. A row that a constant and b x fit exactly has log-likelihood inf. ``work``
    has room for two rows.
    """
    for row in range(len(y)):
        _fit(y[row], x[row], q[row], max_q, paths[0, row], paths[1, row], paths[2, row],
             figures[:, row], work)  # fmt: skip


@helper
def _fit(
    y: Array,
    x: Array,
    q: float,
    max_q: float,
    level: Array,
    variance: Array,
    filtered: Array,
    figures: Array,
    work: Array,
) -> None:
    z, x_level = work[0], work[1]
    base, shift, unit = _standardise(y, x, z)
    first, last = _observed_span(y)
    z_seen, x_seen = z[first : last + 1], x[first : last + 1]
    if np.isnan(q):
        q = _best_q(z_seen, x_seen, max_q) if unit > 0 else 0.0
    w = _share(q)
    log_likelihood, _, b, b_variance, scale, count = _profile(z_seen, x_seen, w)

    _filter(z, z, w, first, level, variance)
    _filter(x, z, w, first, x_level, variance)
    for t in range(len(y)):
        filtered[t] = base + shift * x[t] + unit * (level[t] + b * (x[t] - x_level[t]))
    _smooth(w, first, level, x_level, variance)
    for t in range(len(y)):
        unexplained = x[t] - x_level[t]
        level[t] = base + shift * x[t] + unit * (level[t] + b * unexplained)
        variance[t] = (variance[t] + b_variance * unexplained**2) * scale * unit**2

    figures[0] = q
    figures[1] = shift + unit * b
    figures[2] = unit * np.sqrt(b_variance * scale)
    figures[3] = (1 - w) * scale * unit**2
    figures[4] = log_likelihood - count * np.log(unit) if unit > 0 else np.inf


@helper
def _share(q: float) -> float:
    return 1.0 if q == np.inf else q / (1 + q)


@helper
def _observed_span(y: Array) -> tuple[int, int]:
    first = last = 0
    for t in range(len(y)):
        if not np.isnan(y[t]):
            last = t
            if np.isnan(y[first]):
                first = t
    return first, last


@helper
def _standardise(y: Array, x: Array, z: Array) -> tuple[float, float, float]:
    """Write y as base + shift x + unit z, so that neither its units nor a large b cost digits."""
    total_on = total_off = on = off = size = 0.0
    for t in range(len(y)):
        if not np.isnan(y[t]):
            total_on += y[t] * x[t]
            total_off += y[t] * (1 - x[t])
            on += x[t]
            off += 1 - x[t]
            size = max(size, abs(y[t]))
    base = total_off / off if off > 0 else total_on / on
    shift = total_on / on - base if on > 0 else 0.0
    unit = 0.0
    for t in range(len(y)):
        z[t] = y[t] - base - shift * x[t]
        if abs(z[t]) > unit:
            unit = abs(z[t])
    if unit <= ROUNDING * size:
        unit = 0.0
    for t in range(len(y)):
        z[t] = z[t] / unit if unit > 0 else 0 * z[t]  # the product keeps a NaN
    return base, shift, unit


@helper
def _profile(y: Array, x: Array, w: float) -> tuple[float, float, float, float, float, int]:
    """Return the log-likelihood, its slope in w, b, Var(b) / scale, the scale and its count.

    y and x pass through the same filter, and b is the regression of y's innovations v on x's
    innovations u. Each ``d_`` name is a derivative in w. The slope places the peak to full
    precision, where comparing heights would find only half the digits.
    """
    a, c, p = y[0], x[0], 1 - w  # the exact diffuse start: the first observation is the state
    d_a, d_c, d_p = 0.0, 0.0, -1.0
    vv = vu = uu = d_vv = d_vu = d_uu = log_det = d_log_det = 0.0
    det, count = 1.0, 0
    for t in range(1, len(y)):
        p, d_p = p + w, d_p + 1
        if np.isnan(y[t]):
            continue
        v, u = y[t] - a, x[t] - c
        f = p + (1 - w)
        weight = 1 / f
        d_log_f = (d_p - 1) * weight
        vv += v * v * weight
        vu += v * u * weight
        uu += u * u * weight
        d_vv -= v * (2 * d_a + v * d_log_f) * weight
        d_vu -= (v * d_c + u * d_a + v * u * d_log_f) * weight
        d_uu -= u * (2 * d_c + u * d_log_f) * weight
        count += 1
        d_log_det += d_log_f
        det *= f  # a logarithm each period would take most of the time
        if det > 1e200:
            log_det, det = log_det + np.log(det), 1.0
        gain = p * weight
        d_gain = d_p * weight - gain * d_log_f
        a, d_a = a + gain * v, d_a * (1 - gain) + d_gain * v
        c, d_c = c + gain * u, d_c * (1 - gain) + d_gain * u
        p, d_p = gain * (1 - w), d_gain * (1 - w) - gain

    b_variance = 1 / uu if uu > 0 else 0.0  # where x never changes, b is left at 0
    b = vu * b_variance
    squares = vv - b * vu
    d_squares = d_vv - 2 * b * d_vu + b * b * d_uu
    scale = squares / count
    log_det += np.log(det) + (count + 1) * np.log(2 * np.pi)
    log_likelihood = -0.5 * (log_det + count * (np.log(scale) + 1))
    slope = -0.5 * (d_log_det + d_squares / scale)
    return log_likelihood, slope, b, b_variance, scale, count


@helper
def _best_q(y: Array, x: Array, max_q: float) -> float:
    """Return the best of both ends and of every peak that a geometric grid brackets."""
    best_q, low, q = 0.0, 0.0, 0.1 / len(y) ** 2  # a smaller q moves the state next to nothing
    best, low_slope = _profile(y, x, low)[:2]
    top = _share(max_q)
    for _ in range(GRID_POINTS):
        if not low < top:
            break
        high = _share(q) if q < min(max_q, GRID_TOP) else top
        height, high_slope = _profile(y, x, high)[:2]
        if high == top and height > best:
            best, best_q = height, max_q
        if low_slope > 0 >= high_slope:
            w, peak = _peak(y, x, low, high, low_slope, high_slope)
            if peak > best:
                best, best_q = peak, min(w / (1 - w), max_q)
        low, low_slope, q = high, high_slope, q * GRID_STEP
    return best_q


@helper
def _peak(
    y: Array, x: Array, low: float, high: float, low_slope: float, high_slope: float
) -> tuple[float, float]:
    """Return where the slope crosses zero, and the height there, by the Illinois method."""
    tolerance = 1e-12 * (high - low)
    w, moved = np.inf, 0
    for _ in range(100):
        before, w = w, low + (high - low) * low_slope / (low_slope - high_slope)
        height, slope = _profile(y, x, w)[:2]
        if abs(w - before) <= tolerance:
            break
        if slope > 0:
            high_slope *= 0.5 if moved > 0 else 1.0
            low, low_slope, moved = w, slope, 1
        else:
            low_slope *= 0.5 if moved < 0 else 1.0
            high, high_slope, moved = w, slope, -1
    return w, height


@helper
def _filter(values: Array, y: Array, w: float, first: int, state: Array, variance: Array) -> None:
    """Filter ``values`` through the gaps of ``y``. Nothing is known before ``first``."""
    a, p = values[first], 1 - w
    for t in range(len(y)):
        if t > first:
            p += w
            if not np.isnan(y[t]):
                gain = p / (p + (1 - w))
                a += gain * (values[t] - a)
                p = gain * (1 - w)
        state[t] = a if t >= first else np.nan
        variance[t] = p


@helper
def _smooth(w: float, first: int, state: Array, other: Array, variance: Array) -> None:
    """Turn two filtered states and their variance into smoothed ones (Rauch-Tung-Striebel)."""
    for t in range(len(state) - 2, first - 1, -1):
        pull = variance[t] / (variance[t] + w)
        state[t] += pull * (state[t + 1] - state[t])
        other[t] += pull * (other[t + 1] - other[t])
        variance[t] = pull * (w + pull * variance[t + 1])
    for t in range(first - 1, -1, -1):
        state[t], other[t], variance[t] = state[t + 1], other[t + 1], variance[t + 1] + w
