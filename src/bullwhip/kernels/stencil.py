"""Newton's steps from the values of a function on a stencil.

A stencil is its centre, a step up each axis, a step down each, and a step up each pair of axes.
"""

from __future__ import annotations

import numpy as np

from ..compiler.jit import Kernel
from ..compiler.memory import Array
from ..compiler.signatures import Cube, Matrix, Vector
from ..compiler.syntax import helper

DESCENDING, MINIMUM, BLOCKED = range(3)

DIFFERENCE = 3e-4  # the stencil's step
BACK = 0.1  # the share of its steps that a start tries after they all failed


@Kernel
def advance(
    found: Cube[np.float64],
    active: Vector[np.int64],
    trials: Matrix[np.float64],
    tolerance: float,
    starts: tuple[
        Matrix[np.float64],
        Vector[np.float64],
        Cube[np.float64],
        Vector[np.float64],
        Vector[np.int64],
    ],
    work: Cube[np.float64],
) -> None:
    """Move each active start to its best trial, given ``found[start, trial, stencil]``.

    Its next trials are multiples of Newton's step, cut to a reach along each principal axis: the
    rows of ``trials`` are those multiples and reaches.
    """
    points, values, steps, gains, states = starts
    for row in range(len(active)):
        i, best, is_clear = active[row], 0, True
        for trial in range(found.shape[1]):
            is_clear &= _is_finite(found[row, trial])
            if found[row, trial, 0] < found[row, best, 0]:
                best = trial
        if found[row, best, 0] < values[i]:
            values[i], is_clear = found[row, best, 0], _is_finite(found[row, best])
            for k in range(points.shape[1]):
                points[i, k] = 1.0 - abs(1.0 - abs(points[i, k] + steps[i, best, k]))
            gains[i] = _propose(found[row, best], trials, steps[i], work) if is_clear else 0.0
        else:
            gains[i] *= 2 * BACK
            for trial in range(len(trials)):
                for k in range(points.shape[1]):
                    steps[i, trial, k] *= BACK
        if not is_clear:
            states[i] = BLOCKED
        elif gains[i] <= tolerance * abs(values[i]):
            states[i] = MINIMUM


@helper
def _is_finite(values: Array) -> bool:
    for value in values:  # noqa: SIM110 (a kernel has no generators)
        if not np.isfinite(value):
            return False
    return True


@helper
def _propose(around: Array, trials: Array, steps: Array, work: Array) -> float:
    """Fill in each trial's step, and return the most that the quadratic model gains by one."""
    hessian, axes, size, most = work[0], work[1], steps.shape[1], 0.0
    pair = 1 + 2 * size
    for i in range(size):
        up = around[1 + i] - around[0]
        hessian[i, i] = (up + (around[1 + size + i] - around[0])) / DIFFERENCE**2
        for j in range(i + 1, size):
            hessian[i, j] = hessian[j, i] = (around[pair] - around[1 + j] - up) / DIFFERENCE**2
            pair += 1
    _diagonalise(hessian, axes)
    for trial in range(len(trials)):
        gain = 0.0
        for k in range(size):
            steps[trial, k] = 0.0
        for i in range(size):
            fall, bend = 0.0, hessian[i, i]
            for k in range(size):
                fall += axes[i, k] * (around[1 + size + k] - around[1 + k]) / (2 * DIFFERENCE)
            length = trials[trial, 1]
            if bend * length > trials[trial, 0] * abs(fall):
                length = trials[trial, 0] * abs(fall) / bend
            gain += length * (abs(fall) - bend * length / 2)
            for k in range(size):
                steps[trial, k] += np.copysign(length, fall) * axes[i, k]
        most = max(most, gain)
    return most


@helper
def _diagonalise(matrix: Array, axes: Array) -> None:
    """Jacobi's method: leave the eigenvalues on the diagonal, and the eigenvectors in rows."""
    size = len(matrix)
    for i in range(size):
        for j in range(size):
            axes[i, j] = i == j
    for _ in range(20):
        is_diagonal = True
        for i in range(size):
            for j in range(i + 1, size):
                if abs(matrix[i, j]) > 1e-12 * (abs(matrix[i, i]) + abs(matrix[j, j])):
                    ratio = (matrix[j, j] - matrix[i, i]) / (2 * matrix[i, j])
                    tangent = np.copysign(1.0, ratio) / (abs(ratio) + np.sqrt(1 + ratio * ratio))
                    _rotate(matrix[i], matrix[j], tangent)
                    _rotate(matrix[:, i], matrix[:, j], tangent)
                    _rotate(axes[i], axes[j], tangent)
                    is_diagonal = False
        if is_diagonal:
            return


@helper
def _rotate(a: Array, b: Array, tangent: float) -> None:
    cosine = 1 / np.sqrt(1 + tangent * tangent)
    for k in range(len(a)):
        a[k], b[k] = cosine * (a[k] - tangent * b[k]), cosine * (b[k] + tangent * a[k])
