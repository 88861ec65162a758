"""The minimum of a convex quadratic x'Hx/2 + g'x over x >= 0 with sum(x) = 1.

With a multiplier ``level`` for the sum, the KKT conditions say that the slack Hx + g - level is
nonnegative, and zero wherever x is not. A semismooth Newton method solves them, and a primal
active-set method takes over from wherever it stops. That one ends in finitely many steps from any
feasible point, so it is the safeguard; usually it takes one, which makes the zeros exact.
"""

from __future__ import annotations

from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

Array = NDArray[Any]

NEWTON_STEPS = 40
NEWTON_TOLERANCE = 1e-10
ROUNDING = 8 * np.finfo(float).eps  # in a slack, once the problem is scaled to 1


class Solution(NamedTuple):
    x: Array
    iterations: int  # linear systems solved, by both methods
    residual: float  # of the KKT conditions, over the largest coefficient


def minimise(hessian: Array, gradient: Array) -> Solution:
    """Solve the programme. ``hessian`` need be positive only along directions that sum to 0."""
    scale = max(abs(hessian).max(), abs(gradient).max()) or 1.0
    # A ridge at the level of rounding keeps every face's system regular.
    h, g = hessian / scale + ROUNDING * np.eye(len(gradient)), gradient / scale
    start, newton_steps = semismooth_newton(h, g)
    x, face_steps = active_set(h, g, start)
    slope = (hessian @ x + gradient) / scale
    residual = max(abs(_fischer_burmeister(x, slope - x @ slope)).max(), abs(x.sum() - 1))
    return Solution(x, newton_steps + face_steps, float(residual))


def _fischer_burmeister(a: Array, b: Array) -> Array:
    """Return a function that is zero exactly where a >= 0, b >= 0 and ab = 0."""
    return a + b - np.hypot(a, b)


def _bordered_solve(matrix: Array, column: Array, right: Array, total: float) -> Array:
    """Return (x, level) with ``matrix @ x - level * column = right`` and ``sum(x) = total``."""
    system = np.ones((len(right) + 1,) * 2)
    system[:-1, :-1], system[:-1, -1], system[-1, -1] = matrix, -column, 0
    return np.linalg.solve(system, np.append(right, total))


def semismooth_newton(h: Array, g: Array) -> tuple[Array, int]:
    """Return a feasible point, in all but hard cases next to the minimum, and the steps taken."""
    x = np.full(len(g), 1 / len(g))
    slack = h @ x + g
    slack -= slack.min()
    for steps in range(NEWTON_STEPS + 1):
        residual = _fischer_burmeister(x, slack)
        if steps == NEWTON_STEPS or abs(residual).max() < NEWTON_TOLERANCE:
            break
        radius = np.maximum(np.hypot(x, slack), np.finfo(float).tiny)
        by_x, by_slack = 1 - x / radius, 1 - slack / radius
        try:
            step = _bordered_solve(np.diag(by_x) + by_slack[:, None] * h, by_slack, -residual, 0)
        except np.linalg.LinAlgError:
            break
        move = step[:-1], h @ step[:-1] - step[-1]
        if not (length := _armijo(x, slack, *move)):
            break
        x, slack = x + length * move[0], slack + length * move[1]
    kept = np.where((x > slack) | (x == x.max()), x.clip(0), 0)
    return kept / kept.sum(), steps


def _armijo(x: Array, slack: Array, x_move: Array, slack_move: Array) -> float:
    """Return a step length that lowers the residual enough, or 0 if there is none."""
    before = np.linalg.norm(_fischer_burmeister(x, slack))
    for length in 0.5 ** np.arange(30):
        after = _fischer_burmeister(x + length * x_move, slack + length * slack_move)
        if np.linalg.norm(after) <= (1 - 1e-4 * length) * before:
            return float(length)
    return 0.0


def active_set(h: Array, g: Array, x: Array) -> tuple[Array, int]:
    """Descend from a feasible ``x``, face by face. Return the minimum and the steps taken."""
    free, visited, steps = x > 0, set(), 0
    while True:
        steps += 1
        target = np.zeros(len(g))
        solved = _bordered_solve(h[np.ix_(free, free)], np.ones(free.sum()), -g[free], 1)
        target[free] = solved[:-1]
        if len(blocked := (target < 0).nonzero()[0]):
            reach = x[blocked] / (x - target)[blocked]
            x = (x + reach.min() * (target - x)).clip(0)
            free[blocked[reach.argmin()]] = False
            continue
        x = target / target.sum()
        slack = np.where(free, 0, h @ x + g - solved[-1])
        # Each face's minimum is lower than the last, so only rounding can bring one back.
        if slack.min() >= -ROUNDING or free.tobytes() in visited:
            return x, steps
        visited.add(free.tobytes())
        free[slack.argmin()] = True
