"""The level at which a series starts: the mean of its leading stretch, up to the first change.

The stretch is found by binary segmentation. It starts as the whole series, and is cut at its best
split into two levels for as long as that split is significant.
"""

from __future__ import annotations

import numpy as np

from ..compiler.jit import Kernel
from ..compiler.memory import Array
from ..compiler.signatures import Matrix, Vector
from ..compiler.syntax import helper

SHORTEST = 4  # periods: in fewer, a level cannot be told from a trend
MOST_CUTS = 150  # each keeps at most three quarters of the stretch
PAST_AN_OUTLIER = 6  # one outlier explains about as much as the noise that it adds
SMOOTH = 3  # the variance about two levels, over the noise's, past which the level moves smoothly
PLAIN_CHANGE = 0.5  # a split that explains this much, against what it leaves, is no slow noise


def starting_levels(rows: Array) -> Array:
    """Return the starting level of each series, with time on the last axis."""
    levels = np.empty(rows.shape[:-1])
    _levels(np.ascontiguousarray(rows, float).reshape(-1, rows.shape[-1]), levels.reshape(-1))
    return levels


@Kernel
def _levels(rows: Matrix[np.float64], levels: Vector[np.float64]) -> None:
    for i in range(len(rows)):
        levels[i] = rows[i, 0] if _is_made_of_steps(rows[i]) else _leading_level(rows[i])


@helper
def _is_made_of_steps(y: Array) -> bool:
    """Tell whether a series is a test signal: a step, a pulse, or mostly flats off zero."""
    changes = held = 0
    for t in range(1, len(y)):
        changes += y[t] != y[t - 1]
        held += y[t] == y[t - 1] and y[t] != 0
    if len(y) < 2 or (y[0] != 0 and y[1] == 0):  # one sale of a spare part is no flat
        return False
    return changes <= 2 or (y[0] == y[1] and 2 * held > len(y))


@helper
def _leading_level(y: Array) -> float:
    rise = 0.0  # at the change that ends the stretch
    for _ in range(MOST_CUTS):
        if len(y) < SHORTEST:
            break
        mean, squares = _moments(y)
        split, change = _best_split(y, mean)
        if not _is_significant(y, mean, squares, split, change):
            return _level_or_start_of_trend(y, mean, squares, rise)
        left = squares - change**2 * split * (len(y) - split) / len(y)
        if left > SMOOTH * len(y) * _noise(y, split)[0] + 1e-9 * squares:
            break  # a trend or a random walk, whose first value tells best where it begins
        y, rise = y[: min(split, 3 * len(y) // 4)], change
    return y[0]


@helper
def _moments(y: Array) -> tuple[float, float]:
    """Return the mean, and the sum of squares about it. A flat series gives its value exactly."""
    total = squares = 0.0
    for value in y:
        total += value - y[0]
        squares += (value - y[0]) ** 2
    return y[0] + total / len(y), squares - total * total / len(y)


@helper
def _best_split(y: Array, mean: float) -> tuple[int, float]:
    """Return the length of the first of the two levels that fit best, and the rise between them."""
    n, running = len(y), y[0] - mean
    split, at_split, weight = 2, 0.0, 1.0
    for k in range(2, n - 1):
        running += y[k - 1] - mean
        sides = 1.0 * k * (n - k)
        if running**2 * weight > at_split**2 * sides:
            split, at_split, weight = k, running, sides
    return split, -at_split * n / weight


@helper
def _is_significant(y: Array, mean: float, squares: float, split: int, rise: float) -> bool:
    """Tell whether a split is more than noise, an outlier or a slow swing would give."""
    n = len(y)
    explained = rise**2 * split * (n - split) / n
    left = max(squares - explained, 0.0)
    critical = 12 + 2 * np.log(1.0 * n)
    noise, early_noise = _noise(y, split)
    if not explained > max(critical * noise, PAST_AN_OUTLIER * early_noise):
        return False
    before = mean - rise * (n - split) / n
    if split < SHORTEST:  # two early sales of a spare part are no level, if such sales recur
        for value in y[split:]:
            if (value - before) * rise < 0.25 * rise**2:
                return False
    if explained > PLAIN_CHANGE * left:
        return True
    # Persistent noise varies more in the long run: as an AR(1) would, or as its batches' sums do.
    variance = left / n
    by_batches = total = 0.0
    count = 0
    for t in range(n):
        total += y[t] - (before if t < split else before + rise)
        count += 1
        if count * count >= n:
            by_batches += total**2 / n
            total, count = 0.0, 0
    return explained > critical * max(variance * (2 * variance / noise - 1), by_batches)


@helper
def _noise(y: Array, split: int) -> tuple[float, float]:
    """Return the variance that changes from period to period show, but for a drift and the split.

    The second value is the same before the split, where an outlier may lie.
    """
    n = len(y)
    drift = (y[n - 1] - y[0] - (y[split] - y[split - 1])) / (n - 2)
    early = late = 0.0
    for t in range(1, split):
        early += (y[t] - y[t - 1] - drift) ** 2
    for t in range(split + 1, n):
        late += (y[t] - y[t - 1] - drift) ** 2
    return (early + late) / (2 * (n - 2)), early / (2 * (split - 1))


@helper
def _level_or_start_of_trend(y: Array, mean: float, squares: float, rise: float) -> float:
    """Return the mean or, if the stretch still slopes towards its change, where its line starts."""
    if rise == 0:
        return mean
    n, middle = len(y), (len(y) - 1) / 2
    moment, low, high = 0.0, y[0], y[0]
    for t in range(n):
        moment += (t - middle) * (y[t] - mean)
        low, high = min(low, y[t]), max(high, y[t])
    slope = 12 * moment / (n * (1.0 * n * n - 1))
    explained = slope * moment
    if slope * rise > 0 and explained * (n - 2) > 4 * (squares - explained):
        return min(max(mean - slope * middle, low), high)
    return mean
