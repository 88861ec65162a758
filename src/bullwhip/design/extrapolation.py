"""Derivatives of exact variances by Richardson's extrapolation, where no adjoint has them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ..analysis.linear.h2_norms import exact_variances
from ..analysis.model import Model
from ..parameters.paths import replaced
from ..recording.arguments import Array

STEPS = 0.02 / 2 ** np.arange(22)  # as shares of the parameter, or of 1 where that is 0
ROUNDING = 1e-14  # of a variance


def extrapolated_slopes(
    model: Model, start: Mapping[str, float], metrics: Sequence[str]
) -> dict[str, Array]:
    """Return the derivatives by node, as some parameters rise together from their values.

    The differences are taken upwards, or downwards where the loop or a block allows no rise.
    """
    scale = min(abs(x) or 1 for x in start.values())
    for steps in scale * STEPS, -scale * STEPS:
        while len(steps) and not _takes(model, start, steps[0]):
            steps = steps[4:]
        if len(steps) < 3:
            continue
        points = {path: np.append(value + steps, value) for path, value in start.items()}
        found = exact_variances(model.at(points, len(steps) + 1))
        if found["stable"][-2]:
            return {name: _limit(found[name][:-1], found[name][-1], steps) for name in metrics}
    raise ValueError(
        f"parameters has {', '.join(start)}, which cannot move either way from {start}; leave it "
        "out."
    )


def _takes(model: Model, start: Mapping[str, float], step: float) -> bool:
    """Tell whether the blocks accept a step."""
    changes = {path: value + step for path, value in start.items()}
    try:
        for name, root in model.given.items():
            replaced(root, changes, name)
    except ValueError:
        return False
    return True


def _limit(values: Array, at_start: Array, steps: Array) -> Array:
    """Return the limit of ``[step, node]`` difference quotients that has the least error."""
    with np.errstate(invalid="ignore", over="ignore"):
        changes = values - at_start
        column, noise = changes / steps[:, None], ROUNDING * abs(at_start / steps[:, None])
        best, least = column[-1], np.full(len(at_start), np.inf)
        for order in range(1, min(len(steps), 7)):
            correction = np.diff(column, axis=0) / (2**order - 1)
            column, noise = column[1:] + correction, 2 * noise[1:]
            errors = np.nan_to_num(abs(correction) * 2**order + noise, nan=np.inf)
            row, nodes = errors.argmin(axis=0), np.arange(len(at_start))
            best = np.where(errors[row, nodes] < least, column[row, nodes], best)
            least = np.minimum(least, errors[row, nodes])
        stays = ~(abs(changes[-1]) < 0.9 * abs(changes[-2]))
        jumps = stays & (abs(changes[-1]) > 1e-6 * abs(at_start))
        best = np.where(jumps, np.copysign(np.inf, changes[-1] * steps[-1]), best)
        # At the very smallest steps, an endless drift reads as rounding.
        is_endless = np.isinf(values[len(steps) // 2 :]).any(axis=0)
        return np.where(is_endless, np.copysign(np.inf, steps[-1]), best)
