"""Model predictive control as an ordering policy."""

from __future__ import annotations

import functools
import math
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from ..arithmetic.symbols import Value
from ..recording.arguments import Array
from ..support import checks
from .methods import NO_LIMITS, State
from .policy import Policy

MAX_HORIZON = 200  # a solve takes its cube


@dataclass(frozen=True)
class MPC(Policy):
    """Plan some orders within the run's ``no_returns`` and ``capacity``, and place the first.

    With x the stock that each order leads to, r = f(L + horizon) and weight = (1 - g) / g^2::

        minimise  sum of [x^2 + weight (order - r)^2]  +  weight g (the last x)^2

    So it builds stock ahead of a peak in the forecasts or the ``plan``. While no limit binds it is
    linear, and with a flat forecast it is `ProportionalOrderUpTo` with ``ti = 1 / g``.

    It takes this period's limits to hold throughout. Under a review period it plans one order for
    each review. Batches and minimum orders are applied to its order afterwards.

    Parameters
    ----------
    horizon : int
        From 1 to 200.
    weight : float
        The price of varying the orders, from 0.

    Examples
    --------
    >>> loop = bw.Echelon(bw.Constant(), bw.MPC(horizon=4, weight=0), lead_time=0)
    >>> peak = [10, 10, 10, 16, 10]
    >>> bw.simulate(loop, peak, plan=peak, limits=bw.Limits(capacity=12)).orders.round(1)
    array([10., 12., 12., 12., 10.])
    """

    horizon: int
    weight: float

    ranges = (("weight", 0, 100),)
    real_units = True  # as the limits are

    def __post_init__(self) -> None:
        super().__post_init__()
        checks.whole("horizon", self.horizon, 1, MAX_HORIZON)
        checks.positive("weight", self.weight, or_zero=True)

    @property
    def preview(self) -> int:  # type: ignore[override]
        return self.horizon

    def step(  # type: ignore[override]
        self,
        state: State,
        arrival_forecast: Value,
        lead_time_forecast: Value,
        net_stock: Value,
        wip: Value,
        forecasts: Sequence[Value],
        order_limits: Sequence[Value],
    ) -> tuple[State, Value]:
        gain = 2 / (1 + (1 + 4 * self.weight) ** 0.5)
        ahead = forecasts[-self.horizon - 1 :]  # f(L) to f(L + horizon)

        # Without limits, each order is a discounted sum of later forecasts, less a share of stock.
        discounted = [ahead[-1]]
        for forecast in ahead[-2::-1]:
            discounted.append(gain * forecast + (1 - gain) * discounted[-1])
        stock = net_stock + wip - lead_time_forecast
        low, high = order_limits
        if type(low) is type(high) is float and (low, high) == NO_LIMITS:
            return state, discounted[-1] - gain * stock
        plan = []
        for forecast in ahead[:-1]:
            plan.append(discounted.pop() - gain * stock)
            stock += plan[-1] - forecast

        if not (min(plan) < low or max(plan) > high):
            return state, plan[0]
        return state, _first_within(np.array(plan), float(low), float(high), gain)


def _first_within(plan: Array, low: float, high: float, gain: float) -> float:
    """Return the first order of the cheapest plan within limits, given the cheapest without.

    In coordinates where the cost is a squared distance from that plan, this is Lawson and Hanson's
    least-distance programme, which is one non-negative least-squares problem.
    """
    from scipy.optimize import nnls

    sides = [(sign, limit) for sign, limit in ((1, low), (-1, high)) if math.isfinite(limit)]
    shortfalls = np.concatenate([sign * (limit - plan) for sign, limit in sides])
    if low >= high or not (scale := shortfalls.max()) < math.inf:
        return min(max(plan.item(0), low), high)
    constraints, first_order, target = _programme(len(plan), gain, tuple(x for x, _ in sides))
    system = constraints.copy()
    system[-1] = shortfalls / scale
    residual = system @ nnls(system, target, maxiter=50 * len(plan))[0] - target
    order = plan[0] - scale * (first_order @ residual[:-1]) / residual[-1]
    return min(max(float(order), low), high)


@functools.lru_cache(64)
def _programme(horizon: int, gain: float, signs: tuple[int, ...]) -> tuple[Array, Array, Array]:
    """Return the system with a last row to fill, the first order's coordinates, and the target."""
    weight, sums = (1 - gain) / gain**2, np.tri(horizon)
    hessian = sums.T @ sums + weight * (np.eye(horizon) + gain)
    to_orders = np.linalg.inv(np.linalg.cholesky(hessian / hessian[-1, -1]))
    constraints = np.hstack([sign * to_orders for sign in signs])
    return np.pad(constraints, [(0, 1), (0, 0)]), to_orders[:, 0], np.eye(horizon + 1)[-1]
