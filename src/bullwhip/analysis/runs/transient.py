"""Exact variances period by period, for loops whose gains do not depend on the data."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ...arithmetic.symbols import Trace
from ...loops.custom import as_loop
from ...loops.loop import Loop
from ...loops.markets import Demand, from_normals, sources
from ...model.node import SIGNALS, require_blocks
from ...model.scenario import refuse_inputs_by_period
from ...model.walk import pass_through
from ...recorded.nodes import gains_follow_demand
from ...recording.arguments import Array
from ...support import checks
from ...support.errors import NonlinearError
from ...support.results import Result
from ..labels import by_node, fields, signal_frame
from ..model import Model
from .time_varying import time_varying

if TYPE_CHECKING:
    import pandas as pd


@dataclass(frozen=True, eq=False, repr=False)
class TransientVariances(Result):
    """The result of `transient_variances`.

    Attributes
    ----------
    demand, orders, net_stock, wip, forecast : ndarray
        Each period's variance. For a chain, all but demand are shaped (echelon, period).
    loop
        The loop analysed.
    """

    demand: Array
    orders: Array
    net_stock: Array
    wip: Array
    forecast: Array
    loop: Loop

    def _summary(self) -> dict[str, object]:
        names = "demand", "orders", "net_stock"
        return {"periods": len(self.demand)} | {
            f"last {n}": np.asarray(getattr(self, n))[..., -1][()] for n in names
        }

    def to_frame(self) -> pd.DataFrame:
        """Return the variances, with a row for each period."""
        return signal_frame(self.loop, self.demand, {name: getattr(self, name) for name in SIGNALS})


def transient_variances(
    loop: Loop, demand: Demand | None = None, periods: int = 100
) -> TransientVariances:
    """Compute each period's exact variances as a Kalman or fixed-gain loop starts up.

    The loop starts from equilibrium at the mean, and demand is as ``demand.sample`` draws it.

    Parameters
    ----------
    loop : Echelon or Chain
    demand : ARIMA, optional
    periods : int

    Returns
    -------
    TransientVariances

    Examples
    --------
    >>> loop = bw.Echelon(bw.Constant(), bw.OrderUpTo(), lead_time=2)
    >>> bw.transient_variances(loop, periods=5).net_stock
    array([1., 2., 3., 3., 3.])
    """
    loop = as_loop(loop)
    require_blocks(loop.graph, "transient_variances", "use bw.variances or bw.simulate")
    model, periods = Model(loop, demand), checks.whole("periods", periods, 1, 1_000_000)
    model.require_fixed_supply("transient_variances")
    refuse_inputs_by_period(loop.graph, "a demand model")
    if model.compiled(_gains_follow_data):
        raise NonlinearError(
            "loop has a gain that follows the data, so it has no exact variances; use "
            "bw.monte_carlo."
        )
    import scipy.linalg

    nodes, driven = loop.graph, sources(loop.graph, model.demand)
    markets = [i for _, positions in driven for i in positions]
    idle = {nodes[i].name: np.zeros(periods) for i in markets}
    system = time_varying(model.derived, idle if loop.axis == "node" else idle[0])
    forms = zip(*(from_normals(process) for process, _ in driven), strict=True)
    f, g, h, j, first = (scipy.linalg.block_diag(*blocks) for blocks in forms)
    size, shocks = system.A.shape[1], g.shape[1]
    # The covariance of (loop state, demand state, this period's shocks).
    p = scipy.linalg.block_diag(np.zeros((size, size)), first, np.eye(shocks))
    series, states = (np.pad(np.hstack(x), [(0, 0), (size, 0)]) for x in ((h, j), (f, g)))
    passed = np.broadcast_arrays(*pass_through(nodes, dict(zip(markets, series, strict=True))))
    series, found = series[np.argsort(markets)], []
    for a, b, c, d in zip(system.A, system.B, system.C, system.D, strict=True):
        padding = [(0, 0), (0, len(f) + shocks)]
        outputs = np.vstack([passed, np.pad(c, padding) + d @ series])
        found.append(np.einsum("ij,ij->i", outputs @ p, outputs))
        update = np.vstack([np.pad(a, padding) + b @ series, states])
        p[:-shocks, :-shocks] = update @ p @ update.T  # A P A' + B B'
    passed_on, *signals = np.transpose(found).reshape(-1, len(nodes), periods)
    own = by_node(loop, passed_on) if loop.axis == "node" else passed_on[0]
    return TransientVariances(own, **fields(loop, SIGNALS, signals))


def _gains_follow_data(trace: Trace, loop: Loop, *_: object) -> bool:
    return any(gains_follow_demand(trace, node) for node in loop.graph)
