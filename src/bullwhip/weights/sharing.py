"""What a supplier gains from knowing end demand, by being told or by working it out."""

from __future__ import annotations

import contextlib
import math
from dataclasses import dataclass
from typing import TYPE_CHECKING

import numpy as np

from ..analysis.linear.order_filter import order_filter
from ..analysis.steady_state.variance import variances
from ..blocks.block import require
from ..blocks.demand import ARIMA
from ..loops.chain import Chain
from ..loops.echelon import Echelon
from ..support.drawing import OnePanel
from ..support.results import Result, figure

if TYPE_CHECKING:
    import pandas as pd

METRICS = ("net_stock", "orders", "nsamp", "bullwhip", "excess")


@dataclass(frozen=True, eq=False, repr=False)
class SharingComparison(Result, OnePanel):
    """The result of `compare_sharing`. ``plot()`` draws the supplier's two variances in each case.

    Attributes
    ----------
    net_stock, orders, nsamp, bullwhip, excess : dict
        The supplier's metrics, as in `variances`, under "no sharing", "inference" and
        "full sharing". Those of inference are NaN where there is an obstacle.
    obstacle : str or None
        Why each period's demand cannot be inferred from the orders so far, if it cannot.
    """

    net_stock: dict[str, float]
    orders: dict[str, float]
    nsamp: dict[str, float]
    bullwhip: dict[str, float]
    excess: dict[str, float]
    obstacle: str | None

    def _summary(self) -> dict[str, object]:
        rows: dict[str, object] = {
            case: f"net_stock {figure(variance)}, orders {figure(self.orders[case])}"
            for case, variance in self.net_stock.items()
        }
        return rows | ({"inference": f"impossible: {self.obstacle}"} if self.obstacle else {})

    def to_frame(self) -> pd.DataFrame:
        """Return the metrics, with a row for each of the three cases."""
        import pandas as pd

        return pd.DataFrame({name: getattr(self, name) for name in METRICS})


def compare_sharing(
    retailer: Echelon, supplier: Echelon, demand: ARIMA | None = None
) -> SharingComparison:
    """Compare a supplier's exact variances with no sharing, demand inference and full sharing.

    The supplier's forecaster reads the retailer's orders, the demand that `infer_demand` recovers
    from them, or end demand itself. Its stock is always drained by the orders. Where inference
    is possible it is exact in the steady state, and so equals full sharing.

    A supplier with ``MMSE()``, or with the `MMSE` of the retailer's `order_process`, forecasts the
    orders optimally from what it sees in each case, so sharing cannot harm it.

    Parameters
    ----------
    retailer, supplier : Echelon
    demand : ARIMA, optional
        The end demand; i.i.d. with variance 1 if left out.

    Returns
    -------
    SharingComparison

    Examples
    --------
    >>> stage = bw.Echelon(bw.MovingAverage(4), bw.OrderUpTo(), lead_time=1)
    >>> bw.compare_sharing(stage, stage)
    SharingComparison
      no sharing    net_stock 9, orders 7.375
      inference     net_stock 7, orders 5
      full sharing  net_stock 7, orders 5
    """
    for name, echelon in (("retailer", retailer), ("supplier", supplier)):
        require(name, echelon, Echelon, "bw.Echelon(bw.MovingAverage(4), bw.OrderUpTo(), 2)")
    retailer = retailer.for_demand(demand)
    alone = variances(Chain([retailer, supplier]), demand)
    optimal = supplier.replace(forecaster=supplier.forecaster.derived_form() or supplier.forecaster)
    if optimal != supplier:
        with contextlib.suppress(ValueError):  # then there is no optimal forecast to compare with
            best = variances(Chain([retailer, optimal]), demand)
            if np.allclose(best.net_stock, alone.net_stock, 1e-9, 0):
                supplier = optimal
    shared, obstacle = variances(Chain([retailer, supplier], True), demand), _obstacle(retailer)

    def by_case(name: str) -> dict[str, float]:
        blind, informed = (float(getattr(found, name)[1]) for found in (alone, shared))
        inferred = math.nan if obstacle else informed
        return {"no sharing": blind, "inference": inferred, "full sharing": informed}

    return SharingComparison(**{name: by_case(name) for name in METRICS}, obstacle=obstacle)


def _obstacle(retailer: Echelon) -> str | None:
    found = order_filter(retailer)
    if found.model.has_random_supply:
        return "the retailer's orders also answer its random lead times or yield"
    if not found.is_minimum_phase:
        return f"the retailer is not minimum phase, with {found.outermost}"
    if found.delay:
        return f"demand shows in the retailer's orders only after a delay of {found.delay}"
    return None
