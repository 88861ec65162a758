"""The variogram of an ARIMA process: half the variance of its change over each lag.

It is the variance less the autocovariance, and stays finite where those two grow without bound,
as a root nears 1. The subtraction is done in decimal arithmetic, with digits to spare.
"""

from __future__ import annotations

import decimal
from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

DIGITS = 80


def variogram(ar: Sequence[float], ma: Sequence[float], integrated: bool, lags: int) -> Array:
    """Return lags 0 to ``lags``, for innovations of variance 1."""
    with decimal.localcontext(decimal.Context(DIGITS)):
        pure = _autoregression(_decimals(ar), lags + len(ma))
        taps = _decimals([1, *ma])
        both_sides = np.concatenate([pure[len(ma) : 0 : -1], pure])
        covariances = np.convolve(both_sides, np.convolve(taps, taps[::-1]), "valid")
        if not integrated:
            return (covariances[0] - covariances).astype(float)
        rises = np.cumsum(covariances[:-1]) - covariances[0] / 2
        return np.append(0.0, np.cumsum(rises).astype(float))


def _decimals(values: Sequence[float]) -> Array:
    return np.array([decimal.Decimal(value) for value in values], object)


def _autoregression(ar: Array, lags: int) -> Array:
    """Return a pure autoregression's autocovariances, by Levinson's recursion run backwards."""
    predictors, variance = [ar], decimal.Decimal(1)  # the best of each order, the highest first
    while len(a := predictors[-1]):
        unexplained = 1 - a[-1] ** 2
        variance /= unexplained
        predictors.append((a[:-1] + a[-1] * a[-2::-1]) / unexplained)
    covariances = np.full(lags + 1, variance, object)
    for lag in range(1, lags + 1):
        a = predictors[max(len(ar) - lag, 0)]
        covariances[lag] = sum(a[::-1] * covariances[lag - len(a) : lag])
    return covariances
