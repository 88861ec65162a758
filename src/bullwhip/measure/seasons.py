"""Classical additive seasonal adjustment."""

from __future__ import annotations

import numpy as np

from ..support.series import Array

FEWEST_CYCLES = 3  # the trend costs one, and a pattern fitted to the one left would be the data


def deseasonalise(name: str, values: Array, period: int) -> Array:
    """Subtract each season's average distance from a centred moving average."""
    if len(values) < FEWEST_CYCLES * period:
        raise ValueError(
            f"period={period} needs {FEWEST_CYCLES * period} periods and {name} has "
            f"{len(values)}; pass at least {FEWEST_CYCLES} full cycles, or period=None."
        )
    window = np.convolve(np.ones(period), [1.0] if period % 2 else [0.5, 0.5]) / period
    edge = period // 2
    distance = values[edge:-edge] - np.convolve(values, window, mode="valid")
    season = np.arange(len(values)) % period
    seen = ~np.isnan(distance)
    seasons_seen = season[edge:-edge][seen]
    counts = np.bincount(seasons_seen, minlength=period)
    if counts.min() < FEWEST_CYCLES - 1:
        raise ValueError(
            f"{name} has too many gaps to find a seasonal pattern of period={period}; fill them, "
            "for example with pandas' interpolate(), or pass period=None."
        )
    pattern = np.bincount(seasons_seen, distance[seen]) / counts
    return values - (pattern - pattern.mean())[season]
