"""Newton's method from many starts in step, on a smooth function of the unit cube.

The function must be even about each face, so that a minimum on a face is a stationary point like
any other. A batch costs far more than a point, so each one tries steps of several lengths, and
takes the differences around them all at once.
"""

from __future__ import annotations

import functools
import itertools
from collections.abc import Callable

import numpy as np

from ..kernels.stencil import DESCENDING, DIFFERENCE, MINIMUM, advance
from ..recording.arguments import Array

Evaluate = Callable[[Array, Array], Array]  # (problem[row], unit[row, point, axis]) -> [row, point]

# Each trial is a multiple of Newton's step, and its longest reach along a principal axis.
TRIALS = np.array([[2.2, 0.5], [1.3, 0.2], [0.6, 0.12], [1, 0.08], [1, 0.015]])
HOPE = 1.25  # a start is dropped if this many times its predicted gain would not make it the best


def descend(evaluate: Evaluate, starts: Array, tolerance: float) -> tuple[Array, Array, Array]:
    """Descend from ``starts[problem, start]``.

    Returns the points reached, their values, and the problems whose best point is a minimum.
    """
    problems, each, dimensions = starts.shape
    unit, count = starts.reshape(-1, dimensions).copy(), problems * each
    values, gains, states = np.full(count, np.inf), np.zeros(count), np.full(count, DESCENDING)
    steps, work = np.zeros((count, len(TRIALS), dimensions)), np.empty((2, dimensions, dimensions))
    active, centres = np.arange(count), unit[:, None]
    table, hopes = values.reshape(problems, each), gains.reshape(problems, each)
    for turn in range(12 + 4 * dimensions):
        points = 1 - abs(1 - abs(centres[:, :, None] + _stencil(dimensions)))
        found = evaluate(active // each, points.reshape(len(active), -1, dimensions))
        state = unit, values, steps, gains, states
        advance(found.reshape(points.shape[:3]), active, TRIALS, tolerance, state, work)
        goes_on, least = states == DESCENDING, table.min(axis=1, keepdims=True)
        if turn:
            goes_on &= (table <= least + HOPE * hopes).ravel()
        if not len(active := goes_on.nonzero()[0]):
            break
        centres = (unit[:, None] + steps)[active]
    is_best = (table <= least + tolerance * abs(least)) & (states == MINIMUM).reshape(table.shape)
    return unit.reshape(starts.shape), table, is_best.any(axis=1)


@functools.cache
def _stencil(dimensions: int) -> Array:
    axes = np.eye(dimensions)
    pairs = [a + b for a, b in itertools.combinations(axes, 2)]
    return DIFFERENCE * np.array([np.zeros(dimensions), *axes, *-axes, *pairs])
