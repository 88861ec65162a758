"""Where stability ends, found on a grid and then refined by bisection."""

from __future__ import annotations

from collections.abc import Callable, Sequence
from functools import partial
from typing import Any

import numpy as np

from ..recording.arguments import Array
from .evaluators import Evaluator
from .grid import Axis, evaluate

Test = Callable[[Array], Array]  # from [point, axis] to whether each point is stable

HAIR = 1e-13  # of an axis, or of 1 if that is less
FINE = 1e-3  # of a grid step: how far a boundary's chords may stray from it


def intervals(evaluator: Evaluator, axis: Axis) -> list[tuple[float, float]]:
    """Return the stable intervals of one axis."""
    values, test = _off_zero(axis).values, partial(_test, evaluator, [axis])
    padded = np.pad(test(values[:, None]), 1)
    first, last = np.diff(padded).nonzero()[0].reshape(-1, 2).T - [[0], [1]]
    if axis.is_integer:
        return list(zip(values[first].tolist(), values[last].tolist(), strict=True))
    inside, beyond = np.append(first, last), np.append(first - 1, last + 1).clip(0, len(values) - 1)
    ends = _bisect(test, values[inside, None], values[beyond, None])[:, 0]
    rounded = [0.0 if abs(end) < 2 * _hair(axis) else float(f"{end:.12g}") for end in ends]
    return list(zip(rounded[: len(first)], rounded[len(first) :], strict=True))


def curves(evaluator: Evaluator, axes: Sequence[Axis], stable: Array) -> list[Array]:
    """Return the curves, each ``[point, axis]``, round the ``stable`` points of a plane."""
    import contourpy

    nudged = [_off_zero(axis) for axis in axes]
    whole = all(axis.is_integer for axis in axes)  # nothing was nudged, and each point is costly
    mask = stable if whole else evaluate(evaluator, ["stable"], nudged)["stable"]
    test = partial(_test, evaluator, axes)

    def place(index: Array) -> Array:
        """Turn fractional grid indices into parameter values."""
        pairs = zip(index.T, nudged, strict=True)
        return np.transpose([np.interp(i, np.arange(len(a.values)), a.values) for i, a in pairs])

    found = []
    rough: Any = contourpy.contour_generator(z=mask.T.astype(float)).lines(0.5)
    for index in rough:
        # Each point of the rough curve halves a grid edge that has one stable end.
        low, high = np.floor(index), np.ceil(index)
        low_holds = mask[tuple(low.astype(int).T)][:, None]
        free = ~((low != high) & [axis.is_integer for axis in axes]).any(axis=1)
        ends = np.where(low_holds, low, high)[free], np.where(low_holds, high, low)[free]
        index[free] = _bisect(lambda i: test(place(i)), *ends)
        if not any(axis.is_integer for axis in axes):
            index = _subdivide(lambda i: test(place(i)), index, np.array(mask.shape) - 1)
        found.append(place(index))
    return found


def _hair(axis: Axis) -> float:
    return HAIR * min(float(np.ptp(axis.values)), 1)


def _off_zero(axis: Axis) -> Axis:
    """Move a value of zero a hair inwards: a frozen state makes a stable line with no area."""
    if axis.is_integer:
        return axis
    hair = _hair(axis) * (1 if axis.values[-1] > 0 else -1)
    return axis._replace(values=np.where(abs(axis.values) < abs(hair), hair, axis.values))


def _test(evaluator: Evaluator, axes: Sequence[Axis], where: Array) -> Array:
    points = {
        path: values for axis, values in zip(axes, where.T, strict=True) for path in axis.paths
    }
    return evaluator(points, len(where), ["stable"])["stable"] if len(where) else np.zeros(0, bool)


def _bisect(test: Test, stable: Array, unstable: Array) -> Array:
    """Return where stability changes between pairs of points."""
    for _ in range(44 if len(stable) else 0):
        middle = (stable + unstable) / 2
        holds = test(middle)[:, None]
        stable, unstable = np.where(holds, middle, stable), np.where(holds, unstable, middle)
    return stable


def _subdivide(test: Test, curve: Array, size: Array) -> Array:
    """Add boundary points beside chords that stray, until none does. Units are grid steps."""
    unsure = np.ones(len(curve) - 1, bool)
    for _ in range(12):
        chord = np.diff(curve, axis=0)
        (which,) = (unsure & (np.hypot(*chord.T) > FINE)).nonzero()
        middle, normal = curve[which] + chord[which] / 2, chord[which, ::-1] * [1, -1]
        hair = FINE * normal / np.hypot(*normal.T)[:, None]
        off = test(middle + hair) == test(middle - hair)
        which, middle, normal = which[off], middle[off], normal[off]
        found = np.full_like(middle, np.nan)
        for reach in (0.25, 1, 4):  # a sharp corner lies far from its chord
            (open_,) = np.isnan(found[:, 0]).nonzero()
            left, right = ((middle + s * reach * normal)[open_].clip(0, size) for s in (1, -1))
            on_left, on_right = test(left), test(right)
            ends = np.where(on_left[:, None], left, right), np.where(on_left[:, None], right, left)
            crossed = on_left != on_right
            found[open_[crossed]] = _bisect(test, ends[0][crossed], ends[1][crossed])
        strays = ~np.isnan(found[:, 0])
        if not strays.any():
            break
        unsure = np.zeros(len(chord), bool)
        unsure[which[strays]] = True
        curve = np.insert(curve, which[strays] + 1, found[strays], axis=0)
        unsure = np.insert(unsure, which[strays] + 1, True)
    return curve
