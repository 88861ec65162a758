"""Newton's method for a fixed point of a map, in many lanes at once.

A map may have many fixed points, as it does if a state is frozen. Every step here keeps the
quantities that the map conserves, and so finds the fixed point that a run would reach.
"""

from __future__ import annotations

from collections.abc import Callable
from functools import partial

import numpy as np
from numpy.typing import NDArray

from .numerical_derivatives import Floats, difference_quotients

TOLERANCE = 1e-9  # of the change in one step, as a share of the size of the values
ROUNDING = 1e-13  # a guess that misses by less is left as it is
POLISHED = 1e-15
MOST_STEPS, MOST_HALVINGS = 30, 12

Lanes = NDArray[np.intp]
Change = Callable[[Lanes, Floats], Floats]  # what the map adds to some lanes' [..., lane, value]


def correction(slopes: Floats, changes: Floats, noise: float) -> tuple[Floats, Floats]:
    """Return the moves that cancel some ``changes[lane, value, case]``, and the drift they leave.

    The drift lies along the directions in which the ``slopes`` are below their ``noise``.
    """
    is_level = abs(slopes).sum(axis=(1, 2)) == 0
    drifting = is_level[:, None, None] * np.eye(slopes.shape[-1])
    (doubtful,) = ((abs(np.linalg.det(slopes)) < 1e-4) & ~is_level).nonzero()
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
    values, lanes = guess.copy(), np.arange(len(guess))
    strides, has_crossed = np.ones(len(guess)), np.zeros(len(guess), bool)
    with np.errstate(all="ignore"):
        changes = change(lanes, guess)
        at_first = abs(changes).max(axis=1)
        lanes = lanes[_misses(changes, values, size) > ROUNDING]
        for _ in range(MOST_STEPS):
            if not len(lanes):
                break
            own, at, before = partial(change, lanes), values[lanes], changes[lanes]
            misses = partial(_misses, values=at, size=size[lanes])
            scales = np.maximum(abs(at), 1e-2 * size[lanes, None])
            steps = np.ldexp(1.0, np.frexp(scales)[1] - 20)  # a millionth, which adds exactly
            slopes = np.nan_to_num(difference_quotients(own, at, steps)[1], False, 0, 0, 0)
            moves, drift = (x[..., 0] for x in correction(slopes, before[..., None], 1e-7))
            is_flat, is_close = misses(drift) > TOLERANCE, misses(before) <= TOLERANCE
            moves += strides[lanes, None] * drift
            for _ in range(MOST_HALVINGS):
                after = own(at + moves)
                is_better = abs(after).sum(axis=1) < abs(before).sum(axis=1)
                is_better |= is_flat & np.isfinite(after).all(axis=1)
                if (is_better | is_close).all():
                    break
                moves[~(is_better | is_close)] /= 2
            is_better &= ~(is_flat & has_crossed[lanes])  # from one flat to the next is a jump
            has_crossed[lanes] |= is_flat & (misses(after - before) > TOLERANCE)
            strides[lanes[is_flat]] *= 2
            values[lanes[is_better]] += moves[is_better]
            changes[lanes[is_better]] = after[is_better]
            lanes = lanes[is_better & (misses(after) > POLISHED)]
        # A value that only drifts ends up so large that any change seems small beside it.
        is_found = _misses(changes, guess, size + at_first) <= TOLERANCE
    return np.where(is_found[:, None], values, guess), is_found


def _misses(changes: Floats, values: Floats, size: Floats) -> Floats:
    return abs(changes).max(axis=1) / (size + abs(values).max(axis=1))
