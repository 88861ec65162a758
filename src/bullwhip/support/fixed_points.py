"""Newton's method for a fixed point of a map, in many lanes at once.

A map may have many fixed points, as it does if a state is frozen. Every step here keeps the
quantities that the map conserves, and so finds the fixed point that a run would reach.
"""

from __future__ import annotations

from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

from .numerical_derivatives import Floats, difference_quotients

TOLERANCE = 1e-9  # of the change in one step, as a share of the size of the values
POLISHED = 1e-15
MOST_STEPS, MOST_HALVINGS = 30, 12

Change = Callable[[Floats], Floats]  # from values [..., lane, value] to what the map adds to them


def correction(slopes: Floats, changes: Floats, noise: float) -> tuple[Floats, Floats]:
    """Return the moves that cancel some ``changes[lane, value, case]``, and the drift they leave.

    The drift lies along the directions in which the ``slopes`` are below their ``noise``.
    """
    drifting = np.zeros_like(slopes)
    (doubtful,) = (abs(np.linalg.det(slopes)) < 1e-4).nonzero()
    if len(doubtful):
        left, sizes, right = np.linalg.svd(slopes[doubtful])
        is_null = sizes <= noise * np.maximum(sizes[:, :1], 1)
        conserved, free = is_null[..., None] * left.mT, right.mT * is_null[:, None]
        drifting[doubtful] = free @ np.linalg.pinv(conserved @ free, 1e-8) @ conserved
    drift, whole = drifting @ changes, slopes + drifting
    is_singular = np.linalg.slogdet(whole)[0] == 0
    whole[is_singular] = np.eye(whole.shape[-1])
    moves = np.linalg.solve(whole, drift - changes).astype(float, copy=False)
    moves[is_singular] = np.nan
    return moves, drift


def fixed_point(change: Change, guess: Floats, size: Floats) -> tuple[Floats, NDArray[np.bool_]]:
    """Return each lane's fixed point, or else its ``guess[lane, value]``, and which were found.

    ``size`` is the scale of each lane's values. Where the map is flat, as in a dead band, the
    values drift as a run would, and ever faster, until it has a slope again.
    """

    def misses(changes: Floats, values: Floats) -> Floats:
        return abs(changes).max(axis=1) / (size + abs(values).max(axis=1))

    with np.errstate(all="ignore"):
        values, changes = guess.copy(), change(guess)
        is_open = misses(changes, values) > TOLERANCE
        stride, has_crossed = np.ones(len(guess)), np.zeros(len(guess), bool)
        for _ in range(MOST_STEPS):
            if not is_open.any():
                break
            steps = 1e-6 * np.maximum(abs(values), 1e-2 * size[:, None])
            slopes = np.nan_to_num(difference_quotients(change, values, steps)[1], False, 0, 0, 0)
            finite = np.where(is_open[:, None], changes, 0)
            moves, drift = (x[..., 0] for x in correction(slopes, finite[..., None], 1e-7))
            is_flat = misses(drift, values) > TOLERANCE
            is_open &= ~(is_flat & has_crossed)
            moves = np.where(is_open[:, None], moves + stride[:, None] * drift, 0)
            for _ in range(MOST_HALVINGS):
                tried = change(values + moves)
                is_better = abs(tried).sum(axis=1) < abs(changes).sum(axis=1)
                is_better |= is_flat & np.isfinite(tried).all(axis=1)
                is_close = misses(changes, values) <= TOLERANCE  # so that only rounding is left
                if (is_better | is_close | ~is_open).all():
                    break
                moves[~(is_better | is_close)] /= 2
            is_open &= is_better
            has_crossed |= is_flat & (misses(tried - changes, values) > TOLERANCE)
            stride[is_flat] *= 2
            values[is_open] += moves[is_open]
            changes[is_open] = tried[is_open]
            is_open &= misses(changes, values) > POLISHED
        is_found = misses(changes, values) <= TOLERANCE
    return np.where(is_found[:, None], values, guess), is_found
