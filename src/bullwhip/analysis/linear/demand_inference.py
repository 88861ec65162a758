"""The demand behind the orders that a supplier sees."""

from __future__ import annotations

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from ...arithmetic.symbols import Trace, Value
from ...blocks.methods import State
from ...loops.custom import as_loop
from ...loops.loop import Loop
from ...loops.markets import path_of
from ...model.graph import last_node
from ...model.node import require_blocks, varying_gains
from ...recorded.linear_period import linear_period
from ...recorded.transfer_functions import markets_of
from ...recording.arguments import Array
from ...recording.equations import Equations
from ...recording.recurrence import Recurrence
from ...support.errors import NonlinearError
from ...support.memory_limit import require_memory
from ...support.series import Signal, as_series
from ..model import Model
from ..schedules import starts_for
from .order_filter import OrderFilter
from .stability import require_stable
from .steady_signals import steady_signals

SERIES_TOLERANCE = 1e-6  # of inferred demand, as a share of the orders' size
FORGOTTEN = 1e-4  # the share of an error in the start that may be left in a value


class InferredDemand(np.ndarray):
    """An array that carries ``attrs``, as pandas objects do. Arithmetic on it gives plain ones."""

    attrs: dict[str, float]

    def __array_finalize__(self, source: object) -> None:
        self.attrs = dict(getattr(source, "attrs", {}))

    def __array_wrap__(
        self, array: Array, context: object = None, return_scalar: bool = False
    ) -> Any:
        return np.asarray(array)[()]

    def __repr__(self) -> str:
        return repr(np.asarray(self))


def infer_demand(loop: Loop, orders: ArrayLike, start: ArrayLike | None = None) -> Signal:
    """Recover end demand from the orders that a known loop placed.

    If the loop was in equilibrium at ``start`` the recovery is exact. If not, the error dies at the
    rate of the loop's largest zero. A plant with decay is taken to hold no safety stock.

    Parameters
    ----------
    loop : Echelon or Chain
        Stable, linear and time-invariant. For a chain, the orders are the last echelon's.
    orders : array or pandas object
        One series, an array shaped (series, periods), or a DataFrame with a column per series.
    start : float or array, optional
        The steady demand before period 0, for all series or for each. Orders do not tell it, so
        without it demand is NaN until an error in the start has fallen to a ten-thousandth.

    Returns
    -------
    array or pandas object
        Demand, shaped and labelled as the orders. Its ``attrs["decay"]`` is the share of a
        start-up error that survives each period in the long run, and ``attrs["half_life"]`` the
        periods in which it then halves. If orders answer demand only after a delay, that many
        of the last values are NaN.

    Raises
    ------
    ValueError
        If the loop is not minimum phase; the message names the zero. Also if it smooths so much
        that the orders' rounding would spoil the sixth digit of the demand.

    References
    ----------
    Tliche, Y., Taghipour, A. and Canel-Depitre, B. (2020). An improved forecasting approach to
    reduce inventory levels in decentralized supply chains. European Journal of Operational
    Research. doi:10.1016/j.ejor.2020.04.044

    Examples
    --------
    >>> loop = bw.Echelon(bw.Naive(), bw.OrderUpTo(), lead_time=2)
    >>> demand = bw.infer_demand(loop, [10, 10, 18, 12, 8], start=10)
    >>> demand
    array([10., 10., 12., 12., 11.])
    >>> demand.attrs["decay"]
    0.75
    """
    loop = as_loop(loop)
    require_blocks(loop.graph, "infer_demand", "invert loop.transfer() with python-control")
    if len(loop.demands) > 1:
        raise ValueError(
            f"loop has {len(loop.demands)} markets, which one series of orders cannot tell apart; "
            "pass a part of it that has one."
        )
    model = Model.on_series(loop, markets := markets_of(loop.graph, "demand"))
    series = as_series("orders", orders)
    given = None if start is None else starts_for(series, start)
    require_memory(32 * series.values.size, f"orders of shape {series.values.shape}", "split them")
    inverse, delay, decay = _inverse_of(model, series.periods)
    levels = {path_of(model.demand, loop.graph[markets[0]]) + ".mean": np.arange(2.0)}
    base, unit = steady_signals(model.at(levels, 2))["orders"][:, last_node(loop.graph).position]
    passed = (series.rows - base) / (unit - base)  # the steady demand behind each order
    values = np.full(series.rows.shape, np.nan)
    if (known := series.periods - delay) > 0:
        first = passed[:, 0] if given is None else given
        found = first[:, None] + inverse((unit - base) * (passed[:, -known:] - first[:, None]))
        if given is None and not delay:  # after a delay, the first order is the steady one
            per_unit = 1 - (unit - base) * inverse(np.ones((1, known)))[0]  # of error in the start
            yet_to_come = np.maximum.accumulate(abs(per_unit)[::-1])[::-1]
            found[:, yet_to_come > FORGOTTEN] = np.nan
        values[:, :known] = found
    demand = series.like(values, "demand")
    if series.index is None:
        demand = demand.view(InferredDemand)
    demand.attrs.update(decay=decay, half_life=math.log(0.5, decay) if decay else 0.0)
    return demand


def _inverse(trace: Trace, loop: Loop, _demand: object, _: object, delay: int) -> Recurrence:
    """Compile a copy of the loop, fed each period the demand that explains a later order.

    Stepping the loop's own equations is as accurate as simulating it. Dividing by its expanded
    numerator is not.
    """
    nodes, gain = loop.graph, trace.parameter()
    (market,) = markets_of(nodes, "demand")

    def period(state: State, order: Value) -> tuple[State, dict[str, Value]]:
        ahead = state
        for _ in range(delay + 1):
            ahead, unprompted = linear_period(trace, nodes, ahead, {})
        demand = (order - unprompted["orders" + last_node(nodes).suffix]) / gain
        return linear_period(trace, nodes, state, {market: demand})[0], {"demand": demand}

    equations = Equations.record(trace, period, loop.states, ["orders"])
    return Recurrence(equations, [0] * len(equations.states), ["demand"], [])


def _inverse_of(model: Model, periods: int) -> tuple[Callable[[Array], Array], int, float]:
    """Return a loop's inverse, its delay and its spectral radius, if it holds for ``periods``."""
    model.require_fixed_supply("infer_demand")
    require_stable(model, "usable inverse")
    for node in model.loop.graph:
        if varying_gains(node):
            raise NonlinearError(
                f"loop has a {type(node.forecaster).__name__}, whose gain varies in time; for "
                "orders placed after the gain had settled, pass the loop with its steady_state."
            )
    orders = OrderFilter.of(model)
    if not orders.is_minimum_phase:
        raise ValueError(
            f"loop is not minimum phase: it has {orders.outermost}, not below 1, so an error in "
            "inferred demand would never die. Change its parameters, or share demand."
        )
    compiled, arguments = model.compiled(_inverse, orders.delay), model.arguments

    def inverse(rows: Array) -> Array:
        return compiled.respond(arguments.extended(orders.gain), rows)[:, 0]

    magnification = abs(inverse(np.eye(1, periods))).sum()
    if not magnification * np.finfo(float).eps <= SERIES_TOLERANCE:
        raise ValueError(
            f"loop smooths so much that undoing it magnifies the orders' rounding "
            f"{magnification:.2g} times; infer from the orders of an echelon nearer end demand."
        )
    return inverse, orders.delay, orders.radius
