"""Exact variances, as squared H2 norms from the innovations of demand and of the disturbances."""

from __future__ import annotations

from dataclasses import dataclass
from typing import TYPE_CHECKING

from ...loops.conditions import Limits
from ...loops.custom import as_loop
from ...loops.loop import Loop
from ...loops.markets import Demand
from ...loops.setting import Setting
from ...recording.arguments import Array
from ...support.drawing import draw
from ...support.results import Result
from ..labels import Metric, at_one_point, by_node, node_frame
from ..linear.h2_norms import METRICS, exact_variances
from ..linear.stability import unstable
from ..model import Model, Models, require_mean_demand
from .reviewed import only_reviews, reviewed_metrics
from .service import stock_for_service

if TYPE_CHECKING:
    import pandas as pd
    from matplotlib.axes import Axes


@dataclass(frozen=True, eq=False, repr=False)
class Variances(Result):
    """The result of `variances`. For a chain, each metric is an array by echelon.

    Attributes
    ----------
    bullwhip, nsamp : float
        The variances of orders and of net stock over that of end demand, or in a network of the
        node's pass-through demand. NaN where that has ``d=1``, or no variance.
    demand, orders, net_stock : float
        The variances. With ``d=1`` the first two are infinite, and so is the third unless the
        loop follows the level.
    excess : float
        The variance of orders less that of end demand. It stays finite with ``d=1``, unless
        there are review periods.
    cycle_bullwhip : float
        Bullwhip of the totals over each review cycle. Without a review period it is ``bullwhip``.
    loop
        The loop analysed.
    """

    bullwhip: Metric
    nsamp: Metric
    demand: Metric
    orders: Metric
    net_stock: Metric
    excess: Metric
    loop: Loop
    _model: Model
    _spectral: Array | None = None  # the part due to demand, if that came from a periodogram
    _by_cycle: Metric | None = None

    @property
    def cycle_bullwhip(self) -> Metric:
        return self.bullwhip if self._by_cycle is None else self._by_cycle

    @property
    def _names(self) -> tuple[str, ...]:
        return METRICS if self._by_cycle is None else (*METRICS, "cycle_bullwhip")

    def _summary(self) -> dict[str, object]:
        return {name: getattr(self, name) for name in self._names}

    def safety_stock(
        self, availability: float | None = None, *, fill_rate: float | None = None
    ) -> Metric:
        """Return the target net stock that leaves no backlog in a given share of periods.

        It is z standard deviations of net stock, less the offset at which stock settles at the
        mean demand: a policy's ``cover`` adds stock, and a longer true lead time takes some away.
        With random lead times or yield, stock is not normal, and the target is found by simulation.
        Under a review period the service is the mean over a cycle.

        Parameters
        ----------
        availability : float, optional
            The share of periods; by default 0.95.
        fill_rate : float, optional
            In place of that, the share of demand to meet from stock, as in `service`.
        """
        return stock_for_service(self._model, availability, fill_rate, self._spectral)

    def to_frame(self) -> pd.DataFrame:
        """Return the metrics, with a row for each echelon."""
        return node_frame(self, self._names)

    def plot(self, ax: Axes | None = None, *, metric: str = "bullwhip") -> Axes:
        """Draw the nodes by tier, coloured by a ratio, and return the axes.

        In a large network only the worst nodes are named.

        Parameters
        ----------
        ax : matplotlib axes, optional
        metric : {"bullwhip", "nsamp"}
        """
        return draw(self, ax, metric)


def variances(
    loop: Loop,
    demand: Demand | None = None,
    disturbances: Models | None = None,
    limits: Limits | None = None,
) -> Variances:
    """Compute the exact steady-state variances of orders and net stock.

    Each is a sum of squared H2 norms, one for each independent input. Random lead times and yield
    add a noise whose variance is proportional to the mean squared order, so with them the result
    depends on the demand's ``mean``. It is for a safety stock of 0.

    Parameters
    ----------
    loop : Echelon or Chain
    demand : ARIMA, dict or VAR, optional
        The end demand; i.i.d. with variance 1 if left out. A network takes a dict of independent
        `ARIMA` models by node, a `VAR`, or one model, of which each market has its own copy.
    disturbances : dict, optional
        An `ARIMA` model for any of ``"stock"`` (a physical gain), ``"record"`` (an error in the
        stock that the policy reads), ``"order"`` (an addition to the order) and ``"target"`` (a
        move of the set point). In a chain each echelon gets its own independent copy, unless the
        key names one, as ``"record[1]"`` does.
    limits : Limits, optional
        A review period, for all nodes or by node; other limits are refused. The variances are then
        those that a long run measures, with the saw-tooth that the demand's ``mean`` causes. They
        come from a million simulated periods if the reviews' common cycle is over 420 periods, the
        loop has over 1,000 states, or supply is random.

    Returns
    -------
    Variances

    Raises
    ------
    UnstableError
        If the loop is unstable. The message names the pole.

    Examples
    --------
    >>> loop = bw.Echelon(bw.Constant(), bw.ProportionalOrderUpTo(ti=3), lead_time=2)
    >>> bw.variances(loop)
    Variances
      bullwhip   0.2
      nsamp      3.8
      demand     1
      orders     0.2
      net_stock  3.8
      excess     -0.8
    """
    loop = as_loop(loop)
    setting = None
    if only_reviews(limits, "variances"):
        setting = Setting.of(loop, [0] * len(loop.graph), limits, None)
    model = Model(loop, demand, disturbances, setting)
    require_mean_demand(loop, demand)
    if setting:
        found = reviewed_metrics(model, ["cycle_bullwhip"])
        by_cycle = by_node(loop, found["cycle_bullwhip"][0])
        return Variances(**at_one_point(loop, METRICS, found), _model=model, _by_cycle=by_cycle)
    found = exact_variances(model)
    if not found["stable"][0]:
        raise unstable(model, "variances")
    return Variances(**at_one_point(loop, METRICS, found), _model=model)
