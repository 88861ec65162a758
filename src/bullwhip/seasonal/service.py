"""The service that stock gives against normal demand. A deviation of zero is a certainty."""

from __future__ import annotations

import numpy as np
from scipy.special import ndtr

from ..support.series import Array

REACH = 9  # deviations; a normal tail beyond that is below rounding
NODES, WEIGHTS = np.polynomial.legendre.leggauss(64)
CHUNK = 2000  # periods integrated at once


def chance_not_negative(mean: Array, std: Array) -> Array:
    """Return P(X >= 0) for a normal X."""
    with np.errstate(all="ignore"):
        return np.where(std > 0, ndtr(mean / std), mean >= 0)


def fill_rate(stock: Array, stock_std: Array, demand: Array, demand_std: Array) -> Array:
    """Return E[min(X, d)+] / E[d+] for opening stock X and independent demand d.

    The usual shortcut, 1 - E[backlog] / E[d], counts an old backlog again in every period, and
    can fall below zero. The result is NaN where there is no demand.
    """
    means, stds = np.array([stock, demand]), np.array([stock_std, demand_std])
    met, asked = np.empty((2, len(demand)))
    for first in range(0, len(demand), CHUNK):
        part = slice(first, first + CHUNK)
        met[part] = _expected_least(means[:, part], stds[:, part])
        asked[part] = _expected_least(means[1:, part], stds[1:, part])
    with np.errstate(invalid="ignore"):
        return np.minimum(met / asked, 1)


def _expected_least(means: Array, stds: Array) -> Array:
    """Return E[min(X_i)+] for one or two normals: the integral over y > 0 of P(all X_i >= y).

    Each factor falls from 1 to 0 within its own reach. Cutting the range where each starts to fall
    leaves smooth pieces, however unlike the deviations are.
    """
    end = np.maximum((means + REACH * stds).min(axis=0), 0)
    starts = np.sort(np.clip(means - REACH * stds, 0, end), axis=0)
    total = starts[0].copy()
    for low, high in zip(starts, [*starts[1:], end], strict=True):
        half = (high - low) / 2
        y = low + half * (1 + NODES[:, None, None])  # [node, normal, period]
        total += half * (WEIGHTS @ chance_not_negative(means - y, stds).prod(axis=1))
    return total
