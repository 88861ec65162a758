"""Derivatives of exact variances by Richardson's extrapolation, where no adjoint has them."""

from __future__ import annotations

from collections.abc import Mapping, Sequence

import numpy as np

from ..analysis.linear.h2_norms import exact_variances
from ..analysis.model import Model
from ..parameters.paths import replaced
from ..recording.arguments import Array
from ..support.numerical_derivatives import extrapolated

STEPS = 0.02 / 2 ** np.arange(22)  # as shares of the parameter, or of 1 where that is 0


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
        # The smallest steps can leave a pole too near the unit circle to derive a forecast from.
        if (count := len(np.trim_zeros(found["stable"][:-1], "b"))) >= max(len(steps) // 2, 3):
            return {
                name: extrapolated(found[name][:count], found[name][-1], steps[:count])
                for name in metrics
            }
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
