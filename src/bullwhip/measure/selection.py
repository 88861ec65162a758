"""Choose regressors for a series whose noise may be autocorrelated.

Slow swings of stationary noise pass for a trend or a cycle under least squares. So each choice
is scored with the best autoregression for its residuals, and has to beat that explanation.
"""

from __future__ import annotations

import math

import numpy as np

from ..support.series import Array

HIGHEST_ORDER = 8
EXACT = 1e-18  # residual variance of a standardised series below which a fit is exact


def deviance(residuals: Array) -> Array:
    """Return each row's BIC under its best autoregression, by Burg's method, less a constant."""
    periods = residuals.shape[1]
    forward = backward = residuals
    best = score = periods * np.log(np.maximum((residuals**2).mean(axis=1), EXACT))
    for order in range(1, min(max(periods // 10, 1), HIGHEST_ORDER) + 1):
        forward, backward = forward[:, 1:], backward[:, :-1]
        power = np.vecdot(forward, forward) + np.vecdot(backward, backward)
        partial = 2 * np.vecdot(forward, backward) / (power + periods * EXACT)
        forward, backward = (
            forward - partial[:, None] * backward,
            backward - partial[:, None] * forward,
        )
        score = score + (periods - order) * np.log(np.maximum(1 - partial**2, 1e-12))
        score += math.log(periods)
        best = np.minimum(best, score)
    # An autoregression follows a noiseless curve too, but must not beat the curve itself.
    return np.maximum(best, periods * math.log(EXACT))


def orthonormal(columns: Array) -> Array:
    """Return a basis in the columns' order, with zeros for one that adds nothing."""
    basis, triangle = np.linalg.qr(columns)
    return basis * (np.abs(triangle.diagonal()) > 1e-8)


def residual(y: Array, columns: Array) -> Array:
    return y - columns @ np.linalg.lstsq(columns, y, rcond=1e-10)[0]


def best_count(
    y: Array, kept: Array, offered: Array, entry: float, each: float
) -> tuple[int, float]:
    """Return how many of the leading ``offered`` columns to add to ``kept``, and that score.

    Adding any costs ``entry``, and each one costs ``each``, in units of deviance.
    """
    periods, fixed = kept.shape
    offered = offered[:, : max(periods // 2 + 1 - fixed, 0)]
    basis = orthonormal(np.hstack([kept, offered]))
    residuals = y - np.cumsum(basis * (y @ basis), axis=1).T[fixed - 1 :]
    counts = np.arange(len(residuals))
    # In a short sample each column takes more than its share of the noise, as in the AICc.
    costs = each * counts * periods / np.maximum(periods - fixed - counts, 1)
    scores = deviance(residuals) + np.where(counts > 0, entry + costs, 0)
    return int(scores.argmin()), float(scores.min())
