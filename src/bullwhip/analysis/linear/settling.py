"""How long a linear loop takes to settle, allowing for poles that repeat along a path.

n equal modes in series respond as a gamma density of shape n does: nothing much happens for n time
constants. Unequal ones are counted as so many of the slowest, by their time constants.
"""

from __future__ import annotations

import numpy as np

from ...algebra.frequency_domain import Polynomials
from ...model.walk import customers_first
from ...recording.arguments import Arguments, Array
from ..model import Model
from .stability import gather_modes, node_factors


def time_constant(radius: Array | float) -> Array:
    """Return the periods in which a mode shrinks e times, or 0 for one that does not shrink."""
    with np.errstate(divide="ignore"):
        return np.where(np.less(radius, 1), -1 / np.log(np.minimum(radius, 1 - 1e-16)), 0)


def settling_times(model: Model, share: float, before: Array | float = 0) -> Array:
    """Return the periods after which only a ``share`` of a response is left, at each point.

    ``before`` is the time constant of a mode that drives the loop. Pure delays are not counted.
    """
    from scipy.special import gammainccinv

    modes = gather_modes(model, _slowest_mode, node_factors)
    constants, in_series = (np.nan_to_num(modes[name]) for name in ("constant", "in_series"))
    for node in customers_first(model.loop.graph):
        if node.customers:
            in_series[:, node.position] += in_series[:, [i for i, _ in node.customers]].max(axis=1)
    slowest = np.maximum(constants.max(axis=1), np.maximum(before, 1e-9))
    shape = np.maximum((in_series.max(axis=1) + before) / slowest, 1)
    return slowest * gammainccinv(shape, share)


def _slowest_mode(factors: Polynomials, at: Arguments, _: object) -> dict[str, Array]:
    """Return a node's longest time constant, and the sum over the poles that lie beside it."""
    poles = np.pad(factors.roots(at), [(0, 0), (0, 1)])
    constants = time_constant(abs(poles))
    slowest = np.take_along_axis(poles, constants.argmax(axis=1)[:, None], 1)
    is_beside = abs(poles - slowest) <= 1 - abs(slowest)
    return {"constant": constants.max(axis=1), "in_series": (constants * is_beside).sum(axis=1)}
