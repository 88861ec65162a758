"""Local level fits on arrays that have already been checked."""

from __future__ import annotations

import math
from typing import Any, NamedTuple

import numpy as np

from ..kernels.local_level import fit_rows
from ..support.series import Array

# The 5% point of a likelihood-ratio test of a variance at its boundary, in log-likelihood.
SIGNIFICANT = 2.706 / 2
# Past this q a level absorbs over 60% of the noise's deviation, however well q is known.
LARGEST_Q = 10.0


class Fit(NamedTuple):
    """Three paths shaped like the data, then five figures for each series."""

    level: Array
    variance: Array
    filtered: Array
    q: Any
    jump: Any
    jump_error: Any
    noise_variance: Any
    log_likelihood: Any


def fit(y: Array, flags: Any = 0.0, q: Any = math.nan, max_q: float = math.inf) -> Fit:
    """Fit one series or a batch. ``q`` is estimated where it is NaN."""
    periods, batch = y.shape[-1], y.shape[:-1]
    paths, figures = np.empty((3, *y.shape)), np.empty((5, *batch))
    fit_rows(
        _filled(y, y.shape).reshape(-1, periods),
        _filled(flags, y.shape).reshape(-1, periods),
        _filled(q, batch).reshape(-1),
        max_q,
        paths.reshape(3, -1, periods),
        figures.reshape(5, -1),
    )
    return Fit(*paths, *figures)


def runs_to_infinity(y: Array, flags: Any, found: Fit) -> bool:
    """Say whether one series' q is past the largest, or past 1 and fits no better than inf.

    The noise then has no variance that can be told from zero. The size of the residuals is set
    by wherever q happened to stop, so that a large finite q is no safer than an infinite one.
    """
    if found.q <= 1 or found.q > LARGEST_Q:
        return bool(found.q > LARGEST_Q)
    return bool(found.log_likelihood - fit(y, flags, math.inf).log_likelihood < SIGNIFICANT)


def error_from_q(y: Array, flags: Any, found: Fit) -> float:
    """Return the standard error that an estimated q adds to the log of the noise's deviation."""
    step = 0.5  # in log q
    near = fit(np.array([y, y]), flags, found.q * np.exp([-step, step]))
    curvature = (2 * found.log_likelihood - near.log_likelihood.sum()) / step**2
    slope = np.log(near.noise_variance[0] / near.noise_variance[1]) / (4 * step)
    return float(abs(slope) / math.sqrt(curvature)) if curvature > 1e-6 else 0.0


def _filled(values: Any, shape: tuple[int, ...]) -> Array:
    """Return a writable C-ordered copy, the one kind of array that the kernel is compiled for."""
    filled = np.empty(shape)
    filled[...] = values
    return filled
