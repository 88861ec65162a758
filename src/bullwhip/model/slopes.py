"""The slopes of blocks and of their periods, from trial calls on floats."""

from __future__ import annotations

import contextlib
from collections.abc import Callable, Sequence

import numpy as np

from ..arithmetic.symbols import Value
from ..blocks.methods import Method
from ..support.fixed_points import correction
from ..support.numerical_derivatives import Floats, difference_quotients

Change = Callable[[Sequence[Value]], Sequence[Value]]  # what a period adds to some unknowns


def numerical_jacobian(method: Method, at: Floats) -> Floats:
    """Return a block's slopes ``[update or output, state or input]``.

    A slope is NaN at a kink, and infinite where the block has no value on one side.
    """
    count, step = len(method.block.states), 1e-6 * (abs(at).max(initial=0) or 1)

    def results(values: Sequence[Value]) -> list[Value]:
        state, outputs = method.function(values[:count], *values[count:])
        return [*state, *outputs]

    function = on_rows(results, count + len(method.outputs))
    # With unequal steps, the two sides disagree at a jump too.
    up = difference_quotients(function, at, step, low=at)[1]
    down = difference_quotients(function, at, 2 * step, high=at)[1]
    slopes = ((2 * up + down) / 3).round(9)  # so that an integrator's gain is exactly 1
    has_kink = abs(up - down) > 1e-2 * abs(slopes) + 1e-4
    return np.where(has_kink, np.nan, np.nan_to_num(slopes, nan=np.inf))


def _power_of_two(size: Value) -> float:
    """Return a step near some size by which a division is exact."""
    return float(2.0 ** np.frexp(float(size))[1])


def linear_fixed_point(
    change: Change, guess: Sequence[Value], size: Value
) -> tuple[list[Value], Floats]:
    """Return the fixed point of a linear change, and the drift of any value that has none."""
    values = np.array(guess, float)
    at_guess, slopes = difference_quotients(on_rows(change), values, _power_of_two(size))
    if not np.isfinite(slopes).all():
        return (np.nan * values).tolist(), np.nan * values
    moves, drift = correction(slopes[None], at_guess[None, :, None], 1e-13)
    return (values + moves[0, :, 0]).tolist(), drift[0, :, 0]


def on_rows(function: Change, width: int | None = None) -> Callable[[Floats], Floats]:
    """Return a function of floats as one of rows, with NaN wherever a block raises."""

    def applied(rows: Floats) -> Floats:
        found = np.full((*rows.shape[:-1], width or rows.shape[-1]), np.nan)
        with np.errstate(all="ignore"):
            each = rows.reshape(-1, rows.shape[-1]).tolist()
            for results, row in zip(found.reshape(len(each), -1), each, strict=True):
                with contextlib.suppress(Exception):  # a run will report what the block raises
                    results[:] = function(row)
        return found

    return applied
