"""Local level fits of checked arrays, and the moving mean and deviation that they give."""

from __future__ import annotations

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from ..kernels.local_level import fit_rows
from ..support.series import Array
from .observations import flag_changes

# The 5% point of a likelihood-ratio test of a variance at its boundary, in log-likelihood.
SIGNIFICANT = 2.706 / 2
# Past this q a level absorbs over 60% of the noise's deviation, however well q is known.
LARGEST_Q = 10.0
FEWEST_PROMOTED = 5  # below this, a jump in a deviation would only fit the noise
FLOOR = 0.01  # of the average. Through a run of zeros a smoother decays, but never arrives


class Fit(NamedTuple):
    """Three paths shaped like the data, then five values for each series."""

    level: Array
    variance: Array
    filtered: Array
    q: Array
    jump: Array
    jump_error: Array
    noise_variance: Array
    log_likelihood: Array


def fit(y: Array, flags: ArrayLike = 0.0, q: ArrayLike = math.nan, max_q: float = math.inf) -> Fit:
    """Fit one series or a batch. ``q`` is estimated where it is NaN."""
    periods, batch = y.shape[-1], y.shape[:-1]
    paths, figures = np.empty((3, *y.shape)), np.empty((5, *batch))
    top = max(np.max(flags), 1)  # the kernel scales y for a regressor from 0 to 1
    fit_rows(
        _filled(y, y.shape).reshape(-1, periods),
        _filled(flags, y.shape).reshape(-1, periods) / top,
        _filled(q, batch).reshape(-1),
        float(max_q),
        paths.reshape(3, -1, periods),
        figures.reshape(5, -1),
        np.empty((2, periods)),
    )
    figures[1:3] /= top
    return Fit(*paths, *figures)


def runs_to_infinity(y: Array, flags: ArrayLike, found: Fit) -> bool:
    """Say whether one series' q is past the largest, or past 1 and fits no better than inf.

    The noise then has no variance that can be told from zero. The size of the residuals is set
    by wherever q happened to stop, so that a large finite q is no safer than an infinite one.
    """
    if found.q <= 1 or found.q > LARGEST_Q:
        return bool(found.q > LARGEST_Q)
    return bool(found.log_likelihood - fit(y, flags, math.inf).log_likelihood < SIGNIFICANT)


def error_from_q(y: Array, flags: ArrayLike, found: Fit) -> float:
    """Return the standard error that an estimated q adds to the log of the noise's deviation."""
    step = 0.5  # in log q
    near = fit(np.array([y, y]), flags, found.q * np.exp([-step, step]))
    curvature = (2 * found.log_likelihood - near.log_likelihood.sum()) / step**2
    slope = np.log(near.noise_variance[0] / near.noise_variance[1]) / (4 * step)
    return float(abs(slope) / math.sqrt(curvature)) if curvature > 1e-6 else 0.0


def _filled(values: ArrayLike, shape: tuple[int, ...]) -> Array:
    """Return a writable C-ordered copy, the one kind of array that the kernel is compiled for."""
    filled = np.empty(shape)
    filled[...] = values
    return filled


@dataclass(frozen=True, eq=False)
class Moments:
    """The paper's two fits: one to the series, and one to its distance from the first.

    ``scatter`` is that distance, rescaled to the size it has on average (``kept``) in this
    series: a fitted mean leans towards each observation, and further at some than at others.
    ``q_error`` is the doubt in the log deviation that comes from estimating the mean's q.
    """

    name: str
    values: Array
    mean: Fit
    deviation: Fit | None = None
    scatter: Array | None = None
    kept: float = 1.0
    q_error: float = 0.0
    failure: str | None = None


def find_moments(name: str, values: Array, flags: Array, max_q: float | None) -> Moments:
    """Fit the mean and the deviation. Without a deviation, ``failure`` says why."""
    cap = math.inf if max_q is None else max_q
    mean = fit(values, flags, max_q=cap)
    if math.isinf(mean.log_likelihood):
        failure = f"The deviation of {name} is zero, promotions apart; pass a series that varies."
        return Moments(name, values, mean, failure=failure)
    if max_q is None and runs_to_infinity(values, flags, mean):
        return Moments(name, values, mean, failure=_infinite("mean", name, mean.q))

    # A lone promoted period is fitted exactly, and says nothing about the deviation.
    free = np.where(np.isnan(values), np.nan, 1 - mean.variance / mean.noise_variance)
    kept = np.sqrt(np.where(free > 1e-8, free, np.nan))
    distance = np.where(np.isnan(kept), np.nan, np.abs(values - mean.level))
    jumps = deviation_flags(flags, distance)
    deviation = fit(distance, jumps, max_q=cap)
    if max_q is None and runs_to_infinity(distance, jumps, deviation):
        return Moments(name, values, mean, failure=_infinite("deviation", name, deviation.q))
    usual = float(np.nanmean(kept))
    q_error = error_from_q(values, flags, mean) if 0 < mean.q < cap else 0.0
    return Moments(name, values, mean, deviation, distance * usual / kept, usual, q_error)


def deviation_flags(flags: Array, values: Array) -> Array:
    """Return the flags, or zeros where too few periods would support a jump."""
    return flags if flag_changes(flags, values, FEWEST_PROMOTED) else np.zeros_like(flags)


def positive_part(what: str, path: Array, data: Array, problems: list[str]) -> Array:
    """Return ``path`` with NaN where it is as good as zero or below, and record the problem."""
    usable = path > FLOOR * np.nanmean(np.abs(data))
    if not usable.all():
        problems.append(
            f"The smoothed {what} is not positive (or is under {FLOOR:.0%} of its average) in "
            f"{(~usable).sum()} of {len(path)} periods, which get no ratio; pass positive "
            "quantities, sum them into longer periods, or leave out the idle stretch."
        )
    return np.where(usable, path, np.nan)


def _infinite(part: str, name: str, q: Array) -> str:
    found = "" if math.isinf(q) else f" (in effect: q={q:.3g})"
    return (
        f"q runs to infinity for the {part} of {name}{found}, so it follows every observation and "
        "a ratio would be noise; cap q, as with max_q=0.1, or use method='common'."
    )
