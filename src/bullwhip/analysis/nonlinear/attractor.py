"""The motion that a loop settles to under steady demand."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np

from ...loops.conditions import Limits
from ...loops.custom import as_loop
from ...loops.loop import Loop
from ...recording.arguments import Array
from ...support import checks
from ...support.drawing import OnePanel
from ...support.memory_limit import require_memory
from ...support.results import Result
from ..labels import Metric, by_node, label
from ..model import Model
from ..runs.steady_demand import Steady, for_given_model, steady_demand, steady_model
from ..schedules import ByNode
from .kinds import FEWEST_PERIODS, KINDS, MOST_PERIODS, settle

if TYPE_CHECKING:
    import pandas as pd

KEPT = 4000  # settled periods
OPTIONS = ("limits", "safety_stock", "initial_stock", "periods")


@dataclass(frozen=True, eq=False, repr=False)
class Attractor(Result, OnePanel):
    """The result of `attractor`. ``plot()`` draws the last node's orders against its net stock.

    Attributes
    ----------
    kind : str
        "equilibrium", "cycle", "quasi-periodic", "chaotic" or "divergent", or "undetermined" where
        the run was too short to tell.
    lyapunov : float
        The largest Lyapunov exponent, in natural logarithms a period. It is ``-inf`` where small
        errors vanish altogether, and NaN where the run overflows.
    cycle_length : int
        1 for an equilibrium, and 0 for no cycle.
    orders, net_stock : ndarray
        The settled periods.
    initial_stock : float
        The net stock in period 0. Another start may lead to another attractor.
    loop
        The loop analysed.
    """

    kind: str
    lyapunov: float
    cycle_length: int
    orders: Array
    net_stock: Array
    initial_stock: Metric
    loop: Loop

    def _summary(self) -> dict[str, object]:
        names = "kind", "lyapunov", "cycle_length", "initial_stock"
        rows = {name: getattr(self, name) for name in names}
        if self.kind == "undetermined":
            rows["note"] = "the run had not settled; pass more periods"
        return rows

    def to_frame(self) -> pd.DataFrame:
        """Return the settled orders and net stock."""
        import pandas as pd

        return pd.DataFrame(
            {
                label(self.loop, name, i): values
                for name in ("orders", "net_stock")
                for i, values in enumerate(np.atleast_2d(getattr(self, name)))
            }
        )


def attractor(
    loop: Loop,
    demand: Steady,
    limits: Limits | None = None,
    *,
    safety_stock: ByNode = 0,
    initial_stock: ByNode | None = None,
    periods: int = 20_000,
) -> Attractor:
    """Find what a loop settles to under steady demand, and its largest Lyapunov exponent.

    The exponent is the mean growth of a tangent vector that each period's Jacobian carries on,
    over the second half of the run. Where no limit binds on a linear loop, it is the logarithm of
    the spectral radius.

    Parameters
    ----------
    loop : Echelon, Chain or Network
    demand : float or dict
        The steady demand, at all markets or at each by name.
    limits : Limits, optional
    safety_stock : float
        As in `simulate`.
    initial_stock : float, optional
        By default each stock starts above its equilibrium by 1% of a period's demand.
    periods : int
        The length of the run. A cycle is seen if it is no longer than a quarter of that.

    Returns
    -------
    Attractor

    Examples
    --------
    >>> loop = bw.Echelon(bw.Constant(), bw.APVIOBPCS(ti=0.8, tw=0.4), lead_time=2)
    >>> found = bw.attractor(loop, 100, bw.Limits(no_returns=True))
    >>> found.kind, found.cycle_length, round(found.lyapunov, 2)
    ('cycle', 3, -0.46)
    """
    loop = as_loop(loop)
    model, steady, periods = under_steady_demand(
        loop,
        demand,
        limits=limits,
        safety_stock=safety_stock,
        initial_stock=initial_stock,
        periods=periods,
    )
    require_memory(4 * len(loop.graph) * periods, f"periods={periods:,}", "pass fewer")
    found = settle(model, steady, periods, min(KEPT, periods // 4))
    orders, net_stock = np.split(found["history"][0], 2)
    return Attractor(
        KINDS[int(found["kind"][0])],
        float(found["lyapunov"][0]),
        int(found["cycle_length"][0]),
        by_node(loop, orders[:, 1:]),
        by_node(loop, net_stock[:, 1:]),
        by_node(loop, net_stock[:, 0]),
        loop,
    )


def under_steady_demand(
    loop: Loop, demand: Steady, **options: Any
) -> tuple[Model, list[float], int]:
    """Check the arguments of `attractor`. Return the model, the markets' demand and the periods."""
    for name in options.keys() - {*OPTIONS}:
        raise TypeError(
            f"{name}={checks.show(options[name])} is no option under steady demand; "
            f"{checks.suggest(name, OPTIONS)}"
        )
    levels = steady_demand(loop, demand)
    if not any(levels.values()):
        raise ValueError(
            f"demand={checks.show(demand)} is zero, and the run starts 1% of it from equilibrium; "
            "pass the mean demand, such as 100."
        )
    stocks, first = options.get("safety_stock", 0), options.get("initial_stock")
    loop = for_given_model(loop, demand)
    model = steady_model(loop, levels, options.get("limits"), stocks, "attractor", first)
    periods = checks.whole("periods", options["periods"], FEWEST_PERIODS, MOST_PERIODS)
    return model, list(levels.values()), periods
