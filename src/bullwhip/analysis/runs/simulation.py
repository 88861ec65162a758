"""A loop driven by given demand."""

from __future__ import annotations

import dataclasses
from collections.abc import Mapping
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import numpy as np
from numpy.typing import ArrayLike

from ...blocks.block import Name
from ...blocks.demand import ARIMA
from ...loops.conditions import Costs, Limits
from ...loops.custom import as_loop
from ...loops.loop import Loop
from ...loops.setting import Setting
from ...model.node import SIGNALS
from ...model.scenario import refuse_inputs_by_period
from ...recording.arguments import Array
from ...support import checks
from ...support.caching import cached_property
from ...support.drawing import Panels, draw
from ...support.results import Result
from ...support.series import PerSeries, Signal
from ..labels import Metric, beside_linear, signal_frame
from ..model import Model
from ..schedules import (
    ByNode,
    EndDemand,
    disturbance_inputs,
    initial_stocks,
    limit_inputs,
    safety_stocks,
    schedule,
    timed_inputs,
    warmup_for,
)
from .batch import Batch
from .float_runner import runner_for
from .runner import Request
from .sample_metrics import SERVICE, USUAL_SERVICE

if TYPE_CHECKING:
    import pandas as pd

METRICS = ("bullwhip", "nsamp", *USUAL_SERVICE)


@dataclass(frozen=True, eq=False, repr=False)
class Simulation(Result):
    """The result of `simulate`.

    Arrays are shaped ``([echelon,] [series,] period)``. With pandas demand they are pandas
    objects on its index. Sample metrics have no period axis.

    Attributes
    ----------
    demand, orders, net_stock, wip, forecast
        In real units. ``forecast[t]`` is made at t for t + 1. In a network, ``demand`` is each
        node's pass-through demand.
    gains : dict
        Each time-varying parameter of the forecaster, by name. ``gain`` is the first, or None.
    bullwhip, nsamp
        Ratios of sample variances. NaN if demand is constant.
    cycle_bullwhip
        Bullwhip of the totals over each review cycle. Without a review period it is ``bullwhip``.
    availability, fill_rate, cost
        The share of periods whose demand was all met from stock, the share of demand so met, and
        the mean cost per period.
    hits : dict
        For each limit in force, the share of periods in which it bound.
    linear : Simulation or None
        With limits, the same run without them.
    start
        The steady demand before period 0: of each series, and in a network a dict by market.
    loop
        The loop simulated.
    """

    demand: Signal
    orders: Signal
    net_stock: Signal
    wip: Signal
    forecast: Signal
    gains: dict[str, Signal]
    bullwhip: Metric
    nsamp: Metric
    linear: Simulation | None
    loop: Loop
    _batch: Batch
    _metrics: dict[str, Array]  # as [series, node]

    @cached_property
    def _service(self) -> dict[str, Metric]:
        return self._tracked(*USUAL_SERVICE, *self._batch.model.run_metrics)

    @cached_property
    def order_frequency(self) -> Metric:
        """The share of periods in which an order or a return was placed."""
        return self._tracked("order_frequency")["order_frequency"]

    def _tracked(self, *names: str) -> dict[str, Metric]:
        """Return some metrics, from another run if the first did not track them."""
        metrics = self._metrics
        if names[0] not in metrics:
            metrics = self._batch.run(names, "series")[1]
        return {name: self._batch.metric(metrics[name], name) for name in names}

    availability = property(lambda self: self._service["availability"])
    fill_rate = property(lambda self: self._service["fill_rate"])
    cost = property(lambda self: self._service["cost"])
    hits = property(lambda self: {name: self._service[name] for name in self._batch.model.limits})
    cycle_bullwhip = property(lambda self: self._service.get("cycle_bullwhip", self.bullwhip))

    @property
    def start(self) -> PerSeries | dict[Name, PerSeries]:
        demand = self._batch.demand
        each = [demand.series.each(levels.copy(), "start") for levels in self._batch.starts]
        if self.loop.axis != "node":
            return each[0]
        return {self.loop.graph[i].name: x for i, x in zip(demand.markets, each, strict=True)}

    @property
    def gain(self) -> Signal | None:
        """The forecaster's first time-varying parameter, or None."""
        return next(iter(self.gains.values()), None)

    def _summary(self) -> dict[str, object]:
        return beside_linear(self, METRICS)

    def to_frame(self) -> pd.DataFrame:
        """Return the signals and gains, with a row for each period."""
        signals = {name: getattr(self, name) for name in SIGNALS} | self.gains
        return signal_frame(self.loop, self.demand, signals)

    def plot(
        self,
        ax: Panels | None = None,
        *,
        label: str | None = None,
        signal: str | None = None,
        **style: Any,
    ) -> Any:
        """Draw demand and orders, net stock and any gain, and return the axes.

        Parameters
        ----------
        ax : sequence of matplotlib axes, optional
            Two, or three to show a gain.
        label : str, optional
            A name for the legend.
        signal : {"orders", "net_stock", "gain"}, optional
            Draw just that one, on one axes.
        **style
            Matplotlib's keywords for its lines, such as ``color``.
        """
        return draw(self, ax, label, signal, style=style)


