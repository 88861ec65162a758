"""Where a loop settles under steady demand."""

from __future__ import annotations

from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike

from ...blocks.block import Name
from ...blocks.demand import ARIMA
from ...blocks.var import VAR
from ...loops.custom import as_loop
from ...loops.loop import Loop
from ...loops.markets import Demand, levels
from ...loops.setting import node_settings
from ...model.graph import by_name
from ...model.node import SIGNALS
from ...model.scenario import NodeSetting, Scenario, refuse_inputs_by_period
from ...model.whole_run import begin_run
from ...recorded.floats import TriedEquilibrium
from ...recording.arguments import Array
from ...support import checks
from ...support.errors import NonlinearError
from ...support.results import Result
from ..labels import Metric, fields, node_frame
from ..linear.stability import is_linear
from ..model import Model, Models, mean_demand
from ..schedules import safety_stocks
from .drift import has_drift, mean_signals

if TYPE_CHECKING:
    import pandas as pd

FIELDS = (*SIGNALS, "offset")


@dataclass(frozen=True, eq=False, repr=False)
class Equilibrium(Result):
    """The result of `equilibrium`. For a chain, each value is an array by echelon.

    Attributes
    ----------
    orders, net_stock, wip, forecast : float
        The steady signals, in real units. ``wip`` is what the policy reads.
    offset : float
        Net stock less the safety stock: the steady-state error, and any ``cover``.
    loop
        The loop analysed.
    """

    orders: Metric
    net_stock: Metric
    wip: Metric
    forecast: Metric
    offset: Metric
    loop: Loop

    def _summary(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in FIELDS}

    def to_frame(self) -> pd.DataFrame:
        """Return the values, with a row for each echelon."""
        return node_frame(self, FIELDS)


def equilibrium(
    loop: Loop,
    demand: float | Demand | Mapping[Name, float],
    safety_stock: ArrayLike = 0,
    disturbances: Models | None = None,
) -> Equilibrium:
    """Find the operating point of a loop under steady demand. Simulations start from it.

    For `Inventory` it solves ``decay ns = yield_rate o - (1 - returns) d`` together with the
    policy's equation. With measured WIP and a true lead time Tt, APVIOBPCS settles
    ``d ti (Tp - Tt) / tw`` from its target. An unstable loop has an equilibrium too, but does not
    stay there. A nonlinear policy in deviations has that of its linearisation. With a nonlinear
    block in real units it is found by Newton's method, from stock on target.

    Parameters
    ----------
    loop : Echelon or Chain
    demand : float or ARIMA
        End demand in each period, or a model with that mean; under a ``drift``, stock and
        forecast have the offsets at which they then settle. For a network, also a dict of either
        by node, or a `VAR`.
    safety_stock : float
        The target net stock. For a chain, a number or one for each echelon.
    disturbances : dict, optional
        As in `variances`. Only their means count.

    Returns
    -------
    Equilibrium

    Examples
    --------
    >>> loop = bw.Echelon(bw.Naive(), bw.APVIOBPCS(ti=4, tw=2), 2, plant=bw.Inventory(3))
    >>> bw.equilibrium(loop, 100, safety_stock=50)
    Equilibrium
      orders     100
      net_stock  -150
      wip        300
      forecast   100
      offset     -200
    """
    loop = as_loop(loop)
    if (named := by_name(demand)) is not None:
        demand = {name: _steady(f"demand[{name!r}]", x) for name, x in named.items()}
    elif not isinstance(demand, VAR):
        demand = _steady("demand", demand)
    stocks = np.array(safety_stocks(loop, safety_stock))
    refuse_inputs_by_period(loop.graph, "equilibrium")
    model = Model(loop, demand, disturbances)
    found = mean_signals(model, stocks) if is_linear(loop, model) else _solved(model, stocks)
    found["offset"] = found["net_stock"] - stocks
    return Equilibrium(**fields(loop, FIELDS, [found[name][0] + 0.0 for name in FIELDS]))


def _steady(name: str, demand: object) -> ARIMA:
    return demand if isinstance(demand, ARIMA) else ARIMA(mean=checks.real(name, demand))


def _solved(model: Model, stocks: Array) -> dict[str, Array]:
    """Return the signals at the fixed point of a nonlinear loop."""
    if has_drift(model):
        raise NonlinearError(
            "loop has a nonlinear block, so its offset behind a drift has no formula; pass the "
            "mean demand, or use bw.simulate on a ramp."
        )
    nodes = model.require_fit_to_run().floats.copies
    settings = node_settings(nodes, stocks.tolist(), model.disturbances)
    solver = TriedEquilibrium(model.floats, settles=True)
    points = solver.points(nodes, markets := levels(nodes, model.demand), settings)
    if not all(point.is_steady for point in points):
        # The search passes over a block's own error, which says more than this one.
        free = Scenario([NodeSetting()] * len(nodes), {i: str(i) for i in markets})
        if not model.has_random_supply:
            begin_run(nodes, free, markets, points, model.floats).step([*markets.values()])
        raise NonlinearError(
            f"loop has a nonlinear block, and a steady demand={mean_demand(model)} leaves it still "
            "moving from every state tried; use bw.attractor to see its cycle or its drift."
        )
    return {name: np.array([[getattr(x, name) for x in points]], float) for name in SIGNALS}
