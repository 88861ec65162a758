"""Numerical derivatives, for the functions that have no exact ones."""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Floats = NDArray[np.float64]

ROUNDING = 1e-14  # of a value


def difference_quotients(
    function: Callable[[Floats], Floats],
    at: Floats,
    steps: Floats | float,
    low: Floats | float = -np.inf,
    high: Floats | float = np.inf,
) -> tuple[Floats, Floats]:
    """Return a function's values at ``at[..., input]``, and its slopes ``[..., output, input]``.

    The function is called once, with one more axis in front. Differences are central, but take
    one side where the other is past ``low`` or ``high``, or gives no finite value.
    """
    count = at.shape[-1]
    moves = np.eye(count).reshape(count, *[1] * (at.ndim - 1), count) * steps
    around = np.concatenate([at + moves, at - moves, at[None]]).clip(low, high)
    values = np.array(function(around), float)
    is_lost = ~np.isfinite(values).all(axis=-1, keepdims=True)
    values, around = np.where(is_lost, values[-1], values), np.where(is_lost, at, around)
    widths = (around[:count] - around[count:-1]).sum(axis=-1, keepdims=True)
    with np.errstate(all="ignore"):
        return values[-1], np.moveaxis((values[:count] - values[count:-1]) / widths, 0, -1)


def extrapolated(values: Floats, at_start: Floats, steps: Floats) -> Floats:
    """Return one-sided slopes by Richardson's extrapolation, given ``values[step, output]``.

    Each step is half the one before. A slope is infinite where the function jumps.
    """
    with np.errstate(invalid="ignore", over="ignore"):
        changes = values - at_start
        column, noise = changes / steps[:, None], ROUNDING * abs(at_start / steps[:, None])
        best, least = column[-1], np.full(len(at_start), np.inf)
        for order in range(1, min(len(steps), 7)):
            correction = np.diff(column, axis=0) / (2**order - 1)
            column, noise = column[1:] + correction, 2 * noise[1:]
            errors = np.nan_to_num(abs(correction) * 2**order + noise, nan=np.inf)
            row, outputs = errors.argmin(axis=0), np.arange(len(at_start))
            best = np.where(errors[row, outputs] < least, column[row, outputs], best)
            least = np.minimum(least, errors[row, outputs])
        stays = ~(abs(changes[-1]) < 0.9 * abs(changes[-2]))
        jumps = stays & (abs(changes[-1]) > 1e-6 * abs(at_start))
        best = np.where(jumps, np.copysign(np.inf, changes[-1] * steps[-1]), best)
        # At the very smallest steps, an endless drift reads as rounding.
        is_endless = np.isinf(values[len(steps) // 2 :]).any(axis=0)
        return np.where(is_endless, np.copysign(np.inf, steps[-1]), best)