def simulate(
    loop: Loop,
    demand: ByNode,
    start: ByNode | None = None,
    safety_stock: ByNode = 0,
    *,
    plan: ByNode | None = None,
    limits: Limits | None = None,
    costs: Costs | None = None,
    warmup: int = 0,
    disturbances: Mapping[str, ARIMA | ArrayLike] | None = None,
    seed: int = 0,
    initial_stock: ByNode | None = None,
) -> Simulation:
    """Run a loop on one demand series or a batch.

    Parameters
    ----------
    loop : Echelon or Chain
    demand : array, pandas object or dict
        One series, an array shaped (series, periods), or a DataFrame with a column per series.
        For a network, a DataFrame with a column per market, or a dict of those forms by node;
        ``start`` and ``plan`` then go by market too.
    start : float or array, optional
        The steady demand before period 0, for all series or for each. The loop starts from its
        `equilibrium` there. The default is the first value of any plan. Otherwise it is the
        mean of the demand up to its first change of level, or where a trend begins.
    safety_stock : float or series
        The target net stock. In a series, the target for period t shapes the order placed at
        t - lead_time - 1. For a chain, a number or a list with one entry per echelon.
    plan : series, optional
        The expected demand of each period, known in advance. A forecaster that sees end demand
        then forecasts only the departures from it. Orders placed before period 0 knew neither
        plan nor target, so the first lead_time + 1 periods can miss them.
    limits : Limits, optional
        Departures from the linear model.
    costs : Costs, optional
        The default is 1 for holding and 9 for backlog.
    warmup : int
        The first periods, which the sample metrics leave out.
    disturbances : dict, optional
        A series, or an `ARIMA` model to draw one from, for any of the inputs of `variances`.
    seed : int
        For those draws, and for random lead times and yield. Each series of a batch has its own.
    initial_stock : float, optional
        The net stock before period 0, in place of the equilibrium's; the pipeline stays as it is.
        For a chain, a number or a list with one entry per echelon, and for a network a dict too.

    Returns
    -------
    Simulation

    Examples
    --------
    >>> loop = bw.Echelon(bw.Naive(), bw.OrderUpTo(), lead_time=1)
    >>> bw.simulate(loop, [10, 10, 12, 12, 12], safety_stock=5).orders
    array([10., 10., 16., 12., 12.])
    """
    loop = as_loop(loop)
    markets = EndDemand.of(loop, demand)
    series = markets.series
    warmup = warmup_for(series, warmup)
    stocks = safety_stocks(loop, safety_stock, series)
    if plan is not None:
        planning = (node for node in loop.graph if node.sees_end_demand)
        refuse_inputs_by_period(planning, "a plan", "put the plan into its table, and leave it out")
    planned = [] if plan is None else markets.matching(loop, "plan", plan)
    plans = {i: schedule(*x, series) for i, x in zip(markets.markets, planned, strict=False)}
    starts = markets.starts(loop, start)
    if start is None and plans:
        starts[:] = [[values[0]] for values in plans.values()]
    setting = Setting.of(
        loop,
        [np.ravel(stock)[0] for stock in stocks],
        limits,
        costs,
        moving_target=any(map(np.ndim, stocks)),
        planned=plan is not None,
        initial_stock=initial_stocks(loop, initial_stock),
        has_series=True,
    )
    scheduled = setting.moving_target or setting.planned
    inputs = {}
    if scheduled:
        inputs = timed_inputs(setting.reviewed(loop.graph), stocks, plans, series.periods)
    models, given = disturbance_inputs(loop, disturbances, series)
    given |= limit_inputs(loop, limits, series)
    inputs = {name: np.array(values) for name, values in (inputs | given).items()}
    model = Model.on_series(loop, markets.markets, models, setting)
    return _simulate(Batch(model, markets, starts, warmup, inputs, checks.whole("seed", seed, 0)))


def _simulate(batch: Batch) -> Simulation:
    model, of_limits = batch.model, batch.model.run_metrics
    # Tracking the service would slow every compiled run, so that waits until it is asked for.
    signals, metrics = batch.run((*SERVICE, *of_limits) if model.obstacles else (), "history")
    if model.parameters.custom and not model.obstacles:  # a user's code may change meanwhile
        runner_for(model, Request((*USUAL_SERVICE, *of_limits), "series"))
    return simulation_of(batch, signals, metrics, with_linear=True)


def simulation_of(
    batch: Batch, signals: dict[str, Array], metrics: dict[str, Array], *, with_linear: bool
) -> Simulation:
    """Label what a batch has given. ``with_linear`` runs it again without any limits."""
    free = None
    if with_linear and batch.model.limits:
        free = _simulate(dataclasses.replace(batch, model=batch.model.without_limits()))
    return Simulation(
        demand=batch.faced(signals.pop("demand", None)),
        **{name: batch.signal(signals.pop(name), name) for name in SIGNALS},
        gains={n.removeprefix("gain:"): batch.signal(gain, "gain") for n, gain in signals.items()},
        **{name: batch.metric(metrics[name], name) for name in ("bullwhip", "nsamp")},
        linear=free,
        loop=batch.loop,
        _batch=batch,
        _metrics=metrics,
    )
